"""Judgement as a departure from a triangle's own development, which another triangle can follow.

docs/judgement.md, "Judgement on other triangles", states the rule.
"""

import numpy as np

from reserving_lib._base.types import Array, divide

# The least factor whose logarithm is taken.
_LEAST = 1e-9


def departed(factor: Array, own: Array, judged: Array, margin: Array | float) -> Array:
    """These factors, moved as judgement has moved another triangle's from `own` to `judged`.

    Up to the size of the step's own development, the departure is more or less of that
    development. It is followed in the same proportion, or in a smaller one by a triangle that
    develops less there. So a step that is judged away is gone from a net triangle too.
    Any more is growth that no history shows, as a tail is. `margin` is how much this triangle grows
    for each unit by which the other does.
    """
    ours, theirs, wanted = (np.log(np.maximum(each, _LEAST)) for each in (factor, own, judged))
    departure = wanted - theirs
    seen = np.clip(departure, -np.abs(theirs), np.abs(theirs))
    followed = seen * divide(ours, theirs).clip(0, 1)
    return factor * np.exp(followed) * at_the_margin(np.exp(departure - seen), margin)


def at_the_margin(growth: Array | float, margin: Array | float) -> Array:
    """The factor by which one triangle grows, if another grows by this one."""
    return np.maximum(1 + margin * (growth - 1), _LEAST)
