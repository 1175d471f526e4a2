"""A portfolio's reserve by part and by segment, its unexpired risk and its exchange rates."""

from collections import defaultdict
from collections.abc import Sequence

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack, Row, summed

_MOST_SEGMENTS = 20
_SEGMENTS = ("segment_1", "segment_2", "segment_3", "segment_4")


def _sums(rows: Sequence[Row], keys: Sequence[str], columns: Sequence[str]) -> list[Row]:
    """One row for each value of the keys, with the largest reserve first."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    sums = [
        {key: group[0][key] for key in keys} | summed(group, columns) for group in groups.values()
    ]
    return sorted(
        sums, key=lambda row: (-abs(row["reserve"] or 0), [str(row[column]) for column in keys])
    )


def parts(pack: Pack, name: str) -> Markup | None:
    if not (stored := pack.rows("reserves_by_part", portfolio=name)):
        return None
    amounts = ("latest", "reserve", "case_reserve", "ultimate")
    rows = [
        row
        for line in pack.lines(name)
        for row in _sums(
            pack.rows("reserves_by_part", portfolio=name, line=line),
            ("line", "part", "part_method"),
            amounts,
        )
        if any(row[column] for column in amounts)
    ]
    total = {"line": "Total"} | summed(stored, amounts)
    shown = table(rows, ("line", "part", "part_method", *amounts), total)
    remark = "“rest” is what no other part takes. A part without amounts in a line is left out."
    return figure("Reserve by part", shown, remark=remark, wide=True)


def allocation(pack: Pack, name: str) -> Markup | None:
    if not (stored := pack.rows("allocated_reserves", portfolio=name)):
        return None
    headings = dict(zip(_SEGMENTS, pack.settings(name)["allocate_by"], strict=False))
    amounts = ("latest", "reserve")
    rows = [
        row | {key: "(none)" for key in headings if row[key] is None}
        for row in _sums(stored, list(headings), amounts)
    ]
    if len(others := rows[_MOST_SEGMENTS:]) > 1:
        rest = {"segment_1": f"{len(others):,} others"} | summed(others, amounts)
        rows = [*rows[:_MOST_SEGMENTS], rest]
    total = {"segment_1": "Total"} | summed(stored, amounts)
    return figure(
        "Reserve by segment",
        table(rows, (*headings, *amounts), total, headings),
        remark="Each origin's gross reserve is spread by a key. No segment is valued by itself.",
    )


def unexpired_risk(pack: Pack, name: str) -> Markup | None:
    if not (stored := pack.rows("unexpired_risk", portfolio=name)):
        return None
    amounts = ("latest", "reserve", "unexpired", "written_ultimate")
    rows = _sums(stored, ["line"], amounts)
    total = {"line": "Total"} | summed(stored, amounts)
    return figure(
        "Unexpired risk",
        table(rows, ("line", *amounts), total if len(rows) > 1 else None),
        remark="“Unexpired” is for accidents yet to happen on policies already written. "
        "It is no part of the reserve.",
    )


def exchange_rates(pack: Pack, name: str) -> Markup | None:
    stored = pack.rows("exchange_rates", portfolio=name)
    rows = [row for row in stored if row["currency"] != row["company_currency"]]
    if not rows:
        return None
    rows.sort(key=lambda row: row["currency"])
    return figure(
        "Exchange rates",
        table(rows, ("currency", "rate_date", "rate")),
        remark=f"{rows[0]['company_currency']} for one unit. "
        "The whole history is converted at these rates.",
    )
