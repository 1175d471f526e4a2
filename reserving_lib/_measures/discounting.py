"""How a portfolio's payments are discounted: each currency's on its own curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.types import Array, divide
from reserving_lib._measures.curve import YieldCurve, present_values


@dataclass(frozen=True)
class Rates:
    """What one currency is discounted on.

    curve_currency: that of the curve, which is another's if its own is missing. None if unknown.
    spread: is added to each of the curve's rates.
    """

    curve: YieldCurve
    curve_currency: str | None = None
    spread: float = 0.0

    def factors(self, years: Array) -> Array:
        return present_values(np.ones(()), years, self.curve, self.spread)


@dataclass(frozen=True, eq=False)
class Mix:
    """The currencies of a reserve. `reserve` and each currency's shares are by (line, origin)."""

    lines: Sequence[str]
    origins: Sequence[str]
    reserve: Array
    shares: Mapping[str | None, Array]

    def by_line(self, reserve: Array) -> dict[str | None, Array]:
        """The shares of each line and then of their total, with origins weighed by this reserve."""
        size = np.abs(np.nan_to_num(reserve))
        weights = np.append(size.sum(axis=1), size.sum())
        shares = {}
        for name, share in self.shares.items():
            held = (size * share).sum(axis=1)
            without_reserve = np.append(share.mean(axis=1), share.mean())
            weighted = divide(np.append(held, held.sum()), weights)
            shares[name] = np.where(weights > 0, weighted, without_reserve)
        return shares

    def at(self, lines: Sequence[str], origins: Sequence[str | None]) -> dict[str | None, Array]:
        """The shares of these places. One without an origin of the triangles has its line's."""
        line_at = {name: n for n, name in enumerate(self.lines)}
        origin_at: dict[str | None, int] = {name: n for n, name in enumerate(self.origins)}
        line = np.array([line_at[name] for name in lines], dtype=int)
        origin = np.array([origin_at.get(name, -1) for name in origins], dtype=int)
        of_lines = self.by_line(self.reserve)
        return {
            name: np.where(origin < 0, of_lines[name][line], share[line, origin])
            for name, share in self.shares.items()
        }


@dataclass(frozen=True, eq=False)
class Discounting:
    """Discount factors: what one unit is worth now, if it is paid in so many years.

    currency: the portfolio's. None where nothing names one.
    rates: by currency.
    mix: None if the whole reserve is in the portfolio's currency.
    """

    currency: str | None
    rates: Mapping[str | None, Rates]
    mix: Mix | None = None

    @classmethod
    def on(cls, curve: YieldCurve) -> Discounting:
        """Everything on one curve."""
        return cls(None, {None: Rates(curve)})

    @property
    def main_currency(self) -> str | None:
        """The portfolio's, unless that has no curve and no payments."""
        return self.currency if self.currency in self.rates else next(iter(self.rates))

    @property
    def curve_date(self) -> date | None:
        """That of the oldest curve."""
        dates = (rates.curve.curve_date for rates in self.rates.values())
        return min(filter(None, dates), default=None)

    def factors(self, years: Array) -> Array:
        """For claims and what follows them. It broadcasts to (line, origin, each of the years)."""
        return self._mixed(self.mix.shares if self.mix else {None: np.ones((1, 1))}, years)

    def factors_at(
        self, lines: Sequence[str], origins: Sequence[str | None], years: Array
    ) -> Array:
        """The same by (row, each of the years), for rows with these lines and origins."""
        if self.mix:
            return self._mixed(self.mix.at(lines, origins), years)
        return self._mixed({None: np.ones(len(lines))}, years)

    def _mixed(self, shares: Mapping[str | None, Array], years: Array) -> Array:
        each = [share[..., None] * self.factors_in(name, years) for name, share in shares.items()]
        return np.sum(each, axis=0)

    def factors_in(self, currency: str | None, years: Array) -> Array:
        """For payments in one currency; None is the portfolio's. NaN if it has no curve."""
        rates = self.rates.get(currency or self.currency)
        return np.full(np.shape(years), np.nan) if rates is None else rates.factors(years)

    def shifted(self, by: float, currency: str | None = None) -> Discounting:
        """With every rate higher by so much, or only those of one currency."""
        if currency is not None and currency not in self.rates:
            named = some([name for name in self.rates if name]) or "no named currency"
            raise ReservingError(f"nothing is discounted in {currency}, only in {named}")
        moved = {
            name: replace(rates, spread=rates.spread + by)
            for name, rates in self.rates.items()
            if currency in (None, name)
        }
        return replace(self, rates={**self.rates, **moved})
