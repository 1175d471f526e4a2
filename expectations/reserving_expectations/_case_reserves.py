"""The case reserves, as the source counted their faults: one row for each date and line."""

from reserving_expectations._suite import Rule, Suite, between


def _must_be_zero(name: str, column: str, meaning: str) -> Rule:
    shows = f"{{{name}:row}} in {{place}}{{example}}"
    return Rule(f"case_{name}", column, meaning, between(name, 0, 0), shows=shows)


CASE_RESERVES = Suite(
    "case_reserves",
    (
        Rule(
            "case_reserves_present",
            "line",
            "a line has no case reserves",
            between("rows", 1, None),
            shows="{place}, since {problem}",
        ),
        _must_be_zero(
            "unreadable", "case_reserve", "rows of case reserves have a null or unreadable value"
        ),
        _must_be_zero(
            "misdated", "reserve_date", "case reserves predate their accident, or it is too early"
        ),
        _must_be_zero("repeated", "reserve_date", "a claim has several levels on one date"),
        _must_be_zero(
            "other_currency",
            "currency",
            "case reserves are not in the payments' currency, or lack one of several",
        ),
        Rule(
            "case_reserves_current",
            "reserve_date",
            "the newest snapshot of case reserves is older than the valuation month",
            between("months_old", 0, 0),
            shows="by {months_old:month} in {place}",
        ),
        Rule(
            "case_reserves_positive",
            "case_reserve",
            "a line's case reserves sum to less than zero",
            between("outstanding_cents", 0, None),
            shows="{outstanding_cents:cents} in {place}",
            blocking=False,
        ),
    ),
)
