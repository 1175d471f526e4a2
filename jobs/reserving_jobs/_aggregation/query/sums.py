"""The one query: from the rows of a source to the table of sums.

Payments, claim counts and case reserves each become rows of the same keys, and are summed alike.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import ClassVar

from sqlglot import exp

from reserving_jobs._aggregation.query.dialects import Sql, select, sql
from reserving_jobs._aggregation.query.keys import EXTRA, Keys, among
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
    "missing_origin_date",
    "origin_date_invalid",
    "duplicate_payment_id",
)
CASE_FAULTS = ("case_unreadable", "case_misdated", "case_repeated")
KNOWN_ON = "COALESCE(booked_date, payment_date)"
# Whole numbers that only a copy of the typed rows has as columns.
_WORKED_OUT = ("mills", "ceded_mills", "ceded_unreadable")


@dataclass(frozen=True)
class Scope:
    """first_day, last_day: the run's first and last valuation dates.

    most_faulty: how many faulty payments of each kind and line are kept.
    """

    first_day: date
    last_day: date
    earliest_accident: date
    most_faulty: int = SAMPLE_ROWS
    keys: Keys = field(default_factory=Keys)


@dataclass(frozen=True)
class Rows:
    """A source, with its columns by our names.

    The trees that many queries start from are built once. `sql` and `select` copy what they take.
    """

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
            **{name: value for name, (value, _) in self._further.items()},
        )
        return sql(
            "SELECT * FROM :typed AS typed WHERE COALESCE(:known <= :last, TRUE)",
            typed=typed,
            known=sql(self.KNOWN_ON),
            last=self.scope.last_day,
        )

    @cached_property
    def _further(self) -> dict[str, tuple[Sql, Kind]]:
        """The columns that the typed rows have only if the source and the configuration do."""
        types, found = self.types, dict[str, tuple[Sql, Kind]]()
        for name, column in self.columns.items():
            if name.startswith(EXTRA):
                found[name] = types.text(column), "text"
            elif name in _WORKED_OUT:
                found[name] = types.identifier(column), "integer"
            elif name == "closed_date":
                found[name] = types.date_or_earliest(column), "date"
            elif name in self.scope.keys.origin_dates and name not in self.DATES:
                found[name] = types.date(column), "date"
            elif name == "ceded_amount":
                found["ceded_mills"] = types.thousandths(column), "integer"
                found["ceded_unreadable"] = types.is_unreadable(column), "integer"
        if (is_fine := self.has_three_decimals()) is not None:
            amount = self.columns["amount"]
            left_out = sql(
                "CASE WHEN :is_fine THEN :mills - 10 * :cents ELSE 0 END",
                is_fine=is_fine,
                mills=types.thousandths(amount),
                cents=types.cents(amount),
            )
            found["mills"] = left_out, "integer"
        return found

    def has_three_decimals(self) -> Sql | None:
        """Of the source's own rows: whether their currency has. None if no amount can."""
        if self.columns["amount"].kind in ("money", "integer", "cents"):
            return None
        currency = self.types.text(self.columns["currency"]) if "currency" in self.columns else None
        line = self.types.text(self.columns["line"])
        return self.scope.keys.has_three_decimals(line, currency)

    @property
    def has_mills(self) -> bool:
        return "mills" in self._further

    @property
    def further_names(self) -> list[str]:
        return list(self._further)

    def _keyed(self) -> Sql:
        """`rows`, with the date of each one's origin, its `origin_day` and its part."""
        keys = self.scope.keys
        return sql(
            "SELECT *, :origin AS origin_date, :day AS origin_day, :part AS part "
            "FROM :rows AS typed",
            origin=keys.origin_date(),
            day=keys.origin_day(),
            part=keys.part(self.columns),
            rows=self.rows(),
        )

    def typed_columns(self) -> dict[str, SourceColumn]:
        """Those of `rows`, for a query on a copy of them."""
        kinds: dict[str, Kind] = {
            name: "integer" if self.columns[name].kind == "integer" else "text" for name in self.IDS
        }
        kinds |= {"line": "text", "currency": "text"}
        found = {name: SourceColumn(name, kind) for name, kind in kinds.items()}
        found |= {name: SourceColumn(name, "date") for name in self.DATES}
        found["amount"] = SourceColumn("cents", "cents")
        return found | {name: SourceColumn(name, k) for name, (_, k) in self._further.items()}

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
class Findings:
    """What the sums have shown of the payments. Later queries leave out the tests that it settles.

    lines: all that occur, or None if that is not known.
    may_mix_currencies: whether a line may have several, counting none as one.
    """

    lines: frozenset[str | None] | None = None
    may_have_faults: bool = True
    may_mix_currencies: bool = True


@dataclass(frozen=True)
class Payments(Rows):
    """ids_may_repeat: false if they are known to be distinct, which spares a sort of all rows."""

    IDS = ("payment_id", "claim_id")
    DATES = ("accident_date", "payment_date", "booked_date", "report_date")
    KNOWN_ON = KNOWN_ON

    ids_may_repeat: bool = True
    findings: Findings = Findings()

    @cached_property
    def _judged(self) -> Sql:
        """With each row's first fault. Of rows that share an id, all but the first are at fault."""
        blank = {n: self.types.blank(n, self.columns[n]) for n in ("payment_id", "claim_id")}
        line = SourceColumn("line", "text")
        last_keys = [
            self.types.ordered(name, line) if kind == "text" else exp.column(name)
            for name, (_, kind) in self._further.items()
        ]
        repeated = sql(
            f"ROW_NUMBER() OVER (PARTITION BY payment_id ORDER BY {KNOWN_ON}, payment_date, "
            "accident_date, booked_date, cents, :line, :currency, :claim, report_date) > 1",
            line=self.types.ordered("line", line),
            currency=self.types.ordered("currency", line),
            claim=self.types.ordered("claim_id", self.columns["claim_id"]),
        )
        order = repeated.find(exp.Order)
        assert order is not None
        for key in last_keys:
            order.append("expressions", exp.Ordered(this=key, nulls_first=True))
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
            **self._origin_tests(),
            "duplicate_payment_id": repeated if self.ids_may_repeat else None,
        }
        return sql(
            "SELECT *, :fault AS fault, :visible AS visible_month FROM :rows AS known",
            fault=_first_fault({name: tests[name] for name in PAYMENT_FAULTS}),
            visible=self.visible_month(KNOWN_ON),
            rows=self._keyed(),
        )

    def _origin_tests(self) -> dict[str, Sql | None]:
        """For origins that another date than the accident's gives."""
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
        origin, paid = month("origin_date"), month("payment_date")
        measures = {"paid_cents": "SUM(cents)", "payments": "COUNT(*)"}
        for name in _WORKED_OUT:
            if name in self._further:
                measures["paid_mills" if name == "mills" else name] = f"SUM({name})"
        return summed(self._judged, origin, paid, self.scope.keys.names, **measures)

    def sound(self, lines: Sequence[str]) -> Sql:
        """These lines' rows without a fault."""
        found, tests = self.findings, list[Sql]()
        if found.may_have_faults:
            tests.append(sql("fault IS NULL"))
        if found.lines is None or not found.lines <= set(lines):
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
        return _samples(self._judged, order, self.scope.most_faulty)


@dataclass(frozen=True)
class CaseReserves(Rows):
    """kind: levels, snapshots or movements."""

    IDS = ("claim_id",)
    DATES = ("accident_date", "reserve_date")
    KNOWN_ON = "reserve_date"

    kind: str = "levels"

    @cached_property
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
            fault=_first_fault(dict(zip(CASE_FAULTS, tests, strict=True))),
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
        origin, changed = self.types.month("origin_date"), self.types.month("changed_on")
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
        return _samples(as_payments, self.types.ordered("claim_id", self.columns["claim_id"]))


def _first_fault(tests: Mapping[str, Sql | None]) -> Sql:
    fault = exp.case()
    for name, test in tests.items():
        if test is not None:
            fault = fault.when(test, exp.convert(name))
    return fault


def summed(
    rows: Sql, origin_month: Sql, paid_month: Sql, further_keys: Sequence[str] = (), **measures: str
) -> exp.Select:
    """In those columns of the table of sums that are not the same in every row."""
    keyed = sql(
        "SELECT *, :origin AS origin_month, :paid AS paid_month FROM :rows AS judged",
        origin=origin_month,
        paid=paid_month,
        rows=rows,
    )
    keys = [*(name for name in SUM_KEYS if name not in ("part", "origin_day")), *further_keys]
    totals = {name: f"CAST(COALESCE({total}, 0) AS BIGINT)" for name, total in measures.items()}
    return select(keyed, **{name: name for name in keys}, **totals).group_by(*keys)


def in_all_columns(sums: exp.Select) -> exp.Select:
    """With null for each key that it lacks, and 0 for each measure."""
    absent = dict.fromkeys(SUM_KEYS, "CAST(NULL AS STRING)") | {"origin_day": "CAST(NULL AS INT)"}
    absent |= dict.fromkeys(MEASURES, "CAST(0 AS BIGINT)")
    return select(sums, **absent | {name: name for name in sums.named_selects})


def _samples(judged: Sql, order: Sql, most: int = SAMPLE_ROWS) -> exp.Select:
    return sql(  # type: ignore[return-value]
        "SELECT fault, line, CAST(payment_id AS STRING) AS payment_id, CAST(claim_id AS STRING) "
        "AS claim_id, currency, accident_date, payment_date, booked_date, cents, visible_month "
        "FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY fault, line ORDER BY visible_month, "
        ":order, payment_date, accident_date, cents) AS place FROM :judged AS judged "
        "WHERE fault IS NOT NULL) AS numbered WHERE place <= :most",
        order=order,
        judged=judged,
        most=most,
    )
