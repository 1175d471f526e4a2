"""The pieces of the page as HTML, each under the id of the element that it fills."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from reserving_jobs._report.formats import Markup, amount
from reserving_jobs._report.html.markup import table
from reserving_jobs._report.html.templating import render
from reserving_jobs._report.html.triangles import Button, Cell, TriangleRow, factor_text, triangle
from reserving_jobs._review import figures, in_force, ultimates
from reserving_jobs._review.development import pictures
from reserving_jobs._review.factors import Factors
from reserving_jobs._review.holds import is_ended, later_hold
from reserving_jobs._review.methods import methods_context
from reserving_jobs._review.portfolio import Figures, TriangleCell
from reserving_jobs._review.session import Session
from reserving_jobs._review.tails import tail_context
from reserving_jobs._review.view import View, of_line
from reserving_jobs._review.words import plain
from reserving_lib import Triangle

Panels = dict[str, Markup]


def of_the_place(session: Session, view: View) -> Panels:
    """What no judgement changes."""
    reviewed = view.judgement.reviewed
    parts = list(view.valued.parts)
    return {
        "places": render(
            "review/places.html",
            place=replace(view.place, triangle=view.developers.triangle),
            names={
                "portfolio": list(session.judgements),
                "line": reviewed.lines,
                "part": parts,
                "triangle": list(dict.fromkeys([*view.triangles, view.developers.triangle])),
            },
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
    return {
        "figures": _figures(view, {}, None),
        "warnings": render("review/warnings.html", warnings=figures.fit_warnings(view)),
        "held": render("review/held.html", **_held(view)),
        "hold": render(
            "review/hold.html",
            reviewed=view.judgement.reviewed,
            hold=later_hold(view.judgement),
            is_ended=is_ended(view.judgement),
        ),
        "factors": render("review/factors.html", **Factors.of(view, "selection").context()),
        "judgement": render(
            "review/judgement.html",
            entries=list(in_force.listed(view)),
            origins=view.origins,
            is_of_events=ultimates.is_of_events(view.judgement, view.place),
            why_no_ultimate=ultimates.why_no_ultimate(view.judgement, view.place, view.part),
        ),
    }


def of_the_close(view: View) -> Panels:
    """What takes all the tables of the next close, and so follows a moment later."""
    if (close := view.valued.close) is None:
        return {}
    warnings, failure = figures.close_warnings(view, close), close.failure and plain(close.failure)
    verdict = f"{len(warnings) or 'No'} warning{'s' * (len(warnings) != 1)}"
    return {
        "figures": _figures(view, close.tables, "Blocked" if failure else verdict),
        "warnings": render("review/warnings.html", warnings=warnings, failure=failure),
    }


def of_the_alternatives(view: View, is_wanted: Callable[[], bool]) -> Panels:
    """What takes further fits, and so follows a moment later."""
    if (methods := methods_context(view, is_wanted)) is None:
        return {}
    return {
        "tail": render("review/tail.html", **tail_context(Factors.of(view, "tail"))),
        "development": render("review/development.html", pictures=list(pictures(view))),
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


def _figures(view: View, tables: figures.Tables, verdict: str | None) -> Markup:
    """verdict: the next close's, in a word or two; None until it is known."""
    reviewed, close = view.judgement.reviewed, view.valued.close
    return render(
        "review/figures.html",
        rows=list(figures.figure_rows(view, tables)),
        baseline=reviewed.baseline,
        is_close=close is not None,
        has_curve=close is not None and close.ledger.sources.has_yield_curve,
        verdict=verdict,
    )


def _held(view: View) -> dict[str, Any]:
    if view.part.held is None:
        return {"hold": None}
    hold, reviewed = view.part.held
    rows = [row for row in of_line(reviewed.table("factors"), view.place.line) if row["factor"]]
    pattern = [
        TriangleRow(name, [row[column] and factor_text(row[column]) for row in rows])
        for name, column in (("Held factor", "factor"), ("To ultimate", "to_ultimate"))
    ]
    return {
        "hold": hold,
        "fresh": Figures.of(view.part.fresh, view.place.line),
        "pattern": triangle([row["age"] for row in rows], pattern) if rows else None,
    }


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
