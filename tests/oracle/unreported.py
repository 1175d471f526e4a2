"""Pure IBNR. What a loss pays from its fourth month on goes to a claimant who comes forward then.

That changes no amount, so every case has it.
"""

from collections import defaultdict
from dataclasses import replace

from tests.oracle.claims import Claim, Payment, day_in
from tests.oracle.plan import Plan
from tests.oracle.truth import Figures, Position

MEASURES = ("pure_ibnr",)
DELAY = 3


def settings(plan: Plan) -> dict:
    """Triangles have no report dates."""
    return {"claim_counts": True} if plan.triangles_until is None else {}


def _reported(claim: Claim, payment: Payment) -> int:
    is_late = payment.paid >= claim.arises + DELAY and claim.part != "storm"
    return claim.arises + DELAY * is_late


def columns(claim: Claim, payment: Payment) -> dict:
    return {"report_date": day_in(_reported(claim, payment), 15)}


def true_figures(plan: Plan) -> Figures:
    amounts = defaultdict(float, {(line, ""): 0.0 for line in plan.lines})
    # claim_runoff knows a claim from its first row, and the late claimant shares the loss's id.
    knows_all = plan.settings.get("method") == "claim_runoff"
    if plan.settings.get("origin") != "report" and not knows_all:
        own = [claim for claim in plan.book.claims if claim.line in plan.lines]
        now = Position(replace(plan.book, claims=own), plan.month)
        for claim in now.claims:
            late = (p.amount for p in claim.payments if _reported(claim, p) > plan.month)
            amounts[claim.line, ""] += sum(late) * now.rate(claim)
    return {"pure_ibnr": dict(amounts)}


def published_figures(closed) -> Figures:
    amounts = defaultdict(float)
    for row in closed.table("ibnr_split").to_pylist():
        amounts[row["line"], ""] += float("nan") if row["pure_ibnr"] is None else row["pure_ibnr"]
    return {"pure_ibnr": dict(amounts)} if closed.valuation.terms.portfolio.claim_counts else {}
