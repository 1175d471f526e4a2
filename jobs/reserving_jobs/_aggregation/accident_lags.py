"""What an underwriting portfolio has paid, by the months of inception and of the accident."""

from reserving_jobs._aggregation.currencies import Conversion
from reserving_jobs._config.periods import Grid
from reserving_jobs._storage.run import Run


class AccidentLags:
    pass


def read_accident_lags(run: Run, grid: Grid, conversion: Conversion) -> AccidentLags | None:
    return None
