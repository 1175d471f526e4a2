"""Writes the report of a valuation date from what the warehouse holds."""

from collections.abc import Collection
from datetime import date

from reserving_jobs._config import Config
from reserving_jobs._publishing import signed
from reserving_jobs._publishing.history import published_warehouse
from reserving_jobs._publishing.seals import resealing
from reserving_jobs._report.kept import keep_report, kept_files
from reserving_jobs._report.pack.of_close import newest_date, stored_pack
from reserving_jobs._report.write import content_of, ending_of, write, write_to
from reserving_jobs._storage.folder import Folder
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.database import Database


def report(
    config: Config, day: date | None, run_id: str | None = None, output: str | None = None
) -> None:
    folder = _folder(config)
    endings = [ending_of(output)] if output else ["html", *["xlsx"] * config.report.workbook]
    with published_warehouse(config) as database:
        day = newest_date(database, day, run_id)
        files = dict(kept_files(database, day, run_id, folder))
        if missing := [ending for ending in endings if ending not in files]:
            pack = stored_pack(database, day, run_id, whole="xlsx" in missing)
    for ending in endings:
        content = content_of(pack, ending) if ending in missing else files[ending]
        if output:
            write_to(content, output)
        else:
            write(content, folder, f"{day}-{run_id}.{ending}" if run_id else f"{day}.{ending}")


def renew_reports(
    config: Config, wanted: Collection[date], changed: Collection[date], run_id: str | None = None
) -> None:
    """Writes the wanted reports, and rewrites the existing ones that a change has outdated.

    changed: the dates that have new current runs. A later report shows them too, in its movements
    and its past ultimates, unless its month is locked.
    run_id: the run that tried to close them. Where it left a locked month as it was, it gets a
    report of its own, which says why.
    """
    with published_warehouse(config) as database:
        locked = store.locked_dates(database)
        closed = published.read(database, "runs", ["valuation_date"])["valuation_date"]
    restated = locked & set(changed)
    for day in sorted(restated):
        with published_warehouse(config, writing=True) as database, resealing(database, day):
            keep_report(database, day, _folder(config))
    days = set(wanted) | restated
    if changed:
        files = set(_folder(config).names())
        later = (day for day in set(closed.to_pylist()) - locked if day >= min(changed))
        days.update(day for day in later if f"{day}.html" in files)
    for day in sorted(days):
        report(config, day, run_id if day in locked - restated else None)


def keep_signed(config: Config, database: Database, day: date) -> None:
    """In the transaction that locks a month, keeps its company totals, report and workbook."""
    signed.keep_totals(database, day)
    keep_report(database, day, _folder(config))


def _folder(config: Config) -> Folder:
    return Folder(config.locate(config.report.folder))
