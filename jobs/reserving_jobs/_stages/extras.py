"""The tables that a portfolio asks for beside its booked reserve."""

from collections.abc import Iterator

import pyarrow as pa

from reserving_jobs._stages.inputs import Inputs
from reserving_jobs._stages.shape import with_constants, with_level
from reserving_lib import ReservingError, Result, poisson, ulae


def extra_tables(inputs: Inputs, booked: Result) -> Iterator[tuple[str, pa.Table]]:
    portfolio = inputs.portfolio
    yield "triangles", inputs.paid.to_arrow()
    yield "method_comparison", _comparison(inputs, booked)
    counts = poisson(inputs.fitted(inputs.counts)) if portfolio.counts_claims else None
    if counts:
        names = {"latest": "reported", "reserve": "unreported"}
        yield "claim_counts", counts.by_origin().rename_columns(names)
    if portfolio.ulae:
        options = dict(vars(portfolio.ulae))
        options["reporting"] = counts if portfolio.ulae.reporting is None else options["reporting"]
        yield "ulae", ulae(booked, **options).slice(0, booked.by_origin().num_rows)


def _comparison(inputs: Inputs, booked: Result) -> pa.Table:
    """A comparison that cannot be fitted holds nothing back: its one row gives the reason."""
    name, rows = inputs.portfolio.method, with_level(booked.table())
    parts = [with_constants(rows, name=name, method=booked.method, booked=True)]
    for choice in inputs.portfolio.comparisons:
        try:
            rows = with_level(inputs.apply(choice).table())
        except ReservingError as error:
            reason = [{"level": "portfolio", "note": str(error)}]
            rows = pa.Table.from_pylist(reason, rows.schema)
        parts.append(with_constants(rows, name=choice.label, method=choice.method, booked=False))
    return pa.concat_tables(parts)
