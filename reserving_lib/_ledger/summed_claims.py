"""The query's sums of single claims, as the input of a part's fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._booking.claim_fit import ClaimsBehind
from reserving_lib._ledger.claim_snapshots import snapshot_notes
from reserving_lib._ledger.claim_sums import ClaimSums
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.splitting import excess_parts
from reserving_lib._methods.runoff.claims import Claims
from reserving_lib._methods.runoff.moments import ClaimMoments
from reserving_lib._terms.parts import REST
from reserving_lib._terms.terms import Terms
from reserving_lib._triangles.triangle import Triangle


@dataclass(frozen=True, eq=False)
class PartClaims(Claims):
    """part: `rest`, or one that picks its rows by a `where`."""

    sums: ClaimSums
    part: str

    def _moments(self, triangle: Triangle, features: Sequence[str]) -> list[ClaimMoments | None]:
        return [self.sums.moments(line, self.part, features) for line in triangle.lines]


def with_claims(data: Data, ledger: Ledger, terms: Terms, *, has_sound_cases: bool) -> Data:
    """The data with its single claims, or with the reason why it lacks them."""
    day = data.grid.valuation_date
    try:
        sums = ledger.claim_sums(terms, day, data.conversion)
    except ReservingError as error:
        return replace(data, lacks={**data.lacks, "claims": str(error)})
    on_cases = [sums.readings[line].evidence == "case_reserves" for line in data.paid.lines]
    # One line without any case reserves leaves the others' as they are.
    is_stale = data.incurred is None and (all(on_cases) or not has_sound_cases)
    if any(on_cases) and is_stale:
        lack = (
            f"claim_runoff follows the case reserves, and there are no sound ones on {day}; "
            "use_case_reserves = false does without them"
        )
        return replace(data, lacks={**data.lacks, "claims": lack})
    if data.split and (notes := snapshot_notes(ledger, sums)):
        data = replace(data, split=replace(data.split, notes=[*data.split.notes, *notes]))
    return replace(data, claim_sums=sums, claims=ClaimsBehind(PartClaims(sums, REST)))


def claims_of_part(data: Data, name: str) -> ClaimsBehind | None:
    """`rest` and the parts above a threshold are cut from the same claims."""
    if data.claim_sums is None:
        return None
    portfolio = data.portfolio
    if name != REST and portfolio.parts[name].where:
        return ClaimsBehind(PartClaims(data.claim_sums, name))
    whole = None
    if on_top := [position for position, _ in excess_parts(portfolio)]:
        entries = data.entries.take(np.isin(data.entries.part, [0, *on_top]))
        whole = data.triangles_of(replace(entries, part=0 * entries.part))
    return ClaimsBehind(
        PartClaims(data.claim_sums, REST), whole, None if name == REST else data.parts[REST]
    )
