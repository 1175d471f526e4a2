"""What reinsurers pay after their lag, and what their default takes of it."""

import os
from collections import defaultdict
from dataclasses import replace
from functools import cache

from reserving_lib._portfolio.valuation import value
from reserving_lib._terms.reinsurers import Reinsurer
from tests.oracle.claims import Book
from tests.oracle.product import published_figures
from tests.oracle.truth import Figures, Position, cede, curve_of, discount_factor
from tests.support.valued import Valued

REINSURERS = {
    "alpha": {"default_probability": 0.2, "recovery_rate": 0.3},
    "beta": {"default_probability": 0.05, "recovery_rate": 0.5},
}
# By the treaty's kind: its lag in months, and its reinsurers' shares.
PLACED = {
    "excess_of_loss": (14, {"alpha": 0.7, "beta": 0.3}),
    "quota_share": (4, {"alpha": 0.25, "beta": 0.5}),
    "stop_loss": (6, {"alpha": 1.0}),
}
MEASURES = (
    *("lagged_cashflows", "lagged_value", "recoverables"),
    *("uncollected", "uncollected_flows", "default", "default_value"),
)


def applies(features: tuple[str, ...], book: Book) -> bool:
    """A layer and a share meet every other feature, so their books serve for all pairs."""
    is_chosen = len(features) == 1 or not {"layer", "changed_share"}.isdisjoint(features)
    return bool(book.treaties) and (is_chosen or os.environ.get("ORACLE") == "all")


def _with_reinsurers(closed: Valued) -> Valued:
    """The same ledger, with each treaty's lag and reinsurers."""
    now = closed.valuation
    treaties = [
        replace(treaty, lag_months=PLACED[treaty.kind][0], reinsurers=PLACED[treaty.kind][1])
        for treaty in now.terms.portfolio.reinsurance
    ]
    terms = replace(
        now.terms,
        portfolio=replace(now.terms.portfolio, reinsurance=treaties),
        reinsurers={name: Reinsurer(**keys) for name, keys in REINSURERS.items()},
    )
    return Valued(value(now.ledger, terms, now.day))


def true_recoveries(book: Book, month: int) -> Figures:
    """The figures that a lag moves, and those of reinsurers."""
    now = Position(book, month)
    figures: Figures = defaultdict(lambda: defaultdict(float))
    longest = max(lag for lag, _ in PLACED.values())
    last = max(payment.booked for claim in now.claims for payment in claim.payments)
    ends = range(month, last + longest + book.period, book.period)
    streams = {(claim.line, claim.currency) for claim in now.claims}
    taken: dict = {}
    paid_by = cache(now.paid_by)

    def by_stream(treaties: int, until: int) -> dict[tuple[str, str], float]:
        """What the first so many treaties take of the payments up to a month."""
        if (key := (treaties, min(until, last))) not in taken:
            taken[key] = defaultdict(float)
            first = replace(book, treaties=book.treaties[:treaties])
            for claim, amount in cede(first, paid_by(until), until).items():
                taken[key][claim.line, claim.currency] += amount
        return taken[key]

    def of_treaty(place: int, stream: tuple[str, str], until: int) -> float:
        return by_stream(place + 1, until)[stream] - by_stream(place, until)[stream]

    for period, end in enumerate(ends[1:], 1):
        years = (period - 0.5) * book.period / 12
        factors = {unit: discount_factor(curve_of(book, unit), years) for _, unit in streams}
        start = end - book.period
        before, after = paid_by(start), paid_by(end)
        for claim in now.claims:
            factor = factors[claim.currency]
            figures["lagged_cashflows"][claim.line, period] += after[claim] - before[claim]
            figures["lagged_value"][claim.line, ""] += (after[claim] - before[claim]) * factor
        for stream in streams:
            line, factor = stream[0], factors[stream[1]]
            for place, treaty in enumerate(book.treaties):
                lag, shares = PLACED[treaty.kind]
                arrives = of_treaty(place, stream, end - lag) - of_treaty(
                    place, stream, start - lag
                )
                on_paid = of_treaty(place, stream, min(end - lag, month))
                on_paid -= of_treaty(place, stream, min(start - lag, month))
                figures["lagged_cashflows"][line, period] -= arrives - on_paid
                figures["lagged_value"][line, ""] -= (arrives - on_paid) * factor
                figures["uncollected"][line, ""] += on_paid
                figures["uncollected_flows"][line, period] += on_paid
                figures["recoverables"][line, None] += arrives * (1 - sum(shares.values()))
                for name, share in shares.items():
                    chance = 1 - (1 - REINSURERS[name]["default_probability"]) ** years
                    loss = share * arrives * chance * (1 - REINSURERS[name]["recovery_rate"])
                    figures["recoverables"][line, name] += share * arrives
                    figures["default"][line, ""] += loss
                    figures["default_value"][line, ""] += loss * factor
    return {measure: dict(amounts) for measure, amounts in figures.items()}


def published_recoveries(closed: Valued) -> Figures:
    closed = _with_reinsurers(closed)
    net = published_figures(closed)
    figures: Figures = {measure: defaultdict(float) for measure in MEASURES}
    figures |= {"lagged_cashflows": net["net_cashflows"], "lagged_value": net["net_present_value"]}
    for row in closed.table("liabilities").to_pylist():
        line = row["line"]
        # A line under no treaty has no row of these items.
        for measure, item, column in (
            ("uncollected", "uncollected_recoveries", "ceded"),
            ("default", "reinsurer_default", "net"),
            ("default_value", "reinsurer_default", "net_discounted"),
        ):
            figures[measure][line, ""] += row[column] if row["item"] == item else 0.0
        figures["recoverables"][line, None] += 0.0
        figures["uncollected_flows"][line, 1] += 0.0
    for row in closed.table("recoverables").to_pylist():
        if row["treaty"]:
            figures["recoverables"][row["line"], row["reinsurer"]] += row["recoverable"]
    for row in closed.table("liability_cashflows").to_pylist():
        if row["item"] == "uncollected_recoveries":
            figures["uncollected_flows"][row["line"], row["periods_ahead"]] += row["ceded"]
    return {measure: dict(amounts) for measure, amounts in figures.items()}
