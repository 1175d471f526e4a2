"""The chain ladder and Cape Cod on one triangle, each with the variance of its past errors."""

from dataclasses import dataclass, replace

import numpy as np

from reserving_lib._base.types import Array, Mask, at_age, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._methods.blend.patterns import BlendSteps

# The weight of an origin that is one year further away, in an origin's loss ratio.
_DECAY = 0.95
# An age's variance is drawn toward the line's overall level, with the weight of so many steps.
_SMOOTHING = 4.0
# A line needs so many moving steps to show its noise.
_ENOUGH_STEPS = 6
# With none, an ordinary origin's payments are taken to have this relative variance.
_USUAL_NOISE = 0.3
# Each year of age has at least the noise that this share of the ultimate's payments would have.
_LEAST_SHARE = 0.005
# A line's own pattern may multiply its amounts by at most one over this, from a year of age on.
# A lower share comes from steps out of next to nothing, and not from slow development.
_LEAST_DEVELOPED = 0.01


@dataclass(frozen=True)
class Estimate:
    """One method's estimate on one triangle.

    ultimate: by (line, origin), at the pattern's end, for the accidents so far.
    whole: the same with an unfinished origin's later accidents.
    known: where the data gives an ultimate.
    errors: (lines, origins, ages) how far each past step moved the ultimate of this kind.
    shape: (lines, ages) what its variance by age is taken to be in proportion to.
    """

    name: str
    ultimate: Array
    whole: Array
    known: Mask
    errors: Array
    shape: Array
    steps: BlendSteps


def noise_shape(cells: Cells, paid_shares: Array) -> Array:
    """By (line, age): the share that is paid, and a little more."""
    shape = np.abs(paid_shares - previous(paid_shares)) + _LEAST_SHARE / cells.per_year
    shape[:, 0] = 0.0
    return shape


def least_developed(cells: Cells, is_alone: Mask) -> Array:
    """By (line, age): an estimate must rest on more than this share of the ultimate."""
    years = np.arange(1, cells.shape[2] + 1) / cells.per_year
    return _LEAST_DEVELOPED * years.clip(0, 1) ** 2 * is_alone[:, None]


def nearness(cells: Cells) -> Array:
    """By (origin, origin): the weight of the one in the other's loss ratio."""
    years = np.arange(cells.shape[1]) / cells.origins_per_year
    return _DECAY ** np.abs(years - years[:, None])


def estimates_of(
    cells: Cells,
    steps: BlendSteps,
    shares: Array,
    volume: Array,
    elapsed: Array,
    shape: Array,
    least: Array,
) -> tuple[Estimate, Estimate]:
    """The chain ladder's estimate and Cape Cod's.

    shares: (lines, ages) the cumulative pattern.
    elapsed: by (line, origin), the share of the ultimate that is for accidents so far.
    shape: as `noise_shape` gives it.
    least: by (line, origin), `least_developed` at its age.
    """
    values = steps.values
    name = steps.basis.name
    latest = at_age(values, cells.latest_age)
    to_date = at_age(shares[:, None], cells.latest_age)
    developed = divide(latest, to_date)
    earlier = previous(shares)
    moves = divide(values, shares[:, None]) - divide(previous(values), earlier[:, None])
    chain_ladder = Estimate(
        f"{name}_chain_ladder",
        ultimate=developed * elapsed,
        whole=developed,
        known=to_date > least,
        errors=moves * (earlier > 0)[:, None],
        shape=divide(shape, shares * earlier),
        steps=steps,
    )

    near = nearness(cells)
    used_up = (volume * to_date) @ near
    loss_ratio = divide((latest * (volume > 0)) @ near, used_up)  # the lecture notes' (4.32)
    level = (loss_ratio * volume).clip(0)
    surprises = values - previous(values) - level[..., None] * (shares - earlier)[:, None]
    cape_cod = Estimate(
        f"{name}_cape_cod",
        ultimate=latest + level * (elapsed - to_date),
        whole=latest + level * (1 - to_date),
        known=(volume > 0) & (used_up > (volume * least) @ near),
        errors=surprises * (volume > 0)[..., None],
        shape=shape,
        steps=steps,
    )
    return chain_ladder, cape_cod


def with_noise_of(judged: Estimate, unjudged: Estimate) -> Estimate:
    """A factor that is set by hand keeps the noise of the average that it replaces."""
    # The chain ladder's errors are in terms of the ultimate, which the judgement has moved.
    scale = np.sqrt(divide(judged.shape, unjudged.shape))[:, None]
    by_hand = judged.steps.by_hand[:, None]
    return replace(judged, errors=np.where(by_hand, unjudged.errors * scale, judged.errors))


@dataclass(frozen=True)
class PastMoves:
    """How far an estimate's past steps have moved its ultimate.

    by_age: (lines, ages) the variance of a step, for an origin of size 1.
    count: the number of steps that each age's factor rests on.
    """

    by_age: Array
    count: Array

    @classmethod
    def of(cls, estimate: Estimate, size: Array, shape: Array, unproven: Array) -> "PastMoves":
        """Each age's sample variance, drawn toward the line's overall level.

        unproven: by line, the size that has the usual noise, until the line shows its own.
        """
        steps = estimate.steps
        has_size = (size > 0)[..., None]
        selected = _Squares(estimate, estimate.errors, steps.for_noise & has_size, size)
        # The line's whole history, about its own means: no selection of factors moves that.
        seen = steps.seen & has_size
        history = _Squares(estimate, _centred(estimate.errors, size, 1.0 * seen), seen, size)
        # A selection that leaves few steps falls back on that history. Only a line that has few
        # steps at all falls back on the usual noise, which may be a hundred times its own.
        least = np.maximum(
            history.level(shape) * _not_shown(steps.values, steps.for_noise),
            _USUAL_NOISE * unproven * _not_shown(steps.values, steps.seen),
        )
        expected = np.maximum(selected.level(shape), least)[:, None] * estimate.shape
        by_age = (selected.sums + _SMOOTHING * expected) / (selected.freedom + _SMOOTHING)
        return cls(by_age, (steps.kept & has_size).sum(axis=1))

    @property
    def with_means(self) -> Array:
        """`by_age`, with the variance of each age's mean."""
        return self.by_age * (1 + divide(1.0, self.count))

    def to_come(self, size: Array, future: Mask) -> Array:
        """By (line, origin): the variance of the steps to come, with that of their means."""
        return size * (self.with_means[:, None] * future).sum(axis=2)


class _Squares:
    """By (line, age): some steps' squared errors for an origin of size 1, and their freedom."""

    def __init__(self, estimate: Estimate, errors: Array, steps: Mask, size: Array) -> None:
        self._shape = estimate.shape
        self.freedom: Array = (steps.sum(axis=1) - 1).clip(0) * (estimate.shape > 0)
        squares = divide(errors**2, size[..., None]) * steps
        self.sums: Array = squares.sum(axis=1) * (self.freedom > 0)

    def level(self, shape: Array) -> Array:
        """By line: the variance per share that is paid."""
        in_paid_terms = self.sums * divide(shape, self._shape)
        return divide(in_paid_terms.sum(axis=1), (self.freedom * shape).sum(axis=1))


def _centred(errors: Array, size: Array, weight: Array) -> Array:
    """The errors less each age's weighted mean, which the origins share by their sizes."""
    mean = divide((errors * weight).sum(axis=1), np.einsum("li,lij->lj", size, weight))
    return errors - size[..., None] * mean[:, None]


def _not_shown(values: Array, steps: Mask) -> Array:
    """By line: 1 if these steps show nothing of its noise, falling to 0 as more of them move."""
    moving = (steps & (values != previous(values))).sum(axis=1)
    freedom = (moving - 1).clip(0).sum(axis=1)
    return (1 - freedom / _ENOUGH_STEPS).clip(0)
