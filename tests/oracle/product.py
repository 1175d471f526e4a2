"""The product's figures for a book, in the oracle's shape."""

from collections import defaultdict

from reserving_jobs import value_tables
from tests.oracle.books import settings, sources
from tests.oracle.claims import end_of
from tests.oracle.plan import Plan
from tests.oracle.truth import Figures

# For each measure: its table, the column of the amounts, and that of the detail.
PUBLISHED = {
    "gross": ("reserves", "reserve", None),
    "parts": ("reserves_by_part", "reserve", "part"),
    "segments": ("allocated_reserves", "reserve", "segment_1"),
    "cashflows": ("cashflows", "payments", "periods_ahead"),
    "present_value": ("discounted", "discounted_reserve", None),
    "steps": ("movements", "amount", "step"),
    "cdr": ("realised_cdr", "cdr", None),
    "ceded": ("net_reserves", "ceded_reserve", None),
    "net": ("net_reserves", "reserve", None),
    "net_cashflows": ("net_cashflows", "payments", "periods_ahead"),
    "net_present_value": ("net_discounted", "discounted_reserve", None),
    "net_steps": ("net_movements", "amount", "step"),
}


def close(plan: Plan):
    """The plan's close, after those of a year and of a month before."""
    terms, given = settings(plan), sources(plan)
    earlier = [value_tables(terms, str(end_of(plan.month - back)), **given) for back in (12, 1)]
    return value_tables(terms, str(end_of(plan.month)), earlier=earlier, **given)


def published_figures(closed) -> Figures:
    figures = {}
    for measure, (table, column, detail) in PUBLISHED.items():
        amounts = defaultdict(float)
        for row in closed.table(table).to_pylist():
            if row.get("level", "line") == "line":
                amount = float("nan") if row[column] is None else row[column]
                amounts[row["line"], row[detail] if detail else ""] += amount
        figures[measure] = dict(amounts)
    return figures


def warnings(closed) -> set[tuple[str | None, str]]:
    """The line and the code of each."""
    notes = closed.table("notes").to_pylist()
    return {(note["line"], note["code"]) for note in notes if note["severity"] == "warning"}
