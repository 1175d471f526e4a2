"""The tables that a portfolio asks for beside its booked reserve."""

from collections.abc import Iterator

import pyarrow as pa

from reserving_jobs._valuation.shape import with_constants, with_level
from reserving_jobs._valuation.value import Inputs, value
from reserving_lib import Booking, ReservingError, Result, ulae

_COMPARED = ["level", "line", "origin", "ultimate", "reserve", "se", "cdr_se", "note"]


def extra_tables(inputs: Inputs) -> Iterator[tuple[str, pa.Table]]:
    portfolio, booked, counts = inputs.portfolio, inputs.booked, None
    yield "method_comparison", _comparison(inputs)
    if inputs.counts:
        projection = Booking(method="poisson", history_starts=portfolio.history_starts)
        counts = value(Inputs(inputs.grid, inputs.starts, inputs.counts), projection)
        rows = counts.by_origin().select(["line", "origin", "latest", "reserve", "ultimate"])
        yield "claim_counts", rows.rename_columns({"latest": "reported", "reserve": "unreported"})
    if portfolio.ulae:
        options = dict(vars(portfolio.ulae))
        options["reporting"] = counts if portfolio.ulae.reporting is None else options["reporting"]
        yield "ulae", ulae(booked, **options).slice(0, booked.by_origin().num_rows)


def _compared(result: Result) -> pa.Table:
    return with_level(result.table()).select(_COMPARED)


def _comparison(inputs: Inputs) -> pa.Table:
    """A comparison that cannot be fitted holds nothing back: its one row gives the reason."""
    name, rows = inputs.portfolio.method, _compared(inputs.booked)
    parts = [with_constants(rows, name=name, method=name, booked=True)]
    for choice in inputs.portfolio.comparisons:
        try:
            rows = _compared(value(inputs, choice))
        except ReservingError as error:
            rows = pa.Table.from_pylist([{"level": "portfolio", "note": str(error)}], rows.schema)
        parts.append(with_constants(rows, name=choice.label, method=choice.method, booked=False))
    return pa.concat_tables(parts)
