"""What every piece of judgement can carry: its lines, its dates and its reason."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from datetime import date
from typing import Any, TypeVar

import numpy as np

from reserving_lib._calendar import month_end
from reserving_lib._errors import ReservingError, unknown
from reserving_lib._options import check_fields
from reserving_lib._timeline import valuation_month
from reserving_lib._triangle import Triangle
from reserving_lib._types import Mask


@dataclass(frozen=True, kw_only=True)
class Entry:
    """lines: those it is for; all unless given. since, until: the valuation dates it holds for."""

    lines: Sequence[str] | None = None
    since: date | None = None
    until: date | None = None
    comment: str | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        if self.since and self.until and self.since > self.until:
            raise ReservingError(f"since {self.since} is after until {self.until}")


E = TypeVar("E", bound=Entry)


def in_force(given: E | Sequence[E] | None, triangle: Triangle) -> list[tuple[E, Mask]]:
    """The entries that hold on the triangle's valuation date, each with its lines, oldest first."""
    entries = [] if given is None else list(given) if isinstance(given, Sequence) else [given]
    found = []
    for entry in sorted(entries, key=lambda entry: entry.since or date.min):
        for line in set(entry.lines or ()) - set(triangle.lines):
            raise ReservingError(
                f"{type(entry).__name__.lower()}: {unknown('line', line, triangle.lines)}"
            )
        if entry.since or entry.until:
            month = valuation_month(triangle, "since or until")
            today = month_end(max(month, 12))
            if not (entry.since or today) <= today <= (entry.until or today):
                continue
        chosen = triangle.lines if entry.lines is None else entry.lines
        found.append((entry, np.isin(triangle.lines, chosen)))
    return found


def described(value: Any) -> str:
    """The fields that are set, as a run records them."""
    if is_dataclass(value):
        names = [f.name for f in fields(value) if getattr(value, f.name) != f.default]
        names.sort(key=lambda name: name in Entry.__dataclass_fields__)
        return ", ".join(f"{name} = {described(getattr(value, name))}" for name in names)
    if isinstance(value, tuple):
        return "[" + "; ".join(map(described, value)) + "]"
    return repr(value) if isinstance(value, str) else str(value)
