"""A portfolio's ceded and net figures, in the report."""

from collections.abc import Sequence

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack, Row, summed

_BY_LINE = (
    *("line", "gross_reserve", "ceded_reserve", "net_reserve"),
    *("net_se", "net_cdr_se", "net_discounted"),
)
_RISKS = ("reserve_risk", "risk_margin", "risk_adjustment")
_CEDED = ("ceded_latest", "ceded_reserve")


def reinsurance(pack: Pack, name: str) -> list[Markup | None]:
    """In the month in which the last treaty is taken away, there is only the change."""
    if not pack.rows("net_reserves", portfolio=name):
        return [_change(pack, name)]
    return [_by_line(pack, name), _by_treaty(pack, name), _change(pack, name)]


def _figures(pack: Pack, **place: str) -> Row:
    total = {"line": None} | place
    risks = pack.one("net_risk", **total)
    return {f"net_{name}": risks.get(name) for name in _RISKS} | {
        "line": place.get("line", "Total"),
        "gross_reserve": pack.sum("reserves", "reserve", **place),
        "ceded_reserve": pack.sum("net_reserves", "ceded_reserve", **place),
        "net_reserve": pack.sum("net_reserves", "reserve", **place),
        "net_se": pack.one("net_msep", **total, origin=None).get("se"),
        "net_cdr_se": pack.one("net_cdr", **total, origin=None).get("cdr_se"),
        "net_discounted": pack.one("net_discounted", **total, origin=None).get(
            "discounted_reserve"
        ),
    }


def _by_line(pack: Pack, name: str) -> Markup:
    rows = [_figures(pack, portfolio=name, line=line) for line in pack.lines(name)]
    total = _figures(pack, portfolio=name)
    columns = (*_BY_LINE, *(f"net_{risk}" for risk in _RISKS))
    remark = "Figures that are not called net or ceded are gross, here and elsewhere."
    if total["net_reserve"] is None:
        remark = f"There are {pack.one('net_reserves', portfolio=name)['note']}."
    shown = table(rows, columns, total if len(rows) > 1 else None)
    return figure("Gross, ceded and net", shown, remark=remark, wide=True)


def by_origin(pack: Pack, place: dict[str, str], origins: Sequence[str]) -> Markup | None:
    """Of a line, or of a portfolio. The total is over all origins."""
    if not any(row[name] for row in pack.rows("net_reserves", **place) for name in _CEDED):
        return None

    def row(label: str, **where: str) -> Row:
        amounts = ("latest", "reserve", "ultimate")
        gross = summed(pack.rows("reserves", **where), amounts)
        net = summed(pack.rows("net_reserves", **where), (*amounts, *_CEDED))
        return (
            {"origin": label}
            | {f"gross_{name}": gross[name] for name in amounts}
            | {f"net_{name}": net[name] for name in amounts}
            | {name: net[name] for name in _CEDED}
        )

    rows = [row(origin, **place, origin=origin) for origin in origins]
    columns = (
        *("origin", "gross_latest", "ceded_latest", "net_latest"),
        *("gross_reserve", "ceded_reserve", "net_reserve", "net_ultimate"),
    )
    shown = table(rows, columns, row("All origins", **place), {"gross_latest": "Gross paid"})
    return figure("Gross, ceded and net by origin", shown, wide=True)


def _by_treaty(pack: Pack, name: str) -> Markup | None:
    if not (stored := pack.rows("ceded_by_treaty", portfolio=name)):
        return None
    rows = [
        {"treaty": treaty}
        | summed(pack.rows("ceded_by_treaty", portfolio=name, treaty=treaty), _CEDED)
        for treaty in sorted({row["treaty"] for row in stored})
    ]
    total = {"treaty": "Total"} | summed(stored, _CEDED) if len(rows) > 1 else None
    return figure("Ceded by treaty", table(rows, ("treaty", *_CEDED), total))


def _change(pack: Pack, name: str) -> Markup | None:
    if not pack.rows("net_movements", portfolio=name):
        return None
    title = "The month's change, net of reinsurance"
    note = pack.one("net_movements", portfolio=name, step="recoveries")["note"]
    recovered, revised = (
        pack.sum("net_movements", "amount", portfolio=name, step=step)
        for step in ("recoveries", "ceded_ultimate")
    )
    now = _figures(pack, portfolio=name)
    change = pack.sum("movements", "amount", portfolio=name)
    if recovered is None or revised is None or change is None:
        return figure(title, remark=f"It is unknown: {note}.")
    gross = now["gross_reserve"]
    ceded = now["ceded_reserve"] or 0.0

    def step(words: str, gross: float, ceded: float) -> Row:
        return {"step": words, "gross": gross, "ceded": ceded, "net": gross - ceded}

    rows = [
        step("Last month", gross - change, ceded + recovered + revised),
        step("Gross change", change, 0.0),
        step("Recoveries", 0.0, -recovered),
        step("Change in the ceded ultimate", 0.0, -revised),
    ]
    shown = table(rows, ("step", "gross", "ceded", "net"), step("This month", gross, ceded))
    return figure(title, shown, remark=note and f"Recoveries and the ceded ultimate: {note}.")
