"""Who signed a month, and how a restatement differs from what they signed."""

from reserving_jobs._report.pack.contents import Pack, Row, summed
from reserving_jobs._report.pack.liability import Listing
from reserving_lib._internal import HALF_A_CENT

_FIGURES = {
    "reserve": "Gross reserve",
    "net_reserve": "Net reserve",
    "discounted_reserve": "Discounted reserve",
    "liability": "Gross liability",
    "net_liability": "Net liability",
}
# A figure is left out if it says no more than this one.
_SAME_AS = {"net_reserve": "reserve", "liability": "reserve", "net_liability": "net_reserve"}
_HEADINGS = {
    "label": "",
    "signed": "Signed",
    "restated": "Restated",
    "by_change": "Difference",
    "reason": "Reason",
}
_AMOUNTS = ("signed", "restated", "by_change")


def in_words(event: Row) -> str:
    """Such as: locked on 2026-01-08 at 09:30 UTC by ann."""
    words = f"{event['event']} on {event['happened_at']:%Y-%m-%d at %H:%M} UTC"
    return words + (f" by {event['person']}" if event["person"] else "")


def restatement(pack: Pack) -> Listing | None:
    """Against the newest signed version that was replaced."""
    if not (every := pack.rows("restatements")):
        return None
    changed = pack.rows("restatements", signed_at=max(row["signed_at"] for row in every))
    currencies = {row[name] for row in changed for name in ("signed_currency", "currency")}
    rows = []
    for row in changed:
        why = ": ".join(filter(None, (row["person"], row["reason"])))
        name = row["portfolio"]
        if len(currencies - {None}) > 1:
            units = dict.fromkeys(filter(None, (row["signed_currency"], row["currency"])))
            name += f" ({' to '.join(units)})"
        for figure, label in _FIGURES.items():
            if figure == "reserve" or _tells_more(row, figure):
                texts = {"portfolio": name, "label": label}
                rows.append(texts | _amounts(row, figure) | {"reason": why})
                why = ""
    if len(changed) > 1 and len(currencies) == 1:
        total = summed([_amounts(row, "reserve") for row in changed], _AMOUNTS)
        texts = {"portfolio": "These portfolios", "label": _FIGURES["reserve"]}
        rows.append(texts | total | {"is_total": True})
    lock = {"event": "locked", "happened_at": changed[0]["signed_at"]}
    signed = in_words(lock | {"person": changed[0]["signed_by"]})
    remark = f"The signed version was {signed}. Portfolios that are not listed are as signed."
    return Listing("Restated", ["portfolio", "label"], _AMOUNTS, rows, remark, _HEADINGS)


def _amounts(row: Row, figure: str) -> Row:
    values = row[f"signed_{figure}"], row[figure], row[f"{figure}_difference"]
    return dict(zip(_AMOUNTS, values, strict=True))


def _tells_more(row: Row, figure: str) -> bool:
    own = row[f"signed_{figure}"], row[figure]
    if not any(own):
        return False
    if (plainer := _SAME_AS.get(figure)) is None:
        return True
    others = row[f"signed_{plainer}"], row[plainer]
    return any(
        None in (a, b) or abs(a - b) >= HALF_A_CENT for a, b in zip(own, others, strict=True)
    )
