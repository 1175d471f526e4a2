"""Whether a triangle's amounts are cumulative, where its words or its shape say so.

Incurred amounts may fall for years, and a long-tailed line's increments may rise for years. So
neither direction proves anything alone, and most doubtful shapes are left to the user.
"""

import re

import numpy as np

from reserving_lib._base.types import Array

_FEWEST_STEPS = 10
_FEWEST_AGES_TO_RISE = 6
_FEWEST_AGES_TO_DIE_AWAY = 8
_FEWEST_OLD_ORIGINS = 3
_NOT = r"(?:(?:non|not|nicht|niet|no(?= acum))[\W_]*|(?:un|d[eé]|dis)-?)"
_KIND = re.compile(
    rf"(?<![^\W\d_])(?P<negated>{_NOT})?"
    r"(?:(?P<cumulative>cum(?!b)|(?:ac?c|k|gec)umul)|in[ck]r(?!eas))"
)
# As in "not on a cumulative basis", which no list of phrases would cover.
_DOUBT = re.compile(r"\b(?:not|nicht|niet|pas|sans|without|than|instead)(?:\W+\w+){0,3}\W*$")


def said_to_be_cumulative(label: str) -> bool | None:
    """What a title or a column's name says. None if it says nothing, or both."""
    text = label.casefold()
    said = set()
    for word in _KIND.finditer(text):
        if _DOUBT.search(text[: word.start()]):
            return None
        said.add(bool(word["cumulative"]) != bool(word["negated"]))
    return said.pop() if len(said) == 1 else None


def only_cumulative(values: Array) -> bool:
    """The amounts rise and then stand still. As increments they would never run off."""
    steps = _steps(values)
    if len(steps) < _FEWEST_STEPS or (steps >= 0).mean() < 0.9 or (steps > 0).mean() < 0.5:
        return False
    sums = np.nansum(_origins_that_reach(values, _last_column(values)), axis=0)
    # Increments are level around their peak too, which a short triangle may not get past.
    if len(sums) < _FEWEST_AGES_TO_RISE or sums[-1] <= 0:
        return False
    return bool(sums[0] < 0.9 * sums[-1] <= sums[-2] and sums[-1] >= 0.98 * sums.max())


def only_incremental(values: Array) -> bool:
    """Every old origin dies away. As cumulative amounts, all their claims would have vanished."""
    steps = _steps(values)
    ages = _last_column(values) + 1
    if ages < _FEWEST_AGES_TO_DIE_AWAY or len(steps) < _FEWEST_STEPS or (steps < 0).mean() < 0.6:
        return False
    old = _origins_that_reach(values, (ages - 1) * 2 // 3)
    peaks = np.nanmax(old, axis=1)
    latest = np.array([row[~np.isnan(row)][-1] for row in old])
    paying = peaks > 0
    died_away = np.abs(latest[paying]) < 0.05 * peaks[paying]
    return bool(paying.sum() >= _FEWEST_OLD_ORIGINS and died_away.all())


def _steps(values: Array) -> Array:
    steps = np.diff(values, axis=2)
    return steps[~np.isnan(steps)]


def _last_column(values: Array) -> int:
    return int(np.flatnonzero(~np.isnan(values).all(axis=(0, 1)))[-1])


def _origins_that_reach(values: Array, column: int) -> Array:
    """Their rows, of all lines."""
    return values[~np.isnan(values[..., column])][:, : _last_column(values) + 1]
