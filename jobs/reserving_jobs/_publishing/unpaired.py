"""The movements of portfolios that the company has in only one of two months.

With them, a date's movements sum to the change in all its reserves. A former portfolio's rows have
no `run_id`, and a new one's no `previous_run_id`.
"""

from collections import defaultdict
from datetime import date

from reserving_jobs._publishing.company import lacks
from reserving_jobs._publishing.months import Months
from reserving_jobs._tables import MOVEMENTS, conform_all
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.database import Database
from reserving_lib._internal import month_before, of_former_portfolio, of_new_portfolio


def renew_unpaired(database: Database, months: Months, day: date) -> None:
    earlier = month_before(day)
    then, now = (_shown(database, each) for each in (earlier, day))
    if not then or not now:
        return
    parts = defaultdict(list)
    sides = (
        (earlier, lacks(database, day, then - now), "previous_run_id", of_former_portfolio),
        (day, lacks(database, earlier, now - then), "run_id", of_new_portfolio),
    )
    for own_day, names, run_key, movements in sides:
        runs = months.published(database, own_day, names) if names else {}
        for name, run in runs.items():
            keys = {
                "valuation_date": day,
                "portfolio": name,
                "method": run.method,
                run_key: run.run_id,
                "previous_date": earlier,
            }
            for table, rows in movements(run.month).items():
                parts[table].append((rows, keys))
    for linked in MOVEMENTS:
        store.forget_unpaired(database, linked, day)
        if linked.name in parts:
            store.store_links(database, linked, conform_all(linked, parts[linked.name]))


def _shown(database: Database, day: date) -> set[str]:
    rows = published.read(database, "current_runs", ["portfolio"], valuation_date=day)
    return set(rows["portfolio"].to_pylist())
