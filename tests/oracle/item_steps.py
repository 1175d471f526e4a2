"""The month's steps of the handling costs and the margin, which every case has."""

from collections import defaultdict

from tests.oracle.beside import AT_REGISTRATION, MARGIN, PAID_TO_PAID
from tests.oracle.truth import Figures

MEASURES = ("handling_steps", "margin_steps")


def true_figures(of_claims: Figures) -> Figures:
    """Claims are reported as they arise, so both are a constant share of the reserve."""
    cost = PAID_TO_PAID * (1 - AT_REGISTRATION)
    return {
        measure: {key: factor * amount for key, amount in of_claims["steps"].items()}
        for measure, factor in zip(MEASURES, (cost, MARGIN * (1 + cost)), strict=True)
    }


def published_figures(closed) -> Figures:
    handling, margin = defaultdict(float), defaultdict(float)
    for row in closed.table("liability_movements").to_pylist():
        key = row["line"], row["step"]
        if row["kind"] == "handling_costs":
            handling[key] += row["net"]
        elif row["kind"] == "margin":
            margin[key] += row["net"]
        elif row["kind"] == "item":
            # The margin's share of an item is no part of this truth.
            margin[key] -= MARGIN * row["gross"]
    return dict(zip(MEASURES, (dict(handling), dict(margin)), strict=True))
