"""The overview's requests that write: deciding on an entry, and marking a line as reviewed."""

from dataclasses import dataclass

from reserving_jobs._judgement.acts import acting, decide
from reserving_jobs._judgement.entries import Entry, entry_named
from reserving_jobs._report.formats import amount
from reserving_jobs._review.overview.close import ReviewedClose
from reserving_jobs._review.overview.states import NO_CHANGE, mark_reviewed
from reserving_jobs._review.routes import Answer, Person, Role, Route
from reserving_lib import ReservingError


@dataclass(frozen=True, kw_only=True)
class Decision:
    """restatement: why the entry may hold for a month that has been locked since."""

    id: str
    reason: str = ""
    restatement: str = ""


@dataclass(frozen=True, kw_only=True)
class Mark:
    """reserve: as the page showed it."""

    portfolio: str
    line: str
    reserve: float | None = None


class Deciding:
    """The store refuses a person's own entry, and a second decision, in the same transaction."""

    def __init__(self, close: ReviewedClose) -> None:
        self._config, self._day = close.config, close.day

    def routes(self) -> list[Route]:
        return [
            Route("approve", Role.APPROVER, Decision, self.approve),
            Route("reject", Role.APPROVER, Decision, self.reject),
            Route("withdraw", Role.PREPARER, Decision, self.withdraw),
            Route("mark", Role.PREPARER, Mark, self.mark),
        ]

    def approve(self, person: Person, decision: Decision) -> Answer:
        reason, restatement = decision.reason.strip(), decision.restatement.strip() or None
        entry = decide(
            self._config, person.name, decision.id, "approve", reason, restatement=restatement
        )
        return _told(entry)

    def reject(self, person: Person, decision: Decision) -> Answer:
        if not decision.reason.strip():
            raise ReservingError(f"say why {decision.id} is rejected, so that it can be mended")
        return _told(decide(self._config, person.name, decision.id, "reject", decision.reason))

    def withdraw(self, person: Person, decision: Decision) -> Answer:
        """Only while it waits. If it has just been approved, `decide` would propose its end."""
        with acting(self._config, person.name) as desk:
            entry = entry_named(desk.entries, decision.id)
            return _told(desk.drop(entry, "withdraw", decision.reason.strip()))

    def mark(self, person: Person, mark: Mark) -> Answer:
        place = mark.portfolio, mark.line
        entry = mark_reviewed(self._config, person.name, self._day, *place, NO_CHANGE, mark.reserve)
        return _told(entry)


def _told(entry: Entry) -> Answer:
    words = f"{entry.id} is {entry.state}."
    if entry.is_accepted and entry.effect:
        words += f" It changes the reserve by {amount(entry.effect, signed=True)}."
    if entry.is_accepted and entry.kind == "restatement":
        words += f" `reserving restore --run {entry.subject} --restate REASON` publishes it."
    return {"message": words}
