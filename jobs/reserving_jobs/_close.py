"""A whole close in one process."""

import importlib
import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date

from reserving_jobs._config import Config
from reserving_jobs._run import Run
from reserving_jobs._stages.extract import extract
from reserving_jobs._stages.publish import Outcome, publish
from reserving_jobs._stages.triangles import build_triangles
from reserving_lib import ReservingError

log = logging.getLogger("reserving")


def close(
    config: Config, dates: Sequence[date], portfolios: Sequence[str] | None = None
) -> list[Outcome]:
    """Closes these dates from one extract and one Spark job."""
    run = Run.start(config, dates, portfolios)
    span = dates[0] if len(dates) == 1 else f"{dates[0]} to {dates[-1]}"
    log.info("closing %s as run %s", span, run.id)
    extract(config, run)
    with ThreadPoolExecutor(1) as background:
        # Great Expectations takes seconds to import, while Python only waits for Spark.
        importlib.import_module("pyspark.sql")
        background.submit(importlib.import_module, "reserving_expectations")
        build_triangles(config, run)

    from reserving_jobs._stages.check import check
    from reserving_jobs._stages.reserve import reserve

    check(config, run)
    reserve(config, run, run.portfolios)
    return publish(config, run, run.portfolios)


def raise_failures(outcomes: Sequence[Outcome]) -> None:
    if failures := [str(outcome) for outcome in outcomes if outcome.failure]:
        raise ReservingError("\n".join(failures))
