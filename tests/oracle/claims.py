"""What the oracle is told: single claims with their whole future, and the treaties on them.

Time is in whole months, and a valuation is at the end of its month.
"""

from dataclasses import dataclass, field
from datetime import date, timedelta


def month_of(day: str) -> int:
    return int(day[:4]) * 12 + int(day[5:7]) - 1


def day_in(month: int, day: int) -> date:
    return date(month // 12, month % 12 + 1, day)


def end_of(month: int) -> date:
    return day_in(month + 1, 1) - timedelta(days=1)


@dataclass(frozen=True)
class Payment:
    paid: int
    amount: float
    booked_after: int = 0
    foreseen: bool = True  # by the case reserve
    index_rise: float = 1.0  # what a scenario adds to the index of an index clause

    @property
    def booked(self) -> int:
        return self.paid + self.booked_after


@dataclass(frozen=True, eq=False)
class Claim:
    name: str
    line: str
    origin: int  # the month that places it in an origin and under a treaty
    arises: int  # the month from which the reserve covers it
    payments: tuple[Payment, ...]
    part: str = "rest"
    event: str | None = None
    currency: str = "EUR"
    region: str = "north"
    premium: float = 0.0  # what was earned for its share of the risk
    by_hand: bool = False  # an adjustment, which is in no source

    def paid_by(self, month: float) -> float:
        """What is in the accounts at the end of the month, in the claim's own currency."""
        return sum(p.amount for p in self.payments if p.paid + p.booked_after <= month)


@dataclass(frozen=True)
class Treaty:
    kind: str
    share: float = 1.0
    retention: float = 0.0
    limit: float | None = None
    by: str = "claim"
    aggregate_deductible: float = 0.0
    reinstatements: int | None = None
    index_rate: float = 0.0  # a year's rise in the index of its retention and limit
    retention_ratio: float = 0.0
    line: str | None = None
    first: int | None = None
    last: int | None = None

    def covers(self, claim: Claim) -> bool:
        return (
            self.line in (None, claim.line)
            and (self.first is None or claim.origin >= self.first)
            and (self.last is None or claim.origin <= self.last)
        )


@dataclass(frozen=True)
class Adjustment:
    line: str
    origin: range  # its months
    amount: float
    since: int


@dataclass
class Book:
    claims: list[Claim]
    treaties: list[Treaty] = field(default_factory=list)
    adjustments: list[Adjustment] = field(default_factory=list)
    large_over: float | None = None  # the threshold of the part `large`
    rates: dict[str, dict[int, float]] = field(default_factory=dict)  # by currency and month
    curve: dict[float, float] = field(default_factory=dict)  # zero rates by years
    above_curve: dict[str, float] = field(default_factory=dict)  # other currencies' rates
    spread: float = 0.0  # the part of these rates that the portfolio adds itself
    period: int = 12  # the months in a period of the cash flows
    year_end_month: int = 12
    history_starts: int = 0
