"""Gathers the parts of one portfolio's liability."""

from collections.abc import Mapping

import pyarrow as pa

from reserving_lib._ledger.notes import Note
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.liabilities.claims import claims_item
from reserving_lib._portfolio.liabilities.handling import handling_items
from reserving_lib._portfolio.liabilities.item import Item
from reserving_lib._portfolio.liabilities.margin import margin_items
from reserving_lib._portfolio.liabilities.outside import as_item, item_notes, valued_items
from reserving_lib._portfolio.liabilities.recoverables import (
    default_items,
    default_notes,
    recoverables,
    uncollected_items,
)
from reserving_lib._portfolio.reinsurance.programme import Net
from reserving_lib._terms.terms import Terms


def liability_items(
    fitted: Fitted, terms: Terms, net: Net | None, tables: Mapping[str, pa.Table]
) -> tuple[list[Item], list[Note]]:
    """Each part may rest on those before it. `tables` are the valuation's others."""
    items = [claims_item(fitted, net, tables.get("net_reserves"))]
    costs, notes = handling_items(fitted)
    items += costs

    outside = valued_items(fitted)
    items += [as_item(each, fitted.grid.development_months) for each in outside]
    notes += item_notes(outside, fitted)

    # Reinsurers' default, on all that is ceded above.
    items += uncollected_items(fitted, net)
    owed = recoverables(items, fitted, net)
    items += default_items(owed, terms.reinsurers, fitted.grid.development_months)
    notes += default_notes(owed, terms.reinsurers)

    # The margin, which is last since it may be a share of all the others.
    items += margin_items(fitted, items)

    return items, notes
