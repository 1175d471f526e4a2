"""The stages of a close as a scheduler calls them: text in, text out.

Call `start`, `extract`, `build_triangles`, `check`, `reserve` and `report`, in that order. Each may
be repeated. A `ReservingError` will not pass on a retry; any other error may. Before them,
`awaited` tells whether the data has arrived.

Examples
--------
A whole close of three made-up payments, in a temporary folder:

>>> import pathlib, tempfile
>>> from datetime import date
>>> import pyarrow as pa, pyarrow.parquet as pq
>>> from reserving_jobs import tasks
>>> temporary = tempfile.TemporaryDirectory()
>>> folder = pathlib.Path(temporary.name)
>>> payments = {
...     "payment_id": [1, 2, 3],
...     "claim_id": ["A", "A", "B"],
...     "line": ["motor", "motor", "motor"],
...     "accident_date": [date(2024, 1, 5), date(2024, 1, 5), date(2025, 1, 7)],
...     "payment_date": [date(2024, 1, 20), date(2025, 3, 1), date(2025, 2, 1)],
...     "amount": [100, 50, 120],
... }
>>> pq.write_table(pa.table(payments), folder / "payments.parquet")
>>> settings = [
...     'warehouse.url = "duckdb:///warehouse.duckdb"',
...     'warehouse.payments.parquet = "payments.parquet"',
...     'runs.engine = "warehouse"',
...     'portfolios.motor.lines = ["motor"]',
... ]
>>> _ = (folder / "reserving.toml").write_text("\\n".join(settings))
>>> config = str(folder / "reserving.toml")
>>> tasks.awaited(config, "2025-12-31")
[]
>>> run = tasks.start(config, "2025-12-31")
>>> tasks.extract(config, run)
>>> tasks.build_triangles(config, run)
>>> tasks.check(config, run)
[['motor']]
>>> tasks.reserve(config, run, ["motor"])
'2025-12-31'
>>> tasks.report(config, run)
>>> tasks.is_locked(config, "2025-12-31")
False
>>> from reserving_jobs import open_close
>>> open_close(config, "2025-12-31", "motor")
<Close of 'motor' on 2025-12-31: reserve 60>
>>> temporary.cleanup()
"""

from collections.abc import Callable
from datetime import date

from reserving_jobs._config import Config, load_config, periods, secrets
from reserving_jobs._storage.run import Run
from reserving_lib import ReservingError
from reserving_lib._internal import month_before as _month_before

__all__ = [
    "awaited",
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
    from reserving_jobs._judgement.runs import as_recorded

    settings = as_recorded(load_config(config), Run.open(None, run).judgement)
    return settings, Run.open(settings, run)


def find_connections_with(finder: Callable[[str], str]) -> None:
    """Says how this process looks up a connection that the configuration names as airflow://NAME.

    Without it, the connection is read from the environment variable AIRFLOW_CONN_NAME.

    Parameters
    ----------
    finder : callable
        Takes the name, and gives the connection's URL. It replaces any earlier finder.

    Examples
    --------
    >>> from reserving_jobs import tasks
    >>> urls = {"claims": "postgresql://localhost/claims"}
    >>> tasks.find_connections_with(lambda name: urls[name])
    """
    secrets.connection_finders[:] = [finder]


def month_before(day: date) -> str:
    """The last month end before a day, which is the month that a scheduled run closes.

    Parameters
    ----------
    day : date
        The day on which the schedule fires.

    Returns
    -------
    str
        The month end, as an ISO date.

    Examples
    --------
    >>> from datetime import date
    >>> from reserving_jobs import tasks
    >>> tasks.month_before(date(2026, 1, 1))
    '2025-12-31'
    """
    return _month_before(day).isoformat()


def is_locked(config: str, valuation_date: str) -> bool:
    """Whether a month is signed off, so that only a restatement replaces it.

    Parameters
    ----------
    config : str
        The path of the configuration file.
    valuation_date : str
        A month end, such as "2025-12-31".

    Returns
    -------
    bool

    Examples
    --------
    `help(reserving_jobs.tasks)` shows a whole close.
    """
    from reserving_jobs._commands.close import locked_dates

    return periods.valuation_date(valuation_date) in locked_dates(load_config(config))


def awaited(config: str, valuation_date: str, portfolios: list[str] | None = None) -> list[str]:
    """What has still to arrive before a month can be closed. It reads only recent days' counts.

    Parameters
    ----------
    config : str
        The path of the configuration file.
    valuation_date : str
        A month end, such as "2025-12-31".
    portfolios : list of str, optional
        The portfolios to look at. By default, all.

    Returns
    -------
    list of str
        A finding of the check `feed_arrived` for each portfolio and source that is incomplete.

    Examples
    --------
    `help(reserving_jobs.tasks)` shows a whole close.
    """
    from reserving_jobs._aggregation.arrivals import read_arrivals
    from reserving_jobs._checks.arrival import Feed
    from reserving_jobs._judgement.runs import current_config

    day = periods.valuation_date(valuation_date)
    settings = current_config(load_config(config), day)
    if not settings.needs_payments(settings.selected(portfolios)):
        return []
    feed = Feed(settings, read_arrivals(settings, [day]))
    return [
        f"portfolio {name!r}: {finding}"
        for name in settings.selected(portfolios)
        for finding in feed.awaited(name, day)
    ]


def start(
    config: str,
    valuation_date: str,
    portfolios: list[str] | None = None,
    restate: str | None = None,
) -> str:
    """Starts a run, and makes its folder.

    Parameters
    ----------
    config : str
        The path of the configuration file.
    valuation_date : str
        The month end to close, such as "2025-12-31".
    portfolios : list of str, optional
        The portfolios to close. By default, all.
    restate : str, optional
        The reason for replacing a locked month. Without one, a locked month is refused.

    Returns
    -------
    str
        The URI of the run's folder, which the other stages take as `run`.

    Examples
    --------
    `help(reserving_jobs.tasks)` shows a whole close.
    """
    from reserving_jobs._commands.close import begin

    day = periods.valuation_date(valuation_date)
    ((_, run),) = begin(load_config(config), [day], portfolios, restate)
    return run.folder.uri


def extract(config: str, run: str) -> None:
    """Reads the sources into the run's folder, with the totals that the triangles must add up to.

    Parameters
    ----------
    config : str
        The path of the configuration file.
    run : str
        The run's folder, as `start` returned it.

    Examples
    --------
    `help(reserving_jobs.tasks)` shows a whole close.
    """
    from reserving_jobs._aggregation import extract

    extract.extract(*_open(config, run))


def build_triangles(config: str, run: str) -> None:
    """Builds the triangles from what `extract` has read, and writes them to the run's folder.

    Parameters
    ----------
    config : str
        The path of the configuration file.
    run : str
        The run's folder, as `start` returned it.

    Examples
    --------
    `help(reserving_jobs.tasks)` shows a whole close.
    """
    from reserving_jobs._aggregation import triangles

    triangles.build_triangles(*_open(config, run))


def check(config: str, run: str, max_tasks: int | None = None) -> list[list[str]]:
    """Checks the payments, the other inputs and the triangles, and shares out the portfolios.

    A portfolio that fails a blocking check is refused by `reserve`, so that the others go on.

    Parameters
    ----------
    config : str
        The path of the configuration file.
    run : str
        The run's folder, as `start` returned it.
    max_tasks : int, optional
        The scheduler's own limit on the calls, which holds beside `runs.max_tasks`.

    Returns
    -------
    list of list of str
        The portfolios of each call to `reserve`. There are at most `runs.max_tasks` calls, and
        one for a restatement.

    Examples
    --------
    `help(reserving_jobs.tasks)` shows a whole close.
    """
    from reserving_jobs._checks import inputs

    if max_tasks is not None and max_tasks < 1:
        raise ReservingError(f"max_tasks must be at least 1, not {max_tasks}")
    settings, started = _open(config, run)
    inputs.check(settings, started)
    calls = min(len(started.portfolios), settings.runs.max_tasks)
    if max_tasks is not None:
        calls = min(calls, max_tasks)
    if started.restatement:
        # One call is one transaction, so that a signed month is replaced whole or not at all.
        calls = 1
    return [list(started.portfolios[first::calls]) for first in range(calls)]


def reserve(config: str, run: str, portfolios: list[str]) -> str:
    """Fits some of the run's portfolios, checks the results and publishes them.

    Parameters
    ----------
    config : str
        The path of the configuration file.
    run : str
        The run's folder, as `start` returned it.
    portfolios : list of str
        One of the lists that `check` returned.

    Returns
    -------
    str
        The valuation date.

    Raises
    ------
    ReservingError
        If a portfolio failed. The others are published first.

    Examples
    --------
    `help(reserving_jobs.tasks)` shows a whole close.
    """
    from reserving_jobs._commands.close import raise_failures
    from reserving_jobs._publishing import publish
    from reserving_jobs._valuing import stage

    settings, started = _open(config, run)
    stage.reserve(settings, started, portfolios)
    raise_failures(publish.publish(settings, started, portfolios))
    return started.dates[-1].isoformat()


def report(config: str, run: str) -> None:
    """Writes the report, which shows failed checks too.

    Parameters
    ----------
    config : str
        The path of the configuration file.
    run : str
        The run's folder, as `start` returned it.

    Raises
    ------
    ReservingError
        Once the report is written, if any of the run's portfolios was not published.

    Examples
    --------
    `help(reserving_jobs.tasks)` shows a whole close.
    """
    from reserving_jobs._publishing.history import published_warehouse
    from reserving_jobs._report import stage
    from reserving_jobs._warehouse.published import attempts

    settings, started = _open(config, run)
    with published_warehouse(settings) as database:
        rows = attempts(database, run_id=started.id).to_pylist()
    published = {row["portfolio"] for row in rows if row["status"] == "published"}
    changed = started.dates if published else ()
    stage.renew_reports(settings, started.dates[-1:], changed, started.id if rows else None)
    if missing := [name for name in started.portfolios if name not in published]:
        raise ReservingError(f"not published: {', '.join(map(repr, missing))}")
