"""A held reserve beside a fresh fit, in the report."""

from collections.abc import Sequence

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack, Row, summed

_AMOUNTS = ("latest", "reserve", "fresh_reserve", "gap")
_HEADINGS = {
    "reserve": "Held reserve",
    "fresh_reserve": "Fresh fit",
    "difference": "Fresh less held",
}
_MOST_LINES = 20


def hold_figure(pack: Pack, portfolio: str) -> Markup | None:
    """By origin, and before that by line if there are several. None unless a hold is in force."""
    rows = pack.rows("held", portfolio=portfolio)
    if not rows:
        return None
    warned = {note["line"] for note in pack.rows("notes", portfolio=portfolio, code="hold_gap")}
    error = pack.one("msep", portfolio=portfolio, line=None, origin=None).get("se")
    whole = _summed(rows) | {"line": "Total", "origin": "Total", "se": error}
    remark = (
        "The held reserve is booked. A fresh fit is what this close would book without the hold, "
        "and the errors are that fit's."
    )
    tables = []
    if len(lines := _by_line(pack, portfolio, warned)) > 1:
        columns = ("line", "latest", "reserve", "fresh_reserve", "difference", "se")
        tables.append(table(lines[:_MOST_LINES], columns, whole, _HEADINGS))
        if len(lines) > _MOST_LINES:
            remark += f" Of {len(lines)} lines, {_MOST_LINES} are shown: large gaps first."
    columns = ("origin", "latest", "reserve", "fresh_reserve", "difference", "se")
    tables.append(table(_by_origin(pack, portfolio), columns, whole, _HEADINGS))
    if warned:
        remark += " A gap has grown large, so the hold needs a review."
    title = f"Held {rows[0]['keep']} of {rows[0]['held_from']}, beside a fresh fit"
    return figure(title, tables, remark=remark, wide=True)


def _summed(rows: Sequence[Row]) -> Row:
    """The column `difference` is shown with its sign."""
    sums = summed(rows, _AMOUNTS)
    return sums | {"difference": sums["gap"]}


def _by_line(pack: Pack, portfolio: str, warned: set[str | None]) -> list[Row]:
    rows = [
        _summed(pack.rows("held", portfolio=portfolio, line=line))
        | {"line": line, "flagged": line in warned}
        | {"se": pack.one("msep", portfolio=portfolio, line=line, origin=None).get("se")}
        for line in pack.lines(portfolio)
    ]
    return sorted(rows, key=lambda row: (not row["flagged"], -abs(row["gap"] or 0.0)))


def _by_origin(pack: Pack, portfolio: str) -> list[Row]:
    return [
        _summed(pack.rows("held", portfolio=portfolio, origin=origin))
        | {"origin": origin}
        | {"se": pack.one("msep", portfolio=portfolio, line=None, origin=origin).get("se")}
        for origin in sorted(pack.origins(portfolio=portfolio))
    ]
