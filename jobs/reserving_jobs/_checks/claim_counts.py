"""The numbers of claims, as their suite judges them: one row for each date and line."""

from collections import Counter
from typing import Any

import pandas as pd

from reserving_jobs._config import Config
from reserving_jobs._storage.run import Run
from reserving_lib._internal import Ledger, count_totals, counts_by_case_reserves


def count_checks(config: Config, run: Run, ledger: Ledger) -> pd.DataFrame:
    rows = []
    for name in run.portfolios:
        portfolio = config.portfolios[name]
        if not portfolio.follows_claims:
            continue
        for day in run.dates:
            sums = ledger.known("sums", portfolio.lines, day)
            by_case_reserves = counts_by_case_reserves(ledger, sums, portfolio)
            for position, line in enumerate(portfolio.lines):
                totals = count_totals(sums.where(sums.line == position))
                place = {"valuation_date": day, "portfolio": name, "line": line}
                rows.append(place | _faults(totals, by_case_reserves))
    return pd.DataFrame(rows)


def _faults(totals: Counter[str], by_case_reserves: bool) -> dict[str, Any]:
    """The faults of the source that the claims are counted from. The other source's count as 0."""
    if not by_case_reserves:
        return {"invalid_closed_dates": totals["invalid_closed_dates"], "unmatched_claims": 0}
    only_reserved = totals["reported_claims"] - totals["paid_claims"]
    unmatched = 0 if totals["matched_claims"] else min(totals["paid_claims"], only_reserved)
    return {"invalid_closed_dates": 0, "unmatched_claims": unmatched}
