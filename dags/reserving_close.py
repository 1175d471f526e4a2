"""The monthly reserving close.

The environment variable RESERVING_CONFIG names the configuration file, which every worker reads.
A scheduled run closes the month that has just ended. A manual run takes `valuation_date`.
"""

import os
from datetime import UTC, datetime, timedelta
from typing import Any

from airflow.sdk import (
    Asset,
    Connection,
    CronDataIntervalTimetable,
    Param,
    dag,
    get_current_context,
    task,
)
from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException

CONFIG = os.environ.get("RESERVING_CONFIG", "reserving.toml")
# For each try of each task. Raise it if your data takes longer to extract or to fit.
TIME_LIMIT = timedelta(hours=6)
PUBLISHED = Asset("reserving_published")


def stage(name: str, *arguments: Any) -> Any:
    """Runs a stage. Bad data fails its task for good; anything else is retried."""
    from reserving_jobs import tasks
    from reserving_lib import ReservingError

    tasks.find_connections_with(lambda name: Connection.get(name).get_uri())
    try:
        return getattr(tasks, name)(CONFIG, *arguments)
    except ReservingError as error:
        raise AirflowFailException(str(error)) from error


@dag(
    # A plain cron schedule has an interval of no width, which would not say what month to close.
    schedule=CronDataIntervalTimetable("0 0 1 * *", timezone="UTC"),
    start_date=datetime(2000, 1, 1, tzinfo=UTC),
    catchup=False,
    default_args={
        "retries": 2,
        "retry_delay": timedelta(minutes=1),
        "execution_timeout": TIME_LIMIT,
    },
    params={
        "valuation_date": Param(
            None, type=["null", "string"], format="date", description="The month end to close"
        ),
        "portfolios": Param(None, type=["null", "array"], description="Only these portfolios"),
        "restate": Param(None, type=["null", "string"], description="Why a locked month changes"),
    },
    doc_md=__doc__,
    tags=["reserving"],
)
def reserving_close() -> None:
    @task
    def start() -> str:
        from reserving_jobs.tasks import month_before

        context = get_current_context()
        params = context["params"]
        interval_end = context.get("data_interval_end")
        as_of = params["valuation_date"]
        if not as_of and interval_end:
            as_of = month_before(interval_end)
        if not as_of:
            raise AirflowFailException("a manual run needs the parameter valuation_date")
        asked_for = params["valuation_date"] or params["restate"]
        if not asked_for and stage("is_locked", as_of):
            raise AirflowSkipException(f"{as_of} is locked, and is left as it is")
        return stage("start", as_of, params["portfolios"], params["restate"])

    @task
    def extract(run: str) -> None:
        stage("extract", run)

    @task
    def build_triangles(run: str) -> None:
        stage("build_triangles", run)

    @task
    def check(run: str) -> list[list[str]]:
        return stage("check", run)

    @task(outlets=[PUBLISHED], map_index_template="{{ task.op_kwargs.portfolios[0][:200] }}")
    def reserve(run: str, portfolios: list[str]) -> None:
        as_of = stage("reserve", run, portfolios)
        event = get_current_context()["outlet_events"][PUBLISHED]
        event.extra = {"valuation_date": as_of, "portfolios": list(portfolios)}

    # It runs after a failed portfolio too, and then fails, so that the whole run does.
    @task(trigger_rule="none_skipped")
    def report(run: str | None) -> None:
        if not run:
            raise AirflowFailException("the run did not start")
        stage("report", run)

    run: Any = start()
    portfolios = check(run)
    extract(run) >> build_triangles(run) >> portfolios
    reserve.partial(run=run).expand(portfolios=portfolios) >> report(run)


reserving_close()
