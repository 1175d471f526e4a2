"""The public readers. They import their parts, and with them pyarrow, only when called."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import numpy as np

from reserving_lib._base.arrow import from_rows
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import checked
from reserving_lib._development.exposure import Exposure
from reserving_lib._files.companion import Companion
from reserving_lib._files.dialect import Dialect
from reserving_lib._files.fields import Field, Records
from reserving_lib._measures.curve import YieldCurve, curve_on
from reserving_lib._triangles.calendar import Grain
from reserving_lib._triangles.triangle import Triangle, provenance

if TYPE_CHECKING:
    import pyarrow as pa


@with_shared_help
def read_triangle(
    source: Any,
    *,
    cumulative: bool | None = None,
    grain: Grain | None = None,
    year_end_month: int | None = None,
    valuation_date: date | None = None,
    dialect: Dialect | None = None,
) -> Triangle:
    """Reads a triangle from a file or a table, long or wide.

    A long one has the columns `line` (optional), `origin`, `development` or `valuation`, and
    `cumulative`, `incremental` or `amount`. A wide one has a row for each origin and a column for
    each development period, or the transpose. Usual names such as "Accident Year" are known.

    Parameters
    ----------
    %(source)s
    cumulative : bool, optional
        Whether the amounts are cumulative. It is needed where neither a column's name, the title
        nor the amounts' shape makes that plain.
    grain : {"year", "half-year", "quarter", "month"}, optional
        The length of an origin, where its label does not say. Origins that are numbered 0, 1, 2
        are years by default.
    year_end_month : int, optional
        The month, from 1 to 12, in which an origin such as FY2021 ends.
    valuation_date : date, optional
        The month end of the newest diagonal. With the end of May, the development periods 1, 2, 3
        become the ages 5, 17, 29. With the date of an earlier diagonal, later ones are left out.
    %(dialect)s

    Returns
    -------
    Triangle
        What was assumed about the file appears in the table `notes` of each result.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import reserving_lib as rl
    >>> rows = ["origin,12,24,36", "2022,100,150,165", "2023,110,168,", "2024,120,,"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "paid.csv")
    ...     _ = path.write_text("\\n".join(rows))
    ...     paid = rl.read_triangle(path, cumulative=True)
    >>> paid.origins, paid.ages
    (('2022', '2023', '2024'), (12, 24, 36))
    """
    from reserving_lib._files import triangle

    given = triangle.TriangleOptions(
        cumulative, grain, year_end_month, valuation_date, dialect or Dialect()
    )
    return triangle.read(source, given)


def read_companion(source: str, companion: Companion, **options: Any) -> Triangle:
    """`read_triangle` with all its options, for a file that goes with the paid one."""
    from reserving_lib._files import triangle

    found = triangle.read(source, triangle.TriangleOptions(**options), companion)
    # A result's notes carry the paid file's remarks alone.
    for remark in provenance(found).remarks:
        if remark not in provenance(companion.paid).remarks:
            level = logging.INFO if remark[0] == "info" else logging.WARNING
            logging.getLogger("reserving").log(level, "%s: %s", source, remark[1])
    return found


@with_shared_help
def read_exposure(source: Any, *, dialect: Dialect | None = None) -> Exposure:
    """Reads volumes and prior ultimates from a file or a table.

    The columns are `line` (optional), `origin`, and `volume`, `prior_ultimate` or both. Volumes
    may also be wide, with a row for each line and the origins across.

    Parameters
    ----------
    %(source)s
    %(dialect)s

    Returns
    -------
    Exposure

    Examples
    --------
    >>> import pyarrow as pa
    >>> import reserving_lib as rl
    >>> exposure = rl.read_exposure(pa.table({"origin": [2023, 2024], "premium": [2400, 2600]}))
    >>> exposure.origins, exposure.volume.tolist()
    (('2023', '2024'), [[2400.0, 2600.0]])
    """
    from reserving_lib._files import exposure

    return exposure.read(source, checked(dialect or Dialect(), Dialect, "dialect"))


@with_shared_help
def read_yield_curve(
    source: Any,
    *,
    valuation_date: date | None = None,
    currency: str | None = None,
    dialect: Dialect | None = None,
) -> YieldCurve:
    """Reads one yield curve from a file or a table.

    The columns are `maturity`, in years, and `rate`, and optionally `curve_date` and `currency`.
    There may instead be a column for each maturity, date, currency or country, as in the files of
    EIOPA and the Bank of England. `Dialect(columns={"rate": "Euro"})` picks one. A folder is read
    as all its files. Par yields need `Dialect(yields="par")`.

    Parameters
    ----------
    %(source)s
    valuation_date : date, optional
        Of several curves, the newest that is not dated after this day is taken. By default the
        newest of all.
    currency : str, optional
        The currency whose curve is taken. It is needed if the source has several.
    %(dialect)s

    Returns
    -------
    YieldCurve

    Examples
    --------
    >>> import pyarrow as pa
    >>> import reserving_lib as rl
    >>> curve = rl.read_yield_curve(pa.table({"maturity": [1, 10], "rate": ["2%", "3%"]}))
    >>> curve.rate.tolist()
    [0.02, 0.03]
    """
    from reserving_lib._files.yield_curve import read_points

    dialect = checked(dialect or Dialect(), Dialect, "dialect")
    points, has_unit = read_points(source, dialect, one_currency=not currency)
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


@with_shared_help
def read_yield_curves(source: Any, *, dialect: Dialect | None = None) -> pa.Table:
    """Reads every yield curve of a file or a table. `read_yield_curve` picks one of them.

    Parameters
    ----------
    %(source)s
    %(dialect)s

    Returns
    -------
    pyarrow.Table
        With the columns curve_date, currency, maturity and rate. A rate of 3 % is 0.03.

    Examples
    --------
    >>> import pyarrow as pa
    >>> import reserving_lib as rl
    >>> table = pa.table({"currency": ["EUR", "CHF"], "maturity": [1, 1], "rate": [0.02, 0.01]})
    >>> curves = rl.read_yield_curves(table)
    >>> rl.read_yield_curve(curves.drop_columns("curve_date"), currency="CHF").rate.tolist()
    [0.01]
    """
    from reserving_lib._files.yield_curve import read_points

    types = {"curve_date": "date32", "currency": "string", "maturity": "float64", "rate": "float64"}
    points, _ = read_points(source, checked(dialect or Dialect(), Dialect, "dialect"))
    return from_rows([dict(zip(types, point, strict=True)) for point in points], **types)


@with_shared_help
def read_records(
    source: Any,
    fields: Sequence[Field],
    *,
    time_zone: str = "UTC",
    dialect: Dialect | None = None,
    keep_others: bool = False,
) -> Records:
    """Reads single rows, such as payments, from a file or a table.

    Totals and footnotes are passed over.

    Parameters
    ----------
    %(source)s
    fields : sequence of Field
        The columns to look for.
    time_zone : str, default "UTC"
        The zone, such as "Europe/Zurich", in which a time with an offset is turned into a date.
    %(dialect)s
    keep_others : bool, default False
        Whether to give the file's other columns too, as text and under their own names.

    Returns
    -------
    Records

    Examples
    --------
    >>> import pyarrow as pa
    >>> import reserving_lib as rl
    >>> table = pa.table({"Claim No": ["A1"], "Date Paid": ["31.01.2025"], "Paid": ["120.50"]})
    >>> fields = [
    ...     rl.Field("claim_id"), rl.Field("payment_date", "date"), rl.Field("amount", "number")
    ... ]
    >>> (payment,) = next(rl.read_records(table, fields).batches()).to_pylist()
    >>> payment["payment_date"], payment["amount"]
    (datetime.date(2025, 1, 31), '120.50')
    """
    from reserving_lib._files import records

    dialect = checked(dialect or Dialect(), Dialect, "dialect")
    return records.read(source, fields, dialect, ZoneInfo(time_zone), keep_others)
