"""Who stands behind a cession, and how soon they pay. docs/reinsurance.md explains the keys."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.options import Range

Shares = Mapping[str, Annotated[float, Range(0, 1, above=True)]]
LagMonths = Annotated[int, Range(0, 120)]
# Shares such as thirds, written with six decimals, make a whole.
_ROUNDING = 1e-5


@dataclass(frozen=True, kw_only=True)
class Reinsurer:
    """default_probability: within a year. recovery_rate: what it still pays after a default."""

    default_probability: Annotated[float, Range(0, 1)]
    recovery_rate: Annotated[float, Range(0, 1)] = 0.5


@dataclass(frozen=True, kw_only=True)
class Placement:
    """reinsurers: each one's share of what is ceded. lag_months: from a payment to its recovery."""

    reinsurers: Shares | None = None
    lag_months: LagMonths | None = None

    def __post_init__(self) -> None:
        check_shares(self.reinsurers)


def check_shares(shares: Mapping[str, float] | None) -> None:
    if shares and (total := math.fsum(shares.values())) > 1 + _ROUNDING:
        listed = ", ".join(f"{name!r} {share:g}" for name, share in shares.items())
        raise ReservingError(f"the reinsurers' shares add up to {total:g}, above 1: {listed}")


def whole_shares(shares: Mapping[str, float] | None) -> dict[str | None, float]:
    """Shares that add up to 1. What names no reinsurer is under None."""
    named = shares or {}
    total = math.fsum(named.values())
    if total >= 1 - _ROUNDING:
        return {name: share / total for name, share in named.items()}
    whole: dict[str | None, float] = dict(named.items())
    return whole | {None: 1 - total}


def reinsurers_used(
    panels: Mapping[str, Mapping[str, float]], declared: Mapping[str, Reinsurer]
) -> dict[str, Reinsurer]:
    """Those that have a share in any of the panels, whose keys say where each is written."""
    used = {}
    for place, shares in panels.items():
        for name in shares:
            if name not in declared:
                known = f"; there are {some(list(declared))}" if declared else ""
                raise ReservingError(
                    f"{place}: reinsurer {name!r} has no table [reinsurers.{name}]{known}"
                )
            used[name] = declared[name]
    return used
