"""The monthly reserving close.

The environment variable RESERVING_CONFIG names the configuration file, which every worker reads.
A scheduled run closes the month that has just ended, once its data has arrived. A manual run needs
`valuation_date`.
"""

import logging
import os
from datetime import UTC, datetime, timedelta
from typing import Any

from airflow.sdk import (
    Asset,
    Connection,
    CronDataIntervalTimetable,
    Param,
    conf,
    dag,
    get_current_context,
    task,
)
from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException

CONFIG = os.environ.get("RESERVING_CONFIG", "reserving.toml")
# For each try of each task. Raise it if your data takes longer to extract or to fit.
TIME_LIMIT = timedelta(hours=6)
# After this long, the portfolios whose data is there are closed, and the others fail.
WAIT_LIMIT = timedelta(days=3)
LOOK_EVERY = timedelta(minutes=30)
# A plain cron schedule has an interval of no width, which would not say what month to close.
MONTHLY = CronDataIntervalTimetable("0 0 1 * *", timezone="UTC")
# Or [Asset("claims_loaded")], whose events name the month: {"valuation_date": "2025-12-31"}.
SCHEDULE = MONTHLY
PUBLISHED = Asset("reserving_published")

log = logging.getLogger("reserving")


def stage(name: str, *arguments: Any) -> Any:
    """Runs a stage. Bad data fails its task for good; anything else is retried."""
    from reserving_jobs import tasks
    from reserving_lib import ReservingError

    tasks.find_connections_with(lambda name: Connection.get(name).get_uri())
    try:
        return getattr(tasks, name)(CONFIG, *arguments)
    except ReservingError as error:
        raise AirflowFailException(str(error)) from error


def month_of_run() -> str:
    """Airflow infers an interval for a manual run too, but nobody has chosen that month."""
    from reserving_jobs.tasks import month_before

    context = get_current_context()
    run_type = context["dag_run"].run_type
    interval_end = context.get("data_interval_end")
    if given := context["params"]["valuation_date"]:
        return given
    if run_type in ("scheduled", "backfill") and interval_end:
        return month_before(interval_end)
    if run_type != "asset_triggered":
        raise AirflowFailException("a manual run needs the parameter valuation_date")
    events = [event for each in context["triggering_asset_events"].values() for event in each]
    months = sorted({str(event.extra.get("valuation_date") or "") for event in events} - {""})
    if len(months) != 1:
        raise AirflowFailException(
            "the asset's events must name one month as the extra valuation_date, and name "
            f"{', '.join(months) or 'none'}. Close each month by a manual run"
        )
    return months[0]


def month_to_close() -> str:
    """Skips the run if its month is locked, unless somebody has asked for that month."""
    params = get_current_context()["params"]
    as_of = month_of_run()
    asked_for = params["valuation_date"] or params["restate"]
    if not asked_for and stage("is_locked", as_of):
        raise AirflowSkipException(f"{as_of} is locked, and is left as it is")
    return as_of


@dag(
    schedule=SCHEDULE,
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
        "wait": Param(True, type="boolean", description="Wait for data that has not arrived"),
    },
    doc_md=__doc__,
    tags=["reserving"],
)
def reserving_close() -> None:
    @task.sensor(
        mode="reschedule",
        poke_interval=LOOK_EVERY.total_seconds(),
        timeout=WAIT_LIMIT.total_seconds(),
    )
    def wait_for_data() -> bool:
        context = get_current_context()
        as_of = month_to_close()
        if context["dag_run"].run_type == "backfill" or not context["params"]["wait"]:
            return True
        findings = stage("awaited", as_of, context["params"]["portfolios"])
        for finding in findings:
            log.warning("%s is waiting for %s", as_of, finding)
        return not findings

    # It runs after a wait that failed too. The checks then block only what is still incomplete.
    @task(trigger_rule="none_skipped")
    def start() -> str:
        params = get_current_context()["params"]
        return stage("start", month_to_close(), params["portfolios"], params["restate"])

    @task
    def extract(run: str) -> None:
        stage("extract", run)

    @task
    def build_triangles(run: str) -> None:
        stage("build_triangles", run)

    @task
    def check(run: str) -> list[list[str]]:
        return stage("check", run, conf.getint("core", "max_map_length", fallback=1024))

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
    wait_for_data() >> run
    portfolios = check(run)
    extract(run) >> build_triangles(run) >> portfolios
    reserve.partial(run=run).expand(portfolios=portfolios) >> report(run)


reserving_close()
