"""Refuses changed terms that a hold would keep from having their effect."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from datetime import date
from typing import Any

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import HALF_A_CENT
from reserving_lib._booking.choice import Choice, typed_options
from reserving_lib._booking.entries import Adjustment
from reserving_lib._development.judgement import Judgement, in_force_on
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._terms.portfolio import Portfolio


def require_effect(booked: Fitted, changed: Fitted) -> None:
    """Terms without a date change the reviewed month too, and so the held reserve."""
    day = changed.grid.valuation_date
    if (hold := changed.portfolio.hold_on(day)) is None:
        return
    waiting = _waiting(changed.portfolio, hold.from_, day)
    is_new = bool(waiting - _waiting(booked.portfolio, hold.from_, day))
    moves_booked, moves_fresh = np.abs(_reserves(changed) - _reserves(booked)) > HALF_A_CENT
    if is_new or (moves_fresh & ~moves_booked).any():
        raise ReservingError(
            f"the hold of {hold.from_} keeps its changed terms from having their effect; give "
            "them without `since` and `until`, or end the hold in the scenario with hold = []"
        )


def _reserves(fitted: Fitted) -> np.ndarray:
    """By line: as it is held, and without the hold."""
    both = [
        (part.result, part.held.fresh if part.held else part.result)
        for part in fitted.fitted_parts.values()
    ]
    return np.sum([[np.nansum(r.payments, axis=(1, 2)) for r in pair] for pair in both], axis=0)


def _waiting(portfolio: Portfolio, reviewed: date, day: date) -> set[str]:
    """The judgement that has begun or ended since the review, which a hold leaves for later."""
    judged = [
        *([typed_options(each), each.by_origin] for each in portfolio.bookings),
        portfolio.net_judgement,
    ]
    return {
        repr(entry)
        for entry in _entries(judged)
        if bool(in_force_on([entry], reviewed)) != bool(in_force_on([entry], day))
    }


def _entries(value: Any) -> Iterator[Judgement]:
    if isinstance(value, Judgement) and not isinstance(value, Adjustment):
        yield value
        value = typed_options(value) if isinstance(value, Choice) else ()
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, Sequence) and not isinstance(value, str):
        for each in value:
            yield from _entries(each)
