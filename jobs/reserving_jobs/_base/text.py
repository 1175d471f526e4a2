"""Wording that messages share."""

from collections.abc import Iterable
from decimal import Decimal

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def some(items: Iterable[object], most: int = 5, joint: str = ", ") -> str:
    """The first few items, and a count of the rest."""
    texts = list(map(str, items))
    shown = joint.join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def counted(number: int, noun: str) -> str:
    """Such as "1 table" or "2 tables"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def money(cents: int) -> str:
    return f"{Decimal(int(cents)).scaleb(-2):,}"


def inert(value: object) -> object:
    """For CSV: text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value
    return value
