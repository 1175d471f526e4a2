"""The movements of portfolios that the company has in only one of two months.

With them, a date's movements sum to the change in all its reserves. A former portfolio's rows have
no `run_id`, and a new one's no `previous_run_id`. One that is taken over from another system starts
from that system's reserves.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Set
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._publishing.company import lacks
from reserving_jobs._publishing.months import Months, RunMonth
from reserving_jobs._tables import BY_NAME, MOVEMENTS, Table, conform_all
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.database import Database
from reserving_lib._internal import (
    AFTER_LOCK,
    Month,
    Takeover,
    month_before,
    month_end,
    month_number,
    of_former_portfolio,
    of_new_portfolio,
)

log = logging.getLogger("reserving")


def renew_unpaired(
    database: Database,
    months: Months,
    day: date,
    changed: Collection[str],
    takeover_of: Callable[[str, RunMonth], Takeover | None],
    settled: Set[str] | None = None,
) -> None:
    """changed: the portfolios with other runs. The takeover of any other stays as it is.

    settled: given if the month is locked, and so loses no row. These portfolios gain none either.
    """
    earlier = month_before(day)
    then, now = (_shown(database, each) for each in (earlier, day))
    if not now:
        return
    taken_over = (now - then) & _with_opening(database, day) if now - then else set()
    former, new = then - now, now - then - taken_over
    if settled is not None:
        former -= _still_gone(database, day, now)
        new -= settled
    parts = defaultdict(list)

    def add(name: str, run: RunMonth, tables: dict[str, pa.Table], **keys: object) -> None:
        for table, rows in tables.items():
            own = {"valuation_date": day, "portfolio": name, "method": run.method}
            parts[table].append((rows, own | keys))

    def runs_of(own_day: date, names: Collection[str]) -> dict[str, RunMonth]:
        return months.published(database, own_day, sorted(names)) if names else {}

    for name, run in runs_of(day, (now - then) & set(changed)).items():
        if name in taken_over and (takeover := takeover_of(name, run)):
            tables = takeover.movements(run.month)
            add(name, run, tables, run_id=run.run_id, previous_date=takeover.day)
        else:
            _warn_of_unused_opening(database, name, run.month)
    if not then and not parts:
        return
    if then:
        for name, run in runs_of(earlier, lacks(database, day, former)).items():
            tables = of_former_portfolio(run.month)
            add(name, run, tables, previous_run_id=run.run_id, previous_date=earlier)
        for name, run in runs_of(day, lacks(database, earlier, new)).items():
            add(name, run, of_new_portfolio(run.month), run_id=run.run_id, previous_date=earlier)
    for linked in MOVEMENTS:
        if settled is None:
            store.forget_unpaired(database, linked, day, but=sorted(taken_over - set(changed)))
        if linked.name in parts:
            store.store_links(database, linked, conform_all(linked, parts[linked.name]))


def _still_gone(database: Database, day: date, shown: Set[str]) -> set[str]:
    """The portfolios whose leaving a locked month shows. That of any `shown` again is reversed."""

    def leaving(table: Table) -> pa.Table:
        rows = published.without_run(database, table, day)
        return rows.filter(pc.field("step") != AFTER_LOCK)

    left: dict[str, list[float]] = defaultdict(list)
    for row in leaving(BY_NAME["movements"]).to_pylist():
        left[row["portfolio"]].append(row["amount"])
    gone = {name for name, amounts in left.items() if math.fsum(amounts)}
    for table in MOVEMENTS if gone & shown else ():
        rows = leaving(table).filter(pc.field("portfolio").isin(sorted(gone & shown)))
        columns = [
            pc.negate(column) if pa.types.is_floating(column.type) else column
            for column in rows.columns
        ]
        store.store_links(database, table, pa.table(columns, rows.column_names))
    return gone - shown


def _with_opening(database: Database, day: date) -> set[str]:
    rows = published.read(database, "opening_reserves", ["portfolio"], valuation_date=day)
    return set(rows["portfolio"].to_pylist())


def _warn_of_unused_opening(database: Database, name: str, first: Month) -> None:
    """A run knows the old system's date, but not that it is its portfolio's first close."""
    if (ledger := first.ledger()) is None:
        return
    is_own = pc.field("line").isin(first.settings.written["lines"])
    day = pc.max(ledger.opening.filter(is_own)["reserve_date"]).as_py()
    if day is None or month_before(first.day) <= day <= first.day:
        return
    closed = published.read(database, "current_runs", ["valuation_date"], portfolio=name)
    if pc.min(closed["valuation_date"]).as_py() == first.day:
        log.warning(
            "%r is first closed on %s, so no movements start from its opening reserves of %s; "
            "they would in a first close on %s",
            *(name, first.day, day, month_end(month_number(day) + 1)),
        )


def _shown(database: Database, day: date) -> set[str]:
    rows = published.read(database, "current_runs", ["portfolio"], valuation_date=day)
    return set(rows["portfolio"].to_pylist())
