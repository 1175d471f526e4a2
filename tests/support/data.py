"""Published and simulated triangles."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np

import reserving_lib as rl

PUBLISHED = Path(__file__).parents[1] / "published"
BOOK = tomllib.loads((PUBLISHED / "cases.toml").read_text(encoding="utf-8"))
BRAUN_PRIORS = BOOK["presets"]["braun_priors"]


@cache
def published(name):
    return rl.read_triangle(PUBLISHED / f"{name}.csv")


@cache
def published_exposure(name):
    return rl.read_exposure(PUBLISHED / f"{name}_exposure.csv")


@cache
def sample(name, column=0):
    """A data set of the package chainladder."""
    import chainladder

    return rl.Triangle.from_cumulative(chainladder.load_sample(name).values[0, column])


def upper(square):
    """The past of (…, origins, ages), with NaN in the future."""
    origin, age = np.indices(square.shape[-2:])
    return np.where(origin + age < square.shape[-2], square, np.nan)


def random_square(seed, lines=2, origins=7, ages=None):
    random, ages = np.random.default_rng(seed), ages or origins
    decay = 0.6 ** np.arange(ages)
    increments = 1000 * decay * random.lognormal(0, 0.25, (lines, origins, ages))
    return (increments * random.uniform(0.7, 1.4, (lines, origins, 1))).cumsum(axis=2)


def random_triangle(seed, lines=2, origins=7, ages=None):
    return rl.Triangle.from_cumulative(upper(random_square(seed, lines, origins, ages)))


def column(table, name):
    return table[name].to_numpy(zero_copy_only=False).astype(float)


def total(result):
    return result.total().to_pylist()[0]


def codes(result):
    return set(result.table("notes")["code"].to_pylist())


def parameter(result, name):
    return np.array(
        [r["value"] for r in result.table("parameters").to_pylist() if r["name"] == name]
    )
