"""Handling costs and a margin. They change no claim, so every case has them."""

from collections import defaultdict
from itertools import accumulate
from math import inf

from tests.oracle.plan import Plan
from tests.oracle.truth import Figures

PAID_TO_PAID, AT_REGISTRATION, MARGIN = 0.25, 0.2, 0.4
TIMED = ("handling_cashflows", "handling_value")
MEASURES = ("handling", *TIMED, "margin")


def settings(plan: Plan) -> dict:
    """Claims are reported as they arise."""
    origin = plan.origin_of(plan.month - 24)
    by_age = defaultdict(float)
    for claim in plan.book.claims:
        if claim.origin in origin and claim.part == "rest":
            by_age[claim.arises + 1 - origin.start] += claim.paid_by(inf)
    reported = list(accumulate(by_age[age] for age in range(1, max(by_age) + 1)))
    reporting = {age: amount / reported[-1] for age, amount in enumerate(reported, start=1)}
    ulae = {"paid_to_paid": PAID_TO_PAID, "registration_share": AT_REGISTRATION}
    return {
        "ulae": ulae | {"reporting": reporting, "growth_correction": False},
        "margin": [{"share": MARGIN, "reason": "prudence"}],
    }


def true_figures(of_claims: Figures) -> Figures:
    """All that is left to do is to pay the claims."""
    cost = PAID_TO_PAID * (1 - AT_REGISTRATION)
    factors = {
        "handling": ("gross", cost),
        "handling_cashflows": ("cashflows", cost),
        "handling_value": ("present_value", cost),
        "margin": ("gross", MARGIN * (1 + cost)),
    }
    return {
        measure: {key: factor * amount for key, amount in of_claims[source].items()}
        for measure, (source, factor) in factors.items()
    }


def published_figures(closed) -> Figures:
    """The net columns, since nothing of these is ceded."""
    figures = {measure: defaultdict(float) for measure in MEASURES}
    for row in closed.table("liabilities").to_pylist():
        if row["kind"] == "handling_costs":
            figures["handling"][row["line"], ""] += row["net"]
            figures["handling_value"][row["line"], ""] += row["net_discounted"]
        elif row["kind"] == "margin":
            figures["margin"][row["line"], ""] += row["net_discounted"]
        elif row["kind"] == "item":
            # The margin's share of an item is no part of this truth.
            figures["margin"][row["line"], ""] -= MARGIN * row["gross"]
    for row in closed.table("liability_cashflows").to_pylist():
        if row["kind"] == "handling_costs":
            figures["handling_cashflows"][row["line"], row["periods_ahead"]] += row["net"]
    return {measure: dict(amounts) for measure, amounts in figures.items()}
