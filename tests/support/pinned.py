"""A short digest of each view of the demo, which any change of a figure or a text moves.

When a change is meant to move them, close the demo and pin it again:

    python -m tests.support.pinned demo/warehouse.duckdb
"""

import json
import sys
import zlib
from collections import defaultdict
from pathlib import Path

import duckdb

PINNED = Path(__file__).parents[1] / "stored" / "demo.json"
_OF_ONE_RUN = ("run_id", "previous_run_id")
_VIEWS = (
    "SELECT table_name, list(column_name) FROM information_schema.columns "
    "JOIN information_schema.tables USING (table_schema, table_name) "
    "WHERE table_schema = 'reserving' AND table_name != 'runs' "
    "AND (table_type = 'VIEW' OR table_name = 'company') GROUP BY ALL ORDER BY ALL"
)


def digests(warehouse, pinned=None):
    """By view and portfolio: each column's sum, with a weight that follows from the row's texts.

    pinned: earlier digests, to whose views and columns these keep.
    """
    found = {}
    with duckdb.connect(str(warehouse), read_only=True) as database:
        for view, names in database.sql(_VIEWS).fetchall():
            if pinned is not None and view not in pinned:
                continue
            rows = database.sql(f"FROM reserving.{view}").to_arrow_table()
            floats = [field.name for field in rows.schema if field.type == "double"]
            texts = sorted(set(names) - {*floats, *_OF_ONE_RUN})
            sums = defaultdict(lambda floats=floats: dict.fromkeys(["rows", *floats], 0.0))
            for row in rows.to_pylist():
                weight = 1 + zlib.crc32(repr([row[name] for name in texts]).encode()) / 2**32
                of_portfolio = sums[row.get("portfolio", "all")]
                of_portfolio["rows"] += weight
                for name in floats:
                    of_portfolio[name] += weight * (0.5 if row[name] is None else row[name])
            found[view] = dict(sorted(sums.items()))
    return found


if __name__ == "__main__":
    by_view = digests(sys.argv[1])
    views = [f"{json.dumps(view)}: {json.dumps(sums)}" for view, sums in by_view.items()]
    PINNED.write_text("{\n" + ",\n".join(views) + "\n}\n", "utf-8")
