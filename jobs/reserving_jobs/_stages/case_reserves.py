"""Case reserves: summed by month in the source, and turned into amounts outstanding by cell."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._config import Config
from reserving_jobs._periods import Grid
from reserving_jobs._run import Run
from reserving_jobs._stages.monthly import Months, by_line
from reserving_jobs._warehouse.database import quote
from reserving_jobs._warehouse.relations import Relation, Snapshot
from reserving_jobs._warehouse.source import check_types, date_sql, match_columns, whole_cents
from reserving_lib import ReservingError
from reserving_lib._calendar import month_number

if TYPE_CHECKING:
    import pandas as pd

REQUIRED = ("claim_id", "line", "accident_date", "reserve_date", "case_reserve")
_FAULTS = ("unreadable", "misdated", "repeated")
# A row adds `cents` in the month `since`, and takes them away again in the month `until`.
_SUMS = pa.schema(
    dict.fromkeys(("line", "currency", "claim"), pa.string())
    | dict.fromkeys(("accident", "since", "until", "cents", "rows", *_FAULTS), pa.int64())
)


def typed_sql(relation: Relation, config: Config) -> str:
    database, zone = relation.database, config.warehouse.time_zone
    fields = match_columns(relation.schema, dict.fromkeys((*REQUIRED, "currency")), REQUIRED, None)
    check_types(fields)
    amount = fields["case_reserve"]
    columns = {
        name: f"NULLIF(CAST({quote(fields[name].name) if name in fields else 'NULL'} AS TEXT), '')"
        for name in ("claim_id", "line", "currency")
    }
    columns |= {name: date_sql(database, fields[name], zone) for name in REQUIRED[2:4]}
    columns["cents"] = whole_cents(database.as_hundredths(quote(amount.name), amount.type))
    selected = ", ".join(f"{sql} AS {name}" for name, sql in columns.items())
    return f"SELECT {selected} FROM {relation.sql} AS source"


def _month(day: str) -> str:
    return f"CAST(extract(year FROM {day}) * 12 + extract(month FROM {day}) - 1 AS BIGINT)"


def _sums_sql(typed: str, config: Config, run: Run) -> str:
    replaced_on = {
        "movements": "CAST(NULL AS DATE) AS replaced_on FROM known",
        "levels": "lead(reserve_date) OVER (PARTITION BY line, claim_id ORDER BY reserve_date) "
        "AS replaced_on FROM known",
        "snapshots": "replaced_on FROM known LEFT JOIN (SELECT reserve_date, "
        "lead(reserve_date) OVER (ORDER BY reserve_date) AS replaced_on FROM known "
        "GROUP BY reserve_date) AS days USING (reserve_date)",
    }[config.warehouse.case_reserve_rows or "levels"]
    earliest = config.warehouse.earliest_accident_date
    faults = (
        " OR ".join(f"{name} IS NULL" for name in (*REQUIRED[:4], "cents")),
        f"reserve_date < accident_date OR accident_date < DATE '{earliest}'",
        "replaced_on = reserve_date",
    )
    counts = (f"CAST(count(*) FILTER (WHERE {fault}) AS BIGINT)" for fault in faults)
    return (
        f"WITH known AS (SELECT * FROM ({typed}) AS typed "
        f"WHERE coalesce(reserve_date <= DATE '{max(run.dates)}', true)) "
        f"SELECT line, currency, min(claim_id) FILTER (WHERE {' OR '.join(faults)}), "
        f"{_month('accident_date')}, coalesce({_month('reserve_date')}, 0), "
        f"{_month('replaced_on')}, CAST(sum(cents) AS BIGINT), count(*), {', '.join(counts)} "
        f"FROM (SELECT known.*, {replaced_on}) AS dated GROUP BY 1, 2, 4, 5, 6"
    )


def extract_case_reserves(config: Config, run: Run, sources: Snapshot) -> None:
    """A table that cannot be read stops only the portfolios that book on it, at their checks."""
    if config.warehouse.case_reserves is None:
        return
    sums, problem = _SUMS.empty_table(), None
    try:
        relation = sources.relation(config.warehouse.case_reserves)
        sums = relation.database.query(_sums_sql(typed_sql(relation, config), config, run))
    except ReservingError as error:
        problem = str(error)
    run.folder.write_table("case_reserves.parquet", sums.rename_columns(_SUMS.names).cast(_SUMS))
    run.folder.write_json("case_reserves.json", {"problem": problem})


def case_checks(config: Config, run: Run, lines: pd.DataFrame) -> pd.DataFrame:
    """What the suite judges, for each of these dates and lines."""
    import pandas as pd

    if config.warehouse.case_reserves is None:
        return pd.DataFrame()
    sums = run.folder.read_table("case_reserves.parquet").to_pandas()
    problem = run.folder.read_json("case_reserves.json")["problem"] or "the table has no such rows"
    parts = []
    for day, group in lines.groupby("valuation_date"):
        now, rows = month_number(day), group.set_index("line")[["portfolio", "currency"]]
        known = sums[sums.since <= now]
        expected = known.line.map(rows.currency)
        differs = known.currency.notna() & expected.notna() & (known.currency != expected)
        known = known.assign(
            other_currency=known.rows * differs,
            outstanding_cents=known.cents * ~(known.until <= now),
        )
        counted = ["rows", *_FAULTS, "other_currency", "outstanding_cents"]
        found = known.groupby("line")[counted].sum().reindex(rows.index, fill_value=0).astype(int)
        # A row without a line could belong to any.
        found["unreadable"] += int(known.rows[known.line.isna()].sum())
        snapshots = config.warehouse.case_reserve_rows == "snapshots" and len(known)
        parts.append(
            found.assign(
                valuation_date=day,
                portfolio=rows.portfolio,
                claim=known.groupby("line").claim.first(),
                months_old=now - known.since.max() if snapshots else 0,
                problem=problem,
            )
        )
    return pd.concat(parts).reset_index()


@dataclass(frozen=True)
class CaseReserves:
    """The sound rows of one portfolio's lines."""

    sums: pa.Table
    snapshots: np.ndarray | None  # their months

    @classmethod
    def read(cls, config: Config, run: Run, lines: list[str]) -> CaseReserves:
        sums = run.folder.read_table("case_reserves.parquet")
        dated = config.warehouse.case_reserve_rows == "snapshots"
        months = np.unique(sums["since"].to_numpy()) if dated else None
        sound = (pc.field("unreadable") == 0) & (pc.field("misdated") == 0)
        return cls(sums.filter(pc.field("line").isin(lines) & sound), months)

    def changes(self, lines: list[str]) -> dict[str, Months]:
        """Each line's case reserves as the amounts by which they move in each month."""
        replaced = self.sums.filter(pc.field("until").is_valid())
        replaced = replaced.append_column("released", pc.negate(replaced["cents"]))
        added = by_line(self.sums, lines, ["accident", "since", "since", "cents"])
        released = by_line(replaced, lines, ["accident", "until", "until", "released"])
        return {line: added[line] + released[line] for line in lines}

    def known(self, grid: Grid) -> pa.Table:
        return self.sums.filter(pc.field("since") <= month_number(grid.valuation_date))

    def outstanding(self, grid: Grid, starts: range, ages: int) -> np.ndarray:
        """Cents by (line, origin, age). NaN before a line's first row, and without a snapshot."""
        sums, lines, step = self.known(grid), grid.portfolio.lines, grid.development_months
        now, start = month_number(grid.valuation_date), np.array(starts)
        ends = (start + (now - start) % step)[:, None] + step * np.arange(ages)
        line = pc.index_in(sums["line"], pa.array(lines)).to_numpy()
        origin = (sums["accident"].to_numpy() - starts[0]) // grid.origin_months
        changes, cents = np.zeros((len(lines), len(starts), ages + 1)), sums["cents"].to_numpy()
        for name, sign in (("since", 1), ("until", -1)):
            month = sums[name].fill_null(now + 1).to_numpy()
            age = (-((ends[origin, 0] - month) // step)).clip(0, ages)
            np.add.at(changes, (line, origin, age), sign * cents)
        first = np.full(len(lines), now + 1)
        np.minimum.at(first, line, sums["since"].to_numpy())
        observed = ends >= first[:, None, None]
        if self.snapshots is not None:
            observed &= np.isin(ends, self.snapshots)
        return np.where(observed, changes.cumsum(axis=2)[..., :-1], np.nan)
