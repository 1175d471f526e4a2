"""The lines of a file: a key of several columns, and names that differ only in their spelling."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Index, Mask
from reserving_lib._files.dialect import Dialect
from reserving_lib._files.rows import as_text
from reserving_lib._files.sheet import Sheet, key, names_a_total

# Marks that people put between words in place of a space. The sign of a class such as A- is none.
_SEPARATORS = re.compile(r"[._]|(?<=\w)-(?=\w)")


def with_joined_line(sheet: Sheet, dialect: Dialect) -> Sheet:
    """For a mapping such as line=company,lob: one column of that name, with values like A/motor."""
    mapped = dialect.columns.get("line", "")
    keys = list(map(key, sheet.header))
    if "," not in mapped or key(mapped) in keys:
        return sheet
    names = [name.strip() for name in mapped.split(",")]
    for name in names:
        if keys.count(key(name)) != 1:
            raise sheet.lacks(f"one column {name!r}", "line")
    parts = [keys.index(key(name)) for name in names]
    others = [n for n in range(len(keys)) if n not in parts]

    def chunks() -> Iterator[tuple[Index, Sequence[pa.Array]]]:
        above = [""] * len(parts)
        for rows, arrays in sheet.raw_chunks():
            texts = zip(*(map(as_text, arrays[n].to_pylist()) for n in parts), strict=True)
            joined = pa.array([_joined(values, above) for values in texts], pa.string())
            yield rows, [joined, *(arrays[n] for n in others)]

    return replace(sheet, header=[mapped, *(sheet.header[n] for n in others)], raw_chunks=chunks)


def _joined(values: Sequence[str], above: list[str]) -> str:
    """A blank before a filled part continues the row above, as under a merged cell."""
    filled = [value for value in values if value]
    if any(map(names_a_total, filled)):
        return " ".join(["Total", *(value for value in filled if not names_a_total(value))])
    if not values[-1]:
        return "/".join(filled)
    above[:] = [value or earlier for value, earlier in zip(values, above, strict=True)]
    return "/".join(above)


def spelling_remarks(source: str, lines: Sequence[str], known: Mask) -> list[str]:
    """known: the cells of each line. Two spellings that share no cell are one line, mistyped."""
    alike: dict[str, list[int]] = {}
    for position, line in enumerate(lines):
        folded = unicodedata.normalize("NFKC", line).casefold()
        plain = " ".join(_SEPARATORS.sub(" ", folded).split())
        alike.setdefault(plain, []).append(position)
    remarks = []
    for one, other in (pair for found in alike.values() for pair in combinations(found, 2)):
        both = f"the lines {lines[one]!r} and {lines[other]!r} differ only in their spelling"
        if not np.any(known[one] & known[other]):
            raise ReservingError(f"{source}: {both}; write them alike, or rename one")
        remarks.append(f"{both}, and are read as two")
    return remarks
