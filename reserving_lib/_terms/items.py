"""Liabilities outside the triangles, such as latent claims. See docs/liabilities.md."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.options import Positive, Range, Share, Whole
from reserving_lib._terms.reinsurers import Shares, check_shares
from reserving_lib._terms.treaties import index_by_period
from reserving_lib._triangles.calendar import month_number

Growth = Annotated[float, Range(-0.2, 0.5)]
MOST_YEARS = 150
# The other rows of the view `liabilities`, and what would pass for their sum.
_RESERVED = (
    "claims",
    "handling_costs",
    "margin",
    "reinsurer_default",
    "uncollected_recoveries",
    "total",
)
# A pattern that is copied with three decimals still makes a whole.
_ROUNDING = 0.005


@dataclass(frozen=True, kw_only=True)
class Payment:
    date: date
    amount: float


@dataclass(frozen=True, kw_only=True)
class LifeTable:
    """qx: for each age from `first_age` on, the probability of dying within a year."""

    first_age: Whole = 0
    qx: Sequence[Share]

    def __post_init__(self) -> None:
        if not self.qx or self.qx[-1] != 1 or 1 in self.qx[:-1]:
            raise ReservingError("qx must end with a 1, and have no other, so that every life ends")
        if self.end_age > MOST_YEARS:
            raise ReservingError(f"qx goes on to age {self.end_age}: give one rate for each year")

    @property
    def end_age(self) -> int:
        """The first that nobody reaches."""
        return self.first_age + len(self.qx)


@dataclass(frozen=True, kw_only=True)
class Annuity:
    """`amount` a year, in arrears from the item's `since`, while someone of this `age` then lives.

    Without a life table it is paid for its `years` in any case.
    """

    amount: Positive
    age: Annotated[float, Range(0, MOST_YEARS)] | None = None
    life_table: str | None = None
    years: Annotated[int, Range(1, MOST_YEARS)] | None = None
    paid: Literal["monthly", "quarterly", "yearly"] = "monthly"

    def __post_init__(self) -> None:
        if (self.age is None) != (self.life_table is None):
            raise ReservingError("give age and life_table together")
        if self.life_table is None and self.years is None:
            raise ReservingError("give age and life_table, or years, or all three")

    def runs_after(self, months: int) -> bool:
        return self.years is None or months < 12 * self.years


@dataclass(frozen=True, kw_only=True)
class OutsideItem:
    """One entry of `items`.

    since: the item is stated for the end of this month, and runs off from then.
    payout: the shares of `amount` that are paid in each year from then.
    index: a yearly rate, or the index by period, which goes on at `index_growth` a year.
    cv: the standard error of what is outstanding, as a share of it.
    correlation: that of its error with the claims'.
    ceded: the reinsurers' share.
    """

    name: str
    line: str | None = None
    origin: str | int | None = None
    currency: str | None = None
    amount: float | None = None
    payout: Sequence[Share] | None = None
    payments: Sequence[Payment] | None = None
    annuity: Annuity | None = None
    index: Growth | Mapping[str, Positive] | None = None
    index_growth: Growth | None = None
    cv: Annotated[float, Range(0, 5)] | None = None
    correlation: Share | None = None
    ceded: Share = 0.0
    reinsurers: Shares | None = None
    reason: str
    since: date | None = None
    until: date | None = None
    comment: str | None = None

    def __post_init__(self) -> None:
        check_shares(self.reinsurers)
        if not self.name.strip() or not self.reason.strip():
            raise ReservingError("an item needs a name and a reason")
        if self.name.strip().lower().replace(" ", "_") in _RESERVED:
            raise ReservingError(f"the name {self.name!r} is kept for another row of liabilities")
        if self.since and self.until and self.since > self.until:
            raise ReservingError(f"since {self.since} is after until {self.until}")
        self._check_amounts()
        self._check_index()
        if self.correlation is not None and self.cv is None and not self.life_table:
            raise ReservingError("correlation needs an error: give cv")
        if self.reinsurers and not self.ceded:
            raise ReservingError("reinsurers need ceded, the reinsurers' share")

    def _check_amounts(self) -> None:
        if sum(given is not None for given in (self.amount, self.payments, self.annuity)) != 1:
            raise ReservingError("give one of amount, payments and annuity")
        if self.payout is not None:
            if self.amount is None:
                raise ReservingError("payout goes with amount")
            if abs((total := math.fsum(self.payout)) - 1) > _ROUNDING:
                raise ReservingError(f"payout adds up to {total:g}: give each year's share of 1")
            if len(self.payout) > MOST_YEARS:
                raise ReservingError(f"payout is by year, and has more than {MOST_YEARS}")
        if self.payments is not None:
            if not self.payments:
                raise ReservingError("payments is empty")
            days = [payment.date for payment in self.payments]
            if max(days).year - min(days).year > MOST_YEARS:
                raise ReservingError(f"payments run from {min(days)} to {max(days)}: check these")
        if self.annuity and not self.since:
            raise ReservingError("an annuity needs since, the date from which it is paid")

    def _check_index(self) -> None:
        is_table = isinstance(self.index, Mapping)
        if is_table != (self.index_growth is not None):
            raise ReservingError(
                "index is either a yearly rate, or a table by period with index_growth, the yearly "
                "rate after its end"
            )
        if self.index is not None and not self.since and (is_table or self.payout is None):
            raise ReservingError("index needs since, the date whose prices the amounts are in")

    @property
    def life_table(self) -> str | None:
        return self.annuity.life_table if self.annuity else None

    @property
    def stated_month(self) -> int | None:
        return month_number(self.since) if self.since else None

    def key(self, lines: Sequence[str]) -> tuple[str, str, str | None]:
        """Its name, line and origin. A later entry with the same ones restates it."""
        return self.name, self.line or lines[0], None if self.origin is None else str(self.origin)


def items_in_force(
    items: Sequence[OutsideItem], lines: Sequence[str], day: date
) -> list[OutsideItem]:
    """The newest entry of each item. When that one ends, no earlier one comes back."""
    begun = (item for item in items if (item.since or day) <= day)
    newest = {item.key(lines): item for item in sorted(begun, key=lambda i: i.since or date.min)}
    return [item for item in newest.values() if day <= (item.until or day)]


def check_items(
    items: Sequence[OutsideItem],
    lines: Sequence[str],
    life_tables: Mapping[str, LifeTable],
    year_end_month: int,
) -> None:
    entries: dict[tuple[object, ...], list[OutsideItem]] = defaultdict(list)
    for item in items:
        try:
            if item.line is None and len(lines) > 1:
                raise ReservingError("line is missing")
            if item.line is not None and item.line not in lines:
                raise ReservingError.unknown("line", item.line, lines)
            _check_life(item.annuity, life_tables)
            _check_index_start(item, year_end_month)
            same = entries[item.key(lines)[:2]]
            _check_restatement(item, same)
            same.append(item)
        except ReservingError as error:
            raise ReservingError(f"items {item.name!r}: {error}") from error


def _check_life(annuity: Annuity | None, life_tables: Mapping[str, LifeTable]) -> None:
    if annuity is None or annuity.life_table is None or annuity.age is None:
        return
    if (table := life_tables.get(annuity.life_table)) is None:
        raise ReservingError(f"life_tables: {unknown('table', annuity.life_table, life_tables)}")
    if not table.first_age <= annuity.age < table.end_age:
        raise ReservingError(
            f"age {annuity.age:g} is outside life table {annuity.life_table!r}, which has the ages "
            f"{table.first_age} to {table.end_age - 1}"
        )


def _check_index_start(item: OutsideItem, year_end_month: int) -> None:
    if isinstance(item.index, Mapping) and item.stated_month is not None:
        first, _ = index_by_period(item.index, year_end_month)[0]
        if first.start > item.stated_month:
            raise ReservingError(f"index starts with {first.label}, and needs {item.since} too")


def _check_restatement(item: OutsideItem, others: Sequence[OutsideItem]) -> None:
    """others: the entries with its name and line."""
    for other in others:
        if str(other.origin) == str(item.origin) and other.since == item.since:
            raise ReservingError("it comes twice; give the entry that restates it a later since")
        starts = max(each.since or date.min for each in (item, other))
        ends = min(each.until or date.max for each in (item, other))
        if (other.origin is None) != (item.origin is None) and starts <= ends:
            raise ReservingError(
                "it has entries with and without an origin, which would both count: end one with "
                "until"
            )
