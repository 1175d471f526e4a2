"""Which portfolios are in a company total, and how far that total moved in the month."""

import math
from dataclasses import dataclass

from reserving_jobs._report.pack.contents import Pack, Row


@dataclass(frozen=True)
class Change:
    """In the total's currency, over the `known` of its portfolios that have an earlier close.

    translation: the part of it that new exchange rates make of whole portfolios' opening reserves.
    """

    amount: float | None
    translation: float
    known: int


def members(pack: Pack, total: Row) -> list[str]:
    return [
        name
        for name in pack.portfolios
        if name not in pack.not_in_total and pack.unit(name).currency == total["currency"]
    ]


def reconciles(pack: Pack, total: Row) -> bool:
    """Whether the members make up the total. It may be stored under another configuration."""
    names = members(pack, total)
    if len(names) != total["portfolios"]:
        return False
    reserve = sum(_reserve(pack, name) * pack.unit(name).rate for name in names)
    return total["reserve"] is None or math.isclose(reserve, total["reserve"], abs_tol=0.01)


def change(pack: Pack, total: Row) -> Change:
    """Each month's reserve is at its own rate, as in that month's total."""
    if not reconciles(pack, total):
        return Change(None, 0.0, 0)
    amounts = []
    translation = 0.0
    for name in members(pack, total):
        moved = pack.sum("movements", "amount", portfolio=name)
        now = pack.unit(name)
        then = pack.previous_units.get(name)
        if moved is None or then is None:
            continue
        if then.currency and now.currency and then.currency != now.currency:
            continue
        translated = (_reserve(pack, name) - moved) * (now.rate - then.rate)
        amounts.append(moved * now.rate + translated)
        translation += translated
    return Change(sum(amounts) if amounts else None, translation, len(amounts))


def _reserve(pack: Pack, name: str) -> float:
    return pack.sum("reserves", "reserve", portfolio=name) or 0.0
