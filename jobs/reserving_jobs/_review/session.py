"""One person's draft: their steps on top of a month, and the figures that follow."""

import secrets
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from reserving_jobs._review.actions import Action
from reserving_jobs._review.judgement import Judgement
from reserving_jobs._review.month import Filing, Month, Proposal
from reserving_jobs._review.portfolio import Figures, Place, ReviewedPortfolio, Valued
from reserving_jobs._review.steps import (
    Step,
    Subject,
    chosen_for,
    difference,
    subject_of,
    taken,
    target_of,
)
from reserving_lib import ReservingError

# Each is taken again after a restart, which must not last minutes.
_MOST_STEPS = 500


@dataclass(frozen=True)
class _Taken:
    """A step, between its portfolio's judgement before it and after it."""

    step: Step
    before: Judgement
    after: Judgement


@dataclass(frozen=True)
class SetAside:
    """A step that is kept, and is not in the figures. It has no `reason` if it clashes."""

    step: Step
    reason: str | None = None


class Session:
    """One thread uses it at a time."""

    def __init__(self, month: Month, steps: Sequence[Step] = ()) -> None:
        self.month = month
        self._done: list[_Taken] = []
        self._undone: list[_Taken] = []
        self.set_aside: list[SetAside] = []
        self._done, self.set_aside = self._replayed(steps)

    @property
    def steps(self) -> list[Step]:
        """The whole draft."""
        return [each.step for each in self._done] + [each.step for each in self.set_aside]

    @property
    def judgements(self) -> Mapping[str, Judgement]:
        return self._judgements(self._done)

    @property
    def has_changes(self) -> bool:
        return any(each.writes for each in self.judgements.values())

    @property
    def is_empty(self) -> bool:
        return not (self.has_changes or self.set_aside)

    @property
    def can_undo(self) -> bool:
        return bool(self._done)

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def place(self, portfolio: str | None, line: str | None, part: str | None) -> Place:
        """With the first of each that is not given."""
        return _place(self.judgements, portfolio, line, part)

    def valued(self, judgement: Judgement) -> Valued:
        return _beside(judgement, self.judgements).value(judgement.settings)

    def change(self, place: Place, action: Action, tab: str = "") -> None:
        """A change that cannot be valued is refused, and leaves all as it was."""
        subject = subject_of(place, action)
        if any(each.step.subject == subject and not each.reason for each in self.set_aside):
            raise ReservingError(f"first settle the clash on {subject}, at the top of the page")
        if len(self._done) >= _MOST_STEPS:
            raise ReservingError(f"a draft holds {_MOST_STEPS} changes: save these first")
        before = self.judgements[place.portfolio]
        step = Step(
            id=secrets.token_hex(8),
            tab=tab,
            day=before.reviewed.day,
            place=place,
            action=action,
            saved=self.month.saved_for(subject),
            target=target_of(action, before, place, self.valued(before).parts[place.part]),
        )
        after = self._after(step, self.judgements)
        if after.writes == before.writes:
            return
        words = difference(*(chosen_for(each, subject.line) for each in (before, after)))
        self._done.append(_Taken(replace(step, words=words), before, after))
        self._undone.clear()

    def undo(self) -> Place | None:
        """Gives the place of the change, so that the page can show it."""
        if not self._done:
            return None
        self._undone.append(self._done.pop())
        return self._undone[-1].step.place

    def redo(self) -> Place | None:
        if not self._undone:
            return None
        self._done.append(self._undone.pop())
        return self._done[-1].step.place

    def follow(self, month: Month, own: Collection[Subject] = ()) -> None:
        """Carries the draft over. own: what this person has just saved, and so no clash."""
        if month is self.month:
            return
        # Steps that cancel out are no draft, and must not clash.
        live = self._changed(self._done) | {each.step.subject for each in self.set_aside}
        steps = [step for step in self.steps if step.subject in live]
        self.month = month
        self._start_again(self._on_top(steps, own))

    def settle(self, subject: Subject, *, keeps_own: bool) -> None:
        """Puts the steps that are set aside on top of what is saved, or drops them."""
        if keeps_own:
            self._start_again(self._on_top(self.steps, [subject]))
        else:
            self.set_aside = [each for each in self.set_aside if each.step.subject != subject]

    def of_other_tabs(self, tab: str) -> list[Step]:
        changed = self._changed(self._done)
        steps = (each.step for each in self._done)
        return [step for step in steps if step.tab != tab and step.subject in changed]

    def can_save_alone(self, tab: str) -> bool:
        """Whether this tab's steps change anything, and give the same when they come first."""
        steps = [each.step for each in self._done]
        own = [step for step in steps if step.tab == tab]
        done, _ = self._replayed([*own, *(step for step in steps if step.tab != tab)])
        if len(done) < len(steps) or not self._changed(done[: len(own)]):
            return False
        return all(
            sorted(self._chosen(done, subject)) == sorted(self._chosen(self._done, subject))
            for subject in {step.subject for step in steps}
        )

    def filing(self, tab: str | None = None) -> Filing:
        """What a save would file: one tab's steps, or all. Refused if a close would refuse it."""
        if self.month.is_locked:
            raise ReservingError(f"{self.month.day} is locked, so no judgement is saved for it")
        done, _ = self._replayed([each.step for each in self._done if tab in (None, each.step.tab)])
        changed = self._changed(done)
        if not changed:
            raise ReservingError("nothing has changed, so there is nothing to save")
        steps = [each.step for each in done if each.step.subject in changed]
        judgements = self._judgements(self._replayed(steps)[0])
        _require_publishable(judgements)
        subjects = dict.fromkeys(step.subject for step in steps)
        return Filing([self._proposal(subject, steps) for subject in subjects], judgements)

    def save(self, filing: Filing, comment: str, person: str) -> str:
        """Gives what to tell the person. `follow` then shows what was saved."""
        if not comment.strip():
            raise ReservingError("say in the comment why the judgement changes")
        outcome = self.month.destination.save(filing, comment.strip(), person)
        filed = {step.id for proposal in filing.proposals for step in proposal.steps}
        saved = {proposal.subject for proposal in filing.proposals}
        others = [each.step for each in self._done if each.step.id not in filed]
        # What builds on the saved steps waits for the month that has them.
        self.set_aside += [SetAside(step) for step in others if step.subject in saved]
        self._done, _ = self._replayed([step for step in others if step.subject not in saved])
        self._undone = []
        return outcome

    def _proposal(self, subject: Subject, steps: Sequence[Step]) -> Proposal:
        own = [step for step in steps if step.subject == subject]
        done, refused = self._replayed(own)
        if refused:
            raise ReservingError(f"{subject} cannot be saved by itself: {refused[0].reason}")
        saved, after = self.month.judgements[subject.portfolio], done[-1].after
        old, new = (
            Figures.of(each.reviewed.value(each.settings).total, None).reserve
            for each in (saved, after)
        )
        effect = None if old is None or new is None else new - old
        words = difference(chosen_for(saved, subject.line), chosen_for(after, subject.line))
        return Proposal(subject, own, after, words, effect)

    def _judgements(self, done: Sequence[_Taken]) -> dict[str, Judgement]:
        return {**self.month.judgements} | {each.step.place.portfolio: each.after for each in done}

    def _chosen(self, done: Sequence[_Taken], subject: Subject) -> list[str]:
        return chosen_for(self._judgements(done)[subject.portfolio], subject.line)

    def _changed(self, done: Sequence[_Taken]) -> set[Subject]:
        subjects = {each.step.subject for each in done}
        return {each for each in subjects if self._chosen(done, each) != self._chosen((), each)}

    def _on_top(self, steps: Sequence[Step], subjects: Collection[Subject]) -> list[Step]:
        """The steps, as if those of these subjects had been taken on what is saved now."""
        saved = {each: self.month.saved_for(each) for each in subjects if self._has(each)}
        return [replace(step, saved=saved.get(step.subject, step.saved)) for step in steps]

    def _has(self, subject: Subject) -> bool:
        judgement = self.month.judgements.get(subject.portfolio)
        return judgement is not None and subject.line in (None, *judgement.reviewed.lines)

    def _start_again(self, steps: Sequence[Step]) -> None:
        self._done, self.set_aside = self._replayed(steps)
        self._undone = []

    def _replayed(self, steps: Sequence[Step]) -> tuple[list[_Taken], list[SetAside]]:
        """From what is saved. A step is not worked out again where it meets the same judgement."""
        known = {each.step.id: each for each in self._done}
        judgements, done, set_aside = dict(self.month.judgements), [], []
        subjects = filter(self._has, {step.subject for step in steps})
        saved = {subject: self.month.saved_for(subject) for subject in subjects}
        for step in steps:
            if step.subject not in saved:
                set_aside.append(SetAside(step, "it cannot be reviewed now"))
                continue
            if tuple(step.saved) != saved[step.subject]:
                set_aside.append(SetAside(step))
                continue
            before, earlier = judgements[step.place.portfolio], known.get(step.id)
            try:
                is_known = earlier is not None and earlier.before is before
                after = earlier.after if earlier and is_known else self._after(step, judgements)
            except ReservingError as error:
                set_aside.append(SetAside(step, str(error)))
                continue
            if after.writes != before.writes:
                judgements[step.place.portfolio] = after
                done.append(_Taken(step, before, after))
        return done, set_aside

    @staticmethod
    def _after(step: Step, judgements: Mapping[str, Judgement]) -> Judgement:
        place = _place(judgements, step.place.portfolio, step.place.line, step.place.part)
        before = judgements[place.portfolio]
        reviewed = _beside(before, judgements)
        valued = reviewed.value(before.settings)
        after = taken(step, before, valued.parts[place.part])
        _require_reserve(reviewed.value(after.settings), valued)
        return after


def _beside(judgement: Judgement, judgements: Mapping[str, Judgement]) -> ReviewedPortfolio:
    """A portfolio that borrows a pattern follows what is chosen for the one that lends it."""
    changed = {name: each.settings for name, each in judgements.items() if each.writes}
    changed.pop(judgement.reviewed.name, None)
    return judgement.reviewed.beside(changed) if changed else judgement.reviewed


def _require_publishable(judgements: Mapping[str, Judgement]) -> None:
    changed = [each.reviewed for each in judgements.values() if each.writes]
    changed_lines = {line for reviewed in changed for line in reviewed.lines}
    for name, each in judgements.items():
        is_reached = each.writes or changed_lines.intersection(each.reviewed.borrows_from)
        if is_reached and (refusal := _beside(each, judgements).refusal(each.settings)):
            raise ReservingError(f"the next close would not publish {name!r}: {refusal}")


def _place(
    judgements: Mapping[str, Judgement], portfolio: str | None, line: str | None, part: str | None
) -> Place:
    portfolio = _one_of("portfolio", portfolio, list(judgements))
    judgement = judgements[portfolio]
    line = _one_of("line", line, judgement.reviewed.lines)
    return Place(portfolio, line, _one_of("part", part, list(judgement.bookings)))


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
