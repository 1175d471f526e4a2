"""A month as it is saved, which all who review it share, and what a save hands over."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Protocol

from reserving_jobs._review.judgement import Judgement
from reserving_jobs._review.overview.close import ReviewedClose
from reserving_jobs._review.steps import Step, Subject, chosen_for


@dataclass(frozen=True)
class Proposal:
    """The steps of a save on one line.

    judgement: the portfolio's, with these steps alone.
    words: what they change. effect: how far they move its gross reserve.
    """

    subject: Subject
    steps: Sequence[Step]
    judgement: Judgement
    words: Sequence[str]
    effect: float | None


@dataclass(frozen=True)
class Filing:
    """What one save files. judgements: every portfolio's, with all of the proposals."""

    proposals: Sequence[Proposal]
    judgements: Mapping[str, Judgement]


class Destination(Protocol):
    """Where a review's judgement goes. `name` is None if it is saved nowhere."""

    name: str | None

    def preview(self, judgements: Mapping[str, Judgement]) -> str: ...

    def save(self, filing: Filing, comment: str, person: str) -> str:
        """Gives what to tell the person."""


@dataclass(frozen=True, eq=False)
class Month:
    """It never changes: when the file or the warehouse does, another takes its place.

    judgements: by portfolio, without any change. Each has `reviewed`, which values it, and `saved`,
        its settings: those of the file, with the entries in force.
    left_out: why each other portfolio cannot be reviewed.
    runs: the id of each portfolio's current run.
    newest: the newest published month.
    waiting: the entries that wait for approval, in words.
    file: the bytes of the configuration.
    """

    title: str
    judgements: Mapping[str, Judgement]
    destination: Destination
    left_out: Sequence[str] = ()
    day: date | None = None
    is_locked: bool = False
    runs: Mapping[str, str] = field(default_factory=dict)
    newest: date | None = None
    waiting: Mapping[Subject, Sequence[str]] = field(default_factory=dict)
    file: bytes = b""
    close: ReviewedClose | None = None
    id: str = field(default_factory=secrets.token_hex)

    def saved_for(self, subject: Subject) -> tuple[str, ...]:
        """All that anyone has saved for it, in words. A draft clashes if that changes."""
        judgement = self.judgements[subject.portfolio]
        return tuple(sorted([*chosen_for(judgement, subject.line), *self.waiting.get(subject, ())]))
