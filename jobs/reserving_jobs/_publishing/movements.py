"""The steps from the previous month's reserve to this one's. docs/closing-pack.md defines them."""

from collections.abc import Callable, Sequence

import pandas as pd

from reserving_jobs._publishing.month import PLACE, Month, by_line_where, only

# A portfolio's reserves of last month, from its published triangles under today's settings.
Revalue = Callable[[Month, Month, str], pd.Series | None]
_HISTORY_NOT_SPLIT = (
    "last month's data cannot be valued under today's settings, so any restated history is among "
    "the changed assumptions"
)
_REVISION_NOT_SPLIT = (
    "the two months cannot be valued under the same settings, so re-estimation and changed "
    "assumptions are not told apart, and restated payments leave the ultimate as it was"
)


def movements(revalue: Revalue, then: Month, now: Month, names: Sequence[str]) -> pd.DataFrame:
    """The rows of `movements`, as docs/closing-pack.md, "Movements", defines them.

    Three valuations meet here: `old` is last month as it was published, `opening` is last month as
    today's run sees it, and `new` is this month.
    """
    old_rows = only(then.closing, names)
    opening_rows = only(now.opening, names)
    new_rows = only(now.closing, names)
    places = old_rows.index.union(opening_rows.index).union(new_rows.index)
    old, opening, new = (
        rows.select_dtypes("number").reindex(places, fill_value=0.0)
        for rows in (old_rows, opening_rows, new_rows)
    )
    portfolio = pd.Series(places.get_level_values("portfolio"), places)
    # Whether today's run could value last month, and also this month under last month's judgement.
    has_opening = opening.reserve.notna().groupby("portfolio").transform("all")
    has_both = has_opening & new.reserve.notna().groupby("portfolio").transform("all")
    notes = dict.fromkeys(portfolio[~has_both].unique(), _REVISION_NOT_SPLIT)

    # Last month's published data under today's settings. If the digests show that this data has
    # not changed, today's run has valued it already.
    old_digests = old_rows.digest.groupby("portfolio").first()
    opening_digests = opening_rows.digest.groupby("portfolio").first()
    at_old_rates = opening.reserve_at_old_rates.fillna(opening.reserve)
    under_new_settings = at_old_rates.where(has_opening, old.booked)
    for name in portfolio[has_opening].unique():
        if old_digests[name] == opening_digests.get(name):
            continue
        here = portfolio == name
        if _valued_alike(then, now, name):
            under_new_settings[here] = old.booked[here]
        elif (refitted := revalue(then, now, name)) is None:
            notes.setdefault(name, _HISTORY_NOT_SPLIT)
        else:
            under_new_settings[here] = refitted.reindex(places[here], fill_value=0.0)

    start = opening.reserve.where(has_opening, old.latest + old.booked - opening.latest)
    expected = opening.expected_month.where(has_opening, old.expected_month)
    under_old_judgement = new.reserve.fillna(new.booked)
    ultimate = new.latest + under_old_judgement
    # The change in the ultimate of the accidents before this month.
    revision = ultimate * (1 - new.new_share) - (opening.latest + start)
    # Without both valuations, the revision is re-estimation only if no setting has changed.
    same_settings = {
        name: then.runs[name].settings.same_as(now.runs[name].settings) for name in names
    }
    is_re_estimation = has_both | (portfolio.map(same_settings) & new.reserve.notna())
    by_settings = under_new_settings - old.booked
    by_judgement = new.booked - under_old_judgement
    by_rates = (opening.reserve - at_old_rates).where(has_opening, 0.0)
    steps = pd.DataFrame(
        {
            "expected_payments": -expected,
            "actual_less_expected": expected - (new.latest - new.new_paid - opening.latest),
            "new_accident_periods": ultimate * new.new_share - new.new_paid,
            "re_estimation": revision * is_re_estimation,
            "changed_assumptions": by_settings + by_judgement + revision * ~is_re_estimation,
            "restated_history": start - under_new_settings - by_rates,
            "exchange_rates": by_rates,
        }
    )
    rows = by_line_where(steps, [name for name in names if then.rolls(name) or now.rolls(name)])
    rows = rows.melt(PLACE, var_name="step", value_name="amount")
    converted = opening_rows.reserve_at_old_rates.dropna().index.get_level_values("portfolio")
    rows = rows[(rows.step != "exchange_rates") | rows.portfolio.isin(converted)]
    rows["amount"] += 0.0  # turns -0.0 into 0.0
    return rows.assign(note=rows.portfolio.map(notes).where(rows.step == "changed_assumptions"))


def _valued_alike(then: Month, now: Month, name: str) -> bool:
    """Whether today's settings would only repeat what was published. Exposure can have changed."""
    before = then.runs[name].settings
    after = now.runs[name].settings
    if before.version != after.version or before.written != after.written:
        return False
    return after.portfolio is not None and not after.portfolio.rests_on_exposure
