"""Whether the figures can be believed: one row for each line, with a score for each test."""

from reserving_expectations._suite import Rule, Suite, between

_TESTS = {
    "reserve_scale": "a reserve is out of all scale with the amounts",
    "origin_scale": "one origin's reserve dwarfs every other origin",
    "error_scale": "an error is out of all scale with the amounts",
    "negative_reserve": "a line that is still paying has a negative reserve",
    "below_case_reserves": "a reserve is far below the open case reserves",
    "unfinished": "payments go on past the oldest age, and no tail or pattern is given",
    "far_from_compared": "a reserve is far from those of all compared methods",
    "unexplained_jump": "an ultimate jumped by more than the month's payments explain",
    "history_starts": "payments begin later than accidents, as after a migration",
}

PLAUSIBILITY = Suite(
    "plausibility",
    tuple(
        Rule(name, "reserve", meaning, between(name, 0, 1), blocking=False)
        for name, meaning in _TESTS.items()
    ),
)
