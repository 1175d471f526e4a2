"""The workbook's first sheet: the totals, what needs attention, and the contents."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from reserving_jobs._report.pack import company, signing
from reserving_jobs._report.pack.attention import Item, attention
from reserving_jobs._report.pack.contents import Pack, Row
from reserving_jobs._report.workbook import liability_blocks
from reserving_jobs._report.workbook.layout import (
    SUMMARY,
    Block,
    Cell,
    Cells,
    Column,
    Layout,
    link,
    table,
)
from reserving_jobs._tables import VIEWS

ATTENTION = "Attention"
_FIRST_ITEMS = 10
# By portfolio and line.
LineSheets = Mapping[tuple[str, str], str]


def summary_layouts(
    pack: Pack, line_sheets: LineSheets, table_sheets: Mapping[str, str]
) -> list[Layout]:
    """The summary, and a sheet of all that needs attention if the summary has only the first.

    table_sheets: by a sheet's name, the table that it holds.
    """
    items = attention(pack)
    title = [Cell(pack.title, look="title")]
    has_more = len(items) > _FIRST_ITEMS
    first = _attention(pack, items[:_FIRST_ITEMS], line_sheets)
    if has_more:
        more = link(f"And {len(items) - _FIRST_ITEMS:,} more", ATTENTION)
        first.rows.append([replace(more, runs_on=True)])
    blocks = [
        _status(pack),
        *liability_blocks.leading(pack),
        *(_company(pack, total) for total in pack.company),
        replace(first, label="Attention"),
        *liability_blocks.details(pack),
        *([_portfolios(pack), _lines(pack, line_sheets)] if pack.portfolios else []),
        _contents(line_sheets, table_sheets, has_more),
    ]
    layouts = [Layout(SUMMARY, [title, []], blocks)]
    if has_more:
        every = _attention(pack, items, line_sheets)
        layouts.append(Layout(ATTENTION, [title, [link(SUMMARY, SUMMARY)]], [every]))
    return layouts


def _status_of(pack: Pack, portfolio: str) -> str:
    run = pack.run(portfolio)
    if "events" not in pack.tables:
        return "One fit, outside any close"
    if pack.rows("runs", portfolio=portfolio, status="failed"):
        return "Failed; the figures are an earlier run's" if run else "Failed; not published"
    if not run["is_current"]:
        return "Replaced by another run"
    events = [
        signing.in_words(row) + (f" ({row['reason']})" if row["reason"] else "")
        for row in pack.rows("events", portfolio=portfolio)
    ]
    return "Published; " + ("; ".join(events) or "not yet signed off")


def _status(pack: Pack) -> Block:
    """One row for each status, which names its portfolios unless all have it."""
    by_status: dict[str, list[str]] = {}
    for name in dict.fromkeys(run["portfolio"] for run in pack.rows("runs")):
        by_status.setdefault(_status_of(pack, name), []).append(name)
    rows: list[Cells] = []
    for status, names in sorted(by_status.items()):
        text = f"{status}." if len(by_status) == 1 else f"{status}: {', '.join(names)}."
        is_alarming = status.startswith(("Failed", "Replaced"))
        rows.append([Cell(text, look="alarm" if is_alarming else "plain", runs_on=True)])
    return Block("Status", rows)


def _company(pack: Pack, total: Row) -> Block:
    is_ceded = company.cedes(pack, total)
    change = company.change(pack, total)
    moved = "Change in the month"
    if "not_published" in change.steps:
        moved += ", with an incomplete total"
    rows: list[Row] = [
        {"name": "Reserve", "gross": total["reserve"], "look": "selected"},
        {"name": moved, "gross": Cell(change.amount, "change")},
        {"name": "Paid", "gross": total["latest"]},
        {"name": "Discounted reserve", "gross": total["discounted_reserve"]},
        {"name": "Standard error", "gross": total["se"]},
        {"name": "One-year error", "gross": total["cdr_se"]},
        {"name": "Reserve risk", "gross": total["reserve_risk"]},
        {"name": "Risk margin", "gross": total["risk_margin"]},
        {"name": "Risk adjustment", "gross": total["risk_adjustment"]},
    ]
    remarks = [*change.remarks(), *company.items_in_the_risk(total)]
    if is_ceded:
        net = {
            "Reserve": total["net_reserve"],
            moved: Cell(company.change(pack, total, "net").amount, "change"),
            "Discounted reserve": total["net_discounted_reserve"],
            "Standard error": total["net_se"],
            "One-year error": total["net_cdr_se"],
            "Reserve risk": total["net_reserve_risk"],
            "Risk margin": total["net_risk_margin"],
            "Risk adjustment": total["net_risk_adjustment"],
        }
        for row in rows:
            row["net"] = net.get(row["name"])
        if None in (total["reserve"], total["net_reserve"]):
            remarks.append("The net reserve is unknown.")
        else:
            rows[0]["ceded"] = total["reserve"] - total["net_reserve"]
    if change.amount is None:
        del rows[1]
    if total["portfolios"] > 1:
        remarks.append(company.joined_with(total))
    if total["note"]:
        remarks.append(f"Note: {total['note']}.")
    columns = (
        Column("name", "Figure", "text"),
        Column("gross", "Gross" if "events" in pack.tables else "Amount"),
        Column("ceded", "Ceded"),
        Column("net", "Net"),
    )
    caption = "Company" if "events" in pack.tables else "Total"
    if total["currency"]:
        caption += f", in {total['currency']}"
    if not total["complete"]:
        caption += " (incomplete)"
    known = [row for row in rows if row["gross"] is not None or row["name"] == "Reserve"]
    return Block(caption, table(columns, known), " ".join(remarks) or None)


def _attention(pack: Pack, items: Sequence[Item], line_sheets: LineSheets) -> Block:
    if not items:
        return Block("Needs attention", [[Cell("Nothing.")]])
    rows = []
    for item in items:
        sheet = line_sheets.get((item.portfolio or "", item.line or ""))
        is_sized = math.isfinite(item.size)
        look = "alarm" if item.implausible or not is_sized else "plain"
        matter = item.matter[:1].upper() + item.matter[1:]
        rows.append(
            {
                "portfolio": item.portfolio,
                "line": link(item.line, sheet) if item.line and sheet else item.line,
                "at_stake": item.size if is_sized else None,
                "currency": item.currency if pack.has_several_currencies else None,
                "matter": Cell(matter, look=look, runs_on=True),
            }
        )
    columns = (
        Column("portfolio", "Portfolio", "text"),
        Column("line", "Line", "text"),
        Column("at_stake", "At stake"),
        Column("currency", "Currency", "text"),
        Column("matter", "Matter", "text"),
    )
    head, *body = table(columns, rows)
    head = [*head[:-1], Cell("Matter", look="heading", runs_on=True)]
    remark = "“At stake” is the amount that moved, or the standard error that a doubt bears on."
    return Block("Needs attention", [head, *body], remark)


def _figure_columns(pack: Pack) -> list[Column]:
    reinsurance = [Column("ceded_reserve", "Ceded reserve"), Column("net_reserve", "Net reserve")]
    return [
        Column("latest", "Paid"),
        Column("case_reserve", "Case reserves"),
        Column("ibnr", "IBNR"),
        Column("reserve", "Gross reserve" if pack.rows("net_reserves") else "Reserve"),
        *(reinsurance if pack.rows("net_reserves") else ()),
        Column("change", "Change in the month", "change"),
        Column("discounted_reserve", "Discounted"),
        Column("se", "Standard error"),
        Column("cdr_se", "One-year error"),
        Column("currency", "Currency", "text"),
    ]


def _portfolios(pack: Pack) -> Block:
    rows = []
    for name in pack.portfolios:
        run = pack.run(name)
        row = pack.figures(portfolio=name) | {"method": run["method"]}
        row["currency"] = run["currency"] if pack.has_several_currencies else None
        row["converted"] = pack.converted_reserve(name)
        notes = ["not in the total"] if not pack.is_in_total(name) else []
        if held := pack.one("held", portfolio=name):
            notes.append(f"holds the {held['keep']} of {held['held_from']}")
        row["note"] = "; ".join(notes) or None
        rows.append(row)
    columns = (
        Column("portfolio", "Portfolio", "text"),
        Column("method", "Method", "text"),
        *_figure_columns(pack),
        Column("converted", f"Reserve in {pack.converted_to}"),
        Column("note", "Note", "text"),
    )
    remark = "Errors do not add."
    if pack.rows("net_reserves"):
        remark += " Figures that are not called net or ceded are gross."
    return Block("Portfolios", table(columns, rows), remark, "Portfolios")


def _lines(pack: Pack, line_sheets: LineSheets) -> Block:
    rows = [
        pack.figures(portfolio=portfolio, line=line)
        | {
            "line": link(line, sheet),
            "currency": pack.run(portfolio)["currency"] if pack.has_several_currencies else None,
        }
        for (portfolio, line), sheet in line_sheets.items()
    ]
    columns = (
        Column("portfolio", "Portfolio", "text"),
        Column("line", "Line", "text"),
        *_figure_columns(pack),
    )
    return Block("Lines", table(columns, rows), label="Lines")


def _contents(line_sheets: LineSheets, table_sheets: Mapping[str, str], has_more: bool) -> Block:
    contents = {ATTENTION: "All that needs attention."} if has_more else {}
    for (portfolio, line), sheet in line_sheets.items():
        contents[sheet] = f"Triangles, factors and results of {line}, in {portfolio}."
    for sheet, name in table_sheets.items():
        contents[sheet] = VIEWS[name].comment
    head = [Cell("Sheet", look="heading"), Cell("Holds", look="heading", runs_on=True)]
    rows = ([link(sheet, sheet), Cell(text, runs_on=True)] for sheet, text in contents.items())
    return Block("Contents", [head, *rows], label="Contents")
