"""A margin that management holds above the best estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import combinations
from typing import Annotated

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.options import NonNegative, Range, Share
from reserving_lib._development.judgement import Judgement

_MEASURES = ("amount", "share", "confidence")


@dataclass(frozen=True, kw_only=True)
class Margin(Judgement):
    """Each of its lines gets the whole of it, and the entries in force add up.

    share: of the line's gross best estimate, undiscounted.
    confidence: the probability that the best estimate and this margin suffice.
    """

    line: str | None = None
    amount: NonNegative | None = None
    share: Share | None = None
    confidence: Annotated[float, Range(0.5, 0.999)] | None = None
    reason: str

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.reason.strip():
            raise ReservingError("a margin needs a reason")
        if sum(getattr(self, name) is not None for name in _MEASURES) != 1:
            raise ReservingError("a margin takes exactly one of amount, share and confidence")
        if self.line is not None and self.lines is not None:
            raise ReservingError("a margin takes either line or lines")
        if self.lines is not None and not 0 < len(self.lines) == len(set(self.lines)):
            raise ReservingError("a margin's lines must name at least one, and each once")

    def lines_among(self, lines: Sequence[str]) -> Sequence[str]:
        return [self.line] if self.line is not None else self.lines or lines


def check_margins(margins: Sequence[Margin], lines: Sequence[str]) -> None:
    for margin in margins:
        for line in margin.lines_among(lines):
            if line not in lines:
                raise ReservingError(f"margin: {unknown('line', line, lines)}")
        names_none = margin.line is None and margin.lines is None
        if margin.amount is not None and names_none and len(lines) > 1:
            raise ReservingError(f"margin: the amount for {margin.reason!r} needs a line")
    levels = [margin for margin in margins if margin.confidence is not None]
    for pair in combinations(levels, 2):
        shared = set(pair[0].lines_among(lines)) & set(pair[1].lines_among(lines))
        starts = max(margin.since or date.min for margin in pair)
        if shared and starts <= min(margin.until or date.max for margin in pair):
            raise ReservingError(
                f"margin: line {min(shared)!r} has two confidence levels at once, which would add "
                "up; end the earlier one with until"
            )
