"""Checks what the methods gave, for all dates and portfolios of a task in one pass."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from reserving_expectations import DIAGNOSTICS, PLAUSIBILITY, RESULTS, Rule
from reserving_jobs._checks.figures import Figures
from reserving_jobs._checks.verdicts import judge, show_rows
from reserving_jobs._config import Config
from reserving_lib._internal import some


def check_results(config: Config, closes: Sequence[Figures]) -> Iterator[dict[str, Any]]:
    if closes:
        yield from judge(RESULTS, _differences(closes), _describe)
        yield from _plausible(config, closes)
        rows = _stacked(closes, [close.diagnostics for close in closes])
        keys = ["valuation_date", "portfolio", "line"]
        p_values = rows.pivot(index=keys, columns="test", values="p_value").reset_index()
        yield from judge(DIAGNOSTICS, p_values)


def _stacked(closes: Sequence[Figures], tables: Sequence[pa.Table]) -> pd.DataFrame:
    rows = pa.concat_tables(tables, promote_options="default").to_pandas()
    owner = np.arange(len(closes)).repeat([table.num_rows for table in tables])
    return rows.assign(
        valuation_date=np.array([close.day for close in closes])[owner],
        portfolio=np.array([close.portfolio for close in closes], dtype=object)[owner],
        source=np.array([close.paid for close in closes])[owner],
    )


def _differences(closes: Sequence[Figures]) -> pd.DataFrame:
    """The results' rows, with the differences that the suite judges."""
    rows = _stacked(closes, [close.reserves for close in closes])
    size = rows[["latest", "reserve"]].abs().max(axis=1).clip(lower=1)
    rows["ultimate_gap"] = (rows.ultimate - rows.latest - rows.reserve) / size
    whole = rows.line.isna() & rows.origin.isna()
    # Half a cent, or what float64 can resolve in a larger sum.
    resolution = np.maximum(0.005, 1e-14 * rows.source.abs())
    rows["latest_gap"] = (rows.latest - rows.source).where(whole, 0.0) / resolution
    rows["unexplained_null"] = rows[["se", "cdr_se"]].isna().any(axis=1) & rows.note.isna()
    return rows


def _describe(rule: Rule, rows: pd.DataFrame) -> str:
    """A line without a fit has the same reason in all its rows."""
    whole_lines = rows[rows.line.notna() & rows.origin.isna()]
    return show_rows(rule, whole_lines if rule.name == "reserve_present" else rows)


def _plausible(config: Config, closes: Sequence[Figures]) -> Iterator[dict[str, Any]]:
    rows: dict[tuple[date, str], dict[str, Any]] = {}
    passing = {rule.name: 0.0 for rule in PLAUSIBILITY.rules}
    for close in closes:
        for test in close.scores:
            place = {
                "valuation_date": close.day,
                "portfolio": close.portfolio,
                "line": test["line"],
            }
            row = rows.setdefault((close.day, test["line"]), place | passing)
            row |= {test["test"]: test["score"], f"{test['test']}_message": test["message"]}

    def describe(rule: Rule, failed: pd.DataFrame) -> str:
        pairs = zip(failed.line, failed[f"{rule.name}_message"], strict=True)
        return some((f"line {line!r}: {message}" for line, message in pairs), joint="; ")

    for verdict in judge(PLAUSIBILITY, pd.DataFrame(rows.values()), describe):
        blocks = verdict["status"] == "warning" and config.checks.implausible == "block"
        yield (verdict | {"status": "failed"}) if blocks else verdict
