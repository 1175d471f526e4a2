"""The triangles: their totals by valuation date and line, and their cells."""

from great_expectations.expectations import ExpectColumnPairValuesToBeEqual

from reserving_expectations._suite import Rule, Suite, between

_CELL = "{place}, in the origin from {origin_start} at age {age}"


def _equal(
    name: str, column: str, meaning: str, left: str, right: str, place: str = "{place}"
) -> Rule:
    expectation = ExpectColumnPairValuesToBeEqual(column_A=left, column_B=right)
    unit = "cents" if left.endswith("_cents") else ","
    shows = f"{place} has {{{left}:{unit}}} in place of {{{right}:{unit}}}"
    return Rule(name, column, meaning, expectation, shows=shows)


RECONCILIATION = Suite(
    "reconciliation",
    (
        _equal(
            "amounts_reconcile",
            "amount",
            "the triangle's increments do not sum to the source",
            "triangle_cents",
            "source_cents",
        ),
        _equal(
            "diagonal_reconciles",
            "amount",
            "the triangle's latest diagonal does not sum to the source",
            "diagonal_cents",
            "source_cents",
        ),
        _equal(
            "counts_reconcile",
            "payment_id",
            "the triangle does not hold all of the source's payments",
            "triangle_payments",
            "source_payments",
        ),
        _equal("full_grid", "age", "the triangle lacks cells", "cells", "expected_cells"),
    ),
)

TRIANGLES = Suite(
    "triangles",
    (
        _equal(
            "cumulative_adds_up",
            "cumulative_cents",
            "a cumulative amount is not the sum of its increments",
            "cumulative_cents",
            "summed_cents",
            _CELL + ",",
        ),
        Rule(
            "no_future_cells",
            "age",
            "a cell lies after the valuation date",
            between("months_before_valuation", 0, None),
            shows=_CELL,
        ),
        Rule(
            "isolated_origin",
            "accident_date",
            "a line's oldest origin stands far from the rest, as a mistyped date would",
            between("years_to_next_origin", 0, 10),
            shows="in {place}, the origin from {origin_start} is {years_to_next_origin:g} years "
            "before the next",
            blocking=False,
        ),
    ),
)
