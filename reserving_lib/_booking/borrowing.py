"""A young line that develops by another line's pattern."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.types import divide, previous
from reserving_lib._booking.history import with_unknown_past
from reserving_lib._development.cells import Cells
from reserving_lib._development.early_ages import NO_SHARE
from reserving_lib._development.hand_factors import judged_steps
from reserving_lib._development.judgement import Judgement, in_force
from reserving_lib._development.selection import Departure
from reserving_lib._development.tail import tail_entries
from reserving_lib._methods.chain_ladder import chain_ladder
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._results.incurred_basis import paid_pattern
from reserving_lib._results.result import fit_of
from reserving_lib._triangles.provenance import Borrowed
from reserving_lib._triangles.triangle import Triangle, provenance, with_provenance


@with_shared_help
@dataclass(frozen=True)
class Lender:
    """Lines that lend their development pattern to a booking, and are not valued in it.

    Parameters
    ----------
    paid : Triangle
        Their cumulative payments, with the periods and the first age of the borrower's calendar.
    incurred : Triangle, optional
        Their payments plus case reserves, for a borrower that develops incurred amounts.
    history_starts : date, optional
        The day before which their payments are unknown, as after a migration.

    Examples
    --------
    A line with one year of history develops by the factors of the line "motor":

    %(example_paid)s
    >>> fleet = rl.Triangle.from_cumulative([[130]], lines=["fleet"], origins=[2024])
    >>> booking = rl.Booking(pattern_from={"fleet": "motor"})
    >>> result = booking.apply(fleet, lenders=[rl.Lender(paid)])
    >>> round(result.total()["ultimate"][0].as_py())
    220
    """

    paid: Triangle
    incurred: Triangle | None = None
    history_starts: date | None = None


def completed(lender: Lender) -> Lender:
    """The lender, with an estimate of what it paid before its history starts."""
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
    borrowed = {}
    monthly = dict(triangle.monthly_pattern or {})
    accidents = dict(provenance(triangle).accidents)
    for line, lender in pattern_from.items():
        source = _source_of(line, lender, triangle, others)
        if line not in triangle.lines:
            raise ReservingError(f"pattern_from: {unknown('line', line, triangle.lines)}")
        if lender not in source.lines:
            known = (*triangle.lines, *(name for other in others for name in other.lines))
            raise ReservingError(f"pattern_from.{line}: {unknown('line', lender, known)}")
        undated = replace(triangle.calendar, valuation_date=None)
        if replace(source.calendar, valuation_date=None) != undated:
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
        if theirs := provenance(lent).accidents.get(lender):
            # The borrowed factors are those of the lender's origins.
            own = accidents.get(line) or replace(theirs, origins=(), levels=theirs.levels[:0])
            accidents[line] = replace(own, usual=theirs.usual, normal=theirs.normal)
    borrowing = replace(triangle, monthly_pattern=monthly or None)
    return with_provenance(borrowing, borrowed=borrowed, accidents=accidents)


def _source_of(line: str, lender: str, own: Triangle, others: Sequence[Triangle]) -> Triangle:
    for_line = (other for other in others if provenance(other).lent_to in (None, line))
    return next((other for other in for_line if lender in other.lines), own)


def levels_from_the_whole(
    part: Triangle,
    part_lenders: Sequence[Lender],
    whole: Triangle,
    whole_lenders: Sequence[Lender],
    pattern_from: Mapping[str, str],
) -> dict[str, float]:
    """By borrower: an origin's ultimate in a part of its line, if the part is as large as lent.

    A line in its first months has paid nothing in its slow parts, and still owes for them.
    """
    levels = {}
    for line, lender in pattern_from.items():
        sources = [
            _source_of(line, lender, own, [completed(each).paid for each in lenders])
            for own, lenders in ((part, part_lenders), (whole, whole_lenders))
        ]
        if line not in whole.lines or not all(lender in source.lines for source in sources):
            continue
        of_part, of_whole = (Cells(source.select([lender])) for source in sources)
        if of_part.shape != of_whole.shape:
            continue
        part_paid, whole_paid = (paid_pattern(cells)[0] for cells in (of_part, of_whole))
        ages = of_whole.latest_age[0]
        shows_part = part_paid[ages] > NO_SHARE
        part_size = divide(of_part.latest[0], part_paid[ages])[shows_part].sum()
        whole_size = divide(of_whole.latest[0], whole_paid[ages])[shows_part].sum()
        young = Cells(whole.select([line]))
        reached = whole_paid[young.latest_age[young.present].clip(max=len(whole_paid) - 1)]
        level = divide(young.latest.sum(), reached.sum())
        sign = (young.sign * of_part.sign * of_whole.sign)[0]
        levels[line] = float(sign * level * divide(part_size, whole_size))
    return levels


def _for_either(
    given: Any, triangle: Triangle, lender: str, line: str
) -> Sequence[Judgement] | None:
    """The entries in force for the lender alone and then those for the borrower, without limits."""
    for_lender_alone: list[Judgement] = []
    for_borrower: list[Judgement] = []
    for entry, chosen in in_force(given, triangle):
        if chosen[triangle.lines.index(line)]:
            for_borrower.append(entry)
        # What the lender follows is part of the departure that is carried to the borrower.
        elif lender in entry.lines and not isinstance(entry, Departure):
            for_lender_alone.append(entry)
    entries = for_lender_alone + for_borrower
    return [replace(entry, lines=None, since=None, until=None) for entry in entries] or None


def _pattern_of(lent: Triangle, judgement: Mapping[str, Any]) -> Borrowed:
    fit = fit_of(chain_ladder(lent, **judgement))
    cells = fit.cells
    development = fit.development
    if cells.empty[0]:
        raise ReservingError(f"line {lent.lines[0]!r} has no amounts")
    assert development and development.sigma is not None and development.factor_se is not None
    # The chain ladder's own factors may lead on from stand-ins; these are the real shares.
    shares = Pattern(lent, None, **judgement).paid[0, : cells.final_age[0] + 1].clip(NO_SHARE)
    from_real_amount = np.append(False, ~cells.early[0, : len(shares) - 1])
    variance = development.sigma[0, : len(shares)] ** 2 * from_real_amount
    factor_variance = development.factor_se[0, : len(shares)] ** 2 * from_real_amount
    if cells.notes.no_errors[0]:
        variance = np.full(len(shares), np.nan)
        factor_variance = np.full(len(shares), np.nan)
    factor = divide(shares, previous(shares), 1.0)
    judged = judged_steps(cells, "selection").get(lent.lines[0])
    return Borrowed(lent.lines[0], factor, variance, factor_variance, judged)
