"""The margin above the best estimate. Nothing else rests on it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._development.judgement import in_force_on
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.liabilities.item import Item
from reserving_lib._portfolio.liabilities.outside import valued_items
from reserving_lib._portfolio.liabilities.outside_risk import MEASURES, joined, own_measures
from reserving_lib._results.quantiles import loss_quantiles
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
        whole = sum(item.gross[np.isin(item.lines, [line])].sum() for item in items)
        amount = margin.share * whole
        basis = f"{100 * margin.share:g} % of a best estimate of {whole:,.0f}"
    else:
        assert margin.confidence is not None
        amount = _value_at_risk(margin.confidence, line, fitted)
        basis = f"a confidence of {100 * margin.confidence:g} %"
    if amount < 0:
        return 0.0, f"{basis}, which would be a negative margin"
    return float(amount), basis


def _value_at_risk(level: float, line: str, fitted: Fitted) -> float:
    """The line's gross quantile less its mean. Items join the claims as in the table `risk`."""
    position = fitted.paid.lines.index(line)
    claims = fitted.booked.by_line().to_pylist()[position]
    refusal = f"margin: a confidence level on line {line!r} needs an error"
    if claims["se"] is None:
        raise ReservingError(f"{refusal}, and its claims have none: {claims['note']}")
    losses = loss_quantiles(fit_of(fitted.booked), [level])["ultimate"]
    of_claims = losses.quantile[position] - claims["reserve"]
    items = [item for item in valued_items(fitted) if item.line == line]
    for item in items:
        if np.isnan(item.se):
            raise ReservingError(f"{refusal}, and the item {item.entry.name!r} has no cv")
    options = replace(fitted.portfolio.risk, confidence=level)
    of_items = own_measures(items, options, None)[:, [MEASURES.index("risk_adjustment")]]
    return float(joined(of_claims, of_items, items)[0])
