"""Text, amounts and dates as the report writes them."""

from collections.abc import Iterable
from datetime import date
from html import escape
from typing import Any

_HEADINGS = {
    "latest": "Paid",
    "ibnr": "IBNR",
    "se": "Standard error",
    "cdr_se": "One-year error",
    "cdr": "CDR",
    "discounted_reserve": "Discounted",
    "check_name": "Check",
    "column_name": "Column",
    "origin_method": "Method",
    "p_value": "p-value",
    "re_estimation": "Re-estimation",
    "part_method": "Method",
    "claim_id": "Claim",
    "payment_id": "Payment",
    "ceded_latest": "Ceded paid",
    "net_latest": "Net paid",
    "net_se": "Net standard error",
    "net_cdr_se": "Net one-year error",
    "case_change": "Change in case reserve",
}
# Amounts from the first size on are shown in units of the second.
_UNITS = ((1e13, 1e9, "billions"), (1e10, 1e6, "millions"), (1e7, 1e3, "thousands"))


class Markup(str):
    """Text that is already HTML."""

    def __html__(self) -> str:
        return self


class Numeral(str):
    """A number that is already written out. A table aligns it as one."""


def text(value: Any) -> str:
    if isinstance(value, Markup):
        return value
    if isinstance(value, str) or not isinstance(value, Iterable):
        return "" if value is None else escape(str(value))
    return "".join(map(text, value))


def amount(value: float | None, *, signed: bool = False, decimals: int | None = None) -> str:
    if value is None:
        return "–"
    if decimals is None:
        decimals = 2 if 0.005 <= abs(value) < 10 else 0
    sign = "+" if signed and round(value, decimals) else ""
    return f"{value:{sign}z,.{decimals}f}".replace("-", "−")


def in_units(values: Iterable[float]) -> tuple[float, int, str]:
    """For a table of many amounts: what to divide by, the decimals, and its title's ending."""
    largest = max(map(abs, values), default=0.0)
    for least, unit, name in _UNITS:
        if largest >= least:
            return unit, 0, f", in {name}"
    return 1.0, 2 if largest < 100 else 0, ""


def short_date(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def sentence(words: str) -> str:
    """With a capital, unless it begins with a symbol or a key, such as σ or claim_id."""
    first = words.partition(" ")[0].rstrip(",:")
    is_word = first.isascii() and not {"_", "."} & set(first)
    return words[:1].upper() + words[1:] if is_word else words


def heading(name: str) -> str:
    return _HEADINGS.get(name) or name.replace("_", " ").capitalize()
