"""A table of the ledger, from which some lines' rows are taken as they were known on a date."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._ledger.currencies import Conversion
from reserving_lib._ledger.entries import DAYS, Entries
from reserving_lib._ledger.late import books_late
from reserving_lib._terms.parts import REST
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.calendar import month_number


class TableByLine:
    """Takes some lines' rows without a pass over all of the table's columns."""

    def __init__(self, rows: pa.Table) -> None:
        self.rows = rows.unify_dictionaries().combine_chunks()
        self._names, self._line = _coded(self.rows["line"])

    def of(self, lines: Sequence[str]) -> LineRows:
        """The rows in the order in which they became visible, so that a date's are a slice."""
        line = _positions(self._names, lines, -1).astype(np.int32)[self._line]
        ours = np.flatnonzero(line >= 0)
        month = self.rows["visible_month"].to_numpy()[ours]
        month = month - month.min(initial=2**30)
        # Sorting is quickest on a small type.
        order = month.astype(np.min_scalar_type(month.max(initial=0))).argsort(kind="stable")
        return LineRows(self.rows.take(ours[order]), line[ours[order]].astype(int))


class LineRows:
    """`line` is the position of each row's line among those that were asked for."""

    def __init__(self, rows: pa.Table, line: np.ndarray) -> None:
        self.rows = rows
        self.line = line

    def on(self, day: date, conversion: Conversion | None = None) -> Known:
        now = month_number(day)
        count = np.searchsorted(self.rows["visible_month"].to_numpy(), now, "right")
        return Known(self.rows.slice(0, count), self.line[:count], now, conversion or Conversion())


@dataclass(frozen=True)
class Known:
    """The rows that were visible at the end of the month `now`. A column that they lack is 0."""

    rows: pa.Table
    line: np.ndarray
    now: int
    conversion: Conversion

    def where(self, is_kept: np.ndarray) -> Known:
        if is_kept.all():
            return self
        return Known(self.rows.filter(is_kept), self.line[is_kept], self.now, self.conversion)

    @property
    def sound(self) -> Known:
        return self.where(np.asarray(self.rows["fault"].is_null()))

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.rows.column_names:
            return np.zeros(len(self.line), dtype=int)
        return self.rows[name].to_numpy()

    @property
    def paid_month(self) -> np.ndarray:
        """What is booked ahead falls in the month of the valuation."""
        return np.minimum(self["paid_month"], self.now).astype(int)

    @cached_property
    def currencies(self) -> tuple[list[str | None], np.ndarray]:
        """The names, and each row's position among them."""
        return _coded(self.rows["currency"])

    def unconverted(self, name: str) -> np.ndarray:
        """An amount in mills of the row's own currency."""
        return 10.0 * self[f"{name}_cents"] + self[f"{name}_mills"]

    def mills(self, name: str) -> np.ndarray:
        """An amount in mills of the portfolio's currency."""
        if not self.conversion.factors:
            return self.unconverted(name)
        names, position = self.currencies
        factors = np.array([self.conversion.factor(currency) for currency in names])
        return self.unconverted(name) * factors[position]

    @cached_property
    def _months_late(self) -> np.ndarray:
        if "months_late" not in self.rows.column_names:
            return np.zeros(len(self.line), dtype=int)
        return self.rows["months_late"].fill_null(0).to_numpy()

    def late_lines(self, lines: int) -> np.ndarray:
        """By line: whether its payments are booked late as a rule."""
        if not self._months_late.any():
            return np.zeros(lines, dtype=bool)
        paid = self["payments"] > 0
        late = self._months_late[paid]
        return books_late(lines, self.line[paid], self.paid_month[paid] + late, late > 0)

    def parts(self, portfolio: Portfolio) -> np.ndarray:
        """The position of the part that picks each row, which is 0 for `rest`."""
        if not portfolio.parts or "part" not in self.rows.column_names:
            return np.zeros(len(self.line), dtype=int)
        names, position = _coded(self.rows["part"])
        return _positions(names, [REST, *portfolio.parts], 0)[position]

    def entries(self, portfolio: Portfolio, late_lines: np.ndarray, *, with_cases: bool) -> Entries:
        """The payments of the `late_lines` are in the month of their booking."""
        part = self.parts(portfolio)
        day: np.ndarray | int = 1
        if "origin_day" in self.rows.column_names:
            day = self.rows["origin_day"].fill_null(1).to_numpy()
        start = self["origin_month"].astype(int) * DAYS + day
        case = self.mills("case") if with_cases else np.zeros(len(start))
        month = self.paid_month + self._months_late * late_lines[self.line]
        return Entries(self.line, part, start, month, self.mills("paid"), case)

    def parts_by(self, positions: Mapping[str, int]) -> np.ndarray:
        """Each row's position by what marks its part, and 0 under any other mark."""
        if "part" not in self.rows.column_names:
            return np.zeros(len(self.line), dtype=int)
        names, position = _coded(self.rows["part"])
        return np.array([positions.get(name or "", 0) for name in names])[position]

    def numbered(self, name: str) -> np.ndarray:
        """Numbers texts in sorted order, so that no figure depends on the rows'. Null is -1."""
        texts = self.rows[name]
        distinct = pc.unique(texts).drop_null().sort()
        return pc.index_in(texts, distinct).fill_null(-1).to_numpy().astype(int)


def _coded(texts: pa.ChunkedArray) -> tuple[list[str | None], np.ndarray]:
    """The distinct texts, which end with None, and each row's position among them."""
    coded = texts.combine_chunks().dictionary_encode()
    names = coded.dictionary.to_pylist()
    return [*names, None], coded.indices.fill_null(len(names)).to_numpy()


def _positions(names: Sequence[str | None], among: Sequence[str], otherwise: int) -> np.ndarray:
    position: dict[str | None, int] = {name: place for place, name in enumerate(among)}
    return np.array([position.get(name, otherwise) for name in names])
