"""A layer whose retention and limit rise with an index. docs/reinsurance.md, "The index clause".

Each payment is brought back to the prices of its treaty year's start. A loss whose payments are f
times those has f times the retention and the limit, and so recovers f times what they would.
"""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import divide
from reserving_lib._ledger.claim_amounts import ClaimAmounts, running_sums, starts_group
from reserving_lib._ledger.entries import DAYS
from reserving_lib._ledger.notes import Note
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.reinsurance.layers import covered, recoveries
from reserving_lib._portfolio.reinsurance.severities import has_severity
from reserving_lib._portfolio.reinsurance.spans import YEAR, anchor
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._terms.treaties import Treaty
from reserving_lib._triangles.calendar import month_end

# An index is published late, so its newest value may stand for so many further months.
_MONTHS_OF_GRACE = 6
# A rise of exactly the franchise is within it, whatever the rounding.
_ROUNDING = 1e-9


def indexed_recoveries(
    claims: ClaimAmounts, treaty: Treaty, portfolio: Portfolio, further: np.ndarray | float = 1.0
) -> np.ndarray:
    """As `recoveries`, under any index clause. `further` is a factor on each row's index."""
    if treaty.index is None or not len(claims.claim):
        return recoveries(claims, treaty, portfolio)
    subject = claims.with_amounts(claims.amounts * covered(treaty, portfolio)[claims.line])
    rises = _rises(subject, treaty, portfolio, further)
    at_base = _at_base_prices(subject, rises)
    recovered = recoveries(at_base, treaty, portfolio)

    # A step is one loss in one month.
    loss = np.cumsum(starts_group(claims.claim))
    if treaty.by == "event":
        loss = np.where(claims.event >= 0, -1 - claims.event, loss)
    steps, step = np.unique(np.stack([loss, claims.month]), axis=1, return_inverse=True)
    step = step.ravel()

    def so_far(amounts: np.ndarray) -> np.ndarray:
        """From (rows, …) to each loss's sums up to each of its steps."""
        sums = np.zeros((steps.shape[1], *amounts.shape[1:]))
        np.add.at(sums, step, amounts)
        return running_sums(sums, steps[0])

    sizes = np.abs(subject.amounts).sum(axis=(0, 2))
    of_step = divide(sizes, np.bincount(step, sizes)[step])
    is_later = ~starts_group(steps[0])[:, None]
    for side in range(2):
        nominal, real = (so_far(each.amounts[side].sum(axis=1)) for each in (subject, at_base))
        # Negative payments could give any ratio.
        factor = divide(nominal, real, 1.0).clip(1, rises.max())[:, None]
        before = np.roll(so_far(recovered[side]), 1, axis=0) * is_later
        revalued = (factor - np.roll(factor, 1, axis=0)) * before
        recovered[side] = factor[step] * recovered[side] + revalued[step] * of_step[:, None]
    return recovered


def _base_months(claims: ClaimAmounts, treaty: Treaty, portfolio: Portfolio) -> np.ndarray:
    """The first month of each row's treaty year."""
    return (claims.start - (claims.start - anchor(treaty, portfolio)) % YEAR) // DAYS


def _rises(
    claims: ClaimAmounts, treaty: Treaty, portfolio: Portfolio, further: np.ndarray | float
) -> np.ndarray:
    """For each row, its month's index over its base; 1 for a fall, or within the franchise."""
    entries = treaty.index_entries(portfolio.year_end_month)
    starts = np.array([period.start for period, _ in entries])
    values = np.array([value for _, value in entries])
    now, base = (
        values[(np.searchsorted(starts, months, "right") - 1).clip(0)]
        for months in (claims.month, _base_months(claims, treaty, portfolio))
    )
    rise = further * now / base
    return np.where(rise > 1 + (treaty.index_franchise or 0.0) + _ROUNDING, rise, 1.0)


def _at_base_prices(claims: ClaimAmounts, rises: np.ndarray) -> ClaimAmounts:
    """A case reserve counts as paid in the month of its claim's latest movement."""
    paid, incurred = claims.cumulative()
    real_paid = running_sums(claims.amounts[0] / rises[:, None], claims.claim)
    real_incurred = real_paid + (incurred - paid) / rises[:, None]
    return claims.with_amounts(claims.changes(np.stack([real_paid, real_incurred])))


def index_notes(name: str, fitted: Fitted, treaty: Treaty) -> Iterator[Note]:
    """Refuses, or warns, where the index's future rise is not in the net triangle's development."""
    if treaty.index is None:
        return
    is_covered = covered(treaty, fitted.portfolio).sum(axis=0).tolist()
    parts = dict(compress(fitted.fitted_parts.items(), is_covered))
    for part_name, part in parts.items():
        if has_severity(part):
            raise ReservingError(
                f"reinsurance {name!r}: an index needs the payments' dates, which the severity of "
                f"part {part_name!r} lacks; develop that part, or raise the retention instead"
            )
    judged = {n for n, net in fitted.portfolio.net_judgement.items() if "tail" in net.options}
    if any(part.settings.options.get("tail") for n, part in parts.items() if n not in judged):
        message = (
            f"the index of {name!r} does not rise during the tail, so it cedes too much there; "
            "give the net triangle a tail of its own"
        )
        yield Note("warning", "index_in_tail", message)
    if fitted.split is not None and fitted.split.claims is not None:
        yield from _lacking_months(name, fitted.split.claims, treaty, fitted.portfolio)


def _lacking_months(
    name: str, claims: ClaimAmounts, treaty: Treaty, portfolio: Portfolio
) -> Iterator[Note]:
    """Warns where the index lacks months that the claims need, and so is taken to stand still."""
    is_covered = (claims.amounts * covered(treaty, portfolio)[claims.line]).any(axis=(0, 2))
    if not is_covered.any():
        return
    periods = [period for period, _ in treaty.index_entries(portfolio.year_end_month)]
    first = int(_base_months(claims, treaty, portfolio)[is_covered].min())
    last = int(claims.month[is_covered].max())
    ends = periods[-1].start + periods[-1].months - 1
    if first < periods[0].start or last > ends + _MONTHS_OF_GRACE:
        needed, given = (
            f"{month_end(start):%Y-%m} to {month_end(end):%Y-%m}"
            for start, end in ((first, last), (periods[0].start, ends))
        )
        message = (
            f"the index of {name!r} runs from {given}, and the claims that the layer is developed "
            f"on from {needed}; outside its range it is taken to stand still, which cedes too much"
        )
        yield Note("warning", "index_incomplete", message)
