"""The requests of the overview's script. Each opens the warehouse only while it reads or writes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from urllib.parse import urlencode

from reserving_jobs._judgement.entries import Entry, entries_in, same_person
from reserving_jobs._publishing.history import published_warehouse
from reserving_jobs._report.formats import Markup, sentence
from reserving_jobs._report.html.templating import render
from reserving_jobs._review.overview.close import ReviewedClose
from reserving_jobs._review.overview.deciding import Deciding
from reserving_jobs._review.overview.month import Line, Month, read_month
from reserving_jobs._review.overview.runs import compare_runs, runs_of_month
from reserving_jobs._review.overview.states import Key, LineState, has_lapsed, line_states
from reserving_jobs._review.overview.waiting import Waiting, described, unpublished
from reserving_jobs._review.routes import Answer, Person, Role, Route
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_lib._internal import month_end, month_number

# A browser takes seconds to lay out thousands of rows, of which nobody reads the last.
_FIRST_LINES = 100
_FIRST_ENTRIES = 50


@dataclass(frozen=True, kw_only=True)
class Listing:
    """The lines to list: those whose names or state hold `search`, and the first or all."""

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
        self._waiting: dict[str, tuple[object, Waiting]] = {}
        self._deciding = Deciding(close)

    def routes(self) -> list[Route]:
        return [
            Route("overview", Role.READER, Listing, self.overview),
            Route("compare", Role.READER, TwoRuns, self.compare),
            *self._deciding.routes(),
        ]

    def overview(self, person: Person, listing: Listing) -> Answer:
        has_entries = self._config.judgement.store == "warehouse"
        with published_warehouse(self._config) as database:
            month = self._month(database)
            runs = runs_of_month(database, self._day)
            entries = entries_in(database) if has_entries else []
            panels = {"entries": self._entries(database, person, month, entries)}
        states = line_states(month, entries) if has_entries else None
        panels["status"] = render("review/overview/status.html", month=month)
        panels["lines"] = self._lines(person, month, states, listing)
        panels["runs"] = render("review/overview/runs.html", runs=runs)
        return {"panels": panels}

    def compare(self, person: Person, runs: TwoRuns) -> Answer:
        with published_warehouse(self._config) as database:
            difference = compare_runs(database, runs.before, runs.after, self._day)
        shown = render("review/overview/comparison.html", difference=difference)
        return {"panels": {"comparison": shown}}

    def _lines(
        self, person: Person, month: Month, states: dict[Key, LineState] | None, listing: Listing
    ) -> Markup:
        def words(row: Line) -> str:
            state = states[row.portfolio, row.line] if states else ""
            return f"{row.portfolio} {row.line} {state}".casefold()

        wanted = listing.search.strip().casefold()
        found = [row for row in month.lines if wanted in words(row)]
        return render(
            "review/overview/lines.html",
            lines=found if listing.shows_all else found[:_FIRST_LINES],
            count=len(found),
            address=self._address,
            has_currencies=len({row.currency for row in month.lines}) > 1,
            states=states,
            tally=Counter((states or {}).values()).most_common(),
            may_mark=person.may(Role.PREPARER) and month.status == "open",
        )

    def _entries(
        self, database: Database, person: Person, month: Month, entries: list[Entry]
    ) -> Markup:
        """Those that this person can decide on come first."""
        waiting = [entry for entry in entries if entry.is_waiting]
        waiting.sort(key=lambda entry: not _offered(person, entry))
        shown = []
        for entry in waiting[:_FIRST_ENTRIES]:
            each = self._described(database, month, entries, entry)
            offered = _offered(person, entry)
            shown.append((each, [n for n in offered if n != "approve" or not each.refusal]))
        return render(
            "review/overview/entries.html",
            waiting=shown,
            count=len(waiting),
            unpublished=unpublished(database, entries, month.day),
            sentence=sentence,
        )

    def _described(
        self, database: Database, month: Month, entries: list[Entry], entry: Entry
    ) -> Waiting:
        """Kept while nothing has changed, since it may take two valuations."""
        stamp = month, [each.state for each in entries]
        kept = self._waiting.get(entry.id)
        if kept is None or kept[0] != stamp or entry.valuation_date != month.day:
            each = described(database, self._config, entries, entry)
            if has_lapsed(entry, month):
                each = replace(each, refusal="a later run has changed the line's reserve")
            kept = self._waiting[entry.id] = stamp, each
        return kept[1]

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


def _offered(person: Person, entry: Entry) -> list[str]:
    """The names of the routes that this person may take for a waiting entry."""
    if same_person(entry.prepared_by, person.name):
        return ["withdraw"] if person.may(Role.PREPARER) else []
    return ["approve", "reject"] if person.may(Role.APPROVER) else []
