"""Writes the report of a valuation date from what the warehouse holds."""

from datetime import date

from reserving_jobs._config import Config
from reserving_jobs._publishing.history import closed_books
from reserving_jobs._report.stored import stored_pack
from reserving_jobs._report.write import is_workbook, write, write_file
from reserving_jobs._storage.folder import Folder


def report(
    config: Config, day: date | None, run_id: str | None = None, output: str | None = None
) -> None:
    workbook = is_workbook(output) if output else config.report.workbook
    with closed_books(config) as database:
        pack = stored_pack(database, config, day, run_id, whole=workbook)
    if output:
        write_file(pack, output)
        return
    name = f"{pack.day}-{run_id}" if run_id else str(pack.day)
    for ending in ("html", "xlsx")[: 1 + workbook]:
        write(pack, Folder(config.locate(config.report.folder)), f"{name}.{ending}")
