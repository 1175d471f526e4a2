"""The sources of allocation keys, as their suite judges them."""

import pandas as pd

from reserving_jobs._config import Config
from reserving_jobs._storage.run import Run
from reserving_lib._internal import Ledger


def allocation_checks(config: Config, run: Run, ledger: Ledger) -> pd.DataFrame:
    """One row for each date and portfolio that allocates by premium or by incurred amounts.

    A source that cannot be read at all fails another check.
    """
    rows = []
    for name in run.portfolios:
        portfolio = config.portfolios[name]
        if portfolio.allocation_key == "premium":
            source = "exposure"
            lacking = ledger.exposure.lacking_columns(portfolio)
        elif portfolio.allocation_key == "incurred":
            source = "case_reserves"
            absent = ledger.sources.lacking_in_cases
            lacking = [column for column in portfolio.allocate_by if column in absent]
        else:
            continue
        problem = f"warehouse.{source} has no column {', '.join(map(repr, lacking))}"
        row = {"portfolio": name, "lacking_columns": len(lacking), "problem": problem}
        rows += [row | {"valuation_date": day} for day in run.dates]
    return pd.DataFrame(rows)
