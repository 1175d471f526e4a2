"""Finds whatever names nothing: a `where`, a treaty, or the line of a row beside the payments.

None of these breaks a sum, so no reconciliation can notice them.
"""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from itertools import product
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from reserving_expectations import (
    CASE_LINES,
    EXPOSURE_LINES,
    NAMES,
    TRIANGLE_LINES,
    UNREAD_TRIANGLES,
    Suite,
)
from reserving_jobs._aggregation.source_triangles import dated_cells
from reserving_jobs._checks.verdicts import judge
from reserving_jobs._config import Config
from reserving_jobs._storage import files
from reserving_jobs._storage.run import Run
from reserving_lib._internal import Ledger, Portfolio, Treaty, labels, month_number

# A treaty may be entered a year before its first accident, and that may be reported late.
_MONTHS_AHEAD = 13
# The check that is broken, and by what.
Finding = tuple[str, str]


def name_verdicts(config: Config, run: Run, ledger: Ledger) -> Iterator[dict[str, Any]]:
    present = _present(config, run)
    control = files.CONTROL.read(run.folder, ["line"])
    configured = {line for portfolio in config.portfolios.values() for line in portfolio.lines}
    known = configured | set(control["line"].drop_null().to_pylist())
    of_exposure = Counter({line: len(rows) for line, rows in ledger.exposure.by_line.items()})
    named = ledger.read("triangles")["line"].drop_null().to_pylist()
    of_triangles = Counter(line for line in named if line.strip())
    # By the name of a suite's first rule, since suites may share theirs.
    rows: dict[str, list[dict[str, Any]]] = {}
    for day, name in product(run.dates, run.portfolios):
        portfolio = config.portfolios[name]
        visible = present[present.visible_month <= month_number(day)]
        claims = (
            _origins_of(ledger, portfolio, visible, day) if portfolio.triangle_lines else visible
        )
        findings = [*_idle_parts(portfolio, visible), *_idle_treaties(portfolio, claims, day)]
        suites = [NAMES]
        if config.has_case_reserves(portfolio):
            # A row without a line has failed a check of its own.
            of_cases = visible[visible.line.fillna("").str.strip() != ""].groupby("line").case_rows
            findings += _stray_lines(CASE_LINES, of_cases.sum().to_dict(), portfolio, known)
            suites.append(CASE_LINES)
        if portfolio.uses_exposure:
            findings += _stray_lines(EXPOSURE_LINES, of_exposure, portfolio, known)
            suites.append(EXPOSURE_LINES)
        if portfolio.triangle_lines:
            findings += _stray_lines(TRIANGLE_LINES, of_triangles, portfolio, configured)
            suites.append(TRIANGLE_LINES)
        elif unread := [line for line in portfolio.lines if of_triangles[line]]:
            findings += [("triangles_unread", f"line {line!r}") for line in unread]
            suites.append(UNREAD_TRIANGLES)
        for suite, (check, what) in product(suites, [("", ""), *findings]):
            broken = {rule.name: int(rule.name == check) for rule in suite.rules}
            close = {"valuation_date": day, "portfolio": name, "what": what}
            rows.setdefault(suite.rules[0].name, []).append(close | broken)
    for suite in (NAMES, CASE_LINES, EXPOSURE_LINES, TRIANGLE_LINES, UNREAD_TRIANGLES):
        yield from judge(suite, pd.DataFrame(rows.get(suite.rules[0].name, [])))


def _present(config: Config, run: Run) -> pd.DataFrame:
    """By line, part and month of becoming visible: the span of origins, and the rows of cases."""
    keys = ["line", "part", "visible_month"]
    portfolios = [config.portfolios[name] for name in run.portfolios]
    wanted = pc.field("case_rows") > 0
    if any(portfolio.parts or portfolio.reinsurance for portfolio in portfolios):
        wanted |= pc.field("payments") > 0
    columns = [*keys, "origin_month", "case_rows"]
    sums = files.SUMS.read(run.folder, columns, wanted, coded=["line", "part"])
    measures = [("origin_month", "min"), ("origin_month", "max"), ("case_rows", "sum")]
    present = sums.unify_dictionaries().group_by(keys).aggregate(measures).to_pandas()
    present = present.astype({"line": object, "part": object})
    return present.rename(columns={"case_rows_sum": "case_rows"})


def _origins_of(
    ledger: Ledger, portfolio: Portfolio, of_payments: pd.DataFrame, day: date
) -> pd.DataFrame:
    """The spans of the triangles' origins. A treaty may cover them, or the months since."""
    cells = dated_cells(ledger.read("triangles"), portfolio)
    starts = [(cell.line, cell.period.start) for cell in cells if cell.period]
    spans = pd.DataFrame(starts, columns=["line", "origin_month_min"])
    spans["origin_month_max"] = month_number(day)
    paid = of_payments[of_payments.line.isin(portfolio.payment_lines)]
    return pd.concat([spans, paid[spans.columns]]) if len(paid) else spans


def _idle_parts(portfolio: Portfolio, visible: pd.DataFrame) -> Iterator[Finding]:
    picking = set(visible.part[visible.line.isin(portfolio.lines)])
    for name, part in portfolio.parts.items():
        if part.where and name not in picking:
            tests = (
                f"{column} is {' or '.join(map(repr, texts))}"
                for column, texts in part.picked.items()
            )
            yield "where_picks", f"part {name!r}, where {' and '.join(tests)}"


def _idle_treaties(portfolio: Portfolio, visible: pd.DataFrame, day: date) -> Iterator[Finding]:
    treaties = portfolio.reinsurance
    for name, treaty in zip(labels(treaties), treaties, strict=True):
        lines = _lines_under(treaty, portfolio)
        if not lines:
            yield "treaty_covers", f"{name!r}, whose parts take none of its lines"
            continue
        rows = visible[visible.line.isin(lines)].dropna(subset="origin_month_min")
        if rows.empty:
            continue
        start = treaty.first_day or date.min
        end = treaty.last_day or date.max
        # The close of an earlier year sees the renewals since.
        is_renewal = start > day and any(
            other.last_day and (start - other.last_day).days == 1 for other in treaties
        )
        if month_number(end) < rows.origin_month_min.min():
            yield "treaty_covers", f"{name!r} ends on {end}, before the first claim"
        elif month_number(start) > rows.origin_month_max.max() + _MONTHS_AHEAD and not is_renewal:
            yield "treaty_covers", f"{name!r} starts on {start}, over a year after the last claim"


def _lines_under(treaty: Treaty, portfolio: Portfolio) -> set[str]:
    lines = set(treaty.lines or portfolio.lines)
    parts = [portfolio.parts.get(name) for name in treaty.parts or ()]
    taken = {line for part in parts for line in (part and part.lines) or portfolio.lines}
    return lines & taken if parts else lines


def _stray_lines(
    source: Suite, counts: dict[Any, int], portfolio: Portfolio, known: set[str]
) -> Iterator[Finding]:
    """One that differs from a line of the portfolio only in case or punctuation is that line."""
    own = {_plain(line): line for line in portfolio.lines}
    for line, count in sorted(counts.items(), key=str):
        if line in known or not count:
            continue
        what = f"{count:,} of the {source.name.removeprefix('source_').replace('_', ' ')} in "
        what += f"line {line!r}" if line else "no line"
        if meant := own.get(_plain(line or "")):
            yield source.rules[0].name, f"{what}, for {meant!r}"
        else:
            yield "lines_known", what


def _plain(line: str) -> str:
    return "".join(filter(str.isalnum, line.casefold())) or line
