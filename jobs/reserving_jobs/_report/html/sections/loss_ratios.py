"""Premiums and loss ratios, by line and by origin."""

from collections.abc import Sequence

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack, Row, summed

_COLUMNS = (
    *("premium", "ultimate", "paid_loss_ratio", "incurred_loss_ratio"),
    *("ultimate_loss_ratio", "prior_loss_ratio"),
)
_ELAPSED = "An unfinished origin has the share of its premium that has elapsed."
_LEFT_OUT = " Sums leave out the origins without a loss ratio."


def _cells(pack: Pack, **place: str) -> list[Row]:
    """The rows of `loss_ratios`, with the amounts of `reserves`."""
    return [
        pack.one("reserves", portfolio=row["portfolio"], line=row["line"], origin=row["origin"])
        | row
        for row in pack.rows("loss_ratios", **place)
    ]


def _is_priced(cell: Row) -> bool:
    return cell["ultimate_loss_ratio"] is not None


def _together(cells: Sequence[Row]) -> Row:
    """The sums and loss ratios of the cells that have a loss ratio. If none has, only the sums."""
    priced = [cell for cell in cells if _is_priced(cell)]
    amounts = summed(priced or cells, ("premium", "ultimate"))
    if not priced:
        return amounts
    premium = amounts["premium"]
    sums = summed(priced, ("latest", "case_reserve"))
    ratios = {
        "paid_loss_ratio": sums["latest"] / premium,
        "ultimate_loss_ratio": amounts["ultimate"] / premium,
    }
    if sums["case_reserve"] is not None:
        ratios["incurred_loss_ratio"] = (sums["latest"] + sums["case_reserve"]) / premium
    if all(cell["prior_loss_ratio"] is not None for cell in priced):
        prior = sum(cell["prior_loss_ratio"] * cell["premium"] for cell in priced)
        ratios["prior_loss_ratio"] = prior / premium
    return amounts | ratios


def _figure(title: str, key: str, labels: Sequence[str], cells: Sequence[Row]) -> Markup | None:
    groups: dict[str, list[Row]] = {label: [] for label in labels}
    cells = [cell for cell in cells if cell[key] in groups]
    if not any(cell["premium"] for cell in cells):
        return None
    for cell in cells:
        groups[cell[key]].append(cell)
    rows = [{key: label} | _together(group) for label, group in groups.items() if group]
    total = {key: "Total"} | _together(cells) if len(rows) > 1 else None
    remark = _ELAPSED + ("" if all(map(_is_priced, cells)) else _LEFT_OUT)
    return figure(title, table(rows, (key, *_COLUMNS), total), remark=remark, wide=True)


def by_origin(pack: Pack, place: dict[str, str], origins: Sequence[str]) -> Markup | None:
    """The total is over the origins shown."""
    return _figure("Loss ratios", "origin", origins, _cells(pack, **place))


def by_line(pack: Pack, name: str) -> Markup:
    title = "Loss ratios by line"
    remark = "There are none, since no premiums are given."
    if pack.run(name)["run_id"] and not pack.settings(name).get("loss_ratios"):
        remark = "There are none. They need premiums in the exposure, and loss_ratios = true."
    shown = _figure(title, "line", pack.lines(name), _cells(pack, portfolio=name))
    return shown or figure(title, remark=remark, wide=True)
