"""The parts into which a portfolio splits its lines."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Annotated, Any, Literal

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Range
from reserving_lib._booking.berquist_sherman import BerquistSherman
from reserving_lib._booking.booking import Booking
from reserving_lib._booking.choice import typed_options
from reserving_lib._booking.entries import Adjustment, Override
from reserving_lib._development.selection import Selection
from reserving_lib._methods.claims.ultimates import Ultimate
from reserving_lib._methods.declaration import JUDGEMENT
from reserving_lib._methods.table import declared
from reserving_lib._terms.net import NetJudgement

REST = "rest"
_OF_EVENTS = "no_development"
Value = str | int | bool


@dataclass(frozen=True, kw_only=True)
class Part:
    """docs/parts.md explains the keys. Those of a booking are None where they are inherited."""

    where: Mapping[str, Value | Sequence[Value]] = field(default_factory=dict)
    excess_over: Annotated[float, Range(0, above=True)] | None = None
    index: Mapping[str, Annotated[float, Range(0, 20, above=True)]] = field(default_factory=dict)
    lines: Sequence[str] | None = None
    method: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    use_exposure: bool | None = None
    basis: Literal["paid", "incurred"] | None = None
    berquist_sherman: BerquistSherman | None = None
    by_origin: Sequence[Override] | None = None
    adjustments: Sequence[Adjustment] = ()
    ultimate: Sequence[Ultimate] = ()
    factors_from_rest: Sequence[Selection] = ()
    net: NetJudgement | None = None

    def __post_init__(self) -> None:
        if bool(self.where) == (self.excess_over is not None):
            raise ReservingError("a part needs either where or excess_over")
        if self.index and self.excess_over is None:
            raise ReservingError("index goes with excess_over")
        for year in self.index:
            if not (year.isascii() and year.isdigit() and len(year) == 4):
                raise ReservingError(f"index is by year, and {year!r} is none")
        for column, values in self.picked.items():
            if not values:
                raise ReservingError(f"where.{column} names no value")
        if self.factors_from_rest and "selection" not in self.options:
            raise ReservingError("factors_from_rest is for a part with a selection of its own")
        if "ultimate" in self.options:
            raise ReservingError("ultimate is a key of the part, and not one of its options")
        if self.ultimate:
            self._check_ultimates()

    def _check_ultimates(self) -> None:
        if self.excess_over is not None:
            raise ReservingError("an ultimate is from the ground up, so its part needs where")
        if self.method not in (None, _OF_EVENTS) or self.by_origin:
            raise ReservingError(f'an ultimate goes with method = "{_OF_EVENTS}" alone')
        for entry in self.ultimate:
            if entry.since is None:
                raise ReservingError(
                    f"the ultimate for {entry.reason!r} needs since, the first close that books it"
                )
            if self.lines and entry.line not in (None, *self.lines):
                raise ReservingError(f"ultimate: the part does not take line {entry.line!r}")

    def _ultimates(self) -> list[Ultimate]:
        """Each with its line, and its day: unless given, that of the event's first estimate."""
        only_line = self.lines[0] if self.lines and len(self.lines) == 1 else None
        entries = [replace(entry, line=entry.line or only_line) for entry in self.ultimate]

        def day_of(entry: Ultimate) -> date | None:
            alike = (other for other in entries if str(other.origin) == str(entry.origin))
            return min(other.accident_date or other.since or date.max for other in alike)

        return [replace(e, accident_date=e.accident_date or day_of(e)) for e in entries]

    @property
    def picked(self) -> dict[str, list[str]]:
        """`where`, with each value as a database writes it in text."""
        picked = {}
        for column, given in self.where.items():
            values = [given] if isinstance(given, str | int) else given
            picked[column] = [
                str(value).lower() if isinstance(value, bool) else str(value) for value in values
            ]
        return picked

    @property
    def label(self) -> str:
        """What marks the rows that `where` picks in a line that only lends its pattern to it."""
        return json.dumps(self.picked, sort_keys=True)

    def booking(self, whole: Booking) -> Booking:
        """The part's own settings, and the portfolio's where it has none.

        Adjustments are never inherited, since each part would add them again.
        """
        inherited = Booking(**{name: getattr(whole, name) for name in Booking.__dataclass_fields__})
        if method := _OF_EVENTS if self.ultimate else self.method:
            inherited = _for_method(inherited, method, self.basis or whole.basis)
        elif self.basis not in (None, whole.basis):
            inherited = replace(inherited, options=_for_other_basis(whole.options))
        options = dict(inherited.options)
        if self.ultimate:
            options["ultimate"] = self._ultimates()
        pattern_from = inherited.pattern_from
        if self.options.get("pattern") is not None:
            # A pattern of its own stands for the selection, the tail and any lender.
            options = {
                key: value for key, value in options.items() if key not in ("selection", "tail")
            }
            pattern_from = {}
        if self.options.get("severity") is not None:
            # A severity has no factors to select, and the part's index stands for inflation.
            options = {key: value for key, value in options.items() if key == "tail"}
            pattern_from = {}
        keys = ("use_exposure", "basis", "berquist_sherman", "by_origin")
        own = {name: getattr(self, name) for name in keys if getattr(self, name) is not None}
        return replace(
            inherited,
            **own,
            options=options | dict(self.options),
            adjustments=self.adjustments,
            pattern_from=pattern_from,
        )


def _for_method(whole: Booking, method: str, basis: str) -> Booking:
    """What a part that names its method still inherits."""
    entry = declared(method)
    options = dict(whole.options)
    if method != whole.method:
        options = {key: value for key, value in options.items() if key in entry.inherits}
    if basis != whole.basis:
        options = _for_other_basis(options)
    is_same = method == whole.method
    takes_both = entry.method.incurred or entry.method.optional_incurred
    return Booking(
        method=method,
        options=options,
        use_exposure=whole.use_exposure and is_same,
        basis="paid" if takes_both and not is_same else whole.basis,
        berquist_sherman=whole.berquist_sherman if is_same else None,
        pattern_from=whole.pattern_from,
        history_starts=whole.history_starts,
    )


def _for_other_basis(options: Mapping[str, Any]) -> dict[str, Any]:
    """Judgement on paid amounts says nothing of incurred ones, nor the other way round."""
    return {key: value for key, value in options.items() if key not in (*JUDGEMENT, "pattern")}


def takes_severity(booking: Booking) -> bool:
    return any(choice.options.get("severity") for choice in (booking, *booking.by_origin))


def _check_severities(booking: Booking, has_threshold: bool) -> None:
    """Layers need to know where in a claim the severity lies."""
    if takes_severity(booking) and not has_threshold:
        raise ReservingError("a severity is for large claims: give it to a part with excess_over")
    for choice in (booking, *booking.by_origin):
        given = typed_options(choice).get("severity") or ()
        if any(entry.threshold for entry in (given if isinstance(given, Sequence) else [given])):
            raise ReservingError("the severity's threshold is the part's excess_over: drop it")


def check_parts(
    parts: Mapping[str, Part], lines: Sequence[str], whole: Booking, origin: str
) -> None:
    thresholds: dict[tuple[str, float], str] = {}
    if any("ultimate" in choice.options for choice in (whole, *whole.by_origin)):
        raise ReservingError("an ultimate belongs to an event's part: give parts.NAME.ultimate")
    _check_severities(whole, has_threshold=False)
    for name, part in parts.items():
        if name == REST or not name.strip():
            raise ReservingError(f"parts: {name!r} cannot name a part; {REST!r} is what none takes")
        try:
            for line in (*(part.lines or ()), *(e.line for e in part.ultimate if e.line)):
                if line not in lines:
                    raise ReservingError.unknown("line", line, lines)
            if origin != "accident" and any(entry.origin is None for entry in part.ultimate):
                raise ReservingError(f"the day of an event gives no {origin} period: give origin")
            booking = part.booking(whole)
            for line in whole.pattern_from.keys() & set(part.lines or lines):
                if takes_severity(booking):
                    raise ReservingError(
                        f"line {line!r} borrows its pattern, and a severity needs a line's own "
                        "history of large claims; leave it out of the part's lines"
                    )
            if part.factors_from_rest:
                _check_factors_from_rest(booking, whole)
            _check_severities(booking, part.excess_over is not None)
        except ReservingError as error:
            raise ReservingError(f"parts.{name}: {error}") from error
        if not part.excess_over:
            continue
        for line in part.lines or lines:
            other = thresholds.setdefault((line, part.excess_over), name)
            if other != name:
                raise ReservingError(f"parts {other!r} and {name!r} have the same excess_over")


def _check_factors_from_rest(booking: Booking, whole: Booking) -> None:
    for each in (booking, whole):
        if "factors" not in declared(each.method).selects or "pattern" in each.options:
            raise ReservingError(f"factors_from_rest: {each.method} takes no factors here")
    if booking.basis != whole.basis:
        raise ReservingError(f"factors_from_rest: {REST!r} has another basis")
