"""What the page tells a person about the month under their draft."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from reserving_jobs._review.month import Month
from reserving_jobs._review.session import Session, SetAside
from reserving_jobs._review.steps import Subject, chosen_for, difference
from reserving_lib._internal import some


@dataclass(frozen=True)
class Notice:
    code: str
    words: str
    is_alarm: bool = False


@dataclass(frozen=True)
class Clash:
    """Steps that are set aside. theirs: what was saved since; None if there is no such clash."""

    subject: Subject
    theirs: Sequence[str] | None
    own: Sequence[str]


def news_between(old: Month, new: Month) -> Iterator[Notice]:
    if new is old:
        return
    if new.day != old.day:
        yield Notice("moved_on", f"The page has gone on from {old.day} to {new.day}.")
        return
    if names := [name for name, run in new.runs.items() if old.runs.get(name) != run]:
        words = f"{new.day} was closed again for {some(names)}. The page shows the new run."
        yield Notice("closed_again", words)
    if new.file != old.file:
        yield Notice("file_edited", "The configuration was edited. The page shows it as it is now.")
    if subjects := [str(each) for each in _judged_anew(old, new)]:
        words = f"The judgement in force has changed for {'; '.join(subjects)}. The page shows it."
        yield Notice("judgement_changed", words)


def _judged_anew(old: Month, new: Month) -> Iterator[Subject]:
    for name, after in new.judgements.items():
        before = old.judgements.get(name)
        if before is None or before.saved == after.saved:
            continue
        for line in (
            None,
            *(each for each in after.reviewed.lines if each in before.reviewed.lines),
        ):
            if difference(chosen_for(before, line), chosen_for(after, line)):
                yield Subject(name, line)


def standing(month: Month, shown: Subject) -> Iterator[Notice]:
    """What holds for as long as the month stays as it is."""
    if month.is_locked:
        words = f"{month.day} is locked. You can try changes, but cannot save them for this month."
        yield Notice("locked", words, is_alarm=True)
    if month.newest != month.day and month.newest:
        yield Notice("newer_month", f"A newer month is published: {month.newest}.")
    for reason in month.left_out:
        yield Notice("left_out", reason, is_alarm=True)
    for subject in (shown, Subject(shown.portfolio, None)):
        for entry in month.waiting.get(subject, ()):
            yield Notice("waiting", f"Not in these figures: {entry}")


def clashes(session: Session) -> list[Clash]:
    by_subject: dict[Subject, list[SetAside]] = defaultdict(list)
    for each in session.set_aside:
        by_subject[each.step.subject].append(each)
    return [_clash(session.month, subject, steps) for subject, steps in by_subject.items()]


def _clash(month: Month, subject: Subject, set_aside: Sequence[SetAside]) -> Clash:
    own = [
        f"{words} — {each.reason}" if each.reason else words
        for each in set_aside
        for words in each.step.words
    ]
    clashing = [each.step for each in set_aside if not each.reason]
    theirs = difference(clashing[0].saved, month.saved_for(subject)) if clashing else None
    return Clash(subject, theirs, own)
