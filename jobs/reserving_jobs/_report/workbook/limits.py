"""What a spreadsheet allows in a cell and in a sheet's name, and how its pages are set up."""

import re
from collections.abc import Iterable
from typing import Any

from openpyxl.cell import WriteOnlyCell

_LONGEST_TEXT = 32_767
_LONGEST_NAME = 31
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Excel refuses most of these. It reads _x0041_ as an escaped A, and a quote has to be escaped in
# every reference to the sheet.
_NOT_IN_A_NAME = re.compile(r"[\\/*?:\[\]'\x00-\x1f]|_(?=x[0-9A-Fa-f]{4}_)")
_KEPT_BY_EXCEL = "History"


def new_cell(sheet: Any, value: Any) -> Any:
    if not isinstance(value, str):
        return WriteOnlyCell(sheet, value)
    cell = WriteOnlyCell(sheet, _cut(_NOT_IN_XML.sub("\ufffd", value), _LONGEST_TEXT))
    # Otherwise a leading = makes a formula, and #N/A an error.
    cell.data_type = "s"
    return cell


def _cut(text: str, length: int) -> str:
    """Excel counts in UTF-16, where some characters take two places."""
    if 2 * len(text) <= length:
        return text
    return text.encode("utf-16-le")[: 2 * length].decode("utf-16-le", errors="ignore")


class SheetNames:
    """Gives out names that Excel accepts, no two of which differ only in case."""

    def __init__(self, reserved: Iterable[str]) -> None:
        self._taken = {name.casefold() for name in (*reserved, _KEPT_BY_EXCEL)}

    def claim(self, wanted: str) -> str:
        legal = _NOT_IN_A_NAME.sub("-", _NOT_IN_XML.sub("-", wanted)).strip() or "line"
        name = _cut(legal, _LONGEST_NAME).rstrip()
        number = 1
        while name.casefold() in self._taken:
            number += 1
            ending = f" ({number})"
            name = _cut(legal, _LONGEST_NAME - len(ending)).rstrip() + ending
        self._taken.add(name.casefold())
        return name


def set_up_pages(sheet: Any, scale: int | None) -> None:
    """Prints on A4 across, at `scale` per cent, or with None fitted to the page's width."""
    setup = sheet.page_setup
    setup.orientation = "landscape"
    setup.paperSize = 9  # A4
    margins = sheet.page_margins
    margins.left = margins.right = margins.top = 0.5
    margins.bottom = 0.7
    margins.footer = 0.3
    if scale is None:
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        setup.fitToWidth = 1
        setup.fitToHeight = 0
    else:
        setup.scale = scale
    # These codes stand for the file's name, the sheet's name and the page's number.
    sheet.oddFooter.left.text = "&F: &A"
    sheet.oddFooter.right.text = "Page &P"
