"""Reads the table `judgements`, and adds to it. The caller holds a transaction."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from reserving_jobs._tables import JUDGEMENTS
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import SCHEMA, stored_version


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
