"""Simulates single claims, from the accident to the last payment.

A claim has a true size, which its handler learns little by little. Large claims and injuries take
longer. Some claims close with nothing paid, and some reopen. Payments follow the prices of their
day, and case reserves those of their last review. Times are years since `START` until the end.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

FIRST_YEAR = 2005
START = np.datetime64(date(FIRST_YEAR, 1, 1))
_DAYS = 365.25
_HORIZON = 80  # years, within which every claim is done
_LIMIT = 1_500_000  # of a policy, in the money of the start
_NIL = 0.12  # the share of claims that close without a payment


@dataclass(frozen=True)
class Scenario:
    """How a book behaves. A change comes one to four years before the valuation."""

    years: int = 10
    claims: float = 500  # in the first year
    growth: float = 0.0  # of their number, a year
    injuries: tuple[float, float] = (0.2, 0.2)  # their share at the start and at the valuation
    report_delay: float = 0.25  # in years, for damage; an injury takes twice as long
    duration: float = 0.7  # in years, for a middling damage; an injury takes 2.5 times as long
    inflation: float = 0.0
    price_noise: float = 0.01  # the standard deviation of each year's inflation
    shock: float = 0.0  # further inflation in each of the two years after the change
    speed: float = 1.0  # of settlement after the change, over that before it
    adequacy: float = 1.0  # of case reserves after the change, over that before it
    reopened: float = 0.02  # the share of claims that reopen


SCENARIOS = {
    "plain": Scenario(),
    "inflation": Scenario(inflation=0.07),
    "inflation shock": Scenario(inflation=0.02, shock=0.10),
    "faster settlement": Scenario(inflation=0.02, speed=1.35),
    "slower settlement": Scenario(inflation=0.02, speed=0.75),
    "stronger case reserves": Scenario(inflation=0.02, adequacy=1.3),
    "weaker case reserves": Scenario(inflation=0.02, adequacy=0.75),
    "reopenings": Scenario(inflation=0.02, reopened=0.25),
    "shifting mix": Scenario(inflation=0.02, injuries=(0.1, 0.35)),
    "growth": Scenario(inflation=0.02, claims=200, growth=0.18),
    "short tail": Scenario(inflation=0.02, injuries=(0.03, 0.03), report_delay=0.08, duration=0.3),
    "long tail": Scenario(
        inflation=0.03, years=15, claims=300, injuries=(0.6, 0.6), report_delay=0.5, duration=1.0
    ),
    "small": Scenario(inflation=0.02, claims=80),
    "large": Scenario(inflation=0.02, claims=3000),
}


@dataclass(frozen=True)
class Entries:
    """Dated amounts, sorted by claim and then by day."""

    claim: np.ndarray
    day: np.ndarray
    amount: np.ndarray


@dataclass(frozen=True)
class Claims:
    """A book with its whole run-off. A case reserve is a level, and 0 on a closed claim."""

    accident: np.ndarray
    report: np.ndarray
    closing: np.ndarray  # the last one
    injury: np.ndarray
    payments: Entries
    case_reserves: Entries
    as_of: date

    def paid(self, day: date) -> np.ndarray:
        """By claim, up to the end of that day."""
        rows = self.payments
        is_made = rows.day <= np.datetime64(day)
        return np.bincount(rows.claim, rows.amount * is_made, len(self.accident))

    def case(self, day: date) -> np.ndarray:
        """By claim, at the end of that day."""
        rows = self.case_reserves
        known = np.flatnonzero(rows.day <= np.datetime64(day))
        latest = known[np.diff(rows.claim[known], append=-1) != 0]
        return np.bincount(rows.claim[latest], rows.amount[latest], len(self.accident))

    def outstanding(self) -> np.ndarray:
        """What each claim, reported or not, truly pays after the valuation."""
        has_happened = self.accident <= np.datetime64(self.as_of)
        return (self.paid(date.max) - self.paid(self.as_of)) * has_happened

    def tables(self) -> tuple[pa.Table, pa.Table]:
        """The payments and the case reserves that are known at the valuation."""
        return (
            self._table(self.payments, "payment_date", "amount"),
            self._table(self.case_reserves, "reserve_date", "case_reserve"),
        )

    def _table(self, rows: Entries, day: str, amount: str) -> pa.Table:
        known = rows.day <= np.datetime64(self.as_of)
        claim = rows.claim[known]
        return pa.table(
            {
                "claim_id": pa.array(claim).cast(pa.string()),
                "line": pa.repeat("simulated", len(claim)),
                "accident_date": self.accident[claim],
                "report_date": self.report[claim],
                "injury": self.injury[claim],
                day: rows.day[known],
                amount: rows.amount[known],
            }
        )


@dataclass(frozen=True)
class _World:
    """What all claims share: prices, the pace of the claims department and its caution."""

    scenario: Scenario
    change: float
    yearly_inflation: np.ndarray

    def prices(self, time: np.ndarray) -> np.ndarray:
        levels = np.append(0, np.log1p(self.yearly_inflation).cumsum())
        shock = np.log1p(self.scenario.shock) * (time - self.change).clip(0, 2)
        return np.exp(np.interp(time, np.arange(len(levels)), levels) + shock)

    def after(self, start: np.ndarray, work: np.ndarray) -> np.ndarray:
        """When `work` years of handling, at the old pace, are done."""
        at_old_pace = np.minimum(work, (self.change - start).clip(0))
        return start + at_old_pace + (work - at_old_pace) / self.scenario.speed

    def adequacy(self, time: np.ndarray) -> np.ndarray:
        return 0.9 * np.where(time < self.change, 1, self.scenario.adequacy)


@dataclass(frozen=True)
class _Spells:
    """The times for which claims are open: one for each claim, and one for each reopening."""

    claim: np.ndarray
    start: np.ndarray
    work: np.ndarray
    size: np.ndarray  # in the money of the start, if it is paid at all
    usual: np.ndarray  # the mean size of its kind, which is all that is known without a file
    is_nil: np.ndarray


def simulate(scenario: Scenario, seed: int | list[int]) -> Claims:
    random = np.random.default_rng(seed)
    world = _World(
        scenario,
        change=scenario.years - random.uniform(1, 4),
        yearly_inflation=random.normal(scenario.inflation, scenario.price_noise, _HORIZON),
    )
    years = np.arange(scenario.years)
    expected = (
        scenario.claims * (1 + scenario.growth) ** years * random.gamma(400, 1 / 400, len(years))
    )
    year = np.repeat(years, random.poisson(expected))
    accident = year + random.random(len(year))
    injury = random.random(len(year)) < np.interp(accident, (0, scenario.years), scenario.injuries)
    report = accident + scenario.report_delay * (1 + injury) * random.gamma(0.7, 1 / 0.7, len(year))
    spells = _spells(world, report, injury, random)
    payments, case_reserves = _handle(world, spells, random)
    closing = np.zeros(len(year))
    np.maximum.at(closing, spells.claim, world.after(spells.start, spells.work))
    as_of = date(FIRST_YEAR + scenario.years - 1, 12, 31)
    return Claims(
        _day(accident), _day(report), _day(closing), injury, payments, case_reserves, as_of
    )


def _spells(
    world: _World, report: np.ndarray, injury: np.ndarray, random: np.random.Generator
) -> _Spells:
    count = len(report)
    usual = np.where(injury, 30_000.0, 5_000.0)
    spread = np.where(injury, 1.3, 1.0)
    luck = random.standard_normal(count)
    size = np.minimum(usual * np.exp(spread * luck - spread**2 / 2), _LIMIT)
    mean_work = world.scenario.duration * np.where(injury, 2.5, 1) * np.exp(0.2 * luck)
    work = mean_work * random.gamma(4, 1 / 4, count)
    is_nil = random.random(count) < _NIL
    again = np.flatnonzero(random.random(count) < world.scenario.reopened)
    reopening = world.after(report, work)[again] + 0.02 + random.exponential(0.8, len(again))
    return _Spells(
        claim=np.append(np.arange(count), again),
        start=np.append(report, reopening),
        work=np.append(work, mean_work[again] * random.gamma(4, 0.1, len(again))),
        size=np.append(size, size[again] * random.gamma(2, 0.2, len(again))),
        usual=np.append(usual, 0.4 * usual[again]),
        is_nil=np.append(is_nil, np.zeros(len(again), bool)),
    )


def _handle(world: _World, spells: _Spells, random: np.random.Generator) -> tuple[Entries, Entries]:
    """Each spell is opened, reviewed a few times, perhaps with a payment, and settled."""
    count = len(spells.claim)
    steps = 2 + random.poisson(2 * spells.work)
    spell = np.repeat(np.arange(count), steps)
    last = steps.cumsum() - 1
    first = last - steps + 1

    def running_share(weights: np.ndarray) -> np.ndarray:
        weights[first] = 0
        running = weights.cumsum()
        running -= running[first][spell]
        return running / running[last][spell]

    progress = running_share(random.exponential(size=len(spell)))
    time = world.after(spells.start[spell], spells.work[spell] * progress)
    weights = random.exponential(size=len(spell)) * (random.random(len(spell)) < 0.6)
    weights[last] = 0.05 + random.gamma(2, 0.25 * steps)  # the settlement is the largest payment
    share_paid = running_share(weights)
    share = np.diff(share_paid, prepend=0)
    share[first] = 0
    prices = world.prices(time)
    paid = share * (spells.size * ~spells.is_nil)[spell] * prices

    # The handler starts between the usual size and a guess, and nears the truth as the file grows.
    doubt = 1 - 0.8 * progress
    error = doubt * (random.normal(0, 0.6, count)[spell] + random.normal(0, 0.25, len(spell)))
    guess = spells.size[spell] * (spells.usual / spells.size)[spell] ** (0.4 * doubt)
    unpaid = np.where(spells.is_nil[spell], 1, 1 - share_paid)
    case = guess * np.exp(error) * unpaid * prices * world.adequacy(time)
    case = np.maximum(case, 1)
    case[last] = 0

    order = np.argsort(spells.claim[spell], kind="stable")
    claim, day = spells.claim[spell][order], _day(time)[order]
    paid, case = paid[order].round(2), case[order].round(2)
    is_paid = paid > 0
    ends_day = np.append((claim[1:] != claim[:-1]) | (day[1:] != day[:-1]), True)
    return (
        Entries(claim[is_paid], day[is_paid], paid[is_paid]),
        Entries(claim[ends_day], day[ends_day], case[ends_day]),
    )


def _day(time: np.ndarray) -> np.ndarray:
    return START + (time * _DAYS).astype("timedelta64[D]")
