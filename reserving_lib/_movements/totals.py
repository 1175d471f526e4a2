"""The figures of a whole portfolio, line or origin, from the rows of its published tables."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

Row = dict[str, Any]
RowsOf = Callable[[str], Iterable[Mapping[str, Any]]]

_AMOUNTS = ("latest", "ultimate", "reserve")
_CEDED = ("ceded_latest", "ceded_reserve")
# By table, each figure's column. Amounts add, and these tables hold no totals.
_SUMMED = {
    "reserves": {name: name for name in (*_AMOUNTS, "case_reserve", "ibnr")},
    "net_reserves": {f"net_{name}": name for name in _AMOUNTS} | {name: name for name in _CEDED},
}
# Errors do not add, so these tables have a row for each total.
_PICKED = {
    "msep": {"se": "se"},
    "cdr": {"cdr_se": "cdr_se"},
    "discounted": {"discounted_reserve": "discounted_reserve"},
    "risk": {name: name for name in ("reserve_risk", "risk_margin", "risk_adjustment")},
    "net_msep": {"net_se": "se"},
    "net_cdr": {"net_cdr_se": "cdr_se"},
    "net_discounted": {"net_discounted_reserve": "discounted_reserve"},
    "net_risk": {
        f"net_{name}": name for name in ("reserve_risk", "risk_margin", "risk_adjustment")
    },
}
# Each figure's column of `liabilities`. The best estimate is the liability without the margin.
_BASES = {
    "": "gross",
    "net_": "net",
    "discounted_": "gross_discounted",
    "net_discounted_": "net_discounted",
}
LIABILITY_FIGURES = {
    prefix + whole: column
    for whole in ("liability", "best_estimate")
    for prefix, column in _BASES.items()
}
_ALSO_NET = (*_AMOUNTS, "se", "cdr_se", *_PICKED["discounted"], *_PICKED["risk"])
TABLES_OF_TOTALS = {table: tuple(named.values()) for table, named in (_SUMMED | _PICKED).items()}
TABLES_OF_TOTALS["liabilities"] = ("item", "kind", "se", "cdr_se", *_BASES.values())
NO_TOTALS = dict.fromkeys(figure for named in (_SUMMED | _PICKED).values() for figure in named)
NO_TOTALS |= dict.fromkeys([*LIABILITY_FIGURES, "of_items"])


def sum_if_known(amounts: Sequence[Any]) -> float | None:
    """None without amounts, or if one of them is. The order of the amounts does not matter."""
    return math.fsum(amounts) if amounts and None not in amounts else None


def totals_by(keys: Sequence[str], rows_of: RowsOf) -> dict[tuple, Row]:
    """The figures for each value of these columns of `reserves`. A figure that is absent is None.

    Where nothing is ceded, `cedes` is false and the net figures are the gross ones.
    """
    summed_over = [column for column in ("line", "origin") if column not in keys]

    def grouped(table: str) -> dict[tuple, list[Mapping[str, Any]]]:
        groups = defaultdict(list)
        for row in rows_of(table):
            if table not in _PICKED or all(row.get(column) is None for column in summed_over):
                groups[tuple(map(row.get, keys))].append(row)
        return groups

    groups = {table: grouped(table) for table in TABLES_OF_TOTALS}
    totals = {}
    for key in groups["reserves"]:
        total: Row = {
            figure: sum_if_known([row.get(column) for row in groups[table].get(key, ())])
            for table, named in (_SUMMED | _PICKED).items()
            for figure, column in named.items()
        }
        total |= _liability(groups["liabilities"].get(key, []))
        total["cedes"] = key in groups["net_reserves"]
        if not total["cedes"]:
            total |= {f"net_{name}": total[name] for name in _ALSO_NET}
            total |= dict.fromkeys(_CEDED, 0.0)
        totals[key] = total
    return totals


def _liability(rows: Sequence[Mapping[str, Any]]) -> Row:
    best_estimate = [row for row in rows if row["kind"] != "margin"]
    of_items = sum_if_known([row["gross"] if row["kind"] == "item" else 0.0 for row in rows])
    return {"of_items": of_items} | {
        figure: sum_if_known(
            [row[column] for row in (rows if figure.endswith("liability") else best_estimate)]
        )
        for figure, column in LIABILITY_FIGURES.items()
    }
