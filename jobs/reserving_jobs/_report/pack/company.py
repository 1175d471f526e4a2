"""Which portfolios are in a company total, and how far that total moved in the month."""

from collections.abc import Mapping
from dataclasses import dataclass

from reserving_jobs._report.formats import amount
from reserving_jobs._report.pack.contents import Basis, Pack, Row

_OUTSIDE = {
    "not_published": "portfolios that are published in only one of the two months",
    "change_of_scope": "lines and portfolios that were added, dropped or moved",
    "change_of_system": "the change from another system",
    "changed_program": "another version of the program",
    "translation": "converting the portfolios in other currencies at new rates",
}


@dataclass(frozen=True)
class Change:
    """From last month's company total to this one, in the total's currency."""

    amount: float | None
    steps: Mapping[str, float]

    def remarks(self) -> list[str]:
        """On what moves the total, and is neither the month's experience nor judgement."""
        return [
            f"Of the gross change, {amount(self.steps[step], signed=True)} comes from {words}."
            for step, words in _OUTSIDE.items()
            if round(self.steps.get(step, 0.0))
        ]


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


def change(pack: Pack, total: Row, basis: Basis = "gross") -> Change:
    closes = pack.company_closes.get(total["currency"], {})
    steps = closes[max(closes)].steps.get(basis) if closes else None
    return Change(sum(steps.values()), steps) if steps else Change(None, {})


def items_in_the_risk(total: Row) -> list[str]:
    """A remark, where the risk covers more than the reserve that it stands beside."""
    if not (items := total.get("of_items")):
        return []
    return [
        f"Reserve risk, risk margin and risk adjustment also cover items of {amount(items)} gross. "
        "The reserve and its errors do not."
    ]


def joined_with(total: Row) -> str:
    if total["correlation"] is None:
        return "Portfolios are joined with the assumed matrix of correlations."
    return f"Portfolios are joined with an assumed correlation of {total['correlation']:g}."
