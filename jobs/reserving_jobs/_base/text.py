"""Wording that messages share."""

from collections.abc import Iterable
from decimal import Decimal


def some(items: Iterable[object], most: int = 5, joint: str = ", ") -> str:
    """The first few items, and a count of the rest."""
    texts = list(map(str, items))
    shown = joint.join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def money(cents: int) -> str:
    return f"{Decimal(int(cents)).scaleb(-2):,}"
