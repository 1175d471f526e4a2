"""Keeps the yield curve of each run, so that the next month can tell what new rates changed."""

from collections.abc import Mapping
from datetime import date
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._storage import files
from reserving_jobs._storage.files import Attempt
from reserving_jobs._storage.run import Run
from reserving_jobs._tables import BY_NAME, KEYS, conform_all
from reserving_lib import Dialect, read_yield_curve


def used_curves(
    run: Run, day: date, discounted: pa.Table, attempts: Mapping[str, Attempt]
) -> pa.Table:
    """The rows of `discount_rates`, for the portfolios that have rows in `discounted`."""
    source = files.YIELD_CURVES.read(run.folder)
    dialect = Dialect(decimal="point", rates="fraction")

    @cache
    def points(currency: str | None) -> pa.Table:
        curve = read_yield_curve(source, valuation_date=day, currency=currency, dialect=dialect)
        return pa.table({"maturity": np.asarray(curve.maturity), "rate": np.asarray(curve.rate)})

    totals = discounted.filter(pc.field("level") == "portfolio")
    runs = totals.select([*(key.name for key in KEYS), "curve_date"]).to_pylist()
    parts = [(points(attempts[keys["portfolio"]].currency), keys) for keys in runs]
    return conform_all(BY_NAME["discount_rates"], parts)
