"""Judgement on the triangle that is net of layers. docs/reinsurance.md explains the keys."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._booking.booking import Booking
from reserving_lib._development.given_pattern import GivenPattern
from reserving_lib._development.selection import Selection, Selections
from reserving_lib._development.tail import Tail, Tails, tail_entries
from reserving_lib._methods.table import declared, method_named
from reserving_lib._terms.treaties import Treaty


@dataclass(frozen=True, kw_only=True)
class NetJudgement:
    selection: Selections = None
    tail: Tails = None
    pattern: GivenPattern = None

    def __post_init__(self) -> None:
        if not self.options:
            raise ReservingError("give a selection, a tail or a pattern")
        if self.pattern is not None and len(self.options) > 1:
            raise ReservingError("pattern leaves no use for a selection or a tail")

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def selections(self) -> Sequence[Selection]:
        return [self.selection] if isinstance(self.selection, Selection) else self.selection or ()

    @property
    def tails(self) -> Sequence[Tail]:
        entries = tail_entries(self.tail)
        return [entries] if isinstance(entries, Tail) else entries or ()

    def check(
        self, part: str, gross: Booking, lines: Sequence[str], treaties: Sequence[Treaty]
    ) -> None:
        """Refuses what the part's method cannot take, and what no layer gives a triangle to."""
        method = declared(gross.method)
        if method.holds_only_known_claims:
            raise ReservingError(f"{gross.method} develops no net triangle")
        method_named(gross.method, self.options)
        if self.pattern is None and gross.options.get("pattern") is not None:
            raise ReservingError("the gross amounts have a pattern, so give a pattern here too")
        for field in {"average", "factors"} - set(method.selects):
            if any(getattr(entry, field) not in (None, "volume") for entry in self.selections):
                raise ReservingError(f"{gross.method} takes no selection.{field}")
        entries = [*self.selections, *self.tails]
        judged = {line for entry in entries for line in entry.lines or lines}
        for line in judged - set(lines):
            raise ReservingError.unknown("line", line, lines)
        # Without treaties, the net amounts may come from the column of ceded ones.
        if treaties:
            _require_layers(part, judged if entries else lines, treaties)


def _require_layers(part: str, lines: Collection[str], treaties: Sequence[Treaty]) -> None:
    layers = [each for each in treaties if each.is_layer and part in (each.parts or [part])]
    covered = {line for each in layers for line in each.lines or lines}
    if uncovered := sorted(set(lines) - covered):
        raise ReservingError(
            f"no layer covers line {some(map(repr, uncovered))}, so it has no net triangle of its "
            "own; name the other lines in `lines`"
        )
