"""The rows of a table with four levels, and the notes and nulls that belong on them."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from reserving_lib._base.arrow import TOTAL, labels
from reserving_lib._base.errors import some
from reserving_lib._base.types import Array, Index, Mask
from reserving_lib._results.fit import Fit
from reserving_lib._results.uncertainty import Blocks, Levels, root

if TYPE_CHECKING:
    import pyarrow as pa


class Rows:
    """Line and origin, line, origin over all lines, and portfolio, in that order."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        present = fit.cells.present
        lines, origins = present.shape
        self._keep: Mask = np.concatenate(
            [present.ravel(), np.ones(lines, bool), present.any(axis=0), [True]]
        )
        line = np.arange(lines)
        origin = np.arange(origins)
        self.line: Index = np.concatenate(
            [line.repeat(origins), line, np.full(origins + 1, TOTAL)]
        )[self._keep]
        self.origin: Index = np.concatenate(
            [np.tile(origin, lines), np.full(lines, TOTAL), origin, [TOTAL]]
        )[self._keep]

    def keys(self) -> dict[str, pa.Array]:
        triangle = self.fit.cells.triangle
        return {
            "line": labels(triangle.lines, self.line),
            "origin": labels(triangle.origins, self.origin),
        }

    def amounts(self, values: Array) -> Array:
        """The sums of an amount by (line, origin). A total that lacks a line is NaN."""
        sums = Levels.sums(np.where(self.fit.cells.present, values, 0.0))
        return sums.flat()[self._keep]

    def estimates(self, values: Array) -> Array:
        return np.where(self._lacking(self.fit.cells.notes.failed), np.nan, self.amounts(values))

    def errors(self, found: Levels | Blocks | None) -> Array:
        """The standard errors; NaN where the method, or the data of a line, defines none."""
        if found is None:
            return np.full(len(self.line), np.nan)
        levels = found if isinstance(found, Levels) else Levels.variances(found)
        variances = levels.flat()[self._keep]
        return np.where(self._no_errors | ~np.isfinite(variances), np.nan, root(variances))

    @cached_property
    def _no_errors(self) -> Mask:
        notes = self.fit.cells.notes
        return self._lacking(notes.failed | notes.no_errors)

    def _lacking(self, lines: Mask) -> Mask:
        """The rows of these lines, and the totals that would include them."""
        if not lines.any():
            return np.zeros(len(self.line), dtype=bool)
        origins = np.append(self.fit.cells.present[lines].any(axis=0), True)
        return np.where(self.line == TOTAL, origins[self.origin], lines[self.line])

    def notes(self) -> pa.Array:
        """Each row's warnings, and the reason for each of its nulls."""
        notes = self.fit.cells.notes
        names = self.fit.cells.triangle.lines
        present = self.fit.cells.present
        texts: dict[tuple[int, int], list[str]] = defaultdict(list)
        for note in notes.items:
            if note.severity == "warning" and note.scope == "portfolio":
                texts[TOTAL, TOTAL].append(note.message)
            elif note.severity == "warning":
                for line in np.flatnonzero(note.lines & ~notes.failed).tolist():
                    heading = "implausible: " if note.code == "implausible" else ""
                    texts[line, TOTAL].append(heading + notes.text(note, line))
                if note.scope == "origins":
                    for line, origin in np.argwhere(note.where & ~notes.failed[:, None]).tolist():
                        texts[line, origin].append(note.message)
        doubted = [note for note in notes.items if note.code == "implausible"]
        for line in sorted({int(note.lines.argmax()) for note in doubted}):
            for origin in np.flatnonzero(present[line]).tolist():
                texts[line, origin].insert(0, "the line's figures are implausible")
        if doubted:
            doubts = (f"line {names[n.lines.argmax()]!r}: {n.message}" for n in doubted)
            texts[TOTAL, TOTAL].insert(0, f"implausible: {some(doubts, 3, '; ')}")
        failed = notes.reasons("failed")
        no_errors = {n: text for n, text in notes.reasons("no_errors").items() if n not in failed}
        for reasons, lack in ((no_errors, "no errors"), (failed, "no figures")):
            lacking = defaultdict(list)
            for line, reason in reasons.items():
                for origin in [*np.flatnonzero(present[line]).tolist(), TOTAL]:
                    texts[line, origin].insert(0, reason)
                    lacking[origin].append(f"line {names[line]!r} has {lack}: {reason}")
            for origin, causes in lacking.items():
                texts[TOTAL, origin].insert(0, some(causes, 3, "; "))
        return self._column(texts)

    def _column(self, texts: dict[tuple[int, int], list[str]]) -> pa.Array:
        reason = self.fit.uncertainty.reason
        always = [reason] if reason else []
        lines, origins = self.fit.cells.present.shape
        # `TOTAL` is −1, so it indexes the last row and column. Position 0 is the reason alone.
        position = np.zeros((lines + 1, origins + 1), dtype=np.int64)
        for number, place in enumerate(texts, start=1):
            position[place] = number
        written = ["; ".join(parts + always) for parts in texts.values()]
        return labels([reason, *written], position[self.line, self.origin])
