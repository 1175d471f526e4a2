"""Unallocated loss adjustment expenses."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from reserving_lib._base.arrow import Table, table
from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import NonNegative, Share, check_fields, for_every_line
from reserving_lib._base.types import Array, at_age, divide, previous
from reserving_lib._development.given_pattern import GivenPattern, pattern_curves
from reserving_lib._results.result import Result, fit_of
from reserving_lib._results.rows import Rows


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class UlaeOptions:
    """The options of `ulae`, as a group that a configuration can hold.

    Parameters
    ----------
    %(ulae_options)s
    reporting : array_like or mapping, optional
        The cumulative share of the claims that is reported by each age, written as a method's
        `pattern` is.

    Examples
    --------
    %(example_paid)s
    >>> options = rl.UlaeOptions(paid_to_paid=0.08, reporting=[0.9, 1.0])
    >>> table = rl.ulae(rl.chain_ladder(paid), **vars(options))
    >>> round(table["ulae_reserve"][-1].as_py())
    55
    """

    paid_to_paid: NonNegative | Mapping[str, NonNegative]
    reporting: GivenPattern = None
    registration_share: Share = 0.5
    growth_correction: bool = True

    def __post_init__(self) -> None:
        check_fields(self)


@with_shared_help
def ulae(
    result: Result,
    *,
    paid_to_paid: float | Mapping[str, float],
    reporting: GivenPattern | Result,
    registration_share: float = 0.5,
    growth_correction: bool = True,
) -> Table:
    """The reserve for unallocated loss adjustment expenses (ULAE), by the New York method.

    These are the costs of handling claims that belong to no single claim. Part of the cost falls
    when a claim is reported, and the rest as it is paid.

    Parameters
    ----------
    result : Result
        The claims reserve, from any method.
    reporting : array_like, mapping or Result
        The cumulative share of the claims that is reported by each age, written as a method's
        `pattern` is. Or a result on the numbers of reported claims, whose pattern is then used.
    %(ulae_options)s

    Returns
    -------
    pyarrow.Table
        The rows of the table `reserves`, with the columns line, origin, reserve, ibnyr (the
        reserve for claims incurred but not yet reported), ulae_ultimate and ulae_reserve.

    References
    ----------
    %(lecture_notes)s
    Equation (A.13), and (A.16) for the growth correction.

    Examples
    --------
    Nine tenths of the claims are reported in the first year, and the rest in the second:

    %(example_paid)s
    >>> table = rl.ulae(rl.chain_ladder(paid), paid_to_paid=0.08, reporting=[0.9, 1.0])
    >>> total = table.to_pylist()[-1]
    >>> round(total["ibnyr"]), round(total["ulae_reserve"])
    (220, 55)
    """
    counts = reporting if isinstance(reporting, Result) else None
    given = None if isinstance(reporting, Result) else reporting
    options = UlaeOptions(
        paid_to_paid=paid_to_paid,
        reporting=given,
        registration_share=registration_share,
        growth_correction=growth_correction,
    )
    fit = fit_of(result)
    share = options.registration_share
    cells = fit.cells
    reported = _reporting(result, counts, options.reporting)
    paid = cells.nominal_latest
    ultimate = paid + fit.reserve
    elapsed = np.ones_like(paid) if cells.earned is None else cells.earned[..., -1]
    whole_origin = ultimate / elapsed
    unreported = whole_origin * (elapsed - at_age(reported[:, None], cells.latest_age)).clip(0)
    ratio = np.array(for_every_line(options.paid_to_paid, cells.triangle.lines, "paid_to_paid"))
    if options.growth_correction:
        if fit.development is None:
            raise ReservingError(f"{fit.method} has no pattern; set growth_correction = false")
        in_last_year = (cells.periods <= 0) & (cells.periods > -cells.per_year)
        last_years_ultimates = whole_origin[..., None] * in_last_year
        # The lecture notes' (A.17), without the denominator that the two have in common.
        reports = _falling_in(last_years_ultimates, reported)
        payments = _falling_in(last_years_ultimates, fit.development.pattern)
        # (A.16).
        ratio = divide(ratio, share * divide(reports, payments, 1.0) + 1 - share, np.nan)
    # (A.13).
    ulae_reserve = ratio[:, None] * (share * unreported + (1 - share) * fit.reserve)
    rows = Rows(fit)
    return table(
        **rows.keys(),
        reserve=rows.estimates(fit.reserve),
        ibnyr=rows.estimates(unreported),
        ulae_ultimate=rows.estimates(ratio[:, None] * ultimate),
        ulae_reserve=rows.estimates(ulae_reserve),
    )


def _falling_in(ultimates: Array, pattern: Array) -> Array:
    """By line: the sum over cells of these ultimates, each times the pattern's step at its age."""
    return np.einsum("lij,lj->l", ultimates, np.nan_to_num(pattern - previous(pattern)))


def _reporting(result: Result, counts: Result | None, given: GivenPattern) -> Array:
    """(lines, ages): the cumulative share that is reported."""
    triangle = result.triangle
    ages = fit_of(result).cells.ages
    if given is not None:
        return np.stack([np.interp(ages, *c) for c in pattern_curves(triangle, given, "reporting")])
    of_counts = None if counts is None else fit_of(counts)
    if of_counts is None or of_counts.development is None:
        raise ReservingError("reporting must be a pattern, or a result that has one")
    theirs = of_counts.cells
    if (
        theirs.triangle.lines != triangle.lines
        or theirs.ages[0] != ages[0]
        or theirs.notes.failed.any()
    ):
        raise ReservingError("the claim counts need the same lines and ages, each with a pattern")
    return np.stack([np.interp(ages, theirs.ages, row) for row in of_counts.development.pattern])
