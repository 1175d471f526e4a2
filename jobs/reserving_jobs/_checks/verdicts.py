"""Turns what Great Expectations found into one row for each check, date and portfolio."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from typing import TYPE_CHECKING, Any

from reserving_jobs._checks.wording import row_in_words

if TYPE_CHECKING:
    import pandas as pd

    from reserving_expectations import Rule, Suite

ROWS_SHOWN = 5
# These judge figures, so no column of the source is at fault.
_OF_FIGURES = ("diagnostics", "plausibility", "hold")
Describe = Callable[["Rule", "pd.DataFrame"], str]


def show_rows(rule: "Rule", rows: "pd.DataFrame") -> str:
    """The first few rows, in the rule's words."""
    shown = [row_in_words(rule.shows, row) for row in rows.head(ROWS_SHOWN).to_dict("records")]
    rest = [f"and {len(rows) - ROWS_SHOWN} more"] if len(rows) > ROWS_SHOWN else []
    return "; ".join(shown + rest)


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


def findings(verdicts: Iterable[dict[str, Any]], status: str) -> list[str]:
    """One line for each check with this status."""
    return [_finding(row) for row in verdicts if row["status"] == status]


def _finding(verdict: dict[str, Any]) -> str:
    column = "" if verdict["suite"] in _OF_FIGURES else f" (column {verdict['column_name']})"
    return f"check {verdict['check_name']}{column}: {verdict['detail']}"


def sound_case_reserves(verdicts: Iterable[dict[str, Any]]) -> bool:
    return not any(
        row["suite"] == "case_reserves"
        and row["status"] != "passed"
        and row["check_name"] != "case_reserves_positive"
        for row in verdicts
    )
