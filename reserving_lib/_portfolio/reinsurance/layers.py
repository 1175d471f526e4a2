"""What a layer recovers of single claims or events, before any aggregate terms."""

import numpy as np

from reserving_lib._ledger.claim_amounts import ClaimAmounts, running_sums, starts_group
from reserving_lib._ledger.splitting import excess_parts, part_names
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._terms.treaties import Treaty


def covered(treaty: Treaty, portfolio: Portfolio) -> np.ndarray:
    """Whether the treaty covers each (line, part)."""
    lines = portfolio.lines
    parts = part_names(portfolio)
    return np.outer(np.isin(lines, treaty.lines or lines), np.isin(parts, treaty.parts or parts))


def recoveries(claims: ClaimAmounts, treaty: Treaty, portfolio: Portfolio) -> np.ndarray:
    """What the layer recovers of each of the claims' amounts, as if it had always been in force."""
    subject = claims.with_amounts(claims.amounts * covered(treaty, portfolio)[claims.line])
    recovered = _by_claim(subject, treaty, portfolio)
    # What an estimate holds for further claims is no single claim.
    recovered[:, subject.claim < 0] = 0.0
    if treaty.by == "event":
        # A claim without an event is an event of its own.
        in_event = subject.event >= 0
        recovered[:, in_event] = _by_event(subject, in_event, treaty)
    return recovered


def _in_layer(amounts: np.ndarray, treaty: Treaty) -> np.ndarray:
    return treaty.ceded_share * (amounts - (treaty.retention or 0.0)).clip(0, treaty.limit)


def _by_claim(claims: ClaimAmounts, treaty: Treaty, portfolio: Portfolio) -> np.ndarray:
    """A claim's excess parts lie on top of its others, which share a recovery in proportion."""
    cumulative = claims.cumulative()
    on_top = [position for position, _ in excess_parts(portfolio)]
    base = cumulative.copy()
    base[..., on_top] = 0.0
    height = base.sum(axis=2)
    recovered = _in_layer(height, treaty)[..., None] * _shares(base.clip(0))
    for position in on_top:
        below = height
        height = height + cumulative[..., position]
        recovered[..., position] = _in_layer(height, treaty) - _in_layer(below, treaty)
    return claims.changes(recovered)


def _by_event(claims: ClaimAmounts, rows: np.ndarray, treaty: Treaty) -> np.ndarray:
    """Each month's recovery is shared in proportion to that month's amounts."""
    event = claims.event[rows]
    month = claims.month[rows]
    amounts = claims.amounts[:, rows]
    order = np.lexsort((month, event))
    is_first = starts_group(event[order], month[order])
    event_month = np.empty(len(order), dtype=int)
    event_month[order] = np.cumsum(is_first) - 1
    by_row = np.zeros_like(amounts)
    for side, changes in enumerate(amounts):
        added = np.bincount(event_month, changes.sum(axis=1), int(is_first.sum()))
        after = running_sums(added, event[order][is_first])
        recovered = _in_layer(after, treaty) - _in_layer(after - added, treaty)
        share = np.divide(recovered, added, out=np.zeros(len(added)), where=added != 0)
        by_row[side] = changes * share[event_month, None]
    return by_row


def _shares(amounts: np.ndarray) -> np.ndarray:
    total = amounts.sum(axis=-1, keepdims=True)
    return np.divide(amounts, total, out=np.zeros_like(amounts), where=total > 0)
