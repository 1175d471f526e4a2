"""The report: a first screen, and then each portfolio. It holds no script and loads nothing."""

import math
from pathlib import Path

from reserving_jobs._report.formats import Markup, amount, sentence
from reserving_jobs._report.html.markup import figure, table, tag
from reserving_jobs._report.html.sections import liability, movements, scenarios
from reserving_jobs._report.html.sections.portfolio import (
    TOTAL_COLUMNS,
    failed_section,
    portfolio_section,
)
from reserving_jobs._report.html.templating import render
from reserving_jobs._report.pack import company, signing
from reserving_jobs._report.pack.attention import attention
from reserving_jobs._report.pack.contents import Pack, Row

_FIRST_ITEMS = 6
_MOST_OPEN_LINES = 12
_LONGEST_MATTER = 300


def page(pack: Pack) -> str:
    failed = [run["portfolio"] for run in pack.rows("runs", status="failed")]
    names = list(dict.fromkeys([*pack.portfolios, *failed]))
    anchors = {name: f"portfolio-{n}" for n, name in enumerate(names, start=1)}
    opened = sum(len(pack.lines(name)) for name in pack.portfolios) <= _MOST_OPEN_LINES
    sections = [
        portfolio_section(pack, name, anchors[name], opened=opened)
        if name in pack.portfolios
        else failed_section(pack, name, anchors[name])
        for name in names
    ]
    moved = [
        shown for total in pack.company for shown in movements.of_company(pack, total) if shown
    ]
    return render(
        "page.html",
        title=pack.title,
        style=Markup(Path(__file__).with_name("style.css").read_text(encoding="utf-8")),
        failure=failed and f"The close failed for {len(failed)} of {len(names)} portfolios.",
        status=_status(pack),
        restatement=liability.restatement(pack),
        liability=liability.leading(pack),
        liability_details=liability.details(pack),
        headlines=[_headline(pack, total) for total in pack.company],
        attention=_attention(pack, anchors),
        portfolios=_portfolios(pack, anchors),
        company=moved,
        scenarios=scenarios.of_company(pack),
        sections=sections,
        lines=sorted(pair for section in sections for pair in section.lines.items()),
        opened=opened,
    )


def _status(pack: Pack) -> str:
    if not all(run.get("is_current", True) for run in pack.rows("runs", status="published")):
        return "This run has been replaced by another."
    if "events" not in pack.tables:
        return "One fit, outside any close."
    events = dict.fromkeys(
        sentence(signing.in_words(row)) + (f": {row['reason']}" if row["reason"] else "")
        for row in pack.rows("events")
    )
    return "; ".join(events) or "Not yet signed off."


def _headline(pack: Pack, total: Row) -> Row:
    change = company.change(pack, total)
    reserve = total["reserve"]

    def share(value: float | None) -> str:
        if value is None or not reserve:
            return "not defined"
        return f"{abs(value / reserve):.1%} of the reserve"

    moved = share(change.amount)
    if change.amount is None:
        moved = "no earlier close to compare with"
        if pack.rows("movements"):
            moved = "no earlier total in this currency"
    elif "not_published" in change.steps:
        moved = "one of the two totals is incomplete"
    # A single file does not say whether its amounts are gross.
    gross = "gross " if "events" in pack.tables else ""
    title = sentence(f"{gross}reserve")
    if total["currency"]:
        title += f" {total['currency']}"
    if not total["complete"]:
        title += " (incomplete)"

    def present_value(value: float | None) -> str:
        return "undiscounted" if value is None else f"{amount(value)} discounted"

    def margins(basis: str, prefix: str = "") -> str:
        names = ("reserve_risk", "risk_margin", "risk_adjustment")
        each = (f"{name.replace('_', ' ')} {amount(total[prefix + name])}" for name in names)
        return sentence(f"{basis}{', '.join(each)}.")

    tiles = [
        (title, amount(reserve), present_value(total["discounted_reserve"])),
        (sentence(f"{gross}change in the month"), amount(change.amount, signed=True), moved),
        (sentence(f"{gross}standard error"), amount(total["se"]), share(total["se"])),
        (sentence(f"{gross}one-year error"), amount(total["cdr_se"]), share(total["cdr_se"])),
    ]
    remarks = [margins(gross), *company.items_in_the_risk(total)]
    if company.cedes(pack, total):
        detail = present_value(total["net_discounted_reserve"])
        tiles.append(("Net of reinsurance", amount(total["net_reserve"]), detail))
        net_change = company.change(pack, total, "net").amount
        remarks += [
            f"Net change in the month {amount(net_change, signed=True)}, standard error "
            f"{amount(total['net_se'])}, one-year error {amount(total['net_cdr_se'])}.",
            margins("net ", "net_"),
        ]
    if total["portfolios"] > 1:
        remarks.append(
            f"{company.joined_with(total)} "
            f"The gross standard error would be {amount(total['se_independent'])} with none, "
            f"and {amount(total['se_dependent'])} with full dependence."
        )
    remarks += change.remarks()
    if total["note"]:
        remarks.append(f"Note: {total['note']}.")
    return {"tiles": tiles, "remark": " ".join(remarks)}


def _link(anchors: dict[str, str], name: str | None) -> Markup | None:
    return tag("a", name, href=f"#{anchors[name]}") if name else None


def _attention(pack: Pack, anchors: dict[str, str]) -> Row:
    rows = [
        {
            "portfolio": _link(anchors, item.portfolio),
            "line": item.line,
            "matter": sentence(_shortened(item.matter)),
            "at_stake": item.size if math.isfinite(item.size) else None,
            "currency": item.currency if pack.has_several_currencies else None,
            "flagged": item.implausible or not math.isfinite(item.size),
        }
        for item in attention(pack)
    ]
    columns = ("portfolio", "line", "matter", "at_stake", "currency")
    rest = rows[_FIRST_ITEMS:]
    first = table(rows[:_FIRST_ITEMS], columns) if rows else None
    return {"first": first, "more": len(rest), "rest": table(rest, columns)}


def _shortened(matter: str) -> str:
    if len(matter) <= _LONGEST_MATTER:
        return matter
    return matter[:_LONGEST_MATTER].rsplit(" ", 1)[0] + " …"


def _portfolios(pack: Pack, anchors: dict[str, str]) -> Markup | None:
    """Each in its own currency. Only the last column, if it is there, is in the company's."""
    rows = []
    for name in pack.portfolios:
        run = pack.run(name)
        mark = None if pack.is_in_total(name) else tag("small", " not in the total")
        row = pack.figures(portfolio=name)
        row |= {"portfolio": [_link(anchors, name), mark], "method": run["method"]}
        row["currency"] = run["currency"] if pack.has_several_currencies else None
        rows.append(row | {"converted": pack.converted_reserve(name)})
    reinsurance = ("ceded_reserve", "net_reserve") if pack.rows("net_reserves") else ()
    amounts = (*TOTAL_COLUMNS, *reinsurance, "converted")
    columns = ("portfolio", "method", "currency", *amounts)
    shown = table(rows, columns, headings={"converted": f"Reserve in {pack.converted_to}"})
    remark = "Figures that are not called net or ceded are gross." if reinsurance else None
    return figure("Portfolios", shown, remark=remark) if len(rows) > 1 else None
