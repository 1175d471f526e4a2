"""PostgreSQL's triggers for what a privilege cannot say: which rows, and under whose name.

They let the schema's owner pass, who could drop them anyway. Against the owner there is `verify`.
"""

from collections.abc import Iterator

from reserving_jobs._tables import (
    BY_NAME,
    EVENTS,
    JUDGEMENTS,
    PUBLISHED,
    ROLL_FORWARD,
    RUN_HISTORY,
    SEALS,
)
from reserving_jobs._warehouse.schema import RUN_KEY, SCHEMA, history
from reserving_jobs._warehouse.sealed_rows import OF_MONTH
from reserving_jobs._warehouse.store import RELINKED

CLOSE = "reserving_close"
REVIEW = "reserving_review"
PERSON = "reserving_person"
BI = "reserving_bi"

_IS_OWNER = "pg_has_role((SELECT relowner FROM pg_class WHERE oid = TG_RELID), 'USAGE')"
_LOCKED_DATES = f"SELECT valuation_date FROM {SCHEMA}.events WHERE event = 'locked'"
# Those that were locked, and those that replaced them.
_SIGNED_RUNS = f"""
    SELECT {RUN_KEY} FROM {SCHEMA}.events e WHERE event = 'locked' OR happened_at >= (
        SELECT min(happened_at) FROM {SCHEMA}.events
        WHERE event = 'locked' AND valuation_date = e.valuation_date
    )"""


def _is_member(role: str) -> str:
    return f"pg_has_role(session_user, '{role}', 'MEMBER')"


_DAY = "coalesce(NEW.valuation_date, OLD.valuation_date)"
# By function: when it refuses, and what it then says.
_RULES = {
    "keep_signed_runs": (
        f"EXISTS (SELECT 1 FROM changed WHERE ({RUN_KEY}) IN ({_SIGNED_RUNS}))",
        "a signed run cannot gain rows",
    ),
    "keep_locked_rows": (
        f"""EXISTS (
            SELECT 1 FROM changed WHERE valuation_date IN ({_LOCKED_DATES}) OR (
                run_id IS NOT NULL
                AND ({RUN_KEY}) NOT IN (SELECT {RUN_KEY} FROM {SCHEMA}.current_runs)
            )
        )""",
        "a locked month or a replaced run cannot lose rows",
    ),
    "require_seal": (
        f"""{_DAY} IN ({_LOCKED_DATES}) AND NOT EXISTS (
            SELECT 1 FROM {SCHEMA}.seals WHERE valuation_date = {_DAY}
            AND CAST(xmin AS TEXT) = CAST(txid_current() % 4294967296 AS TEXT)
        )""",
        "a locked month changes only by a restatement, which seals it again",
    ),
    "require_own_name": (
        "NEW.person IS DISTINCT FROM CAST(session_user AS TEXT)",
        "the person must be the role that has logged in",
    ),
    "require_own_judgement": (
        f"""NOT {_is_member(REVIEW)} AND (
            coalesce(NEW.decided_by, NEW.prepared_by) IS DISTINCT FROM CAST(session_user AS TEXT)
            OR NEW.approved_by <> CAST(session_user AS TEXT)
        )""",
        "the person must be the role that has logged in",
    ),
    "keep_entries": (
        f"""NEW.position IS DISTINCT FROM (
            SELECT coalesce(max(j.position), 0) + 1 FROM {SCHEMA}.judgements j
        ) OR (NEW.decided_by IS NOT NULL) <> (NEW.state IN ('approved', 'rejected', 'withdrawn'))
        OR (NEW.decided_by IS NOT NULL) <> (NEW.id IN (SELECT id FROM {SCHEMA}.judgements))
        OR EXISTS (
            SELECT 1 FROM {SCHEMA}.judgements j WHERE j.id = NEW.id AND (
                j.state IN ('approved', 'rejected', 'withdrawn')
                OR (j.state = 'applied' AND NEW.state <> 'approved')
                OR (j.valuation_date, j.portfolio, j.kind, j.reason, j.prepared_by, j.prepared_at,
                    j.changes, j.subject)
                IS DISTINCT FROM (NEW.valuation_date, NEW.portfolio, NEW.kind, NEW.reason,
                    NEW.prepared_by, NEW.prepared_at, NEW.changes, NEW.subject)
            )
        )""",
        "a further row of an entry can only decide on it, as it was proposed",
    ),
    "require_second_person": (
        f"""NEW.state = 'approved' AND (
            NEW.decided_by = NEW.prepared_by OR NOT ({_is_member(PERSON)} OR {_is_member(REVIEW)})
        )""",
        "only a person who has not prepared an entry approves it",
    ),
}


def guards() -> Iterator[str]:
    """The statements that make them anew."""
    for name, (condition, message) in _RULES.items():
        yield f"DROP FUNCTION IF EXISTS {SCHEMA}.{name}() CASCADE"
        yield f"""
            CREATE FUNCTION {SCHEMA}.{name}() RETURNS trigger LANGUAGE plpgsql
            SET search_path = pg_catalog, pg_temp AS $$ BEGIN
                IF NOT {_IS_OWNER} AND ({condition}) THEN
                    RAISE insufficient_privilege USING MESSAGE = TG_TABLE_NAME || ': {message}';
                END IF;
                RETURN NEW;
            END $$
        """
    histories = [history(table) for table in (*PUBLISHED, ROLL_FORWARD)]
    for table in (RUN_HISTORY.name, *histories):
        yield _after_statement("INSERT", table, "keep_signed_runs")
    for table in RELINKED:
        yield _after_statement("DELETE", table, "keep_locked_rows")
    for name in ("current_runs", *OF_MONTH.keys() - {JUDGEMENTS.name}):
        if name in BY_NAME:
            yield from _at_commit(history(BY_NAME[name]), "{row}.run_id IS NULL")
        else:
            yield from _at_commit(name, "true")
    for named in (RUN_HISTORY, EVENTS, SEALS):
        yield _before_row(named.name, "require_own_name")
    for function in ("require_own_judgement", "keep_entries", "require_second_person"):
        yield _before_row(JUDGEMENTS.name, function)


def _after_statement(action: str, table: str, function: str) -> str:
    """Once for a whole statement, since a table may get a row for each claim."""
    rows = "NEW" if action == "INSERT" else "OLD"
    return (
        f"CREATE TRIGGER on_{action.lower()} AFTER {action} ON {SCHEMA}.{table} "
        f"REFERENCING {rows} TABLE AS changed EXECUTE FUNCTION {SCHEMA}.{function}()"
    )


def _before_row(table: str, function: str) -> str:
    return (
        f"CREATE TRIGGER {function} BEFORE INSERT ON {SCHEMA}.{table} "
        f"FOR EACH ROW EXECUTE FUNCTION {SCHEMA}.{function}()"
    )


def _at_commit(table: str, condition: str) -> Iterator[str]:
    """A restatement makes its seal last."""
    for action, row in (("INSERT", "NEW"), ("DELETE", "OLD")):
        yield (
            f"CREATE CONSTRAINT TRIGGER after_{action.lower()} AFTER {action} ON {SCHEMA}.{table} "
            f"INITIALLY DEFERRED FOR EACH ROW WHEN ({condition.format(row=row)}) "
            f"EXECUTE FUNCTION {SCHEMA}.require_seal()"
        )
