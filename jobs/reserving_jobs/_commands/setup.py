"""Starts a new project, and tests one without running a close."""

import secrets
from contextlib import suppress
from datetime import date
from pathlib import Path

from reserving_jobs._config import Config
from reserving_lib import ReservingError

_TEMPLATES = Path(__file__).parents[1] / "_templates"


def init(folder: Path) -> None:
    config, dag = folder / "reserving.toml", folder / "dags" / "reserving_close.py"
    for path in (config, dag):
        if path.exists():
            raise ReservingError(f"{path} exists; name another folder with --dir")
    dag.parent.mkdir(parents=True, exist_ok=True)
    config.write_bytes((_TEMPLATES / "reserving.toml").read_bytes())
    source = (_TEMPLATES / "dag.txt").read_text(encoding="utf-8")
    dag.write_text(source.replace('"reserving.toml"', repr(str(config.resolve()))), "utf-8")
    print(f"Wrote {config} and {dag}.\nEdit the first, and then: reserving check --config {config}")


class _TrialError(Exception):
    """Ends a transaction that only tried something."""


def check(config: Config) -> None:
    from reserving_jobs._aggregation import columns
    from reserving_jobs._aggregation.small_sources import read_curves, read_exposure_table
    from reserving_jobs._aggregation.spark.session import prepare_environment, settings_for
    from reserving_jobs._storage.folder import Folder
    from reserving_jobs._warehouse.connect import connect
    from reserving_jobs._warehouse.relations import snapshot
    from reserving_jobs._warehouse.schema import migrate
    from reserving_jobs._warehouse.store import try_writing

    print(f"configuration: {len(config.portfolios)} portfolios")
    with snapshot(config) as sources:
        relation = sources.relation(config.warehouse.payments)
        payments = columns.payments_in(relation, config, [date.max])
        columns.query(relation, payments.first_row())
        print(f"payments in {relation.database.name}: {', '.join(payments.columns)}")
        if config.warehouse.case_reserves is not None:
            relation = sources.relation(config.warehouse.case_reserves)
            cases = columns.case_reserves_in(relation, config, [date.max])
            columns.query(relation, cases.first_row())
            print(f"case reserves in {relation.database.name}")
    if config.warehouse.yield_curve is not None:
        print(f"yield curves: {len(read_curves(config)):,} rates")
    if any(portfolio.uses_exposure for portfolio in config.portfolios.values()):
        print(f"exposure: {read_exposure_table(config).num_rows:,} rows")
    with (
        connect(config, writing=True) as database,
        suppress(_TrialError),
        database.transaction(writing=True),
    ):
        migrate(database)
        try_writing(database)
        raise _TrialError
    print(f"results: can be written to {database.name}")
    for name, location in (("run", config.runs.folder), ("report", config.report.folder)):
        folder = Folder(config.locate(location))
        trial = folder / f"check-{secrets.token_hex(4)}"
        trial.write_json("trial.json", None)
        trial.remove()
        print(f"{name} folder: can be written to {folder.uri}")
    if config.runs.engine == "spark":
        prepare_environment(config.spark)
        print(f"Spark: Java is there; {settings_for(config.spark, 0)['spark.master']} is not tried")
