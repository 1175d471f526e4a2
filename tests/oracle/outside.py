"""Items outside the triangles. They change no claim, so every case has them on each line."""

from collections import defaultdict
from collections.abc import Iterator

from tests.oracle.claims import end_of
from tests.oracle.plan import Plan
from tests.oracle.truth import Figures, discount_factor

LATENT, PAYOUT, INDEX, POOL, CEDED = 400_000, (0.2, 0.3, 0.4, 0.1), 0.06, 150_000, 0.4
# In months from the valuation: when they were stated, and when the pool's calls fall due.
STATED, CALLS = -17, (-3, 1, 12, 40)
MEASURES = ("items", "items_net", "items_value", "items_flows", "items_net_flows", "items_in_risk")


def _ceded(plan: Plan) -> float:
    return CEDED if plan.book.treaties else 0.0


def settings(plan: Plan) -> dict:
    common = {"since": end_of(plan.month + STATED), "cv": 0.3, "ceded": _ceded(plan), "reason": "-"}
    calls = [{"date": end_of(plan.month + ahead), "amount": POOL} for ahead in CALLS]
    items = (
        {"name": "latent", "amount": LATENT, "payout": PAYOUT, "index": INDEX},
        {"name": "pool", "payments": calls},
    )
    return {"items": [item | common | {"line": line} for line in plan.lines for item in items]}


def payments() -> Iterator[tuple[float, float]]:
    """The months from the valuation to each, and its amount."""
    for month in range(12 * len(PAYOUT)):
        rise = (1 + INDEX) ** ((month + 0.5) / 12)
        yield STATED + month + 0.5, LATENT * PAYOUT[month // 12] / 12 * rise
    for ahead in CALLS:
        yield ahead, POOL


def true_figures(plan: Plan) -> Figures:
    figures = {measure: defaultdict(float) for measure in MEASURES}
    kept = 1 - _ceded(plan)
    for line in plan.lines:
        for ahead, amount in payments():
            if ahead > 0:
                period = int(-(-ahead // plan.book.period))
                worth = amount * discount_factor(plan.book.curve, ahead / 12)
                figures["items"][line, ""] += amount
                figures["items_in_risk"][line, ""] += amount
                figures["items_net"][line, ""] += kept * amount
                figures["items_value"][line, ""] += worth
                figures["items_flows"][line, period] += amount
                figures["items_net_flows"][line, period] += kept * amount
    return {measure: dict(amounts) for measure, amounts in figures.items()}


def published_figures(closed) -> Figures:
    figures = {measure: defaultdict(float) for measure in MEASURES}
    columns = {"items": "gross", "items_net": "net", "items_value": "gross_discounted"}
    for row in closed.table("liabilities").to_pylist():
        for measure, column in columns.items() if row["kind"] == "item" else ():
            figures[measure][row["line"], ""] += row[column]
    views = {
        "items_flows": "cashflows",
        "items_net_flows": "net_cashflows",
        "items_in_risk": "risk",
    }
    for measure, view in views.items():
        for row in closed.table(view).to_pylist():
            if row["level"] == "line":
                figures[measure][row["line"], row.get("periods_ahead", "")] += row["of_items"]
    return {measure: dict(amounts) for measure, amounts in figures.items()}
