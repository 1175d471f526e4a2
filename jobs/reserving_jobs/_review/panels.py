"""The pieces of the page as HTML, each under the id of the element that it fills."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from reserving_jobs._report.formats import Markup, amount
from reserving_jobs._report.html.markup import table
from reserving_jobs._report.html.templating import render
from reserving_jobs._report.html.triangles import Button, Cell, TriangleRow, triangle
from reserving_jobs._review.choices import method_name
from reserving_jobs._review.dated_entries import PENDING, content, date_of, is_draft
from reserving_jobs._review.factors import Factors
from reserving_jobs._review.holds import is_ended, later_hold
from reserving_jobs._review.judgement import KINDS
from reserving_jobs._review.methods import methods_context
from reserving_jobs._review.portfolio import Figures, Row, TriangleCell
from reserving_jobs._review.session import Session
from reserving_jobs._review.tails import tail_context
from reserving_jobs._review.toml_text import inline
from reserving_jobs._review.view import View
from reserving_lib import Triangle
from reserving_lib._internal import REST

Panels = dict[str, Markup]
_KIND_NAMES = {
    "selection": "Selection",
    "incurred_selection": "Incurred selection",
    "net_selection": "Net selection",
    "tail": "Tail",
    "net_tail": "Net tail",
    "ultimate": "Ultimate",
    "by_origin": "Method",
    "adjustments": "Adjustment",
}


def of_the_place(session: Session, view: View) -> Panels:
    """What no judgement changes."""
    reviewed = view.judgement.reviewed
    parts = list(view.valued.parts)
    return {
        "places": render(
            "review/places.html",
            place=view.place,
            names={"portfolio": list(session.judgements), "line": reviewed.lines, "part": parts},
        ),
        "triangles": render(
            "review/triangles.html",
            triangles=list(_triangles(view)),
            has_claims=_has_claims(view),
            counts_all_parts=len(parts) > 1 and view.part.counts is not None,
        ),
    }


def of_the_judgement(view: View) -> Panels:
    """What each change must show at once."""
    factors, booking = Factors(view), view.part.booking
    return {
        "figures": render(
            "review/figures.html",
            rows=list(_figures(view)),
            baseline=view.judgement.reviewed.baseline,
            is_close=view.judgement.reviewed.is_of_a_close,
        ),
        "warnings": render("review/warnings.html", warnings=_warnings(view)),
        "held": render("review/held.html", fresh=_fresh(view)),
        "hold": render(
            "review/hold.html",
            reviewed=view.judgement.reviewed,
            hold=later_hold(view.judgement),
            is_ended=is_ended(view.judgement),
        ),
        "factors": render(
            "review/factors.html",
            table=factors.table(),
            basis=booking.basis,
            method=method_name({"method": booking.method}),
            lender=factors.lender,
        ),
        "judgement": render(
            "review/judgement.html", entries=list(_in_force(view)), origins=view.origins
        ),
    }


def of_the_alternatives(view: View, is_wanted: Callable[[], bool]) -> Panels:
    """What takes further fits, and so follows a moment later."""
    if (methods := methods_context(view, is_wanted)) is None:
        return {}
    return {
        "tail": render("review/tail.html", **tail_context(Factors(view))),
        "methods": render("review/methods.html", **methods),
    }


def of_a_cell(view: View, cell: TriangleCell) -> Panels:
    found = view.judgement.reviewed.claims(view.place, cell)
    rows = [
        row | {"share": f"{row['amount'] / found.total:.1%}" if found.total > 0 else None}
        for row in found.claims
    ]
    total = {"claim_id": f"All {found.count:,}", "amount": found.total}
    shown = table(rows, ("claim_id", "accident_date", "amount", "share"), total)
    return {"claims": render("review/claims.html", cell=cell, table=shown, remark=found.remark)}


def _figures(view: View) -> Iterator[Row]:
    place, reviewed = view.place, view.judgement.reviewed

    def row(name: str, now: Figures, line: str | None, part: str | None) -> Row:
        before = reviewed.published.get((line, part), Figures())
        return {"name": name, "now": asdict(now), "before": asdict(before)}

    if len(view.valued.parts) > 1:
        name = "The rest" if place.part == REST else f"Part {place.part}"
        yield row(name, Figures.of(view.part.result, place.line), place.line, place.part)
    if len(reviewed.lines) > 1:
        yield row(place.line, Figures.of(view.valued.total, place.line), place.line, None)
    yield row(f"All of {reviewed.name}", Figures.of(view.valued.total, None), None, None)


def _fresh(view: View) -> Figures | None:
    """None unless a hold is in force."""
    part = view.part
    return None if part.fresh is part.result else Figures.of(part.fresh, view.place.line)


def _warnings(view: View) -> list[str]:
    """An adjustment is listed with the judgement, and needs no warning here."""
    notes = view.part.result.table("notes").to_pylist()
    behind = view.valued.behind.get(view.place.line)
    return ([behind] if behind else []) + [
        "implausible: " * (note["code"] == "implausible") + note["message"]
        for note in notes
        if note["severity"] != "info"
        and note["line"] in (None, view.place.line)
        and note["code"] != "adjustment"
    ]


def _in_force(view: View) -> Iterator[dict[str, Any]]:
    for kind in KINDS:
        for position, entry in enumerate(view.entries(kind).in_force()):
            yield {
                "kind": _KIND_NAMES[kind],
                "what": _in_words(kind, content(entry)),
                "since": date_of(entry, "since"),
                "until": date_of(entry, "until"),
                "comment": entry.get("comment", "").replace(PENDING, ""),
                "is_draft": is_draft(entry),
                "action": {"kind": "withdraw", "name": kind, "position": position},
            }


def _in_words(kind: str, what: Row) -> str:
    if kind == "adjustments":
        return f"{amount(what['amount'], signed=True)} on {what['origin']}: {what['reason']}"
    return ", ".join(f"{key} = {inline(value)}" for key, value in what.items())


def _has_claims(view: View) -> bool:
    is_of_a_close = view.judgement.reviewed.is_of_a_close
    return is_of_a_close and view.place.line not in view.valued.without_claims


def _triangles(view: View) -> Iterator[tuple[str, Markup]]:
    part, counts = view.part, view.part.counts
    shown = (
        ("Paid", part.paid, "paid"),
        ("Incurred", part.incurred, "incurred"),
        ("Reported claims", counts.reported if counts else None, None),
        ("Closed claims", counts.closed if counts else None, None),
    )
    for title, found, amounts in shown:
        if found is not None:
            yield title, _triangle(view, found, amounts)


def _triangle(view: View, found: Triangle, amounts: str | None) -> Markup:
    """amounts: paid or incurred, or None for numbers of claims."""
    values = found.cumulative[found.lines.index(view.place.line)]
    is_known = ~np.isnan(values)
    width = int(np.flatnonzero(is_known.any(axis=0)).max(initial=-1)) + 1
    ages = found.ages[:width]

    def cell(origin: str, age: int, value: float) -> Cell | None:
        if np.isnan(value):
            return None
        if amounts is None:
            return Cell(amount(value, decimals=0))
        if not _has_claims(view):
            return Cell(amount(value))
        action = {"kind": "claims", "amounts": amounts, "origin": origin, "age": age}
        label = f"{amount(value)} {amounts} on {origin} at {age} months: show the largest claims"
        return Cell(amount(value), button=Button(label, action))

    rows = [
        TriangleRow(
            origin, [cell(origin, age, value) for age, value in zip(ages, row, strict=False)]
        )
        for origin, row, known in zip(found.origins, values.tolist(), is_known, strict=True)
        if known.any()
    ]
    return triangle(ages, rows)
