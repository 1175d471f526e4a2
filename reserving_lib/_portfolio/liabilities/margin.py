"""The margin above the best estimate. Nothing else rests on it."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._development.judgement import in_force_on
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.liabilities.item import Item
from reserving_lib._results.quantiles import loss_quantiles, matched_quantiles
from reserving_lib._results.result import fit_of
from reserving_lib._terms.margins import Margin


def margin_items(fitted: Fitted, best_estimate: Sequence[Item]) -> list[Item]:
    """One item with a row for each line that has a margin in force, or none."""
    amounts: dict[str, float] = defaultdict(float)
    reasons = defaultdict(list)
    for margin in in_force_on(fitted.portfolio.margin, fitted.grid.valuation_date):
        for line in margin.lines_among(fitted.portfolio.lines):
            amount, basis = _sized(margin, line, fitted, best_estimate)
            amounts[line] += amount
            reasons[line].append(f"{margin.reason} ({basis})")
    if not amounts:
        return []
    item = Item(
        name="margin",
        kind="margin",
        lines=list(amounts),
        origins=[None] * len(amounts),
        gross=np.array(list(amounts.values())),
        ceded=np.zeros(len(amounts)),
        notes=["; ".join(texts) for texts in reasons.values()],
    )
    return [item]


def _sized(margin: Margin, line: str, fitted: Fitted, items: Sequence[Item]) -> tuple[float, str]:
    """The amount, and how it came about. No margin takes the liability below the best estimate."""
    if margin.amount is not None:
        return margin.amount, f"an amount of {margin.amount:,.0f}"
    if margin.share is not None:
        whole = sum(item.gross[_is_of(item, line)].sum() for item in items)
        amount = margin.share * whole
        basis = f"{100 * margin.share:g} % of a best estimate of {whole:,.0f}"
    else:
        assert margin.confidence is not None
        amount = _value_at_risk(margin.confidence, line, fitted, items)
        basis = f"a confidence of {100 * margin.confidence:g} %"
    if amount < 0:
        return 0.0, f"{basis}, which would be a negative margin"
    return float(amount), basis


def _is_of(item: Item, line: str) -> np.ndarray:
    return np.array([each == line for each in item.lines], dtype=bool)


def _value_at_risk(level: float, line: str, fitted: Fitted, items: Sequence[Item]) -> float:
    """The quantile of the line's gross claims and items, less their mean."""
    position = fitted.paid.lines.index(line)
    claims = fitted.booked.by_line().to_pylist()[position]
    refusal = f"margin: a confidence level on line {line!r} needs an error"
    if claims["se"] is None:
        raise ReservingError(f"{refusal}, and its claims have none: {claims['note']}")
    mean, variance = 0.0, 0.0
    for item in items:
        rows = _is_of(item, line) & (item.gross != 0)
        if item.kind != "item" or not rows.any():
            continue
        if item.se is None or np.isnan(item.se[rows]).any():
            raise ReservingError(f"{refusal}, and the item {item.name!r} has none")
        mean += item.gross[rows].sum()
        variance += item.se[rows].sum() ** 2
    if not variance:
        losses = loss_quantiles(fit_of(fitted.booked), [level])["ultimate"]
        return float(losses.quantile[position, 0] - claims["reserve"])
    # The items are independent of the claims and of each other.
    mean += claims["reserve"]
    error = (variance + claims["se"] ** 2) ** 0.5
    quantiles, _ = matched_quantiles(np.array([mean]), np.array([error]), [level])
    return float(quantiles[0, 0] - mean)
