"""The errors of every model that develops an origin step by step.

The chain ladder, the additive method and their multivariate forms share one shape: a step's
outcome is a volume times a parameter, plus a residual that is independent of all other origins
and steps. docs/one-year-view.md derives the formulas below.

Cell arrays are (groups, lines, origins, ages); pair arrays have a second axis of lines.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import count
from typing import Literal

import numpy as np

from reserving_lib._base.types import Array, Mask, divide, product_after
from reserving_lib._development.cells import Cells
from reserving_lib._development.tail_slopes import TailSlopes
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty, same_origin_blocks

EstimationError = Literal["mack", "conditional"]
_CELLS_PER_CHUNK = 15_000


class StepUncertainty(Uncertainty):
    """First-order errors, for any estimator that is linear in the residuals.

    volume:    what each future step's parameter multiplies
    growth:    (groups, lines, ages) what a step multiplies earlier amounts by; 1 if additive
    noise:     pair array, the covariances of each step's residuals, past and future
    estimator: given how many periods have passed, the pair array of weights that turn the
               residuals seen by then into the error of the parameters
    compound:  (groups, lines), the lines whose estimation errors multiply from step to step,
               as in the conditional MSEP; None for Mack's linear one
    prior:     (groups, lines, lines, ages) the covariances of the tail's factors, which no
               residual has informed yet. They are revised by credibility as origins enter the tail.
    slopes:    the derivatives of fitted tails by the other parameters, through which they share
               those errors. Such a tail has no prior, and is fitted again as new ages are seen.
    unshared:  what is added to the process variance of a cell, as a multiple of it. The past
               accidents of an unfinished origin vary more than their share of the whole does.
    """

    def __init__(
        self,
        cells: Cells,
        *,
        volume: Array,
        growth: Array,
        noise: Array,
        estimator: Callable[[int], Array],
        compound: Mask | None = None,
        prior: Array | None = None,
        slopes: TailSlopes | None = None,
        unshared: Array | None = None,
    ) -> None:
        super().__init__()
        self._cells = cells
        self._volume = volume
        self._growth = growth
        self._noise = noise
        self._weights = estimator
        self._compound = compound
        self._prior = prior
        self._slopes = slopes
        self._unshared = unshared
        self._future = cells.future.reshape(volume.shape)

    def _exposed(self, loading: Array, after: int = 0) -> Array:
        """What a unit error in each parameter adds through these cells, so many periods on."""
        exposed = loading * self._volume
        if self._slopes is None:
            return exposed
        slopes = self._slopes.after(after)
        return exposed + exposed @ slopes.reshape(*self._growth.shape, -1)

    def _process(self, loading: Array) -> Array:
        """(groups, lines, lines, origins): the covariances from these cells' own residuals."""
        found = _process(loading, self._noise)
        if self._unshared is not None:
            found += _process(loading * np.sqrt(self._unshared), self._noise)
        return found

    @cached_property
    def _loading(self) -> Array:
        """What a unit residual in each future cell adds to its origin's reserve."""
        if self._cells.weights is None:
            return product_after(self._growth)[:, :, None] * self._future
        return self._weighted_loading(self._cells.weights)

    def _weighted_loading(self, weights: Array) -> Array:
        weights = weights.reshape(self._volume.shape)
        loading = np.empty(weights.shape)
        later = np.zeros_like(weights[..., 0])
        for age in reversed(range(self._cells.shape[2])):
            loading[..., age] = weights[..., age] + later
            later = loading[..., age] * self._growth[..., age, None] - weights[..., age]
        return loading * self._future

    def _estimator(self, after: int) -> tuple[Array, Array | None]:
        """The weights on the residuals, and the weight that each line's prior keeps."""
        weights = self._weights(after)
        if self._prior is None:
            return weights, None
        cells = self._cells
        volume = self._volume
        in_tail = cells.in_tail
        if self._slopes is not None:
            # Of a fitted tail's steps only the last is never estimated from its own link ratios.
            before_last = np.arange(cells.shape[2]) < cells.final_age[:, None]
            in_tail = in_tail & ~(self._slopes.lines[:, None] & before_last)
        in_tail = in_tail.reshape(self._growth.shape)[:, :, None]
        seen = self._future & (cells.periods.reshape(volume.shape) <= after) & in_tail
        # Credibility: the prior keeps 1 / (1 + Σ volume² × prior variance / noise).
        gain = divide(volume * seen, np.einsum("gllij->glij", self._noise))
        gain *= np.einsum("gllj->glj", self._prior)[:, :, None]
        kept = in_tail / (1 + (gain * volume).sum(axis=2, keepdims=True))
        weights = weights * ~(in_tail[:, :, None] | in_tail[:, None])
        np.einsum("gllij->glij", weights)[...] += gain * kept
        return weights, kept[:, :, 0]

    def _covariance(
        self, loaded: Array, kept: Array | None, other: tuple[Array, Array | None]
    ) -> Array:
        """Between two estimates: one as its weights times the noise, and as the prior it keeps."""
        other_weights, other_kept = other
        covariance = _summed(loaded, other_weights)
        if self._prior is not None and kept is not None and other_kept is not None:
            covariance += kept[:, :, None] * self._prior * other_kept[:, None]
        return covariance

    @cached_property
    def _today(self) -> tuple[Array, Array | None]:
        return self._estimator(0)

    @cached_property
    def parameter_covariance(self) -> Array:
        """(groups, lines, lines, ages): the covariances of today's estimates."""
        weights, kept = self._today
        return self._covariance(_times(weights, self._noise), kept, self._today)

    @cached_property
    def _compounded(self) -> Array:
        covariance = self.parameter_covariance
        if self._compound is None:
            return covariance
        # Π(ff + V) − Πff telescopes: each V is multiplied by Π(1 + V / ff) over later steps.
        both = self._compound[:, :, None, None] & self._compound[:, None, :, None]
        relative = divide(covariance, self._growth[:, :, None] * self._growth[:, None])
        return covariance * product_after(1 + relative * both)

    def ultimate(self) -> Split:
        return Split.of(
            same_origin_blocks(self._process(self._loading)),
            _in_chunks(_estimation, self._exposed(self._loading), self._compounded),
        )

    def cdr_years(self) -> Iterator[Blocks]:
        """docs/one-year-view.md, "The result". Its V(s, t) is between the estimates at s and t."""
        periods = self._cells.periods.reshape(self._volume.shape)
        per_year = self._cells.per_year
        before = self._today
        opening = self.parameter_covariance  # V(0, 0)
        for end in count(per_year, per_year):
            after = self._estimator(end)
            weights, kept = after
            with_residuals = _times(weights, self._noise)
            closing = self._covariance(with_residuals, kept, after)  # V(1, 1)
            carried = self._covariance(with_residuals, kept, before)  # V(1, 0)
            seen = self._loading * ((periods <= end) & (periods > end - per_year))
            later = self._loading * (periods > end)
            revised = self._exposed(later, end)
            replaced = self._exposed(seen, end - per_year)
            if self._slopes is not None:
                replaced += self._exposed(later, end - per_year) - revised
            moved = carried.swapaxes(1, 2) - opening
            revision = closing - carried - carried.swapaxes(1, 2) + opening
            process = self._process(seen)
            yield _in_chunks(
                _cdr, seen, replaced, revised, process, with_residuals, opening, moved, revision
            )
            before = after
            opening = closing

    def cashflow_variances(self) -> Array:
        cells = self._cells
        out = np.zeros((cells.shape[0] + 1, cells.horizon))
        for period in range(cells.horizon):
            loading = self._weighted_loading(cells.reserve_weights * (cells.periods == period + 1))
            exposed = self._exposed(loading).sum(axis=2)
            pairs = self._process(loading).sum(axis=3)
            pairs += np.einsum("glj,glmj,gmj->glm", exposed, self.parameter_covariance, exposed)
            out[:, period] = np.append(np.einsum("gll->gl", pairs), pairs.sum())
        return out


def _in_chunks(blocks_of: Callable[..., Blocks], *arrays: np.ndarray) -> Blocks:
    """A few groups at a time, so that a large batch's intermediate arrays stay in the cache."""
    groups, lines, origins, ages = arrays[0].shape
    step = max(1, _CELLS_PER_CHUNK // (lines * origins * ages))
    if step >= groups:
        return blocks_of(*arrays)
    blocks = np.empty((groups, lines, origins, lines, origins))
    for start in range(0, groups, step):
        blocks[start : start + step] = blocks_of(*(a[start : start + step] for a in arrays))
    return blocks


def _process(loading: Array, noise: Array) -> Array:
    return np.einsum("glij,glmij,gmij->glmi", loading, noise, loading)


def _estimation(exposed: Array, covariance: Array) -> Blocks:
    return _between(exposed[:, :, None] * covariance[:, :, :, None], exposed)


def _cdr(
    seen: Array,
    replaced: Array,
    revised: Array,
    process: Array,
    with_residuals: Array,
    opening: Array,
    moved: Array,
    revision: Array,
) -> Blocks:
    """seen: the loadings of the year's cells.

    replaced, revised: the exposure to the parameters, of the year's cells and of the later ones.
    The last three are covariances of the parameters: at the year's start, between that error and
    the year's revision, and of the revision.
    """
    # The covariance of each newly seen cell's surprise with the revision of the parameters.
    surprise = seen[:, :, None] * with_residuals.swapaxes(1, 2)
    surprise -= replaced[:, :, None] * moved[:, :, :, None]
    surprise += revised[:, :, None] * (revision / 2)[:, :, :, None]
    half = _between(surprise, revised)
    blocks = _between(replaced[:, :, None] * opening[:, :, :, None], replaced)
    blocks += half
    blocks += half.transpose(0, 3, 4, 1, 2)
    np.einsum("glimi->glmi", blocks)[...] += process
    return blocks


def _times(left: Array, right: Array) -> Array:
    """The matrix product of two pair arrays, cell by cell."""
    if left.shape[1] == 1:
        return left * right
    order = (0, 3, 4, 1, 2)
    return (left.transpose(order) @ right.transpose(order)).transpose(order)


def _summed(left: Array, right: Array) -> Array:
    """The sum over origins of left times right transposed."""
    return np.einsum("glkij,gmkij->glmj", left, right, optimize=left.shape[1] > 8)


def _between(left: Array, right: Array) -> Blocks:
    """Blocks from a pair array and a cell array, summed over the steps that they share."""
    return (left @ right.swapaxes(2, 3)[:, None]).transpose(0, 1, 3, 2, 4)
