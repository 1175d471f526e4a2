"""A price index by calendar period."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import Positive, Range, check_fields
from reserving_lib._base.types import Array
from reserving_lib._triangles.labels import parse_period


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class Inflation:
    """Claims inflation by calendar period.

    Past payments are converted to today's money, the method is fitted to those, and its
    projection is inflated again. The errors take the index as known.

    Parameters
    ----------
    rate : float
        The yearly rate wherever the index says nothing, and so in the future. From −0.5 to 1;
        0.03 is 3 %.
    index : mapping of str to float, optional
        The price level by calendar period, such as {"2023": 100, "2024": 104}. Each level holds in
        the middle of its period, and is interpolated geometrically.

    References
    ----------
    %(lecture_notes)s
    Equation (1.2).

    Examples
    --------
    Prices stood still, and are now expected to rise by 5 % a year:

    %(example_paid)s
    >>> inflation = rl.Inflation(rate=0.05, index={"2021": 100, "2024": 100})
    >>> round(rl.chain_ladder(paid).total()["reserve"][0].as_py())
    1180
    >>> round(rl.chain_ladder(paid, inflation=inflation).total()["reserve"][0].as_py())
    1258
    """

    rate: Annotated[float, Range(-0.5, 1)]
    index: Mapping[str, Positive] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_fields(self)
        _knots(self)


def _knots(inflation: Inflation) -> tuple[Array, Array]:
    """The middle of each period of the index, as a month number, and the log of its level."""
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
