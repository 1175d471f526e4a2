"""A run's ledger: the files from which it can be valued, now or later."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import ClassVar

import pyarrow as pa

from reserving_jobs._storage import details, files
from reserving_jobs._storage.files import JsonFile
from reserving_jobs._storage.folder import Folder
from reserving_lib._internal import Checked, Ledger, Sources

_TABLES = {
    file.name.removesuffix(".parquet"): file
    for file in (
        *(files.SUMS, files.LARGE_CLAIMS, files.EXPOSURE, files.YIELD_CURVES, files.EXCHANGE_RATES),
        details.REPORT_DELAYS,
        files.OPENING,
        *(details.LISTED_CLAIMS, details.SEGMENTS, details.ACCIDENT_LAGS),
        files.SCENARIO_CLAIMS,
        *(details.CLAIM_READINGS, details.CLAIM_STEPS, details.CLAIM_STATES),
    )
} | {"triangles": files.SOURCE_TRIANGLES}
_REPEATING = ("line", "part", "currency", "fault")


@dataclass(frozen=True, kw_only=True)
class SourcesFile(Sources, JsonFile):
    NAME: ClassVar[str] = "ledger.json"


# What `prune` leaves of a current run.
LEDGER_FILES = (
    *(file.name for file in (*_TABLES.values(), files.VERDICTS, files.TOTALS)),
    *(SourcesFile.NAME, files.Extracted.NAME),
)


def unchecked_ledger(folder: Folder) -> Ledger:
    """As the checks see it, before they have given their verdicts."""
    return _ledger(folder, {})


def read_ledger(folder: Folder) -> Ledger:
    verdicts = defaultdict(list)
    for row in files.VERDICTS.read(folder).to_pylist():
        verdicts[row.pop("valuation_date"), row.pop("portfolio")].append(row)
    checked = {}
    for row in files.TOTALS.read(folder).to_pylist():
        key = row["valuation_date"], row["portfolio"]
        checked[key] = Checked(verdicts[key], row["sound_amount"], row["currency"])
    return _ledger(folder, checked)


def kept_ledger(folder: Folder) -> Ledger | None:
    """None if the folder is gone, or is that of a run of format 1 or 2."""
    return read_ledger(folder) if folder.exists(SourcesFile.NAME) else None


def _ledger(folder: Folder, checked: dict[tuple[date, str], Checked]) -> Ledger:
    sources = SourcesFile.read(folder)

    def read(name: str) -> pa.Table:
        file = _TABLES[name]
        if file is files.SUMS:
            return file.read(folder, _columns_in_use(sources), coded=_REPEATING)
        if not folder.exists(file.name):
            return file.schema.empty_table()
        rows = file.read(folder)
        if "visible_month" not in rows.column_names:
            return rows
        # No figure may depend on the order in which an engine gives its rows.
        return rows.sort_by([(column, "ascending") for column in rows.column_names])

    def scan(name: str, lines: Sequence[str], month: int) -> Iterator[pa.Table]:
        return _TABLES[name].scan(folder, {"line": lines, "valuation_month": [month]})

    return Ledger(sources, read, scan, checked)


def _columns_in_use(sources: Sources) -> list[str]:
    """The others are constant, and there may be millions of rows."""
    needs = sources.needs.values()
    is_used = {
        ("part",): any(each.picks for each in needs),
        ("origin_day",): any(each.treaty_days for each in needs),
        ("case_cents", "case_rows", "case_mills"): sources.case_reserves is not None,
        ("ceded_mills", "ceded_unreadable"): sources.has_ceded_amounts,
        files.COUNTS: any(each.counts for each in needs),
    }
    unused = {name for names, used in is_used.items() if not used for name in names}
    return [name for name in files.SUMS.schema.names if name not in unused]
