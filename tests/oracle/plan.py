"""The plan of a book and of its portfolio, which features change before any claim is made."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from tests.oracle.claims import Book, Claim

MAIN = "motor"
LOSS_RATIO = 0.8


def falling(months: int, decay: float, first: int = 0) -> dict[int, float]:
    """Shares of a claim by the months since it arose."""
    total = sum(decay**lag for lag in range(months))
    return {first + lag: decay**lag / total for lag in range(months)}


@dataclass(frozen=True)
class Stream:
    """Business that has the same claims in every month, but for its volume."""

    line: str = MAIN
    size: float = 1.0
    pattern: dict[int, float] = field(default_factory=lambda: falling(24, 0.9))
    part: str = "rest"
    currency: str = "EUR"
    region: str = "north"
    arises_after: int = 0  # months from the origin's date
    first: int | None = None  # its first month, if that is not the book's


@dataclass
class Plan:
    month: int  # of the valuation
    book: Book = field(default_factory=lambda: Book([], curve={1.0: 0.05, 5.0: 0.09}))
    streams: list[Stream] = field(default_factory=lambda: [Stream()])
    # Each gives a factor on the volume of a line in a month.
    volumes: list[Callable[[str, int], float]] = field(default_factory=list)
    large_losses: int = 0  # in a month of ordinary volume
    claims_in_loss: int = 1
    case_reserves: bool = False
    # Each changes the list of claims, once the streams have made it.
    changes: list[Callable[[list[Claim]], list[Claim]]] = field(default_factory=list)
    settings: dict = field(default_factory=dict)
    # Each sets judgement that depends on the claims, once they are final.
    judgements: list[Callable[[], None]] = field(default_factory=list)
    lender_of: dict[str, str] = field(default_factory=dict)
    triangles_until: int | None = None  # the last month that the source has only as triangles

    @property
    def lines(self) -> list[str]:
        """Those of the portfolio, without the lenders."""
        return sorted({stream.line for stream in self.streams} - set(self.lender_of.values()))

    @property
    def first(self) -> int:
        """The book's first month, which begins a financial year."""
        return 2020 * 12 + self.book.year_end_month % 12

    @property
    def options(self) -> dict:
        return self.settings.setdefault("options", {})

    def add_part(self, name: str, **keys) -> None:
        self.settings.setdefault("parts", {})[name] = keys

    def add_streams(self, **changes) -> None:
        """Gives each stream a twin that differs in these fields, and is a fifth smaller."""
        self.streams += [replace(s, size=0.8 * s.size, **changes) for s in self.streams]

    def origin_of(self, month: int) -> range:
        """The months of the origin that has this month."""
        anchor = self.month + 1 if self.settings.get("rolling_origins") else self.first
        start = month - (month - anchor) % self.book.period
        return range(start, start + self.book.period)

    def origin_name(self, origin: range) -> str:
        first, last = origin[0], origin[-1]
        if self.settings.get("rolling_origins") and first % len(origin):
            return f"{first // 12}-{first % 12 + 1:02}/{last // 12}-{last % 12 + 1:02}"
        year_end = self.book.year_end_month
        year = (first - year_end) // 12 + 1
        name = str(year) if year_end == 12 else f"FY{year}"
        return name if len(origin) == 12 else f"{name}Q{(first - year_end) % 12 // 3 + 1}"
