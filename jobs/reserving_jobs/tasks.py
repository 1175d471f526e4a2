"""The stages of a close as a scheduler calls them: text in, text out.

`config` is the path of the configuration file, and `run` what `start` returned. Each function may
be repeated. A `BadData` error will not pass on a retry; any other may.
"""

from datetime import date, timedelta

from reserving_jobs._config import Config, load_config
from reserving_jobs._periods import valuation_date
from reserving_jobs._run import Run
from reserving_lib import ReservingError as BadData

__all__ = ["BadData", "build_triangles", "check", "extract", "month_before", "reserve", "start"]


def _open(config: str, run: str) -> tuple[Config, Run]:
    settings = load_config(config)
    return settings, Run.open(settings, run)


def month_before(day: date) -> str:
    """The last month end before this day."""
    return (date(day.year, day.month, 1) - timedelta(days=1)).isoformat()


def start(config: str, as_of: str, portfolios: list[str] | None = None) -> str:
    """Starts a run, and gives the URI of its folder."""
    return Run.start(load_config(config), [valuation_date(as_of)], portfolios).folder.uri


def extract(config: str, run: str) -> None:
    from reserving_jobs._stages import extract

    extract.extract(*_open(config, run))


def build_triangles(config: str, run: str) -> None:
    from reserving_jobs._stages import triangles

    triangles.build_triangles(*_open(config, run))


def check(config: str, run: str) -> list[str]:
    """Checks the inputs, and gives the portfolios to call `reserve` for."""
    from reserving_jobs._stages import check

    settings, started = _open(config, run)
    check.check(settings, started)
    return list(started.portfolios)


def reserve(config: str, run: str, portfolio: str) -> None:
    """Fits, checks and publishes one portfolio."""
    from reserving_jobs._close import raise_failures
    from reserving_jobs._stages import publish, reserve

    settings, started = _open(config, run)
    reserve.reserve(settings, started, [portfolio])
    raise_failures(publish.publish(settings, started, [portfolio]))
