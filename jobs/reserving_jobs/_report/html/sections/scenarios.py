"""The scenarios in the report: a tornado chart, and their table."""

from collections.abc import Sequence

from reserving_jobs._report.formats import Markup, Numeral, amount
from reserving_jobs._report.html.charts import tornado
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack, Row, summed
from reserving_lib._internal import CHANGES, CompanyTotal, company_scenarios

_HEADINGS = dict(
    zip(CHANGES, ("Gross", "Net", "Gross, discounted", "Net, discounted"), strict=True)
)
_REMARK = "What each would add to the best estimate. Nothing of it is booked."
_MOST_ROWS_BY_LINE = 60


def of_company(pack: Pack) -> list[Markup]:
    """Nothing where that would repeat the figures of the only portfolio."""
    if len(pack.portfolios) == 1 and not pack.converted_to:
        return []
    company = CompanyTotal(pack.company, pack.rows("company_portfolios"))
    rows = company_scenarios(company, pack.rows("scenarios"))
    figures = []
    for total in pack.company:
        title = " ".join(filter(None, ["Scenarios", total["currency"]]))
        title += "" if total["complete"] else " (incomplete)"
        figures += _figures(title, [row for row in rows if row["currency"] == total["currency"]])
    return figures


def of_portfolio(pack: Pack, name: str) -> list[Markup]:
    rows = pack.rows("scenarios", portfolio=name)
    totals = []
    for scenario in dict.fromkeys(row["scenario"] for row in rows):
        own = pack.rows("scenarios", portfolio=name, scenario=scenario)
        note = "; ".join(dict.fromkeys(row["note"] for row in own if row["note"]))
        totals.append(summed(own, CHANGES) | {"scenario": scenario, "note": note or None})
    figures = _figures("Scenarios", totals)
    if len(totals) < len(rows) <= _MOST_ROWS_BY_LINE:
        figures.append(figure("Scenarios by line", _table(rows, ("scenario", "line", *CHANGES))))
    return figures


def _figures(title: str, rows: Sequence[Row]) -> list[Markup]:
    if not rows:
        return []
    # A shift of the curve shows only in the discounted figures.
    is_discounted = any(row["gross_discounted_change"] is not None for row in rows)
    gross, net = CHANGES[2:] if is_discounted else CHANGES[:2]
    ranked = sorted(rows, key=lambda row: [-abs(row[name] or 0.0) for name in (net, gross)])
    changes = {row["scenario"]: (row[gross], row[net]) for row in ranked}
    chart_title = f"{title}, {'discounted' if is_discounted else 'undiscounted'}"
    return [
        figure(chart_title, tornado(chart_title, changes, ("Gross", "Net"))),
        figure(title, _table(ranked, ("scenario", *CHANGES, "note")), remark=_REMARK),
    ]


def _table(rows: Sequence[Row], columns: Sequence[str]) -> Markup:
    signed = [
        row | {n: Numeral(amount(row[n], signed=True)) for n in CHANGES if row[n] is not None}
        for row in rows
    ]
    return table(signed, columns, headings=_HEADINGS)
