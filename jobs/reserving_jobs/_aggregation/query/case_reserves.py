"""The part of the one query that judges the case reserves, and sums their changes."""

from dataclasses import dataclass
from functools import cached_property

from sqlglot import exp

from reserving_jobs._aggregation.query.dialects import Sql, sql
from reserving_jobs._aggregation.query.rows import Rows, faulty_samples, first_fault
from reserving_jobs._aggregation.query.sums import summed
from reserving_jobs._storage.files import SourceColumn

CASE_FAULTS = ("case_unreadable", "case_misdated", "case_repeated")


@dataclass(frozen=True)
class CaseReserves(Rows):
    """The case reserves, whose rows are of one `kind`: levels, snapshots or movements."""

    IDS = ("claim_id",)
    DATES = ("accident_date", "reserve_date")
    KNOWN_ON = "reserve_date"

    kind: str = "levels"

    @cached_property
    def _judged(self) -> Sql:
        """The rows, each with its fault and with the day on which it is replaced, if it is."""
        replaced = {
            "movements": "SELECT *, CAST(NULL AS DATE) AS replaced_on FROM :rows AS known",
            "levels": "SELECT *, LEAD(reserve_date) OVER (PARTITION BY line, claim_id ORDER BY "
            "reserve_date, accident_date, cents) AS replaced_on FROM :rows AS known",
            "snapshots": "SELECT known.*, replaced_on FROM :rows AS known LEFT JOIN (SELECT "
            "reserve_date, LEAD(reserve_date) OVER (ORDER BY reserve_date) AS replaced_on FROM "
            ":rows AS known GROUP BY reserve_date) AS days "
            "ON known.reserve_date = days.reserve_date",
        }[self.kind]
        unreadable = sql(
            ":claim OR :line OR accident_date IS NULL OR origin_date IS NULL "
            "OR reserve_date IS NULL OR cents IS NULL",
            claim=self.types.blank("claim_id", self.columns["claim_id"]),
            line=self.types.blank("line", SourceColumn("line", "text")),
        )
        misdated = sql(
            "reserve_date < accident_date OR reserve_date < origin_date OR accident_date < :day "
            "OR origin_date < :day",
            day=self.scope.earliest_accident,
        )
        tests = unreadable, misdated, sql("replaced_on = reserve_date")
        return sql(
            "SELECT *, :fault AS fault, :visible AS visible_month FROM :rows AS replaced",
            fault=first_fault(dict(zip(CASE_FAULTS, tests, strict=True))),
            visible=self.visible_month("reserve_date"),
            rows=sql(replaced, rows=self._keyed()),
        )

    def changes(self) -> Sql:
        """A row adds its amount on its own day, and takes it away on the day that replaces it."""
        further = "".join(
            "direction * mills AS mills, " if name == "mills" else f"{name}, "
            for name in self._further
        )
        return sql(
            "SELECT line, claim_id, currency, accident_date, origin_date, origin_day, part, fault, "
            f"{further}"
            "CASE WHEN direction = 1 THEN reserve_date ELSE replaced_on END AS changed_on, "
            "direction * cents AS cents, CASE WHEN direction = 1 THEN 1 ELSE 0 END AS counted "
            "FROM :judged AS judged CROSS JOIN (SELECT 1 AS direction UNION ALL SELECT -1) AS ways "
            "WHERE direction = 1 OR replaced_on IS NOT NULL",
            judged=self._judged,
        )

    def sums(self) -> exp.Select:
        dated = sql(
            "SELECT *, :visible AS visible_month FROM :changes AS changes",
            visible=self.visible_month("changed_on"),
            changes=self.changes(),
        )
        origin = self.types.month("origin_date")
        changed = self.types.month("changed_on")
        measures = {"case_cents": "SUM(cents)", "case_rows": "SUM(counted)"}
        if self.has_mills:
            measures["case_mills"] = "SUM(mills)"
        return summed(dated, origin, changed, self.scope.keys.names, **measures)

    def samples(self) -> exp.Select:
        as_payments = sql(
            "SELECT *, CAST(NULL AS STRING) AS payment_id, reserve_date AS payment_date, "
            "CAST(NULL AS DATE) AS booked_date FROM :judged AS judged",
            judged=self._judged,
        )
        return faulty_samples(as_payments, self.types.ordered("claim_id", self.columns["claim_id"]))
