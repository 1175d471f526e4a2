"""The product's figures for a book, in the oracle's shape."""

from collections import defaultdict

from reserving_lib import ReservingError
from tests.oracle import beside, item_steps, outside, unreported
from tests.oracle.aggregates import with_triangles
from tests.oracle.books import settings, sources
from tests.oracle.claims import end_of
from tests.oracle.plan import Plan
from tests.oracle.truth import Figures
from tests.support.valued import Extract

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


def ledger_of(plan: Plan, days: list, **further) -> Extract:
    tables = sources(plan) | further
    own = settings(plan) | beside.settings(plan) | outside.settings(plan)
    own |= unreported.settings(plan)
    portfolios = {"own": own} | tables.pop("lenders", {})
    with_triangles(plan, portfolios, tables)
    config = {"portfolios": portfolios, "company": tables.pop("company", {})}
    payments = tables.pop("payments")
    warehouse = {name: name for name in tables}
    if "case_reserves" in tables:
        warehouse["case_reserve_rows"] = "levels"
    return Extract(config, payments, days, warehouse, **tables)


def close(plan: Plan):
    """The plan's close, compared with those of a year and of a month before, from one ledger."""
    days = [end_of(plan.month - back) for back in (12, 1, 0)]
    extract = ledger_of(plan, days)
    for day in days:
        if failure := extract.valued("own", day).failure:
            raise ReservingError(failure)
    return extract.valued("own")


def published_figures(closed) -> Figures:
    figures = {}
    for measure, (table, column, detail) in PUBLISHED.items():
        amounts = defaultdict(float)
        for row in closed.table(table).to_pylist():
            if row.get("level", "line") == "line":
                amount = float("nan") if row[column] is None else row[column]
                amount -= row.get("of_items", 0.0)
                amounts[row["line"], row[detail] if detail else ""] += amount
        figures[measure] = dict(amounts)
    figures |= item_steps.published_figures(closed) | unreported.published_figures(closed)
    return figures | beside.published_figures(closed) | outside.published_figures(closed)


def warnings(closed) -> set[tuple[str | None, str]]:
    """The line and the code of each."""
    notes = closed.table("notes").to_pylist()
    return {(note["line"], note["code"]) for note in notes if note["severity"] == "warning"}
