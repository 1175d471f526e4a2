"""What a reader should look at first."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from reserving_jobs._report.formats import amount, heading, sentence
from reserving_jobs._report.pack.contents import Pack, Row
from reserving_lib._internal import AFTER_LOCK, some

_MATERIAL = 0.01
_SHOWN_BY_LINE = ("diagnostics", "plausibility")
_SURPRISES = ("actual_less_expected", "re_estimation", "exchange_rates")
_DECISIONS = (
    "change_of_system",
    "changed_program",
    "change_of_scope",
    "hold_released",
    "changed_assumptions",
    "restated_history",
)
TESTS = {
    "calendar_effects": "calendar effects",
    "correlated_factors": "correlated factors",
    "calendar_trend": "a trend in the residuals",
}


@dataclass(frozen=True)
class Item:
    """One matter that needs attention.

    size: the amount that moved, or for a doubt about a model the error that it bears on.
    currency: that of the size. Amounts in `matter` are in the portfolio's own.
    """

    size: float
    portfolio: str | None
    line: str | None
    matter: str
    implausible: bool = False
    currency: str | None = None


def attention(pack: Pack) -> list[Item]:
    items = [
        Item(math.inf, run["portfolio"], None, failure_in_words(pack, run["portfolio"]))
        for run in pack.rows("runs", status="failed")
    ]
    if not items:
        items += [
            Item(math.inf, None, None, row["note"]) for row in pack.company if not row["complete"]
        ]
    told: set[str] = set()
    for name in pack.portfolios:
        # A check that repeats a note is shown as that note, beside its line.
        noted = {note["code"] for note in pack.rows("notes", portfolio=name, severity="warning")}
        for check in pack.rows("checks", portfolio=name, status="warning"):
            if check["check_name"] in noted:
                continue
            if check["suite"] not in _SHOWN_BY_LINE and check["detail"] not in told:
                told.add(check["detail"])
                items.append(Item(_size_of(pack, name, check), name, None, check["detail"]))
        items += _doubts(pack, name, None)
        for line in pack.lines(name):
            items += [*_doubts(pack, name, line), *_changes(pack, name, line)]
    items += _after_lock(pack)
    return _ranked(pack, [_converted(pack, item) for item in items])


def _after_lock(pack: Pack) -> Iterator[Item]:
    """The step that is no part of the month's own change, and so is in none of its figures."""
    for name in dict.fromkeys(row["portfolio"] for row in pack.rows(AFTER_LOCK)):
        rows = pack.rows(AFTER_LOCK, portfolio=name)
        moved = sum(row["amount"] or 0.0 for row in rows)
        matter = (
            f"Beside the month's own change, the movements of {name} hold "
            f"{amount(moved, signed=True)} as a change after a lock: {rows[0]['note']}"
        )
        if name in pack.portfolios:
            yield Item(abs(moved), name, None, matter)
        else:
            yield Item(math.inf, None, None, matter)


def failure_in_words(pack: Pack, name: str) -> str:
    """Why a portfolio's last run was not published."""
    checks = pack.rows("checks", portfolio=name, status="failed")
    message = pack.one("runs", portfolio=name, status="failed")["message"]
    if not checks or not all(check["detail"] in message for check in checks):
        return f"Not published: {message}"
    names = some(check["check_name"] for check in checks)
    details = " ".join(f"{sentence(check['detail'])}." for check in checks)
    noun = "checks" if len(checks) > 1 else "check"
    return f"Not published, since the {noun} {names} failed. {details}"


def _converted(pack: Pack, item: Item) -> Item:
    if item.portfolio is None or not math.isfinite(item.size):
        return item
    unit = pack.translation(item.portfolio)
    own = pack.run(item.portfolio)["currency"]
    matter = item.matter if own in (None, unit.currency) else f"In {own}: {item.matter}"
    return replace(item, size=item.size * unit.rate, currency=unit.currency, matter=matter)


def _ranked(pack: Pack, items: list[Item]) -> list[Item]:
    """The items with failures first, then implausible figures, and then the rest by size.

    Sizes that no rate joins are compared as shares of all reserves in their currency.
    """
    reserves: dict[str | None, float] = defaultdict(float)
    for name in pack.portfolios:
        unit = pack.translation(name)
        reserve = pack.sum("reserves", "reserve", portfolio=name)
        reserves[unit.currency] += abs(reserve or 0.0) * unit.rate

    def order(item: Item) -> tuple[bool, bool, float]:
        share = item.size / (reserves[item.currency] or 1.0)
        return math.isfinite(item.size), not item.implausible, -share

    return sorted(items, key=order)


def _size_of(pack: Pack, name: str, check: Row) -> float:
    """A warning of payments that were set aside is as large as they are."""
    rows = pack.rows("quarantine", portfolio=name, fault=check["check_name"])
    amounts = [row["amount"] for row in rows]
    if amounts and None not in amounts:
        return sum(map(abs, amounts))
    return _at_stake(pack, portfolio=name)


def _at_stake(pack: Pack, **place: str) -> float:
    figures = pack.figures(**place)
    return figures["se"] or abs(figures["reserve"] or 0.0)


def _of_items(pack: Pack, note: Row) -> float:
    """The size of the items outside the triangles that a note is about."""
    rows = pack.rows("liabilities", portfolio=note["portfolio"], line=note["line"], kind="item")
    return sum(abs(row["gross"]) for row in rows if note["message"] in (row["note"] or ""))


def _doubts(pack: Pack, name: str, line: str | None) -> Iterator[Item]:
    place = {"line": line} if line else {}
    size = _at_stake(pack, portfolio=name, **place)
    for note in pack.rows("notes", portfolio=name, line=line):
        if note["code"] == "implausible":
            yield Item(size, name, line, f"Implausible: {note['message']}", implausible=True)
        elif note["severity"] != "info" and note["code"] != "adjustment":
            cells = f" ({some(note['cells'].split(', '), 2)})" if note["cells"] else ""
            yield Item(
                math.inf if note["severity"] == "failed" else _of_items(pack, note) or size,
                name,
                line,
                note["message"] + cells,
            )
    if flagged := pack.rows("diagnostics", portfolio=name, line=line, flagged=True):
        tests = " and ".join(f"{TESTS[row['test']]} (p = {row['p_value']:.1g})" for row in flagged)
        yield Item(size, name, line, f"The link ratios show {tests}")
    if line is None and len(pack.lines(name)) == 1:
        return
    for row in pack.rows("realised_cdr", portfolio=name, line=line, origin=None, outside=True):
        cdr = amount(row["cdr"], signed=True)
        error = amount(row["cdr_se"])
        matter = f"The year's CDR of {cdr} is outside its 95 % interval: the error was {error}"
        yield Item(abs(row["cdr"]), name, line, matter)


def _changes(pack: Pack, name: str, line: str) -> Iterator[Item]:
    reserve = abs(pack.sum("reserves", "reserve", portfolio=name, line=line) or 0.0)
    for step in (*_SURPRISES, *_DECISIONS):
        moved = pack.sum("movements", "amount", portfolio=name, line=line, step=step) or 0.0
        # A decision is always listed, and a surprise only if it is material.
        least = _MATERIAL * reserve if step in _SURPRISES else 0.0
        if abs(moved) > max(0.005, least):
            share = f", or {abs(moved) / reserve:.1%} of it" if reserve else ""
            matter = f"{heading(step)} moved the reserve by {amount(moved, signed=True)}{share}"
            if step == "actual_less_expected":
                # The step lowers the reserve by what was paid above the expected.
                share = f", or {abs(moved) / reserve:.1%} of the reserve" if reserve else ""
                matter = f"Actual less expected payments are {amount(-moved, signed=True)}{share}"
            if note := pack.one("movements", portfolio=name, line=line, step=step)["note"]:
                matter += f": {note}"
            yield Item(abs(moved), name, line, matter)
    for row in pack.rows("reserves", portfolio=name, line=line):
        if row["adjustment"]:
            matter = (
                f"Origin {row['origin']} is adjusted by {amount(row['adjustment'], signed=True)}"
            )
            yield Item(abs(row["adjustment"]), name, line, matter)
