"""The error of a treaty year's sum, from the results that give the net error."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from reserving_lib._base.types import divide
from reserving_lib._booking.weighting import weighted_sum
from reserving_lib._ledger.grid import Grid
from reserving_lib._portfolio.fitting import Fitted, summed
from reserving_lib._results.result import Result, fit_of
from reserving_lib._triangles.triangle import Triangle

# For each result, its weight by (span, part, line, origin).
Weights = Mapping[Result, np.ndarray]


def combined(fitted: Fitted, weights: Weights, amounts: np.ndarray) -> Result:
    """One result with these errors, and with the future payments of `amounts`.

    amounts: by (span, part, line, origin), what is paid and then each future period.
    """
    results = {}
    for part, (name, gross) in enumerate(fitted.fitted_parts.items()):
        terms = []
        for result, by_span in weights.items():
            weight = by_span[:, part].sum(axis=0)
            if weight.any():
                terms.append((result, weight))
        # The result that weighs most gives the correlations between the origins.
        terms.sort(key=lambda term: -term[1].sum())
        flows = amounts[:, part, ..., 1:].sum(axis=0)
        results[name] = weighted_sum(terms or [(gross.result, 0.0)], payments_by_period=flows)
    return summed(fitted, results)


class YearErrors:
    """The errors of what a treaty sees before its aggregate terms.

    unknown: by line, whether the methods give no error.
    """

    def __init__(self, fitted: Fitted, weights: Weights, amounts: np.ndarray) -> None:
        self._reserves = amounts[..., 1:].sum(axis=(1, 4))
        errors = {result: _variances(result.covariance(), result) ** 0.5 for result in weights}
        self._sizes = np.abs(sum(weights[r] * errors[r] for r in weights)).sum(axis=1)
        whole = combined(fitted, weights, amounts)
        blocks = whole.covariance()
        lacks = _lacking(whole)
        self._blocks = None if blocks is None else np.nan_to_num(blocks)
        split = fit_of(whole).uncertainty.split
        process = blocks if split is None or split.process is None else split.process
        self._process = _variances(process, whole)
        self._apart = _variance_apart(fitted, weights, errors)
        # Where only a part without an error reaches the treaty, it varies as its line does.
        gross = fitted.booked
        self._borrowed = _line_variations(gross) * lacks
        self.unknown = lacks & _lacking(gross)

    def of(self, spans: np.ndarray, of_origins: np.ndarray) -> float:
        """The error of these spans' sum.

        of_origins: by (line, origin), their share of the origin's gross reserve.
        """
        size = np.where(self._sizes.any(axis=0), self._sizes, np.abs(self._reserves))
        weight = divide(size[spans].sum(axis=0), size.sum(axis=0))
        # Half an origin's months have half its process variance, and not a quarter.
        undiversified = divide(np.ones(weight.shape), of_origins.clip(0, 1), 1.0)
        variance = (weight**2 * (self._process * (undiversified - 1))).sum()
        variance += (weight**2 * self._apart * undiversified).sum()
        variance += ((self._borrowed * self._reserves[spans].sum(axis=(0, 2))) ** 2).sum()
        if self._blocks is not None:
            grouped = weight.reshape(self._blocks.shape[:3])
            variance += np.einsum("gli,glimk,gmk->", grouped, self._blocks, grouped)
        return max(float(variance), 0.0) ** 0.5


def _variances(blocks: np.ndarray | None, result: Result) -> np.ndarray:
    """By (line, origin); 0 where there is none."""
    shape = result.payments.shape[:2]
    if blocks is None:
        return np.zeros(shape)
    return np.nan_to_num(np.einsum("glili->gli", blocks)).reshape(shape).clip(0)


def _line_variances(result: Result) -> np.ndarray:
    """NaN for a line that has no error."""
    if (blocks := result.covariance()) is None:
        return np.full(len(result.payments), np.nan)
    return np.einsum("glilk->gl", blocks).ravel()


def _lacking(result: Result) -> np.ndarray:
    return np.isnan(_line_variances(result))


def _line_variations(result: Result) -> np.ndarray:
    errors = np.nan_to_num(_line_variances(result)).clip(0) ** 0.5
    return divide(errors, np.abs(np.nan_to_num(result.payments).sum(axis=(1, 2))))


def _variance_apart(
    fitted: Fitted, weights: Weights, errors: Mapping[Result, np.ndarray]
) -> np.ndarray:
    """By (line, origin): what a layer's variance has beyond (σ before it − σ after it)².

    The layer is the difference of two results, and they do not move quite together. That adds
    2 (1 − ρ) times the product of their errors.
    """
    variance = np.zeros(fitted.paid.cumulative.shape[:2])
    for part, gross in enumerate(fitted.fitted_parts.values()):
        signed = {each: weights[each][:, part].sum(axis=0) * errors[each] for each in weights}
        for one, other in combinations(signed, 2):
            opposed = (-signed[one] * signed[other]).clip(0)
            if opposed.any():
                on_incurred = gross.settings.uses_incurred
                first, second = (_developed(result, on_incurred) for result in (one, other))
                variance += 2 * (1 - _correlations(first, second, fitted.grid)) * opposed
    return variance


def _developed(result: Result, on_incurred: bool) -> Triangle:
    incurred = fit_of(result).incurred
    return incurred if on_incurred and incurred is not None else result.triangle


def _correlations(one: Triangle, other: Triangle, grid: Grid) -> np.ndarray:
    """By (line, origin): between the two triangles' surprises at the ages that it has to come."""
    first, second = _surprises(one.cumulative), _surprises(other.cumulative)
    counts = np.count_nonzero((first != 0) | (second != 0), axis=1)

    def to_come(products: np.ndarray) -> np.ndarray:
        by_age = divide(products.sum(axis=1), (counts - 1.0).clip(0))
        from_each_age = np.pad(by_age[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
        return from_each_age[:, grid.last_ages.clip(max=by_age.shape[1])]

    both = np.sqrt(to_come(first**2) * to_come(second**2))
    return divide(to_come(first * second), both, 1.0).clip(-1, 1)


def _surprises(amounts: np.ndarray) -> np.ndarray:
    """By (line, origin, age): how far the step from that age moved the chain ladder's ultimate."""
    is_seen = ~np.isnan(np.diff(amounts))
    before, after = (np.where(is_seen, each, 0.0) for each in (amounts[..., :-1], amounts[..., 1:]))
    factors = divide(after.sum(axis=1), before.sum(axis=1), 1.0)
    later = np.ones_like(factors)
    later[:, :-1] = factors[:, :0:-1].cumprod(axis=1)[:, ::-1]
    return (after - factors[:, None] * before) * later[:, None]
