"""What `load` asks about a file's rows, which it has put in the scratch table `incoming`."""

from collections.abc import Mapping, Sequence
from typing import Any

from reserving_jobs._warehouse.database import Database, literal, quote
from reserving_jobs._warehouse.loading import Staged, Table, agreeing, create_scratch

Rows = list[dict[str, Any]]


def under_names(roles: Mapping[str, str]) -> str:
    """What to select the rows from, with each role's column under the name that leads to it."""
    columns = ", ".join(f"{quote(role)} AS {quote(name)}" for name, role in roles.items())
    return f"(SELECT file_row, {columns} FROM incoming)"


def distinct(database: Database, column: str) -> set[Any]:
    return {row[column] for row in database.rows(f"SELECT DISTINCT {column} FROM incoming")}


def lines_in_order(database: Database) -> Rows:
    """Each `line`, with the number `n` of its first row."""
    return database.rows("SELECT line, min(file_row) AS n FROM incoming GROUP BY line ORDER BY 2")


def also_in_file(table: Table, staged: Staged) -> str:
    same_key = agreeing(staged, table, staged.key)
    in_file = f"EXISTS (SELECT 1 FROM {staged.rows} AS incoming WHERE {same_key})"
    return f"(SELECT * FROM {table.sql} AS held WHERE {in_file})"


def currencies_by_line(database: Database, source: str, line: str, currency: str) -> Rows:
    """`line` and `currency` are the source's names for those columns."""
    return database.rows(
        f"SELECT DISTINCT CAST({quote(line)} AS TEXT) AS line, "
        f"CAST({quote(currency)} AS TEXT) AS currency FROM {source} AS held"
    )


def texts_of_line(database: Database, table: Table, line: str, names: Sequence[str]) -> Rows:
    texts = ", ".join(f"CAST({table.name(n)} AS TEXT) AS c{i}" for i, n in enumerate(names))
    of_line = f"CAST({table.name('line')} AS TEXT) = {literal(line)}"
    return database.rows(f"SELECT {texts} FROM {table.sql} WHERE {of_line} ORDER BY 1")


def sampled_payments(
    database: Database,
    table: Table,
    names: Mapping[str, str],
    further: Sequence[str],
    *,
    claims: int,
    without_prefix: str,
) -> Rows:
    """The table's payments of so many of the file's claims, in order, by the ids that they have."""
    held = {role: f"held.{table.name(name)}" for role, name in names.items() if table.has(name)}
    texts = "".join(
        f", CAST(held.{table.name(name)} AS TEXT) AS further_{number}"
        for number, name in enumerate(further)
    )
    payment = f"CAST({held['payment_id']} AS TEXT)"
    with database.users_sql():
        return database.rows(
            f"SELECT claims.line, claims.claim_id, CAST({held['amount']} AS DOUBLE PRECISION) AS "
            f"amount{texts} FROM {table.sql} AS held JOIN (SELECT line, claim_id FROM incoming "
            "GROUP BY line, claim_id ORDER BY count(*) = 1, md5(claim_id) LIMIT "
            f"{claims}) AS claims ON CAST({held['line']} AS TEXT) = claims.line AND "
            f"CAST({held['claim_id']} AS TEXT) = claims.claim_id WHERE {held['amount']} IS NOT "
            f"NULL AND {payment} NOT LIKE '{without_prefix}%' "
            f"ORDER BY 1, 2, {held['payment_date']}, length({payment}), {payment}"
        )


def keep_blank_paid(database: Database) -> None:
    """Copies a loss run's rows without a paid amount into the scratch table `blank_paid`."""
    rows = "SELECT line, claim_id, reserve_date, file_row FROM incoming WHERE paid_to_date IS NULL"
    create_scratch(database, "blank_paid", rows)


def with_paid_before(table: Table, columns: str) -> str:
    """The history of a loss run: these columns of each snapshot, and what its claim had paid."""
    return (
        "(SELECT *, LAG(paid_to_date) OVER (PARTITION BY line, claim_id ORDER BY reserve_date) "
        f"AS paid_before FROM (SELECT {columns} FROM {table.sql}) AS held)"
    )


def respelt_claim(database: Database, history: str) -> Rows:
    """At most one row, with the spellings `one` and `other` of an id, which share no list."""
    return database.rows(
        f"SELECT min(claim_id) AS one, max(claim_id) AS other FROM {history} AS history "
        "GROUP BY line, ltrim(lower(claim_id), '0') HAVING min(claim_id) <> max(claim_id) "
        "AND count(DISTINCT reserve_date) = count(*) ORDER BY 1 LIMIT 1"
    )


def unlisted_reserves(database: Database, history: str) -> dict[str, Any]:
    """The open claims that one of the file's lists leaves out."""
    (unlisted,) = database.rows(
        "SELECT count(*) AS claims, CAST(sum(case_reserve) * 100 AS BIGINT) AS cents, "
        "min(claim_id) AS claim, min(next_day) AS first_day FROM (SELECT *, LEAD(reserve_date) "
        "OVER (PARTITION BY line, claim_id ORDER BY reserve_date) AS listed_again FROM "
        f"{history} AS history) AS claims JOIN (SELECT reserve_date, LEAD(reserve_date) OVER "
        f"(ORDER BY reserve_date) AS next_day FROM {history} AS history GROUP BY reserve_date) "
        "AS days USING (reserve_date) WHERE case_reserve <> 0 AND next_day IS DISTINCT FROM "
        "listed_again AND next_day IN (SELECT reserve_date FROM incoming)"
    )
    return unlisted


def delete_with_prefix(database: Database, table: Table, column: str, prefix: str) -> None:
    database.execute(f"DELETE FROM {table.sql} WHERE {table.name(column)} LIKE '{prefix}%'")


def keep_numbered(database: Database, name: str, source: str, columns: Sequence[str]) -> None:
    """Copies the source into a scratch table, with a `file_row` as a file's rows have."""
    selected = ", ".join(map(quote, columns))
    rows = f"SELECT row_number() OVER () AS file_row, {selected} FROM {source} AS payments"
    create_scratch(database, name, rows)


def claim_paid_both_ways(
    database: Database, table: Table, names: Mapping[str, str], prefix: str
) -> Rows:
    """At most one row, with a `claim` whose payments have ids with the prefix and without."""
    line, claim, payment = (table.name(names[n]) for n in ("line", "claim_id", "payment_id"))
    has_prefix = f"CAST({payment} AS TEXT) LIKE '{prefix}%'"
    claims = f"SELECT {line}, CAST({claim} AS TEXT) AS claim FROM {table.sql} WHERE"
    if not database.rows(f"{claims} {has_prefix} LIMIT 1"):
        return []
    return database.rows(
        f"{claims} {has_prefix} INTERSECT {claims} NOT {has_prefix} ORDER BY 2 LIMIT 1"
    )
