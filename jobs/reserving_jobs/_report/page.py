"""The report: a first screen, and then each portfolio. It holds no script and loads nothing."""

import math
from pathlib import Path

from reserving_jobs._report import totals
from reserving_jobs._report.attention import attention
from reserving_jobs._report.markup import Markup, amount, table, tag
from reserving_jobs._report.pack import Pack, Row
from reserving_jobs._report.portfolio import TOTAL_COLUMNS, checks, portfolio_section

_FIRST_ITEMS = 6
_MOST_OPEN_LINES = 12
_HEAD = """<meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'">"""


def page(pack: Pack) -> str:
    failed = [run["portfolio"] for run in pack.rows("runs", status="failed")]
    names = list(dict.fromkeys([*pack.portfolios, *failed]))
    anchors = {name: f"portfolio-{n}" for n, name in enumerate(names, start=1)}
    opened = sum(len(pack.lines(name)) for name in pack.portfolios) <= _MOST_OPEN_LINES
    style = Markup(Path(__file__).with_name("style.css").read_text(encoding="utf-8"))
    body = tag(
        "body",
        tag(
            "header",
            tag("h1", pack.title),
            tag("p", _status(pack, failed), class_="alarm" if failed else "remark"),
        ),
        (_headline(pack, total) for total in pack.company),
        _attention(pack, anchors),
        _portfolios(pack, anchors),
        (
            portfolio_section(pack, name, anchors[name], opened=opened)
            if name in pack.portfolios
            else _failure(pack, name, anchors[name])
            for name in names
        ),
        _footer(),
    )
    head = tag("head", Markup(_HEAD), tag("title", pack.title), tag("style", style))
    return "<!doctype html>\n" + tag("html", head, body, lang="en")


def _status(pack: Pack, failed: list[str]) -> str:
    if failed:
        return (
            f"The close failed for {len(failed)} of {len({*failed, *pack.portfolios})} portfolios."
        )
    if not all(run.get("is_current", True) for run in pack.rows("runs")):
        return "This run has been replaced by another."
    if "events" not in pack.tables:
        return "One fit, outside any close."
    events = dict.fromkeys(
        f"{row['event'].capitalize()} on {row['happened_at']:%Y-%m-%d}"
        + (f": {row['reason']}" if row["reason"] else "")
        for row in pack.rows("events")
    )
    return "; ".join(events) or "Not yet signed off."


def _headline(pack: Pack, total: Row) -> Markup:
    change, reserve = totals.change(pack, total), total["reserve"]

    def share(value: float | None) -> str:
        return (
            f"{abs(value / reserve):.1%} of the reserve"
            if value is not None and reserve
            else "not defined"
        )

    moved = (
        share(change.amount)
        if change.known == total["portfolios"]
        else f"{change.known} of {total['portfolios']} portfolios"
        if change.known
        else "no earlier close to compare with"
    )
    discounted = total["discounted_reserve"]
    tiles = [
        (
            " ".join(
                filter(
                    None, ("Reserve", total["currency"], "(incomplete)" * (not total["complete"]))
                )
            ),
            amount(reserve),
            "undiscounted" if discounted is None else f"{amount(discounted)} discounted",
        ),
        ("Change in the month", amount(change.amount, signed=True), moved),
        ("Standard error", amount(total["se"]), share(total["se"])),
        ("One-year error", amount(total["cdr_se"]), share(total["cdr_se"])),
    ]
    if any(pack.rows("net_reserves", portfolio=name) for name in totals.members(pack, total)):
        errors = f"standard error {amount(total['net_se'])}"
        tiles.append(("Net of reinsurance", amount(total["net_reserve"]), errors))
    remarks = [
        f"Reserve risk {amount(total['reserve_risk'])}, "
        f"risk margin {amount(total['risk_margin'])}, "
        f"risk adjustment {amount(total['risk_adjustment'])}."
    ]
    if total["portfolios"] > 1:
        remarks.append(
            f"Portfolios are joined with an assumed correlation of {total['correlation']:g}. "
            f"The standard error would be {amount(total['se_independent'])} with none, "
            f"and {amount(total['se_dependent'])} with full dependence."
        )
    if round(change.translation):
        remarks.append(
            f"Of the change, {amount(change.translation, signed=True)} comes from converting the "
            "portfolios in other currencies at new rates."
        )
    return tag(
        "div",
        tag(
            "div",
            (tag("div", tag("span", a), tag("b", b), tag("span", c)) for a, b, c in tiles),
            class_="tiles",
        ),
        tag("p", " ".join(remarks), total["note"] and f" Note: {total['note']}.", class_="remark"),
    )


def _link(anchors: dict[str, str], name: str | None) -> Markup | None:
    return tag("a", name, href=f"#{anchors[name]}") if name else None


def _has_several_currencies(pack: Pack) -> bool:
    return len({pack.run(name)["currency"] for name in pack.portfolios} | _joined_in(pack)) > 1


def _joined_in(pack: Pack) -> set[str | None]:
    return {pack.unit(name).currency for name in pack.portfolios}


def _attention(pack: Pack, anchors: dict[str, str]) -> Markup:
    names_currency = _has_several_currencies(pack)
    rows = [
        {
            "portfolio": _link(anchors, item.portfolio),
            "line": item.line,
            "matter": item.matter[:1].upper() + item.matter[1:300] + "…" * (len(item.matter) > 300),
            "at_stake": item.size if math.isfinite(item.size) else None,
            "currency": item.currency if names_currency else None,
            "flagged": item.implausible or not math.isfinite(item.size),
        }
        for item in attention(pack)
    ]
    columns, rest = ("portfolio", "line", "matter", "at_stake", "currency"), rows[_FIRST_ITEMS:]
    return tag(
        "div",
        tag("h3", "Needs attention"),
        table(rows[:_FIRST_ITEMS], columns) if rows else tag("p", "Nothing."),
        tag("details", tag("summary", f"{len(rest)} more"), table(rest, columns)) if rest else None,
        id="attention",
    )


def _portfolios(pack: Pack, anchors: dict[str, str]) -> Markup | None:
    """Each in its own currency. Only the last column, if it is there, is in the company's."""
    names_currency, rows = _has_several_currencies(pack), []
    is_ceded = bool(pack.rows("net_reserves"))
    is_converted = any(pack.unit(n).currency != pack.run(n)["currency"] for n in pack.portfolios)
    for name in pack.portfolios:
        run, unit, figures = pack.run(name), pack.unit(name), pack.figures(portfolio=name)
        mark = tag("small", " not in the total") if name in pack.apart else None
        row = figures | {"portfolio": [_link(anchors, name), mark], "method": run["method"]}
        if names_currency:
            row["currency"] = run["currency"]
        if is_ceded:
            source = "net_reserves" if pack.rows("net_reserves", portfolio=name) else "reserves"
            row["net_reserve"] = pack.sum(source, "reserve", portfolio=name)
        if is_converted and unit.currency == pack.currency and figures["reserve"] is not None:
            row["converted"] = figures["reserve"] * unit.rate
        rows.append(row)
    columns = ("portfolio", "method", "currency", *TOTAL_COLUMNS, "net_reserve", "converted")
    shown = table(rows, columns, headings={"converted": f"Reserve in {pack.currency}"})
    return tag("div", tag("h3", "Portfolios"), shown) if len(rows) > 1 else None


def _failure(pack: Pack, name: str, anchor: str) -> Markup:
    message = pack.one("runs", portfolio=name, status="failed")["message"]
    return tag(
        "section",
        tag("h2", name, tag("small", "not published")),
        tag("p", message, class_="alarm"),
        checks(pack, name),
        id=anchor,
    )


def _footer() -> Markup:
    return tag(
        "footer",
        tag(
            "p",
            "Errors are those of the models, and leave out the risk that a model is wrong. "
            "“At stake” is the amount that moved, or the standard error that a doubt bears on. "
            "No figure here claims to meet a regulation or an accounting standard.",
            class_="remark",
        ),
        tag(
            "div",
            (tag("p", role, class_="sign") for role in ("Prepared by", "Reviewed by", "Date")),
            class_="three",
        ),
    )
