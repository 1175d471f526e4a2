"""What the queries on payments and on case reserves share: a source's typed rows, and faults."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import ClassVar

from sqlglot import exp

from reserving_jobs._aggregation.query.dialects import Sql, select, sql
from reserving_jobs._aggregation.query.keys import EXTRA, Keys
from reserving_jobs._aggregation.query.types import UNREADABLE, Types
from reserving_jobs._storage.files import Kind, SourceColumn
from reserving_lib._internal import month_number, month_start

SAMPLE_ROWS = 5
# Whole numbers that only a copy of the typed rows has as columns.
WORKED_OUT = ("mills", "ceded_mills", "ceded_unreadable")


@dataclass(frozen=True)
class Scope:
    """What a run asks of the query.

    first_day, last_day: the run's first and last valuation dates.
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
        columns = self.columns
        types = self.types
        optional = {"booked_date": types.booked_date, "report_date": types.optional_date}
        typed = select(
            self.source,
            **{name: types.identifier(columns[name]) for name in self.IDS},
            **{name: types.text(columns.get(name)) for name in ("line", "currency")},
            **{name: optional.get(name, types.date)(columns.get(name)) for name in self.DATES},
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
        types = self.types
        further: dict[str, tuple[Sql, Kind]] = {}
        for name, column in self.columns.items():
            if name.startswith(EXTRA):
                further[name] = types.text(column), "text"
            elif name in WORKED_OUT:
                further[name] = types.identifier(column), "integer"
            elif name == "closed_date":
                further[name] = types.optional_date(column), "date"
            elif name in self.scope.keys.origin_dates and name not in self.DATES:
                further[name] = types.date(column), "date"
            elif name == "ceded_amount":
                further["ceded_mills"] = types.thousandths(column), "integer"
                further["ceded_unreadable"] = types.is_unreadable(column), "integer"
        if (is_fine := self.has_three_decimals()) is not None:
            amount = self.columns["amount"]
            left_out = sql(
                "CASE WHEN :is_fine THEN :mills - 10 * :cents ELSE 0 END",
                is_fine=is_fine,
                mills=types.thousandths(amount),
                cents=types.cents(amount),
            )
            further["mills"] = left_out, "integer"
        return further

    def has_three_decimals(self) -> Sql | None:
        """Whether the currency of a source's row has three decimals. None if no amount can."""
        if self.columns["amount"].kind in ("money", "integer", "cents"):
            return None
        currency = self.types.text(self.columns["currency"]) if "currency" in self.columns else None
        line = self.types.text(self.columns["line"])
        return self.scope.keys.has_three_decimals(line, currency)

    @property
    def has_mills(self) -> bool:
        return "mills" in self._further

    @property
    def amount_in_mills(self) -> str:
        """The SQL for a typed row's amount in thousandths."""
        return "cents * 10 + mills" if self.has_mills else "cents * 10"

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
        """The columns of `rows`, for a query on a copy of them."""
        kinds: dict[str, Kind] = {
            name: "integer" if self.columns[name].kind == "integer" else "text" for name in self.IDS
        }
        kinds |= {"line": "text", "currency": "text"}
        typed = {name: SourceColumn(name, kind) for name, kind in kinds.items()}
        typed |= {name: SourceColumn(name, "date") for name in self.DATES}
        typed["amount"] = SourceColumn("cents", "cents")
        typed |= {name: SourceColumn(name, kind) for name, (_, kind) in self._further.items()}
        for name in typed.keys() & self.columns.keys():
            typed[name] = replace(typed[name], copied_from=self.columns[name].kind)
        return typed

    def visible_month(self, known_on: str) -> Sql:
        """The month in which a row becomes visible.

        All months before the run's first count as that one, which keeps the table small.
        """
        first = month_number(self.scope.first_day)
        return sql(
            "CASE WHEN :known >= :start THEN :month ELSE :first END",
            known=sql(known_on),
            start=month_start(first),
            month=self.types.month(sql(known_on)),
            first=first,
        )


def first_fault(tests: Mapping[str, Sql | None]) -> Sql:
    fault = exp.case()
    for name, test in tests.items():
        if test is not None:
            fault = fault.when(test, exp.convert(name))
    return fault


def faulty_samples(judged: Sql, order: Sql, most: int = SAMPLE_ROWS) -> exp.Select:
    """The first `most` faulty rows of each fault and line."""
    return sql(  # type: ignore[return-value]
        "SELECT fault, line, CAST(payment_id AS STRING) AS payment_id, CAST(claim_id AS STRING) "
        "AS claim_id, currency, accident_date, payment_date, "
        "NULLIF(booked_date, :unreadable) AS booked_date, cents, visible_month "
        "FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY fault, line ORDER BY visible_month, "
        ":order, payment_date, accident_date, cents) AS place FROM :judged AS judged "
        "WHERE fault IS NOT NULL) AS numbered WHERE place <= :most",
        order=order,
        judged=judged,
        most=most,
        unreadable=UNREADABLE,
    )
