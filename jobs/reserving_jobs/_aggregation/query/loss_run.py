"""Turns a loss run, which gives each claim's paid to date on several days, into payments."""

from dataclasses import asdict

from reserving_jobs._aggregation.query.dialects import DIALECTS, Sql, sql
from reserving_jobs._aggregation.query.keys import Keys
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._aggregation.query.types import Types
from reserving_jobs._config import Config
from reserving_jobs._config.warehouse import Columns
from reserving_jobs._storage.files import SourceColumn
from reserving_jobs._warehouse.database import name_parts, quote
from reserving_jobs._warehouse.relations import Relation, Snapshot
from reserving_lib import ReservingError
from reserving_lib._internal import some

# A payment's id says that it is of a loss run, and whether it is of its line's first list.
ID_PREFIX = "snapshot:"
FIRST_SUFFIX = ":first"


def payment_names(config: Config) -> dict[str, str]:
    """The source's name for each of the payments' columns."""
    return {ours: theirs or ours for ours, theirs in asdict(config.warehouse.columns).items()}


def snapshot_names(config: Config) -> dict[str, str]:
    """The source's name for each of a loss run's columns."""
    # Where the payments are single ones, the names of their date and amount are theirs alone.
    is_source = config.warehouse.payment_rows == "snapshots"
    columns = config.warehouse.columns if is_source else Columns()
    names = payment_names(config)
    for name in ("payment_id", "payment_date", "booked_date", "amount"):
        del names[name]
    return names | {
        "reserve_date": columns.payment_date or "reserve_date",
        "paid_to_date": columns.amount or "paid_to_date",
    }


def snapshot_table(config: Config) -> str | None:
    """The table in which `load` keeps a loss run. None if the payments are not in a table."""
    payments = config.warehouse.payments
    if not isinstance(payments, str):
        return None
    if config.warehouse.payment_rows == "snapshots":
        return payments
    *schema, table = name_parts(payments)
    return ".".join(map(quote, [*schema, f"{table}_snapshots"]))


def open_loss_run(sources: Snapshot, config: Config) -> Relation:
    """`warehouse.payments`, where that holds snapshots, as payments."""
    names = snapshot_names(config)
    wanted = [*names.values(), *config.source_columns]
    snapshots = sources.relation(config.warehouse.payments, wanted, [names["paid_to_date"]])
    return as_payments(snapshots, config)


def as_payments(snapshots: Relation, config: Config) -> Relation:
    """Each change in a claim's paid to date is a payment, on the day of the list that shows it.

    A claim is compared with its own last row, however old, so a list that lacks it changes nothing.
    If the claim is placed elsewhere than before, as by a corrected accident date, all that it has
    paid is taken back from the old place and paid in the new one.

    A row that is unreadable or repeated gives a faulty payment, for the checks to name.
    """
    found = _found(snapshots, config)
    ours = payment_names(config)
    made = {ours[name].lower() for name in ("payment_id", "payment_date", "booked_date", "amount")}
    to_date = {ours["amount"]: found["paid_to_date"]}
    if "ceded_amount" in found:
        to_date[ours["ceded_amount"]] = found["ceded_amount"]
    carried = [
        column
        for column in snapshots.columns
        if column.name.lower() not in made
        and column not in (found["reserve_date"], *to_date.values())
    ]
    # Under names of our own, none of the source's columns can be taken for one that is worked out.
    alias = {column: f"c{n}" for n, column in enumerate(carried)}
    placing = ("line", "accident_date", "currency", *Keys.of(config).origin_dates)
    placing_names = {ours.get(name, name).lower() for name in (*placing, *config.source_columns)}
    places = [alias[column] for column in carried if column.name.lower() in placing_names]
    line, claim, accident = (alias[found[name]] for name in ("line", "claim_id", "accident_date"))
    sums = [f"s{n}" for n in range(len(to_date))]

    dialect = DIALECTS[snapshots.database.dialect]
    types = Types(dialect, config.warehouse.time_zone)
    read = [f"{quote(column.name)} AS {name}" for column, name in alias.items()]
    read.append(f"{dialect.render(types.date(found['reserve_date']))} AS listed_on")
    for name, column in zip(sums, to_date.values(), strict=True):
        mills = dialect.render(types.thousandths(column))
        if column != found["paid_to_date"]:
            # An empty ceded amount is none, while an unreadable one must stay a fault.
            unreadable = dialect.render(types.is_unreadable(column))
            mills = f"CASE WHEN {unreadable} = 0 THEN COALESCE({mills}, 0) END"
        read.append(f"{mills} AS {name}")
    typed = f"SELECT {', '.join(read)} FROM {snapshots.sql} AS source"
    unread = " OR ".join(f"{name} IS NULL" for name in ("listed_on", *sums))

    # One id in two lines is a claim that has moved, if its accident and what it has paid go with
    # it. Otherwise the lines number their claims apart, or the claim has a cover in each.
    compared = f"""
        SELECT *, ({unread}) AS is_unread, CASE WHEN {line} <> LAG({line}) OVER by_id AND (
            listed_on = LAG(listed_on) OVER by_id OR {accident} <> LAG({accident}) OVER by_id
            OR s0 < LAG(s0) OVER by_id) THEN 1 ELSE 0 END AS is_another
        FROM ({typed}) AS typed WINDOW by_id AS (PARTITION BY {claim} ORDER BY listed_on, {line})"""
    told_apart = f"""
        SELECT *, CASE WHEN MAX(is_another) OVER (PARTITION BY {claim}) = 1 THEN {line} END AS cover
        FROM ({compared}) AS compared"""
    remembered = ["listed_on", *sums, *alias.values()]
    paired = f"""
        SELECT *, {", ".join(f"LAG({name}) OVER by_claim AS last_{name}" for name in remembered)}
        FROM ({told_apart}) AS told_apart
        WINDOW by_claim AS (PARTITION BY {claim}, cover, is_unread ORDER BY listed_on, s0)"""
    has_moved = " OR ".join(f"{name} IS DISTINCT FROM last_{name}" for name in places)
    judged = f"""
        SELECT *, (last_listed_on IS NOT NULL AND NOT is_unread AND ({has_moved})) AS has_moved,
            listed_on = MIN(listed_on) OVER (PARTITION BY {line}) AS is_first
        FROM ({paired}) AS paired"""

    def change(name: str) -> str:
        return f"{name} - CASE WHEN has_moved THEN 0 ELSE COALESCE(last_{name}, 0) END"

    matters = ["is_unread", "listed_on = last_listed_on", *(f"{change(s)} <> 0" for s in sums)]
    if "closed_date" in found:
        closed = alias[found["closed_date"]]
        matters.append(f"(s0 <> 0 AND {closed} IS DISTINCT FROM last_{closed})")
    had_paid = " OR ".join(f"last_{name} <> 0" for name in sums)

    def chosen(name: str) -> str:
        return f"CASE WHEN is_reversal THEN last_{name} ELSE {name} END"

    parts = ", ':', ".join((chosen(line), claim, "listed_on"))
    suffix = f"CASE WHEN is_reversal THEN ':moved' WHEN is_first THEN '{FIRST_SUFFIX}' END"
    columns = {
        ours["payment_id"]: f"CONCAT('{ID_PREFIX}', {parts}, {suffix})",
        **{column.name: chosen(name) for column, name in alias.items()},
        ours["payment_date"]: "listed_on",
    }
    for theirs, name in zip(to_date, sums, strict=True):
        mills = f"CASE WHEN is_reversal THEN -last_{name} ELSE {change(name)} END"
        columns[theirs] = f"CAST(({mills}) * 0.001 AS DECIMAL(24, 3))"
    if "ceded_amount" in found:
        columns[ours["amount"]] = f"CASE WHEN s1 IS NOT NULL THEN {columns[ours['amount']]} END"
    payments = f"""
        SELECT {", ".join(f"{value} AS {quote(name)}" for name, value in columns.items())}
        FROM ({judged}) AS judged CROSS JOIN (VALUES (FALSE), (TRUE)) AS ways (is_reversal)
        WHERE CASE WHEN is_reversal THEN has_moved AND ({had_paid})
            ELSE {" OR ".join(matters)} END"""
    return Relation(snapshots.database, f"({payments})", names=snapshots.names)


def paid_by_list(payments: Payments) -> Sql:
    """What is paid by line, day and month of accident, with each line's first list apart."""
    return sql(
        "SELECT line, payment_date, accident_month, is_first, CAST(SUM(cents) AS BIGINT) AS cents "
        "FROM (SELECT line, payment_date, cents, :month AS accident_month, CAST(payment_id AS "
        "STRING) LIKE :first AS is_first FROM :rows AS typed WHERE accident_date <= payment_date "
        "AND cents IS NOT NULL) AS dated GROUP BY line, payment_date, accident_month, is_first",
        month=payments.types.month("accident_date"),
        first=f"{ID_PREFIX}%{FIRST_SUFFIX}",
        rows=payments.rows(),
    )


def _found(snapshots: Relation, config: Config) -> dict[str, SourceColumn]:
    """The loss run's column for each of our names that it has, in any letter case."""
    names = snapshot_names(config)
    by_name = {column.name.lower(): column for column in snapshots.columns}
    found = {ours: by_name[name.lower()] for ours, name in names.items() if name.lower() in by_name}
    keys = {"reserve_date": "payment_date", "paid_to_date": "amount"}
    for name in ("claim_id", "line", "accident_date", *keys):
        if name not in found:
            present = some(snapshots.names or [column.name for column in snapshots.columns], 30)
            raise ReservingError(
                f"the loss run has no column {names[name]!r}; it has {present}. "
                f"Name the right one as warehouse.columns.{keys.get(name, name)}"
            )
    day = found["reserve_date"]
    if day.kind not in ("date", "timestamp", "instant", "text"):
        kind = snapshots.schema.field(day.name).type
        raise ReservingError(f"the column {day.name!r} holds {kind}, not dates")
    return found
