"""The numbers of claims, as their suite judges them: one row for each date and line."""

from collections import Counter
from typing import Any

import pandas as pd

from reserving_jobs._aggregation.count_sources import CountSources
from reserving_jobs._config import Config
from reserving_jobs._storage.run import Run


def count_checks(config: Config, run: Run) -> pd.DataFrame:
    sources = CountSources(run)
    rows = []
    for name in run.portfolios:
        portfolio = config.portfolios[name]
        if not portfolio.follows_claims:
            continue
        for day in run.dates:
            by_case_reserves = sources.by_case_reserves(portfolio, day)
            for line in portfolio.lines:
                place = {"valuation_date": day, "portfolio": name, "line": line}
                rows.append(place | _faults(sources.totals(line, day), by_case_reserves))
    return pd.DataFrame(rows)


def _faults(totals: Counter[str], by_case_reserves: bool) -> dict[str, Any]:
    """The faults of the source that the claims are counted from. The other source's count as 0."""
    if not by_case_reserves:
        return {"invalid_closed_dates": totals["invalid_closed_dates"], "unmatched_claims": 0}
    only_reserved = totals["reported_claims"] - totals["paid_claims"]
    unmatched = 0 if totals["matched_claims"] else min(totals["paid_claims"], only_reserved)
    return {"invalid_closed_dates": 0, "unmatched_claims": unmatched}
