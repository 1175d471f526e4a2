"""The steps from the previous month's reserve to this one's. docs/closing-pack.md defines them."""

from collections.abc import Callable, Sequence

import pandas as pd

from reserving_jobs._publishing.month import PLACE, Month, by_line_where, only

# A portfolio's reserves of last month, from its published triangles under today's settings.
Revalue = Callable[[Month, Month, str], pd.Series | None]
_NOT_RESTATED = (
    "last month's data cannot be valued under today's settings, so any restated history is among "
    "the changed assumptions"
)
_NOT_APART = (
    "the two months cannot be valued under the same settings, so re-estimation and changed "
    "assumptions are not told apart, and restated payments leave the ultimate as it was"
)


def movements(revalue: Revalue, then: Month, now: Month, names: Sequence[str]) -> pd.DataFrame:
    sides = [only(rows, names) for rows in (then.closing, now.opening, now.closing)]
    every = sides[0].index.union(sides[1].index).union(sides[2].index)
    old, opening, new = (
        rows.select_dtypes("number").reindex(every, fill_value=0.0) for rows in sides
    )
    portfolio = pd.Series(every.get_level_values("portfolio"), every)
    digests = [rows.digest.groupby("portfolio").first() for rows in sides[:2]]
    valued = opening.reserve.notna().groupby("portfolio").transform("all")
    apart = valued & new.reserve.notna().groupby("portfolio").transform("all")
    notes = dict.fromkeys(portfolio[~apart].unique(), _NOT_APART)

    # Last month's published data under today's settings.
    at_old_rates = opening.reserve_at_old_rates.fillna(opening.reserve)
    resettled = at_old_rates.where(valued, old.booked)
    for name in portfolio[valued].unique():
        if digests[0][name] != digests[1].get(name):
            here = portfolio == name
            if _valued_alike(then, now, name):
                resettled[here] = old.booked[here]
            elif (found := revalue(then, now, name)) is None:
                notes.setdefault(name, _NOT_RESTATED)
            else:
                resettled[here] = found.reindex(every[here], fill_value=0.0)
    start = opening.reserve.where(valued, old.latest + old.booked - opening.latest)
    expected = opening.expected_month.where(valued, old.expected_month)
    unchanged = new.reserve.fillna(new.booked)
    ultimate = new.latest + unchanged
    revision = ultimate * (1 - new.new_share) - (opening.latest + start)
    # Where they cannot be told apart, it is re-estimation only if no setting has changed.
    same = {n: then.runs[n].settings.same_as(now.runs[n].settings) for n in names}
    estimated = apart | (portfolio.map(same) & new.reserve.notna())
    revalued = (opening.reserve - at_old_rates).where(valued, 0.0)
    steps = pd.DataFrame(
        {
            "expected_payments": -expected,
            "actual_less_expected": expected - (new.latest - new.new_paid - opening.latest),
            "new_accident_periods": ultimate * new.new_share - new.new_paid,
            "re_estimation": revision * estimated,
            "changed_assumptions": (resettled - old.booked)
            + (new.booked - unchanged)
            + revision * ~estimated,
            "restated_history": start - resettled - revalued,
            "exchange_rates": revalued,
        }
    )
    rows = by_line_where(steps, [n for n in names if then.rolls(n) or now.rolls(n)])
    rows = rows.melt(PLACE, var_name="step", value_name="amount")
    converted = sides[1].reserve_at_old_rates.dropna().index.get_level_values("portfolio")
    rows = rows[(rows.step != "exchange_rates") | rows.portfolio.isin(converted)]
    rows["amount"] += 0.0  # no −0
    return rows.assign(note=rows.portfolio.map(notes).where(rows.step == "changed_assumptions"))


def _valued_alike(then: Month, now: Month, name: str) -> bool:
    """Whether today's settings would only repeat what was published. Exposure can have changed."""
    before, after = then.runs[name].settings, now.runs[name].settings
    if before.version != after.version or before.written != after.written:
        return False
    return after.portfolio is not None and not after.portfolio.rests_on_exposure
