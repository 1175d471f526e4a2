"""Saves a review's judgement as entries in the warehouse, one for each line."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date

from reserving_jobs._config import Config
from reserving_jobs._judgement.acts import acting
from reserving_jobs._judgement.changes import Change, applied, changes_between
from reserving_jobs._judgement.entries import END, SETTINGS, Entry
from reserving_jobs._judgement.in_force import in_force, waiting
from reserving_jobs._review.judgement import Judgement
from reserving_jobs._review.month import Filing
from reserving_jobs._review.portfolio import Figures
from reserving_jobs._review.steps import Subject
from reserving_lib import ReservingError


class Proposals:
    """entries: all that there were when the month was read."""

    name: str | None = "the warehouse"

    def __init__(self, config: Config, day: date, entries: Sequence[Entry]) -> None:
        self._config, self._day, self._entries = config, day, entries

    def preview(self, judgements: Mapping[str, Judgement]) -> str:
        """No text changes. The page lists each entry with its effect."""
        return ""

    def save(self, filing: Filing, comment: str, person: str) -> str:
        changes = [
            (each.subject.portfolio, _changes(each.judgement, comment)) for each in filing.proposals
        ]
        _require_as_shown(filing, changes)
        shown = {entry.id for entry in in_force(self._entries, self._day)}
        known = {entry.id for entry in self._entries}
        stored: list[Entry] = []
        with acting(self._config, person) as desk:
            for portfolio, own in changes:
                seen = shown | {entry.id for entry in stored}
                entry = desk.propose(portfolio, self._day, own, comment, seen)
                if not known.issuperset(entry.clashes_with):
                    raise ReservingError("another person has just saved the same line: look again")
                stored.append(entry)
        return " ".join(_outcome(entry) for entry in stored)


def _changes(judgement: Judgement, comment: str) -> list[Change]:
    return changes_between(judgement.saved, judgement.settings_because(comment))


def _require_as_shown(filing: Filing, changes: Sequence[tuple[str, Sequence[Change]]]) -> None:
    """Each entry is made for one line. Together they must give the figures of the page."""
    for name in dict.fromkeys(portfolio for portfolio, _ in changes):
        shown = filing.judgements[name]
        own = [change for portfolio, each in changes if portfolio == name for change in each]
        filed, drafted = (
            Figures.of(shown.reviewed.value(settings).total, None).reserve or 0.0
            for settings in (applied(shown.saved, own), shown.settings)
        )
        if not math.isclose(filed, drafted, rel_tol=1e-9):
            raise ReservingError(
                f"as separate entries, these changes give {name!r} a reserve of {filed:,.0f} and "
                f"not {drafted:,.0f}: save one line at a time"
            )


def _outcome(entry: Entry) -> str:
    if entry.state == "clashed":
        rivals = ", ".join(entry.clashes_with)
        return f"Saved as {entry.id}, which clashes with {rivals}: only one of them can hold."
    if entry.is_waiting:
        return f"Saved as {entry.id}, which waits for approval."
    return f"Saved as {entry.id}, which the next close of this month applies."


def waiting_in_words(
    config: Config, entries: Sequence[Entry], day: date
) -> dict[Subject, list[str]]:
    by_id = {entry.id: entry for entry in entries}
    found = defaultdict(list)
    for entry in waiting(entries, day):
        name = entry.portfolio
        if entry.kind not in (SETTINGS, END) or name is None or name not in config.portfolios:
            continue
        changing = by_id.get(entry.subject or "", entry) if entry.kind == END else entry
        what = f"ends {entry.subject}" if entry.kind == END else "; ".join(map(str, entry.changes))
        is_hold = all(change.path == ("hold",) for change in changing.changes)
        lines = changing.lines or config.portfolios[name].lines
        for line in [None] if is_hold else lines:
            found[Subject(name, line)].append(f"{entry} waits for approval: {what}")
    return dict(found)
