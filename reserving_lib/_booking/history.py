"""A history that starts after a migration: earlier payments are unknown, and not zero.

Increment = level(origin) × share(age) is fitted to the increments that are known. Each older
origin's unknown start is then put at its level times the pattern, so that a method sees link ratios
of the right size. The cells before that start are marked as not observed.
"""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Mask, at_age, divide
from reserving_lib._development.cells import Cells
from reserving_lib._triangles.calendar import month_number
from reserving_lib._triangles.timeline import cell_ends, first_month, months_covered
from reserving_lib._triangles.triangle import Triangle, with_provenance, with_remarks
from reserving_lib._triangles.volumes import exponential_trend

# How far an origin's level may lie from the trend, as a coefficient of variation. It matters for
# old origins, whose few late payments say little of their size.
_LEVEL_CV = 0.3
_MOST_PASSES = 2_000
_TOLERANCE = 1e-12


def with_unknown_past(
    paid: Triangle, incurred: Triangle | None, history_starts: date
) -> tuple[Triangle, Triangle | None]:
    """Both triangles, with an estimate of what was paid before that day added to their amounts."""
    # A month counts only if all of it is known.
    first_known = month_number(history_starts - timedelta(days=1)) + 1
    months_unknown = first_known - first_month(paid, "history_starts")
    if months_unknown <= 0:
        return paid, incurred
    if months_unknown >= months_covered(paid):
        raise ReservingError(f"history_starts is {history_starts}, so no payment is known yet")
    cells = Cells(paid)
    calendar = paid.calendar
    origin_starts = np.arange(len(paid.origins))[:, None] * calendar.origin_months
    starts = np.maximum(cell_ends(paid) - calendar.development_months, origin_starts)
    known = cells.stepped & (starts >= months_unknown)
    began_earlier = cells.present & (origin_starts[:, 0] < months_unknown)

    level, pattern = _levels_and_pattern(cells, known, began_earlier)
    # The last cell before the known ones holds the estimate.
    last_unknown = np.where(known.any(axis=2), known.argmax(axis=2) - 1, cells.latest_age)
    estimate_column = np.where(began_earlier, last_unknown, 0)
    estimate = level * at_age(pattern.cumsum(axis=1)[:, None], estimate_column)
    unrecorded = (
        (estimate - at_age(cells.values, estimate_column)) * began_earlier * cells.sign[:, None]
    )
    hidden = np.where(np.arange(cells.shape[2]) < estimate_column[..., None], np.nan, 0.0)
    remark = (
        f"payments before {history_starts} are unknown. They are estimated from the later ones to "
        "form link ratios, and are not part of latest or ultimate"
    )

    def completed(triangle: Triangle) -> Triangle:
        whole = replace(triangle, cumulative=triangle.cumulative + unrecorded[..., None] + hidden)
        return with_remarks(with_provenance(whole, unrecorded=unrecorded), ("info", remark))

    return completed(paid), incurred and completed(incurred)


def _levels_and_pattern(cells: Cells, known: Mask, began_earlier: Mask) -> tuple[Array, Array]:
    """By marginal totals, with the levels of incomplete origins drawn toward the trend."""
    amounts = cells.increments * known
    trend, pattern = exponential_trend(np.abs(amounts), known, cells.origins_per_year)
    weights = known.astype(float)
    by_origin = amounts.sum(axis=2)
    by_age = amounts.sum(axis=1)
    parameters = known.any(axis=1).sum(axis=1) + known.any(axis=2).sum(axis=1)
    freedom = known.sum(axis=(1, 2)) - parameters

    level = trend
    for _ in range(_MOST_PASSES):
        before = level
        pattern = divide(by_age, np.einsum("li,lij->lj", level, weights))
        means = level[..., None] * pattern[:, None]
        squares = divide((amounts - means) ** 2, np.abs(means) * known).sum(axis=(1, 2))
        dispersion = divide(squares, (freedom + 1).clip(0))
        # The posterior mean under a gamma prior. Without noise, the data alone decide.
        least_strength = 1e-9 * np.abs(by_age).sum(axis=1)[:, None]
        strength = began_earlier * (dispersion[:, None] / _LEVEL_CV**2 + least_strength)
        exposed = np.einsum("lij,lj->li", weights, pattern).clip(0)
        level = divide(by_origin.clip(0) + strength, exposed + strength / trend)
        # Levels and shares are only known up to a common factor, which the trend fixes.
        level *= divide((trend * exposed).sum(axis=1), (level * exposed).sum(axis=1), 1.0)[:, None]
        if np.abs(level - before).max() <= _TOLERANCE * np.abs(level).max():
            break
    return level, divide(by_age, np.einsum("li,lij->lj", level, weights))


def skipping_first_origin(triangle: Triangle, paid: Triangle) -> Triangle:
    """The triangle without most of each line's first origin.

    A line that starts in the middle of an origin has only that origin's late accidents, whose link
    ratios are too high. They are kept only at the ages that no other origin has reached.
    """
    values = triangle.cumulative.copy()
    calendar = triangle.calendar
    kept = calendar.origin_months // calendar.development_months + 1
    for line, amounts in zip(values, paid.cumulative, strict=True):
        known = (~np.isnan(amounts)).sum(axis=1)
        first = np.argmax(known > 0)
        line[first, : max(known[first] - kept, 0)] = np.nan
    remark = "the first origin may be incomplete, so only its last step is used"
    return with_remarks(replace(triangle, cumulative=values), ("info", remark))
