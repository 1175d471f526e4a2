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


def counts_for(triangle):
    """Claims that are reported and closed with age, whatever the amounts, and vary by cell."""
    origin, age = np.indices(triangle.cumulative.shape[1:])
    unreported = 0.3 ** (age + 1) * (1 + 0.3 * np.sin(2 * origin + 7 * age))
    still_open = 0.6 ** (age + 1) * (1 + 0.1 * np.sin(5 * origin + 3 * age))
    reported = 500 * (1 + 0.1 * np.sin(origin)) * (1 - unreported)
    known = np.where(np.isnan(triangle.cumulative), np.nan, 1.0)
    numbers = (reported, reported * (1 - still_open))
    return rl.Counts(*(replace(triangle, cumulative=known * each) for each in numbers))


def fit(name, triangle, exposure=None, **options):
    method = rl.METHODS[name]
    if method.exposure not in (None, "optional"):
        options["exposure"] = exposure or exposure_for(triangle)
    if method.incurred:
        options["incurred"] = incurred_for(triangle)
    if method.counts:
        options.setdefault("counts", counts_for(triangle))
    return method.function(triangle, **QUICK.get(name, {}) | options)
