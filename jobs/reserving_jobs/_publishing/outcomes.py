"""What happened, beside what an earlier close predicted. See docs/closing-pack.md, "Outcomes"."""

from collections.abc import Sequence
from statistics import NormalDist

import pandas as pd

from reserving_jobs._publishing.month import PLACE, Month, by_line_where, only

_INTERVAL = NormalDist().inv_cdf(0.975)
_HALF_A_CENT = 0.005
# An underwriting origin has expired once this share of its accidents has happened.
_EXPIRED = 0.999
_LEVELS = {
    "origin": PLACE,
    "line": ["portfolio", "line"],
    "portfolio_origin": ["portfolio", "origin"],
    "portfolio": ["portfolio"],
}


def last_month(then: Month, now: Month, names: Sequence[str]) -> pd.DataFrame:
    """The month's payments on earlier accidents, without the step `restated_history`."""
    closing = only(now.closing, names)
    opening = only(now.opening, names)
    actual = (closing.latest - closing.new_paid).sub(opening.latest, fill_value=0.0)
    rows = pd.DataFrame({"expected": only(then.closing, names).expected_month, "actual": actual})
    before = rows.reset_index().dropna(subset="expected")
    after = rows.reset_index().dropna(subset="actual")

    def has_other_origins(name: str) -> bool:
        origins_then = set(before.origin[before.portfolio == name])
        origins_now = set(after.origin[after.portfolio == name])
        return not origins_then <= origins_now

    regrouped = [name for name in names if then.rolls(name) or has_other_origins(name)]
    rows = by_line_where(rows, regrouped).dropna(subset=["expected", "actual"])
    return rows.assign(months=1, difference=rows.actual - rows.expected)


def _a_year_on(then: Month, now: Month, names: Sequence[str]) -> pd.DataFrame:
    """Each origin's payments and ultimates, a year on.

    An origin that was incomplete then is cut to the same share now, as its prediction was.
    """
    old = only(then.closing, names)
    new = now.closing.reindex(old.index)
    rows = pd.DataFrame(
        {
            "expected": old.expected_year,
            "actual": new.latest * old.elapsed_share - old.latest,
            "opening_ultimate": old.latest + old.booked,
            "closing_ultimate": (new.latest + new.booked) * old.elapsed_share,
        }
    )
    return rows.reset_index()


def last_year(then: Month, now: Month, names: Sequence[str]) -> pd.DataFrame:
    """The year's payments, without the underwriting origins that were still at risk then.

    Their payments since are partly for later accidents, and in no fixed share.
    """
    rows = _a_year_on(then, now, names)
    underwritten = [
        name for name in names if then.runs[name].settings.written.get("origin") == "underwriting"
    ]
    was_at_risk = only(then.closing, names).elapsed_share.to_numpy() < _EXPIRED
    rows = rows[~(rows.portfolio.isin(underwritten) & was_at_risk)].dropna(subset="actual")
    return rows.assign(months=12, difference=rows.actual - rows.expected)


def realised_cdr(then: Month, now: Month, names: Sequence[str]) -> pd.DataFrame:
    """The year's claims development result. A total is left out if it has lost an origin."""
    cells = _a_year_on(then, now, names)
    parts = []
    cells["lost"] = cells.closing_ultimate.isna()
    for level, keys in _LEVELS.items():
        sums = cells.groupby(keys, as_index=False)[["opening_ultimate", "closing_ultimate", "lost"]]
        errors = then.errors[then.errors.level == level][[*keys, "level", "cdr_se"]]
        parts.append(sums.sum().merge(errors, on=keys))
    rows = pd.concat(parts).query("lost == 0")
    cdr = rows.opening_ultimate - rows.closing_ultimate
    outside = (cdr.abs() > _INTERVAL * rows.cdr_se + _HALF_A_CENT).astype(object)
    return rows.assign(cdr=cdr, outside=outside.where(rows.cdr_se.notna(), None))
