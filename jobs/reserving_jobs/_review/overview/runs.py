"""What differs between two runs of a month. The page and the command line both show this."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import date, datetime
from typing import Any

from reserving_jobs._judgement.entries import entries_in
from reserving_jobs._report.formats import amount
from reserving_jobs._report.pack.contents import Row
from reserving_jobs._review.overview.words import Change, changes
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError
from reserving_lib._internal import HALF_A_CENT, StoredSettings, some


@dataclass(frozen=True)
class ReserveChange:
    """Gross and undiscounted. An amount is None where that run has no reserve for the line."""

    line: str
    before: float | None
    after: float | None
    change: float | None


@dataclass(frozen=True)
class PortfolioDifference:
    """facts: by their topic, which is status, settings, entries, data or program.

    reserves: the lines that moved, the largest change first. unmoved: how many others there are.
    """

    portfolio: str
    facts: list[tuple[str, Change]]
    reserves: list[ReserveChange] = field(default_factory=list)
    unmoved: int = 0


@dataclass(frozen=True)
class RunDifference:
    day: date
    before: str
    after: str
    portfolios: list[PortfolioDifference]


@dataclass(frozen=True)
class Run:
    """One attempt at a month, over all its portfolios."""

    run_id: str
    started_at: datetime
    person: str | None
    is_current: bool
    has_failed: bool


def runs_of_month(database: Database, day: date) -> list[Run]:
    """Oldest first."""
    rows = published.read(database, "runs", valuation_date=day)
    by_id: dict[str, list[Row]] = defaultdict(list)
    for row in rows.drop_columns("configuration").sort_by("started_at").to_pylist():
        by_id[row["run_id"]].append(row)
    return [
        Run(
            run_id,
            own[0]["started_at"],
            own[0].get("person"),
            is_current=any(row["is_current"] for row in own),
            has_failed=any(row["status"] == "failed" for row in own),
        )
        for run_id, own in by_id.items()
    ]


def compare_runs(
    database: Database,
    before: str,
    after: str,
    day: date | None = None,
    portfolios: Sequence[str] | None = None,
) -> RunDifference:
    """day: needed only if the runs share several months, as two backfills do."""
    runs = published.read(
        database, "runs", run_id=[before, after], valuation_date=day, portfolio=portfolios
    ).to_pylist()
    day = _shared_day(runs, before, after)
    by_key = {
        (run["run_id"], run["portfolio"]): run for run in runs if run["valuation_date"] == day
    }
    reserves: dict[tuple[str, str], dict[str, float | None]] = {key: {} for key in by_key}
    wanted: dict[str, published.Value] = {"run_id": [before, after], "portfolio": portfolios}
    for row in published.sums_by_run(
        database, "reserves_history", ["reserve"], "line", valuation_date=day, **wanted
    ):
        reserves[row["run_id"], row["portfolio"]][row["line"]] = row["reserve"]
    labels = {entry.id: str(entry) for entry in entries_in(database)}
    found = []
    for name in sorted({name for _, name in by_key}):
        old, new = by_key.get((before, name)), by_key.get((after, name))
        facts = [("status", each) for each in changes(_status(old), _status(new), ("status",))]
        if old and new:
            facts += _facts(old, new, labels)
        if old and new and old["status"] == new["status"] == "published":
            moved, unmoved = _moved(reserves[before, name], reserves[after, name], old, new)
            found.append(PortfolioDifference(name, facts, moved, unmoved))
        else:
            found.append(PortfolioDifference(name, facts))
    return RunDifference(day, before, after, found)


def _shared_day(runs: Sequence[Row], before: str, after: str) -> date:
    days = []
    for run_id in (before, after):
        days.append({run["valuation_date"] for run in runs if run["run_id"] == run_id})
        if not days[-1]:
            raise ReservingError(f"run {run_id!r} closed nothing of that; see `reserving runs`")
    shared = sorted(days[0] & days[1])
    if not shared:
        raise ReservingError(f"the runs {before} and {after} have no month in common")
    if len(shared) > 1:
        raise ReservingError(f"both runs closed {some(map(str, shared))}: choose with --as-of")
    return shared[0]


def _status(run: Row | None) -> str:
    if run is None:
        return "not in this run"
    return "published" if run["status"] == "published" else f"failed: {run['message']}"


def _facts(old: Row, new: Row, labels: Mapping[str, str]) -> Iterator[tuple[str, Change]]:
    settings = [_settings(StoredSettings.read(run["configuration"])) for run in (old, new)]
    own = settings[0].pop("portfolio"), settings[1].pop("portfolio")
    # An earlier format stored nothing around the portfolio, which does not mean that it changed.
    shared = [key for key in settings[0] if key in settings[1]]
    around = [{key: each[key] for key in shared} for each in settings]
    for change in (*changes(own[0], own[1]), *changes(around[0], around[1])):
        yield "settings", change
    before, after = (json.loads(run.get("entries") or "[]") for run in (old, new))
    for name in (*before, *after):
        if (name in before) != (name in after):
            states = ("in force" if name in ids else "not in force" for ids in (before, after))
            yield "entries", Change(labels.get(name, name), *states)
    for change in changes(_data(old), _data(new)):
        yield "data", change
    for change in changes(old["program_version"], new["program_version"], ("program version",)):
        yield "program", change


def _settings(stored: StoredSettings) -> dict[str, Any]:
    """A key that an earlier release lacked counts at its default."""
    own = asdict(stored.portfolio) if stored.portfolio else stored.written
    return {
        "portfolio": json.loads(json.dumps(own, default=_plain)),
        "warehouse": stored.sources,
        **stored.around,
    }


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _data(run: Row) -> dict[str, str | None]:
    """A run that failed early has counted nothing."""
    count, cents = run["payment_count"], run["paid_cents"]
    return {
        "payments counted": "unknown" if count is None else f"{count:,}",
        "paid": "unknown" if cents is None else amount(cents / 100, decimals=2),
        "currency": run["currency"],
    }


def _moved(
    before: dict[str, float | None], after: dict[str, float | None], old: Row, new: Row
) -> tuple[list[ReserveChange], int]:
    rows = []
    for line in sorted({*before, *after}):
        # A line that joins or leaves changes the portfolio by all of its reserve.
        first, second = before.get(line, 0.0), after.get(line, 0.0)
        change = None
        if first is not None and second is not None and old["currency"] == new["currency"]:
            change = second - first
        rows.append(ReserveChange(line, before.get(line), after.get(line), change))
    moved = [row for row in rows if row.change is None or abs(row.change) >= HALF_A_CENT]
    moved.sort(key=lambda row: -abs(row.change or 0.0))
    return moved, len(rows) - len(moved)
