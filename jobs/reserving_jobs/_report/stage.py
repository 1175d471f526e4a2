"""Writes the report of a valuation date from what the warehouse holds."""

from collections.abc import Collection
from datetime import date

from reserving_jobs._config import Config
from reserving_jobs._publishing.history import published_warehouse
from reserving_jobs._report.pack.of_close import stored_pack
from reserving_jobs._report.write import is_workbook, write, write_file
from reserving_jobs._storage.folder import Folder
from reserving_jobs._warehouse import published


def report(
    config: Config, day: date | None, run_id: str | None = None, output: str | None = None
) -> None:
    workbook = is_workbook(output) if output else config.report.workbook
    with published_warehouse(config) as database:
        pack = stored_pack(database, config, day, run_id, whole=workbook)
    if output:
        write_file(pack, output)
        return
    name = f"{pack.day}-{run_id}" if run_id else str(pack.day)
    write(pack, _folder(config), f"{name}.html")
    if workbook:
        write(pack, _folder(config), f"{name}.xlsx")


def renew_reports(config: Config, wanted: Collection[date], changed: Collection[date]) -> None:
    """Writes the wanted reports, and rewrites the existing ones that a change has outdated.

    changed: the dates that have new current runs. A later report shows them too, in its movements
    and its past ultimates.
    """
    days = set(wanted)
    if changed:
        files = set(_folder(config).names())
        with published_warehouse(config) as database:
            closed = published.read(database, "runs", ["valuation_date"])["valuation_date"]
        later = (day for day in closed.unique().to_pylist() if day >= min(changed))
        days.update(day for day in later if f"{day}.html" in files)
    for day in sorted(days):
        report(config, day)


def _folder(config: Config) -> Folder:
    return Folder(config.locate(config.report.folder))
