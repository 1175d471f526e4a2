"""The configuration file: its keys, their checks, and the paths that it implies."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from reserving_jobs._base.months import month_end, month_number
from reserving_jobs._config.parts import REST, Part, check_parts
from reserving_jobs._config.treaties import Treaty, check_treaties
from reserving_lib import (
    Booking,
    Calendar,
    Range,
    ReservingError,
    RiskOptions,
    UlaeOptions,
    checked,
)

Engine = Literal["spark", "warehouse"]
Grain = Literal["year", "half-year", "quarter", "month"]
# Each payment that is set aside is held in memory, and published in every close.
_MOST_SET_ASIDE = 100_000
MOST_SEGMENT_COLUMNS = 4
_LARGEST_CLAIMS = 20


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
    """In place of the name of a table or a view."""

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


@dataclass(frozen=True, kw_only=True)
class Runs:
    folder: str = "runs"
    max_tasks: Annotated[int, Range(1)] = 32
    engine: Engine = "spark"


@dataclass(frozen=True, kw_only=True)
class Spark:
    master: str = "local[*]"
    settings: Mapping[str, Any] = field(default_factory=dict)
    submit: bool | None = None
    worker_wait_seconds: Annotated[float, Range(0, above=True)] = 600.0

    @property
    def submits(self) -> bool:
        in_process = self.master.partition("[")[0] == "local"
        return not in_process if self.submit is None else self.submit


@dataclass(frozen=True, kw_only=True)
class Report:
    folder: str = "reports"
    workbook: bool = False


@dataclass(frozen=True, kw_only=True)
class Company:
    correlation: Annotated[float, Range(0, 1)] = 0.5
    currency: str | None = None


@dataclass(frozen=True, kw_only=True)
class Quarantine:
    """How much of a portfolio's payments may be faulty. Every limit that is given must hold."""

    amount: Annotated[float, Range(0)] | None = None
    share: Annotated[float, Range(0, 1)] | None = None
    count: Annotated[int, Range(0, _MOST_SET_ASIDE)] | None = None

    def __post_init__(self) -> None:
        if self.amount is self.share is self.count is None:
            raise ReservingError("give a limit: amount, share or count")

    @property
    def most_rows(self) -> int:
        return _MOST_SET_ASIDE if self.count is None else self.count


@dataclass(frozen=True, kw_only=True)
class Checks:
    implausible: Literal["warn", "block"] = "warn"
    quarantine: Quarantine | None = None


@dataclass(frozen=True, kw_only=True)
class Comparison(Booking):
    name: str | None = None

    @property
    def label(self) -> str:
        return self.name or self.method


@dataclass(frozen=True, kw_only=True)
class Hold:
    """from_: the reviewed month end, whose key is `from`."""

    from_: date
    keep: Literal["ultimates", "pattern"]
    comment: str | None = None

    def __post_init__(self) -> None:
        if self.from_ != (end := month_end(month_number(self.from_))):
            raise ReservingError(f"from is the reviewed month's end: {end}, not {self.from_}")


@dataclass(frozen=True, kw_only=True)
class Portfolio(Booking):
    lines: Sequence[str]
    grain: Grain = "year"
    development_grain: Grain | None = None
    year_end_month: Annotated[int, Range(1, 12)] = 12
    rolling_origins: bool = False
    skip_first_origin: bool | None = None
    compare: Sequence[str | Comparison] = ()
    claim_counts: bool = False
    counts_from: Literal["case_reserves", "payments"] | None = None
    loss_ratios: bool = False
    ulae: UlaeOptions | None = None
    risk: RiskOptions = field(default_factory=RiskOptions)
    currency: str | None = None
    origin: Literal["accident", "underwriting", "report"] = "accident"
    in_total: bool = True
    parts: Mapping[str, Part] = field(default_factory=dict)
    part_correlation: Annotated[float, Range(0, 1)] = 0.5
    reinsurance: Sequence[Treaty] = ()
    allocate_by: Sequence[str] = ()
    allocation_key: Literal["paid", "incurred", "premium"] | None = None
    largest_claims: Annotated[int, Range(0, 1000)] | None = None
    hold: Hold | None = None
    use_case_reserves: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.lines or not all(line.strip() for line in self.lines):
            raise ReservingError("lines must name at least one line, and no blank one")
        if self.rolling_origins and self.year_end_month != 12:
            raise ReservingError("rolling_origins end with the valuation date, not year_end_month")
        Calendar(grain=self.grain, development_grain=self.development_grain)
        names = [self.method, *(choice.label for choice in self.comparisons)]
        for name in {name for name in names if names.count(name) > 1}:
            raise ReservingError(f"compare: {name!r} comes twice; give the entry a name")
        check_parts(self.parts, self.lines, self)
        check_treaties(self.reinsurance, self.lines, [REST, *self.parts], self.origin)
        # A source's columns are matched in any letter case.
        columns = {column.lower() for column in self.allocate_by if column.strip()}
        if not len(columns) == len(self.allocate_by) <= MOST_SEGMENT_COLUMNS:
            raise ReservingError(f"allocate_by takes up to {MOST_SEGMENT_COLUMNS} distinct columns")
        if self.allocation_key and not self.allocate_by:
            raise ReservingError("allocation_key needs allocate_by")
        if self.hold and self.rolling_origins:
            raise ReservingError(
                "hold does not go with rolling_origins: each month has other origins than the "
                "reviewed one"
            )
        if self.hold and self.origin == "underwriting":
            raise ReservingError(
                'hold does not go with origin = "underwriting": the reviewed origins go on having '
                "new accidents"
            )

    def hold_on(self, day: date) -> Hold | None:
        """The hold that is in force. The reviewed month itself is fitted as any other."""
        return self.hold if self.hold and self.hold.from_ < day else None

    @cached_property
    def bookings(self) -> list[Booking]:
        """All that the booked reserve rests on: the portfolio's own settings, and its parts'."""
        return [self, *(part.booking(self) for part in self.parts.values())]

    @property
    def rests_on_exposure(self) -> bool:
        by_premium = any(treaty.needs_premium for treaty in self.reinsurance)
        return by_premium or any(each.takes_exposure for each in self.bookings)

    @property
    def rests_on_incurred(self) -> bool:
        return self.use_case_reserves and any(each.uses_incurred for each in self.bookings)

    @property
    def rests_on_counts(self) -> bool:
        return any(each.takes_counts for each in self.bookings)

    @property
    def allocated_by(self) -> str:
        """The allocation key, which is paid unless another is given."""
        return self.allocation_key or "paid"

    @property
    def lowest_threshold(self) -> float | None:
        """The least amount above which a part or a layer takes anything of a single claim."""
        amounts = [each.retention or 0.0 for each in self.reinsurance if each.is_layer]
        for part in self.parts.values():
            if part.excess_over is not None:
                amounts.append(part.excess_over * min(part.index.values(), default=1.0))
        return min(amounts, default=None)

    @property
    def event_column(self) -> str | None:
        return next((each.events_in for each in self.reinsurance if each.events_in), None)

    @property
    def listed_claims(self) -> int:
        """How many of its largest claims, and of their largest movements, are published."""
        if self.largest_claims is not None:
            return self.largest_claims
        return 0 if self.lowest_threshold is None else _LARGEST_CLAIMS

    @cached_property
    def calendar(self) -> Calendar:
        """The lengths of its periods."""
        return Calendar(grain=self.grain, development_grain=self.development_grain)

    @property
    def skips_first_origin(self) -> bool:
        return self.rolling_origins if self.skip_first_origin is None else self.skip_first_origin

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """They share the facts of the book: when its history starts, and what its lines borrow."""
        found = []
        for entry in self.compare:
            choice = Comparison(method=entry) if isinstance(entry, str) else entry
            borrows = not choice.pattern_from and choice.options.get("pattern") is None
            found.append(
                replace(
                    choice,
                    history_starts=choice.history_starts or self.history_starts,
                    pattern_from=self.pattern_from if borrows else choice.pattern_from,
                )
            )
        return found

    @property
    def first_known_month(self) -> int | None:
        starts = self.history_starts
        return None if starts is None else month_number(starts - timedelta(days=1)) + 1

    @property
    def patterned_lines(self) -> list[str]:
        """The lines that get a reserve from their exposure and a pattern, even without payments."""
        if not self.takes_exposure:
            return []
        if any(choice.options.get("pattern") is not None for choice in (self, *self.by_origin)):
            return list(self.lines)
        return [line for line in self.lines if line in self.pattern_from]

    @property
    def lenders(self) -> list[str]:
        """The lines of other portfolios whose patterns are borrowed."""
        named = (n for choice in (self, *self.comparisons) for n in choice.pattern_from.values())
        return sorted(set(named) - set(self.lines))

    @property
    def projects_counts(self) -> bool:
        """Whether it publishes the table `claim_counts`."""
        return self.claim_counts or (self.ulae is not None and self.ulae.reporting is None)

    @property
    def follows_claims(self) -> bool:
        """Whether its reported, closed and open claims are counted."""
        asked = self.claim_counts or self.counts_from is not None
        return asked or any(each.takes_counts for each in (*self.bookings, *self.comparisons))

    @property
    def uses_exposure(self) -> bool:
        compared = any(each.takes_exposure for each in self.comparisons)
        allocated = self.allocation_key == "premium"
        return self.loss_ratios or self.rests_on_exposure or compared or allocated


@dataclass(frozen=True, kw_only=True)
class Config:
    warehouse: Warehouse
    portfolios: Mapping[str, Portfolio]
    runs: Runs = field(default_factory=Runs)
    spark: Spark = field(default_factory=Spark)
    report: Report = field(default_factory=Report)
    company: Company = field(default_factory=Company)
    checks: Checks = field(default_factory=Checks)
    path: Path = field(init=False, default=Path())

    def __post_init__(self) -> None:
        if not self.portfolios or not all(name.strip() for name in self.portfolios):
            raise ReservingError("portfolios must name at least one portfolio, and no blank one")
        if self.warehouse.exchange_rates is not None and self.company.currency is None:
            raise ReservingError(
                "warehouse.exchange_rates needs company.currency, which they are in"
            )
        owner: dict[str, str] = {}
        for name, portfolio in self.portfolios.items():
            self._check_case_reserves(name, portfolio)
            for line in portfolio.lines:
                if line in owner:
                    raise ReservingError(
                        f"line {line!r} is listed in portfolio {owner[line]!r} and again in "
                        f"{name!r}, so its reserve would count twice"
                    )
                owner[line] = name
        for name, portfolio in self.portfolios.items():
            for line, lender in portfolio.pattern_from.items():
                if line not in portfolio.lines:
                    error = ReservingError.unknown("line", line, portfolio.lines)
                    raise ReservingError(f"portfolios.{name}.pattern_from: {error}")
                self._check_lender(name, lender, owner)

    def has_case_reserves(self, portfolio: Portfolio) -> bool:
        return self.warehouse.case_reserves is not None and portfolio.use_case_reserves

    def _check_case_reserves(self, name: str, portfolio: Portfolio) -> None:
        if self.has_case_reserves(portfolio):
            return
        # A part that does not develop may be paid in full, and then needs no case reserves.
        parts = [each for each in portfolio.bookings[1:] if each.method != "no_development"]
        choices = (portfolio, *parts, *portfolio.comparisons)
        uses = {
            "uses incurred amounts": any(choice.takes_incurred for choice in choices),
            "counts from case reserves": portfolio.counts_from == "case_reserves",
            "allocates by incurred amounts": portfolio.allocation_key == "incurred",
        }
        lack = "warehouse.case_reserves" if portfolio.use_case_reserves else "use_case_reserves"
        for use, applies in uses.items():
            if applies:
                raise ReservingError(f"portfolio {name!r} {use}, so it needs {lack}")

    def _check_lender(self, name: str, lender: str, owner: Mapping[str, str]) -> None:
        place = f"portfolios.{name}.pattern_from"
        if lender not in owner:
            raise ReservingError(f"{place}: {ReservingError.unknown('line', lender, owner)}")
        theirs = self.portfolios[owner[lender]]
        if lender in theirs.pattern_from:
            raise ReservingError(f"{place}: line {lender!r} has no pattern of its own to lend")
        if theirs.options.get("tail") and not self.portfolios[name].options.get("tail"):
            raise ReservingError(
                f"{place}: portfolio {owner[lender]!r} has a tail, and a borrowed pattern takes "
                "the borrower's: give options.tail here too, or 1.0 for none"
            )

    @property
    def source_columns(self) -> dict[str, str]:
        """The further columns of the payments that portfolios name, each with a key that does."""
        found: dict[str, str] = {}
        for name, portfolio in self.portfolios.items():
            place = f"portfolios.{name}"
            for part_name, part in portfolio.parts.items():
                found |= dict.fromkeys(part.where, f"{place}.parts.{part_name}.where")
            found |= dict.fromkeys(portfolio.allocate_by, f"{place}.allocate_by")
            if portfolio.event_column:
                found[portfolio.event_column] = f"{place}.reinsurance"
        return found

    def owner(self, line: str) -> Portfolio | None:
        return next((each for each in self.portfolios.values() if line in each.lines), None)

    def with_engine(self, engine: Engine | None) -> "Config":
        return self.changed(runs=replace(self.runs, engine=engine)) if engine else self

    def changed(self, **tables: Any) -> "Config":
        changed = replace(self, **tables)
        object.__setattr__(changed, "path", self.path)
        return changed

    def resolve(self, location: str) -> Path:
        """A path of the configuration, which is relative to its file."""
        return (self.path.parent / Path(location).expanduser()).resolve()

    def locate(self, location: str) -> str:
        """As `resolve`, but a URI stays as it is."""
        return location if "://" in location else str(self.resolve(location))

    def selected(self, names: Sequence[str] | None) -> tuple[str, ...]:
        for name in names or ():
            if name not in self.portfolios:
                raise ReservingError.unknown("portfolio", name, self.portfolios)
        return tuple(dict.fromkeys(names or self.portfolios))


def load_config(path: str | Path) -> Config:
    try:
        data = Path(path).read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        config: Config = checked(tomllib.loads(text), Config, "")
    except OSError as error:
        raise ReservingError(f"cannot read the configuration {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ReservingError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from error
    except (tomllib.TOMLDecodeError, ReservingError) as error:
        raise ReservingError(f"{path}: {error}") from error
    object.__setattr__(config, "path", Path(path).resolve())
    return config
