"""Which features are combined, and at which month ends."""

import os
import random
from dataclasses import dataclass
from itertools import combinations

from tests.oracle.books import make_claims
from tests.oracle.claims import month_of
from tests.oracle.features import FEATURES
from tests.oracle.plan import Plan

ENDS = {"January": "2025-01-31", "May": "2025-05-31", "December": "2025-12-31"}
THOROUGH = os.environ.get("ORACLE") == "all"

LAYERS = "layer|changed_layer|event_layer|aggregate_deductible|limited_layer|indexed_layer"
# These would give a book with noise, or judgement that is true at only one of its three dates.
WITHOUT_A_TRUTH = [
    f"growth + season|rolling + large_claims|large_by_severity|{LAYERS}",
    "released_hold + tail",
    # Nothing in a triangle shows the accident months after its last diagonal.
    "triangles + season|stops",
    "growth + season|rolling + judged_layer",
    "season + rolling + judged_layer",
    # Under a fixed retention or threshold, the true factors move with the exchange rate.
    "currency + judged_layer",
    "currency + large_claims + hand_factor|given_pattern",
    "season + rolling + quarterly|hand_factor|given_pattern",
]


def matches(rule: str, features: tuple[str, ...]) -> bool:
    """The rule "a + b|c" is met by a with b, and by a with c, whatever else is there."""
    return all(set(either.split("|")) & set(features) for either in rule.split(" + "))


@dataclass(frozen=True)
class Case:
    features: tuple[str, ...]
    end: str

    def __str__(self) -> str:
        return "+".join(self.features or ["plain"]) + "-" + self.end

    @property
    def command(self) -> str:
        return " ".join(["python -m tests.oracle", *self.features, "--end", self.end])

    def meets(self, rule: str) -> bool:
        """As `matches`, but the rule may name months too."""
        months = [name for name, end in ENDS.items() if end == self.end]
        return matches(rule, (*self.features, *months))

    def plan(self) -> Plan:
        plan = Plan(month_of(self.end))
        for name, feature in FEATURES.items():
            if name in self.features:
                feature.apply(plan)
        make_claims(plan)
        return plan


def can_meet(features: tuple[str, ...]) -> bool:
    choices = {FEATURES[name].choice for name in features}
    is_sound = not any(matches(rule, features) for rule in WITHOUT_A_TRUTH)
    return is_sound and len(choices) == len(features)


def _combinations(size: int) -> list[tuple[str, ...]]:
    return [names for names in combinations(sorted(FEATURES), size) if can_meet(names)]


def _draw(*names: str) -> float:
    """Seeded by the names alone, so that a new feature does not reshuffle the other cases."""
    return random.Random(" ".join(names)).random()


def at_one_end(names: tuple[str, ...]) -> Case:
    return Case(names, list(ENDS.values())[int(3 * _draw("end", *names))])


def singles() -> list[Case]:
    return [Case(names, end) for names in [(), *_combinations(1)] for end in ENDS.values()]


def pairs() -> list[Case]:
    if THOROUGH:
        return [Case(names, end) for names in _combinations(2) for end in ENDS.values()]
    return [at_one_end(names) for names in _combinations(2)]


def triples() -> list[Case]:
    share = 0.04 if THOROUGH else 0.008
    return [at_one_end(names) for names in _combinations(3) if _draw("triple", *names) < share]
