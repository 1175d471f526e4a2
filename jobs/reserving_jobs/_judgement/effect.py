"""What other terms do to a month's reserve, valued on the ledger that its close has kept."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from reserving_jobs._config import Config
from reserving_jobs._storage.ledger import kept_ledger
from reserving_jobs._storage.run import runs_folder
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError
from reserving_lib._internal import Ledger, Needs, Portfolio, some, value


class _NotValuedError(Exception):
    """The effect cannot be known before the next close."""


@dataclass(frozen=True)
class Effect:
    """On the gross reserve. `by_line` also has the lines of other portfolios that borrow."""

    total: float | None = None
    by_line: Mapping[str, float] | None = None
    note: str | None = None


def effect_of(database: Database, before: Config, after: Config, name: str, day: date) -> Effect:
    """Refuses terms that a close would refuse."""
    lines = set(after.portfolios[name].lines)
    borrowers = [other for other, each in after.portfolios.items() if lines & set(each.lenders)]
    # Scenarios change no booked figure.
    before, after = (config.changed(scenarios={}) for config in (before, after))
    by_line: dict[str, float] = {}
    try:
        for each in (name, *borrowers):
            by_line |= _change(_ledger(database, after, each, day), before, after, each, day)
    except _NotValuedError as reason:
        return Effect(note=str(reason))
    return Effect(round(sum(by_line.get(line, 0.0) for line in lines), 2), by_line)


def unread(ledger: Ledger, name: str, portfolio: Portfolio, day: date) -> list[str]:
    """The settings for which a close would read other data than this ledger has."""
    needs = ledger.sources.needs[name]
    changed = list(needs.lacks(Needs.of(portfolio)))
    if not set(needs.lines) <= set(portfolio.lines):
        changed.append("lines")
    holds = portfolio.hold_on(day), portfolio.hold_released_on(day)
    if any(hold and hold.from_ < ledger.sources.first_date for hold in holds):
        changed.append("hold")
    return changed


def _ledger(database: Database, config: Config, name: str, day: date) -> Ledger:
    """The current run's. Without one, a failed run's will do: the entry may be what mends it."""
    columns = ["is_current", "started_at", "run_id"]
    runs = published.read(database, "runs", columns, valuation_date=day, portfolio=name).to_pylist()
    if not runs:
        raise _NotValuedError(f"{name!r} has not been closed on {day}")
    run = max(runs, key=lambda run: (run["is_current"], run["started_at"]))
    if (ledger := kept_ledger(runs_folder(config) / run["run_id"])) is None:
        raise _NotValuedError(f"the inputs of run {run['run_id']} are not in the runs' folder")
    return ledger


def _change(
    ledger: Ledger, before: Config, after: Config, name: str, day: date
) -> dict[str, float]:
    new, refusal = _reserves(ledger, after, name, day)
    try:
        old, failure = _reserves(ledger, before, name, day)
    except _NotValuedError:
        if refusal is None:
            raise
        old, failure = {}, None
    if refusal is not None and refusal != failure:
        raise ReservingError(f"a close of {name!r} on {day} would refuse this: {refusal}")
    if failure is not None:
        raise _NotValuedError(
            f"{name!r} cannot be closed on {day} without it either: {failure}"
            if refusal
            else f"without it, {name!r} cannot be closed on {day}"
        )
    return {line: round(new.get(line, 0.0) - old.get(line, 0.0), 2) + 0.0 for line in old | new}


def _reserves(
    ledger: Ledger, config: Config, name: str, day: date
) -> tuple[dict[str, float], str | None]:
    """By line, or else why a close would refuse them."""
    if keys := unread(ledger, name, config.portfolios[name], day):
        raise _NotValuedError(f"the close of {day} has not read the data for {some(keys)}")
    valuation = value(ledger, config.terms(name), day)
    if valuation.failure:
        return {}, valuation.failure
    reserves: dict[str, float] = defaultdict(float)
    for row in valuation.tables["reserves"].select(["line", "reserve"]).to_pylist():
        reserves[row["line"]] += row["reserve"]
    return dict(reserves), None
