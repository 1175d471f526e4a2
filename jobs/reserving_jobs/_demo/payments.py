"""Seeded, simulated payments."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_CHUNK = 1_000_000
PAYMENTS_PER_CLAIM = 2.5
# This share of the payments are recoveries, each of this size beside an ordinary payment.
_RECOVERIES = 0.04
_RECOVERY_SIZE = 0.5


@dataclass(frozen=True)
class Line:
    """A line to simulate.

    claims: the expected number in the newest year.
    payment: the mean size of a payment.
    settlement: the mean lag, in years.
    """

    name: str
    claims: float
    payment: float
    settlement: float
    growth: float = 0.03

    def expected_claims(self, years: range) -> np.ndarray:
        return self.claims * (1 + self.growth) ** (np.array(years) - years[-1])

    def expected_loss(self, years: range) -> np.ndarray:
        recovered = _RECOVERIES * (1 + _RECOVERY_SIZE)
        return self.expected_claims(years) * PAYMENTS_PER_CLAIM * self.payment * (1 - recovered)


def _days(years: np.ndarray) -> np.ndarray:
    return (365.25 * years).astype(np.int64)


def year_start(year: int | np.ndarray) -> np.ndarray:
    return (np.asarray(year) - 1970).astype("datetime64[Y]").astype("datetime64[D]")


def money(cents: np.ndarray) -> pa.Array:
    amount = pc.multiply(pa.array(cents).cast(pa.decimal128(19, 0)), Decimal("0.01"))
    return amount.cast(pa.decimal128(18, 2))


def payment_table(line: str, cents: np.ndarray, **columns: np.ndarray) -> pa.Table:
    return pa.table(
        {
            "line": pa.repeat(line, len(cents)),
            **columns,
            "amount": money(cents),
            "currency": pa.repeat("EUR", len(cents)),
        }
    )


def simulate_line(
    line: Line, years: range, last_day: date, shocks: np.ndarray, seed: int
) -> Iterator[pa.Table]:
    """Claims with reporting lags, several payments, recoveries and late bookings.

    `shocks` multiplies the payments of each calendar year, so lines that share it are dependent.
    """
    random = np.random.default_rng(seed)
    first_claim = 0
    expected = line.expected_claims(years)
    total = random.poisson(expected.sum())
    for start in range(0, total, _CHUNK):
        claims = min(_CHUNK, total - start)
        year = random.choice(np.array(years), claims, p=expected / expected.sum())
        accident = year_start(year) + random.integers(0, 365, claims)
        report = accident + _days(random.exponential(line.settlement / 8, claims))
        claim = np.arange(claims).repeat(1 + random.poisson(PAYMENTS_PER_CLAIM - 1, claims))
        size = len(claim)
        paid = report[claim] + _days(random.gamma(1.3, line.settlement / 1.5, size))
        late = random.random(size) < 0.02
        booked = paid + np.where(late, random.integers(20, 120, size), random.integers(0, 3, size))
        amount = line.payment * random.lognormal(-0.5, 1.0, size)
        amount *= np.where(random.random(size) < _RECOVERIES, -_RECOVERY_SIZE, 1.0)
        known = booked <= np.datetime64(last_day)
        calendar_year = paid[known].astype("datetime64[Y]").astype(int) + 1970
        yield payment_table(
            line.name,
            np.rint(100 * amount[known] * shocks[calendar_year - years[0]]).astype(np.int64),
            claim=first_claim + claim[known],
            accident_date=accident[claim][known],
            report_date=report[claim][known],
            payment_date=paid[known],
            booked_date=booked[known],
        )
        first_claim += claims
