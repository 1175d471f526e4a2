"""The tables that a portfolio asks for beside its booked reserve."""

from collections.abc import Iterator

import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._portfolio.fitting import Fitted, refit
from reserving_lib._portfolio.liabilities.handling import ulae_table
from reserving_lib._portfolio.tables.counts import count_tables
from reserving_lib._portfolio.tables.results import with_constants, with_level
from reserving_lib._results.result import Result

_COMPARED = ["level", "line", "origin", "ultimate", "reserve", "se", "cdr_se", "note"]


def side_tables(fitted: Fitted) -> Iterator[tuple[str, pa.Table]]:
    yield "method_comparison", _comparison(fitted)
    yield from count_tables(fitted)
    if fitted.portfolio.ulae:
        yield "ulae", ulae_table(fitted)


def _compared(result: Result) -> pa.Table:
    return with_level(result.table()).select(_COMPARED)


def _comparison(fitted: Fitted) -> pa.Table:
    """A comparison that cannot be fitted holds nothing back: its one row gives the reason."""
    name = fitted.portfolio.method
    rows = _compared(fitted.booked)
    parts = [with_constants(rows, name=name, method=name, booked=True)]
    for choice in fitted.portfolio.comparisons:
        try:
            rows = _compared(refit(fitted, choice))
        except ReservingError as error:
            rows = pa.Table.from_pylist([{"level": "portfolio", "note": str(error)}], rows.schema)
        parts.append(with_constants(rows, name=choice.label, method=choice.method, booked=False))
    return pa.concat_tables(parts)
