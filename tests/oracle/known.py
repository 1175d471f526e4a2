"""Where the product refuses a case on purpose, and where it is known to be wrong.

The rule "a + b|c + May" is met by every May case that has a, and b or c. Mending a fault makes
its tests pass unexpectedly, and so fail: delete its rule then.
"""

from tests.oracle import beside, item_steps, shocks, unreported
from tests.oracle.cases import LAYERS, Case
from tests.oracle.compare import NET
from tests.oracle.recoveries import MEASURES as LAGGED

HOLDS = "held_ultimates|held_pattern|released_hold"
TRIANGLES = "triangles|old_triangles"
PARTS = "salvage|storm|estimated_storm|large_claims|large_by_severity"

# Each rule has words from its refusal.
REFUSED = {
    "blend + incurred": "blend weighs paid and incurred amounts itself",
    "blend + given_pattern": "unknown blend option 'pattern'",
    "claim_runoff + incurred": "reads the case reserves of each claim",
    "claim_runoff + given_pattern|hand_factor|judged_layer": "unknown claim_runoff option",
    "claim_runoff + borrowed_pattern": "takes no pattern_from",
    "claim_runoff + migration": "takes no history_starts",
    f"claim_runoff + {TRIANGLES}": "single claims",
    "given_pattern + hand_factor|tail": "pattern leaves no use for",
    "given_pattern + borrowed_pattern": "pattern leaves no use for",
    "borrowed_pattern + large_by_severity": "a severity needs a line's own history",
    "given_pattern + judged_layer": "give a pattern here too",
    "large_by_severity + migration": "number of reported claims is unknown",
    "indexed_layer + large_by_severity": "an index needs the payments' dates",
    "fiscal_year + rolling": "not year_end_month",
    f"{HOLDS} + rolling": "hold does not go with",
    f"{TRIANGLES} + rolling|migration": "does not go with source",
    f"{TRIANGLES} + {LAYERS}|judged_layer|{PARTS}|allocation|underwriting": "single claims",
}

# By cause: each rule, and the measures that are wrong. "close" means that there is no close.
FAULTS = {
    "Under an index clause an origin's later months retain more, but all get one net pattern": {
        "indexed_layer + May": "net_cashflows",
        "indexed_layer": "lagged_cashflows",
        "indexed_layer + held_ultimates|held_pattern|underwriting": "net",
    },
    "The index of a layer does not rise during a tail; the close warns, but gives no amount": {
        "indexed_layer + tail": "net",
    },
    "A severity develops claims of all sizes, months and events by one pattern": {
        "large_by_severity + allocation|currency": "gross steps cdr",
        "large_by_severity + event_layer": "net",
        "large_by_severity + rolling": "steps",
        "large_by_severity + stops": "cashflows",
    },
    "Yearly diagonals show too little of the months between; the close warns, without the doubt": {
        "triangles + two_lines + January": "steps",
        "triangles + two_lines|tail + May": "cashflows",
        "triangles + borrowed_pattern + May": "cdr",
    },
    "An origin's events are paid by one net pattern, though each has its own treaty": {
        "changed_layer + storm + January": "net_cashflows",
    },
}

# A wrong figure spoils those that are built on it.
BUILT_ON = {
    "gross": {"parts", "segments", "cashflows", "present_value", *NET, *beside.MEASURES},
    "cashflows": {"present_value", "net_cashflows", "net_present_value", *LAGGED, *beside.TIMED},
    "steps": {"net_steps", *item_steps.MEASURES},
    "net": set(NET),
    "net_cashflows": {"net_present_value", *LAGGED},
}
BUILT_ON["gross"] |= {*shocks.GROSS, *unreported.MEASURES}
BUILT_ON["cashflows"] |= set(shocks.MEASURES)
BUILT_ON["net_cashflows"] |= set(shocks.NET)


def refusals(case: Case) -> list[str]:
    return [words for rule, words in REFUSED.items() if case.meets(rule)]


def excused(case: Case) -> dict[str, str]:
    """The measures that may be wrong in this case, each with a cause."""
    causes = {}
    for cause, rules in FAULTS.items():
        for rule, measures in rules.items():
            for measure in measures.split() if case.meets(rule) else ():
                causes |= dict.fromkeys({measure, *BUILT_ON.get(measure, ())}, cause)
    return causes
