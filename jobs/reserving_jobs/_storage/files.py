"""Every file that passes between the stages of a run. Each has one type, which writes and reads it.

Months are numbers: year × 12 + month − 1. Money is in whole cents.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import reduce
from operator import and_
from typing import Any, ClassVar, Literal, Self

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._base.errors import InternalError
from reserving_jobs._storage.folder import Folder
from reserving_lib import checked

_ROWS_AT_A_TIME = 100_000


class JsonFile:
    """A dataclass that is kept as one file of this name."""

    NAME: ClassVar[str]

    def write(self, folder: Folder) -> None:
        folder.write_json(self.NAME, asdict(self))  # type: ignore[call-overload]

    @classmethod
    def read(cls, folder: Folder) -> Self:
        return checked(folder.read_json(cls.NAME), cls, str(folder / cls.NAME))


@dataclass(frozen=True)
class TableFile:
    """A Parquet file; or, if its name has no ending, a folder of them that either engine writes."""

    name: str
    schema: pa.Schema

    def conformed(self, rows: pa.Table | Sequence[Mapping[str, Any]]) -> pa.Table:
        if not isinstance(rows, pa.Table):
            rows = pa.Table.from_pylist(rows) if rows else self.schema.empty_table()
        if set(rows.schema.names) != set(self.schema.names):
            raise InternalError(f"{self.name} has {self.schema.names}, not {rows.schema.names}")
        return rows.select(self.schema.names).cast(self.schema)

    def write(self, folder: Folder, rows: pa.Table | Sequence[Mapping[str, Any]]) -> None:
        if self.name.endswith(".parquet"):
            folder.write_table(self.name, self.conformed(rows))
        else:
            (folder / self.name).clear().write_table("part-0.parquet", self.conformed(rows))

    def write_batches(self, folder: Folder, batches: Iterable[pa.RecordBatch]) -> None:
        """As `write` for a folder, without holding all the rows."""
        conformed = (
            batch.slice(start, _ROWS_AT_A_TIME).select(self.schema.names).cast(self.schema)
            for batch in batches
            for start in range(0, batch.num_rows, _ROWS_AT_A_TIME)
        )
        (folder / self.name).clear().write_batches("part-0.parquet", self.schema, conformed)

    def scan(self, folder: Folder, wanted: Mapping[str, Sequence[Any]]) -> Iterator[pa.Table]:
        """A folder's rows that have one of the `wanted` values in each of those columns.

        They come a few at a time, after one empty table.
        """
        yield self.schema.empty_table()
        for batch in (folder / self.name).read_batches(_ROWS_AT_A_TIME):
            tests = (
                pc.is_in(batch[name], pa.array(values, batch[name].type))
                for name, values in wanted.items()
            )
            if (rows := batch.filter(reduce(pc.and_, tests))).num_rows:
                yield self.conformed(pa.table(rows))

    def read(
        self,
        folder: Folder,
        columns: Sequence[str] = (),
        where: Any = None,
        coded: Sequence[str] = (),
    ) -> pa.Table:
        """The rows that meet `where`, in these columns or in all.

        The text columns in `coded` come as dictionaries, which is quicker where few values repeat.
        """
        fields = map(self.schema.field, columns or self.schema.names)
        schema = pa.schema(f.with_type(_CODED) if f.name in coded else f for f in fields)
        rows = folder.read_table(
            self.name, columns=schema.names, filters=where, read_dictionary=coded
        )
        return rows.cast(schema)


def _columns(kind: pa.DataType, *names: str) -> dict[str, pa.DataType]:
    return dict.fromkeys(names, kind)


_TEXT = pa.string()
_WHOLE = pa.int64()
_MONTH = pa.int32()
_DATE = pa.date32()
_CODED = pa.dictionary(pa.int32(), pa.string())
_CLOSE = {"valuation_date": _DATE, "portfolio": _TEXT}

# `part` is the part whose `where` picks the row, if any. `origin_day` is the last day of the origin
# month, up to the row's own, on which a treaty changes; null for the first. A row is visible from
# `visible_month`, or from the run's first month if that is later. `fault` is the first that the row
# has, and null in a sound one. A case reserve is in the month in which it changes.
_MONTHS = _columns(_MONTH, "origin_month", "origin_day", "paid_month", "visible_month")
# `months_late` is how long after its own month a payment was booked, if that is usual.
_LATE = {"months_late": _MONTH}
SUM_KEYS = _columns(_TEXT, "line", "part", "currency") | _MONTHS | _LATE | {"fault": _TEXT}
# Changes in numbers of claims. `claims` have a payment, and are in the month of their report_date.
# `paid_claims` are the same in the month of their first payment, and `closed_claims` those that a
# closed_date closes. From the payments and the case reserves together come `reported_claims`,
# `open_claims`, which have a case reserve, and `matched_claims`, which are in both.
_FOLLOWED = ("paid_claims", "closed_claims", "reported_claims", "open_claims")
COUNTS = ("claims", *_FOLLOWED, "matched_claims")
# A mill is a thousandth. `paid_mills` and `case_mills` are what cents leave out of a currency of
# three decimals. `ceded_mills` is the whole of the column ceded_amount, and `ceded_unreadable`
# counts the payments in which that is no number.
_FINE = ("paid_mills", "case_mills", "ceded_mills", "ceded_unreadable")
MEASURES = ("paid_cents", "payments", "case_cents", "case_rows", *_FINE, *COUNTS)
# Picks the sums of payments and of case reserves.
OF_AMOUNTS = reduce(and_, (pc.field(name) == 0 for name in COUNTS))
SUMS = TableFile("sums", pa.schema(SUM_KEYS | _columns(_WHOLE, *MEASURES)))
# The movements of the claims that may reach a threshold. Here the mills are the whole amounts.
LARGE_CLAIMS = TableFile(
    "large_claims",
    pa.schema(
        _columns(_TEXT, "line", "claim_id", "part", "event", "currency")
        | _MONTHS
        | _LATE
        | {"is_payment": _MONTH}
        | _columns(_WHOLE, "paid_mills", "case_mills")
    ),
)
# The same, down to the claims that a scenario may take to a threshold.
SCENARIO_CLAIMS = TableFile("scenario_claims", LARGE_CLAIMS.schema)
_FAULTY_ROW = (
    _columns(_TEXT, "fault", "line", "payment_id", "claim_id", "currency")
    | _columns(_DATE, "accident_date", "payment_date", "booked_date")
    | {"cents": _WHOLE}
)
# The first rows of each fault and line: a few, or as many payments as a quarantine may take.
# A case reserve's date is in `payment_date`.
SAMPLES = TableFile("samples", pa.schema(_FAULTY_ROW | {"visible_month": _MONTH}))
QUARANTINE = TableFile("quarantine.parquet", pa.schema(_CLOSE | _FAULTY_ROW))
CONTROL = TableFile(
    "control.parquet",
    pa.schema(
        _columns(_TEXT, "line", "currency")
        | _columns(_WHOLE, "visible", "payments", "cents", "mills", "rounded")
    ),
)
# By source, payments or case_reserves: the rows that became known on each day of the last years,
# their amount, and how many of them repeat another row under a new id.
ARRIVALS = TableFile(
    "arrivals.parquet",
    pa.schema(
        _columns(_TEXT, "source", "line", "currency")
        | {"known_on": _DATE}
        | _columns(_WHOLE, "arrived", "mills", "repeats")
    ),
)
GENERAL_LEDGER = TableFile(
    "general_ledger.parquet",
    pa.schema(
        _columns(_TEXT, "line", "currency")
        | {"month": _DATE}
        | _columns(pa.float64(), "paid", "case_reserves")
    ),
)
# The source's own cumulative triangles. An amount that is written and is no number is NaN.
SOURCE_TRIANGLES = TableFile(
    "source_triangles.parquet",
    pa.schema(
        _columns(_TEXT, "line", "origin")
        | {"valuation_date": _DATE}
        | _columns(pa.float64(), "paid", "incurred")
        | {"currency": _TEXT}
    ),
)
GRIDS = TableFile(
    "grids.parquet",
    pa.schema(
        {"line": _TEXT}
        | _columns(_MONTH, "valuation", "anchor", "origin_months", "development_months")
        | _columns(_MONTH, "by_currency", "portfolio", "oldest")
    ),
)
# One folder for each line, named line=…. The case reserves and the numbers of claims are
# as they stand at the age. With exchange rates a line has a triangle for each `currency`, in that
# currency; otherwise that column is null. The mills are what the cents leave out.
TRIANGLES = TableFile(
    "triangles",
    pa.schema(
        _columns(_DATE, "valuation_date", "origin_start")
        | _columns(_WHOLE, "age", "incremental_cents", "cumulative_cents", "payments")
        | _columns(_WHOLE, "new_accident_cents", "case_cents", "claims", *_FOLLOWED)
        | _columns(_WHOLE, "cumulative_mills", "case_mills")
        | {"currency": _TEXT, "format_version": _MONTH}
    ),
)
# The columns that are looked for in the user's exposure table.
EXPOSURE_SOURCE = pa.schema(
    _columns(_TEXT, "line", "origin") | _columns(pa.float64(), "volume", "prior_ultimate")
)
# `segment` is a JSON object, with the row's value in each column of `allocate_by` that the user's
# table has. It is null if there is no such column.
EXPOSURE = TableFile("exposure.parquet", EXPOSURE_SOURCE.append(pa.field("segment", _TEXT)))
YIELD_CURVES = TableFile(
    "yield_curves.parquet",
    pa.schema(
        {"curve_date": _DATE, "currency": _TEXT} | _columns(pa.float64(), "maturity", "rate")
    ),
)
OPENING = TableFile(
    "opening.parquet",
    pa.schema(
        _columns(_TEXT, "line", "origin", "currency")
        | {"reserve_date": _DATE}
        | _columns(pa.float64(), "reserve", "ceded_reserve", "net_reserve", "discounted_reserve")
    ),
)
EXCHANGE_RATES = TableFile(
    "exchange_rates.parquet",
    pa.schema({"rate_date": _DATE, "currency": _TEXT, "rate": pa.float64()}),
)
# Each is as strict as its rule. A valuation softens those that its reserve does not rest on.
VERDICTS = TableFile(
    "checks.parquet",
    pa.schema(_CLOSE | _columns(_TEXT, "suite", "check_name", "column_name", "status", "detail")),
)
# In the portfolio's currency. `sound_amount` is the source's total less the faulty payments.
TOTALS = TableFile(
    "totals.parquet",
    pa.schema(
        _CLOSE
        | _columns(_WHOLE, "payment_count", "paid_cents")
        | {"currency": _TEXT, "sound_amount": pa.float64()}
    ),
)

# money has at most two decimals, real is a float of 32 bits, and an instant has a time zone.
# cash is PostgreSQL's own type for money, which takes part in no arithmetic with other types.
Kind = Literal[
    "text", "integer", "cents", "money", "cash", "decimal", "wide_decimal", "float", "real",
    "date", "timestamp", "instant", "other",
]  # fmt: skip


@dataclass(frozen=True)
class SourceColumn:
    """`copied_from` is the kind in the source, for a column of a copy of the typed rows."""

    name: str
    kind: Kind
    copied_from: Kind | None = None

    @property
    def source_kind(self) -> Kind:
        return self.copied_from or self.kind


@dataclass(frozen=True)
class Staged:
    """Parquet files for Spark to read: the extract's own copy, or the user's files in place.

    columns: by our names.
    root: the folder that partition values count from, if there are any.
    schema: in Spark's words, if it is known.
    misread: names that Spark decodes wrongly.
    """

    uris: Sequence[str]
    columns: Mapping[str, SourceColumn]
    root: str = ""
    schema: str = ""
    misread: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Extracted(JsonFile):
    """What the extract tells the later stages.

    staged: Spark's files, by source; empty if the warehouse has made the sums.
    """

    NAME: ClassVar[str] = "extracted.json"

    payments: int
    ids_may_repeat: bool
    staged: Mapping[str, Staged]


@dataclass(frozen=True)
class Attempt:
    """One portfolio's control totals, and why it failed if it did."""

    payment_count: int
    paid_cents: int
    currency: str | None
    message: str | None


@dataclass(frozen=True)
class Outcomes(JsonFile):
    """What one task gave on one date. Each of `tables` is a Parquet file, as it is published."""

    NAME: ClassVar[str] = "outcomes.json"

    tables: Sequence[str]
    portfolios: Mapping[str, Attempt]
