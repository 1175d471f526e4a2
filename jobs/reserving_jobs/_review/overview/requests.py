"""The requests of the overview's script. Each opens the warehouse only while it reads or writes."""

from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import urlencode

from reserving_jobs._publishing.history import published_warehouse
from reserving_jobs._report.html.templating import render
from reserving_jobs._review.overview.close import ReviewedClose
from reserving_jobs._review.overview.month import Line, Month, read_month
from reserving_jobs._review.overview.runs import compare_runs, runs_of_month
from reserving_jobs._review.routes import Answer, Person, Role, Route
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_lib._internal import month_end, month_number

# A browser takes seconds to lay out thousands of rows, of which nobody reads the last.
_FIRST_LINES = 100


@dataclass(frozen=True, kw_only=True)
class Listing:
    """Which lines the page lists: those whose names hold `search`, and the first or all of them."""

    search: str = ""
    shows_all: bool = False


@dataclass(frozen=True, kw_only=True)
class TwoRuns:
    before: str
    after: str


class OverviewRequests:
    def __init__(self, close: ReviewedClose, has_page: Callable[[str, str], bool]) -> None:
        """has_page: whether a portfolio's line can be reviewed."""
        self._config, self._day, self._has_page = close.config, close.day, has_page
        self._kept: tuple[object, Month] | None = None

    def routes(self) -> list[Route]:
        return [
            Route("overview", Role.READER, Listing, self.overview),
            Route("compare", Role.READER, TwoRuns, self.compare),
        ]

    def overview(self, person: Person, listing: Listing) -> Answer:
        with published_warehouse(self._config) as database:
            month = self._month(database)
            runs = runs_of_month(database, self._day)
        wanted = listing.search.strip().casefold()
        found = [row for row in month.lines if wanted in f"{row.portfolio} {row.line}".casefold()]
        shown = found if listing.shows_all else found[:_FIRST_LINES]
        panels = {
            "status": render("review/overview/status.html", month=month),
            "lines": render(
                "review/overview/lines.html",
                lines=shown,
                count=len(found),
                address=self._address,
                has_currencies=len({row.currency for row in month.lines}) > 1,
            ),
            "runs": render("review/overview/runs.html", runs=runs),
        }
        return {"panels": panels}

    def compare(self, person: Person, runs: TwoRuns) -> Answer:
        with published_warehouse(self._config) as database:
            difference = compare_runs(database, runs.before, runs.after, self._day)
        shown = render("review/overview/comparison.html", difference=difference)
        return {"panels": {"comparison": shown}}

    def _address(self, row: Line) -> str | None:
        place = {"portfolio": row.portfolio, "line": row.line}
        return f"#{urlencode(place)}" if self._has_page(row.portfolio, row.line) else None

    def _month(self, database: Database) -> Month:
        """Read again only after an event, or a close of it or of a month that it compares with."""
        days = (month_end(month_number(self._day) - back) for back in (0, 1, 12))
        columns = ["run_id", "portfolio", "is_current"]
        tables = [published.read(database, "runs", columns, valuation_date=day) for day in days]
        tables.append(published.read(database, "events", ["happened_at"]))
        stamp = [set(zip(*table.to_pydict().values(), strict=True)) for table in tables]
        kept = self._kept
        if kept is None or kept[0] != stamp:
            kept = self._kept = stamp, read_month(database, self._config, self._day)
        return kept[1]
