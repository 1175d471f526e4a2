"""The configuration's table `warehouse`: where the sources are, and how they are read."""

from dataclasses import dataclass, field
from datetime import date
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from reserving_lib import (
    Range,
    ReservingError,
)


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
class CurveSource(Source):
    file: str | None = None

    def __post_init__(self) -> None:
        if sum(map(bool, (self.query, self.parquet, self.file))) != 1:
            raise ReservingError("give one of query, parquet and file")


@dataclass(frozen=True, kw_only=True)
class Warehouse:
    url: str = field(repr=False)
    source_url: str | None = field(default=None, repr=False)
    payments: str | Source = "claim_payments"
    columns: Columns = field(default_factory=Columns)
    exposure: str | Source = "exposure"
    case_reserves: str | Source | None = None
    case_reserve_rows: Literal["levels", "snapshots", "movements"] | None = None
    yield_curve: str | CurveSource | None = None
    yield_curve_rates: Literal["fraction", "percent"] | None = None
    exchange_rates: str | Source | None = None
    general_ledger: str | Source | None = None
    time_zone: str = "UTC"
    earliest_accident_date: date = date(1950, 1, 1)
    lock_wait_seconds: Annotated[float, Range(0)] = 30.0

    def __post_init__(self) -> None:
        if self.case_reserves is not None and self.case_reserve_rows is None:
            raise ReservingError(
                'case_reserves needs case_reserve_rows: "levels" that hold until the claim\'s next '
                'row, "snapshots" of all open claims, or "movements"'
            )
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

    @property
    def holds_payments(self) -> bool:
        return not (self.source_url or getattr(self.payments, "parquet", None))
