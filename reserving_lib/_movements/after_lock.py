"""What the movements of locked months cannot show, since the month before changed afterwards."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from reserving_lib._movements.month import Month
from reserving_lib._movements.other_currency import conversion_factor

AFTER_LOCK = "change_after_lock"
_PLACE = ("line", "origin")
_SIDES = ("gross", "ceded", "net")
# By table of movements, what its rows are by, and its amounts.
_SHAPES = {
    "movements": (_PLACE, ("amount",)),
    "net_movements": (_PLACE, ("amount",)),
    "discounted_movements": (("line",), ("amount",)),
    "liability_movements": (
        ("line", "item", "kind"),
        (*_SIDES, *(f"{side}_discounted" for side in _SIDES)),
    ),
}
# Less is what rounding leaves of amounts that cancel.
_NOTHING = 1e-4


class Unshown:
    """One portfolio's changes less the movements that show them, summed over locked months.

    Amounts are in the currency of the month `into`, which will show them, and NaN if unknown.
    """

    def __init__(self, into: Month | None) -> None:
        self._into = into
        self._rolls = False
        self._sums: dict[str, dict[tuple, Any]] = {name: defaultdict(float) for name in _SHAPES}

    def add_month(
        self, then: Month | None, now: Month | None, shown: Mapping[str, pa.Table]
    ) -> None:
        """Adds a month's change less its movements. None is a month without the portfolio."""
        months = [month for month in (then, now) if month]
        self._rolls |= any(month.rolls for month in months)
        names = set(_SHAPES)
        if any(month.table("discount_rates") is None for month in months):
            names.remove("discounted_movements")
        # The movements are in the currency of the later month, at the earlier one's rates.
        factor = self._factor(now or then)
        if now:
            self._add_stocks(now, names, factor)
        if then:
            self._add_stocks(then, names, -factor * (conversion_factor(then, now) if now else 1.0))
        self.take_off(now or then, {name: shown[name] for name in names & shown.keys()})

    def take_off(self, month: Month | None, shown: Mapping[str, pa.Table]) -> None:
        """Takes off movements that are in this month's currency."""
        for name, rows in shown.items():
            self._add(name, rows, _SHAPES[name][1], -self._factor(month))

    def tables(self, note: str) -> dict[str, pa.Table]:
        """The rows of the step. An unknown amount has one only where the gross reserve moves."""
        tables: dict[str, pa.Table] = {}
        for name, (keys, columns) in _SHAPES.items():
            sums = self._sums[name]
            if keys == _PLACE and (self._rolls or any(origin is None for _, origin in sums)):
                sums = defaultdict(float)
                for (line, _), amounts in self._sums[name].items():
                    sums[line, None] += amounts
            rows = [
                dict(zip(keys, key, strict=True))
                | {c: None if np.isnan(x) else x + 0.0 for c, x in zip(columns, each, strict=True)}
                | {"step": AFTER_LOCK}
                | ({} if name == "discounted_movements" else {"note": note})
                for key, each in sums.items()
                if (np.abs(each) > _NOTHING).any() or (np.isnan(each[0]) and "movements" in tables)
            ]
            if rows:
                tables[name] = pa.Table.from_pylist(rows)
        return tables

    def _factor(self, month: Month | None) -> float:
        return conversion_factor(month, self._into) if month and self._into else 1.0

    def _add_stocks(self, month: Month, names: set[str], factor: float) -> None:
        for name in ("movements", "net_movements"):
            self._add(name, month.table("reserves"), ("reserve",), factor)
        self._add("net_movements", month.table("net_reserves"), ("ceded_reserve",), -factor)
        liabilities = month.table("liabilities")
        self._add("liability_movements", liabilities, _SHAPES["liability_movements"][1], factor)
        if "discounted_movements" in names and (rows := month.table("discounted")) is not None:
            of_lines = rows.filter([level == "line" for level in rows["level"].to_pylist()])
            self._add("discounted_movements", of_lines, ("discounted_reserve",), factor)

    def _add(
        self, name: str, rows: pa.Table | None, columns: tuple[str, ...], factor: float
    ) -> None:
        keys, _ = _SHAPES[name]
        for row in rows.select([*keys, *columns]).to_pylist() if rows is not None else ():
            amounts = np.array([row[column] for column in columns], dtype=float)
            self._sums[name][tuple(row[key] for key in keys)] += factor * amounts
