"""Errors that are linear in independent shocks of variance 1, kept in a factored form.

Each origin has one shock for each age. Written out, the loadings of all origins on all shocks would
take origins² × ages numbers, where the factors below take origins × ages.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import Array


@dataclass(frozen=True)
class Term:
    """Error i loads on the shock of origin k and age j with left[i, k or j] × right[k, j].

    by_age: whether `left` is by age, as for an error in the pattern, or by origin.
    Both have a first axis of lines. `right` has a last row for the shocks that no origin has.
    """

    left: Array
    right: Array
    by_age: bool = False


@dataclass(frozen=True)
class Loadings:
    """terms: on the shocks of the cells. prior: (lines, errors, shocks) on those of the priors.

    unshared: (lines, origins, ages) on shocks that reach no other origin's error.
    """

    terms: Sequence[Term]
    prior: Array
    unshared: Array

    def __sub__(self, other: Loadings) -> Loadings:
        negated = [Term(-term.left, term.right, term.by_age) for term in other.terms]
        return Loadings(
            [*self.terms, *negated], self.prior - other.prior, self.unshared - other.unshared
        )

    def covariance(self, other: Loadings | None = None) -> Array:
        """(lines, origins, origins), between these errors and the others, or among these."""
        other = other or self
        found = self.prior @ _transposed(other.prior)
        for mine in self.terms:
            for theirs in other.terms:
                found += _between(mine, theirs)
        np.einsum("lii->li", found)[...] += _product(self.unshared, other.unshared).sum(axis=2)
        return found

    def variance_of_sum(self) -> Array:
        """(lines,) of the sum over origins, without the covariances between them."""
        terms = [Term(t.left.sum(axis=1, keepdims=True), t.right, t.by_age) for t in self.terms]
        summed = Loadings(terms, self.prior.sum(axis=1, keepdims=True), np.zeros((1, 1, 1)))
        return summed.covariance()[:, 0, 0] + (self.unshared**2).sum(axis=(1, 2))


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)


def _product(one: Array, other: Array) -> Array:
    """Two fits may have tails of different lengths, and share no shock past the shorter."""
    ages = min(one.shape[2], other.shape[2])
    return one[..., :ages] * other[..., :ages]


def _between(one: Term, other: Term) -> Array:
    shared = _product(one.right, other.right)
    ages = shared.shape[2]
    of_origins = shared[:, :-1]
    if one.by_age and other.by_age:
        weighted = one.left[..., :ages] * shared.sum(axis=1)[:, None]
        return weighted @ _transposed(other.left[..., :ages])
    if one.by_age:
        return _transposed(_between(other, one))
    if other.by_age:
        return one.left @ of_origins @ _transposed(other.left[..., :ages])
    return (one.left * of_origins.sum(axis=2)[:, None]) @ _transposed(other.left)
