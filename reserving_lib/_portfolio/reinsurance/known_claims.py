"""The net reserve of a part that holds only known claims, as an event does.

Each claim's reserve is written out as its future payments, and so is what an estimate holds for
the claims that are still to be reported. The treaties then apply to those as to any payments.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from reserving_lib._base.types import divide
from reserving_lib._booking.weighting import weighted_sum
from reserving_lib._ledger.claim_amounts import KEYS, ClaimAmounts, starts_group
from reserving_lib._ledger.entries import DAYS, MILLS, Entries
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.notes import Note
from reserving_lib._ledger.splitting import Split
from reserving_lib._methods.table import declared
from reserving_lib._portfolio.events import has_ultimate, unreported
from reserving_lib._portfolio.fitting import Fitted, FittedPart
from reserving_lib._portfolio.reinsurance.layers import covered
from reserving_lib._results.result import Result
from reserving_lib._terms.treaties import labels

_CENT = 0.01
# An estimate that no layer sees is a warning from this share of it.
_MATERIAL = 0.01


def runs_off(part: FittedPart) -> bool:
    """Whether the part's reserve is that of single claims and events."""
    is_plain = part.held is None and not part.settings.by_origin
    return is_plain and declared(part.settings.method).holds_only_known_claims


def net_run_off(
    fitted: Fitted,
    position: int,
    net_entries: Callable[[Split], Entries],
    net_fit: Callable[[], Result],
) -> Result:
    """The part's result after the layers.

    net_entries: gives any amounts net of them. net_fit: the part's method on the net triangles.
    """
    assert fitted.split is not None
    gross = [*fitted.fitted_parts.values()][position]
    grid = fitted.grid
    flows = np.nan_to_num(gross.result.payments_by_period)
    shares = divide(flows, flows.sum(axis=2, keepdims=True))
    claims = with_future(fitted, position, shares)
    recovered = net_entries(replace(fitted.split, claims=claims)).of_part(position)
    recovered = recovered.take(recovered.month > grid.now)
    period = (recovered.month - grid.now - 1) // grid.development_months
    net = flows.copy()
    place = recovered.line, grid.origin_of(recovered.origin_month), period
    np.add.at(net, place, recovered.paid / MILLS)
    if not has_ultimate(gross.settings, gross.data.paid):
        return weighted_sum([(net_fit(), 1.0)], payments_by_period=net)
    kept = divide(net.sum(axis=2), flows.sum(axis=2), 1.0)
    return weighted_sum([(gross.result, kept)], payments_by_period=net)


def net_by_payments(gross: FittedPart, grid: Grid, net: Entries) -> Result:
    """Without treaties, an event's reserve is ceded in the same share as its amounts so far."""
    paid = np.nan_to_num(gross.data.paid.cumulative[:, grid.cell_ends == grid.now])
    return weighted_sum([(gross.result, divide(net.by_origin(grid, net.paid), paid, 1.0))])


def with_future(fitted: Fitted, position: int, shares: np.ndarray) -> ClaimAmounts:
    """All large claims, and the payments that those of this part have still to make.

    shares: of each reserve, by (line, origin, periods ahead).
    """
    assert fitted.split is not None and fitted.split.claims is not None
    past = fitted.split.claims
    grid = fitted.grid
    owed = _joined(_case_reserves(past, position), _unreported(fitted, position))
    origin = grid.origin_of(owed.start // DAYS)
    due = shares[owed.line, origin.clip(0)] * (origin >= 0)[:, None]
    row, period = np.nonzero(due)
    future = owed.take(row)
    future = replace(
        future,
        month=grid.now + (period + 1) * grid.development_months,
        amounts=future.amounts * due[row, period][:, None],
    )
    claims = _joined(past, future)
    return claims.take(np.lexsort((claims.start, claims.month, claims.claim)))


def _case_reserves(claims: ClaimAmounts, position: int) -> ClaimAmounts:
    """A row for each open claim of the part, with its case reserve as the amount paid."""
    is_last = np.roll(starts_group(claims.claim), -1)
    paid, incurred = claims.cumulative()[:, is_last, position]
    last = claims.take(np.flatnonzero(is_last))
    amounts = np.zeros_like(last.amounts)
    amounts[0, :, position] = incurred - paid
    return last.with_amounts(amounts).take(np.flatnonzero(np.abs(incurred - paid) > 1e-6))


def _unreported(fitted: Fitted, position: int) -> ClaimAmounts:
    """What the estimates hold for further claims, by event, as amounts paid.

    These rows are no single claims, and so have negative numbers.
    """
    assert fitted.split is not None and fitted.split.claims is not None
    known = fitted.split.claims
    part = [*fitted.fitted_parts.values()][position]
    entries = fitted.entries.of_part(position)
    held = unreported(part.settings, part.data.paid, fitted.grid, entries)
    incurred = known.amounts[1, :, position]
    name = list(fitted.fitted_parts)[position]
    is_of_named_claims = name in fitted.portfolio.parts and any(
        column.lower() == "claim_id" for column in fitted.portfolio.parts[name].where
    )
    owner = known.claim if is_of_named_claims else known.event
    rows: list[tuple] = []
    for line, start, mills in zip(held.line, held.start, held.case, strict=True):
        is_here = (known.line == line) & (known.start == start) & (incurred != 0)
        in_all = entries.incurred[(entries.line == line) & (entries.start == start)].sum() / MILLS
        if in_all <= 0:
            # No claim has come in here. The part's other claims, if any, show the event.
            is_here = (known.start // DAYS == start // DAYS) & (incurred != 0)
            in_all = incurred[is_here].sum()
        if in_all <= 0:
            event = known.event.max(initial=0) + 1 + start // DAYS
            claim = known.claim.max(initial=0) + 1 + len(rows) if is_of_named_claims else -1
            rows.append((claim, line, start, event, mills / MILLS))
            continue
        for number in np.unique(owner[is_here]):
            is_its = is_here & (owner == number)
            claim = number if is_of_named_claims else -1
            share = incurred[is_its].sum() / in_all
            rows.append((claim, line, start, known.event[is_its][0], share * mills / MILLS))
    columns = np.array(rows).reshape(-1, 5).T
    claim, line, start, event = columns[:4].astype(int)
    amounts = np.zeros((2, len(rows), known.amounts.shape[2]))
    amounts[0, :, position] = columns[4]
    claim = np.where(claim < 0, -1 - np.arange(len(rows)), claim)
    month = np.full(len(rows), fitted.grid.now)
    return replace(
        known, claim=claim, month=month, start=start, line=line, event=event, amounts=amounts
    )


def event_notes(fitted: Fitted) -> Iterator[Note]:
    """Warns of what the estimates hold and a layer does not see."""
    treaties = fitted.portfolio.reinsurance
    for position, (name, part) in enumerate(fitted.fitted_parts.items()):
        if not any(t.is_layer for t in treaties) or not has_ultimate(part.settings, fitted.paid):
            continue
        entries = fitted.entries.of_part(position)
        held = unreported(part.settings, fitted.paid, fitted.grid, entries)
        rows = _unreported(fitted, position)
        for label, treaty in zip(labels(treaties), treaties, strict=True):
            if not treaty.is_layer:
                continue
            lines = covered(treaty, fitted.portfolio)[:, position]
            is_seen = (rows.claim >= 0) | ((rows.event >= 0) & (treaty.by == "event"))
            in_all = held.case[lines[held.line]].sum() / MILLS
            unseen = in_all - rows.amounts[0, is_seen & lines[rows.line], position].sum()
            if unseen > max(_MATERIAL * in_all, _CENT):
                kind = "event" if treaty.by == "event" else "single claim"
                message = (
                    f"part {name!r} holds {unseen:,.0f} for claims that are not yet reported. That "
                    f"belongs to no {kind} that {label!r} knows, and is not ceded to it"
                )
                is_doubt = treaty.by == "event"
                yield Note("warning" if is_doubt else "info", "ultimate_not_ceded", message)


def _joined(one: ClaimAmounts, other: ClaimAmounts) -> ClaimAmounts:
    keys = {name: np.append(getattr(one, name), getattr(other, name)) for name in KEYS}
    return replace(one, **keys, amounts=np.concatenate([one.amounts, other.amounts], axis=1))
