"""A book as cumulative triangles, whose diagonals are the ends of the portfolio's periods."""

from collections import defaultdict

import pyarrow as pa
import pyarrow.compute as pc

from tests.oracle.books import case_reserve
from tests.oracle.claims import day_in, end_of
from tests.oracle.plan import Plan
from tests.oracle.truth import Figures


def with_triangles(plan: Plan, portfolios: dict, tables: dict) -> None:
    """Puts them in place of the earlier rows; those of the lenders, if there are any."""
    if plan.triangles_until is None:
        return
    portfolio = portfolios.get("lender", portfolios["own"])
    portfolio["source"] = "triangles"
    seam = day_in(plan.triangles_until + 1, 1)
    if plan.triangles_until < plan.month:
        portfolio["payments_from"] = seam
    tables["triangles"] = _triangles(plan, portfolio["lines"])
    is_other = ~pc.field("line").isin(portfolio["lines"])
    for name, column in ("payments", "payment_date"), ("case_reserves", "reserve_date"):
        if name in tables:
            tables[name] = tables[name].filter(is_other | (pc.field(column) >= seam))


def months_behind(plan: Plan, month: int) -> int:
    is_own = plan.triangles_until == plan.month and not plan.lender_of
    return (month + 1 - plan.first) % plan.book.period if is_own else 0


def without_experience(plan: Plan, truth: Figures) -> None:
    """In a month without a diagonal, what is expected is what is taken to be paid."""
    for steps in (truth["steps"], truth["net_steps"]) if months_behind(plan, plan.month) else ():
        for line in plan.lines:
            steps[line, "expected_payments"] += steps.pop((line, "actual_less_expected"), 0.0)


def _triangles(plan: Plan, lines: list[str]) -> pa.Table:
    period = plan.book.period
    cells = defaultdict(lambda: [0.0, 0.0])
    for claim in plan.book.claims:
        origin = plan.origin_of(claim.origin)
        for month in range(origin[-1], plan.triangles_until + 1, period):
            if claim.line in lines:
                cell = cells[claim.line, plan.origin_name(origin), month, claim.currency]
                # Payments follow on triangles by their date, wherever they are booked.
                dated = sum(p.amount for p in claim.payments if p.paid <= month)
                cell[0] += dated if plan.triangles_until < plan.month else claim.paid_by(month)
                cell[1] += case_reserve(claim, month)
    return pa.Table.from_pylist(
        [
            {"line": line, "origin": origin, "valuation_date": end_of(month), "currency": currency}
            | {"paid": paid}
            | ({"incurred": paid + case} if plan.case_reserves else {})
            for (line, origin, month, currency), (paid, case) in cells.items()
        ]
    )
