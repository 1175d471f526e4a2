"""A portfolio's reinsurance treaties. docs/reinsurance.md explains the keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Annotated, Literal

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Range
from reserving_lib._terms.reinsurers import Placement
from reserving_lib._triangles.labels import Period

Amount = Annotated[float, Range(0)]
Positive = Annotated[float, Range(0, above=True)]
Ratio = Annotated[float, Range(0, 1)]
Rate = Annotated[float, Range(0, 10)]
_OF_EVERY_KIND = (
    *("kind", "name", "lines", "parts", "reinsurers", "lag_months"),
    *("accidents_from", "accidents_until", "origins_from", "origins_until"),
)
_OF_KIND = {
    "quota_share": ("share",),
    "excess_of_loss": (
        *("retention", "limit", "share", "by", "event_column"),
        *("aggregate_deductible", "reinstatements", "same_tower"),
        *("premium", "reinstatement_rates", "index", "index_franchise"),
    ),
    "stop_loss": ("retention", "limit", "retention_ratio", "limit_ratio", "share"),
    "net_ratio": ("ratios",),
}
_NEEDED = {"quota_share": "share", "excess_of_loss": "retention", "net_ratio": "ratios"}


@dataclass(frozen=True, kw_only=True)
class Treaty(Placement):
    kind: Literal["quota_share", "excess_of_loss", "stop_loss", "net_ratio"]
    name: str | None = None
    lines: Sequence[str] | None = None
    parts: Sequence[str] | None = None
    accidents_from: date | None = None
    accidents_until: date | None = None
    origins_from: date | None = None
    origins_until: date | None = None
    share: Annotated[float, Range(0, 1, above=True)] | None = None
    retention: Amount | None = None
    limit: Positive | None = None
    by: Literal["claim", "event"] | None = None
    event_column: str | None = None
    aggregate_deductible: Amount | None = None
    reinstatements: Annotated[int, Range(0)] | None = None
    premium: Positive | None = None
    reinstatement_rates: Rate | Sequence[Rate] | None = None
    index: Mapping[str, Positive] | None = None
    index_franchise: Ratio | None = None
    same_tower: bool | None = None
    retention_ratio: Annotated[float, Range(0, 10)] | None = None
    limit_ratio: Annotated[float, Range(0, 10, above=True)] | None = None
    ratios: Mapping[str, Ratio | Mapping[str, Ratio]] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [field.name for field in fields(self) if getattr(self, field.name) is not None]
        for key in given:
            if key not in (*_OF_EVERY_KIND, *_OF_KIND[self.kind]):
                raise ReservingError(f"a {self.kind} takes no {key}")
        if (needed := _NEEDED.get(self.kind)) and needed not in given:
            raise ReservingError(f"a {self.kind} needs {needed}")
        if self.kind == "stop_loss" and ("retention" in given) == ("retention_ratio" in given):
            raise ReservingError("a stop_loss needs either retention or retention_ratio")
        if self.limit is not None and self.limit_ratio is not None:
            raise ReservingError("give either limit or limit_ratio")
        if self.reinstatements is not None and self.limit is None:
            raise ReservingError("reinstatements need a limit")
        self._check_reinstatement_premiums()
        if self.index is not None:
            self.index_entries()
        elif self.index_franchise is not None:
            raise ReservingError("index_franchise needs an index")
        if self.event_column is not None and self.by != "event":
            raise ReservingError('event_column goes with by = "event"')
        if self.first_day and self.last_day and self.first_day > self.last_day:
            raise ReservingError(f"it ends on {self.last_day}, before it starts")
        if self.lines == () or self.parts == ():
            raise ReservingError("lines and parts must name at least one; leave them out for all")

    def _check_reinstatement_premiums(self) -> None:
        rates = self.reinstatement_rates
        if (rates is None) != (self.premium is None):
            raise ReservingError("give premium and reinstatement_rates together")
        if rates is not None and (self.limit is None or self.reinstatements == 0):
            raise ReservingError("reinstatement_rates need a limit that can be reinstated")
        if isinstance(rates, Sequence) and len(rates) != self.reinstatements:
            count = "unlimited" if self.reinstatements is None else self.reinstatements
            raise ReservingError(
                f"reinstatement_rates lists {len(rates)}, and the reinstatements are {count}: "
                "give a rate for each, or one number for all"
            )

    def index_entries(self, year_end_month: int = 12) -> list[tuple[Period, float]]:
        """The index by period, from the earliest."""
        return index_by_period(self.index, year_end_month)

    @property
    def first_day(self) -> date | None:
        return self.accidents_from or self.origins_from

    @property
    def last_day(self) -> date | None:
        return self.accidents_until or self.origins_until

    @property
    def boundaries(self) -> list[date]:
        """The first day that it covers and the first that it no longer does, if it has those."""
        days = [self.first_day] if self.first_day else []
        if self.last_day and self.last_day < date.max:
            days.append(self.last_day + timedelta(days=1))
        return days

    @property
    def ceded_share(self) -> float:
        return 1.0 if self.share is None else self.share

    @property
    def is_layer(self) -> bool:
        return self.kind == "excess_of_loss"

    @property
    def has_aggregate_terms(self) -> bool:
        return self.limits_the_year or self.premium is not None

    @property
    def limits_the_year(self) -> bool:
        limited = bool(self.aggregate_deductible) or self.reinstatements is not None
        return limited or self.kind == "stop_loss"

    @property
    def needs_premium(self) -> bool:
        return self.retention_ratio is not None or self.limit_ratio is not None

    @property
    def events_in(self) -> str | None:
        """The source's column of events, if it applies by event."""
        return (self.event_column or "event") if self.by == "event" else None


def index_by_period(
    index: Mapping[str, float] | None, year_end_month: int
) -> list[tuple[Period, float]]:
    """From the earliest."""
    if not index:
        raise ReservingError("index is empty")
    entries = []
    periods = Period.from_labels(list(index), year_end_month)
    for (label, value), period in zip(index.items(), periods, strict=True):
        if period is None:
            raise ReservingError(f"index: {label!r} is no year, quarter or month")
        entries.append((period, value))
    entries.sort(key=lambda entry: entry[0].start)
    for (earlier, _), (later, _) in pairwise(entries):
        if later.start < earlier.start + earlier.months:
            raise ReservingError(f"index: {earlier.label} and {later.label} overlap")
    return entries


def labels(treaties: Sequence[Treaty]) -> list[str]:
    """Each treaty's name, or else its kind and its place in the order."""
    return [
        treaty.name or f"{treaty.kind} {place}" for place, treaty in enumerate(treaties, start=1)
    ]


def covers(treaties: Sequence[Treaty]) -> list[Treaty]:
    """The treaties without who pays and how soon, which moves no reserve."""
    return [replace(treaty, reinsurers=None, lag_months=None) for treaty in treaties]


def check_treaties(
    treaties: Sequence[Treaty], lines: Sequence[str], parts: Sequence[str], origin: str
) -> None:
    names = labels(treaties)
    for place, (name, treaty) in enumerate(zip(names, treaties, strict=True)):
        try:
            if name in names[:place]:
                raise ReservingError("another treaty has this name")
            for line in treaty.lines or ():
                if line not in lines:
                    raise ReservingError.unknown("line", line, lines)
            for part in treaty.parts or ():
                if part not in parts:
                    raise ReservingError.unknown("part", part, parts)
            _check_dates(treaty, origin)
            _check_order(treaty, treaties[:place])
        except ReservingError as error:
            raise ReservingError(f"reinsurance {name!r}: {error}") from error


def _check_dates(treaty: Treaty, origin: str) -> None:
    if origin == "accident" and (treaty.origins_from or treaty.origins_until):
        raise ReservingError("with accident origins, give accidents_from and accidents_until")
    if origin != "accident" and (treaty.accidents_from or treaty.accidents_until):
        raise ReservingError(
            f"with {origin} origins a treaty attaches by the origin's date: give origins_from and "
            "origins_until"
        )


def _check_order(treaty: Treaty, earlier: Sequence[Treaty]) -> None:
    if treaty.same_tower and not (earlier and earlier[-1].is_layer):
        raise ReservingError("same_tower needs an excess_of_loss just before it")
    if not treaty.is_layer:
        return
    for other in earlier:
        if other.kind in ("stop_loss", "net_ratio") and overlap(treaty, other):
            raise ReservingError(
                f"it cannot follow a {other.kind}, which leaves no amounts by claim"
            )
        if treaty.events_in and other.events_in not in (None, treaty.events_in):
            raise ReservingError("all treaties of a portfolio need the same event_column")


def overlap(one: Treaty, other: Treaty) -> bool:
    if one.lines and other.lines and set(one.lines).isdisjoint(other.lines):
        return False
    starts = [treaty.first_day or date.min for treaty in (one, other)]
    ends = [treaty.last_day or date.max for treaty in (one, other)]
    return max(starts) <= min(ends)
