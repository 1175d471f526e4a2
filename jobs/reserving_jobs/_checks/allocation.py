"""The sources of allocation keys, as their suite judges them."""

import pandas as pd

from reserving_jobs._aggregation.exposure import ExposureRows
from reserving_jobs._aggregation.query.keys import Keys
from reserving_jobs._config import Config
from reserving_jobs._storage.files import Extracted
from reserving_jobs._storage.run import Run


def allocation_checks(config: Config, run: Run) -> pd.DataFrame:
    """One row for each date and portfolio that allocates by premium or by incurred amounts.

    A source that cannot be read at all fails another check.
    """
    rows = []
    for name in run.portfolios:
        portfolio = config.portfolios[name]
        if portfolio.allocation_key == "premium":
            source = "exposure"
            lacking = ExposureRows.read(run).lacking_columns(portfolio)
        elif portfolio.allocation_key == "incurred":
            source = "case_reserves"
            ours = Keys.of(config).extra
            present = Extracted.read(run.folder).columns.get(source, ours.values())
            lacking = [column for column in portfolio.allocate_by if ours[column] not in present]
        else:
            continue
        problem = f"warehouse.{source} has no column {', '.join(map(repr, lacking))}"
        row = {"portfolio": name, "lacking_columns": len(lacking), "problem": problem}
        rows += [row | {"valuation_date": day} for day in run.dates]
    return pd.DataFrame(rows)
