"""Turns what Great Expectations found into one row for each check, date and portfolio."""

from collections.abc import Callable, Iterator
from datetime import date
from typing import TYPE_CHECKING, Any

from reserving_jobs._checks.wording import row_in_words
from reserving_lib._internal import ROWS_SHOWN, listed

if TYPE_CHECKING:
    import pandas as pd

    from reserving_expectations import Rule, Suite

Describe = Callable[["Rule", "pd.DataFrame"], str]


def show_rows(rule: "Rule", rows: "pd.DataFrame") -> str:
    """The first few rows, in the rule's words."""
    shown = rows.head(ROWS_SHOWN).to_dict("records")
    return listed([row_in_words(rule.shows, row) for row in shown], len(rows))


def judge(
    suite: "Suite", frame: "pd.DataFrame", describe: Describe = show_rows
) -> Iterator[dict[str, Any]]:
    """The verdicts on a frame whose rows each have a `valuation_date` and a `portfolio`."""
    if frame.empty:
        return
    keys = ["valuation_date", "portfolio"]
    frame = frame.reset_index(drop=True)
    closes: list[tuple[date, str]] = list(frame[keys].drop_duplicates().itertuples(False, None))
    for rule, unexpected in suite.validate(frame):
        at_fault = {}
        if unexpected:
            at_fault = dict(iter(frame.loc[unexpected].groupby(keys, sort=False, observed=True)))
        if_broken = "failed" if rule.blocking else "warning"
        for day, portfolio in closes:
            rows = at_fault.get((day, portfolio))
            yield {
                "valuation_date": day,
                "portfolio": portfolio,
                "suite": suite.name,
                "check_name": rule.name,
                "column_name": rule.column,
                "status": "passed" if rows is None else if_broken,
                "detail": None if rows is None else f"{rule.meaning}: {describe(rule, rows)}",
            }
