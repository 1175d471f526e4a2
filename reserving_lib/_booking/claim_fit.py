"""Fits a method on single claims, also where the booked triangles are not the sum of those."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reserving_lib._booking.cut_claims import Triangles, cut_fit
from reserving_lib._development.cells import Cells
from reserving_lib._methods.runoff.claims import Claims
from reserving_lib._results.fit import Fit
from reserving_lib._results.result import Result, fit_of
from reserving_lib._results.uncertainty import Uncertainty
from reserving_lib._triangles.triangle import Triangle


@dataclass(frozen=True, eq=False)
class ClaimsBehind(Claims):
    """The single claims behind a booking's triangles.

    whole: the triangles that they sum to, if a threshold or a cession has cut the booking's.
    below: if the booking's amounts lie above a threshold, the triangles of those under it.
    least_share: the lowest that the booking's amounts can have of the whole reserve.
    uncut: the booking's triangles, before a back-test cut them to an earlier date's shape.
    """

    claims: Claims
    whole: Triangles | None = None
    below: Triangles | None = None
    least_share: float = 0.0
    uncut: Triangles | None = None


def claim_fit(
    function: Callable[..., Result],
    options: Mapping[str, Any],
    triangles: Triangles,
    behind: Claims | None,
) -> Fit:
    if not isinstance(behind, ClaimsBehind):
        return fit_of(function(triangles[0], claims=behind, **options))
    ends_at_last_age = behind.uncut is not None and options.get("tail") is None
    if ends_at_last_age:
        # A back-test has no outcome past the last age, so the model's own run-off is left out.
        options = {**options, "tail": 1.0}
    own = behind.uncut or triangles
    fit = fit_of(function((behind.whole or own)[0], claims=behind.claims, **options))
    if behind.whole:
        fit = cut_fit(fit, behind.whole, own, behind.below, options.get("tail"), behind.least_share)
    if behind.uncut:
        fit = _within(fit, triangles[0], ends_at_last_age=ends_at_last_age)
    return fit


def _within(fit: Fit, paid: Triangle, *, ends_at_last_age: bool) -> Fit:
    """The fit's forecast in a triangle that may lack its newest origins and oldest ages."""
    theirs = fit.cells
    last_age = Cells(paid).last_age
    cells = Cells(paid, None, 0 if ends_at_last_age else theirs.final_age - last_age)
    rows = [theirs.triangle.origins.index(origin) for origin in paid.origins]
    # What has been paid at the ages that are cut off stands for their forecast.
    paid_since = np.nan_to_num(theirs.increments) * theirs.sign[:, None, None] * ~theirs.future
    payments = (np.nan_to_num(fit.payments) + paid_since)[:, rows, : cells.shape[2]] * cells.future
    errors = fit.uncertainty
    if paid.cumulative.shape == theirs.triangle.cumulative.shape:
        cells.notes.adopt(theirs.notes)
    else:
        errors = Uncertainty("a back-test takes its errors from the earlier fit")
        cells.notes.add("failed", "no_fit", "the line has no fit", lines=theirs.notes.failed)
    return Fit(fit.method, cells, payments, errors, as_reserved=True)
