"""The part of the one query that judges the payments, and sums them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
from sqlglot import exp

from reserving_jobs._aggregation.query.dialects import Sql, sql
from reserving_jobs._aggregation.query.keys import among
from reserving_jobs._aggregation.query.rows import WORKED_OUT, Rows, faulty_samples, first_fault
from reserving_jobs._aggregation.query.sums import summed
from reserving_jobs._aggregation.query.types import UNREADABLE
from reserving_jobs._storage.files import SourceColumn
from reserving_lib._internal import MOST_MONTHS_LATE

PAYMENT_FAULTS = (
    "missing_line",
    "missing_payment_id",
    "missing_claim_id",
    "missing_accident_date",
    "missing_payment_date",
    "missing_amount",
    "unreadable_booked_date",
    "unreadable_report_date",
    "accident_too_early",
    "paid_before_accident",
    "booked_before_accident",
    "missing_origin_date",
    "origin_date_invalid",
    "duplicate_payment_id",
)
KNOWN_ON = "COALESCE(booked_date, payment_date)"


@dataclass(frozen=True)
class Findings:
    """What the sums have shown of the payments. Later queries leave out the tests that it settles.

    lines: all that occur, or None if that is not known.
    may_mix_currencies: whether a line may have several, counting none as one.
    """

    lines: frozenset[str | None] | None = None
    may_have_faults: bool = True
    may_mix_currencies: bool = True

    @classmethod
    def of(cls, sums: pa.Table) -> "Findings":
        """The sums may hold the case reserves too, which can only leave more tests in."""
        pairs = sums.group_by(["line", "currency"]).aggregate([])
        lines = frozenset(pairs["line"].to_pylist())
        return cls(
            lines,
            may_have_faults=sums["fault"].null_count < sums.num_rows,
            may_mix_currencies=pairs.num_rows > len(lines),
        )


@dataclass(frozen=True)
class Payments(Rows):
    """The payments. If their ids are known not to repeat, a sort of all rows is spared."""

    IDS = ("payment_id", "claim_id")
    DATES = ("accident_date", "payment_date", "booked_date", "report_date")
    KNOWN_ON = KNOWN_ON

    ids_may_repeat: bool = True
    findings: Findings = Findings()

    @cached_property
    def _judged(self) -> Sql:
        """The rows, each with its first fault.

        Of rows that share an id, all but the first are at fault.
        """
        text = SourceColumn("line", "text")
        last_keys = [
            self.types.ordered(name, text) if kind == "text" else exp.column(name)
            for name, (_, kind) in self._further.items()
        ]
        repeated = sql(
            f"ROW_NUMBER() OVER (PARTITION BY payment_id ORDER BY {KNOWN_ON}, payment_date, "
            "accident_date, booked_date, cents, :line, :currency, :claim, report_date) > 1",
            line=self.types.ordered("line", text),
            currency=self.types.ordered("currency", text),
            claim=self.types.ordered("claim_id", self.columns["claim_id"]),
        )
        order = repeated.find(exp.Order)
        assert order is not None
        for key in last_keys:
            order.append("expressions", exp.Ordered(this=key, nulls_first=True))
        tests = {
            "missing_line": self.types.blank("line", text),
            "missing_payment_id": self.types.blank("payment_id", self.columns["payment_id"]),
            "missing_claim_id": self.types.blank("claim_id", self.columns["claim_id"]),
            "missing_accident_date": sql("accident_date IS NULL"),
            "missing_payment_date": sql("payment_date IS NULL"),
            "missing_amount": sql("cents IS NULL"),
            "unreadable_booked_date": self._unreadable("booked_date"),
            "unreadable_report_date": self._unreadable("report_date"),
            "accident_too_early": sql("accident_date < :day", day=self.scope.earliest_accident),
            "paid_before_accident": sql("payment_date < accident_date"),
            "booked_before_accident": sql("booked_date < accident_date"),
            **self._origin_tests(),
            "duplicate_payment_id": repeated if self.ids_may_repeat else None,
        }
        return sql(
            "SELECT *, :fault AS fault, :visible AS visible_month, :late AS months_late "
            "FROM :rows AS known",
            late=self._months_late(),
            fault=first_fault({name: tests[name] for name in PAYMENT_FAULTS}),
            visible=self.visible_month(KNOWN_ON),
            rows=self._keyed(),
        )

    def _unreadable(self, name: str) -> Sql | None:
        """The test of a date that may be left out. A column of dates is spared it."""
        if name not in self.columns or self.columns[name].source_kind != "text":
            return None
        return sql(f"{name} = :unreadable", unreadable=UNREADABLE)

    def _months_late(self) -> Sql:
        """Null for a payment that is booked in its own month, or so late as to be a correction."""
        if "booked_date" not in self.columns:
            return sql("CAST(NULL AS INT)")
        return sql(
            "CAST(CASE WHEN booked_date > payment_date THEN "
            "CASE WHEN :lag BETWEEN 1 AND :most THEN :lag END END AS INT)",
            lag=sql(
                ":a - :b", a=self.types.month("booked_date"), b=self.types.month("payment_date")
            ),
            most=MOST_MONTHS_LATE,
        )

    def _origin_tests(self) -> dict[str, Sql | None]:
        """The tests of an origin's date, where that is not the accident's."""
        if not (origin_dates := self.scope.keys.origin_dates):
            return dict.fromkeys(("missing_origin_date", "origin_date_invalid"))
        invalid = sql(
            f"origin_date > payment_date OR origin_date > {KNOWN_ON} OR origin_date < :day",
            day=self.scope.earliest_accident,
        )
        if underwritten := origin_dates.get("inception_date"):
            uncovered = sql(":lines AND origin_date > accident_date", lines=among(underwritten))
            invalid = exp.or_(invalid, uncovered)
        return {"missing_origin_date": sql("origin_date IS NULL"), "origin_date_invalid": invalid}

    def sums(self) -> exp.Select:
        month = self.types.month
        origin = month("origin_date")
        paid = month("payment_date")
        measures = {"paid_cents": "SUM(cents)", "payments": "COUNT(*)"}
        for name in WORKED_OUT:
            if name in self._further:
                measures["paid_mills" if name == "mills" else name] = f"SUM({name})"
        keys = self.scope.keys.names + ["months_late"] * ("booked_date" in self.columns)
        return summed(self._judged, origin, paid, keys, **measures)

    def sound(self, lines: Sequence[str]) -> Sql:
        """These lines' rows without a fault."""
        findings = self.findings
        tests: list[Sql] = []
        if findings.may_have_faults:
            tests.append(sql("fault IS NULL"))
        if findings.lines is None or not findings.lines <= set(lines):
            tests.append(among(lines))
        if not tests:
            return self._judged
        return sql(
            "SELECT * FROM :judged AS judged WHERE :wanted",
            judged=self._judged,
            wanted=exp.and_(*tests),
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
        reported = sql("GREATEST(COALESCE(report_date, payment_date), accident_date, origin_date)")
        months = self.types.month("origin_date"), self.types.month(reported)
        return summed(self.first_of_each_claim(lines), *months, claims="COUNT(*)")

    def samples(self) -> exp.Select:
        order = self.types.ordered("payment_id", self.columns["payment_id"])
        return faulty_samples(self._judged, order, self.scope.most_faulty)
