"""What happened, beside what earlier closes expected."""

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack, Row, summed

_SPANS = {1: "month", 12: "12\N{NO-BREAK SPACE}months"}
_AMOUNTS = ("expected", "actual", "difference")


def actual_against_expected(pack: Pack, name: str) -> Markup | None:
    rows: list[Row] = []
    for months, span in _SPANS.items():
        by_line = [
            {"line": line, "span": span} | summed(stored, _AMOUNTS)
            for line in pack.lines(name)
            if (stored := pack.rows("actual_vs_expected", portfolio=name, line=line, months=months))
        ]
        rows += by_line
        if len(by_line) > 1:
            total = {"line": "Total", "span": span, "style": "total"}
            rows.append(total | summed(by_line, _AMOUNTS))
    if not rows:
        return None
    shown = table(rows, ("line", "span", *_AMOUNTS), None, {"difference": "Actual less expected"})
    remark = "Expected is as published at the start of the span, for accidents before it."
    return figure("Actual against expected payments", shown, remark=remark)


def claims_development_result(pack: Pack, name: str) -> Markup | None:
    lines: list[str | None] = [*pack.lines(name)]
    if len(lines) > 1:
        lines.append(None)
    rows = []
    for line in lines:
        for row in pack.rows("realised_cdr", portfolio=name, line=line, origin=None):
            styles = ["total"] if line is None else []
            if row["outside"]:
                styles.append("flagged")
            interval = {True: "outside", False: "inside"}.get(row["outside"])
            cells = {"line": line or "Total", "interval": interval, "style": " ".join(styles)}
            rows.append(row | cells)
    if not rows:
        return None
    shown = table(rows, ("line", "cdr", "cdr_se", "interval"))
    remark = "A positive CDR is a release. The error and its 95 % interval are last year's."
    return figure("The year's claims development result", shown, remark=remark)
