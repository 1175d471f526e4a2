"""Yield curves from a file, a folder of files or a table."""

from __future__ import annotations

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._files import curve_layouts, curve_publishers
from reserving_lib._files.curve_layouts import ROLES, Quotes
from reserving_lib._files.dialect import Dialect, check_roles
from reserving_lib._files.quotes import packed_names, refuse_archive
from reserving_lib._files.rows import sheet_names
from reserving_lib._files.sheet import Sheet, open_sheet
from reserving_lib._measures.curve import Point, YieldCurve
from reserving_lib._measures.spot_rates import Yields, spot_rates
from reserving_lib._triangles.labels import parse_date

Curves = dict[tuple[date | None, str | None], list[Point]]
_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".zip")
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_]?(\d\d)[-_]?(\d\d)(?!\d)")


def read_points(
    source: Any, dialect: Dialect, *, one_currency: bool = False
) -> tuple[list[Point], bool]:
    """The points, and whether the file or the dialect says what unit their rates are in.

    one_currency: nobody will choose among currencies, so a file with a column for each is refused.
    """
    check_roles(dialect, ROLES)
    if isinstance(source, str | PathLike):
        path, sheet = Path(source), ""
        if not path.exists() and "#" in path.name:
            name, _, sheet = path.name.rpartition("#")
            path = path.with_name(name)
        if path.is_dir():
            return _history(path, sheet, dialect, one_currency)
        source = _with_sheet(path, sheet, path)
    return _points(source, dialect, one_currency)


def _with_sheet(path: Path, wanted: str, given: Path) -> str:
    """given: the file or the folder that the user named."""
    refuse_archive(path)
    if not packed_names(path):
        return str(path)
    names = [wanted] if wanted else curve_publishers.spot_sheets(sheet_names(path, None))
    if len(names) > 1:
        raise ReservingError(
            f"{path} has curves on the sheets {some(map(repr, names))}; "
            f"pick one as '{given}#{names[0]}'"
        )
    return f"{path}#{names[0]}" if names else str(path)


def _history(
    folder: Path, sheet: str, dialect: Dialect, one_currency: bool
) -> tuple[list[Point], bool]:
    """A file without dates is dated by its name. Files may overlap, if they agree."""
    curves: Curves = {}
    found_in: dict[tuple[date | None, str | None], object] = {}
    all_have_units = True
    for path in _files(folder):
        points, has_unit = _points(_with_sheet(path, sheet, folder), dialect, one_currency)
        all_have_units &= has_unit
        if points[0].curve_date is None:
            named = _date_in_name(path)
            points = [point._replace(curve_date=named) for point in points]
        for which, curve in _curves(points).items():
            if sorted(curves.setdefault(which, curve)) != sorted(curve):
                raise ReservingError(
                    f"{found_in[which]} and {path} have different curves for {which[0]}; keep one"
                )
            found_in[which] = path
    return [point for curve in curves.values() for point in curve], all_have_units


def _files(folder: Path) -> list[Path]:
    files = []
    for path in sorted(folder.rglob("*")):
        # A spreadsheet program marks an open workbook with a file whose name starts with ~.
        if path.is_dir() or any(part[0] in ".~" for part in path.relative_to(folder).parts):
            continue
        if path.suffix.lower() in _ENDINGS and not curve_publishers.COMPANIONS.match(path.name):
            files.append(path)
        else:
            logging.getLogger("reserving").info("%s is not read as a yield curve", path)
    if not files:
        raise ReservingError(f"the folder {folder} has no CSV, xlsx or Parquet file")
    return files


def _date_in_name(path: Path) -> date:
    found = _DATE_IN_NAME.search(path.name)
    day = parse_date("-".join(found.groups())) if found else None
    if day is None:
        raise ReservingError(
            f"{path} has no date; add a column curve_date, or name it as in curve_2024-12-31"
        )
    return day


def _open(source: Any, dialect: Dialect) -> Sheet:
    # Without its sign, a cell formatted as 3 % under "rate (%)" would be divided by 100 twice.
    opened = partial(open_sheet, source, dialect, percent_signs=True)
    # A title or another sheet may look like a wider layout, so the plain one goes first.
    with suppress(ReservingError):
        sheet = opened(partial(curve_layouts.is_long, dialect=dialect))
        if curve_layouts.is_long(sheet.header, dialect):
            return sheet
    return opened(partial(curve_layouts.is_header, dialect=dialect))


def _points(source: Any, dialect: Dialect, one_currency: bool) -> tuple[list[Point], bool]:
    sheet = _open(source, dialect)
    dialect, currency = curve_publishers.conventions(sheet, dialect)
    if curve_layouts.is_across(sheet.header, dialect):
        columns = curve_layouts.across(sheet, dialect)
    else:
        columns = curve_layouts.down(sheet, dialect, one_currency)
    if not dialect.yields:
        curve_publishers.refuse_par_yields(sheet, [quotes.name for quotes in columns])
    points = [point for quotes in columns for point in _quoted(quotes, dialect, currency)]
    if not points:
        raise ReservingError(f"{sheet.source} has no rates")
    sheet.log_remarks()
    has_signs = all((quotes.has_percent_sign | np.isnan(quotes.rate)).all() for quotes in columns)
    return _as_spot(points, dialect.yields or "spot"), bool(dialect.rates or has_signs)


def _quoted(quotes: Quotes, dialect: Dialect, currency: str | None) -> list[Point]:
    in_percent = quotes.has_percent_sign | (dialect.rates == "percent")
    rate = np.where(in_percent, quotes.rate / 100, quotes.rate)
    currencies = [each or currency for each in quotes.currencies]
    points = map(Point, quotes.days, currencies, quotes.maturity.tolist(), rate.tolist())
    return [point for point, is_gap in zip(points, np.isnan(rate), strict=True) if not is_gap]


def _curves(points: Sequence[Point]) -> Curves:
    curves: Curves = defaultdict(list)
    for point in points:
        curves[point.curve_date, point.currency].append(point)
    return curves


def _as_spot(points: list[Point], yields: Yields) -> list[Point]:
    if yields == "spot":
        return points
    converted: list[Point] = []
    for (day, currency), curve in _curves(points).items():
        maturity = np.array([point.maturity for point in curve])
        rate = np.array([point.rate for point in curve])
        # Its checks would no longer find a wrong unit or a repeated maturity afterwards.
        YieldCurve(maturity=maturity, rate=rate, curve_date=day)
        years, spot = spot_rates(maturity, rate, yields)
        converted += map(partial(Point, day, currency), years.tolist(), spot.tolist())
    return converted
