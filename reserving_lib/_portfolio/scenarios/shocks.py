"""The shocks that need no new fit. Each takes an estimate, and gives the shocked one."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from reserving_lib._base.types import Array, divide
from reserving_lib._portfolio.liabilities.item import Item
from reserving_lib._portfolio.liabilities.recoverables import DEFAULT, default_items, recoverables
from reserving_lib._portfolio.reinsurance.programme import Net
from reserving_lib._portfolio.reinsurance.steps import added
from reserving_lib._portfolio.scenarios.estimate import Estimate
from reserving_lib._portfolio.scenarios.layers import Rise
from reserving_lib._portfolio.tables.results import places_of

_BY_ORIGIN = ("claims", "handling_costs")


def rise_of(rate: float, months: int) -> Rise:
    """A period's payments fall in its middle, as discounting has them."""
    return lambda period: (1 + rate) ** ((period + 0.5) * months / 12) - 1


def inflated(estimate: Estimate, rate: float, by_treaty: Mapping[str, Array] | None) -> Estimate:
    """by_treaty: what more each treaty pays. Without treaties, all is ceded in proportion."""
    months = estimate.fitted.grid.development_months
    net = estimate.net
    if net is not None:
        by_treaty = by_treaty or _of_column(estimate, net, rise_of(rate, months))
        ceded = {
            name: replace(cession, of_reserve=added(cession.of_reserve, by_treaty[name]))
            for name, cession in net.ceded.items()
        }
        net = replace(net, ceded=ceded)
    items = []
    for item in estimate.best_estimate:
        grown = _grown(item, rate, months)
        if item.kind == "claims" and by_treaty:
            place = _places(item, estimate)
            more = np.zeros((len(item.lines), 0))
            for flows in by_treaty.values():
                more = added(more, flows[place])
            assert item.ceded_payments is not None
            payments = added(item.ceded_payments, more)
            grown = replace(grown, ceded=item.ceded + more.sum(axis=1), ceded_payments=payments)
        items.append(grown)
    return estimate.with_items(items, net)


def _places(item: Item, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
    rows = pa.table({"line": item.lines, "origin": item.origins})
    return places_of(rows, estimate.fitted.paid)


def _of_column(estimate: Estimate, net: Net, rise_in: Rise) -> dict[str, Array]:
    """The user's ceded amounts grow as the payments do that they are a share of."""
    ((name, cession),) = net.ceded.items()
    when_paid = np.nan_to_num(estimate.fitted.booked.payments_by_period)
    for fit in net.fits.values():
        when_paid = added(when_paid, -np.nan_to_num(fit.payments_by_period))
    more = when_paid @ rise_in(np.arange(when_paid.shape[2]))
    flows = cession.of_reserve
    return {name: _summing_to(more, flows * rise_in(np.arange(flows.shape[2])))}


def _summing_to(totals: Array, flows: Array) -> Array:
    return flows * divide(totals, flows.sum(axis=-1), 1.0)[..., None]


def _grown(item: Item, rate: float, months: int) -> Item:
    """Its cession grows as its gross amount does, however much later that is collected."""
    if item.gross_payments is None or item.ceded_payments is None:
        unknown = np.where(item.gross == 0, 0.0, np.nan)
        return replace(item, gross=unknown, ceded=unknown)
    if not item.gross_payments.any():
        # Recoveries on what is paid already do not grow.
        return item

    def rise(payments: Array) -> Array:
        return payments * ((1 + rate) ** item.years_ahead(payments.shape[1], months) - 1)

    gross = rise(item.gross_payments)
    in_all = item.ceded * divide(gross.sum(axis=1), item.gross)
    ceded = _summing_to(in_all, rise(item.ceded_payments))
    return replace(
        item,
        gross=item.gross + gross.sum(axis=1),
        ceded=item.ceded + ceded.sum(axis=1),
        gross_payments=item.gross_payments + gross,
        ceded_payments=item.ceded_payments + ceded,
    )


def scaled(estimate: Estimate, factors: Array) -> Estimate:
    """With the claims, their cessions and their handling costs times these, by (line, origin)."""
    items = [
        _times(item, factors[_places(item, estimate)]) if item.kind in _BY_ORIGIN else item
        for item in estimate.best_estimate
    ]
    if (net := estimate.net) is None:
        return estimate.with_items(items)
    ceded = {
        name: replace(cession, of_reserve=cession.of_reserve * factors[..., None])
        for name, cession in net.ceded.items()
    }
    return estimate.with_items(items, replace(net, ceded=ceded))


def _times(item: Item, factor: Array) -> Item:
    gross, ceded = (
        None if payments is None else payments * factor[:, None]
        for payments in (item.gross_payments, item.ceded_payments)
    )
    amounts = replace(item, gross=item.gross * factor, ceded=item.ceded * factor)
    return replace(amounts, gross_payments=gross, ceded_payments=ceded)


def with_default(estimate: Estimate, failed: Collection[str]) -> Estimate:
    """With the loss from default on what is ceded now. These reinsurers fail at once."""
    reinsurers = {
        name: replace(reinsurer, default_probability=1.0) if name in failed else reinsurer
        for name, reinsurer in estimate.terms.reinsurers.items()
    }
    if not reinsurers:
        return estimate
    items = [item for item in estimate.best_estimate if item.kind != DEFAULT]
    owed = recoverables(items, estimate.fitted, estimate.net)
    items += default_items(owed, reinsurers, estimate.fitted.grid.development_months)
    for each in owed:
        # A failure today needs no timing.
        if each.reinsurer and each.reinsurer in failed and each.owed.ceded_payments is None:
            lost = each.owed.ceded * (1 - reinsurers[each.reinsurer].recovery_rate)
            items.append(replace(each.owed, gross=np.zeros(len(lost)), ceded=-lost))
    return estimate.with_items(items)
