"""The exported cells of the lines that have triangles as their source.

They are at the source's own dates, and hold no estimate: a valuation's cells between those dates
and after them are its own. From `payments_from` on, a line also has the portfolio's usual cells.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation.source_triangles import Cell, dated_cells, paying, used
from reserving_jobs._config import Config
from reserving_jobs._storage.files import SOURCE_TRIANGLES, SUMS, TRIANGLES
from reserving_jobs._storage.folder import FORMAT_VERSION
from reserving_jobs._storage.run import Run
from reserving_lib._internal import MILLS, Grid, month_number, month_start

Row = dict[str, Any]
# The changes in `paid`, `case` and `payments`: by currency, the origin's first month, and month.
Changes = dict[tuple[str | None, int], dict[int, Counter[str]]]
_KEYS = ["line", "currency", "origin_month", "paid_month", "visible_month"]
_MEASURES = ["paid_cents", "paid_mills", "case_cents", "case_mills", "payments"]
_SCHEMA = TRIANGLES.schema.append(pa.field("line", pa.string()))


def sound_sums(run: Run, lines: Sequence[str]) -> list[Row]:
    """The lines' sound payments and case reserves. `paid` and `case` are in mills."""
    wanted = pc.field("line").isin(list(lines)) & pc.field("fault").is_null()
    sums = SUMS.read(run.folder, [*_KEYS, *_MEASURES], wanted)
    return [
        {name: row[name] for name in _KEYS}
        | {
            name: 10 * row[f"{name}_cents_sum"] + row[f"{name}_mills_sum"]
            for name in ("paid", "case")
        }
        | {"payments": row["payments_sum"]}
        for row in sums.group_by(_KEYS).aggregate([(name, "sum") for name in _MEASURES]).to_pylist()
    ]


def source_cells(config: Config, run: Run) -> pa.Table:
    if not run.folder.exists(SOURCE_TRIANGLES.name):
        return _SCHEMA.empty_table()
    source = SOURCE_TRIANGLES.read(run.folder)
    by_currency = config.warehouse.exchange_rates is not None
    rows: list[Row] = []
    for portfolio in (config.portfolios[name] for name in run.portfolios):
        if not portfolio.triangle_lines:
            continue
        cells = [cell for cell in dated_cells(source, portfolio) if cell.is_readable]
        sums = sound_sums(run, portfolio.payment_lines) if portfolio.payment_lines else []
        for day in run.valuations:
            known = used(cells, portfolio, day)
            for line in portfolio.lines:
                own = [cell for cell in known if cell.line == line]
                later = [row for row in sums if row["line"] == line]
                rows += _of_line(Grid(portfolio, day), line, own, later, by_currency=by_currency)
    return pa.Table.from_pylist(rows, _SCHEMA)


def _of_line(
    grid: Grid, line: str, cells: Sequence[Cell], sums: Sequence[Row], *, by_currency: bool
) -> Iterator[Row]:
    changes: Changes = defaultdict(lambda: defaultdict(Counter))
    ends = set()
    levels: dict[tuple[str | None, int], Counter[str]] = defaultdict(Counter)
    for cell in sorted(cells, key=lambda cell: cell.month or 0):
        assert cell.period and cell.month is not None and cell.paid is not None, "it is readable"
        paid = round(cell.paid * MILLS)
        has_incurred = cell.incurred is not None and math.isfinite(cell.incurred)
        level = Counter(
            paid=paid, case=round((cell.incurred or 0) * MILLS) - paid if has_incurred else 0
        )
        origin = cell.currency if by_currency else None, grid.start(cell.period.start)
        changes[origin][cell.month].update(level)
        changes[origin][cell.month].subtract(levels[cell.currency, cell.period.start])
        levels[cell.currency, cell.period.start] = level
        ends.add(cell.month)
    if line in paying(grid.portfolio, grid.valuation_date):
        first = month_number(grid.portfolio.payments_start[line])
        ends.update(range(grid.now, first - 1, -grid.development_months))
        _add_payments(changes, grid, first, sums, by_currency=by_currency)
    for (currency, start), by_month in changes.items():
        keys = {"line": line, "currency": currency}
        yield from (row | keys for row in _of_origin(grid.valuation_date, start, by_month, ends))


def _add_payments(
    changes: Changes, grid: Grid, first: int, sums: Sequence[Row], *, by_currency: bool
) -> None:
    """The case reserves of single claims take the place of the triangles'."""
    for by_month in changes.values():
        by_month[first]["case"] -= sum(change["case"] for change in by_month.values())
    for row in (row for row in sums if row["visible_month"] <= grid.now):
        origin = row["currency"] if by_currency else None, grid.start(row["origin_month"])
        names = ("paid", "case", "payments") if row["paid_month"] >= first else ("case",)
        month = min(max(row["paid_month"], first), grid.now)
        changes[origin][month].update({name: row[name] for name in names})


def _of_origin(
    day: date, start: int, by_month: dict[int, Counter[str]], ends: set[int]
) -> Iterator[Row]:
    waiting = sorted(by_month, reverse=True)
    total: Counter[str] = Counter()
    for end in sorted(end for end in ends if end >= start):
        before = total.copy()
        while waiting and waiting[-1] <= end:
            total.update(by_month[waiting.pop()])
        paid, case = _cents(total["paid"]), _cents(total["case"])
        yield dict.fromkeys(TRIANGLES.schema.names, 0) | {
            "valuation_date": day,
            "origin_start": month_start(start),
            "age": end - start + 1,
            "incremental_cents": paid - _cents(before["paid"]),
            "cumulative_cents": paid,
            "cumulative_mills": total["paid"] - 10 * paid,
            "case_cents": case,
            "case_mills": total["case"] - 10 * case,
            "payments": total["payments"] - before["payments"],
            "format_version": FORMAT_VERSION,
        }


def _cents(mills: int) -> int:
    return round(mills / 10)
