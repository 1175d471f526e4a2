"""The tables that a portfolio asks for beside its booked reserve."""

from collections.abc import Iterator

import pyarrow as pa

from reserving_jobs._shape import with_constants, with_level
from reserving_jobs._stages.inputs import Inputs
from reserving_lib import ReservingError, poisson, ulae


def extra_tables(inputs: Inputs) -> Iterator[tuple[str, pa.Table]]:
    portfolio, booked = inputs.portfolio, inputs.booked
    yield "method_comparison", _comparison(inputs)
    counts = inputs.counts and poisson(inputs.fitted(inputs.counts))
    if counts:
        names = {"latest": "reported", "reserve": "unreported"}
        yield "claim_counts", counts.by_origin().rename_columns(names)
    if portfolio.ulae:
        options = dict(vars(portfolio.ulae))
        options["reporting"] = counts if portfolio.ulae.reporting is None else options["reporting"]
        yield "ulae", ulae(booked, **options).slice(0, booked.by_origin().num_rows)


def _comparison(inputs: Inputs) -> pa.Table:
    """A comparison that cannot be fitted holds nothing back: its one row gives the reason."""
    name, rows = inputs.portfolio.method, with_level(inputs.booked.table())
    parts = [with_constants(rows, name=name, method=name, booked=True)]
    for choice in inputs.portfolio.comparisons:
        try:
            rows = with_level(inputs.apply(choice).table())
        except ReservingError as error:
            rows = pa.Table.from_pylist([{"level": "portfolio", "note": str(error)}], rows.schema)
        parts.append(with_constants(rows, name=choice.label, method=choice.method, booked=False))
    return pa.concat_tables(parts, promote_options="default")
