"""Judgement on single origins: another method, or an amount by hand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import Count, Range
from reserving_lib._booking.choice import Choice
from reserving_lib._development.judgement import Judgement


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class Override(Choice, Judgement):
    """Another method for some origins, or for a share of their reserves.

    It is fitted to the whole triangle. It keeps the main method's tail, selection and inflation,
    unless it gives its own or a pattern. An override without a weight replaces, in its origins,
    those with an earlier `since`, and those before it in the list that have the same `since`.

    Parameters
    ----------
    %(method)s
    %(choice)s
    newest : int, optional
        The number of newest origins that it books.
    origins : sequence of str or int, optional
        In place of `newest`, the names of the origins that it books.
    weight : float, optional
        Its share of those origins' reserves, or of all origins' if none are named. Above 0 and at
        most 1. What the weights leave stays with the method that would be booked without them.
    %(dates)s
    %(lines)s
    %(comment)s

    Examples
    --------
    %(example_paid)s
    >>> half = rl.Override(newest=1, method="bornhuetter_ferguson", weight=0.5)
    >>> exposure = rl.Exposure(prior_ultimate=[1700, 1850, 2000, 2150])
    >>> result = rl.book(paid, by_origin=[half], exposure=exposure)
    >>> result.by_origin()["origin_method"][-1].as_py()
    '0.5 chain_ladder + 0.5 bornhuetter_ferguson'
    """

    newest: Count | None = None
    origins: Sequence[str | int] | None = None
    weight: Annotated[float, Range(0, 1, above=True)] | None = None

    def __post_init__(self) -> None:
        Judgement.__post_init__(self)
        Choice.__post_init__(self)
        names_both = self.newest is not None and self.origins is not None
        names_neither = self.newest is None and self.origins is None
        if names_both or (names_neither and self.weight is None):
            raise ReservingError("a method by origin needs either newest or origins, or a weight")


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class Adjustment(Judgement):
    """An amount that is added by hand to one origin's reserve.

    It is paid as the rest of that reserve is, and does not change the errors.

    Parameters
    ----------
    origin : str or int
        The origin's name.
    amount : float
        What is added; it may be negative. It stays as it is from close to close, so end it with
        `until` once it is paid.
    reason : str
        Why it is added, which the result's table `notes` records. It may not be blank.
    line : str, optional
        The line's name. It may be left out if there is only one.
    lines : sequence of str, optional
        In place of `line`, several lines, each of which gets the whole amount.
    %(dates)s
    %(comment)s

    Examples
    --------
    %(example_paid)s
    >>> claim = rl.Adjustment(origin=2021, amount=250, reason="a reopened claim")
    >>> rl.book(paid, adjustments=[claim]).by_origin()["reserve"][0].as_py()
    250.0
    """

    line: str | None = None
    origin: str | int
    amount: float
    reason: str

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.reason.strip():
            raise ReservingError("an adjustment needs a reason")
        if self.line is not None and self.lines is not None:
            raise ReservingError("an adjustment takes either line or lines")
        if self.lines is not None and not 0 < len(self.lines) == len(set(self.lines)):
            raise ReservingError("an adjustment's lines must name at least one, and each once")


def one_for_each_line(adjustment: Adjustment) -> list[Adjustment]:
    if adjustment.lines is None:
        return [adjustment]
    return [replace(adjustment, line=line, lines=None) for line in adjustment.lines]
