"""What the layers leave of a large claim of any size, for a part that is reserved by a severity."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reserving_lib._ledger.claim_amounts import ClaimAmounts
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.entries import DAYS
from reserving_lib._portfolio.fitting import FittedPart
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
        left = (amounts - deducted(claims))[0, :, position]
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
