"""The tables behind one report."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import repeat
from typing import Any, Literal

import pyarrow as pa

from reserving_lib import Calendar
from reserving_lib._internal import NO_TOTALS, Translation, sum_if_known, totals_by

Row = dict[str, Any]
Basis = Literal["gross", "discounted", "net"]
_UNUSED = ("valuation_date", "run_id")


def summed(rows: Sequence[Row], columns: Sequence[str]) -> Row:
    """A sum is None without rows, or if one of its amounts is."""
    return {column: sum_if_known([row[column] for row in rows]) for column in columns}


def _as_rows(table: pa.Table) -> list[Row]:
    """As `to_pylist`. NumPy is several times faster, but would turn a null into NaN."""
    columns = [
        column.to_pylist() if column.null_count else column.to_numpy().tolist()
        for column in table.columns
    ]
    names = table.column_names
    return [dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True)]


@dataclass(frozen=True)
class MonthTotals:
    """A portfolio's or the company's totals in one month. An unknown basis is left out.

    steps: the movements from the month before.
    """

    cedes: bool
    reserves: Mapping[Basis, float]
    steps: Mapping[Basis, Mapping[str, float]]


@dataclass
class Pack:
    """What one report shows.

    tables: the published ones. Their `runs` has those shown, and any that failed since.
    closes: by portfolio and month number, this one and those of the twelve months before.
    company_closes: the same for the company's totals, by their currency.
    calendar: that of a fit outside any close, whose settings and cash flows do not tell it.
    """

    title: str
    day: date | None
    tables: dict[str, pa.Table]
    company: list[Row]
    closes: dict[str, dict[int, MonthTotals]] = field(default_factory=dict)
    company_closes: dict[str | None, dict[int, MonthTotals]] = field(default_factory=dict)
    calendar: Calendar | None = None
    _totals: dict[tuple[str, ...], dict[tuple, Row]] = field(default_factory=dict)
    _settings: dict[str, Row] = field(default_factory=dict)
    _groups: dict[tuple, dict[tuple, list[Row]]] = field(default_factory=dict)
    _rows: dict[str, list[Row]] = field(default_factory=dict)

    def rows(self, name: str, /, **equal: Any) -> list[Row]:
        """A table's rows with these values. Each way of grouping is worked out once."""
        if name not in self._rows:
            table = self.tables.get(name, pa.table({}))
            unused = [] if name == "runs" else [n for n in _UNUSED if n in table.column_names]
            self._rows[name] = _as_rows(table.drop_columns(unused))
        if (key := (name, *equal)) not in self._groups:
            groups = self._groups[key] = defaultdict(list)
            rows = self._rows[name]
            values = zip(*([row[column] for row in rows] for column in equal), strict=True)
            for group, row in zip(values if equal else repeat(()), rows, strict=False):
                groups[group].append(row)
        return self._groups[key].get(tuple(equal.values()), [])

    def add_rows(self, name: str, table: pa.Table) -> None:
        """Rows for `rows` to find, which are no published table and so no sheet of the workbook."""
        self._rows[name] = _as_rows(table)

    def one(self, name: str, /, **equal: Any) -> Row:
        return next(iter(self.rows(name, **equal)), {})

    def sum(self, name: str, column: str, /, **equal: Any) -> float | None:
        return summed(self.rows(name, **equal), [column])[column]

    def run(self, portfolio: str) -> Row:
        return self.one("runs", portfolio=portfolio, status="published")

    def settings(self, portfolio: str) -> Row:
        """As the run stored them, so an earlier format lacks the newer keys."""
        if portfolio not in self._settings:
            stored = json.loads(self.run(portfolio)["configuration"])
            self._settings[portfolio] = stored["portfolio"]
        return self._settings[portfolio]

    def origin_months(self, portfolio: str) -> int:
        return (self.calendar or Calendar(grain=self.settings(portfolio)["grain"])).origin_months

    def translation(self, portfolio: str) -> Translation:
        if row := self.one("company_portfolios", portfolio=portfolio):
            return Translation(row["currency"], row["rate"])
        return Translation(self.run(portfolio).get("currency"))

    def is_in_total(self, portfolio: str) -> bool:
        return self.one("company_portfolios", portfolio=portfolio).get("in_total", True)

    @cached_property
    def converted_to(self) -> str | None:
        """The company's currency, if any portfolio has another of its own."""
        joined = ((self.translation(n).currency, self.run(n)["currency"]) for n in self.portfolios)
        return next((currency for currency, own in joined if currency != own), None)

    @cached_property
    def has_several_currencies(self) -> bool:
        own = {self.run(name)["currency"] for name in self.portfolios}
        return len(own) > 1 or self.converted_to is not None

    def converted_reserve(self, portfolio: str) -> float | None:
        """In the company's currency; None if no portfolio is converted, or this one cannot be."""
        translation = self.translation(portfolio)
        reserve = self.figures(portfolio=portfolio)["reserve"]
        if reserve is None or not self.converted_to or translation.currency != self.converted_to:
            return None
        return reserve * translation.rate

    @cached_property
    def portfolios(self) -> list[str]:
        """Those with figures, largest first."""
        names = [run["portfolio"] for run in self.rows("runs", status="published")]
        size = {n: self.sum("reserves", "reserve", portfolio=n) or 0 for n in names}
        return sorted(
            names, key=lambda name: (-abs(size[name]) * self.translation(name).rate, name)
        )

    def lines(self, portfolio: str) -> list[str]:
        names = dict.fromkeys(row["line"] for row in self.rows("reserves", portfolio=portfolio))
        size = {n: self.sum("reserves", "reserve", portfolio=portfolio, line=n) for n in names}
        return sorted(names, key=lambda name: (-abs(size[name] or 0), name))

    def origins(self, **place: str) -> list[str]:
        return list(dict.fromkeys(row["origin"] for row in self.rows("reserves", **place)))

    def figures(self, **place: str) -> Row:
        """Of a portfolio, or of a line, an origin or both in it."""
        if (keys := tuple(place)) not in self._totals:
            self._totals[keys] = totals_by(keys, self.rows)
        totals = self._totals[keys].get(tuple(place.values()), NO_TOTALS)
        return totals | place | {"change": self.sum("movements", "amount", **place)}
