"""Adds the items outside the triangles to the tables of cash flows and of risk."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.arrow import table
from reserving_lib._base.types import Array
from reserving_lib._measures.discounting import Discounting
from reserving_lib._measures.risk import RiskOptions
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.liabilities.outside import Valued, items_table, valued_items
from reserving_lib._portfolio.liabilities.outside_risk import MEASURES, joined, own_measures
from reserving_lib._portfolio.tables.results import with_constants
from reserving_lib._results.carried import widened

_WITH_ITEMS = ("cashflows", "net_cashflows", "risk", "net_risk")
_ALSO_NET = ("msep", "cdr", "cashflows", "discounted", "risk")


def with_items(
    tables: Mapping[str, pa.Table], fitted: Fitted, discounting: Discounting | None
) -> dict[str, pa.Table]:
    """`tables` are of the claims alone. The column `of_items` says how much is added."""
    found = dict(tables)
    if not (items := valued_items(fitted)):
        names = found.keys() & _WITH_ITEMS
        return found | {name: with_constants(found[name], of_items=0.0) for name in names}
    if "net_reserves" not in found and any(item.entry.ceded for item in items):
        found |= _nothing_ceded(found)
    options = fitted.portfolio.risk
    for name in found.keys() & _WITH_ITEMS:
        is_net = name.startswith("net_")
        if name.endswith("risk"):
            found[name] = _risk(found[name], items, options, discounting, is_net=is_net)
        else:
            found[name] = _cash_flows(found[name], items, fitted, is_net=is_net)
    if "borrowed_errors" in found:
        measures = own_measures(items, options, discounting)
        found["borrowed_errors"] = _borrowed(found["borrowed_errors"], items, measures)
    return found | {"items": items_table(items)}


def _nothing_ceded(tables: Mapping[str, pa.Table]) -> dict[str, pa.Table]:
    """The claims' net tables. Without these the net views would show the gross items too."""
    amounts = tables["reserves"].select(["line", "origin", "latest", "ultimate", "reserve"])
    net = {f"net_{name}": tables[name] for name in _ALSO_NET if name in tables}
    note = pa.scalar(None, pa.string())
    reserves = with_constants(amounts, ceded_latest=0.0, ceded_reserve=0.0, note=note)
    return net | {"net_reserves": reserves}


def _of_line(items: Sequence[Valued], line: str | None) -> list[Valued]:
    return [item for item in items if line in (None, item.line)]


def _kept(items: Sequence[Valued], *, is_net: bool) -> Array:
    return np.array([1 - item.entry.ceded if is_net else 1.0 for item in items])


def _risk(
    rows: pa.Table,
    items: Sequence[Valued],
    options: RiskOptions,
    discounting: Discounting | None,
    *,
    is_net: bool,
) -> pa.Table:
    figures = np.column_stack([rows[name].to_numpy() for name in MEASURES])
    amounts = np.zeros(rows.num_rows)
    notes = rows["note"].to_pylist()
    for place, line in enumerate(rows["line"].to_pylist()):
        if not (own := _of_line(items, line)):
            continue
        kept = _kept(own, is_net=is_net)
        measures = own_measures(own, options, discounting) * kept[:, None]
        figures[place] = joined(figures[place], measures, own)
        amounts[place] = kept @ [item.outstanding for item in own]
        doubts = (note.message for item in own for note in item.notes)
        notes[place] = "; ".join(filter(None, [notes[place], *doubts])) or None
    changed = table(
        reserve=rows["reserve"].to_numpy() + amounts,
        **dict(zip(MEASURES, figures.T, strict=True)),
        note=pa.array(notes, pa.string()),
        of_items=amounts,
    )
    return _replaced(rows, changed)


def _borrowed(row: pa.Table, items: Sequence[Valued], measures: Array) -> pa.Table:
    """The company takes these in place of the table `risk`, so they too hold the items."""
    changed = {
        name: joined(row[name].to_numpy(), measures[:, [place]], items)
        for place, name in enumerate(MEASURES)
        if name in row.column_names
    }
    return _replaced(row, table(**changed)) if changed else row


def _replaced(rows: pa.Table, changed: pa.Table) -> pa.Table:
    return pa.table({name: each[name] for each in (rows, changed) for name in each.column_names})


def _cash_flows(
    rows: pa.Table, items: Sequence[Valued], fitted: Fitted, *, is_net: bool
) -> pa.Table:
    """Each line, and their total, has every period up to the last payment of any."""
    months = fitted.grid.development_months
    timed = [item for item in items if item.due is not None]
    flows = [item.due.by_period(months, item.due.expected) for item in items if item.due]
    periods = max([pc.max(rows["periods_ahead"]).as_py() or 0, *map(len, flows)])
    payments = np.array([widened(each, periods) for each in flows]).reshape(len(timed), periods)
    errors = np.array([widened(item.payment_errors(months), periods) for item in timed])
    kept = _kept(timed, is_net=is_net)[:, None]
    payments, errors = payments * kept, errors.reshape(payments.shape) * kept
    by_line = []
    for line in (*fitted.paid.lines, None):
        claims = rows.filter(pc.field("line") == line if line else pc.field("line").is_null())
        claims = claims.sort_by("periods_ahead")
        is_own = np.array([line in (None, item.line) for item in timed], dtype=bool)
        of_items = payments[is_own].sum(axis=0)
        se = joined(
            widened(claims["se"].to_numpy(), periods), errors[is_own], _of_line(timed, line)
        )
        by_line.append(
            table(
                line=pa.array([line] * periods, pa.string()),
                periods_ahead=np.arange(1, periods + 1),
                payments=widened(claims["payments"].to_numpy(), periods) + of_items,
                se=se,
                level=pa.array(["line" if line else "portfolio"] * periods, pa.string()),
                of_items=of_items,
            )
        )
    return pa.concat_tables(by_line)
