"""When a portfolio's reserve falls due, what it is worth today, and its risk."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import cast

from reserving_jobs._report.formats import Markup, amount, short_date
from reserving_jobs._report.html import charts
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack, Row
from reserving_lib._internal import HALF_A_CENT, month_end, month_number

_YEARS_IN_TOTAL = 10
_YEARS_BY_LINE = 5
_RISK_COLUMNS = (
    *("line", "reserve", "discounted_reserve", "duration", "items"),
    *("reserve_risk", "risk_margin", "risk_adjustment"),
)


def _by_year(pack: Pack, flows: Sequence[Row], most: int) -> dict[int, float]:
    """The payments in each twelve months from the valuation date, numbered from 1.

    The year after `most` holds all the rest.
    """
    sums: dict[int, float] = defaultdict(float)
    for row in flows:
        if pack.calendar:
            months = row["periods_ahead"] * pack.calendar.development_months
        else:
            months = month_number(row["period_end"]) - month_number(cast(date, pack.day))
        sums[min((months - 1) // 12, most) + 1] += row["payments"] or 0.0
    last = max((year for year, paid in sums.items() if abs(paid) >= HALF_A_CENT), default=0)
    return {year: sums[year] for year in range(1, last + 1)}


def _year(pack: Pack, year: int, most: int) -> str:
    if year > most:
        return "Later"
    if pack.day is None:
        return f"Year {year}"
    return f"To {short_date(month_end(month_number(pack.day) + 12 * year))}"


def in_total(pack: Pack, name: str) -> list[Markup]:
    gross, net = (
        _by_year(pack, pack.rows(view, portfolio=name, line=None), _YEARS_IN_TOTAL)
        for view in ("cashflows", "net_cashflows")
    )
    if not gross:
        return [figure("Expected payments by year", remark="No payments are expected.")]
    whole = sum(gross.values())
    cedes = bool(pack.rows("net_cashflows", portfolio=name))

    def row(label: str, paid: float, kept: float) -> Row:
        cells = {"year": label, "gross": paid, "share": paid / whole if whole else None}
        return cells | ({"ceded": paid - kept, "net": kept} if cedes else {})

    rows = [
        row(_year(pack, year, _YEARS_IN_TOTAL), gross.get(year, 0.0), net.get(year, 0.0))
        for year in sorted({*gross, *net})
    ]
    total = row("Total", whole, float(sum(net.values())))
    headings = {} if cedes else {"gross": "Payments"}
    shown = table(rows, ("year", "gross", "share", "ceded", "net"), total, headings)
    title = "Gross payments by years ahead"
    labels = [str(year) if year <= _YEARS_IN_TOTAL else f"{year}+" for year in gross]
    chart = charts.bars(title, labels, list(gross.values()), [(0.0, 0.0)] * len(gross))
    remark = "Undiscounted, for accidents up to the valuation date."
    flows = pack.rows("cashflows", portfolio=name, line=None)
    if of_items := sum(row.get("of_items") or 0.0 for row in flows):
        remark += f" The gross payments include {amount(of_items)} of items."
    return [figure("Expected payments by year", shown, remark=remark), figure(title, chart)]


def by_line(pack: Pack, name: str) -> Markup | None:
    if len(lines := pack.lines(name)) < 2:
        return None
    years = range(1, _YEARS_BY_LINE + 2)

    def row(line: str | None) -> Row:
        flows = _by_year(pack, pack.rows("cashflows", portfolio=name, line=line), _YEARS_BY_LINE)
        amounts = {f"year_{year}": value for year, value in flows.items()}
        return {"line": line or "Total", "all": float(sum(flows.values()))} | amounts

    headings = {f"year_{y}": _year(pack, y, _YEARS_BY_LINE) for y in years} | {"all": "Total"}
    shown = table(list(map(row, lines)), ("line", *headings), row(None), headings)
    return figure("Gross payments by line and year", shown, wide=True)


def value_and_risk(pack: Pack, name: str) -> Markup:
    def row(line: str | None) -> Row:
        risk = pack.one("risk", portfolio=name, line=line)
        discounted = pack.one("discounted", portfolio=name, line=line, origin=None)
        if of_items := risk.get("of_items"):
            risk = risk | {"reserve": risk["reserve"] - of_items, "items": of_items}
        return risk | discounted | {"line": line or "Total"}

    rows = [row(line) for line in pack.lines(name)]
    total = row(None)
    taper = ""
    if total["taper"] < 1:
        taper = f", tapered by {total['taper']:g} a year to {total['taper_floor']:g}"
    curve = "Nothing is discounted."
    if "discounted_reserve" in total:
        curve = (
            "Payments are discounted from the middle of their periods, "
            f"on the curve of {total['curve_date'] or 'the file'}."
        )
    remark = (
        f"{curve} Reserve risk is the one-year loss at 99.5 %. The risk margin costs "
        f"{100 * total['cost_of_capital']:g} % a year{taper}, and the risk adjustment is at "
        f"{100 * total['confidence']:g} % confidence."
    )
    if "items" in total:
        remark += " The risk is that of the reserve and the items together."
    shown = table(rows, _RISK_COLUMNS, total if len(rows) > 1 else None)
    return figure("Value and risk", shown, remark=remark, wide=True)
