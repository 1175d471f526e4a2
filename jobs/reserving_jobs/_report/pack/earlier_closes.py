"""A portfolio's earlier closes, as the report reads them from the warehouse."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import chain

import pyarrow as pa

from reserving_jobs._report.pack.contents import Basis, MonthTotals, Pack, Row
from reserving_jobs._tables import BY_NAME
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import history
from reserving_lib._internal import Translation, month_end, month_number, totals_by

RunKey = tuple[date, str, str]
# Of the closes whose ultimates are shown: the newest, and before them quarter ends and year ends.
_NEWEST_CLOSES = 5
_QUARTER_ENDS = 3
_YEAR_ENDS = 3
_RUN_KEY = ("valuation_date", "portfolio", "run_id")
_RESERVES: dict[Basis, str] = {
    "gross": "reserve",
    "net": "net_reserve",
    "discounted": "discounted_reserve",
}
_CEDED_STEPS = ("recoveries", "ceded_ultimate")


def _key(row: Row) -> RunKey:
    return row["valuation_date"], row["portfolio"], row["run_id"]


def add_earlier_closes(database: Database, pack: Pack, day: date, version: int) -> None:
    """Adds the earlier closes to the pack. A warehouse of an older `version` lacks some tables."""
    if not pack.portfolios:
        return
    columns = ("valuation_date", "portfolio", "run_id", "currency", "is_current")
    runs = published.read(database, "runs", columns, portfolio=pack.portfolios, status="published")
    # Amounts in a currency that the portfolio had before cannot be set beside today's.
    earlier = [
        run
        for run in runs.to_pylist()
        if run["valuation_date"] < day and run["currency"] == pack.run(run["portfolio"])["currency"]
    ]
    current: dict[str, dict[int, str]] = defaultdict(dict)
    for run in earlier:
        if run["is_current"]:
            current[run["portfolio"]][month_number(run["valuation_date"])] = run["run_id"]
    year = _Year(database, pack, day, version)
    comparable = set(map(_key, earlier))
    for name in pack.portfolios:
        pack.closes[name] = year.closes(name, current[name], comparable)
        current[name] |= {month: close.run_id for month, close in pack.closes[name].items()}
    pack.add_rows("past_ultimates", _ultimates(database, pack, current, month_number(day)))


class _Year:
    """The totals and the movements of every run of the last thirteen month ends."""

    def __init__(self, database: Database, pack: Pack, day: date, version: int) -> None:
        self._pack = pack
        self._now = month_number(day)
        days = [month_end(self._now - back).isoformat() for back in range(13)]

        def sums(table: str, column: str, *keys: str, **equal: published.Value) -> dict:
            by_run = defaultdict(list)
            if BY_NAME[table].since <= version:
                equal |= {"valuation_date": days, "portfolio": pack.portfolios}
                stored = history(BY_NAME[table])
                for row in published.sums_by_run(database, stored, column, *keys, **equal):
                    by_run[_key(row)].append(row)
            return by_run

        summed = {
            "reserves": sums("reserves", "reserve"),
            "net_reserves": sums("net_reserves", "reserve"),
            "discounted": sums("discounted", "discounted_reserve", level="portfolio"),
        }
        self._totals = totals_by(_RUN_KEY, lambda name: chain(*summed.get(name, {}).values()))
        self._steps: dict[Basis, dict[RunKey, list[Row]]] = {
            "gross": sums("movements", "amount", "step", "previous_run_id"),
            "net": sums("net_movements", "amount", "step", step=_CEDED_STEPS),
            "discounted": sums("discounted_movements", "amount", "step"),
        }
        self._rates = sums("exchange_rates", "rate", "currency", "company_currency")

    def closes(
        self, name: str, current: dict[int, str], comparable: set[RunKey]
    ) -> dict[int, MonthTotals]:
        """By month. Each is the run that the next month's movements start from, or the current one.

        The two differ only in the report of a run that has been replaced.
        """
        closes: dict[int, MonthTotals] = {}
        run_id = self._pack.run(name)["run_id"]
        for month in range(self._now, self._now - 13, -1):
            previous = current.get(month - 1)
            if run_id is not None:
                key = month_end(month), name, run_id
                closes[month] = self._close(key)
                if movements := self._steps["gross"][key]:
                    row = movements[0]
                    linked = month_end(month - 1), name, row["previous_run_id"]
                    previous = row["previous_run_id"] if linked in comparable else None
            run_id = previous
        return closes

    def _close(self, key: RunKey) -> MonthTotals:
        _, name, run_id = key
        totals = self._totals[key]
        reserves = {basis: totals[figure] for basis, figure in _RESERVES.items()}
        steps = {
            basis: {row["step"]: row["amount"] for row in by_run[key]}
            for basis, by_run in self._steps.items()
        }
        # The net steps are the gross ones and those of reinsurance. Without the first, none count.
        steps["net"] = (steps["gross"] | steps["net"]) if steps["gross"] else {}
        return MonthTotals(
            run_id,
            Translation.of(
                self._pack.run(name)["currency"],
                self._rates[key],
                self._pack.translation(name).currency,
            ),
            totals["cedes"],
            {basis: value for basis, value in reserves.items() if value is not None},
            {
                basis: amounts
                for basis, amounts in steps.items()
                if amounts and None not in amounts.values()
            },
        )


def _shown_months(closed: Sequence[int], now: int, settings: Row, length: int) -> list[int]:
    """The earlier closes to show, newest first. An origin is `length` months long."""
    months = sorted((month for month in closed if month < now), reverse=True)
    if settings.get("rolling_origins"):
        # Only a close of whole origins ago has the same origins.
        return [month for month in months if (now - month) % length == 0][: 2 * _NEWEST_CLOSES]
    shown = months[:_NEWEST_CLOSES]
    year_end = settings.get("year_end_month", 12)
    for period, most in ((3, _QUARTER_ENDS), (12, _YEAR_ENDS)):
        ends = (month for month in months if (month + 1 - year_end) % period == 0)
        shown += [month for month in ends if month < shown[-1]][:most]
    return shown


def _ultimates(
    database: Database, pack: Pack, runs: dict[str, dict[int, str]], now: int
) -> pa.Table:
    wanted: dict[int, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in pack.portfolios:
        settings = pack.settings(name)
        length = pack.origin_months(name)
        for month in _shown_months(list(runs[name]), now, settings, length):
            wanted[month][runs[name][month]].append(name)
    columns = ("valuation_date", "portfolio", "line", "origin", "origin_start", "ultimate")
    tables = [
        published.of_runs(database, "reserves_history", month_end(month), by_run, columns)
        for month, by_run in sorted(wanted.items())
    ]
    return pa.concat_tables(tables) if tables else pa.table({})
