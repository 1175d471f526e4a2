"""What `claim_runoff` says of a line that it cannot fit, or whose figures are in doubt."""

import numpy as np

from reserving_lib._development.cells import Cells
from reserving_lib._methods.runoff.booked import BookedLine
from reserving_lib._methods.runoff.moments import ClaimMoments
from reserving_lib._methods.runoff.trend import TrendEstimate

FEWEST_CLAIMS = 30
FEW_CLAIMS = 300
# Shares of what is paid, and of the reserve.
_MATERIAL_DIFFERENCE = 0.01
_LARGE_TAIL = 0.25
# The claims contradict a trend if they depart from it by this much a year, and by two errors.
_MATERIAL_GAP = 0.01


def _known_claims(moments: ClaimMoments | None) -> int:
    return 0 if moments is None else round(moments.arrivals["claims"].to_numpy().sum())


def note_unfit(cells: Cells, line: int, moments: ClaimMoments | None) -> bool:
    """Whether the line gets no model. One without claims or payments needs none."""
    claims = _known_claims(moments)
    here = cells.notes.only(line)
    if cells.notes.failed[line] or (cells.empty[line] and not claims):
        return True
    if moments is None or claims < FEWEST_CLAIMS:
        message = f"the line has {claims} claims, and a regression on them needs {FEWEST_CLAIMS}"
        cells.notes.add("failed", "too_few_claims", message, lines=here)
    elif not moments.steps["origin"].to_numpy().any():
        message = "all the claims are of the latest period, so nothing shows how they develop"
        cells.notes.add("failed", "no_claim_history", message, lines=here)
    return bool(cells.notes.failed[line])


def note_doubts(
    cells: Cells, booked: BookedLine, observed: TrendEstimate, given: float | None
) -> None:
    forecast = booked.forecast
    moments, history = forecast.moments, forecast.model.history
    here = cells.notes.only(booked.line)

    def warn(code: str, message: str) -> None:
        cells.notes.add("warning", code, message, lines=here)

    has_open_claims = forecast.moments.states["open"].to_numpy().sum() > 0
    if has_open_claims and not (history.recency * history.was_open).any():
        message = "no open claim has been seen for a whole period, so nothing shows how they end"
        cells.notes.add("failed", "no_claim_history", message, lines=here)
    if (claims := _known_claims(moments)) < FEW_CLAIMS:
        warn("few_claims", f"the line has only {claims} claims, so its regression is unsure")
    if moments.evidence == "payments" and history.noise == 1:
        message = "neither case reserves nor closed dates say which claims are open"
        warn("open_claims_unknown", f"{message}, so blend is likely to be nearer; compare the two")
    # A line's very first claims may all close at once, so only a year without reserves counts.
    if history.ages - history.first_usable - 2 >= history.per_year:
        periods = history.first_usable + 1
        message = f"case reserves start later than payments, so only the latest {periods} periods"
        warn("late_case_reserves", f"{message} are fitted")

    of_claims = moments.steps["one_x_payment"].to_numpy().sum()
    of_triangle = cells.nominal_latest[booked.line].sum()
    if abs(of_claims - of_triangle) > _MATERIAL_DIFFERENCE * abs(of_triangle) + 0.01:
        message = f"the claims have paid {of_claims:,.0f}, and the triangle {of_triangle:,.0f}"
        warn("claims_differ", f"{message}; the reserve is that of the claims")

    payments = forecast.payments * booked.counts
    beyond = (payments * booked.is_past_last_age).sum()
    if abs(beyond) > _LARGE_TAIL * abs(payments.sum()) + 0.01:
        message = f"{beyond:,.0f} of the reserve is paid after the last age, which no claim shows"
        warn("large_run_off", f"{message}; a tail would replace it")

    if given is not None:
        gap = abs(observed.rate - np.log1p(given))
        if observed.se and gap > max(_MATERIAL_GAP, 2 * observed.se):
            seen = np.expm1(observed.rate)
            warn("trend_contradicted", f"the trend is {given:.1%}, but the claims show {seen:.1%}")
