"""The distribution of a large claim's size, chosen or fitted. docs/parts.md, "Large claims"."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from scipy.special import ndtri_exp

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import NonNegative, Range
from reserving_lib._base.types import Array
from reserving_lib._development.judgement import Judgement

Positive = Annotated[float, Range(0, above=True)]
FEWEST_CLAIMS = 3
# A distribution is a sum over cells of −log(survival), which are fine enough for six digits.
_EDGES = np.append(0.0, np.geomspace(1e-6, 300, 6000))
_DEPTH = (_EDGES[1:] + _EDGES[:-1]) / 2
_WEIGHTS = -np.diff(np.exp(-_EDGES))
# Pareto's mean is infinite up to an alpha of 1, and its variance up to 2. Just above those they
# rest on claims of absurd size.
_LEAST_FOR_A_MEAN = 1.05
_LEAST_FOR_A_VARIANCE = 2.1
_KEYS = {"pareto": ("alpha", "threshold"), "lognormal": ("mean", "cv"), "empirical": ()}


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class Severity(Judgement):
    """The distribution of what a large claim costs above its threshold.

    Amounts are at the newest origin's level. A close can fit it to the single claims of a part.
    Triangles alone show no single claims, so there it has to be chosen.

    Parameters
    ----------
    kind : {"pareto", "empirical", "lognormal"}
        "pareto" is fitted unless `alpha` is given. "empirical" takes the claims' own sizes.
        "lognormal" is chosen, by `mean` and `cv`.
    alpha : float, optional
        Pareto's shape: a claim passes k times the threshold with the probability k^−alpha.
    threshold : float, optional
        Pareto's threshold. A close takes it from the part's `excess_over`, and refuses this key.
    mean : float, optional
        The mean of the lognormal amount above the threshold.
    cv : float, optional
        Its standard deviation, as a share of that mean. With 0, every claim costs the mean.
    limit : float, optional
        The most that a claim can cost above the threshold.
    mean_error : float, optional
        For a chosen severity, the standard error of its mean, as a share of it. Unless it is given,
        the choice is taken as known. A fitted one has the error of its fit.
    %(dates)s
    %(lines)s
    %(comment)s

    Examples
    --------
    Two more claims are expected, at 250 each:

    >>> import reserving_lib as rl
    >>> incurred = rl.Triangle.from_cumulative([[300, 500], [100, None]])
    >>> counts = rl.Counts(rl.Triangle.from_cumulative([[3, 5], [1, None]]))
    >>> severity = rl.Severity(kind="pareto", alpha=3, threshold=500)
    >>> result = rl.frequency_severity(incurred, counts=counts, severity=severity)
    >>> round(result.total()["reserve"][0].as_py())
    500
    """

    kind: Literal["pareto", "empirical", "lognormal"]
    alpha: Annotated[float, Range(0.1, 100)] | None = None
    threshold: Positive | None = None
    mean: Positive | None = None
    cv: Annotated[float, Range(0, 20)] | None = None
    limit: Positive | None = None
    mean_error: NonNegative | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("alpha", "threshold", "mean", "cv"):
            if getattr(self, key) is not None and key not in _KEYS[self.kind]:
                raise ReservingError(f"the severity {self.kind!r} has no use for {key}")
        if self.kind == "lognormal" and (self.mean is None or self.cv is None):
            raise ReservingError("the severity 'lognormal' needs mean and cv")
        if self.is_fitted and self.mean_error is not None:
            raise ReservingError("a fitted severity has the error of its fit: drop mean_error")

    @property
    def is_fitted(self) -> bool:
        """Whether it is estimated from the claims."""
        return self.alpha is None and self.mean is None


@dataclass(frozen=True)
class Sizes:
    """Amounts with their probabilities.

    shifted: the same amounts after an error of one standard deviation in the parameter.
    sample: the number of claims, if the amounts are those claims.
    """

    amounts: Array
    weights: Array
    shifted: Array
    sample: int | None = None
    alpha: float = np.nan
    has_variance: bool = True


def sizes_of(severity: Severity, seen: Array | None, threshold: float | None, most: float) -> Sizes:
    """seen: the single claims' ultimates, if they are known. most: the part's width."""
    most = min(most, severity.limit or np.inf)
    if severity.is_fitted:
        if seen is None:
            raise ReservingError("triangles show no single claims to fit to: choose the severity")
        if np.count_nonzero(seen > 0) < FEWEST_CLAIMS:
            raise ReservingError(
                f"a severity cannot be fitted to fewer than {FEWEST_CLAIMS} large claims: choose "
                "one, or lower the threshold"
            )
        seen = seen.clip(0, most)
    if severity.kind == "empirical":
        assert seen is not None
        return Sizes(seen, np.full(len(seen), 1 / len(seen)), seen, sample=len(seen))
    growth = 1 + (severity.mean_error or 0.0)
    if severity.kind == "lognormal":
        assert severity.mean is not None and severity.cv is not None
        sigma = np.sqrt(np.log1p(severity.cv**2))
        amounts = severity.mean * np.exp(-sigma * ndtri_exp(-_DEPTH) - sigma**2 / 2)
        return Sizes(amounts.clip(max=most), _WEIGHTS, amounts.clip(max=most) * growth)
    if threshold is None:
        raise ReservingError("the severity 'pareto' needs its threshold")
    if severity.alpha is not None:
        amounts = _pareto(severity.alpha, threshold, most)
        has_variance = _has_variance(severity.alpha, most)
        return Sizes(amounts, _WEIGHTS, amounts * growth, None, severity.alpha, has_variance)
    assert seen is not None
    return _fitted_pareto(seen, threshold, most)


def _fitted_pareto(seen: Array, threshold: float, most: float) -> Sizes:
    """By maximum likelihood, without its bias. A claim that has reached `most` is censored."""
    count = max(int(((seen > 0) & (seen < most * (1 - 1e-9))).sum()), FEWEST_CLAIMS)
    alpha = (count - 1) / np.log1p(seen / threshold).sum()
    amounts = _pareto(alpha, threshold, most)
    # To first order: the amounts' slope in alpha, times its standard error.
    slope = (amounts + threshold) * _DEPTH / alpha**2 * (amounts < most)
    shifted = amounts + slope * alpha / np.sqrt(count - 2)
    # Some claims fall back below the threshold.
    stay = np.count_nonzero(seen > 0) / len(seen)
    return Sizes(
        np.append(amounts, 0.0),
        np.append(_WEIGHTS * stay, 1 - stay),
        np.append(shifted, 0.0),
        alpha=alpha,
        has_variance=_has_variance(alpha, most),
    )


def _pareto(alpha: float, threshold: float, most: float) -> Array:
    if alpha < _LEAST_FOR_A_MEAN and np.isinf(most):
        raise ReservingError(
            f"Pareto's alpha is {alpha:.2f}, so the mean has no bound: give the severity a limit"
        )
    return (threshold * np.expm1((_DEPTH / alpha).clip(max=300))).clip(max=most)


def _has_variance(alpha: float, most: float) -> bool:
    return bool(alpha >= _LEAST_FOR_A_VARIANCE or np.isfinite(most))
