"""How fitted tails depend on the observed factors: today, and after each later refit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from reserving_lib._base.types import Array, Mask, divide, previous, sum_from
from reserving_lib._development.tail_curves import Curve, ObservedSteps, gathered, slopes_later


@dataclass(frozen=True)
class FittedTail:
    """One line's. `logs` and `slopes` are by the tail's steps, which start in column `first`."""

    seen: ObservedSteps
    curve: Curve
    from_age: int | None
    first: int
    logs: Array
    slopes: Array


@dataclass(frozen=True)
class TailSlopes:
    """increments: (lines, ages), in the lines whose parameters are these and not the factors."""

    shape: tuple[int, int]
    tails: dict[int, FittedTail]
    increments: dict[int, Array] = field(default_factory=dict)

    @property
    def lines(self) -> Mask:
        return np.isin(np.arange(self.shape[0]), list(self.tails))

    def part(self, lines: slice) -> TailSlopes:
        chosen = range(self.shape[0])[lines]
        tails = {n: self.tails[line] for n, line in enumerate(chosen) if line in self.tails}
        return TailSlopes((len(chosen), self.shape[1]), tails)

    def by_increments(self, increments: Array, lines: Mask) -> TailSlopes:
        return replace(self, increments={n: increments[n] for n in np.flatnonzero(lines).tolist()})

    def after(self, periods: int) -> Array:
        """(lines, ages, ages): the derivatives of the factors that are still from the curve.

        A step of the tail that an origin has taken by then has a factor of its own, and the curve
        is fitted to it too. The tail's last step stands for all later ones, and stays the curve's.
        """
        lines, ages = self.shape
        found = np.zeros((lines, ages, ages))
        for line, tail in self.tails.items():
            passed = min(periods, len(tail.logs) - 1)
            observed_steps = len(tail.seen.factor)
            slopes: Array | None = tail.slopes
            if passed:
                slopes = slopes_later(tail.seen, tail.curve, tail.from_age, tail.logs[:passed])
            if slopes is None:
                continue
            rest = tail.logs[passed:]
            slopes = gathered(slopes, len(rest)) * np.exp(rest)[:, None]
            rows = slice(tail.first + passed, tail.first + len(tail.logs))
            found[line, rows, 1 : observed_steps + 1] = slopes[:, :observed_steps]
            if line in self.increments:
                found[line] = _by_increments(found[line], self.increments[line])
            found[line, rows, tail.first : tail.first + passed] = slopes[:, observed_steps:]
        return found


def _by_increments(slopes: Array, increments: Array) -> Array:
    reached = increments.cumsum()
    before = previous(reached)
    # A factor is reached / before. An increment raises the first at its own age, and both later.
    at_own_age = slopes * divide(1.0, before)
    at_later_ages = slopes * divide(before - reached, before**2)
    return at_own_age + sum_from(at_later_ages) - at_later_ages
