"""A portfolio's ceded and net figures, in the report."""

from collections.abc import Sequence

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import MonthTotals, Pack, Row, summed
from reserving_lib._internal import HALF_A_CENT

_BY_LINE = (
    *("line", "reserve", "ceded_reserve", "net_reserve", "net_se", "net_cdr_se"),
    *("net_discounted_reserve", "net_reserve_risk", "net_risk_margin", "net_risk_adjustment"),
)
_BY_ORIGIN = (
    *("origin", "latest", "ceded_latest", "net_latest"),
    *("reserve", "ceded_reserve", "net_reserve", "net_ultimate"),
)
_CEDED = ("ceded_latest", "ceded_reserve")
_TERMS = ("deductible", "aggregate_limit", "subject_latest", "subject_reserve", "subject_se")
_PREMIUMS = ("reinstatement_latest", "reinstatement_outstanding", "reinstatement_reserve")
_HEADINGS = {
    "latest": "Gross paid",
    "reserve": "Gross reserve",
    "net_discounted_reserve": "Net discounted",
    "year_start": "Year from",
    "subject_latest": "Subject paid",
    "subject_se": "Its error",
    "ceded_reserve_at_mean": "At the mean",
    "reinstatement_latest": "Due so far",
    "reinstatement_outstanding": "On case reserves",
    "reinstatement_reserve": "Expected to come",
}


def reinsurance(pack: Pack, name: str) -> list[Markup | None]:
    """In the month in which the last treaty is taken away, there is only the change."""
    if not pack.rows("net_reserves", portfolio=name):
        return [_change(pack, name)]
    shown = (_by_line, _by_treaty, _open_years, _reinstatements, _change)
    return [section(pack, name) for section in shown]


def _by_line(pack: Pack, name: str) -> Markup:
    rows = [pack.figures(portfolio=name, line=line) for line in pack.lines(name)]
    total = pack.figures(portfolio=name) | {"line": "Total"}
    remark = "Figures that are not called net or ceded are gross, here and elsewhere."
    if total["of_items"]:
        remark += " The risk and the margins also cover the items."
    if total["net_reserve"] is None:
        remark = f"There are {pack.one('net_reserves', portfolio=name)['note']}."
    shown = table(rows, _BY_LINE, total if len(rows) > 1 else None, _HEADINGS)
    return figure("Gross, ceded and net", shown, remark=remark, wide=True)


def by_origin(pack: Pack, place: dict[str, str], origins: Sequence[str]) -> Markup | None:
    """Of a line, or of a portfolio. The total is over all origins."""
    if not any(row[name] for row in pack.rows("net_reserves", **place) for name in _CEDED):
        return None
    rows = [pack.figures(**place, origin=origin) for origin in origins]
    total = pack.figures(**place) | {"origin": "All origins"}
    shown = table(rows, _BY_ORIGIN, total, _HEADINGS)
    return figure("Gross, ceded and net by origin", shown, wide=True)


def _per_treaty(pack: Pack, view: str, name: str, columns: Sequence[str]) -> list[Row]:
    treaties = sorted({row["treaty"] for row in pack.rows(view, portfolio=name)})
    return [
        {"treaty": treaty} | summed(pack.rows(view, portfolio=name, treaty=treaty), columns)
        for treaty in treaties
    ]


def _by_treaty(pack: Pack, name: str) -> Markup | None:
    if not (rows := _per_treaty(pack, "ceded_by_treaty", name, _CEDED)):
        return None
    total = pack.figures(portfolio=name) | {"treaty": "Total"} if len(rows) > 1 else None
    return figure("Ceded by treaty", table(rows, ("treaty", *_CEDED), total))


def _open_years(pack: Pack, name: str) -> Markup | None:
    years = pack.rows("treaty_years", portfolio=name)
    if not (rows := [year for year in years if abs(year["subject_reserve"]) > HALF_A_CENT]):
        return None
    columns = ("treaty", "year_start", *_TERMS, *_CEDED, "ceded_reserve_at_mean")
    remark = "The ceded reserve is the expected recovery, over the distribution of the year's sum."
    shown = table(rows, columns, headings=_HEADINGS)
    return figure("Aggregate terms in open years", shown, remark=remark, wide=True)


def _reinstatements(pack: Pack, name: str) -> Markup | None:
    by_treaty = _per_treaty(pack, "treaty_years", name, _PREMIUMS)
    if not (rows := [row for row in by_treaty if row["reinstatement_latest"] is not None]):
        return None
    remark = "They are not in the net reserve. Those to come include those on case reserves."
    shown = table(rows, ("treaty", *_PREMIUMS), headings=_HEADINGS)
    return figure("Reinstatement premiums", shown, remark=remark)


def _change(pack: Pack, name: str) -> Markup | None:
    if not pack.rows("net_movements", portfolio=name):
        return None
    title = "The month's change, net of reinsurance"
    note = pack.one("net_movements", portfolio=name, step="recoveries")["note"]
    closes = pack.closes[name]
    now = closes[max(closes)]
    before = closes.get(max(closes) - 1)
    change = pack.figures(portfolio=name)["change"]
    if before is None or change is None or not ("net" in before.reserves and "net" in now.steps):
        return figure(title, remark=f"It is unknown: {note or 'the two months do not compare'}.")

    def step(words: str, gross: float, net: float) -> Row:
        return {"step": words, "gross": gross, "ceded": gross - net, "net": net}

    def balance(words: str, month: MonthTotals) -> Row:
        return step(words, month.reserves["gross"], month.reserves["net"])

    rows = [
        balance("Last month", before),
        step("Gross change", change, change),
        step("Recoveries", 0.0, now.steps["net"]["recoveries"]),
        step("Change in the ceded ultimate", 0.0, now.steps["net"]["ceded_ultimate"]),
    ]
    shown = table(rows, ("step", "gross", "ceded", "net"), balance("This month", now))
    return figure(title, shown, remark=note and f"Recoveries and the ceded ultimate: {note}.")
