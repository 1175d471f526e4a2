"""A file of single rows, such as payments, read in batches of checked and typed columns."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._files import exposure
from reserving_lib._files.dialect import Dialect, check_roles
from reserving_lib._files.fields import Field, Records
from reserving_lib._files.layout import is_wide_header
from reserving_lib._files.lines import with_joined_line
from reserving_lib._files.sheet import Column, Sheet, has_role, names_a_total, open_sheet
from reserving_lib._files.values import Dates, Numbers, serial_date, serial_remark
from reserving_lib._triangles.calendar import month_end
from reserving_lib._triangles.labels import parse_period

_ALIASES: Mapping[str, Sequence[str]] = {
    **exposure.ROLES,
    "payment_id": ("transactionid", "paymentno", "paymentnumber"),
    "claim_id": ("claim", "claimno", "claimnumber", "claimreference", "claimref"),
    "accident_date": ("lossdate", "dateofloss", "occurrencedate"),
    "payment_date": ("paiddate", "datepaid", "transactiondate"),
    "booked_date": ("bookingdate", "postingdate"),
    "report_date": ("reporteddate", "notificationdate"),
    "reserve_date": (
        "valuationdate",
        "asofdate",
        "snapshotdate",
        "evaluationdate",
        "asatdate",
        "asof",
        "asat",
        "valuedasof",
        "reportingperiod",
    ),
    "valuation_date": ("valuation", "evaluationdate", "asofdate", "asatdate", "asof", "asat"),
    "paid": ("cumulativepaid", "cumpaid", "paidtodate", "totalpaid", "cumulative"),
    "case_reserve": (
        "reserve",
        "outstanding",
        "caseestimate",
        "casereserves",
        "outstandingreserve",
        "totaloutstanding",
        "totalreserve",
        "os",
    ),
    "reserve": ("grossreserve", "totalreserve", "claimsreserve", "reserves", "gross", "unpaid"),
    "ceded_reserve": ("ceded", "reinsurance", "reinsurersshare"),
    "net_reserve": ("net",),
    "discounted_reserve": ("discounted", "presentvalue"),
    "paid_to_date": ("totalpaid", "cumulativepaid", "paidtotal", "paid"),
    "incurred": ("totalincurred", "incurredtodate", "cumulativeincurred", "cumincurred"),
    "amount": ("paid", "paidamount", "paymentamount"),
}

_FOR_A_WHOLE_FILE = {
    "line": ", or give the whole file's with --line NAME",
    "reserve_date": ", or give the whole file's with --as-of DATE",
}


def read(
    source: Any, fields: Sequence[Field], dialect: Dialect, zone: ZoneInfo, keep_others: bool
) -> Records:
    sheet, roles = _open(source, fields, dialect)
    others = _others(sheet, roles, fields) if keep_others else {}
    found = {field.role: field for field in fields if field.role in roles}
    amounts = [role for role, field in found.items() if field.kind == "number"]
    # A decimal mark or an order of dates may be settled only by the file's last row.
    numbers = Numbers(sheet, dialect)
    dates = Dates(dialect)
    for columns in _chunks(sheet, roles, amounts):
        for role, column in columns.items():
            if found[role].kind == "number":
                numbers.see(column)
            elif found[role].kind == "date":
                dates.see(column)
                remark = serial_remark(column)
                if remark not in sheet.remarks and column.where(serial_date).any():
                    sheet.remarks.append(remark)
    found |= {name: Field(name, required=False) for name in others}

    def batches() -> Iterator[pa.Table]:
        for columns in _chunks(sheet, roles, amounts, others):
            arrays = {"file_row": pa.array(next(iter(columns.values())).rows)}
            for role, column in columns.items():
                field = found[role]
                if field.kind == "number":
                    arrays[role] = numbers.exact(column)
                else:
                    of_dates = dates if field.kind == "date" else None
                    by_month = role in ("reserve_date", "valuation_date")
                    arrays[role] = _read(column, of_dates, zone, by_month=by_month)
                if arrays[role].null_count and field.required:
                    raise column.error(arrays[role].to_pylist().index(None), "is empty")
            yield pa.table(arrays)

    taken = {*roles.values(), *others.values()}
    unread = [name for n, name in enumerate(sheet.header) if name and n not in taken]
    headers = {role: sheet.header[n] for role, n in roles.items()}
    remarks = tuple(sheet.remarks)
    return Records(sheet.source, tuple(found), tuple(unread), remarks, batches, headers)


def _others(sheet: Sheet, roles: Mapping[str, int], fields: Sequence[Field]) -> dict[str, int]:
    """The other columns, but for those whose name is ours or comes twice."""
    ours = {"file_row", *(name.lower() for f in fields for name in (f.role, f.name or f.role))}
    names = [name.lower() for name in sheet.header]
    return {
        sheet.header[n]: n
        for n, name in enumerate(names)
        if name and n not in roles.values() and name not in ours and names.count(name) == 1
    }


def _open(source: Any, fields: Sequence[Field], dialect: Dialect) -> tuple[Sheet, dict[str, int]]:
    aliases = {f.role: (f.name or f.role, *_ALIASES.get(f.role, ())) for f in fields}
    check_roles(dialect, aliases)
    is_exposure = {"origin", "volume"} <= aliases.keys()

    def is_header(cells: Sequence[str]) -> bool:
        named = sum(has_role(cells, role, aliases[role], dialect) for role in aliases)
        return named > 1 or (is_exposure and is_wide_header(cells))

    sheet = with_joined_line(open_sheet(source, dialect, is_header), dialect)
    if is_exposure:
        sheet = exposure.as_rows(sheet, dialect)
    roles = sheet.find(aliases, dialect)
    for field in fields:
        if field.required and field.role not in roles:
            error = sheet.lacks(f"column {field.role!r}", field.role)
            raise ReservingError(f"{error}{_FOR_A_WHOLE_FILE.get(field.role, '')}")
    amounts = [field.role for field in fields if field.kind == "number"]
    if amounts and roles.keys().isdisjoint(amounts):
        raise sheet.lacks(f"column {' or '.join(amounts)}", amounts[0])
    return sheet, {role: roles[role] for role in aliases if role in roles}


def _chunks(
    sheet: Sheet,
    roles: Mapping[str, int],
    numbers: Sequence[str],
    others: Mapping[str, int] | None = None,
) -> Iterator[dict[str, Column]]:
    """Without totals and footnotes: rows with at most one label, and that one no ordinary key."""
    for chunk in sheet.chunks():
        labels = [chunk[n] for n in {n for role, n in roles.items() if role not in numbers}]
        filled = np.sum([column.where(bool) for column in labels], axis=0)
        keep = filled > 1
        if not keep.all():
            total = np.any([column.where(names_a_total) for column in (chunk[0], *labels)], axis=0)
            amounts = [chunk[n].where(bool) for role, n in roles.items() if role in numbers]
            words = chunk[0].where(lambda text: " " in text) & ~np.any(amounts, axis=0)
            last = np.arange(len(keep)) == len(keep) - 1
            keep |= ~(total | words | (last & (filled == 0)))
        yield {role: chunk[n].take(keep) for role, n in {**roles, **(others or {})}.items()}


def _read(column: Column, dates: Dates | None, zone: ZoneInfo, *, by_month: bool) -> pa.Array:
    """Text, or with `dates` dates. An instant falls on its date in the configured zone.

    by_month: the name of a month or a quarter stands for its last day.
    """
    kind = column.values.type
    if pa.types.is_timestamp(kind) and kind.tz:
        column = replace(column, values=column.values.cast(pa.timestamp(kind.unit, zone.key)))
    texts, codes = column.distinct()
    if dates is None:
        return pa.array([text or None for text in texts], pa.string()).take(codes)
    days: list[date | None] = []
    for code, text in enumerate(texts):
        day = dates.read(text) or serial_date(text)
        if day is None and by_month and (period := parse_period(text)):
            is_plain = period.months < 12 and not period.fiscal and period.start >= 12
            day = month_end(period.start + period.months - 1) if is_plain else None
        try:
            if re.search(r":\d\d(\.\d+)?([zZ]|[+-]\d\d:?\d\d)$", text):
                day = datetime.fromisoformat(text.upper()).astimezone(zone).date()
        except ValueError:
            day = None
        if day is None and text.casefold() not in ("", "null", "na", "n/a", "\\n"):
            raise column.error(int(np.argmax(codes == code)), "is not a date")
        days.append(day)
    return pa.array(days, pa.date32()).take(codes)
