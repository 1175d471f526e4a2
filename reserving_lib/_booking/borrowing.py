"""A young line that develops by another line's pattern."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.types import divide, previous
from reserving_lib._booking.history import with_unknown_past
from reserving_lib._development.early_ages import NO_SHARE
from reserving_lib._development.entry import Entry, in_force
from reserving_lib._development.tail import tail_entries
from reserving_lib._methods.chain_ladder import chain_ladder
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._triangles.triangle import Borrowed, Triangle


@dataclass(frozen=True)
class Lender:
    """Lines that lend their patterns and are not valued. They need the borrower's calendar."""

    paid: Triangle
    incurred: Triangle | None = None
    history_starts: date | None = None


def completed(lender: Lender) -> Lender:
    if lender.history_starts is None:
        return lender
    return Lender(*with_unknown_past(lender.paid, lender.incurred, lender.history_starts))


def with_patterns(
    triangle: Triangle,
    others: Sequence[Triangle],
    pattern_from: Mapping[str, str],
    options: Mapping[str, Any],
) -> Triangle:
    """The triangle, knowing the patterns that its lines borrow from its own lines or `others`.

    A pattern is the lender's chain ladder, under the selection, tail and inflation of `options`.
    Entries for the lender hold, and those for the borrower override them.
    """
    borrowed, monthly = {}, dict(triangle.monthly_pattern or {})
    for line, lender in pattern_from.items():
        source = next((other for other in others if lender in other.lines), triangle)
        if line not in triangle.lines:
            raise ReservingError(f"pattern_from: {unknown('line', line, triangle.lines)}")
        if lender not in source.lines:
            known = (*triangle.lines, *(name for other in others for name in other.lines))
            raise ReservingError(f"pattern_from.{line}: {unknown('line', lender, known)}")
        if replace(source.calendar, valuation_date=None) != replace(
            triangle.calendar, valuation_date=None
        ):
            raise ReservingError(f"pattern_from.{line}: line {lender!r} has another calendar")
        lent = source.select([lender])
        judgement = {
            "selection": _for_either(options.get("selection"), triangle, lender, line),
            "tail": _for_either(tail_entries(options.get("tail")), triangle, lender, line),
            "inflation": options.get("inflation"),
        }
        try:
            borrowed[line] = _pattern_of(lent, judgement)
        except ReservingError as error:
            raise ReservingError(f"line {line!r} cannot borrow its pattern: {error}") from error
        monthly.pop(line, None)
        if lent.monthly_pattern:
            monthly[line] = lent.monthly_pattern[lender]
    return replace(triangle, monthly_pattern=monthly or None, _borrowed=borrowed)


def _for_either(given: Any, triangle: Triangle, lender: str, line: str) -> Sequence[Entry] | None:
    """The entries in force for the lender alone and then those for the borrower, without limits."""
    entries = [
        (bool(chosen[triangle.lines.index(line)]), entry)
        for entry, chosen in in_force(given, triangle)
        if entry.lines is None or {lender, line} & set(entry.lines)
    ]
    entries.sort(key=lambda pair: pair[0])
    return [replace(entry, lines=None, since=None, until=None) for _, entry in entries] or None


def _pattern_of(lent: Triangle, judgement: Mapping[str, Any]) -> Borrowed:
    fit = chain_ladder(lent, **judgement)._fit
    cells, development = fit.cells, fit.development
    if cells.empty[0]:
        raise ReservingError(f"line {lent.lines[0]!r} has no amounts")
    assert development and development.sigma is not None and development.factor_se is not None
    # The chain ladder's own factors may lead on from stand-ins; these are the real shares.
    shares = Pattern(lent, None, **judgement).paid[0, : cells.final_age[0] + 1].clip(NO_SHARE)
    real = np.append(False, ~cells.early[0, : len(shares) - 1])
    errors = (
        np.stack([development.sigma[0], development.factor_se[0]])[:, : len(shares)] ** 2 * real
    )
    variance, factor_variance = errors * np.nan if cells.notes.no_errors[0] else errors
    factor = divide(shares, previous(shares), 1.0)
    return Borrowed(lent.lines[0], factor, variance, factor_variance)
