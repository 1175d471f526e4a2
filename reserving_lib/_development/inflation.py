"""A price index by calendar period."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Positive, Range, check_fields
from reserving_lib._base.types import Array
from reserving_lib._triangles.labels import parse_period


@dataclass(frozen=True, kw_only=True)
class Inflation:
    """Past payments are restated in today's money, and the projection is inflated again.

    rate: the yearly rate wherever the index says nothing, and so in the future; 0.03 is 3 %.
    index: the price level by calendar period, such as {"2023": 100, "2024": 104}. Each holds in
        the middle of its period, and is interpolated geometrically.

    Wüthrich and Merz's lecture notes, (1.2). The errors take the index as known.
    """

    rate: Annotated[float, Range(-0.5, 1)]
    index: Mapping[str, Positive] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_fields(self)
        _knots(self)


def _knots(inflation: Inflation) -> tuple[Array, Array]:
    knots: dict[float, float] = {}
    for label, level in inflation.index.items():
        period = parse_period(label)
        if period is None or period.fiscal:
            raise ReservingError(f"index: {label!r} is no period such as 2021, 2021Q3 or 2021-07")
        if (middle := period.start + period.months / 2) in knots:
            raise ReservingError(f"index: the period {label!r} is given twice")
        knots[middle] = level
    months, levels = np.array(sorted(knots.items()) or [(0.0, 1.0)]).T
    return months, np.log(levels)


def log_prices(inflation: Inflation, months: Array) -> Array:
    """The log of the price level at these month numbers."""
    knots, logs = _knots(inflation)
    outside = months - months.clip(knots[0], knots[-1])
    return np.interp(months, knots, logs) + outside / 12 * np.log1p(inflation.rate)


def index_start(inflation: Inflation) -> float:
    return float(_knots(inflation)[0][0]) if inflation.index else -np.inf
