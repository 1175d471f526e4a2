"""Payments and diagonals that last month's close saw, and that the source no longer has."""

from collections import Counter
from datetime import date

from reserving_jobs._aggregation.source_triangles import dated_cells, used
from reserving_jobs._checks.arrival import Doubt
from reserving_jobs._config import Config
from reserving_jobs._storage.files import CONTROL, SOURCE_TRIANGLES
from reserving_jobs._storage.run import Run, runs_folder
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.schema import stored_version
from reserving_lib._internal import (
    Portfolio,
    StoredSettings,
    month_before,
    month_end,
    month_number,
    some,
)

# A few rows are deleted as corrections. More than this many, and this share, block the close.
_MOST_ROWS = 20
_MOST_SHARE = 0.01


def lost_history(config: Config, run: Run) -> dict[tuple[date, str], list[Doubt]]:
    """By date and portfolio. A backfill closes the months before its later dates itself."""
    day = run.dates[0]
    before = month_before(day)
    with connect(config) as database:
        if not stored_version(database):
            return {}
        columns = "run_id", "portfolio", "payment_count", "configuration", "is_current"
        runs = published.read(database, "runs", columns, valuation_date=before).to_pylist()
    still_there: Counter[str] = Counter()
    for row in CONTROL.read(run.folder).to_pylist():
        if row["visible"] <= month_number(before):
            still_there[row["line"]] += row["payments"]
    # The source's totals are by line, so they serve however the portfolios were regrouped.
    portfolios = {name: config.portfolios[name] for name in run.portfolios}
    owners = {line: name for name, each in portfolios.items() for line in each.lines}
    paid = {line for each in portfolios.values() for line in each.payment_lines}
    doubts: dict[tuple[date, str], list[Doubt]] = {}
    for row in (row for row in runs if row["is_current"]):
        lines = StoredSettings.read(row["configuration"]).written["lines"]
        if row["portfolio"] in portfolios and portfolios[row["portfolio"]].triangle_lines:
            found = _lost_cells(config, run, row["run_id"], portfolios[row["portfolio"]])
            doubts.setdefault((day, row["portfolio"]), []).extend(found)
        seen = row["payment_count"]
        lost = seen - sum(still_there[line] for line in lines)
        if lost <= 0 or not all(line in owners for line in lines) or paid.isdisjoint(lines):
            continue
        words = f"{lost:,} of the {seen:,} payments that the close of {before} saw are gone"
        blocks = lost > max(_MOST_ROWS, _MOST_SHARE * seen)
        doubt = Doubt(lines[0] if len(lines) == 1 else None, month_number(day), words, blocks)
        for name in {owners[line] for line in lines}:
            doubts.setdefault((day, name), []).append(doubt)
    return doubts


def _lost_cells(config: Config, run: Run, earlier_run: str, portfolio: Portfolio) -> list[Doubt]:
    """As when each new diagonal replaces the table. A pruned run has nothing to compare with."""
    day = run.dates[0]
    before = month_before(day)
    folders = runs_folder(config) / earlier_run, run.folder
    if not all(folder.exists(SOURCE_TRIANGLES.name) for folder in folders):
        return []
    then, now = (
        {
            (cell.line, cell.month)
            for cell in used(
                dated_cells(SOURCE_TRIANGLES.read(folder), portfolio), portfolio, before
            )
            if cell.month is not None
        }
        for folder in folders
    )
    doubts = []
    for line in portfolio.lines:
        if gone := sorted(month for of_line, month in then - now if of_line == line):
            dates = some(str(month_end(month)) for month in gone)
            words = f"the diagonals of {dates}, which the close of {before} saw, are gone"
            doubts.append(Doubt(line, month_number(day), words))
    return doubts
