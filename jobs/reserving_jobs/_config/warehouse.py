"""The configuration's table `warehouse`: where the sources are, and how they are read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from reserving_lib import (
    Dialect,
    Range,
    ReservingError,
)
from reserving_lib._internal import Yields


@dataclass(frozen=True, kw_only=True)
class Columns:
    """The source's own name for each payment column, where it differs."""

    payment_id: str | None = None
    claim_id: str | None = None
    line: str | None = None
    accident_date: str | None = None
    payment_date: str | None = None
    amount: str | None = None
    booked_date: str | None = None
    currency: str | None = None
    report_date: str | None = None
    closed_date: str | None = None
    inception_date: str | None = None
    ceded_amount: str | None = None


@dataclass(frozen=True, kw_only=True)
class Source:
    """A query or Parquet files, in place of the name of a table or a view."""

    query: str | None = None
    parquet: str | None = None

    def __post_init__(self) -> None:
        if bool(self.query) == bool(self.parquet):
            raise ReservingError("give either a query or parquet")


@dataclass(frozen=True, kw_only=True)
class FileSource(Source):
    """A small source may also be a file as it is published, with what that does not say."""

    file: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if sum(map(bool, (self.query, self.parquet, self.file))) != 1:
            raise ReservingError("give one of query, parquet and file")
        if self.dialect() != Dialect() and not self.file:
            raise ReservingError("columns, decimal, date_order and encoding go with file")

    def dialect(self) -> Dialect:
        return Dialect(
            columns=self.columns,
            decimal=self.decimal,
            date_order=self.date_order,
            encoding=self.encoding,
        )


@dataclass(frozen=True, kw_only=True)
class CurveSource(FileSource):
    yields: Yields | None = None


@dataclass(frozen=True, kw_only=True)
class RateSource(FileSource):
    """A rate is the units of its currency for one of `per`, or its price in `price_in`."""

    per: str | None = None
    price_in: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.per is not None and self.price_in is not None:
            raise ReservingError("give either per or price_in")
        for code in (self.per, self.price_in):
            if code is not None and not (len(code) == 3 and code.isalpha()):
                raise ReservingError(f"{code!r} is no currency's code, such as 'EUR'")


@dataclass(frozen=True, kw_only=True)
class Warehouse:
    url: str = field(repr=False)
    source_url: str | None = field(default=None, repr=False)
    payments: str | Source = "claim_payments"
    payment_rows: Literal["payments", "snapshots"] = "payments"
    columns: Columns = field(default_factory=Columns)
    exposure: str | Source = "exposure"
    case_reserves: str | Source | None = None
    case_reserve_rows: Literal["levels", "snapshots", "movements"] | None = None
    yield_curve: str | CurveSource | None = None
    yield_curve_rates: Literal["fraction", "percent"] | None = None
    exchange_rates: str | RateSource | None = None
    general_ledger: str | Source | None = None
    triangles: str | FileSource | None = None
    opening: str | Source = "old_system_reserves"
    time_zone: str = "UTC"
    earliest_accident_date: date = date(1950, 1, 1)
    lock_wait_seconds: Annotated[float, Range(0)] = 30.0

    def __post_init__(self) -> None:
        if self.case_reserves is not None and self.case_reserve_rows is None:
            raise ReservingError(
                'case_reserves needs case_reserve_rows: "levels" that hold until the claim\'s next '
                'row, "snapshots" of all open claims, or "movements"'
            )
        of_payments_only = self.columns.payment_id or self.columns.booked_date
        if self.payment_rows == "snapshots" and of_payments_only:
            raise ReservingError("snapshots have no columns.payment_id and no columns.booked_date")
        try:
            ZoneInfo(self.time_zone)
        except (KeyError, ValueError, OSError) as error:
            raise ReservingError(
                f"time_zone {self.time_zone!r} is not a name such as 'Europe/Zurich'"
            ) from error

    @property
    def names_exposure(self) -> bool:
        """Whether the exposure's source is another than the default."""
        return self.exposure != Warehouse.exposure

    def holds(self, source: str | Source | None) -> bool:
        """Whether the source is in the database that takes the results."""
        is_file = getattr(source, "parquet", None) or getattr(source, "file", None)
        return not (self.source_url or is_file)
