"""Calls any method with the inputs that it needs."""

from dataclasses import replace

import numpy as np

import reserving_lib as rl

QUICK = {"bayesian_poisson_gamma": {"draws": 400}, "bootstrap": {"draws": 400}}


def exposure_for(triangle):
    """Each line's own size, so that it scales and reorders with the triangle."""
    size = np.abs(np.nan_to_num(triangle.cumulative)).max(axis=(1, 2))[:, None]
    values = size * np.ones(len(triangle.origins))
    return rl.Exposure(volume=1.4 * values, prior_ultimate=values)


def incurred_for(triangle):
    """Case reserves that run off with age, and vary from cell to cell."""
    origin, age = np.indices(triangle.cumulative.shape[1:])
    unpaid = 0.55**age * (1 + 0.3 * np.sin(3 * origin + 5 * age))
    return replace(triangle, cumulative=triangle.cumulative * (1 + unpaid))


def fit(name, triangle, exposure=None, **options):
    method = rl.METHODS[name]
    if method.exposure not in (None, "optional"):
        options["exposure"] = exposure or exposure_for(triangle)
    if method.incurred:
        options["incurred"] = incurred_for(triangle)
    return method.function(triangle, **QUICK.get(name, {}) | options)
