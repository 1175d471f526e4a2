"""A printed page as blocks. Each is a header of periods, over rows that are named by periods."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import is_zipfile

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._files.axes import development_number, is_step, without_marks
from reserving_lib._files.rows import Row
from reserving_lib._files.sheet import key

# Of a header: the position of each role's column.
FindRoles = Callable[[Sequence[str]], dict[str, int]]
_FIGURE = re.compile(r"(?:[\W\d]|chf|eur|usd|gbp|(?<=\d)e(?=[-+\d]))*", re.I)
_SPACINGS = (1, 3, 6, 12)


def is_figure(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and bool(_FIGURE.fullmatch(cell))


@lru_cache(maxsize=4096)
def is_period(cell: str) -> bool:
    return is_step(without_marks(cell))


def periods_in(cells: Sequence[str]) -> list[int]:
    return [n for n, cell in enumerate(cells) if cell and is_period(cell)]


def _gaps(labels: Sequence[str]) -> set[int] | None:
    """Between neighbours. None unless all are numbers."""
    numbers = [development_number(without_marks(label)) for label in labels]
    plain = [number for number in numbers if number is not None]
    return {b - a for a, b in pairwise(plain)} if len(plain) == len(labels) else None


def _runs(header: Sequence[str]) -> list[list[int]]:
    """The columns of the periods. They start again where blocks stand side by side."""
    steps = periods_in(header)
    starts = [i for i, n in enumerate(steps[:-1]) if header[n] == header[steps[0]]] or [0]
    return [steps[start:end] for start, end in pairwise([*starts, len(steps)])]


def is_plain_header(cells: Sequence[str]) -> bool:
    """Three periods or more in even steps, which a row of amounts hardly ever is."""
    steps = _runs(cells)[0]
    if len(steps) < 3 or steps[0] == 0:
        return False
    labels = [cells[n] for n in steps]
    gaps = _gaps(labels)
    if gaps is None:
        return all(development_number(label) is None for label in labels)
    return len(gaps) == 1 and abs(min(gaps)) in _SPACINGS


@dataclass
class Block:
    """above: the rows over the header. captions: rows without figures, before the first `rows`.

    All are as wide as the page.
    """

    above: list[Row]
    header: list[str]
    find_roles: FindRoles
    captions: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    @cached_property
    def steps(self) -> list[int]:
        return periods_in(self.header)

    @cached_property
    def line_columns(self) -> list[int]:
        return [n for role, n in self.find_roles(self.header).items() if role.startswith("line")]

    @property
    def titles(self) -> list[str]:
        """What stands further right names other columns, such as a cumulative sum."""
        rows = (*self.above, *self.captions)
        return [cell for _, cells in rows for cell in cells[: self.steps[-1] + 1] if cell]

    def side(self) -> int | None:
        """The column that names the rows by periods."""
        roles = self.find_roles(self.header)
        for role in ("development", "valuation", "origin"):
            if role in roles and self._periods_down(roles[role]):
                return roles[role]
        corner = [n for n in range(self.steps[0]) if n not in self.line_columns]
        named = [n for n in corner if self._periods_down(n)]
        return max(named, key=lambda n: (self.counts_down(n), n), default=None)

    def _periods_down(self, column: int) -> list[str]:
        return list(filter(is_period, dict.fromkeys(cells[column] for _, cells in self.rows)))

    def counts_down(self, column: int) -> bool:
        """Whether its periods follow each other. Premiums may look like years, but do not."""
        labels = self._periods_down(column)
        gaps = _gaps(labels)
        return bool(labels) and (not gaps or any(abs(gap) in _SPACINGS for gap in gaps))

    def row_keys(self) -> set[tuple[str, ...]]:
        side = self.side()
        if side is None:
            return set()
        keys = set()
        line: list[str] = []
        for _, cells in self.rows:
            named = [cells[n] for n in self.line_columns]
            line = named if any(named) else line
            if is_period(cells[side]):
                keys.add((*line, cells[side]))
        return keys

    def has_period(self, cells: Sequence[str]) -> bool:
        return any(map(is_period, cells[: self.steps[0]]))

    def is_caption(self, cells: Sequence[str]) -> bool:
        return not self.has_period(cells) and not any(map(is_figure, cells[self.steps[0] :]))


def find_blocks(page: list[Row], start: int, find_roles: FindRoles) -> list[Block]:
    """page: the rows that are not blank. start: the position of the first header among them."""
    pieces = [Block(page[:start], page[start][1], find_roles)]
    waiting: list[Row] = []
    for number, cells in page[start + 1 :]:
        last = pieces[-1]
        if cells == last.header or (not last.has_period(cells) and is_plain_header(cells)):
            pieces.append(Block(_without_footnotes(waiting, last), cells, find_roles))
        elif last.is_caption(cells):
            waiting.append((number, cells))
            continue
        elif waiting and last.rows:
            captions = _without_footnotes(waiting, last)
            pieces.append(Block([], last.header, find_roles, captions, [(number, cells)]))
        else:
            last.captions += waiting
            last.rows.append((number, cells))
        waiting = []
    return [block for stacked in _joined(pieces) for block in _side_by_side(stacked)]


def _without_footnotes(texts: list[Row], before: Block) -> list[Row]:
    """Text that clings to the block before, with a blank row after it, is no title of the next."""
    end = before.rows[-1][0] if before.rows else 0
    return [row for n, row in enumerate(texts, 1) if row[0] != end + n] or texts


def _joined(pieces: list[Block]) -> list[Block]:
    """A piece that repeats no row continues its block, as after a page break."""
    blocks = pieces[:1]
    seen = pieces[0].row_keys()
    for piece in pieces[1:]:
        keys = piece.row_keys()
        if piece.header == blocks[-1].header and seen.isdisjoint(keys):
            blocks[-1].rows += [*piece.above, *piece.captions, *piece.rows]
            seen |= keys
        else:
            blocks.append(piece)
            seen = keys
    return blocks


def _side_by_side(block: Block) -> list[Block]:
    runs = _runs(block.header)
    if len(runs) == 1:
        return [block]
    corner = range(runs[0][0])
    parts = []
    for before, run in zip([[-1], *runs], runs, strict=False):
        lead = range(before[-1] + 1, run[0])
        own = range(run[0], run[-1] + 1)
        has_labels = any(map(block.counts_down, lead))
        columns = [*(lead if has_labels else corner), *own]
        titled = [*lead, *own]

        def cut(rows: list[Row], kept: list[int], width: int = len(columns)) -> list[Row]:
            return [(n, ([""] * width + [cells[k] for k in kept])[-width:]) for n, cells in rows]

        header = [block.header[n] for n in columns]
        above, captions = cut(block.above, titled), cut(block.captions, titled)
        parts.append(Block(above, header, block.find_roles, captions, cut(block.rows, columns)))
    return parts


def split_choice(source: Any) -> tuple[Any, str | None]:
    """`t.csv#Paid` and `t.xlsx#Motor#Paid` pick a block. `t.xlsx#Motor` picks only a sheet."""
    if not isinstance(source, str | PathLike) or Path(source).exists():
        return source, None
    rest, _, wanted = str(source).rpartition("#")
    of_a_text = Path(rest).is_file() and not is_zipfile(rest)
    of_a_sheet = not Path(rest).exists() and is_zipfile(rest.rpartition("#")[0])
    return (rest, wanted) if of_a_text or of_a_sheet else (source, None)


def choose(source: str, blocks: list[Block], wanted: str | None) -> Block:
    """By its number, its title, or some words of that."""
    numbered = dict(enumerate(blocks, start=1))
    fitting = list(numbered)
    if wanted:
        fitting = (
            [n for n in numbered if str(n) == wanted]
            or [n for n in numbered if key(wanted) in map(key, numbered[n].titles)]
            or [n for n in numbered if _has_words(numbered[n], wanted)]
        )
    if len(fitting) == 1:
        return numbered[fitting[0]]
    listed = (
        f"#{n} {' '.join(numbered[n].titles)[:80]!r} from row {numbered[n].rows[0][0]}"
        for n in fitting or numbered
    )
    problem = f"{len(fitting)} triangles" if fitting else f"no triangle {wanted!r}, but"
    raise ReservingError(
        f"{source} has {problem}: {some(listed, 20)}. Pick one by its number or by words of its "
        f"title, as in '{source}#{(fitting or [1])[0]}'"
    )


def _has_words(block: Block, wanted: str) -> bool:
    """Whole words, since "paid" is not "unpaid". A number is never a word of a title."""
    words = set(re.findall(r"\w+", " ".join(block.titles).casefold()))
    return not wanted.isdigit() and set(re.findall(r"\w+", wanted.casefold())) <= words
