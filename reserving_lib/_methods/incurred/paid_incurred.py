"""The paid-incurred chain."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Mask, at_age, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.link_ratios import note_zero_latest
from reserving_lib._development.selection import Selections, selected_increments
from reserving_lib._development.sigma import SigmaTail, complete_variances
from reserving_lib._methods.checking import method
from reserving_lib._results.carried import shares
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.incurred_basis import matching, paid_pattern
from reserving_lib._results.result import Result
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty
from reserving_lib._triangles.triangle import Triangle, provenance

# Keeps an age at which nothing moves among the random steps.
_LEAST_VARIANCE = 1e-10
_OPEN_SHARE = 0.01


@method
def paid_incurred_chain(
    triangle: Triangle,
    *,
    incurred: Triangle | None = None,
    sigma_tail: SigmaTail = "loglinear",
    selection: Selections = None,
) -> Result:
    """One ultimate from paid and incurred amounts, which must meet at the last age.

    The log link ratios of both triangles are independent and normal, with flat priors on their
    means. The reserve falls due as the paid chain ladder's does.

    Parameters
    ----------
    %(paid_triangle)s
    %(incurred)s
    %(sigma_tail)s
    %(selection)s
        It applies to both triangles, and takes no `average` and no `factors`.

    Returns
    -------
    %(result)s
        The table `parameters` has each origin's `incurred_weight`.

    References
    ----------
    - Merz and Wüthrich (2010). Paid-incurred chain claims reserving method. Theorems 3.4 and 4.1.
    - Happ, Merz and Wüthrich (2012). This is the one-year error.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_incurred)s
    >>> result = rl.paid_incurred_chain(paid, incurred=incurred)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3250, 158)
    """
    incurred = matching(triangle, incurred, "paid_incurred_chain")
    if provenance(triangle).borrowed:
        raise ReservingError("paid_incurred_chain ends at the last age, and takes no pattern_from")
    cells = Cells(triangle, stand_in=True)
    incurred_cells = Cells(incurred, stand_in=True)
    notes = cells.notes
    modelled = cells.present & (cells.values.any(axis=2) | incurred_cells.values.any(axis=2))
    note_zero_latest(cells, cells.open & ~modelled & ~cells.empty[:, None])
    future = cells.future & modelled[..., None]
    paid_steps = _steps(cells, cells, modelled, selection, sigma_tail)
    incurred_steps = _steps(incurred_cells, cells, modelled, selection, sigma_tail)
    notes.adopt(incurred_cells.notes)
    has_case_reserves = cells.latest < (1 - _OPEN_SHARE) * incurred_cells.latest
    notes.add(
        "warning",
        "open_at_last_age",
        "over 1 % of the incurred amount is unpaid at the last age; the model takes it as nothing",
        origins=modelled & ~cells.open & has_case_reserves,
    )
    model = _Model(cells, paid_steps, incurred_steps, future & ~notes.failed[:, None, None])
    ultimate = model.ultimate()
    pattern = paid_pattern(cells)
    timing = shares(cells, (pattern - previous(pattern))[:, None])
    reserve = (ultimate - cells.latest) * future.any(axis=2)
    size = ultimate * (1.0 if cells.earned is None else cells.earned[..., -1])
    sigmas = {
        f"{name}_sigma": np.where(side.count > 0, side.variance**0.5, np.nan)
        for name, side in (("paid", paid_steps), ("incurred", incurred_steps))
    }
    return Result(
        Fit(
            "paid_incurred_chain",
            cells,
            reserve[..., None] * timing,
            _Errors(model, size),
            Development(pattern),
            Parameters(origins={"incurred_weight": model.weight(0)}, ages=sigmas),
            incurred=incurred,
        )
    )


@dataclass(frozen=True)
class _Steps:
    """The moments of one triangle's log link ratios, by (line, age)."""

    count: Array
    mean: Array
    variance: Array
    latest: Array  # the log of the latest amount, by (line, origin)


def _steps(
    side: Cells, paid: Cells, modelled: Mask, selection: Selections, rule: SigmaTail
) -> _Steps:
    add = side.notes.add
    message = "a paid or incurred amount of zero or less has no logarithm"
    add(
        "failed",
        "not_positive",
        message,
        cells=side.observed & modelled[..., None] & (side.values <= 0),
    )
    levels = np.log(np.where(side.values > 0, side.values, 1.0))
    logs = levels - previous(levels)
    # The first column counts as a step from 1, but only in the paid triangle.
    counted = modelled[..., None] & ((np.arange(side.shape[2]) > 0) | (side is paid))
    kept, sampled = selected_increments(side, selection, "paid_incurred_chain")
    kept = kept & counted
    sampled = sampled & counted
    count = sampled.sum(axis=1)
    mean = divide((logs * kept).sum(axis=1), kept.sum(axis=1))
    sample_mean = divide((logs * sampled).sum(axis=1), count)
    squares = ((logs - sample_mean[:, None]) ** 2 * sampled).sum(axis=1)
    variance = divide(squares, (count - 1).clip(0))
    variance[variance < _LEAST_VARIANCE] = 0.0
    needed: Mask = (side.future & modelled[..., None]).any(axis=1)
    known = count >= 2
    add("failed", "no_link_ratio", "no link ratio is observed here", ages=needed & (count == 0))
    message = "no age has two link ratios, so σ, on which the reserve depends, cannot be estimated"
    add("failed", "no_sigma", message, lines=needed.any(axis=1) & ~known[:, 1:].any(axis=1))
    variance = complete_variances(variance, known, count > 0, rule, side.notes)
    return _Steps(count, mean, variance.clip(_LEAST_VARIANCE), at_age(levels, side.latest_age))


class _Model:
    """The posterior of Merz and Wüthrich (2010), Theorems 3.4 and 4.1.

    Θ holds the paid steps' means, then the incurred steps'. The gap between an origin's two
    latest amounts is an observation too, since the remaining steps must close it.
    """

    def __init__(self, cells: Cells, paid: _Steps, incurred: _Steps, future: Mask) -> None:
        self.cells = cells
        self._paid = paid
        self._incurred = incurred
        self._future = future

    def _left(self, after: int) -> tuple[Array, Array, Array]:
        """The steps that remain so many periods on, and their paid and incurred variances."""
        left = 1.0 * (self._future & (self.cells.periods > after))
        paid = (left * self._paid.variance[:, None]).sum(axis=2)
        incurred = (left * self._incurred.variance[:, None]).sum(axis=2)
        return left, paid, incurred

    def weight(self, after: int) -> Array:
        """By (line, origin): the weight of the incurred amount in the log ultimate."""
        _, paid, incurred = self._left(after)
        return divide(paid, paid + incurred)

    def _posterior(self, after: int) -> tuple[Array, Array, Array]:
        """Θ's covariance, its gain from each origin's gap, and the log ultimates' loadings."""
        left, paid, incurred = self._left(after)
        seen = (self._future - left).sum(axis=1)
        # The variances that Θ would have from each age's link ratios alone.
        alone = np.hstack(
            [divide(side.variance, side.count + seen) for side in (self._paid, self._incurred)]
        )
        gaps = np.concatenate([left, -left], axis=2)
        loaded = gaps * alone[:, None]
        noise = np.where(left.any(axis=2), paid + incurred, 1.0)[..., None] * np.eye(left.shape[1])
        gain = np.linalg.solve(loaded @ gaps.swapaxes(1, 2) + noise, loaded).swapaxes(1, 2)
        weight = self.weight(after)[..., None]
        loading = np.concatenate([left * (1 - weight), left * weight], axis=2)
        covariance = alone[..., None] * np.eye(alone.shape[1]) - gain @ loaded
        return covariance, gain, loading

    def logs(self, after: int) -> tuple[Array, Array]:
        """What remains of the log ultimates' covariances: of the process, and from Θ."""
        covariance, _, loading = self._posterior(after)
        _, paid_variance, _ = self._left(after)
        process = paid_variance * (1 - self.weight(after))
        from_theta = loading @ covariance @ loading.swapaxes(1, 2)
        return process[..., None] * np.eye(process.shape[1]), from_theta

    def ultimate(self) -> Array:
        paid, incurred = self._paid, self._incurred
        weight = self.weight(0)
        _, gain, loading = self._posterior(0)
        expected = (self._future * (paid.mean - incurred.mean)[:, None]).sum(axis=2)
        surprise = (incurred.latest - paid.latest - expected)[..., None]
        theta = np.hstack([paid.mean, incurred.mean])[..., None] + gain @ surprise
        mean = (1 - weight) * paid.latest + weight * incurred.latest + (loading @ theta)[..., 0]
        variance = np.einsum("lii->li", np.sum(self.logs(0), axis=0))
        return np.exp(mean + variance / 2)  # the mean of a log-normal


class _Errors(Uncertainty):
    """If the logs of two ultimates U and V have the covariance c, theirs is U · V · (exp c − 1)."""

    def __init__(self, model: _Model, size: Array) -> None:
        super().__init__()
        self._model = model
        self._scale = size[..., None] * size[:, None]

    def _blocks(self, relative: Array) -> Blocks:
        return (self._scale * relative)[:, None, :, None]

    def ultimate(self) -> Split:
        process, from_theta = self._model.logs(0)
        return Split.of(
            self._blocks(np.exp(from_theta) * np.expm1(process)), self._blocks(np.expm1(from_theta))
        )

    def cdr_years(self) -> Iterator[Blocks]:
        whole = np.sum(self._model.logs(0), axis=0)
        opening = whole
        for end in count(self._model.cells.per_year, self._model.cells.per_year):
            closing = np.sum(self._model.logs(end), axis=0)
            yield self._blocks(np.exp(whole - opening) * np.expm1(opening - closing))
            opening = closing
