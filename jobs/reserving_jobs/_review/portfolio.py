"""What the page reviews: a portfolio of a close, or the triangles of one file."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any, Literal, Protocol

from reserving_lib import Booking, Counts, Exposure, Result, Triangle
from reserving_lib._internal import Fitted, Hold, Valuation, apply_to_part

# A portfolio's table of the configuration, as TOML reads it.
Settings = dict[str, Any]
Row = dict[str, Any]
# Empty for the one that the part's own method develops.
TriangleName = Literal["", "paid", "incurred", "net"]


@dataclass(frozen=True)
class Place:
    """What the page shows at a time."""

    portfolio: str
    line: str
    part: str
    triangle: TriangleName = ""


@dataclass(frozen=True)
class Figures:
    """se, cdr_se: the roots of the MSEP, and of the one-year CDR's.

    net, discounted, net_discounted: the reserve on those bases, which only a close's tables give.
    """

    reserve: float | None = None
    se: float | None = None
    cdr_se: float | None = None
    net: float | None = None
    discounted: float | None = None
    net_discounted: float | None = None

    @classmethod
    def of(cls, result: Result, line: str | None) -> "Figures":
        """Of one line, or of all if it is None."""
        rows = (result.total() if line is None else result.by_line()).to_pylist()
        row = next(row for row in rows if row["line"] == line)
        return cls(row["reserve"], row["se"], row["cdr_se"])


@dataclass(frozen=True)
class ValuedPart:
    """apply: values this part's data under other settings.

    result: what is booked. fresh: what the settings give on this month's data, which under a hold
    is something else.
    carried: the booking in the terms of the part's own triangle.
    held: under a hold, that hold and the part's result in its reviewed month.
    """

    booking: Booking
    carried: Booking
    held: tuple[Hold, Result] | None
    result: Result
    fresh: Result
    apply: Callable[[Booking], Result]
    paid: Triangle
    incurred: Triangle | None
    counts: Counts | None
    exposure: Exposure | None

    def origins(self, line: str) -> list[str]:
        rows = self.result.by_origin().select(["line", "origin"]).to_pylist()
        return [row["origin"] for row in rows if row["line"] == line]


@dataclass(frozen=True)
class Valued:
    """parts: without any in the settings, `rest` is the only one.

    without_claims: the lines that have only aggregate triangles.
    behind: by line, the warning that its newest amounts are rolled forward, and no experience.
    close: the valuation that the next close will make; None for a file.
    """

    total: Result
    parts: Mapping[str, ValuedPart]
    without_claims: Collection[str]
    behind: Mapping[str | None, str]
    close: Valuation | None = None

    @classmethod
    def of(cls, fitted: Fitted, close: Valuation | None = None) -> "Valued":
        parts = {
            name: ValuedPart(
                part.settings,
                part.carried,
                (part.held.hold, part.held.reviewed.result) if part.held else None,
                part.result,
                part.held.fresh if part.held else part.result,
                partial(apply_to_part, part.data, name=name),
                part.data.paid,
                part.data.incurred,
                part.data.counts,
                fitted.exposure,
            )
            for name, part in fitted.fitted_parts.items()
        }
        portfolio = fitted.portfolio
        without_claims = set(portfolio.triangle_lines) - set(portfolio.payment_lines)
        notes = fitted.split.notes if fitted.split else ()
        behind = {note.line: note.message for note in notes if note.code == "triangles_behind"}
        return cls(fitted.booked, parts, without_claims, behind, close)


@dataclass(frozen=True)
class TriangleCell:
    amounts: Literal["paid", "incurred"]
    origin: str
    age: int


@dataclass(frozen=True)
class CellClaims:
    """claims: the largest, each with claim_id, accident_date and amount. total: of all `count`."""

    claims: Sequence[Row]
    count: int
    total: float
    remark: str | None


class ReviewedPortfolio(Protocol):
    """day: the valuation date, if the data has one.

    published: by line and part, where None stands for all of them.
    baseline: what the page calls those figures.
    borrows_from: the lines whose patterns it borrows.
    origins_roll: whether the origins get other names at the next month end.
    is_of_a_close: whether it has single claims behind its cells, and later months to hold.
    """

    name: str
    day: date | None
    lines: Sequence[str]
    published: Mapping[tuple[str | None, str | None], Figures]
    baseline: str
    borrows_from: Collection[str]
    origins_roll: bool
    is_of_a_close: bool

    def beside(self, others: Mapping[str, Settings]) -> "ReviewedPortfolio":
        """As it is when other portfolios, which may lend to it, have these settings."""

    def bookings(self, settings: Settings) -> dict[str, Booking]:
        """By part, with what each inherits."""

    def compared(self, settings: Settings) -> Sequence[Booking]:
        """The methods that the settings set beside the booked one."""

    def value(self, settings: Settings) -> Valued: ...

    def refusal(self, settings: Settings) -> str | None:
        """Why a close would not publish these settings. That takes longer than `value`."""

    def claims(self, place: Place, cell: TriangleCell) -> CellClaims: ...
