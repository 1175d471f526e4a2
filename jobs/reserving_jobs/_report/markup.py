"""HTML in which any text that is not marked as markup is escaped."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from reserving_jobs._report.pack import Row


class Markup(str):
    """Text that is already HTML."""

    def __html__(self) -> str:
        return self


def text(value: Any) -> str:
    if isinstance(value, Markup):
        return value
    if isinstance(value, str) or not isinstance(value, Iterable):
        return "" if value is None else escape(str(value))
    return "".join(map(text, value))


def tag(name: str, *content: Any, **attributes: Any) -> Markup:
    """An attribute's underscores become hyphens, and `class_` is `class`."""
    written = "".join(
        f' {key.strip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{text(content)}</{name}>")


def amount(value: float | None, *, signed: bool = False, decimals: int | None = None) -> str:
    if value is None:
        return "–"
    decimals = (2 if 0.005 <= abs(value) < 10 else 0) if decimals is None else decimals
    sign = "+" if signed and round(value, decimals) else ""
    return f"{value:{sign}z,.{decimals}f}".replace("-", "−")


HEADINGS = {
    "latest": "Paid",
    "ibnr": "IBNR",
    "se": "Standard error",
    "cdr_se": "One-year error",
    "cdr": "CDR",
    "discounted_reserve": "Discounted",
    "check_name": "Check",
    "origin_method": "Method",
    "p_value": "p-value",
    "re_estimation": "Re-estimation",
    "part_method": "Method",
    "claim_id": "Claim",
    "ceded_latest": "Ceded paid",
    "net_se": "Net standard error",
    "net_cdr_se": "Net one-year error",
    "case_change": "Change in case reserve",
}
_SIGNED = ("change", "difference", "cdr", "movement", "case_change")
_COUNTS = ("reported", "closed", "open")
_PER_CENT = ("ultimate_loss_ratio", "prior_loss_ratio", "settlement_rate")
_DECIMALS = {"amount": 2, "duration": 1, "p_value": 3, "statistic": 3, "rate": 6}


def heading(name: str) -> str:
    return HEADINGS.get(name) or name.replace("_", " ").capitalize()


def _number(column: str, value: float | None, decimals: int | None) -> str:
    if column in _PER_CENT and value is not None:
        return f"{amount(100 * value, decimals=1)}%"
    if decimals is None:
        decimals = 0 if column in _COUNTS else _DECIMALS.get(column)
    return amount(value, signed=column in _SIGNED, decimals=decimals)


def table(
    rows: Sequence[Row],
    columns: Sequence[str],
    total: Mapping[str, Any] | None = None,
    headings: Mapping[str, str] | None = None,
    decimals: int | None = None,
) -> Markup:
    """Without the columns that are empty. A row with `flagged` is marked.

    headings, decimals: in place of those that go with the columns' names.
    """
    every = [*rows, total] if total else list(rows)
    shown = [name for name in columns if any(row.get(name) is not None for row in every)]
    numeric = {name for name in shown if any(isinstance(row.get(name), float) for row in every)}
    numeric |= set(_COUNTS)

    def cells(row: Mapping[str, Any]) -> Markup:
        parts = (
            f'<td class="n">{_number(n, row.get(n), decimals)}</td>'
            if n in numeric
            else f"<td>{text(row.get(n))}</td>"
            for n in shown
        )
        kind = "total" if row is total else "flagged" if row.get("flagged") else None
        return tag("tr", Markup("".join(parts)), class_=kind)

    names = {name: heading(name) for name in shown} | dict(headings or {})
    head = tag("tr", (tag("th", names[n], class_="n" if n in numeric else None) for n in shown))
    body = tag("table", tag("thead", head), tag("tbody", map(cells, every)))
    return tag("div", body, class_="scroll")


def figure(title: str, *content: Any, remark: str | None = None, wide: bool = False) -> Markup:
    parts = tag("figcaption", title), content, remark and tag("p", remark, class_="remark")
    return tag("figure", parts, class_="wide" if wide else None)


def grid(*figures: Any) -> Markup:
    return tag("div", figures, class_="grid")
