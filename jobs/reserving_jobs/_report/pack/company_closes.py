"""The company's totals in the last thirteen months, and the steps from each to the next.

A month's total holds the portfolios that it held then, at the rates of then. So the steps always
lead from one published total to the next, whatever has become of the portfolios.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from reserving_jobs._publishing.company import company
from reserving_jobs._report.pack.contents import Basis, MonthTotals, Pack, Row
from reserving_jobs._report.pack.past_year import RESERVES, PastYear, converted
from reserving_jobs._tables import COMPANY, COMPANY_PORTFOLIOS
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_lib._internal import month_end


@dataclass(frozen=True)
class _Total:
    """members: in the total's currency.

    missing: the portfolios of other months that this one should have held, and has not published.
    rates: each member's own currency, and what one unit of it is worth in the total.
    """

    members: Mapping[str, MonthTotals]
    missing: set[str]
    rates: Mapping[str, tuple[str | None, float]]


def company_closes(
    database: Database, pack: Pack, year: PastYear, shown: Mapping[str, Mapping[int, str]]
) -> dict[str | None, dict[int, MonthTotals]]:
    """By currency and month. shown: the runs behind each of the pack's portfolios, by month."""
    runs = {**year.current, **shown}
    by_month = {}
    for month in year.months:
        of_month = {name: by[month] for name, by in runs.items() if month in by}
        if not of_month:
            continue
        totals, portfolios = published_total(database, pack, year, month)
        is_complete = all(total["complete"] for total in totals)
        absent = set() if is_complete else runs.keys() - of_month.keys()
        missing = {name for name in absent if not year.has_left(month, name)}
        members: dict[str | None, dict[str, MonthTotals]] = defaultdict(dict)
        openings: dict[str | None, dict[str, MonthTotals]] = defaultdict(dict)
        rates = {}
        for row in portfolios:
            name = row["portfolio"]
            if row["in_total"] and name in of_month:
                close = year.close(month, name, of_month[name])
                members[row["currency"]][name] = converted(close, row["rate"])
                rates[name] = year.currency(month, name, of_month[name]), row["rate"]
                if opening := year.taken_over(month, name, of_month[name]):
                    openings[row["currency"]][name] = converted(opening, row["rate"])
        by_month[month] = {unit: _Total(each, missing, rates) for unit, each in members.items()}
        if openings:
            # The old system's total stands in, unless the company has published that month too.
            by_month[month - 1] = {
                unit: _Total(each, missing, rates) for unit, each in openings.items()
            }
    return {total["currency"]: _closes(by_month, total["currency"]) for total in pack.company}


def published_total(
    database: Database, pack: Pack, year: PastYear, month: int
) -> tuple[list[Row], list[Row]]:
    """The month's rows of `company` and `company_portfolios`. Formats 1 and 2 lack the second."""
    if month == year.now:
        return pack.company, pack.rows(COMPANY_PORTFOLIOS.name)
    day = month_end(month)
    if COMPANY_PORTFOLIOS.since <= year.version:
        totals, portfolios = (
            published.read(database, table.name, valuation_date=day).to_pylist()
            for table in (COMPANY, COMPANY_PORTFOLIOS)
        )
        if portfolios:
            return totals, portfolios
    made = company(database, day)
    return made.totals, made.portfolios


def _closes(
    by_month: Mapping[int, Mapping[str | None, _Total]], currency: str | None
) -> dict[int, MonthTotals]:
    today = by_month[max(by_month)]
    totals = {}
    for month, by_currency in by_month.items():
        if currency in by_currency:
            totals[month] = by_currency[currency]
        elif len(by_currency) == len(today) == 1 and None in (currency, *by_currency):
            # The one currency has only been given its name, or lost it.
            (totals[month],) = by_currency.values()
    closes = {}
    for month, total in totals.items():
        members = total.members.values()
        reserves = {
            basis: sum(close.reserves[basis] for close in members)
            for basis in RESERVES
            if _is_known(total, basis)
        }
        before = totals.get(month - 1)
        steps = {
            basis: _steps(before, total, basis)
            for basis in reserves
            if before and _is_known(before, basis)
        }
        closes[month] = MonthTotals(any(close.cedes for close in members), reserves, steps)
    return closes


def _is_known(total: _Total, basis: Basis) -> bool:
    return all(basis in close.reserves for close in total.members.values())


def _steps(then: _Total, now: _Total, basis: Basis) -> dict[str, float]:
    """Each portfolio's own steps, and one more for the rest of what it does to the total."""
    steps: dict[str, float] = defaultdict(float)
    for name in sorted({*then.members, *now.members}):
        old, new = then.members.get(name), now.members.get(name)
        own = new.steps.get(basis, {}) if new else {}
        for step, amount in own.items():
            steps[step] += amount
        change = (new.reserves[basis] if new else 0.0) - (old.reserves[basis] if old else 0.0)
        rest = change - sum(own.values())
        if not (old and new):
            is_missing = not own and name in then.missing | now.missing
            steps["not_published" if is_missing else "change_of_scope"] += rest
        elif not own:
            steps["not_analysed"] += rest
        elif then.rates[name] != now.rates[name]:
            steps["translation"] += rest
    return dict(steps)
