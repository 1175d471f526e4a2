"""Valuations without a warehouse: one ledger in memory, for many portfolios and dates.

A ledger costs as much as ten valuations, so tests share one through a fixture. All that has
`rows` and `value` answers SQL on the views `reserving.NAME` as a `Book` does, and so suits `total`
and `notes`. The views of the whole company are not there.
"""

import re
import tomllib
from dataclasses import replace
from datetime import date
from functools import cache, cached_property

import duckdb
import pyarrow as pa

from reserving_jobs._aggregation.extract import extract
from reserving_jobs._checks.inputs import check_rows
from reserving_jobs._config import Config
from reserving_jobs._storage.folder import Folder
from reserving_jobs._storage.ledger import read_ledger
from reserving_jobs._storage.run import Run
from reserving_jobs._tables import BY_NAME, conform_all, view_rows
from reserving_lib import ReservingError, checked
from reserving_lib._ledger.needs import Needs
from reserving_lib._movements.comparing import SPANS, compare
from reserving_lib._movements.month import Month
from reserving_lib._portfolio.valuation import value
from reserving_lib._triangles.calendar import month_number
from reserving_lib._triangles.triangle import provenance, with_provenance
from tests.support.whole_book import as_table, numbered

DECEMBER = "2025-12-31"
_VIEW = re.compile(r"\breserving\.(\w+)")
_COMPARISONS = {
    *("movements", "net_movements", "discounted_movements", "liability_movements"),
    *("actual_vs_expected", "realised_cdr"),
}


def configured(settings, warehouse=""):
    """Each is TOML, as `Book.configure` takes it, or a dict.

    A portfolio lists no largest claims unless it says so, which spares the costliest query.
    """
    if isinstance(settings, str):
        settings = tomllib.loads(f"[warehouse]\n{settings}")
    if isinstance(warehouse, str):
        warehouse = tomllib.loads(warehouse)
    portfolios = settings["portfolios"].items()
    whole = settings | {
        "warehouse": {"url": ""} | settings.get("warehouse", {}) | warehouse,
        "runs": {"engine": "warehouse"},
        "portfolios": {name: {"largest_claims": 0} | each for name, each in portfolios},
    }
    return checked(whole, Config, "")


def _day(day):
    return date.fromisoformat(str(day))


@cache
def _database():
    return duckdb.connect(config={"threads": 1})


class _Views:
    def rows(self, sql, *parameters):
        for name in set(_VIEW.findall(sql)):
            _database().register(f"view_{name}", self.table(name))
        found = _database().execute(_VIEW.sub(r"view_\1", sql), parameters)
        names = [column[0] for column in found.description]
        return [dict(zip(names, row, strict=True)) for row in found.fetchall()]

    def value(self, sql, *parameters):
        (row,) = self.rows(sql, *parameters)
        return next(iter(row.values()))


class Valued(_Views):
    """One portfolio on one date. If it has failed, any view but `checks` fails the test."""

    def __init__(self, valuation, earlier=()):
        self.valuation = valuation
        self._earlier = earlier
        self.table = cache(self._table)

    @property
    def failure(self):
        return self.valuation.failure

    def since(self, *earlier):
        """The same, compared with these valuations of a month or a year before."""
        return Valued(self.valuation, earlier)

    @cached_property
    def _comparisons(self):
        now = Month.of(self.valuation)
        before = [each.valuation for each in self._earlier if not each.failure]
        return {then.day: compare(Month.of(then), now) for then in before}

    def _table(self, name):
        now, view = self.valuation, BY_NAME[name]
        terms = now.terms
        keys = {"valuation_date": now.day, "portfolio": terms.name}
        keys["method"] = terms.portfolio.method
        if name == "checks":
            return conform_all(view, [(pa.Table.from_pylist(now.verdicts), keys)])
        assert not self.failure, self.failure
        if name not in _COMPARISONS:
            return view_rows(view, now.tables, keys)
        parts = [
            view_rows(view, now.tables | tables, keys | {"previous_date": day})
            for day, tables in self._comparisons.items()
        ]
        return pa.concat_tables([view.schema.empty_table(), *parts])


class Together(_Views):
    """The views of several valuations."""

    def __init__(self, *valued):
        self._valued = valued

    def table(self, name):
        return pa.concat_tables(each.table(name) for each in self._valued)


class Extract(_Views):
    """A ledger. Its own views hold every portfolio on every date, as after a backfill.

    payments, tables: rows or Arrow tables. The keyword is the name that the settings give it.
    days: one month end or several, which need not follow each other.
    """

    def __init__(self, settings, payments, days=DECEMBER, warehouse="", **tables):
        self.config = configured(settings, warehouse)
        self.days = sorted(map(_day, [days] if isinstance(days, str | date) else days))
        self._warehouse = warehouse
        self._valued = {}
        tables["claim_payments"] = numbered(payments) if isinstance(payments, list) else payments
        frames = {
            name: as_table(rows) if isinstance(rows, list) else rows
            for name, rows in tables.items()
        }
        run = Run.start(self.config, self.days, None, None, Folder.in_memory())
        extract(self.config, run, frames=frames)
        check_rows(self.config, run)
        self.ledger = read_ledger(run.folder)

    def valued(self, portfolio=None, day=None, *, under=None, **changes):
        """By default the only portfolio, on the last date.

        It is compared with the ledger's dates of a month and a year before, on the same terms.
        Other terms must need no further data, and the checks of the data are not made again.

        under: other settings, in place of all.
        changes: other values for some of the portfolio's keys.
        """
        if portfolio is None:
            (portfolio,) = self.config.portfolios
        day = _day(day or self.days[-1])
        assert day in self.days, f"the data of {day} were not checked"
        key = portfolio, repr(under), repr(changes)
        if key not in self._valued:
            config = self.config if under is None else configured(under, self._warehouse)
            terms = config.terms(portfolio)
            if changes:
                terms = replace(terms, portfolio=replace(terms.portfolio, **changes))
            lacking = self.ledger.sources.needs[portfolio].lacks(Needs.of(terms.portfolio))
            assert not lacking, f"these settings need a ledger of their own: {lacking}"
            self._valued[key] = self._on_each_day(terms)
        return self._valued[key][day]

    def _on_each_day(self, terms):
        """Nothing is fitted until it is asked for."""
        found = {}
        for day in self.days:
            earlier = [found[d] for d in found if month_number(day) - month_number(d) in SPANS]
            found[day] = Valued(value(self.ledger, terms, day), earlier)
        return found

    def table(self, name):
        each = (self.valued(p, day) for p in self.config.portfolios for day in self.days)
        return Together(*each).table(name)


def valued(settings, payments, day=DECEMBER, warehouse="", **tables):
    """The only portfolio of a ledger that nothing else needs."""
    return Extract(settings, payments, day, warehouse, **tables).valued()


def refusal(settings, payments, day=DECEMBER, warehouse="", **tables):
    """Why the only portfolio would not be published, be it for its settings or its data."""
    try:
        extracted = Extract(settings, payments, day, warehouse, **tables)
    except ReservingError as error:
        return str(error)
    return extracted.valued().failure


def with_months_of(triangle, own):
    """A triangle of one line that was made by hand, knowing the accident months of a ledger's."""
    (name,), (own_name,) = triangle.lines, own.lines
    triangle = replace(triangle, monthly_pattern={name: own.monthly_pattern[own_name]})
    return with_provenance(triangle, accidents={name: provenance(own).accidents[own_name]})
