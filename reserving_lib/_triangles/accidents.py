"""How a line's accidents are spread over the months of its origins."""

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import Array


@dataclass(frozen=True)
class Accidents:
    """The ultimates of a line's accident months, in any unit. docs/calendars.md says how.

    levels: by (origin, month of the origin), with 0 after the valuation date.
    origins: the names of those origins.
    usual: by month of the origin, the shape of the finished origins, which their factors stand for.
    normal: the shape that trend and season alone give, which a given pattern stands for.
    dispersion: the variance of a month's payment over its mean, in thousandths.
    of_exposure: the newest origin's whole exposure, over its elapsed months' grossed up by time.
    """

    levels: Array
    origins: tuple[str, ...]
    usual: Array
    normal: Array
    dispersion: float
    of_exposure: float = 1.0

    def of_origins(self, origins: tuple[str, ...]) -> Array:
        """`levels` for these origins, with 0 for one that is not known."""
        if origins == self.origins:
            return self.levels
        padded = np.pad(self.levels, ((0, 1), (0, 0)))
        return padded[[self.origins.index(n) if n in self.origins else -1 for n in origins]]
