"""Help for checking a one-year CDR error against simulated re-reserving."""

import numpy as np


def matched_normals(draws, shape, seed=0):
    """Normal draws whose sample means and covariances are exact, so that few are enough."""
    normals = np.random.default_rng(seed).standard_normal((draws, np.prod(shape)))
    normals -= normals.mean(axis=0)
    whitened = normals @ np.linalg.inv(np.linalg.cholesky(normals.T @ normals / draws)).T
    return whitened.reshape(draws, *shape)


def ultimate_by_line(result):
    return np.nansum(result.triangle.incremental, axis=(1, 2)) + result.payments.sum(axis=(1, 2))
