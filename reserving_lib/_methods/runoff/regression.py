"""One regression for each group and age, each of which borrows from its neighbours."""

import numpy as np

from reserving_lib._base.types import Array, divide

# What a year's distance in age leaves of a neighbour's weight.
NEARNESS = 0.3
# In what a group borrows, all the groups together count as so many of its own claims.
OTHER_GROUPS = 30.0
# Variables that never vary apart, or are always 0, get the smallest coefficients that fit.
_RIDGE = 1e-9


class Borrowing:
    """Adds `borrowed` claims' worth of the neighbours' sums to each group's and age's own.

    claims: by (group, observed age). ages: how many are wanted, the tail's included.
    first_lender: no younger age lends to others.
    """

    def __init__(
        self, claims: Array, ages: int, per_year: int, borrowed: float, first_lender: int = 0
    ) -> None:
        observed = np.arange(claims.shape[1])
        distance = np.abs(np.arange(ages)[:, None] - observed)
        nearness = NEARNESS ** (distance / per_year) * (observed >= first_lender)
        of_group = claims @ nearness.T
        of_all = of_group.sum(axis=0)
        # Far from any claim the others would count for ever more, were they not capped.
        others = np.minimum(divide(OTHER_GROUPS, of_all), 1.0)
        scale = divide(borrowed, of_group + others * of_all)[..., None] * nearness
        self.own: Array = (distance == 0) + scale
        self.shared: Array = scale * others[:, None]
        self._claims = claims

    def claims_behind(self) -> Array:
        """By (group, age): so many claims of equal weight would be as sure as those it rests on."""
        own, shared, claims = self.own, self.shared, self._claims
        squares = np.einsum("gab,gb->ga", own * (own + 2 * shared), claims)
        return divide(self(claims) ** 2, squares + shared**2 @ claims.sum(axis=0))

    def __call__(self, sums: Array) -> Array:
        """From sums by (group, observed age, ...) to those by (group, age, ...)."""
        flat = sums.reshape(*sums.shape[:2], -1)
        mixed = self.own @ flat + self.shared @ flat.sum(axis=0)
        return mixed.reshape(*mixed.shape[:2], *sums.shape[2:])


class Regression:
    """gram, cross: the sums of x·x' and of x·y' by (group, observed age).

    doubt: by variable, its coefficient is drawn toward 0 as if so many claims showed no effect.
    """

    def __init__(
        self, gram: Array, cross: Array, borrowing: Borrowing, doubt: Array | float = 0.0
    ) -> None:
        self.borrowing = borrowing
        self._gram = borrowing(gram)
        diagonal = np.einsum("...ii->...i", self._gram)
        diagonal *= 1 + divide(doubt, borrowing.claims_behind()[..., None])
        self.coefficients: Array = solved(self._gram, borrowing(cross))

    def error_covariance(self, exposure: Array, scatter: Array) -> Array:
        """By (age, age), the covariances of the errors that the coefficients bring to a forecast.

        exposure: by (group, age, variable), the sums of x that they are applied to.
        scatter: by (group, observed age), the covariance of the weighted sum of x times the error.
        """
        slope = solved(self._gram, exposure[..., None])[..., 0]
        shared = np.einsum("gab,gav->bav", self.borrowing.shared, slope)
        covariance = np.zeros((slope.shape[1],) * 2)
        for own, own_slope, own_scatter in zip(self.borrowing.own, slope, scatter, strict=True):
            loadings = shared + own.T[..., None] * own_slope
            covariance += np.tensordot(loadings @ own_scatter, loadings, ((0, 2), (0, 2)))
        return covariance


def solved(gram: Array, cross: Array) -> Array:
    """The normal equations' solutions. Each variable is first brought to the same scale."""
    scale = divide(1.0, np.sqrt(np.einsum("...ii->...i", gram)))[..., None]
    scaled = gram * scale * scale.swapaxes(-1, -2) + _RIDGE * np.eye(gram.shape[-1])
    return scale * np.linalg.solve(scaled, scale * cross)
