"""What the layers leave of a large claim of any size, for a part that is reserved by a severity."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from reserving_lib._base.types import divide
from reserving_lib._ledger.claim_amounts import ClaimAmounts, starts_group
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.entries import DAYS
from reserving_lib._ledger.notes import Note
from reserving_lib._portfolio.fitting import Fitted, FittedPart
from reserving_lib._portfolio.reinsurance.layers import covered
from reserving_lib._triangles.triangle import Triangle, provenance, with_provenance

# The amounts at which the layers are worked out, in thresholds.
_KNOTS = np.append(0.0, np.geomspace(1e-3, 1e5, 3000))
# Gives what the layers deduct from each of some claims' amounts.
Deducted = Callable[[ClaimAmounts], np.ndarray]


def has_severity(part: FittedPart) -> bool:
    return bool(provenance(part.data.paid).claims)


def under_layers(part: FittedPart, position: int, deducted: Deducted) -> FittedPart:
    """The part, whose single claims know what the layers leave; and so for a hold's review."""
    data = part.data
    assert data.split is not None and data.split.claims is not None
    grid = data.grid
    retained = {}
    kept = _kept_in_events(data.split.claims, position, len(data.paid.lines), deducted)
    for line, name in enumerate(data.paid.lines):
        thresholds = provenance(data.paid).claims[name].thresholds
        knots = _KNOTS * thresholds[-1]
        origin = np.arange(len(thresholds)).repeat(len(knots))
        amounts = np.zeros((2, len(origin), data.split.claims.amounts.shape[2]))
        amounts[..., 0] = thresholds[origin]
        amounts[..., position] = np.tile(knots, len(thresholds))
        claims = replace(
            data.split.claims,
            claim=np.arange(len(origin)),
            month=np.full(len(origin), grid.now),
            start=np.array(grid.starts)[origin] * DAYS + 1,
            line=np.full(len(origin), line),
            event=np.full(len(origin), -1),
            amounts=amounts,
        )
        left = (amounts - deducted(claims))[0, :, position] * kept[line]
        retained[name] = knots, left.reshape(len(thresholds), -1)

    def marked(triangle: Triangle) -> Triangle:
        gross = provenance(triangle).claims
        net = {name: replace(each, retained=retained[name]) for name, each in gross.items()}
        return with_provenance(triangle, claims=net)

    data = replace(data, paid=marked(data.paid), incurred=data.incurred and marked(data.incurred))
    held = part.held
    if held is not None:
        held = replace(held, reviewed=under_layers(held.reviewed, position, deducted))
    return replace(part, data=data, held=held)


def _kept_in_events(
    claims: ClaimAmounts, position: int, lines: int, deducted: Deducted
) -> np.ndarray:
    """By line: what the known claims retain in their events, over what they would each alone."""
    alone = replace(claims, event=np.full(len(claims.event), -1))
    together, apart = (
        np.bincount(claims.line, (claims.amounts - deducted(each))[1, :, position], lines)
        for each in (claims, alone)
    )
    return divide(together, apart, 1.0).clip(0)


def severity_notes(fitted: Fitted) -> Iterator[Note]:
    """Warns where a layer by event sees several claims at once, which a severity does not."""
    assert fitted.split is not None
    portfolio = fitted.portfolio
    by_event = [treaty for treaty in portfolio.reinsurance if treaty.by == "event"]
    for position, (name, part) in enumerate(fitted.fitted_parts.items()):
        claims = fitted.split.claims
        is_covered = any(covered(treaty, portfolio)[:, position].any() for treaty in by_event)
        if claims is None or not is_covered or not has_severity(part):
            continue
        events = claims.event[starts_group(claims.claim) & (claims.event >= 0)]
        incurred = claims.amounts[1, :, position]
        shared = incurred[np.isin(claims.event, np.flatnonzero(np.bincount(events) > 1))].sum()
        if shared > 0:
            message = (
                f"part {name!r} has {shared:,.0f} of its {incurred.sum():,.0f} in events of "
                "several claims. Layers by event take the same share of its reserve as of its "
                "amounts so far; give such events a part of their own"
            )
            yield Note("warning", "severity_in_events", message)


def with_claims_of(gross: Data, net: Data) -> Data:
    """The net triangles, with what the gross ones know of their line and of single claims."""

    def like(ours: Triangle, theirs: Triangle) -> Triangle:
        known = provenance(theirs)
        if known.claims:
            # The number of claims is the same, gross and net.
            ours = replace(ours, monthly_pattern=theirs.monthly_pattern)
            ours = with_provenance(ours, accidents=known.accidents)
        return with_provenance(ours, claims=known.claims, volumes=known.volumes, due=known.due)

    incurred = net.incurred and gross.incurred and like(net.incurred, gross.incurred)
    return replace(net, paid=like(net.paid, gross.paid), incurred=incurred)
