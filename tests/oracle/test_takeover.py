"""A first close, with a ledger for its date alone, from a system that reserved too little."""

from collections import defaultdict
from dataclasses import replace

import pyarrow as pa
import pytest

from reserving_lib._movements.month import Month
from reserving_lib._movements.takeover import Takeover
from tests.oracle import cases, known, product
from tests.oracle.claims import end_of
from tests.oracle.compare import STEP_TOLERANCE
from tests.oracle.truth import Position, true_figures

THEIR_SHARE = 0.8
# With these, the month before needs more of the ledger than its payments, or has other origins.
LOOKING_BACK = (
    *("rolling", "fiscal_year", "underwriting", "currency", "large_claims", "incurred"),
    *("borrowed_pattern", "held_ultimates", "released_hold", "booking_lag", "triangles"),
)


def chosen() -> list[cases.Case]:
    names = [(name,) for name in LOOKING_BACK]
    if cases.THOROUGH:
        names = [case.features for case in (*cases.singles(), *cases.pairs())]
    found = map(cases.at_one_end, names)
    sound = {c for c in found if not known.refusals(c) and "steps" not in known.excused(c)}
    return sorted(sound, key=str)


@pytest.mark.slow
@pytest.mark.parametrize("case", chosen(), ids=str)
def test_the_change_of_system_is_their_error_and_the_other_steps_are_true(case):
    plan = case.plan()
    book = replace(plan.book, claims=[c for c in plan.book.claims if c.line in plan.lines])
    before = Position(book, plan.month - 1)
    reserves = defaultdict(float)
    for claim in before.claims:
        reserves[claim.line, end_of(claim.origin).isoformat()[:7]] += before.reserve(claim)
    truth = defaultdict(float, true_figures(book, plan.month)["steps"])
    theirs = []
    for (line, origin), reserve in reserves.items():
        truth[line, "change_of_system"] += (1 - THEIR_SHARE) * reserve
        theirs.append({"line": line, "origin": origin, "reserve": THEIR_SHARE * reserve})
    opening = pa.Table.from_pylist([row | {"reserve_date": end_of(before.month)} for row in theirs])

    closed = product.ledger_of(plan, [end_of(plan.month)], opening=opening).valued("own")
    month = Month.of(closed.valuation)
    steps = defaultdict(float)
    for row in Takeover.of(month).movements(month)["movements"].to_pylist():
        steps[row["line"], row["step"]] += row["amount"]
    for line, step in {*truth, *steps}:
        reserve = sum(amount for (name, _), amount in reserves.items() if name == line)
        assert abs(steps[line, step] - truth[line, step]) <= STEP_TOLERANCE * reserve, (line, step)
