"""What the terms say of the items beside the claims, and other valuations that tell them apart."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._development.judgement import in_force_on
from reserving_lib._ledger.needs import Needs
from reserving_lib._movements.month import Month, Place
from reserving_lib._portfolio.valuation import value
from reserving_lib._terms.margins import Margin
from reserving_lib._terms.terms import Terms
from reserving_lib._terms.treaties import labels

log = logging.getLogger("reserving")


def fixed_margin(month: Month, places: Sequence[Place]) -> np.ndarray:
    """The margins that are stated as amounts, which follow nothing."""
    amounts = np.zeros(len(places))
    if portfolio := month.settings.portfolio:
        for margin in in_force_on(portfolio.margin, month.day):
            lines = margin.lines_among(portfolio.lines)
            amounts += [(margin.amount or 0.0) * (line in lines) for line, _ in places]
    return amounts


def _following_margins(month: Month) -> list[Margin]:
    """The others that are in force, without what does not size them."""
    portfolio = month.settings.portfolio
    return [
        replace(margin, since=None, until=None, reason="as a month before", comment=None)
        for margin in in_force_on(portfolio.margin if portfolio else (), month.day)
        if margin.amount is None
    ]


def has_other_terms(kind: str, then: Month, now: Month) -> bool:
    """Whether the terms have changed that size an item which follows others."""
    return repr(_terms_of(kind, then)) != repr(_terms_of(kind, now))


def _terms_of(kind: str, month: Month) -> Any:
    if (portfolio := month.settings.portfolio) is None:
        return None
    if kind == "handling_costs":
        return portfolio.ulae
    if kind == "margin":
        return _following_margins(month)
    placements = portfolio.placements.items()
    lags = {name: each.lag_months for name, each in placements if each.lag_months}
    if kind != "reinsurer_default":
        return lags
    panels = {name: each.reinsurers for name, each in placements if each.reinsurers}
    return lags, panels, month.settings.around.get("reinsurers")


def under_earlier_terms(then: Month, now: Month) -> Month | None:
    """Today, with last month's terms for the items that follow others."""
    old, new = then.settings.portfolio, now.settings.terms
    if old is None or new is None:
        return None
    before = then.settings.terms
    placed = old.placements
    try:
        treaties = [
            replace(treaty, reinsurers=placed[name].reinsurers, lag_months=placed[name].lag_months)
            if name in placed
            else treaty
            for name, treaty in zip(
                labels(new.portfolio.reinsurance), new.portfolio.reinsurance, strict=True
            )
        ]
        lines = new.portfolio.lines
        margins = [
            replace(margin, line=None, lines=kept)
            for margin in _following_margins(then)
            if (kept := [line for line in margin.lines_among(old.lines) if line in lines])
        ]
        portfolio = replace(
            new.portfolio,
            ulae=old.ulae,
            margin=margins,
            reinsurance=treaties,
            ceded_amount=old.ceded_amount,
        )
        reinsurers = {**new.reinsurers, **(before.reinsurers if before else {})}
        return valued(now, replace(new, portfolio=portfolio, reinsurers=reinsurers), now.day)
    except ReservingError as error:
        log.info("%s cannot be valued under the terms of the month before: %s", now.day, error)
        return None


def valued(month: Month, terms: Terms | None, day: date) -> Month | None:
    """From the month's ledger; None if that is gone, or lacks what these terms need."""
    if terms is None or (ledger := month.ledger()) is None:
        return None
    needs = ledger.sources.needs.get(terms.name)
    if needs is None or needs.lacks(Needs.of(terms.portfolio)):
        return None
    valuation = value(ledger, terms, day)
    return Month.of(valuation) if "liabilities" in valuation.tables else None
