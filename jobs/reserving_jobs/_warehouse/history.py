"""Reads what earlier runs left in the warehouse."""

import pyarrow as pa

from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import RUN_KEY, SCHEMA


def headline(database: Database, run_id: str) -> pa.Table:
    """The totals of each portfolio that a run published."""
    return database.query(
        f"""
        SELECT valuation_date, portfolio, m.method, latest, reserve, se, cdr_se
        FROM (
            SELECT {RUN_KEY}, sum(latest) AS latest, sum(reserve) AS reserve
            FROM {SCHEMA}.reserves_history WHERE run_id = $1 GROUP BY {RUN_KEY}
        ) r
        JOIN {SCHEMA}.msep_history m USING ({RUN_KEY})
        JOIN {SCHEMA}.cdr_history c USING ({RUN_KEY})
        WHERE m.level = 'portfolio' AND c.level = 'portfolio'
        ORDER BY valuation_date, portfolio
        """,
        (run_id,),
    )
