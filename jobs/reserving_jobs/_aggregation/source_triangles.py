"""Reads `warehouse.triangles`: cumulative amounts of business that has no single payments."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from itertools import groupby

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation.columns import small_table
from reserving_jobs._aggregation.small_sources import advising_keys
from reserving_jobs._aggregation.triangle_files import Row, TriangleFile
from reserving_jobs._config import Config, FileSource
from reserving_jobs._storage.files import SOURCE_TRIANGLES
from reserving_jobs._warehouse.relations import Frames, Relation, snapshot
from reserving_lib import Period
from reserving_lib._internal import Portfolio, month_number

_AMOUNTS = ("paid", "incurred")
_REQUIRED = ("line", "origin", "valuation_date", "paid")
_NUMBER = re.compile(r"[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?")
# As for a payment: beyond this, a sum of cents could overflow 64 bits.
_LARGEST = 1e14


def read_source_triangles(config: Config, frames: Frames) -> pa.Table:
    """A value that cannot be read is kept as null or NaN, so that a check can name its row."""
    source = config.warehouse.triangles or ""
    if isinstance(source, FileSource) and source.file:
        file = TriangleFile(config, str(config.resolve(source.file)), source.dialect())
        with advising_keys("triangles"):
            return typed(file.as_source())
    with snapshot(config, frames) as sources:
        relation = sources.relation(source, SOURCE_TRIANGLES.schema.names, _AMOUNTS)
        return typed(triangles_in(relation, config))


def triangles_in(relation: Relation, config: Config) -> list[Row]:
    """The amounts come as text, since one that is no number would fail the whole query."""
    fields = SOURCE_TRIANGLES.schema
    schema = pa.schema(f.with_type(pa.string()) if f.name in _AMOUNTS else f for f in fields)
    return small_table(relation, schema, _REQUIRED, config.warehouse.time_zone).to_pylist()


def typed(written: Iterable[Row]) -> pa.Table:
    rows = [
        {name: row.get(name) for name in ("line", "valuation_date")}
        | {name: (row.get(name) or "").strip() or None for name in ("origin", "currency")}
        | {name: _amount(row.get(name)) for name in _AMOUNTS}
        for row in written
    ]
    table = pa.Table.from_pylist(rows, SOURCE_TRIANGLES.schema)
    return table.sort_by([(name, "ascending") for name in table.column_names])


def _amount(written: str | None) -> float | None:
    text = (written or "").strip()
    if not text:
        return None
    return float(text) if _NUMBER.fullmatch(text) and abs(float(text)) < _LARGEST else math.nan


@dataclass(frozen=True)
class Cell:
    """A row of the source. `period` is None if its origin cannot be read."""

    line: str
    origin: str | None
    valuation_date: date | None
    paid: float | None
    incurred: float | None
    currency: str | None
    period: Period | None

    @property
    def month(self) -> int | None:
        return None if self.valuation_date is None else month_number(self.valuation_date)

    @property
    def is_padding(self) -> bool:
        """A table by calendar year often has zeros for the years before an origin began."""
        is_early = self.period and self.month is not None and self.month < self.period.start
        return bool(is_early) and self.paid == 0 and not self.incurred

    @property
    def is_readable(self) -> bool:
        has_paid = self.paid is not None and math.isfinite(self.paid)
        return has_paid and self.period is not None and self.valuation_date is not None


def dated_cells(rows: pa.Table, portfolio: Portfolio) -> list[Cell]:
    """The rows of the portfolio's lines."""
    own = rows.filter(pc.field("line").isin(list(portfolio.lines))).sort_by("line").to_pylist()
    cells = []
    for _, group in groupby(own, lambda row: row["line"]):
        of_line = list(group)
        labels = sorted({row["origin"] or "" for row in of_line})
        read = Period.from_labels(labels, portfolio.year_end_month)
        periods = dict(zip(labels, read, strict=True))
        cells += [Cell(**row, period=periods[row["origin"] or ""]) for row in of_line]
    return [cell for cell in cells if not cell.is_padding]


def used(cells: Iterable[Cell], portfolio: Portfolio, day: date) -> list[Cell]:
    """Those that a valuation on the day takes. One without a date could be among them."""
    starts = portfolio.payments_start
    return [
        cell
        for cell in cells
        if cell.valuation_date is None
        or (cell.valuation_date <= day and cell.valuation_date < starts.get(cell.line, date.max))
    ]


def paying(portfolio: Portfolio, day: date) -> list[str]:
    """The lines whose payments a valuation on the day takes."""
    starts = portfolio.payments_start
    return [line for line in portfolio.payment_lines if starts.get(line, day) <= day]
