"""What the two queries for `claim_runoff` share: each claim's rows, as each date knows them.

`reserving_lib/_methods/runoff/moments.py` defines a claim, a period, a state and a step.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
from sqlglot import exp

from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.dialects import Sql, select, sql
from reserving_jobs._aggregation.query.keys import among, by_line
from reserving_jobs._aggregation.query.payments import KNOWN_ON, Payments
from reserving_jobs._aggregation.query.rows import Rows
from reserving_jobs._storage.files import SourceColumn
from reserving_lib._internal import LEVEL_SEPARATOR, ClaimReading

# The rows that each source gives. `month` is that of the payment or of the change, and `late` how
# much later a payment was booked. `place` orders the rows of a month. `open_on` and `closed_on` are
# days on which a row says that the claim was open, or closed. A closing has a row of its own, with
# no `origin_month`.
_SOURCE_ROWS = pa.schema(
    dict.fromkeys(("line", "claim_id", "part", "currency", "level"), pa.string())
    | dict.fromkeys(("origin_month", "month", "place", "late"), pa.int32())
    | dict.fromkeys(("visible_month", "is_case"), pa.int32())
    | dict.fromkeys(("paid_mills", "case_mills"), pa.int64())
    | dict.fromkeys(("open_on", "closed_on"), pa.date32())
)
NO_TEXT = "CAST(NULL AS STRING)"
_NO_DAY = "CAST(NULL AS DATE)"
_NONE = "CAST(0 AS BIGINT)"
_EVIDENCE = {"case_reserves": 0, "closed_dates": 1, "payments": 2}
# A row's month, its place and its origin month are packed into a number of 15 digits, so that one
# MIN finds those of a claim's first row. No month's number reaches a million.
_MONTHS = 10**6
_PLACES = 100
_DIGITS = 15


@dataclass(frozen=True)
class ClaimRows:
    """features: by line, the configuration's names of the columns that make up a level.

    by_currency: whether amounts are converted. If they are not, each line has one currency.
    """

    payments: Payments
    cases: CaseReserves | None
    readings: Sequence[ClaimReading]
    features: Mapping[str, Sequence[str]]
    by_currency: bool

    def uses(self, evidence: str) -> bool:
        return bool(self._lines(evidence))

    def _lines(self, evidence: str) -> list[str]:
        return sorted({each.line for each in self.readings if each.evidence == evidence})

    def by_evidence(self, **values: str) -> str:
        """The SQL for the value that goes with a row's evidence."""
        *others, last = (name for name in _EVIDENCE if self.uses(name))
        cases = "".join(f"WHEN {_EVIDENCE[name]} THEN {values[name]} " for name in others)
        return f"(CASE evidence {cases}ELSE {values[last]} END)" if others else f"({values[last]})"

    @property
    def has_levels(self) -> bool:
        return any(self.features.values())

    @property
    def groups(self) -> list[str]:
        """The keys of a claim beside its id. One that is always null would only slow the query."""
        has_parts = bool(self.payments.scope.keys.picks)
        return ["reading"] + ["part"] * has_parts + ["currency"] * self.by_currency

    @property
    def _ids_are_numbers(self) -> bool:
        sources = filter(None, (self.payments, self.cases))
        return all(each.columns["claim_id"].kind == "integer" for each in sources)

    @property
    def schema(self) -> pa.Schema:
        """That of each source's rows."""
        claim_id = pa.field("claim_id", pa.int64() if self._ids_are_numbers else pa.string())
        return _SOURCE_ROWS.set(_SOURCE_ROWS.get_field_index("claim_id"), claim_id)

    def of_payments(self) -> Sql:
        payments = self.payments
        month = payments.types.month
        rows = payments.sound(list(self.features))
        seen_on = "payment_date"
        if "booked_date" in payments.columns:
            # A payment that is booked ahead of its date lies in the month of its booking.
            seen_on = f"LEAST(payment_date, {KNOWN_ON})"
        columns: dict[str, Sql | str] = self._shared(payments) | {
            "month": month(sql(seen_on)),
            # Of two rows of one day, that of the case reserve is the first.
            "place": f"CAST(2 * EXTRACT(DAY FROM {seen_on}) + 1 AS INT)",
            "late": "COALESCE(months_late, 0)",
            "is_case": "0",
            "paid_mills": payments.amount_in_mills,
        }
        if not self.uses("closed_dates"):
            return select(rows, **columns)
        closed_on = "CASE WHEN closed_date >= accident_date THEN closed_date END"
        is_open = f"COALESCE({closed_on} > {seen_on}, TRUE)"
        paid = select(rows, **columns | {"open_on": f"CASE WHEN {is_open} THEN {seen_on} END"})
        closing: dict[str, Sql | str] = {
            "origin_month": "CAST(NULL AS INT)",
            "month": month("closed_date"),
            "late": "0",
            "visible_month": payments.visible_month(f"GREATEST(closed_date, {KNOWN_ON})"),
            "paid_mills": _NONE,
            "closed_on": "closed_date",
        }
        closed = select(rows, **columns | closing).where(
            sql("closed_date BETWEEN accident_date AND :last", last=payments.scope.last_day)
        )
        return exp.union(paid, closed, distinct=False)

    def of_cases(self) -> Sql | None:
        cases = self.cases
        if cases is None or not (lines := self._lines("case_reserves")):
            return None
        changes = sql(
            "SELECT *, :visible AS visible_month FROM :changes AS changes "
            "WHERE fault IS NULL AND :counted",
            visible=cases.visible_month("changed_on"),
            changes=cases.changes(),
            counted=among(lines),
        )
        own: dict[str, Sql | str] = {
            "month": cases.types.month("changed_on"),
            "place": "CAST(2 * EXTRACT(DAY FROM changed_on) AS INT)",
            "case_mills": cases.amount_in_mills,
        }
        return select(changes, **self._shared(cases) | own)

    def _shared(self, source: Rows) -> dict[str, Sql | str]:
        """Every column of `schema`, in its order."""
        levels = (([line], _level(source, names)) for line, names in self.features.items())
        return {
            "line": "line",
            "claim_id": "claim_id" if self._ids_are_numbers else "CAST(claim_id AS STRING)",
            "part": "part",
            "currency": "currency",
            "level": by_line(levels),
            "origin_month": source.types.month("origin_date"),
            "month": "0",
            "place": "0",
            "late": "0",
            "visible_month": "visible_month",
            "is_case": "1",
            "paid_mills": _NONE,
            "case_mills": _NONE,
            "open_on": _NO_DAY,
            "closed_on": _NO_DAY,
        }

    @cached_property
    def _readings(self) -> Sql:
        rows = [
            (
                *(number, each.line, each.valuation_month, each.step),
                *(_EVIDENCE[each.evidence], int(each.is_late), each.currency or ""),
            )
            for number, each in enumerate(self.readings)
        ]
        names = ["reading", "read_line", "valuation", "step", "evidence", "is_late", "unnamed"]
        return exp.select("*").from_(exp.values(rows, "given", names))

    def known(self, rows: Sql) -> Sql:
        """The sources' rows, once for each date that knows them.

        back: the months from the row to the valuation.
        first_row: is least in a claim's first row, and null in a closing.
        """
        month = "(month + is_late * late)"
        packed = f"CAST({month} + {_MONTHS} AS BIGINT) * {_PLACES} + place"
        packed = f"({packed}) * {_MONTHS} + origin_month"
        if self.has_levels:
            packed = f"CONCAT(CAST({packed} AS STRING), level)"
        joined = sql(
            "SELECT /*+ BROADCAST(readings) */ * FROM :rows AS sources JOIN :readings AS readings "
            "ON line = read_line WHERE visible_month <= valuation "
            f"AND (is_case = 0 OR evidence = {_EVIDENCE['case_reserves']})",
            rows=rows,
            readings=self._readings,
        )
        kept = ("reading", "step", "claim_id", "part")
        amounts = ("paid_mills", "case_mills", "open_on", "closed_on")
        return select(
            joined,
            **{name: name for name in (*kept, *amounts)},
            currency="COALESCE(currency, NULLIF(unnamed, ''))",
            back=f"valuation - {month}",
            first_row=packed,
        )

    def first_row(self) -> dict[str, str]:
        """The SQL for what a claim takes from its first row, given the least `first_row`."""
        packed = "first_row"
        level = "''"
        if self.has_levels:
            packed = f"CAST(SUBSTRING(first_row, 1, {_DIGITS}) AS BIGINT)"
            level = f"SUBSTRING(first_row, {_DIGITS + 1})"
        return {
            "first_month": f"{whole(packed, str(_PLACES * _MONTHS))} - {_MONTHS}",
            "origin_month": f"CAST({packed} % {_MONTHS} AS INT)",
            "level": level,
        }

    def with_readings(self, rows: Sql) -> Sql:
        """Joining these columns again is quicker than carrying them through a grouping."""
        return sql(
            "SELECT /*+ BROADCAST(readings) */ own.*, read_line, valuation, step, evidence "
            "FROM :rows AS own JOIN :readings AS readings ON own.reading = readings.reading",
            rows=rows,
            readings=self._readings,
        )

    def labelled(self, sums: Sql, columns: Mapping[str, str]) -> exp.Select:
        """Rows by `groups`, with the keys that both files begin with and these further columns."""
        return select(
            self.with_readings(sums),
            line="read_line",
            valuation_month="valuation",
            **{name: name if name in self.groups else NO_TEXT for name in ("part", "currency")},
            **columns,
        )


def _level(source: Rows, features: Sequence[str]) -> Sql:
    """A source that lacks a feature gives "" for it, and the ledger refuses that feature."""
    level: Sql = exp.convert("")
    for place, feature in enumerate(features):
        column = source.scope.keys.extra[feature]
        value: Sql = exp.convert("")
        if column in source.columns:
            text = source.types.ordered(column, SourceColumn(column, "text"))
            value = sql(
                "COALESCE(REPLACE(:text, :separator, ' '), '')",
                text=text,
                separator=LEVEL_SEPARATOR,
            )
        joined = "CONCAT(:level, :separator, :value)" if place else "CONCAT(:level, :value)"
        level = sql(joined, level=level, separator=LEVEL_SEPARATOR, value=value)
    return level


def whole(number: str, divisor: str) -> str:
    """The SQL for a quotient, rounded down."""
    return f"CAST(FLOOR(({number}) / {divisor}) AS INT)"


def units(mills: str) -> str:
    return f"CAST({mills} AS DOUBLE) / 1000"


# How late in its period a claim became known.
LATENESS = "1 - (CAST((valuation - first_month) % step AS DOUBLE) + 0.5) / step"


def is_unclosed(closed_on: str, open_on: str) -> str:
    """The SQL for whether a claim is open, from the latest days of the two statements."""
    return f"{closed_on} IS NULL OR COALESCE({closed_on} < {open_on}, FALSE)"
