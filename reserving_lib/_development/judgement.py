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
class Judgement:
    """One entry, such as a selection, a tail or an adjustment.

    since, until: the first and the last valuation date that it holds for.
    lines: those it is for; all unless given.
    """

    since: date | None = None
    until: date | None = None
    lines: Sequence[str] | None = None
    comment: str | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        if self.since and self.until and self.since > self.until:
            raise ReservingError(f"since {self.since} is after until {self.until}")


J = TypeVar("J", bound=Judgement)


def in_force_on(entries: Sequence[J], when: date | Triangle) -> list[J]:
    """The entries that hold on a date, or on a triangle's valuation date, oldest first."""
    if not any(entry.since or entry.until for entry in entries):
        return list(entries)
    if isinstance(when, Triangle):
        # Origins that are numbered from 0 can give a month in year 0, which has no date.
        when = month_end(max(valuation_month(when, "since or until"), 12))
    holding = [entry for entry in entries if (entry.since or when) <= when <= (entry.until or when)]
    return sorted(holding, key=lambda entry: entry.since or date.min)


def undated(option: Any, day: date) -> Any:
    """The option as it is on this day, so that it holds for a triangle of any date."""
    entries = option if isinstance(option, list | tuple) else [option]
    if not entries or not all(isinstance(entry, Judgement) for entry in entries):
        return option
    return [replace(entry, since=None, until=None) for entry in in_force_on(entries, day)] or None


def in_force(given: J | Sequence[J] | None, triangle: Triangle) -> list[tuple[J, Mask]]:
    """The entries that hold for the triangle, each with its lines, oldest first."""
    if given is None:
        return []
    entries = given if isinstance(given, Sequence) else [given]
    for entry in entries:
        for line in set(entry.lines or ()) - set(triangle.lines):
            kind = type(entry).__name__.lower()
            raise ReservingError(f"{kind}: {unknown('line', line, triangle.lines)}")
    return [
        (entry, np.isin(triangle.lines, triangle.lines if entry.lines is None else entry.lines))
        for entry in in_force_on(entries, triangle)
    ]


def described(value: Any) -> str:
    """The fields that are set, as a run records them."""
    if is_dataclass(value):
        given = {f.name: getattr(value, f.name) for f in fields(value)}
        defaults = {f.name: f.default for f in fields(value)}
        names = [n for n, item in given.items() if item not in (defaults[n], {}) or n == "method"]
        # The dates, the lines and the comment come last.
        names.sort(key=lambda name: name in Judgement.__dataclass_fields__)
        return ", ".join(f"{name} = {described(given[name])}" for name in names)
    if isinstance(value, tuple):
        return "[" + "; ".join(map(described, value)) + "]"
    return repr(value) if isinstance(value, str) else str(value)
