"""Whether snapshots of case reserves show the claims at the end of each period."""

import numpy as np

from reserving_lib._ledger.claim_sums import ClaimSums
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.notes import Note
from reserving_lib._triangles.calendar import month_end


def snapshot_notes(ledger: Ledger, sums: ClaimSums) -> list[Note]:
    """Where a period ends without a snapshot, its claims keep an older one's case reserves."""
    if ledger.sources.case_reserves != "snapshots":
        return []
    first_months, with_snapshot = ledger.case_months
    notes = []
    for line in sums.portfolio.lines:
        reading = sums.readings[line]
        if reading.evidence != "case_reserves":
            continue
        ends = np.arange(sums.valuation_month, first_months[line] - 1, -reading.step)
        missing = ends[~np.isin(ends, with_snapshot)]
        if len(missing):
            message = (
                f"claim_runoff learns from the case reserves at {len(ends)} period ends, of which "
                f"{len(missing)} have no snapshot, the last on {month_end(int(missing[0]))}. Older "
                "snapshots stand in, so the reserve may be biased; use_case_reserves = false does "
                "without them"
            )
            notes.append(Note("warning", "claims_stale_snapshots", message, line))
    return notes
