"""Unallocated loss adjustment expenses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from reserving_lib._base.arrow import table
from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import NonNegative, Share, check_fields, for_every_line
from reserving_lib._base.types import Array, at_age, divide, previous
from reserving_lib._development.given_pattern import GivenPattern, pattern_curves
from reserving_lib._results.result import Result
from reserving_lib._results.rows import Rows

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True, kw_only=True)
class UlaeOptions:
    """The options of `ulae`, as a group that a configuration can hold."""

    paid_to_paid: NonNegative | Mapping[str, NonNegative]
    reporting: GivenPattern = None
    registration_share: Share = 0.5
    growth_correction: bool = True

    def __post_init__(self) -> None:
        check_fields(self)


def ulae(
    result: Result,
    *,
    paid_to_paid: float | Mapping[str, float],
    reporting: GivenPattern | Result,
    registration_share: float = 0.5,
    growth_correction: bool = True,
) -> pa.Table:
    """The reserve for claims handling costs, by the New York method.

    Part of the cost falls when a claim is reported, and the rest as it is paid. Wüthrich and
    Merz's lecture notes, (A.13). The rows are those of the table `reserves`.

    paid_to_paid: the last year's handling costs over its claim payments; one, or by line.
    reporting: the cumulative reporting pattern, written as `pattern` is; or a result on claim
        counts, whose pattern then stands in for that of the amounts.
    registration_share: the part of the cost that falls at reporting.
    growth_correction: undo the effect of growth on the paid-to-paid ratio, by (A.16).
    """
    counts = reporting if isinstance(reporting, Result) else None
    given = None if isinstance(reporting, Result) else reporting
    options = UlaeOptions(
        paid_to_paid=paid_to_paid,
        reporting=given,
        registration_share=registration_share,
        growth_correction=growth_correction,
    )
    fit, share = result._fit, options.registration_share
    cells = fit.cells
    reported = _reporting(result, counts, options.reporting)
    paid = cells.nominal_latest
    ultimate = paid + fit.reserve
    elapsed = np.ones_like(paid) if cells.earned is None else cells.earned[..., -1]
    whole = ultimate / elapsed
    unreported = whole * (elapsed - at_age(reported[:, None], cells.latest_age)).clip(0)
    ratio = np.array(for_every_line(options.paid_to_paid, cells.triangle.lines, "paid_to_paid"))
    if options.growth_correction:
        if fit.development is None:
            raise ReservingError(f"{fit.method} has no pattern; set growth_correction = false")
        last_year = whole[..., None] * ((cells.periods <= 0) & (cells.periods > -cells.per_year))
        reports, payments = (
            np.einsum("lij,lj->l", last_year, np.nan_to_num(pattern - previous(pattern)))
            for pattern in (reported, fit.development.pattern)
        )
        ratio = divide(ratio, share * divide(reports, payments, 1.0) + 1 - share, np.nan)
    rows = Rows(fit)
    return table(
        **rows.keys(),
        reserve=rows.estimates(fit.reserve),
        ibnyr=rows.estimates(unreported),
        ulae_ultimate=rows.estimates(ratio[:, None] * ultimate),
        ulae_reserve=rows.estimates(
            ratio[:, None] * (share * unreported + (1 - share) * fit.reserve)
        ),
    )


def _reporting(result: Result, counts: Result | None, given: GivenPattern) -> Array:
    """(lines, ages): the cumulative share that is reported."""
    triangle, ages = result.triangle, result._fit.cells.ages
    if given is not None:
        return np.stack([np.interp(ages, *c) for c in pattern_curves(triangle, given, "reporting")])
    if counts is None or counts._fit.development is None:
        raise ReservingError("reporting must be a pattern, or a result that has one")
    theirs = counts._fit.cells
    if (
        counts.triangle.lines != triangle.lines
        or theirs.ages[0] != ages[0]
        or theirs.notes.failed.any()
    ):
        raise ReservingError("the claim counts need the same lines and ages, each with a pattern")
    return np.stack([np.interp(ages, theirs.ages, row) for row in counts._fit.development.pattern])
