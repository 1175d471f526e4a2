"""Which portfolios are in a company total, and how far that total moved in the month."""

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
    """None are known where the runs of format 1 or 2 were closed under differing settings."""
    names = [
        name
        for name in pack.portfolios
        if pack.is_in_total(name) and pack.translation(name).currency == total["currency"]
    ]
    return names if len(names) == total["portfolios"] else []


def cedes(pack: Pack, total: Row) -> bool:
    names = members(pack, total) or pack.portfolios
    return any(pack.rows("net_reserves", portfolio=name) for name in names)


def change(pack: Pack, total: Row) -> Change:
    """Each month's reserve is at its own rate, as in that month's total."""
    amounts = []
    translation = 0.0
    for name in members(pack, total):
        moved = pack.sum("movements", "amount", portfolio=name)
        now = pack.translation(name)
        then = pack.previous_translations.get(name)
        if moved is None or then is None:
            continue
        if then.currency and now.currency and then.currency != now.currency:
            continue
        opening = (pack.figures(portfolio=name)["reserve"] or 0.0) - moved
        translated = opening * (now.rate - then.rate)
        amounts.append(moved * now.rate + translated)
        translation += translated
    return Change(sum(amounts) if amounts else None, translation, len(amounts))
