"""The roles of a PostgreSQL warehouse, and what each may do. The caller holds a transaction."""

import logging
from collections.abc import Iterator

from reserving_jobs._storage.folder import FORMAT_VERSION
from reserving_jobs._tables import OF_DATES, PUBLISHED, ROLL_FORWARD, RUN_HISTORY
from reserving_jobs._warehouse.database import Database, listed, literal
from reserving_jobs._warehouse.guards import BI, CLOSE, PERSON, REVIEW, guards
from reserving_jobs._warehouse.people import person
from reserving_jobs._warehouse.schema import SCHEMA, history, require_owner, stored_version
from reserving_jobs._warehouse.store import RELINKED, SWITCHED
from reserving_lib import ReservingError
from reserving_lib._internal import some

log = logging.getLogger("reserving")
ROLES = (CLOSE, REVIEW, PERSON, BI)
_APPENDED = (
    "current_runs",
    RUN_HISTORY.name,
    *(table.name for table in OF_DATES),
    *(history(table) for table in (*PUBLISHED, ROLL_FORWARD)),
)
# What a close, a lock or a restore needs: the tables, by privilege.
_OF_A_CLOSE = {
    "SELECT": ("format_versions", "runs", *_APPENDED, *(table.name for table in PUBLISHED)),
    "INSERT": _APPENDED,
    "DELETE": (*SWITCHED, *RELINKED),
}


def set_up_roles(database: Database) -> None:
    """Gives the four roles their rights on an up-to-date schema, and takes away any others."""
    require_owner(database, "only its owner can migrate it")
    _create_missing(database)
    for statement in (*_grants(), *guards()):
        database.execute(statement)
    owners = database.rows(
        "SELECT CAST(r.rolname AS TEXT) AS name FROM pg_roles r, pg_namespace n "
        f"WHERE n.nspname = '{SCHEMA}' AND NOT r.rolsuper "
        "AND pg_has_role(r.oid, n.nspowner, 'MEMBER') AND r.oid <> n.nspowner "
        f"AND EXISTS (SELECT 1 FROM pg_roles g WHERE g.rolname IN {listed(ROLES)} "
        "AND pg_has_role(r.oid, g.oid, 'MEMBER'))"
    )
    for row in owners:
        log.warning("%s can act as the schema's owner, and so can change history", row["name"])


def require_rights(database: Database) -> None:
    """Names the privileges that a close would find missing only when it publishes."""
    if database.dialect != "postgres":
        return
    version = stored_version(database)
    if version < FORMAT_VERSION:
        if version:
            require_owner(database)
        return
    needs = ", ".join(
        f"({literal(privilege)}, {literal(f'{SCHEMA}.{table}')})"
        for privilege, tables in _OF_A_CLOSE.items()
        for table in tables
    )
    lacking = database.rows(
        f"SELECT privilege || ' on ' || name AS lack FROM (VALUES {needs}) AS n (privilege, name) "
        "WHERE NOT has_table_privilege(name, privilege)"
    )
    if lacking:
        raise ReservingError(
            f"{database.name}: the role {person(database)} lacks "
            f"{some([row['lack'] for row in lacking])}. The schema's owner runs `reserving "
            f"migrate`, and the role must be a member of {CLOSE} or {PERSON}"
        )


def _create_missing(database: Database) -> None:
    present = database.rows(
        f"SELECT CAST(rolname AS TEXT) AS name FROM pg_roles WHERE rolname IN {listed(ROLES)}"
    )
    missing = [role for role in ROLES if {"name": role} not in present]
    statements = [f"CREATE ROLE {role}" for role in missing]
    (own,) = database.rows(
        "SELECT rolsuper OR rolcreaterole AS may FROM pg_roles WHERE rolname = current_user"
    )
    if missing and not own["may"]:
        raise ReservingError(
            f"{person(database)} may not create roles: have an administrator run "
            f"`{'; '.join(statements)};` first"
        )
    for statement in statements:
        database.execute(statement)


def _grants() -> Iterator[str]:
    def named(tables: tuple[str, ...]) -> str:
        return ", ".join(f"{SCHEMA}.{table}" for table in tables)

    roles = ", ".join(ROLES)
    yield f"REVOKE ALL ON SCHEMA {SCHEMA} FROM {roles}"
    yield f"REVOKE ALL ON ALL TABLES IN SCHEMA {SCHEMA} FROM {roles}"
    yield f"GRANT USAGE ON SCHEMA {SCHEMA} TO {roles}"
    yield f"GRANT SELECT ON ALL TABLES IN SCHEMA {SCHEMA} TO {roles}"
    yield f"ALTER DEFAULT PRIVILEGES IN SCHEMA {SCHEMA} GRANT SELECT ON TABLES TO {roles}"
    for privilege, tables in _OF_A_CLOSE.items():
        yield f"GRANT {privilege} ON {named(tables)} TO {CLOSE}, {PERSON}"
    yield f"GRANT INSERT ON {SCHEMA}.judgements TO {REVIEW}"
