"""One line's reserve, split between reported and unreported claims."""

from collections.abc import Sequence

from reserving_jobs._report.formats import Markup, sentence
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack, summed

_TITLE = "Reported and unreported claims"
_HEADINGS = {"ibner": "IBNER", "pure_ibnr": "Pure IBNR"}
_AMOUNTS = ("case_reserve", *_HEADINGS, "reserve")
_MEANING = "IBNER is the development of reported claims, and pure IBNR is for the unreported ones."
_BY_REPORT_DATES = "Future payments are split as past payments were at the same ages."


def ibnr_split(pack: Pack, place: dict[str, str], origins: Sequence[str]) -> Markup | None:
    if not pack.rows("ibnr_split", **place):
        return None
    rows = [
        booked | pack.one("ibnr_split", **place, origin=booked["origin"])
        for booked in pack.rows("reserves", **place)
    ]
    notes = [f"{sentence(note)}." for note in dict.fromkeys(row["note"] for row in rows) if note]
    rules = sorted({row["rule"] for row in rows if row["rule"]})
    if not rules:
        return figure(_TITLE, remark=" ".join(notes))
    remarks = [_MEANING]
    if rules == ["report_dates"]:
        remarks.append(_BY_REPORT_DATES)
    elif rules != ["report_origins"]:
        remarks.append(f"The split is by {', '.join(rules)}.")
    total = summed(rows, _AMOUNTS) | {"origin": "Total"}
    if earlier := rows[: -len(origins)]:
        rows = [{"origin": "Earlier"} | summed(earlier, _AMOUNTS), *rows[-len(origins) :]]
    shown = table(rows, ("origin", *_AMOUNTS), total, _HEADINGS)
    return figure(_TITLE, shown, remark=" ".join([*remarks, *notes]))
