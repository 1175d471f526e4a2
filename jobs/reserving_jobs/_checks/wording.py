"""The rows that break a rule, in words."""

import math
from collections.abc import Mapping
from string import Formatter
from typing import Any

from reserving_lib._internal import money, place_in_words

_NOUNS = ("row", "month", "payment", "claim")


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


class _Words(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if _is_missing(value):
            return "no value"
        if format_spec == "cents":
            return money(value)
        if format_spec == "amount":
            return f"{value:,.2f}"
        if format_spec in _NOUNS:
            return f"{int(value):,} {format_spec}{'' if value == 1 else 's'}"
        return format(value, format_spec)


def row_in_words(shows: str, row: Mapping[Any, Any]) -> str:
    """Fills in the template `shows` of a `Rule` from this row."""
    line, origin = (None if _is_missing(row.get(key)) else row[key] for key in ("line", "origin"))
    return _Words().vformat(shows, (), {**row, "place": place_in_words(line, origin)})


def payment_in_words(row: Mapping[str, Any]) -> str:
    """Describes a faulty payment. What it lacks is said, since that is often the fault."""

    def known(name: str, present: str, absent: str) -> str:
        value = row[name]
        return absent if value is None or not str(value).strip() else present.format(value)

    amount = "no readable amount" if row["cents"] is None else money(row["cents"])
    details = [
        amount,
        known("accident_date", "accident on {}", "no readable accident date"),
        known("payment_date", "paid on {}", "no readable payment date"),
    ]
    if row["booked_date"] not in (None, row["payment_date"]):
        details.append(f"booked on {row['booked_date']}")
    elif row["fault"] == "booked_before_accident" and row["booked_date"] is None:
        details.append("no readable booked date")
    payment = known("payment_id", "payment {}", "a payment without an id")
    claim = known("claim_id", "of claim {!r}", "without a claim")
    line = known("line", "in line {!r}", "in no line")
    return f"{payment} {claim} {line} ({', '.join(details)})"
