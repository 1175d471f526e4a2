"""Loads a loss run: each claim's paid to date and outstanding, on one day or on many.

The snapshots are kept, and all their payments are worked out anew by each load. So files may come
in any order, and a correction of one month also mends the next month's payment.
"""

import logging

from reserving_jobs._aggregation.query.loss_run import (
    ID_PREFIX,
    as_payments,
    payment_names,
    snapshot_names,
    snapshot_table,
)
from reserving_jobs._commands.load import refusals
from reserving_jobs._commands.load.case_reserves import fill_closed_claims, merge_case_reserves
from reserving_jobs._commands.load.incoming import Incoming, outcome, table_of
from reserving_jobs._commands.load.targets import LOSS_RUN
from reserving_jobs._config import Config
from reserving_jobs._warehouse import incoming, loading
from reserving_jobs._warehouse.database import Database, qualified
from reserving_jobs._warehouse.relations import Relation
from reserving_lib import ReservingError
from reserving_lib._internal import money

log = logging.getLogger("reserving")
_FEWEST_FALLS = 3


def load_loss_run(database: Database, config: Config, file: Incoming) -> list[str]:
    settings = config.warehouse
    name = snapshot_table(config)
    assert name is not None
    _complete_amounts(database, config, file)
    incoming.keep_blank_paid(database)
    database.execute("UPDATE incoming SET paid_to_date = 0 WHERE paid_to_date IS NULL")
    names = snapshot_names(config)
    staged = file.for_table(LOSS_RUN.key, names)
    outcomes = [outcome(name, loading.merge(database, staged, name, file.request.mode))]

    history = _history(loading.Table(database, name), names)
    _check_blank_paid(database, file, history)
    _refuse_single_payments(database, file, history)
    _refuse_respelt_claims(database, file, history)
    if settings.case_reserves is None:
        if "case_reserve" in file.kinds:
            log.warning(
                "a close will not see the outstanding amounts: set warehouse.case_reserves, with "
                'case_reserve_rows = "snapshots", and load the file again'
            )
    elif "case_reserve" not in file.kinds:
        log.warning("no case reserves are loaded; --column case_reserve=NAME names their column")
    else:
        if settings.case_reserves == name:
            refusals.check_case_reserves(database, config, file, staged)
        else:
            outcomes.append(merge_case_reserves(database, config, file))
        _warn_of_unlisted_reserves(database, history)

    payments = as_payments(Relation(database, qualified(name)), config)
    refusals.check_loss_run(database, config, file, payments)
    if settings.payment_rows == "payments":
        outcomes.append(_replace_payments(database, config, file, payments))
    return outcomes


def _complete_amounts(database: Database, config: Config, file: Incoming) -> None:
    """Of paid, outstanding and incurred, the outstanding may follow from the other two."""
    settings = config.warehouse
    if "incurred" in file.kinds:
        rest = "incurred - COALESCE(paid_to_date, 0)"
        if "case_reserve" not in file.kinds:
            log.info("the case reserves are the incurred amounts less the paid")
            database.execute(f"ALTER TABLE incoming ADD COLUMN case_reserve {loading.AMOUNT}")
            file.kinds["case_reserve"] = loading.AMOUNT
        database.execute(f"UPDATE incoming SET case_reserve = {rest} WHERE case_reserve IS NULL")
        # Each of the three may be rounded to a whole unit.
        unequal = f"FROM incoming WHERE abs({rest} - case_reserve) > 1.5"
        if row := loading.first_row(database, unequal):
            log.warning(
                "paid and outstanding do not add up to incurred in %s rows, such as row %s; "
                "--column paid_to_date=NAME or case_reserve=NAME picks another column",
                f"{loading.count(database, unequal):,}",
                row,
            )
    if "case_reserve" in file.kinds and settings.case_reserves is not None:
        if settings.case_reserve_rows != "snapshots":
            raise ReservingError(
                "a loss run lists each claim's outstanding amount anew, so it needs "
                f'warehouse.case_reserve_rows = "snapshots", not "{settings.case_reserve_rows}"'
            )
        fill_closed_claims(database, file, closed_means_zero=True)


def _history(table: loading.Table, names: dict[str, str]) -> str:
    """All snapshots by our names, each with what its claim had paid on the one before."""
    kinds = {"line": "TEXT", "claim_id": "TEXT", "reserve_date": "DATE"}
    kinds |= dict.fromkeys(("paid_to_date", "case_reserve"), loading.AMOUNT)
    columns = ", ".join(
        f"CAST({table.name(name) if table.has(name) else 'NULL'} AS {kind}) AS {role}"
        for role, kind in kinds.items()
        for name in [names.get(role, role)]
    )
    return incoming.with_paid_before(table, columns)


def _check_blank_paid(database: Database, file: Incoming, history: str) -> None:
    """An empty cell means that nothing is paid yet. It never takes back what was paid."""
    after_a_payment = (
        f"FROM blank_paid AS incoming JOIN {history} AS history "
        "USING (line, claim_id, reserve_date) WHERE paid_before <> 0"
    )
    if row := loading.first_row(database, after_a_payment):
        raise ReservingError(
            f"{file.source}, row {row}: paid to date is empty, though the claim had paid before. "
            "Nothing was loaded"
        )
    if count := loading.count(database, "FROM blank_paid"):
        log.warning("paid to date is empty or N/A in %s rows, and is read as 0", f"{count:,}")


def _refuse_single_payments(database: Database, file: Incoming, history: str) -> None:
    """What is paid in a period falls about as often as it rises. Paid to date seldom does."""
    falls, rises = (
        loading.count(database, f"FROM {history} AS history WHERE paid_to_date {sign} paid_before")
        for sign in "<>"
    )
    if falls < _FEWEST_FALLS or 2 * falls < rises:
        return
    doubt = (
        f"paid to date falls {falls:,} times from one list to the next, and rises {rises:,} times, "
        "as if it were what is paid in each period"
    )
    if "paid_to_date" in file.request.dialect.columns:
        log.warning("%s", doubt)
        return
    raise ReservingError(
        f"{file.source}: {doubt}. Nothing was loaded; name the column that is to date, even if it "
        "is this one, with --column paid_to_date=NAME"
    )


def _refuse_respelt_claims(database: Database, file: Incoming, history: str) -> None:
    """A spreadsheet turns 0123 into 123, and the claim would then be paid again as a new one."""
    if respelt := incoming.respelt_claim(database, history):
        raise ReservingError(
            f"{file.source}: a claim is {respelt[0]['one']!r} in one list and "
            f"{respelt[0]['other']!r} in another, and would be paid twice. Nothing was loaded; "
            "write its id alike in all"
        )


def _warn_of_unlisted_reserves(database: Database, history: str) -> None:
    """A list of only the claims that changed, or of only one line, would release the others."""
    unlisted = incoming.unlisted_reserves(database, history)
    if unlisted["claims"]:
        log.warning(
            "%s claims with %s outstanding, such as %r, are missing from the next list, first on "
            "%s. They keep what they have paid, and have no case reserve while they are not listed",
            f"{unlisted['claims']:,}",
            money(unlisted["cents"]),
            unlisted["claim"],
            unlisted["first_day"],
        )


def _replace_payments(
    database: Database, config: Config, file: Incoming, payments: Relation
) -> str:
    name = table_of(config, "payments")
    names = payment_names(config)
    if names["payment_id"].lower() == names["claim_id"].lower():
        raise ReservingError("a loss run's payments need a column of their own for payment_id")
    mode = file.request.mode
    table = loading.Table(database, name)
    if table.has(names["payment_id"]) and mode != "replace":
        held = table.name(names["payment_id"])
        kind = table.kind(names["payment_id"])
        if not kind.lower().startswith(("text", "varchar", "character")):
            raise ReservingError(
                f"a loss run's payments have ids of text, and {held} in {table.sql} is {kind}: "
                "change its type, or name another table as warehouse.payments"
            )
        incoming.delete_with_prefix(database, table, names["payment_id"], ID_PREFIX)
    # What is left of a snapshot's other amounts would add up to nonsense among the payments.
    kept = [n for n in payments.schema.names if n.lower() not in ("case_reserve", "incurred")]
    incoming.keep_numbered(database, "worked_out", payments.sql, kept)
    kinds = {
        column.name: {"date": "DATE", "text": "TEXT"}.get(column.kind, loading.AMOUNT)
        for column in payments.columns
        if column.name in kept
    }
    further = [column for column in kinds if column not in names.values()]
    source = f"the payments of {file.source}"
    staged = loading.Staged(source, "worked_out", kinds, [names["payment_id"]], further)
    done = loading.merge(database, staged, name, mode)
    refuse_claims_paid_twice(database, config, file)
    return f"the loss run now gives {done.added:,} payments in {table.sql}"


def refuse_claims_paid_twice(database: Database, config: Config, file: Incoming) -> None:
    """A loss run has all that a claim has paid, so single payments of it would come on top."""
    names = payment_names(config)
    table = loading.Table(database, table_of(config, "payments"))
    if twice := incoming.claim_paid_both_ways(database, table, names, ID_PREFIX):
        raise ReservingError(
            f"{file.source}: {table.sql} would hold claim {twice[0]['claim']!r} from a loss run "
            "and as single payments, and count it twice. Nothing was loaded; --replace drops what "
            "the table holds"
        )
