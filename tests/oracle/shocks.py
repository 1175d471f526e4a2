"""A scenario on top of every case: each future payment of each claim is inflated literally."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

from reserving_lib._portfolio.scenarios.valuing import WhatIf
from reserving_lib._portfolio.valuation import value
from reserving_lib._terms.scenarios import Scenario
from tests.oracle.claims import Book, Payment
from tests.oracle.truth import Figures, Position, curve_of, discount_factor

INFLATION, CURVE_SHIFT, DOLLAR_SHIFT = 0.1, -0.02, 0.04
GROSS = ("shock_gross", "shock_value")
NET = ("shock_net", "shock_net_value")
MEASURES = (GROSS[0], NET[0], GROSS[1], NET[1])
# A change is judged to 5 % of the gross change, where a reserve is judged to 1 % of itself.
SCALE = 5


def true_figures(book: Book, month: int, booked: Figures) -> Figures:
    def inflated(payment: Payment) -> Payment:
        if payment.booked <= month:
            return payment
        period = (payment.booked - month - 1) // book.period
        rise = (1 + INFLATION) ** ((period + 0.5) * book.period / 12)
        return replace(payment, amount=payment.amount * rise, index_rise=rise)

    claims = [
        replace(claim, payments=tuple(map(inflated, claim.payments)))
        for claim in Position(book, month).claims
    ]
    rates = {name: {month: each[month] * (1 + DOLLAR_SHIFT)} for name, each in book.rates.items()}
    curve = {maturity: rate + CURVE_SHIFT for maturity, rate in book.curve.items()}
    shocked = Position(
        replace(book, claims=claims, adjustments=[], rates=rates, curve=curve), month
    )
    before = ("gross", "net", "present_value", "net_present_value")
    figures = {
        measure: defaultdict(float, {key: -amount for key, amount in booked[name].items()})
        for measure, name in zip(MEASURES, before, strict=True)
    }
    for period, claim, gross, ceded in shocked.future_payments():
        years = (period - 0.5) * book.period / 12
        factor = discount_factor(curve_of(shocked.book, claim.currency), years)
        amounts = gross, gross - ceded, gross * factor, (gross - ceded) * factor
        for measure, amount in zip(MEASURES, amounts, strict=True):
            figures[measure][claim.line, ""] += amount
    return {measure: dict(amounts) for measure, amounts in figures.items()}


def published_figures(closed, book: Book) -> Figures:
    """Of the claims alone: what stands beside them has tests of its own."""
    valuation = closed.valuation
    booked = valuation.what_if.booked
    portfolio = replace(booked.terms.portfolio, ulae=None, items=())
    claims = replace(
        booked,
        terms=replace(booked.terms, portfolio=portfolio),
        items=[item for item in booked.items if item.kind == "claims"],
    )
    scenario = Scenario(
        excess_inflation=INFLATION,
        curve_shift=CURVE_SHIFT,
        currency_shifts=dict.fromkeys(book.rates, DOLLAR_SHIFT),
    )
    change = WhatIf(valuation.ledger, claims, partial(value, as_of=valuation.day)).change(scenario)
    return {
        measure: {(line, ""): amount for line, amount in zip(portfolio.lines, column, strict=True)}
        for measure, column in zip(MEASURES, change.own.T.tolist(), strict=True)
    }
