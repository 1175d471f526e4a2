"""Simulated motor lines with large claims, a storm, regions and a second currency."""

import math
from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np
import pyarrow as pa

from reserving_jobs._demo.payments import Line, payment_table, simulate_line

_LIABILITY = Line("motor_liability", 300, 2500, 1.4)
_DAMAGE = Line("motor_damage", 400, 1500, 0.4)
# In the last two, claims are paid in Swiss francs.
_REGIONS = np.array(["Bavaria", "Hesse", "Saxony", "Bavaria", "Zurich", "Bern"])
_FIRST_SWISS = 4
# Large claims and the storm's are numbered from here, above the ordinary ones.
_FIRST_SPECIAL_CLAIM = 1_000_000
_LARGE_A_YEAR = 8
_LEAST_LARGE = 60_000
_PARETO_SHAPE = 2.2
_INSTALMENTS = 6
_STORM = "hail-21"
_STORM_DAY = np.datetime64("2021-06-27")
_STORM_CLAIMS = 600


def motor_payments(years: range, last_day: date, shocks: np.ndarray) -> Iterator[pa.Table]:
    for seed, line in enumerate((_LIABILITY, _DAMAGE), start=11):
        yield from map(_placed, simulate_line(line, years, last_day, shocks, seed))
    yield _placed(_large_claims(years, last_day))
    storm = _storm(last_day)
    yield _placed(storm.append_column("event", pa.repeat(_STORM, len(storm))))


def motor_expected_losses(years: range) -> dict[str, np.ndarray]:
    """By line and year, with the large claims and without the storm."""
    # The mean of a Pareto claim is its minimum × shape / (shape − 1).
    large = _LARGE_A_YEAR * _LEAST_LARGE * _PARETO_SHAPE / (_PARETO_SHAPE - 1)
    return {
        _LIABILITY.name: _LIABILITY.expected_loss(years) + large,
        _DAMAGE.name: _DAMAGE.expected_loss(years),
    }


def _placed(rows: pa.Table) -> pa.Table:
    """With each claim's region, and that region's currency."""
    region = rows["claim"].to_numpy() % len(_REGIONS)
    currency = pa.array(np.where(region >= _FIRST_SWISS, "CHF", "EUR"))
    rows = rows.drop_columns("currency").append_column("currency", currency)
    return rows.append_column("region", pa.array(_REGIONS[region]))


def _large_claims(years: range, last_day: date) -> pa.Table:
    """Injuries of Pareto size, each paid in equal instalments over a few years."""
    random = np.random.default_rng(13)
    count = _LARGE_A_YEAR * len(years)
    days = (365.25 / _LARGE_A_YEAR * (np.arange(count) + random.random(count))).astype(int)
    accident = np.datetime64(date(years[0], 1, 1)) + days
    size = _LEAST_LARGE * (1 + random.pareto(_PARETO_SHAPE, count))
    claim = np.arange(count).repeat(_INSTALMENTS)
    lag = random.gamma(1.5, 280, len(claim))
    return _known(_LIABILITY, claim, accident[claim], lag, size[claim] / _INSTALMENTS, last_day)


def _storm(last_day: date) -> pa.Table:
    """Hail damage, all paid within a few months."""
    random = np.random.default_rng(14)
    claim = np.arange(_STORM_CLAIMS)
    lag = random.uniform(7, 150, len(claim))
    amount = random.lognormal(7.2, 0.5, len(claim))
    return _known(_DAMAGE, claim, np.full(len(claim), _STORM_DAY), lag, amount, last_day)


def _known(
    line: Line,
    claim: np.ndarray,
    accident: np.ndarray,
    lag: np.ndarray,
    amount: np.ndarray,
    last_day: date,
) -> pa.Table:
    paid = accident + lag.astype(int)
    rows = payment_table(
        line.name,
        np.rint(100 * amount).astype(np.int64),
        claim=_FIRST_SPECIAL_CLAIM + claim,
        accident_date=accident,
        report_date=accident,
        payment_date=paid,
        booked_date=paid,
    )
    return rows.filter(paid <= np.datetime64(last_day))


def exchange_rates(days: Sequence[date]) -> pa.Table:
    """Simulated euros for one franc."""
    rates = [round(1.06 + 0.015 * math.sin(day.toordinal() / 70), 4) for day in days]
    return pa.table({"rate_date": days, "currency": ["CHF"] * len(days), "rate": rates})
