"""The figures at the top of the page, and what the next close will say of them."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace

import pyarrow as pa

from reserving_jobs._review.portfolio import Figures, Row
from reserving_jobs._review.view import View
from reserving_jobs._review.words import plain
from reserving_lib._internal import REST, Valuation

Tables = Mapping[str, pa.Table]


def figure_rows(view: View, tables: Tables) -> Iterator[Row]:
    """tables: those of the next close, or none while they are being worked out."""
    place, reviewed = view.place, view.judgement.reviewed

    def row(name: str, now: Figures, line: str | None, part: str | None) -> Row:
        before = reviewed.published.get((line, part), Figures())
        if tables and part is None:
            now = with_other_bases(now, tables, line)
        return {"name": name, "now": asdict(now), "before": asdict(before)}

    if len(view.valued.parts) > 1:
        name = "The rest" if place.part == REST else f"Part {place.part}"
        yield row(name, Figures.of(view.part.result, place.line), place.line, place.part)
    if len(reviewed.lines) > 1:
        yield row(place.line, Figures.of(view.valued.total, place.line), place.line, None)
    yield row(f"All of {reviewed.name}", Figures.of(view.valued.total, None), None, None)


def with_other_bases(gross: Figures, tables: Tables, line: str | None) -> Figures:
    """As in the views, the net figures of a portfolio that cedes nothing are its gross ones."""
    prefix = "net_" if "net_reserves" in tables else ""
    rows = tables[f"{prefix}reserves"].to_pylist()
    net = [row.get("reserve") for row in rows if line in (None, row["line"])]

    def discounted(name: str) -> float | None:
        rows = tables[name].to_pylist() if name in tables else ()
        totals = (row for row in rows if (row["line"], row["origin"]) == (line, None))
        return next((row["discounted_reserve"] for row in totals), None)

    return replace(
        gross,
        net=None if None in net else sum(net),
        discounted=discounted("discounted"),
        net_discounted=discounted(f"{prefix}discounted"),
    )


def _warnings(notes: pa.Table, line: str) -> list[Row]:
    """An adjustment is listed with the judgement, and needs no warning."""
    return [
        note
        for note in notes.to_pylist()
        if note["severity"] != "info" and note["line"] in (None, line)
        if note["code"] != "adjustment"
    ]


def _text(note: Row) -> str:
    return "implausible: " * (note["code"] == "implausible") + plain(note["message"])


def fit_warnings(view: View) -> list[str]:
    """Those that are known at once: of the part's own fit."""
    behind = view.valued.behind.get(view.place.line)
    notes = _warnings(view.part.result.table("notes"), view.place.line)
    return ([behind] if behind else []) + list(map(_text, notes))


def close_warnings(view: View, close: Valuation) -> list[str]:
    """Those of the fit, the close's other notes on the line, and its checks of the portfolio."""
    texts = fit_warnings(view)
    notes = close.tables["notes"].to_pylist() if close.tables else []
    if notes:
        further = map(_text, _warnings(close.tables["notes"], view.place.line))
        texts += [text for text in further if not any(text.endswith(each) for each in texts)]
    # A check that repeats a note has the note's code for its name.
    codes = {note["code"] for note in notes}
    checks = (row for row in close.verdicts if row["status"] == "warning")
    texts += [plain(row["detail"]) for row in checks if row["check_name"] not in codes]
    return list(dict.fromkeys(texts))
