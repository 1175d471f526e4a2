"""The table of sums, which the one query gives.

Payments, claim counts and case reserves each become rows of the same keys, and are summed alike.
"""

from collections.abc import Sequence

from sqlglot import exp

from reserving_jobs._aggregation.query.dialects import Sql, select, sql
from reserving_jobs._storage.files import MEASURES, SUM_KEYS

_OPTIONAL_KEYS = ("part", "origin_day", "months_late")


def summed(
    rows: Sql, origin_month: Sql, paid_month: Sql, further_keys: Sequence[str] = (), **measures: str
) -> exp.Select:
    """Sums the measures by the keys of the table of sums, but for keys that are always null."""
    keyed = sql(
        "SELECT *, :origin AS origin_month, :paid AS paid_month FROM :rows AS judged",
        origin=origin_month,
        paid=paid_month,
        rows=rows,
    )
    keys = [*(name for name in SUM_KEYS if name not in _OPTIONAL_KEYS), *further_keys]
    totals = {name: f"CAST(COALESCE({total}, 0) AS BIGINT)" for name, total in measures.items()}
    return select(keyed, **{name: name for name in keys}, **totals).group_by(*keys)


def in_all_columns(sums: exp.Select) -> exp.Select:
    """The sums, with null for each key that they lack, and 0 for each such measure."""
    absent = dict.fromkeys(SUM_KEYS, "CAST(NULL AS STRING)")
    absent |= dict.fromkeys(("origin_day", "months_late"), "CAST(NULL AS INT)")
    absent |= dict.fromkeys(MEASURES, "CAST(0 AS BIGINT)")
    return select(sums, **absent | {name: name for name in sums.named_selects})
