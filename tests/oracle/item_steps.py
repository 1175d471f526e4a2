"""The month's steps of the handling costs, the margin and the items, which every case has."""

from collections import defaultdict

from tests.oracle.beside import AT_REGISTRATION, MARGIN, PAID_TO_PAID
from tests.oracle.outside import payments
from tests.oracle.plan import Plan
from tests.oracle.truth import Figures, discount_factor

MEASURES = ("handling_steps", "margin_steps")


def true_figures(of_claims: Figures) -> Figures:
    """Claims are reported as they arise, so both are a constant share of the reserve."""
    cost = PAID_TO_PAID * (1 - AT_REGISTRATION)
    return {
        measure: {key: factor * amount for key, amount in of_claims["steps"].items()}
        for measure, factor in zip(MEASURES, (cost, MARGIN * (1 + cost)), strict=True)
    }


def true_item_steps(plan: Plan) -> Figures:
    """Discounted. A schedule that nobody changes is paid, and earns interest until then."""
    steps = defaultdict(float)
    for line in plan.lines:
        for ahead, amount in payments():
            if ahead > -1:
                then, now = (
                    discount_factor(plan.book.curve, max(0, ahead + n) / 12) for n in (1, 0)
                )
                steps[line, "unwinding"] += amount * (now - then)
                steps[line, "expected_payments"] -= amount * (ahead <= 0)
    return {"item_steps": dict(steps)}


def published_figures(closed) -> Figures:
    handling, margin, items = (defaultdict(float) for _ in range(3))
    for row in closed.table("liability_movements").to_pylist():
        key = row["line"], row["step"]
        if row["kind"] == "handling_costs":
            handling[key] += row["net"]
        elif row["kind"] == "margin":
            margin[key] += row["net"]
        elif row["kind"] == "item":
            items[key] += row["gross_discounted"]
            # The margin's share of an item is no part of this truth.
            margin[key] -= MARGIN * row["gross"]
    return {
        "handling_steps": dict(handling),
        "margin_steps": dict(margin),
        "item_steps": dict(items),
    }
