"""The stages of a close as a scheduler calls them: text in, text out.

`config` is the path of the configuration file, and `run` what `start` returned. Each function may
be repeated. A `ReservingError` will not pass on a retry; any other error may.
"""

from collections.abc import Callable
from datetime import date

from reserving_jobs._base import months
from reserving_jobs._config import Config, load_config, periods, secrets
from reserving_jobs._storage.run import Run

__all__ = [
    "build_triangles",
    "check",
    "extract",
    "find_connections_with",
    "is_locked",
    "month_before",
    "report",
    "reserve",
    "start",
]


def _open(config: str, run: str) -> tuple[Config, Run]:
    settings = load_config(config)
    return settings, Run.open(settings, run)


def find_connections_with(finder: Callable[[str], str]) -> None:
    """`finder` gives the URL for the name in a URL such as airflow://name."""
    secrets.connection_finders[:] = [finder]


def month_before(day: date) -> str:
    """The last month end before this day."""
    return months.month_before(day).isoformat()


def is_locked(config: str, valuation_date: str) -> bool:
    """Whether the month is signed off, so that only a restatement replaces it."""
    from reserving_jobs._commands.close import locked_dates

    return periods.valuation_date(valuation_date) in locked_dates(load_config(config))


def start(
    config: str,
    valuation_date: str,
    portfolios: list[str] | None = None,
    restate: str | None = None,
) -> str:
    """Starts a run, and gives the URI of its folder. `restate` is a restatement's reason."""
    from reserving_jobs._commands.close import begin

    return begin(
        load_config(config), [periods.valuation_date(valuation_date)], portfolios, restate
    ).folder.uri


def extract(config: str, run: str) -> None:
    from reserving_jobs._aggregation import extract

    extract.extract(*_open(config, run))


def build_triangles(config: str, run: str) -> None:
    from reserving_jobs._aggregation import triangles

    triangles.build_triangles(*_open(config, run))


def check(config: str, run: str) -> list[list[str]]:
    """Checks the inputs, and gives the portfolios of each call to `reserve`."""
    from reserving_jobs._checks import inputs

    settings, started = _open(config, run)
    inputs.check(settings, started)
    calls = min(len(started.portfolios), settings.runs.max_tasks)
    return [list(started.portfolios[first::calls]) for first in range(calls)]


def reserve(config: str, run: str, portfolios: list[str]) -> str:
    """Fits, checks and publishes these portfolios, and gives the valuation date."""
    from reserving_jobs._commands.close import raise_failures
    from reserving_jobs._publishing import publish
    from reserving_jobs._valuation import stage

    settings, started = _open(config, run)
    stage.reserve(settings, started, portfolios)
    raise_failures(publish.publish(settings, started, portfolios))
    return started.dates[-1].isoformat()


def report(config: str, run: str) -> None:
    """Writes the report, of failed checks too. Then fails unless every portfolio was published."""
    from reserving_jobs._publishing.history import closed_books
    from reserving_jobs._report import stage
    from reserving_jobs._warehouse.published import attempts
    from reserving_lib import ReservingError

    settings, started = _open(config, run)
    with closed_books(settings) as database:
        rows = attempts(database, run_id=started.id).to_pylist()
    published = {row["portfolio"] for row in rows if row["status"] == "published"}
    stage.renew_reports(settings, started.dates[-1:], changed=started.dates if published else ())
    if missing := [name for name in started.portfolios if name not in published]:
        raise ReservingError(f"not published: {', '.join(map(repr, missing))}")
