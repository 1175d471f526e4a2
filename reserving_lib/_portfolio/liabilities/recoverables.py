"""What each reinsurer owes, and the expected loss from its default. See docs/reinsurance.md."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from reserving_lib._base.arrow import table
from reserving_lib._base.errors import some
from reserving_lib._base.types import HALF_A_CENT, Array
from reserving_lib._ledger.notes import Note
from reserving_lib._measures.discounting import Discounting
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.liabilities.item import Item, Kind
from reserving_lib._portfolio.liabilities.tables import discounted
from reserving_lib._portfolio.reinsurance.programme import Net
from reserving_lib._portfolio.reinsurance.steps import added
from reserving_lib._portfolio.tables.results import places_of
from reserving_lib._results.carried import widened
from reserving_lib._terms.reinsurers import Reinsurer, whole_shares

UNCOLLECTED: Kind = "uncollected_recoveries"
DEFAULT: Kind = "reinsurer_default"


@dataclass(frozen=True)
class Recoverable:
    """One reinsurer's share of one cession.

    owed: the item of the liability that it belongs to, with only this share as ceded.
    treaty: None for an item outside the triangles. reinsurer: None for a share that names none.
    """

    owed: Item
    treaty: str | None
    reinsurer: str | None


def uncollected_items(fitted: Fitted, net: Net | None) -> list[Item]:
    """The recoveries on claims that are paid, which are in no reserve. None without a lag."""
    if net is None:
        return []
    flows = np.zeros((*fitted.paid.cumulative.shape[:2], 0))
    for cession in net.ceded.values():
        flows = added(flows, cession.uncollected)
    if not flows.shape[2]:
        return []
    rows = fitted.booked.by_origin()
    ceded = flows[places_of(rows, fitted.paid)]
    places = {"lines": rows["line"].to_pylist(), "origins": rows["origin"].to_pylist()}
    return [
        Item.of_payments(np.zeros(ceded.shape), ceded, name=UNCOLLECTED, kind=UNCOLLECTED, **places)
    ]


def recoverables(items: Sequence[Item], fitted: Fitted, net: Net | None) -> list[Recoverable]:
    """All that the items cede before default, with its cash flows, by treaty and by reinsurer."""
    found = []
    for item in items:
        for treaty, ceded in _by_treaty(item, fitted, net) if item.kind != DEFAULT else ():
            payments = ceded.ceded_payments
            for reinsurer, share in whole_shares(ceded.reinsurers).items():
                owed = replace(
                    ceded,
                    ceded=share * ceded.ceded,
                    ceded_payments=None if payments is None else share * payments,
                )
                if _has_amount(owed).any():
                    found.append(Recoverable(owed, treaty, reinsurer))
    return found


def _by_treaty(item: Item, fitted: Fitted, net: Net | None) -> Iterator[tuple[str | None, Item]]:
    if net is None or item.kind not in ("claims", UNCOLLECTED):
        yield None, item
        return
    place = places_of(pa.table({"line": item.lines, "origin": item.origins}), fitted.paid)
    placements = fitted.portfolio.placements
    for name, cession in net.ceded.items():
        flows = (cession.of_reserve if item.kind == "claims" else cession.uncollected)[place]
        shares = placements[name].reinsurers
        yield name, replace(item, ceded=flows.sum(axis=1), ceded_payments=flows, reinsurers=shares)


def _has_amount(item: Item) -> np.ndarray:
    """By row. An amount that is not known counts, and so do payments that cancel."""
    if item.ceded_payments is None:
        return item.ceded != 0
    return (item.ceded != 0) | (item.ceded_payments != 0).any(axis=1)


def expected_losses(
    owed: Sequence[Recoverable], reinsurers: Mapping[str, Reinsurer], period_months: int
) -> list[Item | None]:
    """For each recoverable, what default takes off it. None without a reinsurer or a timing.

    A recovery is lost, but for the recovery rate, if its reinsurer has defaulted by then.
    """
    losses: list[Array | None] = []
    totals: dict[str | None, float] = defaultdict(float)
    for each in owed:
        flows = each.owed.ceded_payments
        if each.reinsurer is None or flows is None:
            losses.append(None)
            continue
        reinsurer = reinsurers[each.reinsurer]
        years = each.owed.years_ahead(flows.shape[1], period_months)
        has_defaulted = 1 - (1 - reinsurer.default_probability) ** years
        lost = flows * has_defaulted * (1 - reinsurer.recovery_rate)
        losses.append(lost)
        totals[each.reinsurer] += float(lost.sum())
    # Amounts are set off, but what is owed to a reinsurer stays owed when it fails.
    return [
        None if loss is None else _ceding(each.owed, -loss * (totals[each.reinsurer] >= 0))
        for each, loss in zip(owed, losses, strict=True)
    ]


def _ceding(item: Item, payments: Array) -> Item:
    """These ceded payments and no gross ones, in the item's places, currency and timing."""
    nothing = np.zeros(payments.shape)
    amounts = replace(item, gross=nothing.sum(axis=1), ceded=payments.sum(axis=1) + 0.0)
    return replace(amounts, gross_payments=nothing, ceded_payments=payments)


def default_items(
    owed: Sequence[Recoverable], reinsurers: Mapping[str, Reinsurer], period_months: int
) -> list[Item]:
    """The expected loss on all recoverables. There is no item where no loss is counted."""
    losses = [loss for loss in expected_losses(owed, reinsurers, period_months) if loss]
    by_place: dict[tuple[str, str | None], Array] = {}
    for loss in losses:
        assert loss.ceded_payments is not None
        for line, origin, flows in zip(loss.lines, loss.origins, loss.ceded_payments, strict=True):
            by_place[line, origin] = added(by_place.get((line, origin), np.zeros(0)), flows)
    if not by_place:
        return []
    periods = max(map(len, by_place.values()))
    ceded = np.array([widened(flows, periods) for flows in by_place.values()])
    lines, origins = zip(*by_place, strict=True)
    keys = {"name": DEFAULT, "kind": DEFAULT, "lines": lines, "origins": origins}
    return [Item.of_payments(np.zeros(ceded.shape), ceded, made_of=losses, **keys)]


def default_notes(
    owed: Sequence[Recoverable], reinsurers: Mapping[str, Reinsurer]
) -> Iterator[Note]:
    """Says on how much no default is counted."""
    unnamed = [each for each in owed if each.reinsurer is None]
    untimed = [each for each in owed if each.reinsurer and each.owed.ceded_payments is None]
    # A portfolio that names no reinsurer at all has not asked for their default.
    yield from _uncounted(unnamed, "reinsurer_unnamed", "names no reinsurer", bool(reinsurers))
    yield from _uncounted(untimed, "default_untimed", "has no timing", warns=True)


def _uncounted(owed: Sequence[Recoverable], code: str, cause: str, warns: bool) -> Iterator[Note]:
    amounts: dict[str, float] = defaultdict(float)
    for each in owed:
        amounts[each.treaty or each.owed.name] += float(np.nansum(each.owed.ceded))
    if names := [repr(name) for name, amount in amounts.items() if abs(amount) > HALF_A_CENT]:
        message = (
            f"no default is counted on {sum(amounts.values()):,.0f} that is ceded under "
            f"{some(names)}, since it {cause}"
        )
        yield Note("warning" if warns else "info", code, message)


def recoverable_tables(
    owed: Sequence[Recoverable],
    reinsurers: Mapping[str, Reinsurer],
    fitted: Fitted,
    discounting: Discounting | None,
) -> dict[str, pa.Table]:
    tables = []
    losses = expected_losses(owed, reinsurers, fitted.grid.development_months)
    for each, loss in zip(owed, losses, strict=True):
        item = each.owed
        lost = lost_discounted = np.full(len(item.lines), np.nan)
        if loss is not None:
            lost = 0.0 - loss.ceded
            lost_discounted = 0.0 - discounted(loss, fitted, discounting)[1]
        constants = {"item": item.name, "treaty": each.treaty, "reinsurer": each.reinsurer}
        rows = table(
            line=pa.array(item.lines, pa.string()),
            origin=pa.array(item.origins, pa.string()),
            **{key: pa.array([text] * len(lost), pa.string()) for key, text in constants.items()},
            recoverable=item.ceded,
            recoverable_discounted=discounted(item, fitted, discounting)[1],
            expected_loss=lost,
            expected_loss_discounted=lost_discounted,
        )
        tables.append(rows.filter(_has_amount(item)))
    return {"recoverables": pa.concat_tables(tables)} if tables else {}
