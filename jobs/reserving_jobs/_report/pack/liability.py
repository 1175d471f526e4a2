"""The whole liability, in the tables that the report and the workbook both lead with."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from reserving_jobs._report.pack import company
from reserving_jobs._report.pack.contents import Pack, Row, summed
from reserving_jobs._report.pack.steps import STEP_ORDER, STEPS
from reserving_lib._internal import HALF_A_CENT

AMOUNTS = ("gross", "ceded", "net", "gross_discounted", "ceded_discounted", "net_discounted")
# The rows of `liabilities` in last month's company total, summed by portfolio and item.
LAST_MONTH = "earlier_liabilities"
_KINDS = {
    "claims": "Claims",
    "handling_costs": "Handling costs",
    "item": None,
    "other_items": None,
    "uncollected_recoveries": "Uncollected recoveries",
    "reinsurer_default": "Reinsurers' default",
    "margin": "Margin",
}
# So many named items fit the first page, and the columns of a table.
_MOST_NAMES = 6
_OWED = ("recoverable", "recoverable_discounted", "expected_loss", "expected_loss_discounted")
_HEADINGS = {
    "label": "",
    "gross_discounted": "Gross, discounted",
    "ceded_discounted": "Ceded, discounted",
    "net_discounted": "Net, discounted",
    "gross_change": "Gross change in the month",
    "net_change": "Net change in the month",
    "recoverable_discounted": "Discounted",
    "expected_loss": "Expected loss from default",
    "expected_loss_discounted": "That loss, discounted",
}
_STEPS = STEPS | {
    "payments": "Payments and run-off",
    "one_month_only": "Portfolios in only one of the two totals",
}
# By portfolio, what one unit of its currency is worth in a table's.
Rates = Mapping[str, float]


@dataclass(frozen=True)
class Listing:
    """A table. In an amount's column, None is unknown, and a row without the key has nothing.

    A row may be marked `is_total`, and its amounts as changes by `is_change`.
    """

    title: str
    texts: Sequence[str]
    amounts: Sequence[str]
    rows: Sequence[Row]
    remark: str | None = None
    headings: Mapping[str, str] = field(default_factory=lambda: _HEADINGS)


def is_change(row: Row, column: str) -> bool:
    return row.get("is_change", False) or column.endswith("_change")


def has_items(pack: Pack, names: Iterable[str]) -> bool:
    """Whether these portfolios hold more than claims, or did so a month before."""
    return any(
        row["kind"] != "claims"
        for name in names
        for view in ("liabilities", "liability_movements")
        for row in pack.rows(view, portfolio=name)
    )


def _rates(pack: Pack, total: Row) -> Rates:
    return {name: pack.translation(name).rate for name in company.members(pack, total)}


def _converted(pack: Pack, view: str, rates: Rates, columns: Sequence[str] = AMOUNTS) -> list[Row]:
    return [
        row | {name: row[name] * rate for name in columns if row[name] is not None}
        for portfolio, rate in rates.items()
        for row in pack.rows(view, portfolio=portfolio)
    ]


def _sum(rows: Sequence[Row], columns: Sequence[str] = AMOUNTS) -> Row:
    return summed(rows, columns) if rows else dict.fromkeys(columns, 0.0)


def _of(rows: Iterable[Row], column: str, value: str) -> list[Row]:
    return [row for row in rows if row[column] == value]


def _negated(rows: Iterable[Row]) -> list[Row]:
    return [row | {name: -row[name] for name in AMOUNTS if row[name] is not None} for row in rows]


def _columns(rows: Sequence[Row]) -> list[str]:
    """Without the ceded and net ones if nothing is ceded, or the discounted if nothing is that."""
    cedes = any(row["ceded"] != 0 for row in rows)
    sides = ("gross", "ceded", "net") if cedes else ("gross",)
    is_discounted = any(row["gross_discounted"] is not None for row in rows)
    return [*sides, *(f"{side}_discounted" for side in sides if is_discounted)]


def _items(rows: Iterable[Row]) -> dict[str, str]:
    """Each item's label, in the order shown."""
    kinds = {row["item"]: row["kind"] for row in rows}
    order = sorted(kinds, key=lambda item: (list(_KINDS).index(kinds[item]), item))
    return {item: _KINDS[kinds[item]] or item for item in order}


def _with_few_names(sized: Sequence[Row], others: Sequence[Row]) -> list[list[Row]]:
    """Both, with all but the largest of many named items as one. `sized` gives their sizes."""
    sizes = dict.fromkeys((row["item"] for row in _of(others, "kind", "item")), 0.0)
    for row in _of(sized, "kind", "item"):
        sizes[row["item"]] = sizes.get(row["item"], 0.0) + abs(row["gross"] or 0.0)
    by_size = sorted(sizes, key=lambda item: (-sizes[item], item))
    small = set(by_size[_MOST_NAMES - 1 :] if len(by_size) > _MOST_NAMES else ())
    joined = {"item": f"{len(small)} other items", "kind": "other_items"}
    return [[r | joined if r["item"] in small else r for r in each] for each in (sized, others)]


def _in_currency(title: str, currency: str | None) -> str:
    return f"{title}, in {currency}" if currency else title


def _last_month(pack: Pack, total: Row) -> list[Row]:
    """In the total's currency. There are none if last month has no total in it."""
    rows = pack.rows(LAST_MONTH)
    currencies = {row["currency"] for row in rows}
    # The one currency may only have been given its name, or have lost it.
    is_unnamed = None in {*currencies, total["currency"]}
    is_renamed = is_unnamed and len(currencies) == len(pack.company) == 1
    return [row for row in rows if is_renamed or row["currency"] == total["currency"]]


def company_by_item(pack: Pack, total: Row) -> Listing | None:
    rates = _rates(pack, total)
    before = _last_month(pack, total)
    if not rates or not (has_items(pack, rates) or any(row["kind"] != "claims" for row in before)):
        return None
    rows = _converted(pack, "liabilities", rates)
    title = _in_currency("The whole liability", total["currency"])
    title += "" if total["complete"] else " (incomplete)"
    if not before and all(pack.rows("liability_movements", portfolio=name) for name in rates):
        # A first close has no earlier total, but may start from another system's reserves.
        moved = _converted(pack, "liability_movements", rates)
        return _by_item(title, *_with_few_names(rows, moved))
    rows, before = _with_few_names(rows, before)
    return _by_item(title, rows, before and [*rows, *_negated(before)])


def portfolio_by_item(pack: Pack, name: str) -> Listing:
    rows, changes = (pack.rows(v, portfolio=name) for v in ("liabilities", "liability_movements"))
    return _by_item("By item", rows, changes)


def _by_item(title: str, rows: Sequence[Row], changes: Sequence[Row]) -> Listing:
    """changes: rows that sum to each item's change in the month, if last month is closed."""
    items = _items([*rows, *changes])
    columns = _columns([*rows, *changes])
    sides = [side for side in ("gross", "net") if changes and side in columns]

    def row(label: str, chosen: Iterable[str], **marks: bool) -> Row:
        names = set(chosen)
        amounts, moved = (_sum([r for r in each if r["item"] in names]) for each in (rows, changes))
        amounts |= {f"{side}_change": moved[side] for side in sides}
        return amounts | marks | {"label": label}

    best_estimate = [item for item in items if item != "margin"]
    shown = [row(items[item], [item]) for item in best_estimate]
    if "margin" in items:
        shown += [row("Best estimate", best_estimate, is_total=True), row("Margin", ["margin"])]
    shown.append(row("Liability" if "margin" in items else "Best estimate", items, is_total=True))
    remark = None
    lacking = [r for r in rows if any(r[column] is None for column in columns)]
    if lacking:
        named = ", ".join(_items(lacking).values())
        remark = f"An amount that is unknown leaves its totals unknown. See the notes on: {named}."
    return Listing(title, ["label"], [*columns, *(f"{s}_change" for s in sides)], shown, remark)


def company_details(pack: Pack, total: Row) -> list[Listing]:
    """What follows the table by item. Recoverables are shown even if that is not."""
    rates = _rates(pack, total)
    listings = []
    if company_by_item(pack, total):
        listings += [_company_movements(pack, total, rates), _by_portfolio(pack, total, rates)]
    listings.append(by_reinsurer(pack, rates, total["currency"]))
    return [listing for listing in listings if listing]


def _step_rows(moved: Iterable[Row]) -> dict[str, list[Row]]:
    """In the order shown, with the two steps of the payments as one."""
    by_step = defaultdict(list)
    for row in moved:
        is_paid = row["step"] in ("expected_payments", "actual_less_expected")
        by_step["payments" if is_paid else row["step"]].append(row)
    return {step: by_step[step] for step in (*STEP_ORDER, "one_month_only") if step in by_step}


def _has_amount(row: Row, columns: Iterable[str]) -> bool:
    amounts = (row.get(name, 0.0) for name in columns)
    return any(amount is None or abs(amount) >= HALF_A_CENT for amount in amounts)


def _company_movements(pack: Pack, total: Row, rates: Rates) -> Listing | None:
    """From last month's published total to this one, each at its own month's rates."""
    if not (before := _last_month(pack, total)):
        return None
    rows = _converted(pack, "liabilities", rates)
    moved = _converted(pack, "liability_movements", rates)
    earlier_rates = {row["portfolio"]: row["rate"] for row in before}
    for name in sorted({*rates, *earlier_rates}):
        new, old, own = (_of(each, "portfolio", name) for each in (rows, before, moved))
        if not (new and old):
            step = "one_month_only"
        elif not own:
            step = "not_analysed"
        elif rates[name] != earlier_rates[name]:
            step = "translation"
        else:
            continue
        moved.append(_sum([*new, *_negated([*old, *own])]) | {"portfolio": None, "step": step})
    columns = _columns([*rows, *before])
    steps = [
        _sum(each) | {"label": _STEPS[step], "is_change": True}
        for step, each in _step_rows(moved).items()
    ]
    shown = [
        _sum(before) | {"label": "Last month", "is_total": True},
        *(row for row in steps if _has_amount(row, columns)),
        _sum(rows) | {"label": "This month", "is_total": True},
    ]
    title = _in_currency("Why the liability moved", total["currency"])
    return Listing(title, ["label"], columns, shown)


def portfolio_movements(pack: Pack, name: str) -> list[Listing]:
    """Each item's steps: gross, and net if anything is ceded. They are discounted if all can be."""
    if not (moved := pack.rows("liability_movements", portfolio=name)):
        return []
    _, moved = _with_few_names(pack.rows("liabilities", portfolio=name), moved)
    items = _items(moved)
    noted = (row for row in moved if row["note"] and row["item"] != "claims")
    notes = (f"{_STEPS[row['step']]}: {row['note']}." for row in noted)
    remark = " ".join(dict.fromkeys(notes)) or None
    # An item's name is the user's, and may be that of any other key.
    keys = {item: f"item_{n}" for n, item in enumerate(items)}
    headings = {"label": "", "all": "Total"} | {keys[item]: items[item] for item in items}

    def row(label: str, rows: Sequence[Row], column: str, **marks: bool) -> Row:
        by_item = {keys[item]: _of(rows, "item", item) for item in items}
        amounts = {key: _sum(each)[column] for key, each in by_item.items() if each}
        return amounts | marks | {"label": label, "all": _sum(rows)[column], "is_change": True}

    listings = []
    for side in (side for side in ("gross", "net") if side in _columns(moved)):
        is_discounted = all(each[f"{side}_discounted"] is not None for each in moved)
        column = f"{side}_discounted" if is_discounted else side
        steps = [row(_STEPS[step], each, column) for step, each in _step_rows(moved).items()]
        shown = [each for each in steps if _has_amount(each, keys.values())]
        shown.append(row("Change in the month", moved, column, is_total=True))
        title = f"The month's movements by item, {side}{' and discounted' * is_discounted}"
        listings.append(Listing(title, ["label"], [*keys.values(), "all"], shown, remark, headings))
    return listings


def _by_portfolio(pack: Pack, total: Row, rates: Rates) -> Listing | None:
    if len(rates) < 2:
        return None
    rows = _converted(pack, "liabilities", rates)
    columns = [name for name in _columns(rows) if name != "ceded_discounted"]
    before = _last_month(pack, total)
    sides = [side for side in ("gross", "net") if before and side in columns]

    def row(label: str, own: Sequence[Row], earlier: Sequence[Row], **marks: bool) -> Row:
        best_estimate = _sum([r for r in own if r["kind"] != "margin"])["gross"]
        margin = _sum(_of(own, "kind", "margin"))["gross"]
        parts = {"best_estimate": best_estimate, "margin": margin}
        change = _sum([*own, *_negated(earlier)])
        parts |= {f"{side}_change": change[side] for side in sides}
        return _sum(own) | parts | marks | {"label": label}

    # A portfolio that has left the total still changes it.
    names = dict.fromkeys([*rates, *(each["portfolio"] for each in before)])
    shown = [row(n, _of(rows, "portfolio", n), _of(before, "portfolio", n)) for n in names]
    shown.append(row("Total", rows, before, is_total=True))
    columns += [f"{side}_change" for side in sides]
    if any(r["kind"] == "margin" for r in rows):
        columns = ["best_estimate", "margin", *columns]
    title = _in_currency("The liability by portfolio", total["currency"])
    headings = _HEADINGS | {"best_estimate": "Gross best estimate"}
    return Listing(title, ["label"], columns, shown, headings=headings)


def by_reinsurer(pack: Pack, rates: Rates, currency: str | None) -> Listing | None:
    """None unless a reinsurer is named."""
    rows = _converted(pack, "recoverables", rates, _OWED)
    by_name: dict[str | None, list[Row]] = defaultdict(list)
    for row in rows:
        by_name[row["reinsurer"]].append(row)
    if not any(by_name):
        return None
    shown: list[Row] = [_sum(own, _OWED) | {"label": name} for name, own in by_name.items() if name]
    shown.sort(key=lambda row: (-abs(row["recoverable"] or 0.0), row["label"]))
    if None in by_name:
        shown.append(_sum(by_name[None], _OWED) | {"label": "No reinsurer is named"})
    shown.append(_sum(rows, _OWED) | {"label": "Total", "is_total": True})
    remark = None
    if any(row["expected_loss"] is None for row in rows):
        remark = "The liability counts no default on an amount without a reinsurer or a timing."
    is_discounted = any(row["recoverable_discounted"] is not None for row in rows)
    columns = [name for name in _OWED if is_discounted or not name.endswith("discounted")]
    title = _in_currency("Recoverables by reinsurer", currency)
    return Listing(title, ["label"], columns, shown, remark)


def reasons(pack: Pack, names: Sequence[str]) -> Listing | None:
    """Of each margin and item, largest first, and why any other amount is unknown."""
    groups = defaultdict(list)
    for name in filter(lambda name: has_items(pack, [name]), names):
        rows = pack.rows("liabilities", portfolio=name)
        columns = _columns(rows)
        for row in rows:
            if row["kind"] in ("item", "margin") or any(row[column] is None for column in columns):
                groups[name, row["line"], row["item"]].append(row)
    if not groups:
        return None
    shown = []
    for (name, line, item), rows in groups.items():
        stated = pack.rows("items", portfolio=name, line=line, item=item)
        texts = [*(row["reason"] for row in stated), *(row["note"] for row in rows)]
        shown.append(
            {
                "portfolio": name if len(names) > 1 else None,
                "line": line,
                "item": _items(rows)[item],
                "currency": pack.run(name)["currency"] if pack.has_several_currencies else None,
                "gross": (gross := _sum(rows)["gross"]),
                "size": abs(gross or 0.0) * pack.translation(name).rate,
                "reason": "; ".join(dict.fromkeys(filter(None, texts))),
            }
        )
    shown.sort(key=lambda row: -row["size"])
    keys = ["portfolio", "line", "item", "currency"]
    headings = {"reason": "Reason and notes"}
    return Listing("Margins and items", keys, ["gross"], shown, headings=headings)
