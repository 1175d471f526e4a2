"""The tests on the link ratios: one row for each line, with a p-value for each test."""

from reserving_expectations._suite import Rule, Suite, between

DIAGNOSTICS = Suite(
    "diagnostics",
    tuple(
        Rule(
            name,
            "amount",
            meaning,
            between(name, 0.05, 1),
            shows=f"{{place}} (p = {{{name}:.2g}})",
            blocking=False,
        )
        for name, meaning in (
            ("calendar_effects", "Mack's test finds calendar effects"),
            ("correlated_factors", "Mack's test finds correlated factors"),
            ("calendar_trend", "the residuals trend over time"),
        )
    ),
)
