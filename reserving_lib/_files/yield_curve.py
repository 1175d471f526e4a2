"""Yield curves from a file or a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._files.dialect import Dialect, check_roles
from reserving_lib._files.sheet import Column, has_role, open_sheet
from reserving_lib._files.values import Dates, Numbers, serial_date
from reserving_lib._measures.curve import Point

ROLES = {
    "curve_date": ("date", "valuationdate", "asof", "asofdate"),
    "currency": ("ccy",),
    "maturity": ("maturityyears", "term", "tenor", "years"),
    "rate": ("spotrate", "zerorate", "yield", "spot"),
}


def read_points(source: Any, dialect: Dialect) -> tuple[list[Point], bool]:
    """The points, and whether the file or the dialect says what unit their rates are in."""
    check_roles(dialect, ROLES)

    def is_header(cells: Sequence[str]) -> bool:
        return all(has_role(cells, role, ROLES[role], dialect) for role in ("maturity", "rate"))

    # Without its sign, a cell formatted as 3 % under "rate (%)" would be divided by 100 twice.
    sheet = open_sheet(source, dialect, is_header, percent_signs=True)
    roles = sheet.find(ROLES, dialect)
    all_columns = sheet.columns()
    for role in ("maturity", "rate"):
        if role not in roles:
            raise sheet.lacks(f"column {role!r}", role)
    # A footnote fills one cell, and has words in it.
    filled = np.sum([column.where(bool) for column in all_columns], axis=0)
    kept = (filled > 1) | ((filled == 1) & ~all_columns[0].where(lambda text: " " in text))
    columns = {role: all_columns[position].take(kept) for role, position in roles.items()}
    in_percent = columns["rate"].where(lambda text: text.endswith("%"))
    if in_percent.any():
        plain = pc.utf8_rtrim(columns["rate"].values, "% \u00a0")
        columns["rate"] = replace(columns["rate"], values=plain)
    numbers = Numbers(sheet, dialect)
    for role in ("maturity", "rate"):
        numbers.see(columns[role])
    maturity = numbers.floats(columns["maturity"])
    rate = numbers.floats(columns["rate"])
    for role, values in (("maturity", maturity), ("rate", rate)):
        columns[role].refuse(np.isnan(values), "is empty")
    in_percent |= "%" in sheet.header[roles["rate"]] or dialect.rates == "percent"
    rate = np.where(in_percent, rate / 100, rate)
    nothing = [None] * len(rate)
    days = _days(columns["curve_date"], dialect) if "curve_date" in columns else nothing
    currencies = _texts(columns["currency"]) if "currency" in columns else nothing
    points = list(map(Point, days, currencies, maturity.tolist(), rate.tolist()))
    sheet.log_remarks()
    return points, bool(dialect.rates or in_percent.all())


def _texts(column: Column) -> list[str]:
    texts, codes = column.distinct()
    return pa.array(texts, pa.string()).take(codes).to_pylist()


def _days(column: Column, dialect: Dialect) -> list[date | None]:
    dates = Dates(dialect)
    dates.see(column)
    texts, codes = column.distinct()
    days = [dates.read(text) or serial_date(text) for text in texts]
    for position, code in enumerate(codes):
        if days[code] is None:
            raise column.error(position, "is not a date")
    return [days[code] for code in codes]
