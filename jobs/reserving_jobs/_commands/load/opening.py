"""Loads the last reserves of the system that is being replaced."""

from reserving_jobs._aggregation.small_sources import opening_rows
from reserving_jobs._commands.load.incoming import Incoming, outcome, table_of
from reserving_jobs._commands.load.targets import OPENING
from reserving_jobs._config import Config
from reserving_jobs._warehouse import incoming, loading
from reserving_jobs._warehouse.database import Database, qualified
from reserving_jobs._warehouse.relations import Relation
from reserving_lib import ReservingError
from reserving_lib._internal import month_end, month_number, old_reserves


def load_opening(database: Database, config: Config, file: Incoming) -> list[str]:
    """The date is no part of a row's key, so that --update corrects a wrong one."""
    table = table_of(config, "opening")
    key = [*OPENING.key]
    if "currency" in file.kinds:
        file.refuse(database, "currency IS NULL", "the currency is empty")
        key.append("currency")
    if len(days := sorted(incoming.distinct(database, "reserve_date"))) > 1:
        raise ReservingError(
            f"{file.source} has reserves of {len(days)} dates, from {days[0]} to {days[-1]}. "
            "Nothing was loaded; give the old system's last ones only, with one date to a file"
        )
    done = loading.merge(database, file.for_table(key, {}), table, file.request.mode)
    rows = opening_rows(Relation(database, qualified(table)), config)
    in_file = incoming.distinct(database, "line")
    for portfolio in config.portfolios.values():
        if in_file.isdisjoint(portfolio.lines):
            continue
        try:
            old_reserves(rows, portfolio)
        except ReservingError as error:
            raise ReservingError(f"{file.source}: {error}. Nothing was loaded") from error
    first = month_end(month_number(days[0]) + 1)
    return [
        outcome(table, done),
        f"a first close on {first} has its movements from these; if it is published already, "
        "close it again",
    ]
