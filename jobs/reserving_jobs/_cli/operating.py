"""The commands that set a close up, and look after its history."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from datetime import date
from pathlib import Path

from reserving_jobs._cli.output import FORMATS, print_table
from reserving_jobs._cli.overviewing import print_comparison
from reserving_jobs._commands import setup
from reserving_jobs._config import load_config
from reserving_jobs._config.periods import valuation_date


def register(commands: argparse._SubParsersAction) -> None:
    def command(name: str, run: Callable[..., None], text: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(name, help=text)
        parser.add_argument("--config", required=True, metavar="FILE")
        parser.set_defaults(run=run)
        return parser

    init = commands.add_parser("init", help="write a configuration and a DAG file to start from")
    init.add_argument("--dir", default=".", metavar="DIR")
    init.set_defaults(run=lambda arguments: setup.init(Path(arguments.dir)))
    command("check", _check, "test the configuration, the connections and the rows")

    runs = command("runs", _runs, "list the history of runs")
    runs.add_argument("--format", choices=FORMATS, default="table")
    runs.add_argument(
        "--compare", nargs=2, metavar=("BEFORE", "AFTER"), help="what differs between two runs"
    )
    restore = command("restore", _restore, "make an earlier run current again")
    restore.add_argument("--run", required=True, dest="run_id", metavar="ID")
    restore.add_argument("--restate", metavar="REASON", help="replace a locked month")
    for parser in (runs, restore):
        parser.add_argument("--as-of", metavar="DATE", help="only this month end")
        parser.add_argument("--portfolio", action="append", metavar="NAME", help="only this one")

    report = command("report", _report, "write the report of a month, or of any stored run")
    report.add_argument("--as-of", metavar="DATE", help="by default the newest")
    report.add_argument("--run", dest="run_id", metavar="ID", help="by default the current ones")
    report.add_argument("--output", metavar="FILE", help=".html, or .xlsx for the workbook")

    export = command("export", _export, "write the published tables as files")
    export.add_argument("--output", default="export", metavar="DIR", help="a folder or a URI")
    export.add_argument("--format", choices=("parquet", "csv"), default="parquet")
    export.add_argument("--as-of", metavar="DATE", help="only this month end")
    export.add_argument("--table", action="append", metavar="NAME", help="only this one")

    lock = command("lock", _lock, "sign a month off, so that only a restatement replaces it")
    lock.add_argument("--as-of", required=True, metavar="DATE")
    lock.add_argument("--reason", metavar="TEXT")
    lock.add_argument(
        "--despite", metavar="REASON", help="under approval, lock a month that is not ready"
    )
    verify = command("verify", _verify, "find any change to a signed month, or to an earlier one")
    verify.add_argument("--as-of", required=True, metavar="DATE")
    verify.add_argument("--digest", metavar="HEX", help="one that lock printed, to compare with")
    command("migrate", _migrate, "update the schema, and on PostgreSQL the rights of its roles")
    prune = command("prune", _prune, "remove the working folders of old runs")
    prune.add_argument("--older-than", required=True, type=int, metavar="DAYS")


def optional_date(arguments: argparse.Namespace) -> date | None:
    return valuation_date(arguments.as_of) if arguments.as_of else None


def _check(arguments: argparse.Namespace) -> None:
    from reserving_jobs._commands.check import check

    check(load_config(arguments.config))


def _runs(arguments: argparse.Namespace) -> None:
    from reserving_jobs._publishing.history import published_warehouse
    from reserving_jobs._warehouse.published import attempts

    config, day = load_config(arguments.config), optional_date(arguments)
    if arguments.compare:
        print_comparison(config, arguments.compare, day, arguments.portfolio, arguments.format)
        return
    with published_warehouse(config) as database:
        rows = attempts(database, valuation_date=day, portfolio=arguments.portfolio)
    print_table(rows, arguments.format)


def _report(arguments: argparse.Namespace) -> None:
    from reserving_jobs._report.stage import report

    config = load_config(arguments.config)
    report(config, optional_date(arguments), arguments.run_id, arguments.output)


def _export(arguments: argparse.Namespace) -> None:
    from reserving_jobs._commands.export import export
    from reserving_jobs._storage.folder import Folder

    place = arguments.output
    folder = Folder(place if "://" in place else str(Path(place).resolve()))
    config = load_config(arguments.config)
    export(config, folder, arguments.format, optional_date(arguments), arguments.table)


def _restore(arguments: argparse.Namespace) -> None:
    from reserving_jobs._publishing.history import restore
    from reserving_jobs._report.stage import renew_reports

    config = load_config(arguments.config)
    day = optional_date(arguments)
    dates = restore(config, arguments.run_id, day, arguments.portfolio, arguments.restate)
    renew_reports(config, [max(dates)], changed=dates)


def _lock(arguments: argparse.Namespace) -> None:
    from reserving_jobs._publishing.history import lock
    from reserving_jobs._report.stage import keep_signed, report

    config = load_config(arguments.config)
    day = valuation_date(arguments.as_of)
    print(lock(config, day, arguments.reason, keep_signed, arguments.despite), flush=True)
    report(config, day)


def _verify(arguments: argparse.Namespace) -> None:
    from reserving_jobs._publishing.history import published_warehouse
    from reserving_jobs._publishing.verifying import verify

    day = valuation_date(arguments.as_of)
    with published_warehouse(load_config(arguments.config)) as database:
        seals = verify(database, day, arguments.digest)
    print(f"{day} is as it was signed")
    for seal in seals:
        print(f"{seal.digest}  {seal}{', in force' if seal is seals[-1] else ''}")


def _migrate(arguments: argparse.Namespace) -> None:
    from reserving_jobs._warehouse.connect import connect
    from reserving_jobs._warehouse.roles import ROLES, set_up_roles
    from reserving_jobs._warehouse.schema import migrate, stored_version

    config = load_config(arguments.config)
    with connect(config, writing=True) as database, database.transaction(writing=True):
        migrate(database)
        version = stored_version(database)
        if has_roles := database.dialect == "postgres":
            set_up_roles(database)
    print(f"{database.name} has format {version}")
    if has_roles:
        print(f"the rights of {', '.join(ROLES)} are set")


def _prune(arguments: argparse.Namespace) -> None:
    from reserving_jobs._publishing.history import prune

    prune(load_config(arguments.config), arguments.older_than)
