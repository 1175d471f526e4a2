"""The risk of the items, and how it joins that of the claims. See docs/liabilities.md, "Items"."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from reserving_lib._base.types import Array
from reserving_lib._measures.discounting import Discounting
from reserving_lib._measures.risk import RISK_LEVEL, RiskOptions
from reserving_lib._portfolio.liabilities.outside import Valued
from reserving_lib._results.quantiles import matched_quantiles

MEASURES = ("reserve_risk", "risk_margin", "risk_adjustment")
_NORMAL_MULTIPLE = NormalDist().inv_cdf(RISK_LEVEL)


def own_measures(
    items: Sequence[Valued], options: RiskOptions, discounting: Discounting | None
) -> Array:
    """By (item, each of `MEASURES`), gross and before any diversification. NaN if not known."""
    per_error_of_deaths = _capital_per_error_of_deaths(items)
    rows = []
    for item in items:
        errors = item.cdr_errors
        if item.has_error_of_deaths:
            per_error = per_error_of_deaths
            adjustment = NormalDist().inv_cdf(options.confidence) * item.se
        else:
            capital = _above_mean(item.outstanding, errors[0], RISK_LEVEL)
            per_error = capital / errors[0] if errors[0] > 0 else _NORMAL_MULTIPLE
            adjustment = _above_mean(item.outstanding, item.se, options.confidence)
        year = np.arange(len(errors), dtype=float)
        weight = np.maximum(options.taper**year, options.taper_floor)
        if discounting is not None:
            weight = weight * discounting.factors_in(item.entry.currency, year + 1)
        margin = options.cost_of_capital * per_error * (weight @ errors)
        rows.append((per_error * errors[0], margin, adjustment))
    return np.array(rows).reshape(len(items), len(MEASURES))


def _above_mean(mean: float, se: float, level: float) -> float:
    quantiles, _ = matched_quantiles(np.array([mean]), np.array([se]), [level])
    return float(quantiles[0, 0] - mean)


def _capital_per_error_of_deaths(items: Sequence[Valued]) -> float:
    """Many lives are normal. A few cannot cost more in a year than if none of them dies."""
    lives = [item for item in items if item.has_error_of_deaths]
    error = np.linalg.norm([item.cdr_errors[0] for item in lives])
    worst = sum(item.due.loss_on_survival() for item in lives if item.due is not None)
    return min(_NORMAL_MULTIPLE, float(worst / error)) if error > 0 else _NORMAL_MULTIPLE


def joined(of_claims: Array, of_items: Array, items: Sequence[Valued]) -> Array:
    """The square-root formula, on the claims' figures and those by (item, figure).

    Each item has its `correlation` with the claims. What is left of its error is its own, and is
    shared only with the entries of the same name. So any set of items gives valid correlations.
    An unknown figure of an item is left out, but where nothing else has any, the sum is unknown.
    """
    known = np.nan_to_num(of_items)
    common = of_claims.copy()
    own: dict[object, Array] = defaultdict(lambda: np.zeros(of_claims.shape))
    for place, (item, figures) in enumerate(zip(items, known, strict=True)):
        # A recovery grows with the claims, and so offsets them.
        signed = -figures if item.outstanding < 0 else figures
        common += item.correlation * signed
        source = place if item.has_error_of_deaths else item.entry.name
        own[source] += np.sqrt(1 - item.correlation**2) * signed
    size = np.sqrt(common**2 + sum(each**2 for each in own.values()))
    is_unknown = (size == 0) & np.isnan(of_items).any(axis=0)
    return np.where(is_unknown, np.nan, np.copysign(size, of_claims + known.sum(axis=0)))
