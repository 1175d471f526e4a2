"""Values each portfolio on each date, and leaves the tables and the verdicts in the run folder."""

import gc
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._base.processes import shared_map
from reserving_jobs._base.progress import progress
from reserving_jobs._config import Config
from reserving_jobs._storage import files
from reserving_jobs._storage.files import Attempt, Outcomes
from reserving_jobs._storage.ledger import read_ledger
from reserving_jobs._storage.run import Run
from reserving_jobs._tables import WRITTEN, conform_all
from reserving_lib._internal import value

_LONG_FIT_SECONDS = 2.0


@dataclass(frozen=True)
class _Valued:
    """What is kept of a valuation. A failed one has only the table `checks`."""

    day: date
    name: str
    tables: dict[str, pa.Table]
    failure: str | None


class Valuer:
    """Reads the run's ledger once, and is then called for each portfolio."""

    def __init__(self, config: Config, run: Run) -> None:
        self._config = config
        self._dates = run.dates
        self._ledger = read_ledger(run.folder)

    def __call__(self, name: str) -> list[_Valued]:
        # Frees the last portfolio's arrays. Only young objects are searched, which is quick.
        gc.collect(1)
        terms = self._config.terms(name)
        valuation = None
        valued = []
        for day in self._dates:
            started = time.monotonic()
            valuation = value(self._ledger, terms, day, last_month=valuation)
            tables = {} if valuation.failure else valuation.tables
            checks = pa.Table.from_pylist(valuation.verdicts)
            valued.append(_Valued(day, name, tables | {"checks": checks}, valuation.failure))
            # A long fit leaves large arrays in reference cycles. The collector counts objects
            # and not bytes, so it would let them pile up over the portfolios.
            if time.monotonic() - started > _LONG_FIT_SECONDS:
                gc.collect()
        return valued


def reserve(config: Config, run: Run, portfolios: Sequence[str], helpers: int = 0) -> None:
    """Writes each date's tables and its outcomes. A portfolio that fails stops no other.

    helpers: the further processes that may share the fits, if they turn out to take long.
    """
    valued: dict[date, dict[str, _Valued]] = defaultdict(dict)
    with progress("valuing the portfolios", len(portfolios)) as count:
        for of_portfolio in shared_map(partial(Valuer, config, run), portfolios, helpers):
            for each in of_portfolio:
                valued[each.day][each.name] = each
            count.done += 1
    totals = files.TOTALS.read(run.folder)
    set_aside = files.QUARANTINE.read(run.folder)

    def write(day: date) -> None:
        of_day = valued.pop(day)
        is_of_day = pc.field("valuation_date") == day
        chosen = [of_day[name] for name in portfolios]
        _write(config, run, day, chosen, totals.filter(is_of_day), set_aside.filter(is_of_day))

    with ThreadPoolExecutor(2) as writers:
        list(writers.map(write, run.dates))


def _write(
    config: Config,
    run: Run,
    day: date,
    valued: Sequence[_Valued],
    totals: pa.Table,
    set_aside: pa.Table,
) -> None:
    folder = run.results(day, [each.name for each in valued])
    quarantined = set(set_aside["portfolio"].to_pylist())
    parts = defaultdict(list)
    for each in valued:
        method = config.portfolios[each.name].method
        keys = {"valuation_date": day, "portfolio": each.name, "method": method, "run_id": run.id}
        for name, rows in each.tables.items():
            parts[name].append((rows, keys))
        if each.name in quarantined and not each.failure:
            rows = set_aside.filter(pc.field("portfolio") == each.name)
            amount = pc.divide(rows["cents"].cast(pa.float64(), safe=False), 100)
            rows = rows.drop_columns(["valuation_date", "portfolio", "cents"])
            parts["quarantine"].append((rows.append_column("amount", amount), keys))
    written = {table.name: table for table in WRITTEN}
    for name, rows_and_keys in parts.items():
        folder.write_table(f"{name}.parquet", conform_all(written[name], rows_and_keys))
    of_source = {row["portfolio"]: row for row in totals.to_pylist()}
    attempts = {}
    for each in valued:
        row = of_source[each.name]
        attempts[each.name] = Attempt(
            row["payment_count"], row["paid_cents"], row["currency"], each.failure
        )
    Outcomes(list(parts), attempts).write(folder)
