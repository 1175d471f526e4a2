"""Finds a change in the strength of case reserves, so that past ones can be restated to today's.

A regression on case reserves learns what they were worth in the past. If they have since been
raised by a quarter, it is a quarter too high. Three yearly series show such a change. With `u` the
logarithm of the strength, and apart from a constant:

    closing claims   payments over the opening reserves        inflation - u(start)
    claims left open payments and reserves over the same       inflation - u(start) + kept * u(end)
    all claims       the usual reserve over the usual payment  u(end) + a drift

`kept` is the part that is still a reserve. The first two compare each claim with itself, so the mix
and the speed of settlement hardly move them, and inflation moves both alike. Each way in which the
strength may have changed, and no change at all, is weighted by how well it explains the three.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from reserving_lib._methods.runoff.moments import ClaimMoments
from reserving_lib._triangles.notes import Notes

_CHANCE_OF_CHANGE = 0.4
_YEARS_OF_CHANGE = (1, 1, 4)  # most changes take a year, and some creep
# Standard deviations, on the scale of logarithms. All but the first are of one year.
_CHANGE = 0.25
_WANDER = 0.01  # of the strength, without any decision
_INFLATION = 0.03
_DRIFT = 0.02  # steady, of the usual reserve from the usual payment, as when the mix shifts
_SWAY = 0.03  # unsteady, of the same, as when the speed changes
_UNEXPLAINED = 0.015
# The usual reserve and the usual payment are largely of the same claims, so their errors cancel.
_NOT_CANCELLED = 0.6

_YEARS = 15  # older ones have next to no weight in the fit
_FEWEST_CLAIMS = 10  # in a year, for its figure to count
_OLDEST_AGE = 6  # in years; older claims are taken together
_ROUNDS = 20
_MATERIAL_CHANGE = 0.1


@dataclass(frozen=True)
class Adequacy:
    """By period back from the valuation, with one more for the start of the oldest.

    factors: what takes a case reserve at the period's end to today's strength.
    errors: the standard errors of their logarithms.
    """

    factors: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True)
class _Series:
    """A logarithm for each year back, and its variance, which is infinite without enough claims."""

    values: np.ndarray
    variances: np.ndarray


def adequacy_of(moments: ClaimMoments) -> Adequacy:
    origins = moments.steps["origin"].to_numpy()
    periods = int(origins.max(initial=0)) + 1
    cells = _Cells(moments)
    if moments.evidence != "case_reserves" or cells.years < 3:
        return Adequacy(np.ones(periods + 1), np.zeros(periods + 1))
    strength, variances = _strength(*_equations(cells), cells.per_year)
    places = np.minimum(np.arange(periods + 1), len(strength) - 1)
    return Adequacy(np.exp(-strength[places]), np.sqrt(variances[places]))


def note_change(notes: Notes, line: int, adequacy: Adequacy) -> None:
    """The restatement moves the reserve by about as much, so someone should confirm its cause."""
    change = adequacy.factors[-1] - 1
    if abs(change) > _MATERIAL_CHANGE:
        direction = "stronger" if change > 0 else "weaker"
        message = (
            f"case reserves seem {abs(change):.0%} {direction} than they were, give or take "
            f"{adequacy.errors[-1] * adequacy.factors[-1]:.0%}, so past ones are restated to match"
        )
        notes.add("warning", "case_strength_changed", message, lines=notes.only(line))


class _Cells:
    """The steps' sums of the recent years. A group is a level and an age."""

    def __init__(self, moments: ClaimMoments) -> None:
        self.per_year = 12 // moments.step
        steps = moments.steps
        year = (steps["origin"].to_numpy() - steps["age"].to_numpy()) // self.per_year
        self._steps = steps.filter(year < _YEARS)
        self.year = year[year < _YEARS]
        self.years = int(self.year.max(initial=0)) + 1
        level = np.unique(self["level"], return_inverse=True)[1]
        oldest = _OLDEST_AGE * self.per_year
        group = level * (oldest + 1) + np.minimum(self["age"], oldest)
        self.group = np.unique(group, return_inverse=True)[1]

    def __getitem__(self, name: str) -> np.ndarray:
        return np.asarray(self._steps[name].to_numpy())

    def by_year(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.year, values, self.years)

    def by_group(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.group, values, len(self.group))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)


def _development(
    cells: _Cells, outcome: np.ndarray, opening: np.ndarray, claims: np.ndarray
) -> _Series:
    """Each year's effect on `outcome` over `opening`, beside the effect of the group."""
    counts = (opening > 0) & (claims > 0)
    outcome, opening, claims = outcome.clip(0) * counts, opening * counts, claims * counts
    effect = np.ones(cells.years)
    for _ in range(_ROUNDS):
        usual = _ratio(cells.by_group(outcome), cells.by_group(opening * effect[cells.year]))
        expected = opening * usual[cells.group]
        effect = _ratio(cells.by_year(outcome), cells.by_year(expected))
    fitted = expected * effect[cells.year]
    spread = _ratio(fitted**2, claims)
    freedom = counts.sum() - len(set(cells.group[counts])) - len(set(cells.year[counts]))
    is_known = (cells.by_year(claims) >= _FEWEST_CLAIMS) & (effect > 0) & (freedom > 0)
    if not is_known.any():
        return _Series(np.zeros(cells.years), np.full(cells.years, np.inf))
    dispersion = ((outcome - fitted) ** 2).sum() / spread.sum() * counts.sum() / freedom
    variances = dispersion * _ratio(cells.by_year(spread), cells.by_year(fitted) ** 2)
    return _Series(np.log(np.where(is_known, effect, 1)), np.where(is_known, variances, np.inf))


def _usual(cells: _Cells, name: str) -> _Series:
    """Each year's effect on the mean logarithm of an amount, beside the effect of the group."""
    count, logs = cells[f"count_{name}"], cells[f"log_{name}"]
    in_year = cells.by_year(count)
    effect = np.zeros(cells.years)
    for _ in range(_ROUNDS):
        usual = _ratio(cells.by_group(logs - count * effect[cells.year]), cells.by_group(count))
        effect = _ratio(cells.by_year(logs - count * usual[cells.group]), in_year)
    mean = usual[cells.group] + effect[cells.year]
    squares = max((cells[f"log2_{name}"] - 2 * mean * logs + count * mean**2).sum(), 0)
    variances = squares / max(count.sum(), 1) / np.maximum(in_year, 1)
    return _Series(effect, np.where(in_year >= _FEWEST_CLAIMS, variances, np.inf))


def _equations(cells: _Cells) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The series, how they follow from the strength by period, and their errors' covariance."""
    # Only claims that were open count. The weights keep a few large ones from deciding.
    claims = cells["one_x_one"] * (cells["band"] >= 0)
    opening = cells["one_x_case"]
    typical = _ratio(cells.by_year(cells["one_x_root"]), cells.by_year(claims)) ** 2
    weight = _ratio(claims, np.abs(opening) + claims * typical[cells.year])
    weight *= np.sign(opening.sum())  # so that a line of recoveries is the mirror image
    left_open, their_opening = cells["one_x_next_open"], cells["case_x_next_open"]
    their_payments, their_reserves = cells["next_open_x_payment"], cells["one_x_next_case"]
    their_outcome = weight * (their_payments + their_reserves)
    closing = _development(
        cells,
        weight * (cells["one_x_payment"] - their_payments),
        weight * (opening - their_opening),
        claims - left_open,
    )
    staying = _development(cells, their_outcome, weight * their_opening, left_open)
    kept = _ratio(weight @ their_reserves, their_outcome.sum()).clip(0, 1)
    case, payment = _usual(cells, "case"), _usual(cells, "payment")
    # A year's periods hold much the same open claims, so they say no more than one of them.
    gap_variances = _NOT_CANCELLED * (case.variances + payment.variances) * cells.per_year
    values = np.concatenate([closing.values, staying.values, case.values - payment.values])
    variances = np.concatenate([closing.variances, staying.variances, gap_variances])

    year = np.arange(cells.years)
    in_year = np.repeat(np.eye(cells.years), cells.per_year, axis=1) / cells.per_year
    end, start = np.pad(in_year, ((0, 0), (0, 1))), np.pad(in_year, ((0, 0), (1, 0)))
    design = np.vstack([-start, kept * end - start, end])
    each_year, every_year = np.eye(cells.years), np.ones((cells.years, cells.years))
    inflation = (_INFLATION / cells.per_year) ** 2 * np.kron(np.ones((2, 2)), each_year)
    drift = _DRIFT**2 * np.outer(year, year) + _SWAY**2 * np.minimum.outer(year, year)
    unexplained = np.repeat([1, 1 / cells.per_year, 1], cells.years) * _UNEXPLAINED
    constants = 100 * np.kron(np.eye(3), every_year)  # so wide that only differences count
    covariance = block_diag(inflation, drift) + constants + np.diag(variances + unexplained**2)
    known = np.isfinite(variances)
    return values[known], design[known], covariance[np.ix_(known, known)]


def _strength(
    values: np.ndarray, design: np.ndarray, noise: np.ndarray, per_year: int
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and variance of its logarithm by period back, less today's."""
    back = np.arange(design.shape[1]) / per_year
    wander = _WANDER**2 * np.minimum.outer(back, back)
    precision = np.linalg.inv(noise + design @ wander @ design.T)
    # A change may have begun in any half year, and may still be under way.
    began = np.arange(0.5, back[-1], 0.5)[:, None]
    shapes = np.vstack([((began - back) / years).clip(0, 1) for years in _YEARS_OF_CHANGE])
    shapes -= shapes[:, :1]
    traces = shapes @ design.T
    size_variances = 1 / (_CHANGE**-2 + ((traces @ precision) * traces).sum(axis=1))
    sizes = size_variances * (traces @ precision @ values)
    evidence = sizes**2 / size_variances / 2 + np.log(size_variances / _CHANGE**2) / 2
    odds = _CHANCE_OF_CHANGE / (1 - _CHANCE_OF_CHANGE) / len(shapes)
    chances = softmax(np.append(evidence + np.log(odds), 0))[:-1]
    # The wander takes up a little of the series, and so a little of what a change would explain.
    gain = wander @ design.T @ precision
    shapes -= traces @ gain.T
    change = (chances * sizes) @ shapes
    variances = (chances * (sizes**2 + size_variances)) @ shapes**2 - change**2
    variances += np.diag(wander - gain @ design @ wander)
    return change + gain @ values, variances.clip(0)
