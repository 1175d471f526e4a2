"""Reads the table `judgements`, and adds to it. The caller holds a transaction."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from reserving_jobs._tables import JUDGEMENTS
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import RUN_KEY, SCHEMA, stored_version


def judgement_rows(database: Database) -> list[dict[str, Any]]:
    """In the order in which they were written."""
    if stored_version(database) < JUDGEMENTS.since:
        return []
    return database.rows(f'SELECT * FROM {SCHEMA}.{JUDGEMENTS.name} ORDER BY "position"')


def append_judgement(database: Database, row: Mapping[str, Any]) -> None:
    """A writing transaction excludes all others, so no two rows get the same position."""
    (last,) = database.rows(f'SELECT max("position") AS last FROM {SCHEMA}.{JUDGEMENTS.name}')
    placed = {**row, "position": (last["last"] or 0) + 1}
    database.insert(SCHEMA, JUDGEMENTS.name, pa.Table.from_pylist([placed], JUDGEMENTS.schema))


def files_of_runs(database: Database) -> list[dict[str, Any]]:
    """What the file said in each run that was published under approval, oldest first."""
    if stored_version(database) < JUDGEMENTS.since:
        return []
    return database.rows(
        f"""
        SELECT portfolio, started_at, file_settings, max(locks) > 0 AS is_signed
        FROM (
            SELECT portfolio, started_at, file_settings, CASE WHEN ({RUN_KEY}) IN (
                SELECT {RUN_KEY} FROM {SCHEMA}.events WHERE event = 'locked'
            ) THEN 1 ELSE 0 END AS locks
            FROM {SCHEMA}.run_history WHERE status = 'published' AND file_settings IS NOT NULL
        ) r
        GROUP BY portfolio, started_at, file_settings ORDER BY started_at
        """
    )
