"""What a fit left out, assumed or could not do, with the cells concerned."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from reserving_lib._base.arrow import Table, from_rows
from reserving_lib._base.errors import some
from reserving_lib._base.types import Mask
from reserving_lib._triangles.triangle import Triangle, provenance

# info: a routine step of the method. warning: the figures rest on a fallback.
# no_errors: the line has a reserve but no MSEP. failed: the line has no figures.
Severity = Literal["info", "warning", "no_errors", "failed"]
Scope = Literal["portfolio", "lines", "origins", "ages", "cells"]


@dataclass(frozen=True)
class Note:
    severity: Severity
    code: str
    message: str
    scope: Scope
    where: Mask  # (lines, ...) by scope; kept as a mask, so that a large batch pays for no text

    @property
    def lines(self) -> Mask:
        return self.where.reshape(len(self.where), -1).any(axis=1)


class Notes:
    """Collects the notes of one fit."""

    def __init__(self, triangle: Triangle, ages: Sequence[int] = ()) -> None:
        self.triangle = triangle
        self._ages = ages or triangle.ages
        self.items: list[Note] = []
        self.failed: Mask = np.zeros(len(triangle.lines), dtype=bool)
        self.no_errors: Mask = np.zeros(len(triangle.lines), dtype=bool)

    def add(
        self,
        severity: Severity,
        code: str,
        message: str,
        *,
        lines: Mask | None = None,
        origins: Mask | None = None,
        ages: Mask | None = None,
        cells: Mask | None = None,
    ) -> None:
        """Notes the places in one mask, if there are any; with no mask, the whole portfolio.

        A line that has failed takes no further notes: its first reason is the cause.
        """
        masks: dict[Scope, Mask | None] = {
            "lines": lines,
            "origins": origins,
            "ages": ages,
            "cells": cells,
        }
        given = [(scope, mask) for scope, mask in masks.items() if mask is not None]
        scope, where = given[0] if given else ("portfolio", np.ones_like(self.failed))
        is_silent = self.failed
        if (idle := provenance(self.triangle).idle) and given and severity != "failed":
            is_silent = is_silent | np.isin(self.triangle.lines, idle)
        if is_silent.any():
            where = where & ~is_silent.reshape(-1, *[1] * (where.ndim - 1))
        if not where.any():
            return
        note = Note(severity, code, message, scope, where)
        self.items.append(note)
        if severity == "failed":
            self.failed = self.failed | note.lines
        elif severity == "no_errors":
            self.no_errors = self.no_errors | note.lines

    def adopt(self, other: Notes, lines: Mask | None = None, *, errors: bool = True) -> None:
        """Takes another fit's notes on these lines, but none twice."""
        for note in other.items:
            where = note.where
            if lines is not None and note.scope != "portfolio":
                where = where & lines.reshape(-1, *[1] * (where.ndim - 1))
            repeated = any(
                (mine.code, mine.message) == (note.code, note.message)
                and np.array_equal(np.argwhere(mine.where), np.argwhere(where))
                for mine in self.items
            )
            if not repeated and (errors or note.severity != "no_errors"):
                place = {} if note.scope == "portfolio" else {note.scope: where}
                self.add(note.severity, note.code, note.message, **place)

    def only(self, line: int) -> Mask:
        """The mask of one line."""
        return np.arange(len(self.failed)) == line

    def places(self, note: Note, line: int) -> Iterator[str]:
        """Where the note applies in this line, in words."""
        origins = self.triangle.origins
        ages = self._ages
        if note.scope == "origins":
            yield from (f"origin {origins[i]}" for i in np.flatnonzero(note.where[line]))
        elif note.scope == "ages":
            yield from (f"{ages[j]} months" for j in np.flatnonzero(note.where[line]).tolist())
        elif note.scope == "cells":
            for i, j in np.argwhere(note.where[line]):
                yield f"origin {origins[i]} at {ages[j]} months"

    def text(self, note: Note, line: int) -> str:
        """The message, with the first few places."""
        places = some(self.places(note, line))
        return f"{note.message} ({places})" if places else note.message

    def reasons(self, severity: Severity) -> dict[int, str]:
        """For each line with notes of this severity, the first one's text."""
        found: dict[int, str] = {}
        for note in self.items:
            if note.severity == severity:
                for line in np.flatnonzero(note.lines).tolist():
                    if line not in found:
                        found[line] = self.text(note, line)
        return found

    def table(self) -> Table:
        """One row for each note and line, with every place."""
        rows = []
        for note in self.items:
            row = {"severity": note.severity, "code": note.code, "message": note.message}
            if note.scope == "portfolio":
                rows.append(row)
                continue
            for line in np.flatnonzero(note.lines).tolist():
                cells = ", ".join(self.places(note, line)) or None
                rows.append({**row, "line": self.triangle.lines[line], "cells": cells})  # type: ignore[dict-item]
        columns = ("line", "severity", "code", "message", "cells")
        return from_rows(rows, **dict.fromkeys(columns, "string"))
