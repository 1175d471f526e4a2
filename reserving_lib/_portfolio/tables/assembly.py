"""Puts all tables of one portfolio on one date together, by their published names."""

import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.notes import with_added
from reserving_lib._measures.discounting import Discounting
from reserving_lib._portfolio.allocation.tables import allocation_tables
from reserving_lib._portfolio.claims.tables import by_claim_tables, open_claims
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.liabilities.outside_tables import with_items
from reserving_lib._portfolio.liabilities.recoverables import recoverable_tables, recoverables
from reserving_lib._portfolio.liabilities.tables import liability_tables
from reserving_lib._portfolio.liabilities.whole import liability_items
from reserving_lib._portfolio.migration import migration_notes
from reserving_lib._portfolio.reinsurance.net_fit import net_judgement_notes
from reserving_lib._portfolio.reinsurance.tables import net_tables
from reserving_lib._portfolio.scenarios.estimate import Estimate
from reserving_lib._portfolio.tables.borrowed_errors import borrowed_errors
from reserving_lib._portfolio.tables.comparisons import side_tables
from reserving_lib._portfolio.tables.currencies import currency_tables
from reserving_lib._portfolio.tables.holds import hold_tables
from reserving_lib._portfolio.tables.largest_claims import claim_tables
from reserving_lib._portfolio.tables.opening import opening_tables
from reserving_lib._portfolio.tables.origins import origin_tables
from reserving_lib._portfolio.tables.parts import (
    component_tables,
    part_notes,
    part_tables,
    what_was_fitted,
)
from reserving_lib._portfolio.tables.results import result_tables, triangle_table
from reserving_lib._portfolio.tables.roll_forward import Opening, roll_forward
from reserving_lib._terms.terms import Terms
from reserving_lib._triangles.calendar import month_end, month_start


def fit_tables(fitted: Fitted, discounting: Discounting | None) -> dict[str, pa.Table]:
    """The tables that triangles alone give."""
    tables = result_tables(fitted.booked, discounting, fitted.portfolio.risk)
    tables["triangles"] = triangle_table(fitted)
    return tables


def ledger_tables(
    ledger: Ledger,
    terms: Terms,
    opening: Opening | None,
    closing: Fitted,
    discounting: Discounting | None,
) -> tuple[dict[str, pa.Table], Estimate]:
    """`opening` is the month before, or None if nothing was known then."""
    tables = fit_tables(closing, discounting)
    tables["roll_forward"] = roll_forward(opening, closing)
    tables |= dict(side_tables(closing)) | part_tables(closing) | component_tables(closing)
    tables |= claim_tables(ledger, closing) | currency_tables(closing, terms.company.currency)
    notes = [*part_notes(closing), *migration_notes(closing), *net_judgement_notes(closing)]
    of_net, net_notes, net = net_tables(closing, discounting)
    claims = open_claims(closing)
    for further, their_notes in (
        (of_net, net_notes),
        origin_tables(closing),
        hold_tables(closing),
        allocation_tables(ledger, closing, claims),
        by_claim_tables(ledger, closing, claims),
    ):
        tables |= further
        notes += their_notes
    taken_over, opening_notes = opening_tables(ledger, terms, closing, tables)
    tables |= taken_over
    notes += opening_notes
    items, item_notes = liability_items(closing, terms, net, tables)
    owed = recoverables(items, closing, net)
    tables |= recoverable_tables(owed, terms.reinsurers, closing, discounting)
    tables |= liability_tables(items, closing, discounting)
    tables["notes"] = with_added(tables["notes"], [*notes, *item_notes])
    if (borrowed := borrowed_errors(closing, tables["risk"], discounting)) is not None:
        tables["borrowed_errors"] = borrowed
    tables = _dated(with_items(tables, closing, discounting), closing)
    tables["fits"] = what_was_fitted(closing, tables["reserves"])
    return tables, Estimate(terms, closing, discounting, net, items)


def _dated(tables: dict[str, pa.Table], fitted: Fitted) -> dict[str, pa.Table]:
    """The tables with each origin's first day, and the last day of each period of cash flows."""
    origins = tables["reserves"]
    grid = fitted.grid
    position = pc.index_in(origins["origin"], pa.array(fitted.paid.origins))
    first_days = pa.array(map(month_start, fitted.starts), pa.date32()).take(position)
    dated = {"reserves": origins.append_column("origin_start", first_days)}
    for name in tables.keys() & {"cashflows", "net_cashflows", "cashflows_by_currency"}:
        ahead = tables[name]["periods_ahead"].to_numpy()
        periods = range(ahead.max(initial=0) + 1)
        ends = pa.array(
            (month_end(grid.now + grid.development_months * n) for n in periods), pa.date32()
        )
        dated[name] = tables[name].append_column("period_end", ends.take(ahead))
    return tables | dated
