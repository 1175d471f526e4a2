"""Writes a pack as the kind of file that a name asks for."""

import logging
from io import BytesIO
from pathlib import Path

from reserving_jobs._report.html.page import page
from reserving_jobs._report.pack.contents import Pack
from reserving_jobs._storage.folder import Folder
from reserving_lib import ReservingError

log = logging.getLogger("reserving")


def is_workbook(name: str) -> bool:
    if not name.lower().endswith((".html", ".htm", ".xlsx")):
        raise ReservingError(f"the name of a report ends in .html or .xlsx, and {name} does not")
    return name.lower().endswith(".xlsx")


def write(pack: Pack, folder: Folder, name: str) -> None:
    content = BytesIO()
    if is_workbook(name):
        from reserving_jobs._report.workbook.book import write_workbook

        write_workbook(pack, content)
    else:
        content.write(page(pack).encode(errors="replace"))
    with folder.writing(name) as stream:
        stream.write(content.getvalue())
    log.info("wrote %s", folder / name)


def write_file(pack: Pack, path: str) -> None:
    target = Path(path).resolve()
    write(pack, Folder(str(target.parent)), target.name)
