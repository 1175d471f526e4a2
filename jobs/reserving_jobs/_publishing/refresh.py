"""Keeps the tables that compare two months' current runs up to date, and the company's total."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache, partial

import pyarrow as pa

from reserving_jobs._config import Config
from reserving_jobs._publishing import signed
from reserving_jobs._publishing.carried import carry_into_open_months
from reserving_jobs._publishing.company import company
from reserving_jobs._publishing.months import Months, RunMonth
from reserving_jobs._publishing.unpaired import renew_unpaired
from reserving_jobs._tables import COMPANY_SCENARIOS, LINKED, SCENARIOS, conform_all
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import stored_version
from reserving_lib._internal import (
    SPANS,
    Revaluation,
    Takeover,
    Upgrade,
    company_scenarios,
    compare,
    month_before,
    month_end,
    month_number,
    revaluation,
    upgrade,
)


@dataclass(frozen=True)
class _Refits:
    """What a comparison must fit again: last month under today's settings, and under its own."""

    revaluation: Revaluation | None
    upgrade: Upgrade | None

    def fit(self) -> None:
        _ = self.revaluation and self.revaluation.reserves, self.upgrade and self.upgrade.effect


def _settled(database: Database, day: date) -> set[str]:
    """The portfolios of a locked month whose run was signed, or has been compared before."""
    versions = signed.versions(database, day)
    runs = {pair for version in versions for pair in version.runs.items()}
    # A restatement's runs are sealed too.
    runs.update((each["portfolio"], each["run_id"]) for one in versions for each in one.changes)
    for name in ("movements", "actual_vs_expected"):
        rows = published.distinct(database, name, ["portfolio", "run_id"], valuation_date=day)
        runs.update((row["portfolio"], row["run_id"]) for row in rows)
    return {name for name, _ in runs & signed.current_runs(database, day).items()}


class Refresher:
    def __init__(self, config: Config, portfolios: Sequence[str]) -> None:
        self._config = config
        self._portfolios = portfolios
        self.months = Months(config)
        self._refits: dict[tuple[str, date, str, str], _Refits] = {}
        self._takeovers: dict[tuple[str, date, str], Takeover | None] = {}

    def prepare(
        self, days: Sequence[date], arriving: Callable[[Database, date], dict[str, RunMonth]]
    ) -> None:
        """Makes the fits that `refresh` will need, so that they do not hold the write lock.

        arriving: gives the runs that are about to become current on one of these days.
        """
        with connect(self._config) as database, database.transaction(writing=False):
            is_empty = not stored_version(database)
            locked = set() if is_empty else store.locked_dates(database)

            @cache
            def shown(day: date) -> dict[str, RunMonth]:
                new = arriving(database, day) if day in days else {}
                others = [] if is_empty else [name for name in self._portfolios if name not in new]
                return (self.months.published(database, day, others) if others else {}) | new

            for day in {*days, *({month_end(month_number(day) + 1) for day in days} - locked)}:
                then, now = shown(month_before(day)), shown(day)
                for name in now.keys() - then.keys():
                    self._takeover(name, now[name])
                for name in then.keys() & now.keys():
                    # One run's months open on each other.
                    if then[name].run_id != now[name].run_id:
                        self._refits_of(name, then[name], now[name])
        # The connection is closed first, since to an embedded warehouse it is a lock.
        for each in self._refits.values():
            each.fit()
        for takeover in filter(None, self._takeovers.values()):
            _ = takeover.earlier

    def _takeover(self, name: str, run: RunMonth) -> Takeover | None:
        key = name, run.month.day, run.run_id
        if key not in self._takeovers:
            self._takeovers[key] = Takeover.of(run.month)
        return self._takeovers[key]

    def _refits_of(self, name: str, then: RunMonth, now: RunMonth) -> _Refits:
        """If another close has come in between, this is new, and is fitted under the lock."""
        key = name, now.month.day, then.run_id, now.run_id
        if key not in self._refits:
            months = then.month, now.month
            self._refits[key] = _Refits(revaluation(*months), upgrade(*months))
        return self._refits[key]

    def refresh(self, database: Database, day: date, portfolios: Sequence[str]) -> None:
        """Renews what rests on these portfolios' runs of the day, also a month and a year later.

        A locked month stays as it is. If it is the day itself, it is being restated, and only
        gains the rows of its new runs.
        """
        locked = store.locked_dates(database)
        settled = _settled(database, day) if day in locked else set()
        current = published.read(database, "current_runs", ["valuation_date"], portfolio=portfolios)
        closed = set(current["valuation_date"].to_pylist())

        @cache
        def shown(number: int) -> dict[str, RunMonth]:
            end = month_end(number)
            return self.months.published(database, end, portfolios) if end in closed else {}

        changed = month_number(day)
        for months in SPANS:
            for later in (changed, changed + months):
                if later != changed and month_end(later) in locked:
                    continue
                earlier = month_end(later - months)
                is_restated = month_end(later) in locked
                now = shown(later)
                if is_restated:
                    now = {name: run for name, run in now.items() if name not in settled}
                elif now:
                    for linked in LINKED:
                        store.forget_links(database, linked, month_end(later), earlier, list(now))
                if now:
                    self._link(database, earlier, shown(later - months), now)
        if day in locked:
            # An earlier release, which may have locked the month, made no copy.
            signed.keep_totals(database, day)
        total = company(database, day)
        scenarios = company_scenarios(total, published.of_date(database, SCENARIOS, day, None))
        store.replace_company(database, day, total)
        store.replace_of_date(database, COMPANY_SCENARIOS, day, scenarios)
        renew = partial(renew_unpaired, database, self.months, takeover_of=self._takeover)
        renew(day, set(portfolios) - settled, settled=settled if day in locked else None)
        if (following := month_end(changed + 1)) not in locked:
            renew(following, portfolios)
        carry_into_open_months(database, self.months, day, locked)

    def _link(
        self,
        database: Database,
        earlier: date,
        then: dict[str, RunMonth],
        now: dict[str, RunMonth],
    ) -> None:
        """Makes the rows that compare the runs of one date with those of an earlier one."""
        (day,) = {run.month.day for run in now.values()}
        parts = defaultdict(list)
        for name in sorted(then.keys() & now.keys()):
            keys = {
                "valuation_date": day,
                "portfolio": name,
                "method": now[name].method,
                "run_id": now[name].run_id,
                "previous_date": earlier,
                "previous_run_id": then[name].run_id,
            }
            for table, rows in self._compare(name, then[name], now[name]).items():
                parts[table].append((rows, keys))
        for linked in LINKED:
            if linked.name in parts:
                store.store_links(database, linked, conform_all(linked, parts[linked.name]))

    def _compare(self, name: str, then: RunMonth, now: RunMonth) -> dict[str, pa.Table]:
        return compare(
            then.month,
            now.month,
            lambda *_: self._refits_of(name, then, now).revaluation,
            lambda *_: self._refits_of(name, then, now).upgrade,
        )
