"""The parts of the liability as the tables `liabilities` and `liability_cashflows`."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from reserving_lib._base.arrow import TOTAL, table, whole
from reserving_lib._base.types import Array
from reserving_lib._measures.discounting import Discounting
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.liabilities.item import Item
from reserving_lib._results.carried import widened
from reserving_lib._triangles.calendar import month_end


def liability_tables(
    items: Sequence[Item], fitted: Fitted, discounting: Discounting | None
) -> dict[str, pa.Table]:
    flows = pa.concat_tables(_cashflows(item) for item in items if item.is_best_estimate)
    return {
        "liabilities": pa.concat_tables(_amounts(item, fitted, discounting) for item in items),
        "liability_cashflows": flows.append_column("period_end", _period_ends(flows, fitted)),
    }


def discounted(item: Item, fitted: Fitted, discounting: Discounting | None) -> tuple[Array, Array]:
    """The gross and the ceded present value of each row; NaN without a curve or a timing."""
    unknown = np.full(len(item.lines), np.nan)
    if discounting is None:
        return unknown, unknown
    if not item.is_best_estimate:
        return item.gross, item.ceded
    if item.made_of:
        row = {place: n for n, place in enumerate(zip(item.lines, item.origins, strict=True))}
        sums = np.zeros((len(row), 2))
        for part in item.made_of:
            rows = [row[place] for place in zip(part.lines, part.origins, strict=True)]
            np.add.at(sums, rows, np.transpose(discounted(part, fitted, discounting)))
        return sums[:, 0], sums[:, 1]

    def present_value(amounts: Array, payments: Array | None) -> Array:
        if payments is None:
            return unknown
        years = item.years_ahead(payments.shape[1], fitted.grid.development_months)
        if item.kind == "item":
            # It has one currency. The other parts follow the claims.
            factors = discounting.factors_in(item.currency, years)
        else:
            factors = discounting.factors_at(item.lines, item.origins, years)
        values = (payments * factors).sum(axis=1)
        return np.where(np.isnan(amounts), np.nan, values)

    gross = present_value(item.gross, item.gross_payments)
    return gross, present_value(item.ceded, item.ceded_payments)


def _keys(item: Item) -> dict[str, pa.Array]:
    return {
        "line": pa.array(item.lines, pa.string()),
        "origin": pa.array(item.origins, pa.string()),
        "item": pa.repeat(item.name, len(item.lines)),
        "kind": pa.repeat(item.kind, len(item.lines)),
    }


def _amounts(item: Item, fitted: Fitted, discounting: Discounting | None) -> pa.Table:
    gross, ceded = discounted(item, fitted, discounting)
    unknown = np.full(len(item.lines), np.nan)
    return table(
        **_keys(item),
        gross=item.gross,
        ceded=item.ceded,
        net=item.gross - item.ceded,
        gross_discounted=gross,
        ceded_discounted=ceded,
        net_discounted=gross - ceded,
        se=unknown if item.se is None else item.se,
        cdr_se=unknown if item.cdr_se is None else item.cdr_se,
        note=pa.array(item.notes or [None] * len(item.lines), pa.string()),
    )


def _cashflows(item: Item) -> pa.Table:
    """A row for each period with a payment. An amount with no timing has one, with no period."""
    if item.gross_payments is None or item.ceded_payments is None:
        gross, ceded = item.gross[:, None], item.ceded[:, None]
        ahead = np.array([TOTAL])
    else:
        periods = max(item.gross_payments.shape[1], item.ceded_payments.shape[1])
        gross, ceded = widened(item.gross_payments, periods), widened(item.ceded_payments, periods)
        ahead = np.arange(1, periods + 1)
    row, period = np.nonzero((gross != 0) | (np.nan_to_num(ceded) != 0))
    return table(
        **{name: column.take(row) for name, column in _keys(item).items()},
        periods_ahead=whole(ahead[period]),
        gross=gross[row, period],
        ceded=ceded[row, period],
        net=(gross - ceded)[row, period],
    )


def _period_ends(flows: pa.Table, fitted: Fitted) -> pa.Array:
    grid = fitted.grid
    last = flows["periods_ahead"].drop_null().to_numpy().max(initial=0)
    ends = [month_end(grid.now + grid.development_months * n) for n in range(last + 1)]
    return pa.array(ends, pa.date32()).take(flows["periods_ahead"])
