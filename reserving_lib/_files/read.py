"""The public readers. They import their parts, and with them pyarrow, only when called."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import numpy as np

from reserving_lib._base.arrow import from_rows
from reserving_lib._base.options import checked
from reserving_lib._development.exposure import Exposure
from reserving_lib._files.dialect import Dialect
from reserving_lib._files.fields import Field, Records
from reserving_lib._triangles.calendar import Grain
from reserving_lib._triangles.triangle import Triangle
from reserving_lib._valuation.curve import YieldCurve, curve_on

if TYPE_CHECKING:
    import pyarrow as pa


def read_triangle(
    source: Any,
    *,
    cumulative: bool | None = None,
    grain: Grain | None = None,
    year_end_month: int | None = None,
    valuation_date: date | None = None,
    dialect: Dialect | None = None,
) -> Triangle:
    """From a CSV, xlsx or Parquet file, or a pandas, Polars or Arrow table; long or wide.

    cumulative: whether the amounts are, where neither a name nor a plain shape says.
    grain: the length of an origin, where origins are numbered 0, 1, 2; a year unless given.
    year_end_month: the month in which an origin such as FY2021 ends.
    valuation_date: the date of the newest diagonal. It makes a May valuation of development
        periods 1, 2, 3 into the ages 5, 17, 29. Later diagonals are left out.
    """
    from reserving_lib._files import triangle

    given = triangle.Given(cumulative, grain, year_end_month, valuation_date, dialect or Dialect())
    return triangle.read(source, given)


def read_exposure(source: Any, *, dialect: Dialect | None = None) -> Exposure:
    """From columns line, origin, and volume or prior_ultimate; or volumes with origins across."""
    from reserving_lib._files import exposure

    return exposure.read(source, checked(dialect or Dialect(), Dialect, "dialect"))


def read_yield_curve(
    source: Any,
    *,
    valuation_date: date | None = None,
    currency: str | None = None,
    dialect: Dialect | None = None,
) -> YieldCurve:
    """From columns maturity and rate, and optionally curve_date and currency.

    Of several curves, the newest that is not dated after `valuation_date`.
    """
    from reserving_lib._files.yield_curve import read_points

    points, has_unit = read_points(source, checked(dialect or Dialect(), Dialect, "dialect"))
    curve = curve_on(points, checked(valuation_date, date | None, "valuation_date"), currency)
    if curve.may_be_in_percent and not has_unit:
        rate = max(np.asarray(curve.rate), key=abs)
        logging.getLogger("reserving").warning(
            "the yield curve's rate of %g is read as %g %%. If the rates are in per cent, give "
            "--rates percent; --rates fraction says that they are not",
            rate,
            100 * rate,
        )
    return curve


def read_yield_curves(source: Any, *, dialect: Dialect | None = None) -> pa.Table:
    """Every curve of a source, as the columns curve_date, currency, maturity and rate.

    `read_yield_curve` picks one from this table.
    """
    from reserving_lib._files.yield_curve import read_points

    types = {"curve_date": "date32", "currency": "string", "maturity": "float64", "rate": "float64"}
    points, _ = read_points(source, checked(dialect or Dialect(), Dialect, "dialect"))
    return from_rows([dict(zip(types, point, strict=True)) for point in points], **types)


def read_records(
    source: Any,
    fields: Sequence[Field],
    *,
    time_zone: str = "UTC",
    dialect: Dialect | None = None,
    keep_others: bool = False,
) -> Records:
    """Single rows, such as payments, from any kind of file that `read_triangle` takes.

    Totals and footnotes are passed over. An instant falls on its date in `time_zone`.

    keep_others: also gives the file's other columns as text, under their own names.
    """
    from reserving_lib._files import records

    dialect = checked(dialect or Dialect(), Dialect, "dialect")
    return records.read(source, fields, dialect, ZoneInfo(time_zone), keep_others)
