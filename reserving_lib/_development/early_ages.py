"""A rule for the origins that are too young to be developed from their own amounts.

A slow line has paid nothing at the age of one month, so no factor leads on from there. At such
ages every origin's amount is replaced by a stand-in that is in proportion to its smoothed volume.
A method that multiplies then gives a young origin what the older origins went on to pay, scaled
by volume, and reads its error off their scatter around that volume.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from reserving_lib._base.types import Array, Index, Mask, at_age, divide
from reserving_lib._triangles.triangle import Triangle, provenance
from reserving_lib._triangles.volumes import smoothed_volumes

# A borrowed pattern's share is kept at least this large, so that its factors are finite.
NO_SHARE = 1e-7


class Located(Protocol):
    """What `Cells` has worked out by the time that it asks for stand-ins."""

    triangle: Triangle
    shape: tuple[int, int, int]
    ages: tuple[int, ...]
    origins_per_year: int
    values: Array
    observed: Mask
    present: Mask
    open: Mask
    borrowing: Mask
    sign: Array
    latest_age: Index


@dataclass(frozen=True)
class StandIns:
    """ages: (lines, ages) the columns that are replaced.

    amounts: what replaces them. expected: the real amounts that are expected there.
    """

    ages: Mask
    amounts: Array
    expected: Array


def stand_ins(cells: Located, lines: Mask) -> StandIns | None:
    """For these lines, if one of them has an open origin at an early age."""
    if (cells.values[..., 0] > 0)[cells.observed[..., 0]].all() and not cells.borrowing.any():
        return None
    early = _early(cells) & ~cells.borrowing[:, None]
    borrowed = _borrowed_shares(cells)
    early |= borrowed <= 2 * NO_SHARE
    too_young = cells.open & at_age(early[:, None], cells.latest_age)
    early &= (lines & too_young.any(axis=1))[:, None]
    if not early.any():
        return None

    volume, _ = smoothed_volumes(
        cells.values, cells.observed, cells.latest_age, cells.origins_per_year
    )
    for line, name in enumerate(cells.triangle.lines):
        if (of_line := provenance(cells.triangle).volumes.get(name)) is not None:
            volume[line] = of_line * (volume[line] > 0)
    seen_volume = np.einsum("li,lij->lj", volume, cells.observed)
    expected = divide(cells.values.sum(axis=1), seen_volume)
    # The stand-ins rise in even steps to the first real amounts, so that no increment is negative.
    count = early.sum(axis=1, keepdims=True)
    first_real = np.take_along_axis(np.abs(expected), count, axis=1)
    rising = first_real * (np.arange(cells.shape[2]) + 1) / (count + 1)

    shares = np.where(cells.borrowing[:, None], borrowed, rising)
    volume[cells.borrowing] = _borrowers_level(cells, borrowed, too_young)[cells.borrowing, None]
    expected[cells.borrowing] = 0.0
    return StandIns(
        ages=early,
        amounts=volume[..., None] * (shares * early)[:, None],
        expected=volume[..., None] * (expected * early)[:, None],
    )


def _early(cells: Located) -> Mask:
    """The first ages, for as long as the older origins give them no sound factor.

    That is where none of those with claims had a positive amount yet. Before an origin's end it is
    also where a third of them had none, since the others' amounts are then a few payments.
    """
    latest = at_age(cells.values, cells.latest_age)
    older = np.zeros(cells.shape, dtype=bool)
    older[..., :-1] = cells.observed[..., :-1] & cells.observed[..., 1:] & (latest > 0)[..., None]
    count = older.sum(axis=1)
    empty = (older & (cells.values <= 0)).sum(axis=1)
    unfinished = np.array(cells.ages) < cells.triangle.calendar.origin_months
    all_empty = empty == count
    a_third_empty = 3 * empty >= count
    unsound = (count > 0) & (all_empty | (unfinished & a_third_empty))
    return np.logical_and.accumulate(unsound, axis=1)


def _borrowed_shares(cells: Located) -> Array:
    """(lines, ages): the borrowed patterns, and 1 in a line that has none."""
    shares = np.ones((cells.shape[0], cells.shape[2]))
    for line in np.flatnonzero(cells.borrowing):
        growth = provenance(cells.triangle).borrowed[cells.triangle.lines[line]].factor.cumprod()
        shares[line, : len(growth)] = (growth / growth[-1])[: cells.shape[2]]
    return shares


def _borrowers_level(cells: Located, shares: Array, too_young: Mask) -> Array:
    """By line: the mean ultimate of the origins that are old enough to show one."""
    old_enough = cells.present & ~too_young
    latest = at_age(cells.values, cells.latest_age)
    developed = at_age(shares[:, None], cells.latest_age)
    shown = divide((latest * old_enough).sum(axis=1), (developed * old_enough).sum(axis=1))
    given = [provenance(cells.triangle).levels.get(line, 0.0) for line in cells.triangle.lines]
    return np.where(old_enough.any(axis=1), shown, given * cells.sign)
