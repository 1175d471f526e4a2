"""What every piece of judgement can carry: its lines, its dates and its reason."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from datetime import date
from typing import Any, TypeVar

import numpy as np

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.options import check_fields
from reserving_lib._base.types import Mask
from reserving_lib._triangles.calendar import month_end
from reserving_lib._triangles.timeline import valuation_month
from reserving_lib._triangles.triangle import Triangle


@dataclass(frozen=True, kw_only=True)
class Dated:
    """since, until: the first and the last valuation date that it holds for."""

    since: date | None = None
    until: date | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        if self.since and self.until and self.since > self.until:
            raise ReservingError(f"since {self.since} is after until {self.until}")


@dataclass(frozen=True, kw_only=True)
class Entry(Dated):
    """lines: those it is for; all unless given."""

    lines: Sequence[str] | None = None
    comment: str | None = None


E = TypeVar("E", bound=Entry)


def _holds_on(entry: Dated, day: date) -> bool:
    return (entry.since or day) <= day <= (entry.until or day)


def holds(entry: Dated, triangle: Triangle) -> bool:
    if not (entry.since or entry.until):
        return True
    # Origins that are numbered from 0 can give a month in year 0, which has no date.
    month = max(valuation_month(triangle, "since or until"), 12)
    return _holds_on(entry, month_end(month))


def as_of(value: Any, day: date) -> Any:
    """An option with the entries that hold on this date, oldest first and no longer dated."""
    entries = list(value) if isinstance(value, list | tuple) else [value]
    if not entries or not all(isinstance(entry, Dated) for entry in entries):
        return value
    entries.sort(key=lambda entry: entry.since or date.min)
    holding = [entry for entry in entries if _holds_on(entry, day)]
    return [replace(entry, since=None, until=None) for entry in holding] or None


def in_force(given: E | Sequence[E] | None, triangle: Triangle) -> list[tuple[E, Mask]]:
    """The entries that hold on the triangle's valuation date, each with its lines, oldest first."""
    if given is None:
        return []
    entries = list(given) if isinstance(given, Sequence) else [given]
    found = []
    for entry in sorted(entries, key=lambda entry: entry.since or date.min):
        for line in set(entry.lines or ()) - set(triangle.lines):
            raise ReservingError(
                f"{type(entry).__name__.lower()}: {unknown('line', line, triangle.lines)}"
            )
        if holds(entry, triangle):
            chosen = triangle.lines if entry.lines is None else entry.lines
            found.append((entry, np.isin(triangle.lines, chosen)))
    return found


def described(value: Any) -> str:
    """The fields that are set, as a run records them."""
    if is_dataclass(value):
        given = {f.name: getattr(value, f.name) for f in fields(value)}
        defaults = {f.name: f.default for f in fields(value)}
        names = [n for n, item in given.items() if item not in (defaults[n], {}) or n == "method"]
        # The dates, the lines and the comment come last.
        names.sort(key=lambda name: name in Entry.__dataclass_fields__)
        return ", ".join(f"{name} = {described(given[name])}" for name in names)
    if isinstance(value, tuple):
        return "[" + "; ".join(map(described, value)) + "]"
    return repr(value) if isinstance(value, str) else str(value)
