"""Chain ladder and Cape Cod, on paid and incurred amounts, weighted by their precision."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from reserving_lib._base.arrow import Table, labels, table
from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Share
from reserving_lib._base.types import Array, Index, Mask, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.exposure import Exposure, Measure, aligned
from reserving_lib._development.given_pattern import GivenPattern, given_pattern
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.selection import Selected, Selections
from reserving_lib._development.tail import ChosenTails, Tails
from reserving_lib._development.uneven import uneven_origins
from reserving_lib._methods.blend.errors import BlendErrors
from reserving_lib._methods.blend.model import ON_INCURRED, BlendData, BlendModel
from reserving_lib._methods.blend.pool import Pools, pools_of
from reserving_lib._methods.blend.record import Record
from reserving_lib._methods.checking import method
from reserving_lib._results.carried import shares, widened
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.incurred_basis import matching
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle, provenance
from reserving_lib._triangles.volumes import smoothed_volumes

_LINE_CORRELATION = 0.5
# Case reserves at the last age matter once they are this share of the reserve.
_MATERIAL = 0.05


@method
def blend(
    paid: Triangle,
    incurred: Triangle | None = None,
    exposure: Exposure | None = None,
    pool: Pools = False,
    independent: bool = False,
    *,
    benchmark: GivenPattern = None,
    line_correlation: Share | None = None,
    selection: Selections = None,
    incurred_selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Chain ladder and Cape Cod, on paid and incurred amounts, weighted by their precision.

    It uses whatever it is given, down to one paid triangle with zeros and negative amounts. Its
    errors include model error and calendar shocks, and are scaled by the line's own record of
    forecasts. Its quantiles have heavy tails.

    Parameters
    ----------
    paid : Triangle
        The cumulative paid amounts of one line or of several.
    incurred : Triangle, optional
        The paid amounts plus the case reserves, without any bulk reserve.
    exposure : Exposure, optional
        Its volumes, or else its prior ultimates, say how large the origins are. Without it, their
        sizes are smoothed from the amounts.
    pool : bool or list of lists of str
        True if all lines are comparable, or lists of the lines that are. A noisy line's factors are
        drawn toward its pool's mean, and a young line develops further by the pool's factors.
    %(independent)s
    benchmark : list or dict, optional
        A paid pattern to draw the factors toward, in place of a pool's. It is written as `pattern`
        is in `bornhuetter_ferguson`.
    line_correlation : float, optional
        The correlation between the lines' calendar shocks, and between their model errors; 0.5
        unless given.
    %(selection)s
        Factors that are set by hand apply to the paid triangle.
    incurred_selection : Selection or sequence of Selection, optional
        The same for the incurred triangle. If it says which link ratios count or how they are
        averaged, that takes the place of what `selection` says there.
    %(tail)s
    %(inflation)s
        It cannot be given with `incurred`.

    Returns
    -------
    %(result)s
        The table `components` has each of the estimates and its weight. The table `record` has the
        line's past one-year results, from which the parameter `error_scale` comes. With
        `incurred`, the table `incurred_factors` has the factors of that triangle.

    References
    ----------
    - The manual's page "The blend" (docs/blend.md) derives the method, which is this library's own.
    %(lecture_notes)s
      Estimators 2.4 and 4.10 are the two methods that it blends.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_incurred)s
    %(example_premium)s
    >>> result = rl.blend(paid, incurred, premium)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3299, 464)
    """
    if incurred is not None and inflation is not None:
        raise ReservingError(
            "case reserves are in the money of the future, so blend takes either them or inflation"
        )
    if independent and line_correlation is not None:
        raise ReservingError("independent lines leave no use for line_correlation")
    if incurred is None and incurred_selection:
        raise ReservingError("incurred_selection needs the incurred triangle")
    if incurred is not None:
        incurred = matching(paid, incurred, "blend")
    pools = pools_of(paid, pool)
    tails = ChosenTails(paid, tail)
    cells, own, benchmark_shares = _cells(paid, pools, benchmark, tails, inflation)
    is_joint = cells.groups(independent) < cells.shape[0]
    selected = Selected(cells, selection)
    volume, has_premium = _volumes(cells, exposure, incurred)
    lent = np.ones_like(own, dtype=float)
    for line in np.flatnonzero(cells.borrowing):
        factor = provenance(paid).borrowed[paid.lines[line]].factor
        lent[line, : len(factor)] = factor
    amounts = None if incurred is None else _aligned_amounts(cells, incurred)
    months = uneven_origins(cells, incurred) if incurred and provenance(incurred).accidents else {}
    given = BlendData(
        cells, selected, amounts, volume, has_premium, pools, benchmark_shares, own, lent, months
    )
    if incurred_selection:
        of_incurred = Selected(cells, incurred_selection, "incurred_selection")
        given = replace(given, of_incurred=of_incurred)
    model = BlendModel(given)

    steps = tails.steps(cells, model.factor)
    growth = np.ones_like(model.factor)
    if steps:
        growth = np.where(cells.borrowing[:, None], 1.0, steps.factor).cumprod(axis=1)
    payments = _payments(model, own, growth)
    _note_fallbacks(model, incurred, exposure, has_premium, payments)
    correlation = _LINE_CORRELATION if line_correlation is None else line_correlation
    record = Record(model)
    record.note_shortfalls()
    between_lines = correlation if is_joint else None
    errors = BlendErrors(model, payments, steps, growth, between_lines, record.scale)
    pattern = model.shares * growth / growth[:, -1:]
    by_line = dict(steps.parameters) if steps else {}
    by_line |= {"error_scale": record.scale, "error_credibility": record.credibility}
    if incurred is not None:
        by_line["paid_over_incurred"] = model.paid_share
    by_age = {"credibility": model.credibility} if pools or benchmark is not None else {}
    fit = Fit(
        "blend",
        cells,
        payments,
        errors,
        Development(pattern, divide(pattern, previous(pattern), np.nan)),
        Parameters(lines=by_line, ages=by_age),
        tables={
            "components": partial(_components, model, growth[:, -1:], payments.sum(axis=2)),
            "record": record.table,
            **({} if incurred is None else {"incurred_factors": partial(_incurred_factors, model)}),
        },
        as_reserved=True,
        incurred=incurred,
    )
    return Result(fit)


def _cells(
    paid: Triangle,
    pools: Sequence[Index],
    benchmark: GivenPattern,
    tails: ChosenTails,
    inflation: Inflation | None,
) -> tuple[Cells, Mask, Array | None]:
    """Cells that reach to the end of each line's pool or benchmark, and then of its tail.

    With them come the steps before the tail, and the benchmark at their ages.
    """
    plain = Cells(paid)
    benchmark_shares = None
    end = plain.last_age.copy()
    for lines in pools:
        end[lines] = plain.last_age[lines].max()
    if benchmark is not None:
        if provenance(paid).borrowed:
            raise ReservingError("benchmark leaves no use for pattern_from: give one or the other")
        benchmark_cells, benchmark_shares = given_pattern(paid, benchmark, None, "benchmark")
        end = np.maximum(end, benchmark_cells.final_age)
    end = np.where(plain.borrowing, plain.last_age, end)
    cells = Cells(paid, inflation, end - plain.last_age + tails.periods)
    end = np.where(plain.borrowing, cells.final_age, end)
    columns = np.arange(cells.shape[2])
    own = (columns > 0) & (columns <= end[:, None])
    cells.in_tail = cells.in_tail & (~own | cells.borrowing[:, None])
    if benchmark_shares is not None:
        cells.has_pattern = True
        # Past the benchmark's end nothing is unpaid, so it is the unpaid share that gets zeros.
        unpaid = widened(1 - benchmark_shares, max(len(columns), benchmark_shares.shape[1]))
        benchmark_shares = 1 - unpaid[:, : len(columns)]
    return cells, own, benchmark_shares


def _aligned_amounts(cells: Cells, incurred: Triangle) -> Array:
    """The incurred amounts in the shape and the sign of the paid cells."""
    added = cells.shape[2] - incurred.cumulative.shape[2]
    values = np.pad(incurred.cumulative, ((0, 0), (0, 0), (0, added)), constant_values=np.nan)
    return values * cells.sign[:, None, None]


def _volumes(
    cells: Cells, exposure: Exposure | None, incurred: Triangle | None
) -> tuple[Array, Mask]:
    """By (line, origin); and the lines whose volumes are from the exposure."""
    volume = np.zeros(cells.shape[:2])
    nowhere = np.zeros_like(cells.present)  # no origin needs exposure, so none fails for lack of it
    measures: tuple[Measure, ...] = ("volume", "prior_ultimate")
    for measure in measures:
        if getattr(exposure, measure, None) is not None:
            given = aligned(exposure, measure, cells, nowhere)
            volume = np.where(volume.any(axis=1, keepdims=True), volume, given)
    has_premium = np.asarray(volume.any(axis=1))
    if has_premium.all():
        return volume, has_premium
    values = cells.values
    if incurred is not None:
        amounts = np.nan_to_num(_aligned_amounts(cells, incurred))
        values = np.where(cells.empty[:, None, None], amounts, values)
    smoothed, _ = smoothed_volumes(values, cells.observed, cells.latest_age, cells.origins_per_year)
    return np.where(has_premium[:, None], volume, smoothed), has_premium


def _payments(model: BlendModel, own: Mask, growth: Array) -> Array:
    """The reserve falls due as the paid pattern does, and a tail multiplies the ultimate."""
    cells = model.cells
    cumulative = model.shares[:, None] * (1.0 if cells.earned is None else cells.earned)
    due = (cumulative - previous(cumulative)) * (cells.future & own[:, None])
    total = due.sum(axis=2, keepdims=True)
    # Recoveries keep their sign, unless they all but cancel the payments.
    is_signed = np.abs(total) > 0.5 * np.abs(due).sum(axis=2, keepdims=True)
    timing = np.where(is_signed, divide(due, total), shares(cells, due))
    in_tail = (cells.latest + model.reserve)[..., None] * (growth - previous(growth, 1.0))[:, None]
    # Adding 0.0 turns −0.0 into 0.0.
    return (model.reserve[..., None] * timing + in_tail) * cells.worth + 0.0


def _note_fallbacks(
    model: BlendModel,
    incurred: Triangle | None,
    exposure: Exposure | None,
    has_premium: Mask,
    payments: Array,
) -> None:
    cells = model.cells
    add = cells.notes.add
    message = "no exposure is used, so Cape Cod takes the origins' sizes from their amounts"
    add("info" if exposure is None else "warning", "no_premium", message, lines=~has_premium)
    add(
        "warning",
        "no_estimate",
        "the pattern has next to nothing paid by this age, and no older origin with a volume "
        "gives a level, so the origin gets no reserve; give a pool or a benchmark",
        origins=model.open & ~model.known.any(axis=0) & ~cells.empty[:, None],
    )
    message = "no link ratio is selected for the step that ends here, so its factor is 1"
    add("warning", "no_ratio_selected", message, ages=model.deselected)
    if incurred is None:
        return
    add(
        "warning",
        "incurred_unused",
        "the incurred amounts give no factors for the origin, so it rests on the paid ones",
        origins=model.open & ~model.known[ON_INCURRED].any(axis=0) & ~cells.empty[:, None],
    )
    ultimate = (cells.latest + model.reserve).sum(axis=1)
    left_open = ultimate * (1 / model.paid_share - 1)
    has_tail = (cells.in_tail & ~cells.borrowing[:, None]).any(axis=1)
    add(
        "warning",
        "case_reserves_beyond",
        "case reserves are still open at the last age, and nothing is reserved for payments after "
        "it; give a tail of about 1 / paid_over_incurred, which is among the parameters",
        lines=~has_tail & (left_open > _MATERIAL * np.abs(payments.sum(axis=(1, 2)))),
    )


def _incurred_factors(model: BlendModel) -> Table:
    """One row for each line and age. A factor leads from its row's age to the next."""
    cells = model.cells
    is_developed = ~cells.notes.failed & ~cells.borrowing
    line, age = np.nonzero(model.own[:, 1:] & is_developed[:, None])
    to_ultimate = model.incurred_factor[:, ::-1].cumprod(axis=1)[:, ::-1]
    return table(
        line=labels(cells.triangle.lines, line),
        age=np.array(cells.ages)[age],
        factor=model.incurred_factor[line, age + 1],
        to_ultimate=to_ultimate[line, age + 1],
    )


def _components(model: BlendModel, whole_tail: Array, reserve: Array) -> Table:
    """One row for each line, origin and estimate that the data gives."""
    cells = model.cells
    shown = model.known & cells.present & ~cells.notes.failed[:, None]
    line, origin, estimate = np.nonzero(np.moveaxis(shown, 0, 2))
    # With inflation, each estimate is priced as their blend is.
    in_todays_money = (cells.latest + model.reserves) * whole_tail - cells.latest
    blended = (model.weights * in_todays_money).sum(axis=0)
    price = np.where(blended != 0, divide(reserve, blended), cells.sign[:, None])
    reserves = in_todays_money * price
    return table(
        line=labels(cells.triangle.lines, line),
        origin=labels(cells.triangle.origins, origin),
        component=labels([each.name for each in model.estimates], estimate),
        weight=model.weights[estimate, line, origin],
        reserve=reserves[estimate, line, origin],
    )
