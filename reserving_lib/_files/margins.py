"""The triangle of a printed block, without what stands around it: codes, prior years, footers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._files.axes import development_number, without_marks
from reserving_lib._files.blocks import (
    Block,
    FindRoles,
    choose,
    find_blocks,
    is_figure,
    is_period,
    is_plain_header,
    periods_in,
)
from reserving_lib._files.rows import Row
from reserving_lib._files.sheet import Sheet, names_a_total, unnamed_value

# A longer file is no printed page, and is read in chunks.
_MOST_ROWS = 100_000
_CODE = re.compile(r"[RC]\d{4}")
_NO_DIGIT = re.compile(r"[^\d.,]")
_WORD = re.compile(r"[^\W\d]{3}")
_PRIOR = re.compile(
    r"(all |and |& )?(prior|previous|earlier|older)( \w+)?( years?)?"
    r"|vorjahre|(années )?(antérieur|précédent)e?s"
    r"|.*\d{4} ?(and|&|\+|or) ?(all )?(prior|before|earlier|older)( years)?"
    r"|.*(\bbefore|\bprior to|\bpre|<=?|≤)[- ]?\d{4}.*|.*\b(prior|earlier) (\w+ )?years\b.*",
    re.I,
)
_VOLUME = re.compile(r"premium|exposure|volume", re.I)
_NO_PAYMENTS = re.compile(
    r"estimates? of (\w+ ){0,3}(ultimate|cumulative)|best estimate|rbns", re.I
)


@dataclass
class Printed:
    """in_percent: the amounts had the sign %, which is taken off."""

    sheet: Sheet
    warnings: list[str] = field(default_factory=list)
    in_percent: bool = False


def triangle_on(sheet: Sheet, wanted: str | None, find_roles: FindRoles) -> Printed:
    """A long list, or a sheet in which no block is found, is left as it is."""
    blocks = _blocks(sheet, find_roles)
    triangles = [block for block in blocks if block.side() is not None]
    if not triangles or (blocks[0].side() is None and len(blocks[0].rows) > 1):
        if wanted:
            raise ReservingError(f"{sheet.source} has no blocks for '#{wanted}' to pick from")
        return Printed(sheet)
    block = choose(sheet.source, triangles, wanted)
    for other in blocks:
        if other.rows and other.side() is None:
            sheet.remarks.append(f"the table from row {other.rows[0][0]} on is not read")
    return _cut_out(block, sheet)


def _blocks(sheet: Sheet, find_roles: FindRoles) -> list[Block]:
    roles = find_roles(sheet.header)
    down = roles.get("development", roles.get("valuation"))
    # Over a wide block, the development's name spans columns that have none of their own.
    is_long = "origin" in roles and down is not None and all(sheet.header[down:])
    if is_long or sheet.page is None:
        return []
    rows = list(islice((row for row in sheet.page() if any(row[1])), _MOST_ROWS))
    if len(rows) == _MOST_ROWS:
        return []
    width = max(len(cells) for _, cells in rows)
    page = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    found = [number for number, _ in page].index(sheet.header_row)
    steps = periods_in(page[found][1])
    near = page[: found + (1 if steps else 3)]
    plain = (n for n, (_, cells) in enumerate(near) if is_plain_header(cells))
    start = next(plain, found)
    steps = periods_in(page[start][1])
    if not steps or any(n > steps[0] for n in find_roles(page[start][1]).values()):
        return []
    return find_blocks(page, start, find_roles)


def _cut_out(block: Block, sheet: Sheet) -> Printed:
    side = block.side() or 0
    printed = Printed(sheet)
    block.rows = [(number, _in_their_columns(cells, block)) for number, cells in block.rows]
    rows = _without_footers(_without_priors(block, side, printed), block, side, sheet)
    header = _column_names(block, side)
    dated = [cells for _, cells in rows if is_period(cells[side])]
    unread = _prior_columns(block, dated, side, printed)
    _check_ends(block, dated, {side, *unread, *block.line_columns}, printed)
    for n, name in enumerate(header):
        if n == side or n in block.steps or n in block.line_columns:
            continue
        filled = [row for row in rows if row[1][n] and not _CODE.fullmatch(row[1][n])]
        if not filled and (not name or any(cells[n] for cells in dated)):
            unread.add(n)
        elif filled and not name and n > block.steps[-1]:
            raise unnamed_value(sheet.source, *filled[0])
    corner = [n for n in range(block.steps[0]) if n != side]
    kept = [n for n in (*corner, side, *range(block.steps[0], len(header))) if n not in unread]
    _warn_of_other_meanings(block, dated, printed)
    figures = filter(is_figure, (cells[n] for cells in dated for n in block.steps))
    first = next(figures, "")
    printed.in_percent = first.endswith("%") and all(cell.endswith("%") for cell in figures)

    def text(cell: str, n: int) -> str:
        if n == side:
            return without_marks(cell)
        return cell.removesuffix("%") if printed.in_percent and n in block.steps else cell

    numbers = np.array([number for number, _ in rows])
    arrays = [pa.array([text(cells[n], n) for _, cells in rows], pa.string()) for n in kept]
    printed.sheet = replace(
        sheet,
        header=[header[n] for n in kept],
        raw_chunks=lambda: iter([(numbers, arrays)]),
        title=" ".join(block.titles),
    )
    return printed


def _check_ends(block: Block, dated: list[list[str]], known: set[int], printed: Printed) -> None:
    """A first or last period whose name is mistyped would pass for a column of the margin."""
    some_row_is_empty = not all(any(is_figure(cells[n]) for n in block.steps) for cells in dated)
    first, last = block.steps[0] - 1, block.steps[-1] + 1
    for n in {first, last}.intersection(range(len(block.header))) - known:
        name = block.header[n]
        figures = sum(is_figure(cells[n]) for cells in dated)
        if not figures or _VOLUME.search(name):
            continue
        has_digit = any(map(str.isdigit, name))
        if n == first and some_row_is_empty and figures == len(dated):
            raise ReservingError(
                f"{printed.sheet.source}: the column {name!r} seems to be the first development "
                "period or origin. Name it like the others, or delete it or the row that has no "
                "other amount"
            )
        if has_digit and (n == first or figures < len(dated)):
            printed.warnings.append(f"the column {name!r} is not read, since it names no period")


def _in_their_columns(cells: list[str], block: Block) -> list[str]:
    """A table from a web page gives each period several columns, for "$", the digits and ")"."""
    cells = ["" if cell in ("$", "€", "£") else cell for cell in cells]
    span = min((later - earlier for earlier, later in pairwise(block.steps)), default=1)
    for n in block.steps if span > 1 else ():
        parts = cells[n : n + span]
        if not any(block.header[n + 1 : n + span]) and sum(map(is_figure, parts)) < 2:
            cells[n : n + span] = ["".join(parts), *[""] * (len(parts) - 1)]
    return cells


def _column_names(block: Block, side: int) -> list[str]:
    """A header may take several rows."""
    near = [*block.above[:-3:-1], *block.captions]
    names = []
    for n, name in enumerate(block.header):
        others = [c[n] for _, c in near if c[n] and (n > block.steps[0] or sum(map(bool, c)) > 1)]
        is_outside = n != side and not block.steps[0] <= n <= block.steps[-1]
        if not name and others and is_outside and not is_period(others[0]):
            name = others[0]
        names.append(without_marks(name) if n in block.steps else name)
    return names


def _left_out(what: str, amounts: Sequence[str]) -> str:
    amount = f"whose last amount is {amounts[-1]}" if amounts else "which has no amount"
    return f"{what}, {amount}, is left out: the figures hold nothing for those earlier origins"


def _without_priors(block: Block, side: int, printed: Printed) -> list[Row]:
    """Earlier origins in one sum have no one age, so no factor applies to them."""
    rows = []
    line: dict[int, str] = {}
    for number, cells in block.rows:
        # A line's name may stand on its first row alone.
        cells = [cell or line.get(n, "") for n, cell in enumerate(cells)] if line else cells
        labels = [
            cell
            for n, cell in enumerate(cells[: block.steps[-1]])
            if n not in block.line_columns and _NO_DIGIT.search(cell) and _PRIOR.fullmatch(cell)
        ]
        if is_period(cells[side]):
            # "& prior" may follow a year in a cell of its own. Longer text is a comment.
            labels = [label for label in labels if len(label.split()) < 3]
        line = {n: cells[n] for n in block.line_columns} if labels else {}
        if not labels:
            rows.append((number, cells))
            continue
        amounts = [cells[n] for n in block.steps if is_figure(cells[n])]
        amounts = amounts or list(filter(is_figure, cells[block.steps[-1] :]))
        printed.warnings.append(_left_out(f"row {number}, {labels[0]!r}", amounts))
    return rows


def _prior_columns(block: Block, dated: list[list[str]], side: int, printed: Printed) -> set[int]:
    """Only where the origins run across: beside origins, "Prior" is an expected ultimate."""
    ages = [development_number(without_marks(cells[side])) for cells in dated]
    if any(age is None or age >= 1000 for age in ages):
        return set()
    priors = {n for n, name in enumerate(block.header) if n != side and _PRIOR.fullmatch(name)}
    for n in sorted(priors):
        amounts = [cells[n] for _, cells in block.rows if is_figure(cells[n])]
        printed.warnings.append(_left_out(f"the column {block.header[n]!r}", amounts))
    return priors


def _without_footers(rows: list[Row], block: Block, side: int, sheet: Sheet) -> list[Row]:
    """Only a total, or the triangle's tip, shows that what follows is no mistyped origin."""
    last = max(n for n, (_, cells) in enumerate(rows) if is_period(cells[side]))
    at_the_tip = sum(is_figure(rows[last][1][n]) for n in block.steps) == 1
    ended = False
    kept = []
    footers = []
    for n, (number, cells) in enumerate(rows):
        label = next(filter(_WORD.search, cells), "")
        if n > last and label and not block.line_columns:
            ended = ended or at_the_tip or names_a_total(label)
        is_premium = "premium" in cells[side].casefold()
        if is_premium or (ended and not cells[side][:1].isdigit()):
            footers.append(label)
        elif n <= last or not block.is_caption(cells):
            kept.append((number, cells))
    if named := [repr(label) for label in footers if label and not names_a_total(label)]:
        sheet.remarks.append(f"the rows {some(named)} are no origins, and are not read")
    return kept


def _warn_of_other_meanings(block: Block, dated: list[list[str]], printed: Printed) -> None:
    if found := _NO_PAYMENTS.search(" ".join([*block.titles, *block.header])):
        printed.warnings.append(
            f"the title says {found[0]!r}. If the amounts are estimates and no payments, the "
            "reserve is only their further change, and not what is still to be paid"
        )
    last = block.steps[-1]
    if "+" in block.header[last] and sum(is_figure(cells[last]) for cells in dated) > 1:
        printed.warnings.append(
            f"the column {block.header[last]!r} holds several ages, and is read as the first"
        )
