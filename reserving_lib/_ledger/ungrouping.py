"""A smooth curve by month of lag, of which only sums over several months are known.

This is a penalised composite link model: the sums are as Poisson counts, and the slope of the
curve's logarithm changes little from one month to the next.
"""

import numpy as np

# The sums are believed as those of so many claims are.
_CLAIMS = 10_000
# By how much the slope may change in the first months. Later it changes ever less.
_BEND = 0.02
_MONTHLY_KNOTS = 36
_LATER_KNOTS_APART = 6
_MOST_STEPS = 100
_SETTLED = 1e-7


def smooth_curve(design: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """The positive curve for which `design @ curve` is near `sums`; a flat one if they are 0.

    design: by (sum, lag), and not negative.
    """
    is_used = design.any(axis=1)
    design, sums = design[is_used], sums[is_used].clip(0)
    if not sums.any():
        return np.ones(design.shape[1])
    scale = sums.sum() / design.sum()
    counts = _CLAIMS * sums / sums.sum()
    design = _CLAIMS * design / design.sum()
    basis, penalty = _splines(design.shape[1])

    def loss(logs: np.ndarray) -> float:
        means = design @ np.exp(basis @ logs) + 1e-12
        return float(means.sum() - counts @ np.log(means) + logs @ penalty @ logs / 2)

    logs = np.zeros(basis.shape[1])
    for _ in range(_MOST_STEPS):
        curve = np.exp(basis @ logs)
        means = design @ curve + 1e-12
        slopes = design * curve @ basis
        information = slopes.T / means @ slopes + penalty + 1e-6 * np.eye(len(logs))
        step = np.linalg.solve(information, slopes.T @ (counts / means - 1) - penalty @ logs)
        gain = step @ information @ step
        step /= max(step.max() / 2, 1.0)
        before = loss(logs)
        while loss(logs + step) > before and np.abs(step).max() > _SETTLED:
            step /= 2
        logs += step
        if gain < _SETTLED or np.abs(step).max() <= _SETTLED:
            break
    return scale * np.exp(basis @ logs)


def _splines(lags: int) -> tuple[np.ndarray, np.ndarray]:
    """What interpolates linearly between the knots, and the penalty on bends at them."""
    later = range(_MONTHLY_KNOTS, lags, _LATER_KNOTS_APART)
    knots = np.unique([*range(min(lags, _MONTHLY_KNOTS)), *later, lags - 1])
    each = np.eye(len(knots))
    basis = np.stack([np.interp(np.arange(lags), knots, alone) for alone in each], axis=1)
    widths = np.diff(knots)
    bends = np.diff(np.diff(each, axis=0) / widths[:, None], axis=0)
    allowed = _BEND * np.sqrt(widths[1:]) / (1 + knots[1:-1] / 24)
    bends /= allowed[:, None]
    return basis, bends.T @ bends
