"""The source's own triangles: a row for each finding, and one without any for each portfolio."""

from reserving_expectations._names import never
from reserving_expectations._suite import Rule, Suite


def _blocks(name: str, column: str, meaning: str) -> Rule:
    return never(name, column, meaning, blocking=True)


SOURCE_TRIANGLES = Suite(
    "source_triangles",
    (
        _blocks("triangle_present", "line", "a line has no triangle"),
        _blocks("cell_unreadable", "paid", "rows have a missing or unreadable value"),
        _blocks(
            "cell_misdated",
            "valuation_date",
            "rows are dated before their origin or within a month, or the origin is too early",
        ),
        _blocks("cell_repeated", "origin", "rows of one valuation_date cover the same origin"),
        _blocks("cell_missing", "origin", "an origin lacks a diagonal that the line has"),
        _blocks("origin_vanishes", "origin", "an origin is missing from the newest diagonal"),
        _blocks(
            "paid_is_cumulative",
            "paid",
            "the amounts fall as increments do, and must be cumulative",
        ),
        _blocks(
            "triangle_currency",
            "currency",
            "the amounts are in several currencies, and cannot be converted",
        ),
        _blocks("exchange_rates", "currency", "the amounts cannot be converted"),
        _blocks(
            "payments_join",
            "valuation_date",
            "the triangles do not reach the day before payments_from",
        ),
        never("origin_starts_late", "origin", "an origin has no row at first, or none at all"),
        never("origin_retired", "origin", "the oldest origins are no longer reported"),
        never("paid_falls", "paid", "the amounts fall as increments do"),
        never(
            "payments_unread",
            "source",
            "payments are left out, since the line has triangles for their time",
        ),
        never("diagonals_unread", "valuation_date", "diagonals from payments_from on are left out"),
        never(
            "opening_balances", "amount", "the first payments may repeat what the triangles hold"
        ),
    ),
)
# This counts as a fault of the case reserves, so it blocks only a reserve that rests on them.
INCURRED_TRIANGLES = Suite(
    "case_reserves",
    (
        _blocks(
            "incurred_present",
            "incurred",
            "triangles lack incurred amounts, or have unreadable ones",
        ),
    ),
)
SOURCE_CELLS = Suite(
    "reconciliation",
    (
        _blocks(
            "cells_reconcile",
            "paid",
            "the exported triangle does not sum to the source's newest diagonal and later payments",
        ),
    ),
)
