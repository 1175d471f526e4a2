"""Splits a portfolio's amounts into its parts. docs/parts.md states the rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reserving_lib._ledger.claim_amounts import ClaimAmounts, starts_group
from reserving_lib._ledger.entries import DAYS, ClaimEntries, Entries
from reserving_lib._ledger.notes import Note
from reserving_lib._terms.parts import REST, Part
from reserving_lib._terms.portfolio import Portfolio


@dataclass(frozen=True)
class Split:
    """All amounts and the large claims' among them, each in its final part.

    claims: None if neither a part nor a treaty could need them.
    ceded: the column ceded_amount, as `paid`; None if there is none or all of it is 0.
    """

    entries: Entries
    claims: ClaimAmounts | None = None
    notes: Sequence[Note] = ()
    ceded: Entries | None = None
    unreadable_ceded: int = 0


def part_names(portfolio: Portfolio) -> list[str]:
    return [REST, *portfolio.parts]


def no_claims() -> ClaimAmounts:
    """For amounts that come without single claims, and so are all in `rest`."""
    whole, amounts = np.zeros(0, dtype=int), np.zeros(0)
    rows = ClaimEntries(whole, whole, whole, whole, amounts, amounts, whole, whole, whole > 0)
    return ClaimAmounts.of(rows, 1)


def split(
    whole: Entries, claims: ClaimEntries | None, unseen_parts: Sequence[str], portfolio: Portfolio
) -> Split:
    """Puts each amount in its part. The query has applied each `where`; large claims move here.

    unseen_parts: those that pick by a column which the case reserves lack.
    """
    if claims is None:
        return Split(whole)
    parts = len(part_names(portfolio))
    as_summed = ClaimAmounts.of(claims, parts)
    claims, notes = _with_their_case_reserves(claims, unseen_parts, portfolio)
    final = with_excess_parts(ClaimAmounts.of(claims, parts), portfolio)
    moved = final.with_amounts(final.amounts - as_summed.amounts).entries()
    return Split(whole + moved, final, notes)


def _with_their_case_reserves(
    claims: ClaimEntries, unseen_parts: Sequence[str], portfolio: Portfolio
) -> tuple[ClaimEntries, list[Note]]:
    """Where case reserves lack a part's column, they follow their claim's payments.

    That is right only if the column describes claims, as an event does, and not single payments.
    """
    notes = []
    part = claims.part.copy()
    for name in unseen_parts:
        position = part_names(portfolio).index(name)
        picked = np.isin(claims.claim, claims.claim[claims.is_payment & (claims.part == position)])
        lack = f"part {name!r}: the case reserves lack a column that it picks by, so"
        if (picked & claims.is_payment & (claims.part == 0)).any():
            message = f"{lack} they stay in {REST!r}: its claims have other payments too"
        else:
            part[picked & (part == 0)] = position
            message = (
                f"{lack} they follow their claims' payments, and those of a claim without a "
                f"payment stay in {REST!r}"
            )
        notes.append(Note("warning", "part_case_reserves", message))
    return replace(claims, part=part), notes


def excess_parts(portfolio: Portfolio) -> list[tuple[int, Part]]:
    """The parts with an `excess_over`, each with its position, from the lowest threshold up."""
    numbered = enumerate(portfolio.parts.values(), start=1)
    excess = [(position, part) for position, part in numbered if part.excess_over]
    return sorted(excess, key=lambda pair: pair[1].excess_over or 0.0)


def with_excess_parts(claims: ClaimAmounts, portfolio: Portfolio) -> ClaimAmounts:
    """From the top down, each takes what the rest of a claim still has above its threshold."""
    if not excess_parts(portfolio):
        return claims
    cumulative = claims.cumulative()
    amounts = claims.amounts.copy()
    remaining = cumulative[..., 0]
    taken = np.zeros_like(cumulative)
    for position, part in reversed(excess_parts(portfolio)):
        taken[..., position] = (remaining - _thresholds(claims, part, portfolio)).clip(0)
        remaining = remaining - taken[..., position]
    moved = claims.changes(taken)
    amounts += moved
    amounts[..., 0] -= moved.sum(axis=2)
    return claims.with_amounts(amounts)


def with_excess_parts_anew(claims: ClaimAmounts, portfolio: Portfolio) -> ClaimAmounts:
    """For claims that have grown: the thresholds have not, so they apply again to the whole."""
    excess = [position for position, _ in excess_parts(portfolio)]
    whole = claims.amounts.copy()
    whole[..., 0] += whole[..., excess].sum(axis=2)
    whole[..., excess] = 0.0
    return with_excess_parts(claims.with_amounts(whole), portfolio)


def _thresholds(claims: ClaimAmounts, part: Part, portfolio: Portfolio) -> np.ndarray:
    """The part's threshold for each row. A claim keeps that of its first row's year."""
    is_first = starts_group(claims.claim)
    year = (claims.start[is_first] // DAYS // 12)[np.cumsum(is_first) - 1]
    applies = np.isin(portfolio.lines, part.lines or portfolio.lines)[claims.line]
    return np.where(applies, threshold_in(part, year), np.inf)


def threshold_in(part: Part, year: np.ndarray) -> np.ndarray:
    assert part.excess_over is not None
    if not part.index:
        return np.full(len(year), float(part.excess_over))
    years, factors = np.array(sorted((int(y), f) for y, f in part.index.items())).T
    # Between two entries the index grows at one rate (docs/parts.md, "What a part takes").
    return part.excess_over * np.exp(np.interp(year, years, np.log(factors)))
