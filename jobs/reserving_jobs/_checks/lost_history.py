"""Payments that last month's close saw, and that the source no longer has."""

from collections import Counter
from datetime import date

from reserving_jobs._checks.arrival import Doubt
from reserving_jobs._config import Config
from reserving_jobs._storage.files import CONTROL
from reserving_jobs._storage.run import Run
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.schema import stored_version
from reserving_lib._internal import StoredSettings, month_before, month_number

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
        columns = "portfolio", "payment_count", "configuration", "is_current"
        runs = published.read(database, "runs", columns, valuation_date=before).to_pylist()
    still_there: Counter[str] = Counter()
    for row in CONTROL.read(run.folder).to_pylist():
        if row["visible"] <= month_number(before):
            still_there[row["line"]] += row["payments"]
    # The source's totals are by line, so they serve however the portfolios were regrouped.
    owners = {line: name for name in run.portfolios for line in config.portfolios[name].lines}
    doubts: dict[tuple[date, str], list[Doubt]] = {}
    for row in (row for row in runs if row["is_current"]):
        lines = StoredSettings.read(row["configuration"]).written["lines"]
        seen = row["payment_count"]
        lost = seen - sum(still_there[line] for line in lines)
        if lost <= 0 or not all(line in owners for line in lines):
            continue
        words = f"{lost:,} of the {seen:,} payments that the close of {before} saw are gone"
        blocks = lost > max(_MOST_ROWS, _MOST_SHARE * seen)
        doubt = Doubt(lines[0] if len(lines) == 1 else None, month_number(day), words, blocks)
        for name in {owners[line] for line in lines}:
            doubts.setdefault((day, name), []).append(doubt)
    return doubts
