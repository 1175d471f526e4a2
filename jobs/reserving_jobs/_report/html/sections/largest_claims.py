"""The report's lists of single claims."""

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack

_MOST_CLAIMS = 10
_CLAIM = ("claim_id", "line", "accident_date")


def largest_claims(pack: Pack, name: str) -> list[Markup]:
    """The two lists. On the paid basis, payments are the whole amount and need no column."""
    figures = []
    for view, title, shares, size in (
        ("largest_claims", "Largest claims", ("latest", "case_reserve"), "amount"),
        ("largest_movements", "The month's largest movements", ("paid", "case_change"), "movement"),
    ):
        if not (stored := pack.rows(view, portfolio=name)):
            continue
        # Beyond the length of a line's own list, that line may have larger claims than are known.
        most = min(_MOST_CLAIMS, max(row["rank"] for row in stored))
        rows = sorted(stored, key=lambda row: (-abs(row[size]), row["line"], row["rank"]))[:most]
        is_incurred = rows[0]["basis"] == "incurred"
        columns = (*_CLAIM, *(shares if is_incurred else ()), size)
        remark = f"Gross {rows[0]['basis']} amounts. The table {view} lists each line's."
        shown = table(rows, columns, decimals=0)
        figures.append(figure(title, shown, remark=remark, wide=is_incurred))
    return figures


def case_reserve_gaps(pack: Pack, name: str) -> Markup | None:
    if not (stored := pack.rows("case_reserve_gaps", portfolio=name)):
        return None
    rows = sorted(stored, key=lambda row: (-abs(row["gap"]), row["line"], row["rank"]))
    columns = ("claim_id", "line", "origin", "paid", "case_reserve", "reserve", "gap")
    shown = table(rows[:_MOST_CLAIMS], columns, decimals=0)
    remark = (
        "The model's reserve is a mean over like claims, and a handler may know more. The table "
        "claim_reserves has every open claim."
    )
    return figure("Case reserves furthest from the model", shown, remark=remark, wide=True)
