"""Loads case reserves, from a file of their own or from a loss run."""

import logging

from reserving_jobs._commands.load import refusals
from reserving_jobs._commands.load.incoming import Incoming, outcome, table_of
from reserving_jobs._commands.load.targets import CASE_RESERVES, LOSS_RUN
from reserving_jobs._config import Config
from reserving_jobs._warehouse import loading
from reserving_jobs._warehouse.database import Database, listed, quote

log = logging.getLogger("reserving")
_STATUS = ("status", "state", "open/closed")
_CLOSED = ("c", "cl", "closed", "settled", "finalised", "finalized", "reclosed", "re-closed")


def load_case_reserves(database: Database, config: Config, file: Incoming) -> list[str]:
    kind = config.warehouse.case_reserve_rows
    # A closed claim's reserve is 0, but its last movement could be any.
    fill_closed_claims(database, file, closed_means_zero=kind != "movements")
    # The table has no order, so the file's order must be applied before it is lost. Rows that
    # differ in their accident or their currency are not merged, and are refused as repeats.
    same_day = [n for n in (*CASE_RESERVES.key, "accident_date", "currency") if n in file.kinds]
    if kind == "levels" and (count := loading.keep_last(database, same_day)):
        log.info("%s levels give way to a later one of the same claim and day", f"{count:,}")
    if kind == "movements" and (count := loading.add_up(database, same_day, "case_reserve")):
        log.info("%s movements are added to another of the same claim and day", f"{count:,}")
    return [merge_case_reserves(database, config, file)]


def merge_case_reserves(database: Database, config: Config, file: Incoming) -> str:
    table = table_of(config, "case_reserves")
    ours = {each.role for each in CASE_RESERVES.fields}
    of_loss_runs = {each.role for each in LOSS_RUN.fields} - ours - set(file.further)
    staged = file.for_table(CASE_RESERVES.key, {}, without=of_loss_runs)
    done = loading.merge(database, staged, table, file.request.mode)
    refusals.check_case_reserves(database, config, file, staged)
    return outcome(table, done)


def fill_closed_claims(database: Database, file: Incoming, *, closed_means_zero: bool) -> None:
    """An empty case reserve is 0 if the row says that the claim is closed, and else an error."""
    signs = [
        f"lower({quote(name)}) IN {listed(_CLOSED)} OR lower({quote(name)}) LIKE 'closed %'"
        for name in file.further
        if name.lower().endswith(_STATUS)
    ]
    if file.kinds.get("closed_date") == "DATE":
        signs.append("closed_date <= reserve_date")
    if signs and closed_means_zero:
        database.execute(
            "UPDATE incoming SET case_reserve = 0 "
            f"WHERE case_reserve IS NULL AND ({' OR '.join(signs)})"
        )
    reason = ", and no status says that the claim is closed" if closed_means_zero else ""
    problem = f"the case reserve is empty{reason}; write 0 if there is none"
    file.refuse(database, "case_reserve IS NULL", problem)
