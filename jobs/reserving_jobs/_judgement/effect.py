"""What other terms do to a month's reserve, valued on the ledger that its close has kept."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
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
    """On the gross reserve. `by_line` also has the lines of other portfolios that borrow.

    note: why it is unknown; or the change of the net liability, if that is another amount, as for
        a margin or a treaty.
    """

    total: float | None = None
    by_line: Mapping[str, float] | None = None
    note: str | None = None


@dataclass(frozen=True)
class _Figures:
    """refusal: why a close would not publish any."""

    reserves: Mapping[str, float] = field(default_factory=dict)
    net_liability: float | None = None
    refusal: str | None = None


def effect_of(database: Database, before: Config, after: Config, name: str, day: date) -> Effect:
    """Refuses terms that a close would refuse."""
    lines = set(after.portfolios[name].lines)
    borrowers = [other for other, each in after.portfolios.items() if lines & set(each.lenders)]
    # Scenarios change no booked figure.
    before, after = (config.changed(scenarios={}) for config in (before, after))
    try:
        own, *others = (
            _change(_ledger(database, after, each, day), before, after, each, day)
            for each in (name, *(other for other in borrowers if other != name))
        )
    except _NotValuedError as reason:
        return Effect(note=str(reason))
    total = round(sum(own.reserves.values()), 2)
    by_line = {line: size for each in (own, *others) for line, size in each.reserves.items()}
    if own.net_liability is None or abs(own.net_liability - total) < 1:
        return Effect(total, by_line)
    note = f"the whole liability, net of reinsurance, changes by {own.net_liability:+z,.0f}"
    return Effect(total, by_line, note)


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


def _change(ledger: Ledger, before: Config, after: Config, name: str, day: date) -> _Figures:
    new = _figures(ledger, after, name, day)
    try:
        old = _figures(ledger, before, name, day)
    except _NotValuedError:
        if new.refusal is None:
            raise
        old = _Figures()
    if new.refusal not in (None, old.refusal):
        raise ReservingError(f"a close of {name!r} on {day} would refuse this: {new.refusal}")
    if old.refusal is not None:
        either = f" either: {old.refusal}" if new.refusal else ""
        raise _NotValuedError(f"{name!r} cannot be closed on {day} without it{either}")
    reserves = {
        line: round(new.reserves.get(line, 0.0) - old.reserves.get(line, 0.0), 2) + 0.0
        for line in {**old.reserves, **new.reserves}
    }
    if old.net_liability is None or new.net_liability is None:
        return _Figures(reserves)
    return _Figures(reserves, new.net_liability - old.net_liability)


def _figures(ledger: Ledger, config: Config, name: str, day: date) -> _Figures:
    if keys := unread(ledger, name, config.portfolios[name], day):
        raise _NotValuedError(
            f"the close of {day} has not read the data for {some(keys)}, so only a dry run can tell"
        )
    valuation = value(ledger, config.terms(name), day)
    if valuation.failure:
        return _Figures(refusal=valuation.failure)
    reserves: dict[str, float] = defaultdict(float)
    for row in valuation.tables["reserves"].select(["line", "reserve"]).to_pylist():
        reserves[row["line"]] += row["reserve"]
    nets = valuation.tables["liabilities"]["net"].to_pylist()
    return _Figures(dict(reserves), None if None in nets else sum(nets))
