"""The versions of a locked month: each that was signed, and how a restatement differs from it."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

from reserving_jobs._tables import BY_NAME, EVENTS, RESTATED_FIGURES, RESTATEMENTS, SIGNED_TOTALS
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.database import Database
from reserving_lib._internal import TABLES_OF_TOTALS, totals_by

Row = dict[str, Any]
_TABLES = ("reserves", "net_reserves", "discounted", "liabilities")


@dataclass
class Signed:
    """One signed version of a month. Locking it a second time makes no new one.

    lock: its first row of `events`.
    runs: by portfolio.
    changes: the events that have replaced its runs, up to the next lock.
    """

    lock: Row
    runs: dict[str, str] = field(default_factory=dict)
    changes: list[Row] = field(default_factory=list)

    @property
    def at(self) -> datetime:
        return self.lock["happened_at"]


def versions(database: Database, day: date) -> list[Signed]:
    """Oldest first. An open month has none."""
    events = EVENTS.padded(published.read(database, EVENTS.name, valuation_date=day))
    found: list[Signed] = []
    for event in events.sort_by("happened_at").to_pylist():
        if event["event"] == "locked":
            if not found or found[-1].changes:
                found.append(Signed(event))
            found[-1].runs[event["portfolio"]] = event["run_id"]
        elif found and event["event"] in ("restated", "restored"):
            found[-1].changes.append(event)
    return found


def current_runs(database: Database, day: date) -> dict[str, str]:
    rows = published.read(database, "current_runs", valuation_date=day).to_pylist()
    return {row["portfolio"]: row["run_id"] for row in rows}


def keep_totals(database: Database, day: date) -> None:
    """Copies the company's tables of a locked month, if they are still those that were signed."""
    newest = versions(database, day)[-1]
    if newest.changes:
        return
    for name, copy in SIGNED_TOTALS.items():
        kept = published.read(database, copy.name, ["signed_at"], valuation_date=day)
        if newest.at not in kept["signed_at"].to_pylist():
            rows = published.read(database, name, valuation_date=day).to_pylist()
            store.append(database, copy, day, [row | {"signed_at": newest.at} for row in rows])


def record_change(database: Database, batch: store.Batch, event: str, reason: str | None) -> None:
    """Records a restatement or a restore, and in a locked month what it has changed."""
    store.record_event(database, batch, event, reason)
    day = batch.valuation_date
    if signed := versions(database, day):
        following = [*(each.runs for each in signed[1:]), current_runs(database, day)]
        rows = [
            row
            for version, runs in zip(signed, following, strict=True)
            for row in _differences(database, day, version, runs)
        ]
        store.replace_of_date(database, RESTATEMENTS, day, rows)


def _differences(
    database: Database, day: date, signed: Signed, restated: dict[str, str]
) -> list[Row]:
    names = sorted({name for name, _ in signed.runs.items() ^ restated.items()})
    before, after = (_figures(database, day, runs, names) for runs in (signed.runs, restated))
    rows = []
    for name in names:
        old, new = before.get(name), after.get(name)
        currency = (new or before[name])["currency"]
        nothing: Row = dict.fromkeys(RESTATED_FIGURES, 0.0) | {"currency": currency}
        old, new = old or nothing, new or nothing
        # A portfolio whose lines were taken has no event of its own.
        changes = [each for each in signed.changes if each["portfolio"] == name] or signed.changes
        row = {
            "portfolio": name,
            "signed_at": signed.at,
            "signed_by": signed.lock["person"],
            "signed_run_id": signed.runs.get(name),
            "run_id": restated.get(name),
            "signed_currency": old["currency"],
            "currency": currency,
            "reason": _joined(changes, "reason"),
            "person": _joined(changes, "person"),
            "restated_at": changes[-1]["happened_at"] if changes else None,
        }
        is_same_unit = old["currency"] == currency or None in (old["currency"], currency)
        for figure in RESTATED_FIGURES:
            row |= {f"signed_{figure}": old[figure], figure: new[figure]}
            if is_same_unit and None not in (old[figure], new[figure]):
                row[f"{figure}_difference"] = new[figure] - old[figure]
        rows.append(row)
    return rows


def _figures(
    database: Database, day: date, runs: dict[str, str], names: list[str]
) -> dict[str, Row]:
    """The totals and the currency of those of the portfolios that have a run."""
    by_run: dict[str, list[str]] = {}
    for name in runs.keys() & names:
        by_run.setdefault(runs[name], []).append(name)

    def rows_of(table: str) -> list[Row]:
        if table not in _TABLES:
            return []
        places = [
            key for key in ("portfolio", "line", "origin") if key in BY_NAME[table].schema.names
        ]
        columns = [*places, *TABLES_OF_TOTALS[table]]
        return published.of_runs(database, f"{table}_history", day, by_run, columns).to_pylist()

    totals = totals_by(["portfolio"], rows_of)
    stored = published.of_runs(database, "run_history", day, by_run, ["portfolio", "currency"])
    return {run["portfolio"]: totals[run["portfolio"],] | run for run in stored.to_pylist()}


def _joined(events: list[Row], column: str) -> str | None:
    return "; ".join(dict.fromkeys(each[column] for each in events if each[column])) or None
