"""One review: its judgement so far, what can be undone, and the figures that follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

from reserving_jobs._review.actions import Action, applied
from reserving_jobs._review.judgement import Judgement
from reserving_jobs._review.overview.close import ReviewedClose
from reserving_jobs._review.portfolio import Place, Settings, Valued
from reserving_lib import ReservingError

# Enough for undo to be quick, and few enough for large portfolios to fit in memory.
_VALUATIONS_KEPT = 8


class Destination(Protocol):
    """Where a review's judgement goes. `name` is that of the file, or None if it writes none."""

    name: str | None

    def preview(self, judgements: Mapping[str, Judgement]) -> str: ...

    def save(self, judgements: Mapping[str, Judgement], comment: str) -> Mapping[str, Settings]:
        """Gives each portfolio's settings as they are then."""


@dataclass(frozen=True)
class _Step:
    """Every portfolio's judgement after a change, and where that change was made."""

    judgements: Mapping[str, Judgement]
    place: Place | None = None


class _Cached:
    """Makes a judgement a key, by the settings that it gives."""

    def __init__(self, judgement: Judgement) -> None:
        self.judgement = judgement
        self._key = judgement.reviewed.name, repr(judgement.settings)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Cached) and self._key == other._key


class Session:
    """left_out: why each other portfolio cannot be reviewed.

    close: what the overview shows. The review of a file has none.
    version: counts the changes, so that a page can tell whether it shows the newest.
    """

    def __init__(
        self,
        title: str,
        judgements: Sequence[Judgement],
        destination: Destination,
        left_out: Sequence[str] = (),
        close: ReviewedClose | None = None,
    ) -> None:
        self.close = close
        self.title, self.destination, self.left_out = title, destination, left_out
        self.version = 0
        self._done = [_Step({each.reviewed.name: each for each in judgements})]
        self._undone: list[_Step] = []
        self._value = lru_cache(_VALUATIONS_KEPT)(_value)

    @property
    def judgements(self) -> Mapping[str, Judgement]:
        return self._done[-1].judgements

    @property
    def has_changes(self) -> bool:
        return any(each.writes for each in self.judgements.values())

    @property
    def can_undo(self) -> bool:
        return len(self._done) > 1

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def place(self, portfolio: str | None, line: str | None, part: str | None) -> Place:
        """With the first of each that is not given."""
        portfolio = _one_of("portfolio", portfolio, list(self.judgements))
        judgement = self.judgements[portfolio]
        line = _one_of("line", line, judgement.reviewed.lines)
        return Place(portfolio, line, _one_of("part", part, list(judgement.bookings)))

    def valued(self, judgement: Judgement) -> Valued:
        return self._value(_Cached(judgement))

    def change(self, place: Place, action: Action) -> None:
        """A change that a close could not publish is refused, and leaves all as it was."""
        before = self.judgements[place.portfolio]
        after = applied(action, before, place, self.valued(before).parts[place.part])
        if after.writes == before.writes:
            return
        _require_reserve(self.valued(after), self.valued(before))
        self._done.append(_Step({**self.judgements, place.portfolio: after}, place))
        self._undone.clear()
        self.version += 1

    def undo(self) -> Place | None:
        """Gives the place of the change, so that the page can show it."""
        if not self.can_undo:
            return None
        self._undone.append(self._done.pop())
        self.version += 1
        return self._undone[-1].place

    def redo(self) -> Place | None:
        if not self.can_redo:
            return None
        self._done.append(self._undone.pop())
        self.version += 1
        return self._done[-1].place

    def save(self, comment: str) -> None:
        if not self.has_changes:
            raise ReservingError("nothing has changed, so there is nothing to save")
        if not comment.strip():
            raise ReservingError("say in the comment why the judgement changes")
        for name, each in self.judgements.items():
            if each.writes and (refusal := each.reviewed.refusal(each.settings)):
                raise ReservingError(f"the next close would not publish {name!r}: {refusal}")
        saved = self.destination.save(self.judgements, comment.strip())
        judgements = {
            name: Judgement(each.reviewed, saved[name]) for name, each in self.judgements.items()
        }
        self._done, self._undone = [_Step(judgements)], []
        self.version += 1


def _value(key: _Cached) -> Valued:
    return key.judgement.reviewed.value(key.judgement.settings)


def _one_of(kind: str, name: str | None, names: Sequence[str]) -> str:
    if name is not None and name not in names:
        raise ReservingError.unknown(kind, name, names)
    return names[0] if name is None else name


def _require_reserve(after: Valued, before: Valued) -> None:
    for new, old in zip(
        *(each.total.by_line().to_pylist() for each in (after, before)), strict=True
    ):
        if new["reserve"] is None and old["reserve"] is not None:
            raise ReservingError(f"line {new['line']!r} would have no reserve: {new['note']}")
