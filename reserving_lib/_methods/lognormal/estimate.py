"""ρ by marginal likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

_GRID = (0.0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)
_HALF_CHI_SQUARE_95 = 1.920729
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class RhoEstimate:
    rho: float
    lower: float
    upper: float

    @property
    def at_limit(self) -> bool:
        return self.rho == _GRID[-1]


def estimate_rho(log_likelihood: Callable[[float], float]) -> RhoEstimate:
    """The maximum over [0, 0.95], with the 95 % likelihood-ratio interval."""
    from scipy.optimize import brentq, minimize_scalar

    likelihood = cache(log_likelihood)
    values = np.array([likelihood(rho) for rho in _GRID])
    if np.ptp(values) < 1e-9:
        return RhoEstimate(0.0, 0.0, _GRID[-1])
    best = int(values.argmax())
    bounds = _GRID[max(best - 1, 0)], _GRID[min(best + 1, len(_GRID) - 1)]
    found = minimize_scalar(
        lambda rho: -likelihood(rho), bounds=bounds, method="bounded", options={"xatol": _TOLERANCE}
    )
    rho = float(found.x) if -found.fun > values[best] else _GRID[best]
    threshold = likelihood(rho) - _HALF_CHI_SQUARE_95

    def limit(outward: list[float]) -> float:
        """Where the likelihood falls to the threshold along these points, or else the last."""
        inside = rho
        for point in outward:
            if likelihood(point) < threshold:
                return brentq(lambda r: likelihood(r) - threshold, inside, point, xtol=_TOLERANCE)
            inside = point
        return inside

    below = [point for point in reversed(_GRID) if point < rho]
    above = [point for point in _GRID if point > rho]
    return RhoEstimate(rho, limit(below), limit(above))
