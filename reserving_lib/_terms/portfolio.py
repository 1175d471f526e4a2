"""A portfolio's settings, and what follows from them. docs/configuration.md explains the keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Annotated, Literal

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Range
from reserving_lib._booking.booking import Booking, claim_methods
from reserving_lib._booking.correlations import Correlations, check_correlations
from reserving_lib._measures.risk import RiskOptions
from reserving_lib._measures.ulae import UlaeOptions
from reserving_lib._terms.holds import Hold, check_holds, hold_in_force
from reserving_lib._terms.items import LifeTable, OutsideItem, check_items
from reserving_lib._terms.margins import Margin, check_margins
from reserving_lib._terms.net import NetJudgement
from reserving_lib._terms.parts import REST, Part, check_parts
from reserving_lib._terms.reinsurers import Placement
from reserving_lib._terms.source import PaymentsFrom, first_payment_days, refuse_single_claims
from reserving_lib._terms.treaties import Treaty, check_treaties, labels
from reserving_lib._triangles.calendar import Calendar, month_before, month_number

Grain = Literal["year", "half-year", "quarter", "month"]
MOST_SEGMENT_COLUMNS = 4
_LARGEST_CLAIMS = 20


@dataclass(frozen=True, kw_only=True)
class Comparison(Booking):
    name: str | None = None

    @property
    def label(self) -> str:
        return self.name or self.method


@dataclass(frozen=True, kw_only=True)
class Portfolio(Booking):
    lines: Sequence[str]
    source: Literal["payments", "triangles"] = "payments"
    payments_from: PaymentsFrom | None = None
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
    margin: Sequence[Margin] = ()
    risk: RiskOptions = field(default_factory=RiskOptions)
    currency: str | None = None
    discount_spread: Annotated[float, Range(-0.05, 0.05)] = 0.0
    origin: Literal["accident", "underwriting", "report"] = "accident"
    in_total: bool = True
    parts: Mapping[str, Part] = field(default_factory=dict)
    part_correlation: Correlations | None = None
    reinsurance: Sequence[Treaty] = ()
    ceded_amount: Placement | None = None
    net: NetJudgement | None = None
    items: Sequence[OutsideItem] = ()
    life_tables: Mapping[str, LifeTable] = field(default_factory=dict)
    allocate_by: Sequence[str] = ()
    allocation_key: Literal["paid", "incurred", "premium", "claim_reserves"] | None = None
    largest_claims: Annotated[int, Range(0, 1000)] | None = None
    hold: Hold | Sequence[Hold] | None = None
    use_case_reserves: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.lines or not all(line.strip() for line in self.lines):
            raise ReservingError("lines must name at least one line, and no blank one")
        if self.rolling_origins and self.year_end_month != 12:
            raise ReservingError("rolling_origins end with the valuation date, not year_end_month")
        Calendar(grain=self.grain, development_grain=self.development_grain)
        names = [self.method, *(choice.label for choice in self.comparisons)]
        for name in names:
            if names.count(name) > 1:
                raise ReservingError(f"compare: {name!r} comes twice; give the entry a name")
        check_parts(self.parts, self.lines, self, self.origin)
        parts = [REST, *self.parts]
        check_correlations(self.part_correlation, parts, "part_correlation", is_signed=True)
        check_treaties(self.reinsurance, self.lines, [REST, *self.parts], self.origin)
        if self.ceded_amount and self.reinsurance:
            raise ReservingError("ceded_amount has no use: the treaties replace that column")
        self._check_net_judgement()
        check_items(self.items, self.lines, self.life_tables, self.year_end_month)
        # A source's columns are matched in any letter case.
        columns = {column.lower() for column in self.allocate_by if column.strip()}
        if len(columns) != len(self.allocate_by) or len(columns) > MOST_SEGMENT_COLUMNS:
            raise ReservingError(f"allocate_by takes up to {MOST_SEGMENT_COLUMNS} distinct columns")
        if self.allocation_key and not self.allocate_by:
            raise ReservingError("allocation_key needs allocate_by")
        if self.allocation_key == "claim_reserves" and not self.rests_on_claims:
            raise ReservingError(
                'allocation_key = "claim_reserves" needs claim_runoff to be booked'
            )
        if self.skip_first_origin and self.rests_on_claims:
            raise ReservingError(
                "claim_runoff has no link ratios to leave out, so it takes no skip_first_origin"
            )
        check_holds(self.holds)
        check_margins(self.margin, self.lines)
        self._check_source()
        if self.hold and self.rolling_origins:
            raise ReservingError(
                "hold does not go with rolling_origins: each month has other origins than the "
                "reviewed one"
            )

    @property
    def holds(self) -> Sequence[Hold]:
        return [self.hold] if isinstance(self.hold, Hold) else self.hold or []

    def _check_source(self) -> None:
        if self.source == "payments":
            if self.payments_from is not None:
                raise ReservingError('payments_from goes with source = "triangles"')
            return
        first_payment_days(self.payments_from, self.lines)
        if self.rolling_origins or self.history_starts:
            key = "rolling_origins" if self.rolling_origins else "history_starts"
            raise ReservingError(
                f'{key} does not go with source = "triangles", whose origins are fixed and whose '
                "amounts are cumulative"
            )
        methods = (*self.bookings, *self.comparisons)
        refuse_single_claims(
            {f"parts.{name}": True for name in self.parts}
            | {"excess_of_loss": any(treaty.is_layer for treaty in self.reinsurance)}
            | {'origin = "underwriting"': self.origin == "underwriting"}
            | {"ceded_amount": self.ceded_amount}
            | {f"method {each.method!r}": True for each in methods if each.takes_counts}
            | {f"method {one.method!r}": True for each in methods for one in claim_methods(each)}
            | {
                key: getattr(self, key)
                for key in ("claim_counts", "counts_from", "allocate_by", "largest_claims")
            }
        )

    @property
    def payments_start(self) -> dict[str, date]:
        """By line, the day from which payments and case reserves follow on its triangles.

        Such a line takes the diagonals before that day, and the payments from that day on, of
        whichever origin. The valuation leaves out the other rows of both sources.
        """
        return first_payment_days(self.payments_from, self.lines)

    @property
    def payment_lines(self) -> list[str]:
        """The lines whose payments and case reserves are read."""
        return list(self.lines if self.source == "payments" else self.payments_start)

    @property
    def triangle_lines(self) -> list[str]:
        """The lines whose aggregate triangles are read. Some may have payments too."""
        return list(self.lines) if self.source == "triangles" else []

    def _check_net_judgement(self) -> None:
        for name, judgement in self.net_judgement.items():
            booking = self if name == REST else self.parts[name].booking(self)
            try:
                judgement.check(name, booking, self.lines, self.reinsurance)
            except ReservingError as error:
                place = "net" if name == REST else f"parts.{name}.net"
                raise ReservingError(f"{place}: {error}") from error

    @property
    def net_judgement(self) -> dict[str, NetJudgement]:
        """By part. The portfolio's is that of `rest` alone."""
        given = {REST: self.net} | {name: part.net for name, part in self.parts.items()}
        return {name: judgement for name, judgement in given.items() if judgement is not None}

    @property
    def placements(self) -> dict[str, Placement]:
        """By treaty. Without treaties, the column of ceded amounts stands for one."""
        of_treaties = dict(zip(labels(self.reinsurance), self.reinsurance, strict=True))
        return {**of_treaties} or {"ceded_amount": self.ceded_amount or Placement()}

    @property
    def panels(self) -> dict[str, Mapping[str, float]]:
        """The reinsurers' shares of each cession that names any, by where they are written."""
        treaties = zip(labels(self.reinsurance), self.reinsurance, strict=True)
        shares = {f"reinsurance {name!r}": treaty.reinsurers for name, treaty in treaties}
        shares["ceded_amount"] = self.ceded_amount.reinsurers if self.ceded_amount else None
        for place, item in enumerate(self.items):
            shares[f"items[{place}] {item.name!r}"] = item.reinsurers
        return {place: panel for place, panel in shares.items() if panel}

    @property
    def lent_as_if(self) -> dict[str, str]:
        """By borrower, the lenders whose amounts are not under its parts and treaties already."""
        scopes = [part.lines or self.lines for part in self.parts.values()]
        scopes += [treaty.lines or self.lines for treaty in self.reinsurance]
        return {
            line: lender
            for line, lender in self.pattern_from.items()
            if line in self.lines
            if lender not in self.lines or any((line in s) != (lender in s) for s in scopes)
        }

    def hold_on(self, day: date) -> Hold | None:
        return hold_in_force(self.holds, day)

    def hold_released_on(self, day: date) -> Hold | None:
        """Last month's hold, if this month no longer rests on its review."""
        before = self.hold_on(month_before(day))
        now = self.hold_on(day)
        return None if before and now and before.from_ == now.from_ else before

    @cached_property
    def bookings(self) -> list[Booking]:
        """All that the booked reserve rests on: the portfolio's own settings, and its parts'."""
        return [self, *(part.booking(self) for part in self.parts.values())]

    @property
    def rests_on_exposure(self) -> bool:
        by_premium = any(treaty.needs_premium for treaty in self.reinsurance)
        return by_premium or any(booking.takes_exposure for booking in self.bookings)

    @property
    def rests_on_incurred(self) -> bool:
        return self.use_case_reserves and any(booking.uses_incurred for booking in self.bookings)

    @property
    def rests_on_counts(self) -> bool:
        return any(booking.takes_counts for booking in self.bookings)

    @property
    def rests_on_claims(self) -> bool:
        """Whether a method on single claims is booked, in any part or origin."""
        return any(map(claim_methods, self.bookings))

    @property
    def allocated_by(self) -> str:
        """The allocation key, which is paid unless another is given."""
        return self.allocation_key or "paid"

    @property
    def lowest_excess(self) -> float | None:
        """The least amount above which a part takes anything of a single claim."""
        amounts = (
            part.excess_over * min(part.index.values(), default=1.0)
            for part in self.parts.values()
            if part.excess_over is not None
        )
        return min(amounts, default=None)

    @property
    def lowest_threshold(self) -> float | None:
        """The same for a part or a layer."""
        amounts = [treaty.retention or 0.0 for treaty in self.reinsurance if treaty.is_layer]
        if self.lowest_excess is not None:
            amounts.append(self.lowest_excess)
        return min(amounts, default=None)

    @property
    def event_column(self) -> str | None:
        return next((treaty.events_in for treaty in self.reinsurance if treaty.events_in), None)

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
        """The compared methods. They inherit when the history starts, and what lines borrow."""
        comparisons = []
        for entry in self.compare:
            choice = Comparison(method=entry) if isinstance(entry, str) else entry
            borrows = not choice.pattern_from and choice.options.get("pattern") is None
            borrows &= not claim_methods(choice)
            comparisons.append(
                replace(
                    choice,
                    history_starts=choice.history_starts or self.history_starts,
                    pattern_from=self.pattern_from if borrows else choice.pattern_from,
                )
            )
        return comparisons

    @property
    def first_known_month(self) -> int | None:
        """The first whole month from `history_starts` on, if that is given."""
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
    def lines_with_items(self) -> set[str]:
        """They need no payments, also before their items start and after those end."""
        return {item.key(self.lines)[1] for item in self.items}

    @property
    def lenders(self) -> list[str]:
        """The lines of other portfolios whose patterns are borrowed."""
        named = (
            lender
            for choice in (self, *self.comparisons)
            for lender in choice.pattern_from.values()
        )
        return sorted(set(named) - set(self.lines))

    @property
    def projects_counts(self) -> bool:
        """Whether it publishes the table `claim_counts`."""
        return self.claim_counts or self.needs_report_dates

    @property
    def splits_ibnr(self) -> bool:
        """Whether the payments are read by their report dates, for the table `ibnr_split`."""
        # Where claim_runoff is not the only method, the others' reserves need splitting too.
        has_others = any(not claim_methods(booking) for booking in self.bookings)
        return self.claim_counts or (self.rests_on_claims and has_others)

    @property
    def needs_report_dates(self) -> bool:
        """Whether the handling costs take the pace of reporting from the claims."""
        has_claims = self.source == "payments"
        return has_claims and self.ulae is not None and self.ulae.reporting is None

    @property
    def counts_picked_claims(self) -> bool:
        """Whether the parts with a `where`, and so `rest`, have their claims counted apart."""
        picking = [part.booking(self) for part in self.parts.values() if part.where]
        users = (self, *picking, *self.comparisons)
        return bool(picking) and (self.claim_counts or any(each.takes_counts for each in users))

    @property
    def follows_claims(self) -> bool:
        """Whether its reported, closed and open claims are counted."""
        asked = self.projects_counts or self.counts_from is not None
        return asked or any(booking.takes_counts for booking in (*self.bookings, *self.comparisons))

    @property
    def ways_of_counting(self) -> list[str]:
        """What the query counts. Unless `counts_from` says, either source may be followed."""
        ways = ["projected"] if self.needs_report_dates else []
        if self.follows_claims:
            ways += [self.counts_from] if self.counts_from else ["payments", "case_reserves"]
        return ways + ["by_part"] * self.counts_picked_claims

    @property
    def uses_exposure(self) -> bool:
        compared = any(choice.takes_exposure for choice in self.comparisons)
        allocated = self.allocation_key == "premium"
        return self.loss_ratios or self.rests_on_exposure or compared or allocated
