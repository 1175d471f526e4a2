"""Writes a pack as the kind of file that a name asks for."""

import logging
from io import BytesIO
from pathlib import Path

from reserving_jobs._report.html.page import page
from reserving_jobs._report.pack.contents import Pack
from reserving_jobs._storage.folder import Folder
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
ENDINGS = ("html", "xlsx")


def is_workbook(name: str) -> bool:
    if not name.lower().endswith((".html", ".htm", ".xlsx")):
        raise ReservingError(f"the name of a report ends in .html or .xlsx, and {name} does not")
    return name.lower().endswith(".xlsx")


def ending_of(name: str) -> str:
    return "xlsx" if is_workbook(name) else "html"


def content_of(pack: Pack, ending: str) -> bytes:
    if ending == "html":
        return page(pack).encode(errors="replace")
    from reserving_jobs._report.workbook.book import write_workbook

    content = BytesIO()
    write_workbook(pack, content)
    return content.getvalue()


def write(content: bytes, folder: Folder, name: str) -> None:
    with folder.writing(name) as stream:
        stream.write(content)
    log.info("wrote %s", folder / name)


def write_to(content: bytes, path: str) -> None:
    target = Path(path).resolve()
    write(content, Folder(str(target.parent)), target.name)


def write_file(pack: Pack, path: str) -> None:
    write_to(content_of(pack, ending_of(path)), path)
