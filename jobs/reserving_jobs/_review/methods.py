"""Each method's ultimate and loss ratio by origin, among which the booked one is chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from reserving_jobs._report.formats import Markup, amount
from reserving_jobs._report.html.markup import tag
from reserving_jobs._report.html.templating import render
from reserving_jobs._report.html.triangles import Button, Cell, TriangleRow, triangle
from reserving_jobs._review import choices
from reserving_jobs._review.actions import Action, applied
from reserving_jobs._review.dated_entries import TomlEntry
from reserving_jobs._review.mixes import Mix, mixes_of
from reserving_jobs._review.portfolio import Row
from reserving_jobs._review.view import View, of_line
from reserving_jobs._review.words import plain
from reserving_lib import ReservingError


@dataclass(frozen=True)
class _Column:
    """ultimates: by origin. problem: why there are none."""

    position: int
    choice: TomlEntry
    ultimates: dict[str, float]
    problem: str | None = None


def methods_context(view: View, is_wanted: Callable[[], bool]) -> dict[str, Any] | None:
    """None if the page moves on while the methods are fitted, which may take long."""
    columns = []
    for position, choice in enumerate(choices.methods(view.judgement, view.place, view.part)):
        if not is_wanted():
            return None
        columns.append(_column(view, position, choice))
    fitted = [column for column in columns if column.problem is None]
    premiums = _premiums(view)
    headings = ["Paid", *["Premium"] * bool(premiums), "Booked", *(_name(c) for c in fitted)]
    mixes = mixes_of(view.entries("by_origin"), view.origins, columns[0].choice)
    rows = [_origin_row(row, fitted, premiums, mixes[row["origin"]]) for row in view.by_origin]
    return {
        "table": triangle(headings, [*rows, _total_row(view, fitted, premiums)]),
        "weights": _weights(fitted, mixes) if len(fitted) > 1 else None,
        "is_held": view.part.held is not None,
        "problems": [(_name(each), plain(each.problem)) for each in columns if each.problem],
        "has_premiums": bool(premiums),
        "has_parts": len(view.valued.parts) > 1,
    }


def _name(column: _Column) -> str:
    return choices.method_name(column.choice)


def _column(view: View, position: int, choice: TomlEntry) -> _Column:
    """What choosing it would book, without the adjustments."""
    place, line = view.place, view.part.paid.lines.index(view.place.line)
    try:
        chosen = applied(Action(kind="method", position=position), view.judgement, place, view.part)
        is_booked = chosen.changes == view.judgement.changes
        valued = view.valued if is_booked else chosen.reviewed.value(chosen.settings)
    except ReservingError as error:
        return _Column(position, choice, {}, str(error))
    result = valued.parts[place.part].fresh
    # The table by origin would also work out the errors, which take most of a fit's time.
    reserves = dict(zip(result.triangle.origins, result.payments[line].sum(axis=1), strict=True))
    ultimates = {
        row["origin"]: row["latest"] + float(reserves[row["origin"]]) - (row.get("adjustment") or 0)
        for row in view.by_origin
    }
    if any(ultimate != ultimate for ultimate in ultimates.values()):
        return _Column(position, choice, {}, of_line(result.by_line(), place.line)[0]["note"])
    return _Column(position, choice, ultimates)


def _premiums(view: View) -> dict[str, float]:
    """Of the origins that have a loss ratio. A part's is on the whole line's premium."""
    rows = of_line(view.valued.total.table("loss_ratios"), view.place.line)
    return {
        row["origin"]: row["premium"]
        for row in rows
        if row["origin"] is not None and row["ultimate_loss_ratio"] is not None
    }


def _ultimate(ultimate: float | None, ratio: float | None) -> Markup:
    shown = None if ratio is None else tag("small", f"{amount(100 * ratio, decimals=1)}%")
    return tag("span", amount(ultimate), " ", shown)


def _choosing(kind: str, column: _Column, origin: str | None) -> Row:
    action = {"kind": kind, "position": column.position, "name": _name(column)}
    return action if origin is None else action | {"origin": origin}


def _weights(columns: Sequence[_Column], mixes: dict[str, Mix]) -> Markup:
    """The method that takes what the weights leave has its share, and no field."""

    def cell(column: _Column, origin: str | None) -> Cell:
        own = list(mixes.values()) if origin is None else [mixes[origin]]
        shares = {mix.share_of(column.choice) for mix in own}
        shown = f"{max(shares):g}" if len(shares) == 1 and any(shares) else ""
        if all(mix.base == column.choice for mix in own):
            return Cell("0" if shares == {0} else shown, "rest")
        label = f"Weight of {_name(column)} for {origin or 'all origins'}"
        action = _choosing("weight", column, origin)
        return Cell(
            render("review/field.html", name="number", label=label, value=shown, action=action)
        )

    rows = [TriangleRow(origin, [cell(column, origin) for column in columns]) for origin in mixes]
    every = TriangleRow("All", [cell(column, None) for column in columns], "total first")
    return triangle(list(map(_name, columns)), [*rows, every])


def _origin_row(
    row: Row, columns: Sequence[_Column], premiums: dict[str, float], mix: Mix
) -> TriangleRow:
    origin, premium = row["origin"], premiums.get(row["origin"])

    def shown(ultimate: float | None) -> Markup:
        return _ultimate(ultimate, ultimate / premium if premium and ultimate is not None else None)

    cells = [Cell(amount(row["latest"])), *[Cell(amount(premium))] * bool(premiums)]
    cells.append(Cell(shown(row["ultimate"]), "total"))
    for column in columns:
        ultimate = column.ultimates[origin]
        action = _choosing("method", column, origin)
        label = f"Book {_name(column)} for {origin}: {amount(ultimate)}"
        button = Button(label, action, is_pressed=mix.share_of(column.choice) == 1)
        cells.append(Cell(shown(ultimate), button=button))
    return TriangleRow(origin, cells)


def _total_row(view: View, columns: Sequence[_Column], premiums: dict[str, float]) -> TriangleRow:
    premium = sum(premiums.values())

    def shown(ultimates: dict[str, float]) -> Markup:
        if None in ultimates.values():
            return _ultimate(None, None)
        ratio = sum(ultimates[origin] for origin in premiums) / premium if premium else None
        return _ultimate(sum(ultimates.values()), ratio)

    paid = sum(row["latest"] for row in view.by_origin)
    cells = [Cell(amount(paid)), *[Cell(amount(premium))] * bool(premiums)]
    cells.append(Cell(shown({row["origin"]: row["ultimate"] for row in view.by_origin})))
    for column in columns:
        action = _choosing("method", column, None)
        button = Button(f"Book {_name(column)} for all origins", action)
        cells.append(Cell(shown(column.ultimates), button=button))
    return TriangleRow("All", cells, "total first")
