"""The steps from the previous month's reserve to this one's. docs/closing-pack.md defines them."""

import numpy as np
import pyarrow as pa

from reserving_lib._movements.assumed import Assumed
from reserving_lib._movements.holds import hold_released
from reserving_lib._movements.month import ByPlace, Month, all_places
from reserving_lib._movements.revaluing import Revaluation
from reserving_lib._movements.scope import SCOPE_NOTE, with_scope

_HISTORY_NOT_SPLIT = (
    "last month's data cannot be valued under today's settings, so any restated history is among "
    "the changed assumptions"
)
_REVISION_NOT_SPLIT = (
    "the two months cannot be valued under the same settings, so re-estimation and changed "
    "assumptions are not told apart, and restated payments leave the ultimate as it was"
)
_APPROXIMATE = (
    "last month was valued again from its published triangles, which lack its monthly pattern and "
    "its lenders, so the split between changed assumptions and restated history is approximate"
)


def gross_movements(then: Month, now: Month, revaluation: Revaluation | None) -> pa.Table:
    """The rows of `movements`, as docs/closing-pack.md, "Movements", defines them.

    Three valuations meet here: `old` is last month as it was published, `opening` is last month as
    today's run sees it, and `new` is this month. A fourth is needed only where both the history and
    the settings have changed: the `revaluation`.
    """
    places = all_places(then.closing, now.opening, now.closing)

    def old(name: str) -> np.ndarray:
        return then.closing.at(places, name)

    def opening(name: str) -> np.ndarray:
        return now.opening.at(places, name)

    def new(name: str) -> np.ndarray:
        return now.closing.at(places, name)

    # Whether today's run could value last month, and also this month under last month's judgement.
    has_opening = not np.isnan(opening("reserve")).any()
    has_both = has_opening and not np.isnan(new("reserve")).any()
    note = None if has_both else _REVISION_NOT_SPLIT
    if has_opening:
        start = opening("reserve")
        expected = opening("expected_month")
        at_old_rates = _or_else(opening("reserve_at_old_rates"), start)
        # Last month's published data under today's settings.
        if now.opens_on(then):
            under_new_settings = at_old_rates
        elif revaluation is None:
            under_new_settings = old("booked")
        elif revaluation.reserves is None:
            under_new_settings = at_old_rates
            note = note or _HISTORY_NOT_SPLIT
        else:
            under_new_settings = revaluation.reserves.at(places, "reserve")
            note = note or (None if revaluation.is_exact else _APPROXIMATE)
    else:
        start = at_old_rates = old("latest") + old("booked") - opening("latest")
        expected = old("expected_month")
        under_new_settings = old("booked")

    under_old_judgement = _or_else(new("reserve"), new("booked"))
    paid_on_earlier = new("latest") - new("new_paid") - opening("latest")
    # The change in the ultimate of the accidents before this month.
    revision = paid_on_earlier + under_old_judgement - new("new_reserve") - start
    # Without both valuations, the revision is re-estimation only if no setting has changed.
    is_re_estimation = np.full(len(places), has_both)
    if not has_both and then.settings.same_as(now.settings):
        is_re_estimation = ~np.isnan(new("reserve"))
    by_settings = under_new_settings - old("booked")
    by_judgement = new("booked") - under_old_judgement
    assumed = Assumed.of(then, now, places)
    expected = np.where(assumed.is_assumed, paid_on_earlier, expected)
    restated = at_old_rates - under_new_settings
    by_diagonal = np.where(assumed.has_arrived, restated + assumed.paid_beyond, 0.0)
    steps = {
        "expected_payments": -expected,
        "actual_less_expected": expected - paid_on_earlier - assumed.paid_beyond,
        "new_accident_periods": new("new_reserve"),
        "re_estimation": revision * is_re_estimation + by_diagonal,
        "changed_assumptions": by_settings + by_judgement + revision * ~is_re_estimation,
        "restated_history": np.where(assumed.has_arrived, 0.0, restated),
    }
    if (released := hold_released(then, now, places)) is not None:
        steps["hold_released"] = released
        steps["changed_assumptions"] = steps["changed_assumptions"] - released
    if not np.isnan(now.opening["reserve_at_old_rates"]).all():
        steps["exchange_rates"] = start - at_old_rates
    steps = with_scope(steps, places, then, now)
    by_place = ByPlace(places, steps).summed(origins=then.rolls or now.rolls)
    return by_place.steps({"changed_assumptions": note, "change_of_scope": SCOPE_NOTE})


def _or_else(values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), otherwise, values)
