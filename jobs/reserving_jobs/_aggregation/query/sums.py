"""The one query: from the rows of a source to the table of sums.

Payments, claim counts and case reserves each become rows of the same keys, and are summed alike.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import ClassVar

from sqlglot import exp

from reserving_jobs._aggregation.query.dialects import Sql, select, sql
from reserving_jobs._aggregation.query.types import Types
from reserving_jobs._base.months import month_number, month_start
from reserving_jobs._storage.files import MEASURES, SUM_KEYS, Kind, SourceColumn

SAMPLE_ROWS = 5
PAYMENT_FAULTS = (
    *(f"missing_{name}" for name in ("line", "payment_id", "claim_id")),
    *(f"missing_{name}" for name in ("accident_date", "payment_date", "amount")),
    "accident_too_early",
    "paid_before_accident",
    "booked_before_accident",
    "duplicate_payment_id",
)
CASE_FAULTS = ("case_unreadable", "case_misdated", "case_repeated")
KNOWN_ON = "COALESCE(booked_date, payment_date)"


@dataclass(frozen=True)
class Scope:
    """first_day, last_day: the run's first and last valuation dates.

    most_faulty: how many faulty payments of each kind and line are kept.
    """

    first_day: date
    last_day: date
    earliest_accident: date
    most_faulty: int = SAMPLE_ROWS


@dataclass(frozen=True)
class Rows:
    """A source, with its columns by our names."""

    IDS: ClassVar[tuple[str, ...]]
    DATES: ClassVar[tuple[str, ...]]
    KNOWN_ON: ClassVar[str]

    source: Sql
    columns: Mapping[str, SourceColumn]
    types: Types
    scope: Scope

    def rows(self) -> Sql:
        """The typed rows that are known by the last day.

        A row without any date is kept, so that the checks can report it.
        """
        columns, types = self.columns, self.types
        typed = select(
            self.source,
            **{name: types.identifier(columns[name]) for name in self.IDS},
            **{name: types.text(columns.get(name)) for name in ("line", "currency")},
            **{name: types.date(columns.get(name)) for name in self.DATES},
            cents=types.cents(columns["amount"]),
            **self._further(),
        )
        return sql(
            "SELECT * FROM :typed AS typed WHERE COALESCE(:known <= :last, TRUE)",
            typed=typed,
            known=sql(self.KNOWN_ON),
            last=self.scope.last_day,
        )

    def _further(self) -> dict[str, Sql]:
        """The dates that the typed rows have only if the source does."""
        return {}

    def typed_columns(self) -> dict[str, SourceColumn]:
        """Those of `rows`, for a query on a copy of them."""
        kinds: dict[str, Kind] = {
            name: "integer" if self.columns[name].kind == "integer" else "text" for name in self.IDS
        }
        kinds |= {"line": "text", "currency": "text"}
        found = {name: SourceColumn(name, kind) for name, kind in kinds.items()}
        found |= {name: SourceColumn(name, "date") for name in self.DATES}
        found["amount"] = SourceColumn("cents", "cents")
        return found | {name: SourceColumn(name, "date") for name in self._further()}

    def visible_month(self, known_on: str) -> Sql:
        """Earlier months are not told apart, which keeps the table small."""
        first = month_number(self.scope.first_day)
        return sql(
            "CASE WHEN :known >= :start THEN :month ELSE :first END",
            known=sql(known_on),
            start=month_start(first),
            month=self.types.month(sql(known_on)),
            first=first,
        )


@dataclass(frozen=True)
class Payments(Rows):
    """ids_may_repeat: false if they are known to be distinct, which spares a sort of all rows."""

    IDS = ("payment_id", "claim_id")
    DATES = ("accident_date", "payment_date", "booked_date", "report_date")
    KNOWN_ON = KNOWN_ON

    ids_may_repeat: bool = True

    def _further(self) -> dict[str, Sql]:
        if (column := self.columns.get("closed_date")) is None:
            return {}
        return {"closed_date": self.types.date_or_earliest(column)}

    def _judged(self) -> Sql:
        """With each row's first fault. Of rows that share an id, all but the first are at fault."""
        blank = {n: self.types.blank(n, self.columns[n]) for n in ("payment_id", "claim_id")}
        line = SourceColumn("line", "text")
        last_keys = ", ".join(["report_date", *self._further()])
        repeated = sql(
            f"ROW_NUMBER() OVER (PARTITION BY payment_id ORDER BY {KNOWN_ON}, payment_date, "
            f"accident_date, booked_date, cents, :line, :currency, :claim, {last_keys}) > 1",
            line=self.types.ordered("line", line),
            currency=self.types.ordered("currency", line),
            claim=self.types.ordered("claim_id", self.columns["claim_id"]),
        )
        tests = {
            "missing_line": self.types.blank("line", line),
            "missing_payment_id": blank["payment_id"],
            "missing_claim_id": blank["claim_id"],
            "missing_accident_date": sql("accident_date IS NULL"),
            "missing_payment_date": sql("payment_date IS NULL"),
            "missing_amount": sql("cents IS NULL"),
            "accident_too_early": sql("accident_date < :day", day=self.scope.earliest_accident),
            "paid_before_accident": sql("payment_date < accident_date"),
            "booked_before_accident": sql("booked_date < accident_date"),
            "duplicate_payment_id": repeated if self.ids_may_repeat else None,
        }
        return sql(
            "SELECT *, :fault AS fault, :visible AS visible_month FROM :rows AS known",
            fault=_first_fault({name: tests[name] for name in PAYMENT_FAULTS}),
            visible=self.visible_month(KNOWN_ON),
            rows=self.rows(),
        )

    def sums(self) -> exp.Select:
        month = self.types.month
        months = month("accident_date"), month("payment_date")
        return summed(self._judged(), *months, paid_cents="SUM(cents)", payments="COUNT(*)")

    def sound(self, lines: Sequence[str]) -> Sql:
        """These lines' rows without a fault."""
        return sql(
            "SELECT * FROM :judged AS judged WHERE fault IS NULL AND :counted",
            judged=self._judged(),
            counted=among(lines),
        )

    def first_of_each_claim(self, lines: Sequence[str]) -> Sql:
        return sql(
            "SELECT * FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY line, claim_id "
            f"ORDER BY {KNOWN_ON}, payment_date, :id) AS place FROM :sound AS sound) AS numbered "
            "WHERE place = 1",
            id=self.types.ordered("payment_id", self.columns["payment_id"]),
            sound=self.sound(lines),
        )

    def claim_sums(self, lines: Sequence[str]) -> exp.Select:
        """Each claim once, as its first known payment has it, in the month of its report."""
        reported = sql(
            "CASE WHEN report_date < accident_date THEN accident_date "
            "ELSE COALESCE(report_date, payment_date) END"
        )
        months = self.types.month("accident_date"), self.types.month(reported)
        return summed(self.first_of_each_claim(lines), *months, claims="COUNT(*)")

    def samples(self) -> exp.Select:
        order = self.types.ordered("payment_id", self.columns["payment_id"])
        return _samples(self._judged(), order, self.scope.most_faulty)


@dataclass(frozen=True)
class CaseReserves(Rows):
    """kind: levels, snapshots or movements."""

    IDS = ("claim_id",)
    DATES = ("accident_date", "reserve_date")
    KNOWN_ON = "reserve_date"

    kind: str = "levels"

    def _judged(self) -> Sql:
        """With the day on which each row is replaced, if it is, and its fault."""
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
            ":claim OR :line OR accident_date IS NULL OR reserve_date IS NULL OR cents IS NULL",
            claim=self.types.blank("claim_id", self.columns["claim_id"]),
            line=self.types.blank("line", SourceColumn("line", "text")),
        )
        misdated = sql(
            "reserve_date < accident_date OR accident_date < :day", day=self.scope.earliest_accident
        )
        tests = unreadable, misdated, sql("replaced_on = reserve_date")
        return sql(
            "SELECT *, :fault AS fault, :visible AS visible_month FROM :rows AS replaced",
            fault=_first_fault(dict(zip(CASE_FAULTS, tests, strict=True))),
            visible=self.visible_month("reserve_date"),
            rows=sql(replaced, rows=self.rows()),
        )

    def changes(self) -> Sql:
        """A row adds its amount on its own day, and takes it away on the day that replaces it."""
        return sql(
            "SELECT line, claim_id, currency, accident_date, fault, "
            "CASE WHEN direction = 1 THEN reserve_date ELSE replaced_on END AS changed_on, "
            "direction * cents AS cents, CASE WHEN direction = 1 THEN 1 ELSE 0 END AS counted "
            "FROM :judged AS judged CROSS JOIN (SELECT 1 AS direction UNION ALL SELECT -1) AS ways "
            "WHERE direction = 1 OR replaced_on IS NOT NULL",
            judged=self._judged(),
        )

    def sums(self) -> exp.Select:
        dated = sql(
            "SELECT *, :visible AS visible_month FROM :changes AS changes",
            visible=self.visible_month("changed_on"),
            changes=self.changes(),
        )
        months = self.types.month("accident_date"), self.types.month("changed_on")
        return summed(dated, *months, case_cents="SUM(cents)", case_rows="SUM(counted)")

    def samples(self) -> exp.Select:
        as_payments = sql(
            "SELECT *, CAST(NULL AS STRING) AS payment_id, reserve_date AS payment_date, "
            "CAST(NULL AS DATE) AS booked_date FROM :judged AS judged",
            judged=self._judged(),
        )
        return _samples(as_payments, self.types.ordered("claim_id", self.columns["claim_id"]))


def among(lines: Sequence[str]) -> Sql:
    return exp.column("line").isin(*map(exp.convert, lines))


def _first_fault(tests: Mapping[str, Sql | None]) -> Sql:
    fault = exp.case()
    for name, test in tests.items():
        if test is not None:
            fault = fault.when(test, exp.convert(name))
    return fault


def summed(rows: Sql, origin_month: Sql, paid_month: Sql, **measures: str) -> exp.Select:
    """In those columns of the table of sums that are not the same in every row."""
    keyed = sql(
        "SELECT *, :origin AS origin_month, :paid AS paid_month FROM :rows AS judged",
        origin=origin_month,
        paid=paid_month,
        rows=rows,
    )
    keys = [name for name in SUM_KEYS if name not in ("part", "segment")]
    totals = {name: f"CAST(COALESCE({total}, 0) AS BIGINT)" for name, total in measures.items()}
    return select(keyed, **{name: name for name in keys}, **totals).group_by(*keys)


def in_all_columns(sums: exp.Select) -> exp.Select:
    """With null for each key that it lacks, and 0 for each measure."""
    absent = dict.fromkeys(SUM_KEYS, "CAST(NULL AS STRING)")
    absent |= dict.fromkeys(MEASURES, "CAST(0 AS BIGINT)")
    return select(sums, **absent | {name: name for name in sums.named_selects})


def _samples(judged: Sql, order: Sql, most: int = SAMPLE_ROWS) -> exp.Select:
    return sql(  # type: ignore[return-value]
        "SELECT fault, line, CAST(payment_id AS STRING) AS payment_id, CAST(claim_id AS STRING) "
        "AS claim_id, accident_date, payment_date, booked_date, cents, visible_month FROM (SELECT "
        "*, ROW_NUMBER() OVER (PARTITION BY fault, line ORDER BY visible_month, :order, "
        "payment_date, accident_date, cents) AS place FROM :judged AS judged WHERE fault IS NOT "
        "NULL) AS numbered WHERE place <= :most",
        order=order,
        judged=judged,
        most=most,
    )
