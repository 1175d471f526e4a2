"""Reconciles the payments and the case reserves with the general ledger, by line and month."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import pyarrow as pa

from reserving_jobs._aggregation.source_triangles import paying
from reserving_jobs._config import Config
from reserving_jobs._storage import files
from reserving_jobs._storage.run import Run
from reserving_lib._internal import MILLS, Ledger, listed, month_end, month_number, verdict

NAME = "general_ledger"
_MONTHS_COMPARED = 12
# By line and month, and then by currency.
Totals = Mapping[tuple[str, int], Mapping[str | None, float]]


def ledger_verdicts(config: Config, run: Run, ledger: Ledger) -> Iterator[dict[str, Any]]:
    """A difference in the month that is closed blocks. One in the months before only warns."""
    if config.warehouse.general_ledger is None:
        return
    problem = ledger.sources.problems.get(NAME)
    rows = [] if problem else files.GENERAL_LEDGER.read(run.folder).to_pylist()
    compared = {"paid": (_given(rows, "paid"), _payments(files.ARRIVALS.read(run.folder)))}
    if given := _given(rows, "case_reserves"):
        compared["case_reserves"] = given, _case_reserves(run)
    for day in run.dates:
        for name in run.portfolios:
            # Triangles are not booked by the month, so only payments are compared.
            portfolio = config.portfolios[name]
            lines = paying(portfolio, day)
            for column, (theirs, ours) in compared.items() if lines else ():
                newest, earlier = [], []
                for line in lines:
                    newest += _differences(config, theirs, ours, line, month_number(day))
                    for month in _earlier(day):
                        if (line, month) in theirs and line in paying(portfolio, month_end(month)):
                            earlier += _differences(config, theirs, ours, line, month)
                detail = problem or listed([*newest, *earlier]) or None
                status = "failed" if problem or newest else "warning"
                found = verdict(NAME, f"{column}_reconciled", column, detail, status)
                yield {"valuation_date": day, "portfolio": name} | found


def _earlier(day: date) -> range:
    return range(month_number(day) - 1, month_number(day) - _MONTHS_COMPARED, -1)


def _differences(config: Config, theirs: Totals, ours: Totals, line: str, month: int) -> list[str]:
    """A month that the general ledger lacks is 0 in it."""
    given = theirs.get((line, month), {})
    own = ours.get((line, month), {})
    place = f"line {line!r} in {month_end(month):%B %Y}"
    if None in given or None in own or not given:
        if max(len(own), len(given)) > 1:
            return [f"{place} has several currencies, so both sides must name them"]
        given, own = {None: sum(given.values())}, {None: sum(own.values())}
    tolerance = config.checks.ledger_tolerance
    found = []
    for currency in sorted(given.keys() | own.keys(), key=str):
        booked, summed = given.get(currency, 0.0), own.get(currency, 0.0)
        if round(abs(summed - booked), 3) > max(tolerance.amount, tolerance.share * abs(booked)):
            unit = f" {currency}" if currency else ""
            in_ledger = f"{booked:,.2f}" if (line, month) in theirs else "no figure"
            found.append(f"{place} has {summed:,.2f}{unit}, and the general ledger {in_ledger}")
    return found


def _by_currency() -> dict[tuple[str, int], dict[str | None, float]]:
    return defaultdict(lambda: defaultdict(float))


def _given(rows: list[dict[str, Any]], column: str) -> Totals:
    """Rows of one month add up, as those of several accounts do."""
    totals = _by_currency()
    for row in rows:
        if row[column] is not None:
            totals[row["line"], month_number(row["month"])][row["currency"]] += row[column]
    return totals


def _payments(arrivals: pa.Table) -> Totals:
    """By the month of their booking."""
    totals = _by_currency()
    for row in arrivals.to_pylist():
        if row["source"] == "payments":
            place = row["line"], month_number(row["known_on"])
            totals[place][row["currency"]] += row["mills"] / MILLS
    return totals


def _case_reserves(run: Run) -> Totals:
    """As they stood at each month end."""
    keys = ["line", "currency", "paid_month"]
    measures = ["case_cents", "case_mills"]
    sums = files.SUMS.read(run.folder, [*keys, *measures]).group_by(keys)
    totals = _by_currency()
    first = month_number(run.dates[0]) - _MONTHS_COMPARED
    for row in sums.aggregate([(name, "sum") for name in measures]).to_pylist():
        change = (10 * row["case_cents_sum"] + row["case_mills_sum"]) / MILLS
        if change and row["paid_month"] is not None:
            for month in range(max(row["paid_month"], first), month_number(run.dates[-1]) + 1):
                totals[row["line"], month][row["currency"]] += change
    return totals
