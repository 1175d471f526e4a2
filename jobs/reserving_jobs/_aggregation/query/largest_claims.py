"""The part of the one query that finds the claims which may be the largest, or move the most.

One pass by claim bounds each claim's size over all dates of the run. If n claims of a line and a
currency never fall below some floor, a claim that never reaches it is never among the n largest.
The few that are left are ranked later, once it is known which case reserves are sound and what
each currency is worth. Ties are all kept, so no engine's order of text has a say.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from sqlglot import exp

from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.detail import Detail
from reserving_jobs._aggregation.query.dialects import Sql, select, sql
from reserving_jobs._aggregation.query.keys import among
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._aggregation.query.rows import Rows
from reserving_jobs._storage.details import LISTED_CLAIMS
from reserving_lib._internal import Portfolio, month_number

_NONE = "CAST(0 AS BIGINT)"
_AMOUNTS = {"paid": "paid_mills", "incurred": "paid_mills + case_mills"}
# Null for a claim in several currencies. Its amounts cannot be added yet, so it is always kept.
_ONE_CURRENCY = (
    "CASE WHEN MIN(currency) <> MAX(currency) THEN NULL ELSE COALESCE(MIN(currency), '') END"
)
# These names must not hide a table that the user's own query reads.
_SIZES = "reserving_claim_sizes"
_MOVES = "reserving_claim_moves"


def largest_claims(
    payments: Payments,
    cases: CaseReserves | None,
    portfolios: Sequence[Portfolio],
    days: Sequence[date],
) -> Detail | None:
    lines = [
        line for portfolio in portfolios if portfolio.listed_claims for line in portfolio.lines
    ]
    if not lines:
        return None
    claim_id = "claim_id" if cases is None else "CAST(claim_id AS STRING)"
    paid = _amounts(payments, payments.sound(lines), claim_id)
    reserved = None
    if cases is not None:
        changes = sql(
            "SELECT *, :visible AS visible_month FROM :changes AS changes "
            "WHERE fault IS NULL AND :counted",
            visible=cases.visible_month("changed_on"),
            changes=cases.changes(),
            counted=among(lines),
        )
        reserved = _amounts(cases, changes, claim_id)
    search = _Search(
        most=max(portfolio.listed_claims for portfolio in portfolios),
        months=sorted(map(month_number, days)),
        bases=["paid"] if cases is None else ["paid", "incurred"],
        may_mix_currencies=cases is not None or payments.findings.may_mix_currencies,
    )
    return Detail(LISTED_CLAIMS, paid, reserved, search.rows)


def _amounts(source: Rows, rows: Sql, claim_id: str) -> Sql:
    is_case = isinstance(source, CaseReserves)
    mills = source.amount_in_mills
    kept = ("line", "currency", "visible_month", "accident_date", "origin_date")
    return select(
        rows,
        claim_id=claim_id,
        **{name: name for name in kept},
        paid_mills=_NONE if is_case else mills,
        case_mills=mills if is_case else _NONE,
    )


@dataclass(frozen=True)
class _Search:
    """Finds the claims that may be listed.

    most: the length of the longest list.
    months: those of the run's dates.
    bases: the amounts by which claims may be ranked.
    """

    most: int
    months: Sequence[int]
    bases: Sequence[str]
    may_mix_currencies: bool

    def rows(self, amounts: Sql) -> Sql:
        """Every amount of the claims that may be listed, so that each claim is whole."""
        candidates = [self._reaching(_SIZES, basis, ["line", "currency"]) for basis in self.bases]
        by_month = ["line", "currency", "visible_month"]
        candidates += [self._reaching(_MOVES, basis, by_month) for basis in self.bases]
        # The hint spares Spark a sort of all amounts. Ties could keep more claims than a broadcast
        # holds.
        rows = sql(
            "SELECT /*+ SHUFFLE_HASH(listed) */ "
            "line, CAST(claim_id AS STRING) AS claim_id, currency, visible_month, "
            "MIN(accident_date) AS accident_date, MIN(origin_date) AS origin_date, "
            "CAST(SUM(paid_mills) AS BIGINT) AS paid_mills, "
            "CAST(SUM(case_mills) AS BIGINT) AS case_mills FROM :amounts AS amounts "
            "JOIN :found AS listed ON line = listed_line AND claim_id = listed_id "
            "GROUP BY line, claim_id, currency, visible_month",
            amounts=amounts,
            found=exp.union(*candidates, distinct=True),
        )
        assert isinstance(rows, exp.Select)
        rows = rows.with_(_SIZES, self._sizes(amounts), copy=False)
        return rows.with_(_MOVES, self._moves(amounts), copy=False)

    def _sizes(self, amounts: Sql) -> Sql:
        """By claim, bounds on its size that hold on every date."""
        bounds = {}
        for basis in self.bases:
            amount = _AMOUNTS[basis]
            lowest = highest = _total(amount)
            if len(self.months) > 1:
                # What the first date does not know yet may or may not count.
                known = f"visible_month <= {self.months[0]}"
                lowest = _total(f"CASE WHEN {known} OR {amount} < 0 THEN {amount} ELSE 0 END")
                highest = _total(f"CASE WHEN {known} OR {amount} > 0 THEN {amount} ELSE 0 END")
            bounds[f"least_{basis}"] = f"GREATEST({lowest}, -{highest}, 0)"
            bounds[f"most_{basis}"] = f"GREATEST({highest}, -{lowest})"
        return self._grouped(amounts, ["line", "claim_id"], bounds)

    def _moves(self, amounts: Sql) -> Sql:
        """By claim and month of the run, the size of what became visible. It is its own bound."""
        recent = sql(
            "SELECT * FROM :amounts AS amounts WHERE :in_the_run",
            amounts=amounts,
            in_the_run=exp.column("visible_month").isin(*self.months),
        )
        sizes = {
            f"{bound}_{basis}": f"ABS({_total(_AMOUNTS[basis])})"
            for basis in self.bases
            for bound in ("least", "most")
        }
        return self._grouped(recent, ["line", "claim_id", "visible_month"], sizes)

    def _grouped(self, amounts: Sql, keys: Sequence[str], measures: dict[str, str]) -> Sql:
        # Where each line has only one currency, the currency need not be read.
        currency = _ONE_CURRENCY if self.may_mix_currencies else "CAST('' AS STRING)"
        columns = {key: key for key in keys} | {"currency": currency} | measures
        return select(amounts, **columns).group_by(*keys, copy=False)

    def _reaching(self, table: str, basis: str, group: Sequence[str]) -> Sql:
        """The claims that reach the floor of their group. A group of too few claims has none."""
        keys = ", ".join(group)
        least = f"least_{basis}"
        # Ordered by one number, the window is a top-N and no sort in DuckDB and Spark.
        floors = (
            f"SELECT {keys}, MIN({least}) AS lowest FROM (SELECT {keys}, {least}, ROW_NUMBER() "
            f"OVER (PARTITION BY {keys} ORDER BY {least} DESC) AS place FROM {table} "
            f"WHERE {least} > 0) AS ranked WHERE place <= :most "
            f"GROUP BY {keys} HAVING COUNT(*) = :most"
        )
        same_group = " AND ".join(f"sizes.{key} = floors.{key}" for key in group)
        return sql(
            "SELECT /*+ BROADCAST(floors) */ "
            f"sizes.line AS listed_line, claim_id AS listed_id FROM {table} AS sizes "
            f"LEFT JOIN ({floors}) AS floors ON {same_group} "
            f"WHERE most_{basis} >= COALESCE(lowest, 1) OR sizes.currency IS NULL",
            most=self.most,
        )


def _total(amount: str) -> str:
    return f"CAST(SUM({amount}) AS BIGINT)"
