"""Where a sheet has its maturities and its rates: down the page, or across it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.types import Array, Mask
from reserving_lib._files.currencies import issued_by, used_in
from reserving_lib._files.dialect import Dialect
from reserving_lib._files.quotes import days_of, texts_of, with_gaps, without_notes
from reserving_lib._files.sheet import Column, Sheet, has_role, key
from reserving_lib._files.values import Numbers, serial_date
from reserving_lib._triangles.labels import parse_date

ROLES = {
    "curve_date": ("date", "valuationdate", "asof", "asofdate"),
    "currency": ("ccy",),
    # EIOPA's link to its first sheet stands above the maturities.
    "maturity": ("maturityyears", "term", "tenor", "years", "maturitymonths", "months", "mainmenu"),
    "rate": ("spotrate", "zerorate", "yield", "spot", "paryield", "parrate"),
}
_TENOR = re.compile(
    r"(?P<count>\d+(?:[.,]\d+)?(?:e-?\d+)?)[ -]?"
    r"(?P<unit>y|yrs?|years?|m|mos?|mths?|months?|w|wks?|weeks?|d|days?)?\.?"
)
_IN_A_YEAR = {"y": 1, "m": 12, "w": 365 / 7, "d": 365}
_EIOPA_CODE = re.compile(r"[A-Z]{2,3}_(\d\d?)_(\d\d?)_(\d{4})(?:_.*)?", re.IGNORECASE)
_HIGHEST_FRACTION = 0.2
_EIOPA_PARAMETERS = ("couponfreq", "llp", "convergence", "ufr", "alpha", "cra", "va")


@dataclass(frozen=True)
class Quotes:
    """A column of rates as they are written, with what each is the rate of. NaN is no rate."""

    name: str
    rate: Array
    has_percent_sign: Mask
    maturity: Array
    days: Sequence[date | None]
    currencies: Sequence[str | None]


def is_long(cells: Sequence[str], dialect: Dialect) -> bool:
    return all(has_role(cells, role, ROLES[role], dialect) for role in ("maturity", "rate"))


def is_across(cells: Sequence[str], dialect: Dialect) -> bool:
    """Bare numbers could be a row of rates, so they need a column's name beside them."""
    tenors = [found for found in map(_tenor, cells) if found]
    roles = ("curve_date", "currency", "maturity")
    is_named = any(has_role(cells, role, ROLES[role], dialect) for role in roles)
    has_units = all(found["unit"] for found in tenors)
    return len(tenors) > 1 and (is_named or has_units) and not is_long(cells, dialect)


def is_header(cells: Sequence[str], dialect: Dialect) -> bool:
    return has_role(cells, "maturity", ROLES["maturity"], dialect) or is_across(cells, dialect)


def _tenor(text: str) -> re.Match[str] | None:
    return None if serial_date(text) else _TENOR.fullmatch(text.lower().removesuffix("(%)").strip())


def years_of(text: str, heading: str = "") -> float | None:
    """A maturity such as 6 Mo. A bare number is in years, unless its heading says months."""
    if not (found := _tenor(text)):
        return None
    unit = found["unit"] or ("m" if _counts_months(heading) else "y")
    return float(found["count"].replace(",", ".")) / _IN_A_YEAR[unit[0]]


def _counts_months(heading: str) -> bool:
    return "month" in heading.lower() and "year" not in heading.lower()


def _roles(sheet: Sheet, dialect: Dialect) -> dict[str, int]:
    for role, name in dialect.columns.items():
        if key(name) not in map(key, sheet.header):
            raise _lacks(sheet, f"column {name!r}", role)
    return sheet.find(ROLES, dialect)


def _lacks(sheet: Sheet, what: str, role: str) -> ReservingError:
    return ReservingError(
        f"{sheet.source} has no {what}; its columns are {some(map(repr, sheet.header), 12)}. "
        f"Name the right one with --curve-column {role}=NAME"
    )


def across(sheet: Sheet, dialect: Dialect) -> list[Quotes]:
    """A row is a curve, and a column a maturity."""
    roles = _roles(sheet, dialect)
    if "rate" in roles:
        raise ReservingError(f"{sheet.source} has a column for each maturity, and none is the rate")
    corner = roles.get("maturity")
    heading = "" if corner is None else sheet.header[corner]
    years = {n: years_of(name, heading) for n, name in enumerate(sheet.header) if _tenor(name)}
    if "curve_date" not in roles and 0 not in years and roles.get("currency") != 0:
        roles["curve_date"] = 0
    for position, name in enumerate(sheet.header):
        if position not in years and position not in roles.values() and re.search(r"\d", name):
            raise ReservingError(
                f"{sheet.source}: the column {name!r} is no maturity such as 6M or 10Y"
            )
    columns = [with_gaps(column) for column in sheet.columns()]
    # Holidays and footnotes have no rates, and the Bank of England repeats its months in years.
    kept = np.any([columns[n].where(bool) for n in years], axis=0)
    kept &= ~columns[0].where(lambda text: key(text) == "years")
    columns = [column.take(kept) for column in columns]
    days, currencies = _labels(columns, roles, dialect)
    rates = _rates(sheet, [columns[n] for n in years], dialect)
    return [
        Quotes(sheet.header[n], *rate, np.full(kept.sum(), years[n]), days, currencies)
        for n, rate in zip(years, rates, strict=True)
    ]


def down(sheet: Sheet, dialect: Dialect, one_currency: bool) -> list[Quotes]:
    """A row is a maturity. The rates are in one column, or in one for each currency or date."""
    roles = _roles(sheet, dialect)
    columns = without_notes(sheet.columns())
    if "maturity" not in roles:
        if not any(columns[0].where(lambda text: key(text) == "couponfreq")):
            raise _lacks(sheet, "column 'maturity'", "maturity")
        roles["maturity"] = 0
    columns, published = _without_parameters(columns, roles["maturity"])
    days, currencies = _labels(columns, roles, dialect)
    dated = _dated_columns(sheet, roles, dialect)
    if "rate" in roles:
        chosen = [roles["rate"]]
    else:
        chosen = list(dated) or _by_currency(sheet, roles, published, one_currency)
    maturity = _maturities(sheet, columns[roles["maturity"]], dialect)
    rates = _rates(sheet, [with_gaps(columns[n]) for n in chosen], dialect)
    if "rate" in roles:
        columns[chosen[0]].refuse(np.isnan(rates[0][0]), "is empty")
    if published and dialect.rates == "percent":
        _refuse_fractions(sheet, rates)
    quotes = []
    for position, rate in zip(chosen, rates, strict=True):
        name = sheet.header[position]
        day = dated.get(position, published)
        its_days = [each or day for each in days]
        currency = None if "currency" in roles else used_in(name, day)
        its_currencies = [each or currency for each in currencies]
        quotes.append(Quotes(name, *rate, maturity, its_days, its_currencies))
    return quotes


def _without_parameters(columns: list[Column], maturity: int) -> tuple[list[Column], date | None]:
    """EIOPA has a row of codes such as EUR_31_12_2024_SWP, and then its model's parameters."""
    dropped = columns[maturity].where(lambda text: key(text) in _EIOPA_PARAMETERS)
    if not dropped.any():
        return columns, None
    days = set()
    for column in columns:
        is_code = column.where(_EIOPA_CODE.fullmatch)
        dropped |= is_code
        for text in texts_of(column.take(is_code)):
            days.add(parse_date(".".join(text.split("_")[1:4])))
    if len(days) > 1 or None in days:
        raise ReservingError(f"{columns[0].source}: the curves' codes do not give one date")
    return [column.take(~dropped) for column in columns], next(iter(days), None)


def _refuse_fractions(sheet: Sheet, rates: list[tuple[Array, Mask]]) -> None:
    """EIOPA writes fractions. In per cent, its curves would rise to some 3 at their long end."""
    unsigned = np.concatenate([rate[~sign & ~np.isnan(rate)] for rate, sign in rates])
    if len(unsigned) and np.median(np.abs(unsigned)) < _HIGHEST_FRACTION:
        raise ReservingError(
            f"{sheet.source} has EIOPA's rates, which are fractions; leave out --rates percent "
            "(in a close, warehouse.yield_curve_rates)"
        )


def _dated_columns(sheet: Sheet, roles: dict[str, int], dialect: Dialect) -> dict[int, date]:
    positions = [
        position
        for position, name in enumerate(sheet.header)
        if parse_date(name) or parse_date(name, "month-first") or serial_date(name)
    ]
    if not positions or "curve_date" in roles:
        return {}
    names = pa.array([sheet.header[n] for n in positions])
    header = Column(sheet.source, "the header", np.ones(len(names), dtype=np.int64), names)
    return dict(zip(positions, days_of(header, dialect), strict=True))


def _by_currency(
    sheet: Sheet, roles: dict[str, int], day: date | None, one_currency: bool
) -> list[int]:
    others = {n: name for n, name in enumerate(sheet.header) if name and n not in roles.values()}
    if not others:
        raise _lacks(sheet, "column 'rate'", "rate")
    issuers = [n for n, name in others.items() if issued_by(name, day)]
    if issuers and "currency" not in roles and not (one_currency and len(others) > 1):
        return issuers
    first = next(iter(others.values()))
    setting = f"rate={first}" if first.isalnum() else f'"rate={first}"'
    raise ReservingError(
        f"{sheet.source} has no column 'rate', but {some(map(repr, others.values()), 12)}. "
        f"Pick one, as with --curve-column {setting}"
    )


def _labels(
    columns: list[Column], roles: dict[str, int], dialect: Dialect
) -> tuple[Sequence[date | None], Sequence[str | None]]:
    nothing = [None] * len(columns[0].rows)
    days = days_of(columns[roles["curve_date"]], dialect) if "curve_date" in roles else nothing
    return days, texts_of(columns[roles["currency"]]) if "currency" in roles else nothing


def _maturities(sheet: Sheet, column: Column, dialect: Dialect) -> Array:
    if column.where(lambda text: (found := _tenor(text)) and found["unit"]).any():
        years = np.array([years_of(text, column.name) for text in texts_of(column)], dtype=float)
        column.refuse(np.isnan(years), "is no maturity such as 6M or 10Y")
        return years
    (counts,) = _numbers(sheet, [column], dialect)
    column.refuse(np.isnan(counts), "is empty")
    return counts / 12 if _counts_months(column.name) else counts


def _rates(sheet: Sheet, columns: list[Column], dialect: Dialect) -> list[tuple[Array, Mask]]:
    """Each column's numbers, and which of them have the sign %, or stand under it."""
    signs = [column.where(lambda text: text.endswith("%")) for column in columns]
    plain = [
        replace(column, values=pc.utf8_rtrim(column.values, "% \u00a0")) if sign.any() else column
        for column, sign in zip(columns, signs, strict=True)
    ]
    signs = [sign | ("%" in column.name) for column, sign in zip(columns, signs, strict=True)]
    return list(zip(_numbers(sheet, plain, dialect), signs, strict=True))


def _numbers(sheet: Sheet, columns: list[Column], dialect: Dialect) -> list[Array]:
    """No rate and no maturity has thousands, so a mark in 2,236 is the decimal one."""
    texts = [column.values for column in columns if pa.types.is_string(column.values.type)]
    has_point = any(pc.any(pc.match_substring(values, ".")).as_py() for values in texts)
    has_comma = any(pc.any(pc.match_substring(values, ",")).as_py() for values in texts)
    if not dialect.decimal and has_point != has_comma:
        dialect = replace(dialect, decimal="point" if has_point else "comma")
    numbers = Numbers(sheet, dialect)
    for column in columns:
        numbers.see(column)
    return [numbers.floats(column) for column in columns]
