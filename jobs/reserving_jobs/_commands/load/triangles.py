"""Loads aggregate triangles: a row for each line, origin and valuation date."""

import logging
from collections.abc import Sequence

import pyarrow as pa

from reserving_jobs._aggregation.source_triangles import dated_cells, triangles_in, typed
from reserving_jobs._aggregation.triangle_files import TriangleFile
from reserving_jobs._checks.triangle_faults import Finding, line_faults
from reserving_jobs._commands.load.incoming import Incoming, Request, outcome, table_of
from reserving_jobs._config import Config
from reserving_jobs._warehouse import loading
from reserving_jobs._warehouse.database import Database, qualified
from reserving_jobs._warehouse.relations import Relation
from reserving_lib import Records, ReservingError
from reserving_lib._internal import listed

log = logging.getLogger("reserving")
_KINDS = {
    "line": "TEXT",
    "origin": "TEXT",
    "valuation_date": "DATE",
    "paid": loading.AMOUNT,
    "incurred": loading.AMOUNT,
    "currency": "TEXT",
}
# No later file mends these, whereas one may fill a gap.
_REFUSED = ("cell_unreadable", "cell_misdated", "cell_repeated", "paid_is_cumulative")


def read_triangles(config: Config, request: Request) -> Incoming:
    file = TriangleFile(config, request.path, request.dialect, request.layout, request.as_of)
    rows = file.in_a_line(file.rows(), request.line)
    if not rows:
        raise ReservingError(f"{request.path} has no rows to load")
    kinds = {name: kind for name, kind in _KINDS.items() if any(row.get(name) for row in rows)}
    types = {name: pa.date32() if kind == "DATE" else pa.string() for name, kind in kinds.items()}
    table = pa.Table.from_pylist(
        rows, pa.schema({"file_row": pa.int64(), "line": pa.string()} | types)
    )
    records = Records(request.path, tuple(kinds), (), (), lambda: iter([table]))
    return Incoming(request, records, {"line": "TEXT"} | kinds, [], {})


def load_triangles(database: Database, config: Config, file: Incoming) -> list[str]:
    table = table_of(config, "triangles")
    key = ["line", "origin", "valuation_date"]
    if "currency" in file.kinds:
        file.refuse(database, "currency IS NULL", "the currency is empty")
        key.append("currency")
    own = typed(triangles_in(Relation(database, "incoming"), config))
    lines = own["line"].unique().to_pylist()
    for check, whats in _by_check(config, own, lines).items():
        if check in _REFUSED:
            advice = "; if they are increments, add --incremental" * (check == "paid_is_cumulative")
            raise ReservingError(
                f"{file.source}: nothing was loaded, since it fails the check {check}: "
                f"{listed(whats)}{advice}"
            )
    done = loading.merge(database, file.for_table(key, {}), table, file.request.mode)
    held = typed(triangles_in(Relation(database, qualified(table)), config))
    for check, whats in _by_check(config, held, lines).items():
        log.warning("a close will find %s: %s", check, listed(whats))
    for portfolio in config.portfolios.values():
        for line in set(lines).intersection(portfolio.lines) - set(portfolio.triangle_lines):
            log.warning('line %r is left out until its portfolio has source = "triangles"', line)
    return [outcome(table, done)]


def _by_check(config: Config, rows: pa.Table, lines: Sequence[str]) -> dict[str, list[str]]:
    findings: list[Finding] = []
    for portfolio in config.portfolios.values():
        cells = dated_cells(rows, portfolio)
        for line in (line for line in portfolio.lines if line in lines):
            findings += line_faults(config, [cell for cell in cells if cell.line == line])
    by_check: dict[str, list[str]] = {}
    for check, what in findings:
        by_check.setdefault(check, []).append(what)
    return by_check
