"""How many claims are still to become known: the chain ladder on counts, with credibility."""

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import Array, divide, previous, product_after
from reserving_lib._methods.runoff.history import History
from reserving_lib._methods.runoff.moments import ClaimMoments

# The least that an origin's number of claims is taken to differ from its neighbours', as a share.
BETWEEN_ORIGINS = 0.1
# What a year's distance leaves of another origin's weight as a neighbour.
NEARNESS = 0.5


@dataclass(frozen=True)
class Unreported:
    """claims: by (group, months since the origin month, observed age).

    level_variance, age_variance: the relative variances of the expected numbers, by (group, origin)
        and by (group, age).
    """

    claims: Array
    level_variance: Array
    age_variance: Array


def unreported(moments: ClaimMoments, history: History, noise: float) -> Unreported:
    share, evidence = _known_shares(history)
    level, level_variance = _levels(history, share, noise)
    ages = np.arange(history.ages)
    by_origin = level[..., None] * (share - previous(share))[:, None] * (ages > ages[:, None])
    by_month = by_origin[:, :, None] * _month_shares(moments, history)[:, None]
    return Unreported(
        by_month.reshape(history.groups, -1, history.ages),
        level_variance,
        divide(1.0, evidence),
    )


def _weights(history: History) -> Array:
    """By (origin, age). A short oldest origin counts only at the age that no other has reached."""
    weights = history.cell_recency.copy()
    if history.is_oldest_short:
        weights[-1, :-1] = 0.0
    return weights


def _known_shares(history: History) -> tuple[Array, Array]:
    """By (group, age): the share of the claims that is known, and how many claims show its step."""
    weights = _weights(history)
    known = history.new.cumsum(axis=2)
    after = (weights * known).sum(axis=1)
    new = (weights * history.new).sum(axis=1)
    share = product_after(divide(after - new, after, 1.0))
    return share, divide(new**2, (weights**2 * history.new).sum(axis=1))


def _levels(history: History, share: Array, noise: float) -> tuple[Array, Array]:
    """By (group, origin): the expected number of all its claims, and its relative variance.

    An origin's latest age is its own number, so `share` is also by origin.
    """
    known = history.new.sum(axis=2)
    origins = np.arange(history.ages)
    distance = np.abs(origins[:, None] - origins)
    nearness = NEARNESS ** (distance / history.per_year) * (distance > 0)
    usual = divide(known @ nearness, share @ nearness)
    expected = usual * share
    # An origin that is further from its neighbours than chance explains is left more to itself.
    excess = divide((known - expected) ** 2 - 2 * expected, expected**2)
    prior_claims = noise / np.maximum(excess, BETWEEN_ORIGINS**2) * (usual > 0)
    level = divide(known + prior_claims, share + divide(prior_claims, usual))
    return level, divide(noise, known + prior_claims)


def _month_shares(moments: ClaimMoments, history: History) -> Array:
    """By (group, months before the period's last, age): its share of that age's new claims."""
    arrivals = moments.arrivals
    now, step = moments.valuation_month, moments.step
    origin, place = np.divmod(now - arrivals["origin_month"].to_numpy(), step)
    age = origin - (now - arrivals["first_month"].to_numpy()) // step
    claims = arrivals["claims"].to_numpy() * _weights(history)[origin, age]
    shape = history.groups, step, history.ages
    cell = np.ravel_multi_index((history.group_of(arrivals), place, age), shape)
    counts = np.bincount(cell, claims, np.prod(shape)).reshape(shape)
    return divide(counts, counts.sum(axis=1, keepdims=True), 1 / step)
