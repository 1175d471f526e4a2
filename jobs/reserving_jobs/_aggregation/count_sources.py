"""Which source gives a portfolio's numbers of claims, and what speaks against it."""

from collections import Counter
from datetime import date
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation.query.counts import CLOSED_DATE_FAULT
from reserving_jobs._storage.files import SUMS, Extracted
from reserving_jobs._storage.run import Run
from reserving_lib._internal import Portfolio, month_number

_MEASURES = ("case_rows", "paid_claims", "closed_claims", "reported_claims", "matched_claims")


class CountSources:
    def __init__(self, run: Run) -> None:
        self._run = run

    @cached_property
    def _sums(self) -> pa.Table:
        keys = ["line", "fault", "visible_month"]
        rows = SUMS.read(self._run.folder, [*keys, *_MEASURES], pc.field("payments") == 0)
        return rows.group_by(keys).aggregate([(name, "sum") for name in _MEASURES])

    @cached_property
    def _cases_unreadable(self) -> bool:
        return "case_reserves" in Extracted.read(self._run.folder).problems

    def totals(self, line: str, day: date) -> Counter[str]:
        """The line's measures as known on the day, and its `invalid_closed_dates`."""
        known = (pc.field("line") == line) & (pc.field("visible_month") <= month_number(day))
        totals: Counter[str] = Counter()
        for row in self._sums.filter(known).to_pylist():
            if row["fault"] == CLOSED_DATE_FAULT:
                totals["invalid_closed_dates"] += row["closed_claims_sum"]
            else:
                totals.update({name: row[f"{name}_sum"] for name in _MEASURES})
        return totals

    def by_case_reserves(self, portfolio: Portfolio, day: date) -> bool:
        """Whether the portfolio's claims are counted from its case reserves.

        They are even if those are faulty: falling back to the payments for one month would change
        what counts as a claim.
        """
        if portfolio.counts_from is not None:
            return portfolio.counts_from == "case_reserves"
        if not portfolio.use_case_reserves:
            return False
        if self._cases_unreadable:
            return True
        return any(self.totals(line, day)["case_rows"] for line in portfolio.lines)
