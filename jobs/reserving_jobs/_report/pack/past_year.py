"""The totals and the movements of every run of the last thirteen month ends."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from itertools import chain

from reserving_jobs._report.pack.contents import Basis, MonthTotals
from reserving_jobs._tables import BY_NAME
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import history
from reserving_lib._internal import AFTER_LOCK, month_end, month_number, totals_by

RunKey = tuple[date, str, str | None]
_RUN_KEY = ("valuation_date", "portfolio", "run_id")
RESERVES: dict[Basis, str] = {
    "gross": "reserve",
    "net": "net_reserve",
    "discounted": "discounted_reserve",
}


class PastYear:
    """Months are month numbers.

    current: by portfolio and month, the run that the views show. It goes back to the first close.
    """

    def __init__(self, database: Database, now: int, version: int) -> None:
        self.now = now
        self.version = version
        self.months = range(now, now - 13, -1)
        days = [month_end(month).isoformat() for month in self.months]

        def sums(table: str, column: str, *keys: str, **equal: published.Value) -> dict:
            by_run = defaultdict(list)
            if BY_NAME[table].since <= version:
                stored = history(BY_NAME[table])
                equal |= {"valuation_date": days}
                for row in published.sums_by_run(database, stored, [column], *keys, **equal):
                    by_run[tuple(row[key] for key in _RUN_KEY)].append(row)
            return by_run

        summed = {
            "reserves": sums("reserves", "reserve"),
            "net_reserves": sums("net_reserves", "reserve"),
            "discounted": sums("discounted", "discounted_reserve", level="portfolio"),
        }
        self._totals = totals_by(_RUN_KEY, lambda name: chain(*summed.get(name, {}).values()))
        self._steps = {
            "gross": sums("movements", "amount", "step", "previous_run_id", "previous_date"),
            "net": sums("net_movements", "amount", "step"),
            "discounted": sums("discounted_movements", "amount", "step"),
        }
        self._currencies: dict[RunKey, str | None] = {}
        self.current: dict[str, dict[int, str]] = defaultdict(dict)
        columns = (*_RUN_KEY, "currency", "is_current")
        for run in published.read(database, "runs", columns, status="published").to_pylist():
            day, name, run_id = (run[key] for key in _RUN_KEY)
            self._currencies[day, name, run_id] = run["currency"]
            if run["is_current"] and month_number(day) < now:
                self.current[name][month_number(day)] = run_id

    def currency(self, month: int, name: str, run_id: str) -> str | None:
        return self._currencies[month_end(month), name, run_id]

    def has_left(self, month: int, name: str) -> bool:
        """Whether the company had the portfolio a month before, and no longer in this month."""
        rows = self._steps["gross"].get((month_end(month), name, None), ())
        return any(row["step"] != AFTER_LOCK for row in rows)

    def runs_behind(self, name: str, newest: str) -> dict[int, str]:
        """By month. Each is the run that the next month's movements start from, or the current one.

        The two differ only in the report of a run that has been replaced.
        """
        runs = {}
        run_id: str | None = newest
        for month in self.months:
            previous = self.current[name].get(month - 1)
            if run_id is not None:
                runs[month] = run_id
                if movements := self._steps["gross"][month_end(month), name, run_id]:
                    previous = movements[0]["previous_run_id"]
            run_id = previous
        return runs

    def closes(self, name: str, runs: Mapping[int, str]) -> dict[int, MonthTotals]:
        """In today's currency. Months in an earlier one are converted as the movements did it."""
        closes: dict[int, MonthTotals] = {}
        factor = 1.0
        unit = self.currency(self.now, name, runs[self.now])
        for month, run_id in runs.items():
            close = self.close(month, name, run_id)
            if (currency := self.currency(month, name, run_id)) != unit:
                later = closes.get(month + 1)
                if later is None or "gross" not in later.steps or not close.reserves["gross"]:
                    break
                opening = later.reserves["gross"] - sum(later.steps["gross"].values())
                factor, unit = opening / close.reserves["gross"], currency
            closes[month] = converted(close, factor)
            if opening_totals := self.taken_over(month, name, run_id):
                closes[month - 1] = converted(opening_totals, factor)
        return closes

    def taken_over(self, month: int, name: str, run_id: str) -> MonthTotals | None:
        """The old system's totals of the month before, if this run's movements start there."""
        rows = self._steps["gross"][month_end(month), name, run_id]
        start = month_end(month - 1)
        if not any(r["step"] == "change_of_system" and r["previous_date"] == start for r in rows):
            return None
        close = self.close(month, name, run_id)
        reserves = {
            basis: reserve - sum(close.steps[basis].values())
            for basis, reserve in close.reserves.items()
            if basis in close.steps
        }
        return MonthTotals(close.cedes, reserves, {})

    def close(self, month: int, name: str, run_id: str) -> MonthTotals:
        key = month_end(month), name, run_id
        totals = self._totals[key]
        reserves = {basis: totals[figure] for basis, figure in RESERVES.items()}
        steps = {
            basis: {row["step"]: row["amount"] for row in self._steps[basis][key]}
            for basis in RESERVES
        }
        steps["net"] = steps["net"] or steps["gross"]
        return MonthTotals(
            totals["cedes"],
            {basis: value for basis, value in reserves.items() if value is not None},
            {
                basis: amounts
                for basis, amounts in steps.items()
                if amounts and None not in amounts.values()
            },
        )


def converted(close: MonthTotals, rate: float) -> MonthTotals:
    return MonthTotals(
        close.cedes,
        {basis: reserve * rate for basis, reserve in close.reserves.items()},
        {
            basis: {step: amount * rate for step, amount in steps.items()}
            for basis, steps in close.steps.items()
        },
    )
