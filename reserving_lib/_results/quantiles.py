"""Quantiles, value at risk and tail value at risk, for the run-off and for one year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib._base.arrow import TOTAL, Table, labels, stack, table
from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.types import Array, Index, divide
from reserving_lib._results.fit import Fit
from reserving_lib._results.heavy_tails import heavy_tailed_quantiles
from reserving_lib._results.rows import Rows

LEVELS = (0.5, 0.75, 0.9, 0.95, 0.99, 0.995)
DRAWS = 100_000
_DISTRIBUTIONS = ("simulation", "lognormal", "normal", "shifted_lognormal", "johnson_su")
_SIMULATION, _LOGNORMAL, _NORMAL, _SHIFTED_LOGNORMAL, _JOHNSON_SU = range(len(_DISTRIBUTIONS))
MAX_NUMBERS = 50_000_000


@with_shared_help
@dataclass(frozen=True)
class Simulation:
    """Joint draws of the lines' outcomes, as `Result.simulate` gives them.

    Parameters
    ----------
    outstanding : numpy.ndarray
        Of shape (draws, lines): the sum of all future payments.
    cdr : numpy.ndarray
        Of the same shape: next year's claims development result, which is today's ultimate less
        that of a year later. A positive one is a release.

    Examples
    --------
    %(example_paid)s
    >>> simulation = rl.lognormal(paid).simulate(draws=1000)
    >>> simulation.outstanding.shape, simulation.cdr.shape
    ((1000, 1), (1000, 1))
    """

    outstanding: Array
    cdr: Array


def check_draws(draws: int, lines: int) -> None:
    if draws * lines > MAX_NUMBERS:
        raise ReservingError(
            f"{draws:,} draws of {lines:,} lines exceed {MAX_NUMBERS:,} numbers; take fewer draws"
        )


def simulate(fit: Fit, draws: int, seed: int) -> Simulation | None:
    lines = fit.cells.shape[0]
    if not fit.uncertainty.simulates:
        return None
    check_draws(draws, lines)
    uncertainty = fit.uncertainty
    if uncertainty.drawn is None or uncertainty.drawn[0] != (draws, seed):
        uncertainty.drawn = (draws, seed), uncertainty.simulate(draws, seed)
    deviation, cdr = uncertainty.drawn[1]
    notes = fit.cells.notes
    lacking = np.where(notes.failed | notes.no_errors, np.nan, 0.0)
    return Simulation(deviation + fit.reserve.sum(axis=1) + lacking, cdr + lacking)


@dataclass(frozen=True)
class Losses:
    """By (lines and then their total, levels); `distribution` indexes `_DISTRIBUTIONS`."""

    quantile: Array
    tail_mean: Array
    distribution: Index


def loss_quantiles(
    fit: Fit, levels: Sequence[float], draws: int | None = None, seed: int = 0
) -> dict[str, Losses]:
    """For each view. The one-year loss is next year's payments plus its closing reserve."""
    rows = Rows(fit)
    totals = rows.origin == TOTAL
    reserve = rows.estimates(fit.reserve)[totals]
    # A large batch gets as many draws as fit into memory, unless a number is asked for.
    simulation = simulate(fit, draws or min(DRAWS, MAX_NUMBERS // fit.cells.shape[0]), seed)
    found = {}
    for view, blocks in (("ultimate", fit.uncertainty.total), ("cdr", fit.uncertainty.cdr)):
        if simulation is not None:
            losses = simulation.outstanding if view == "ultimate" else reserve[:-1] - simulation.cdr
            figures = _empirical(np.column_stack([losses, losses.sum(axis=1)]), levels)
            found[view] = Losses(*figures, np.full(len(reserve), _SIMULATION))
        elif fit.uncertainty.heavy_tailed:
            figures = heavy_tailed_quantiles(reserve, rows.errors(blocks)[totals], levels)
            found[view] = Losses(*figures, np.full(len(reserve), _JOHNSON_SU))
        else:
            errors = rows.errors(blocks)[totals]
            kind = np.full(len(reserve), _LOGNORMAL)
            kind[errors > reserve] = _SHIFTED_LOGNORMAL
            kind[reserve <= 0] = _NORMAL
            found[view] = Losses(*matched_quantiles(reserve, errors, levels), kind)
    return found


def quantiles(
    fit: Fit, levels: Sequence[float] = LEVELS, draws: int | None = None, seed: int = 0
) -> Table:
    """By line and in total."""
    rows = Rows(fit)
    totals = rows.origin == TOTAL
    reserve = rows.estimates(fit.reserve)[totals, None]
    by_view = []
    for view, losses in loss_quantiles(fit, levels, draws, seed).items():
        # At the position `TOTAL` a label is null.
        distribution = np.where(np.isnan(losses.quantile), TOTAL, losses.distribution[:, None])
        by_view.append(
            table(
                line=labels(fit.cells.triangle.lines, rows.line[totals].repeat(len(levels))),
                view=labels([view], np.zeros(losses.quantile.size)),
                probability=np.tile(np.array(levels, dtype=float), len(reserve)),
                quantile=losses.quantile.ravel(),
                value_at_risk=(losses.quantile - reserve).ravel(),
                tail_value_at_risk=(losses.tail_mean - reserve).ravel(),
                distribution=labels(_DISTRIBUTIONS, distribution.ravel()),
            )
        )
    return stack(by_view)


def _empirical(losses: Array, levels: Sequence[float]) -> tuple[Array, Array]:
    ordered = np.sort(losses, axis=0)
    starts = [min(int(level * len(ordered)), len(ordered) - 1) for level in levels]
    tail_means = np.column_stack([ordered[start:].mean(axis=0) for start in starts])
    return ordered[starts].T, tail_means


def matched_quantiles(mean: Array, se: Array, levels: Sequence[float]) -> tuple[Array, Array]:
    """The quantiles and tail means of a distribution with a given mean and standard error.

    A result uses this distribution unless its method has one of its own. It is a log-normal while
    the error is at most the mean, and a normal where the mean is not positive. Between the two it
    is a log-normal moved to the left, whose coefficient of variation falls from 1 to 0 as
    mean / error does. So every figure is continuous in the mean. A plain log-normal would put
    nearly all its mass at zero there, and its variance beyond any quantile.

    Parameters
    ----------
    mean : array_like
        One mean for each distribution, such as the lines' reserves.
    se : array_like
        Their standard errors.
    levels : sequence of float
        The probabilities, each between 0 and 1.

    Returns
    -------
    quantiles, tail_means : numpy.ndarray
        Each of shape (means, levels). A tail mean is the mean of the outcomes above the quantile.

    Examples
    --------
    >>> import reserving_lib as rl
    >>> quantiles, tail_means = rl.matched_quantiles([1000], [200], [0.5, 0.995])
    >>> quantiles.round().tolist(), tail_means.round().tolist()
    ([[981.0, 1633.0]], [[1157.0, 1742.0]])
    """
    from scipy.special import ndtr, ndtri

    z = ndtri(levels)
    beyond = 1 - np.array(levels)
    mean = np.asarray(mean, dtype=float)[:, None]
    se = np.asarray(se, dtype=float)[:, None]
    variation = np.minimum(divide(se, mean), divide(mean, se)).clip(0)
    spread = np.sqrt(np.log1p(variation**2))
    skewed = variation > 1e-7
    # Both are in standard deviations from the mean.
    quantile = np.where(skewed, divide(np.expm1(spread * z - spread**2 / 2), variation), z)
    normal_tail = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / beyond
    tail = np.where(skewed, divide(ndtr(spread - z) / beyond - 1, variation), normal_tail)
    return mean + se * quantile, mean + se * tail
