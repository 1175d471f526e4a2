"""The oracle: a book's true figures, by plain loops over its claims."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from math import inf

from tests.oracle.claims import Book, Claim, Payment, Treaty

Amounts = dict[Claim, float]
# Amounts by measure, and then by line and by a detail such as the part, the period or the step.
Figures = dict[str, dict[tuple[str, object], float]]


def true_figures(book: Book, month: int) -> Figures:
    """All that a close at the end of the month should publish."""
    now = Position(book, month)
    before = Position(book, month - 1)
    figures: Figures = defaultdict(lambda: defaultdict(float))

    for claim in now.claims:
        reserve = now.reserve(claim)
        ceded = now.ceded_ultimate[claim] - now.ceded_paid[claim]
        figures["gross"][claim.line, ""] += reserve
        figures["ceded"][claim.line, ""] += ceded
        figures["net"][claim.line, ""] += reserve - ceded
        figures["segments"][claim.line, claim.region] += reserve
        large = large_part(book, claim, now.ultimate[claim])
        large -= large_part(book, claim, now.paid[claim])
        figures["parts"][claim.line, claim.part] += reserve - large
        if large:
            figures["parts"][claim.line, "large"] += large

    for period, claim, gross, ceded in now.future_payments():
        factor = discount_factor(curve_of(book, claim.currency), (period - 0.5) * book.period / 12)
        figures["cashflows"][claim.line, period] += gross
        figures["net_cashflows"][claim.line, period] += gross - ceded
        figures["present_value"][claim.line, ""] += gross * factor
        figures["net_present_value"][claim.line, ""] += (gross - ceded) * factor

    for line, step, amount in gross_steps(before, now):
        figures["steps"][line, step] += amount
    for line, step, amount in ceded_steps(before, now):
        figures["net_steps"][line, step] += amount
    for key, amount in figures["steps"].items():
        figures["net_steps"][key] = amount

    # The year's result is on the claims that were covered a year ago, at today's rates.
    for sign, position in (1, Position(book, month - 12, rates_of=month)), (-1, now):
        for claim in position.claims:
            if claim.arises <= month - 12:
                figures["cdr"][claim.line, ""] += sign * position.ultimate[claim]

    return {measure: dict(amounts) for measure, amounts in figures.items()}


class Position:
    """The claims that a month's reserve covers, at a month's exchange rates."""

    def __init__(self, book: Book, month: int, rates_of: int | None = None) -> None:
        self.book = book
        self.month = month
        self.rates_of = month if rates_of is None else rates_of
        self.claims = [claim for claim in book.claims if claim.arises <= month]
        self.claims += self._by_hand()
        self.paid = self.paid_by(month)
        self.ultimate = self.paid_by(inf)
        self.ceded_paid = cede(book, self.paid, month)
        self.ceded_ultimate = cede(book, self.ultimate)

    def rate(self, claim: Claim) -> float:
        rates = self.book.rates.get(claim.currency)
        return rates[self.rates_of] if rates else 1.0

    def paid_by(self, month: float) -> Amounts:
        return {claim: claim.paid_by(month) * self.rate(claim) for claim in self.claims}

    def reserve(self, claim: Claim) -> float:
        return self.ultimate[claim] - self.paid[claim]

    def future_payments(self):
        """The period, the claim, and what it pays in that period, gross and ceded."""
        last = max(payment.booked for claim in self.claims for payment in claim.payments)
        paid, ceded = self.paid, self.ceded_paid
        for period, start in enumerate(range(self.month, last, self.book.period), 1):
            later = self.paid_by(start + self.book.period)
            ceded_later = cede(self.book, later, start + self.book.period)
            for claim in self.claims:
                yield period, claim, later[claim] - paid[claim], ceded_later[claim] - ceded[claim]
            paid, ceded = later, ceded_later

    def _by_hand(self) -> list[Claim]:
        """The adjustments as further claims, which are paid as their origin's part `rest` is."""
        added = []
        for adjustment in self.book.adjustments:
            if adjustment.since > self.month:
                continue
            unpaid = {
                claim: self._unpaid_in_rest(claim)
                for claim in self.claims
                if claim.line == adjustment.line
                and claim.origin in adjustment.origin
                and claim.part == "rest"
            }
            scale = adjustment.amount / sum(sum(amounts.values()) for amounts in unpaid.values())
            for claim, amounts in unpaid.items():
                payments = tuple(Payment(month, scale * x) for month, x in amounts.items())
                added.append(
                    replace(claim, payments=payments, currency="EUR", premium=0.0, by_hand=True)
                )
        return added

    def _unpaid_in_rest(self, claim: Claim) -> dict[int, float]:
        def in_rest(month: int) -> float:
            amount = claim.paid_by(month) * self.rate(claim)
            return amount - large_part(self.book, claim, amount)

        months = {payment.booked for payment in claim.payments if payment.booked > self.month}
        return {month: in_rest(month) - in_rest(month - 1) for month in months}


def large_part(book: Book, claim: Claim, amount: float) -> float:
    if book.large_over is None or claim.part != "rest" or claim.by_hand:
        return 0.0
    return max(amount - book.large_over, 0.0)


def cede(book: Book, gross: Amounts, month: float = inf) -> Amounts:
    """The reinsurers' share of each claim, when the claims have come to these amounts by then."""
    kept = dict(gross)
    premium = {claim: claim.premium for claim in gross}
    for treaty in book.treaties:
        covered = {claim: amount for claim, amount in kept.items() if treaty.covers(claim)}
        if treaty.kind == "quota_share":
            taken = covered
            for claim in covered:
                premium[claim] *= 1 - treaty.share
        elif treaty.kind == "excess_of_loss":
            taken = _layer(book, treaty, covered, month)
        else:
            taken = {}
            for year in _treaty_years(book, covered):
                retention = treaty.retention_ratio * sum(premium[claim] for claim in year)
                taken |= _excess(year, retention)
        for claim, amount in taken.items():
            kept[claim] -= treaty.share * amount
    return {claim: gross[claim] - kept[claim] for claim in gross}


def _layer(book: Book, treaty: Treaty, covered: Amounts, month: float) -> Amounts:
    losses: dict[object, Amounts] = defaultdict(dict)
    for claim, amount in covered.items():
        if not claim.by_hand:
            loss = claim.event if treaty.by == "event" and claim.event else claim
            losses[loss][claim] = amount
    taken: Amounts = {}
    for loss in losses.values():
        factor = _index_factor(book, treaty, loss, month) if treaty.index_rate else 1.0
        taken |= _excess(loss, factor * treaty.retention, treaty.limit and factor * treaty.limit)
    most = None if treaty.reinstatements is None else (1 + treaty.reinstatements) * treaty.limit
    for year in _treaty_years(book, taken):
        taken |= _excess(year, treaty.aggregate_deductible, most)
    return taken


def _index_factor(book: Book, treaty: Treaty, loss: Amounts, month: float) -> float:
    """The loss's payments so far, over the same at the prices of its treaty year's start."""
    paid = adjusted = 0.0
    for claim in loss:
        base = claim.origin - (claim.origin - book.year_end_month) % 12
        for payment in claim.payments:
            if payment.booked <= month:
                paid += payment.amount
                index = (1 + treaty.index_rate) ** ((payment.paid - base) / 12)
                adjusted += payment.amount / (index * payment.index_rise)
    return paid / adjusted if adjusted else 1.0


def _treaty_years(book: Book, amounts: Amounts) -> list[Amounts]:
    years: dict[int, Amounts] = defaultdict(dict)
    for claim, amount in amounts.items():
        years[(claim.origin - book.year_end_month) // 12][claim] = amount
    return list(years.values())


def _excess(amounts: Amounts, retention: float, limit: float | None = None) -> Amounts:
    """What their sum has above the retention, shared among the claims by their amounts."""
    total = sum(amounts.values())
    excess = max(total - retention, 0.0)
    if limit is not None:
        excess = min(excess, limit)
    return {claim: excess * amount / total if excess else 0.0 for claim, amount in amounts.items()}


def curve_of(book: Book, currency: str) -> dict[float, float]:
    added = book.above_curve.get(currency, 0.0)
    return {years: rate + added for years, rate in book.curve.items()}


def discount_factor(curve: dict[float, float], years: float) -> float:
    points = sorted(curve.items()) or [(0.0, 0.0)]
    rate = points[0][1] if years <= points[0][0] else points[-1][1]
    for (near, near_rate), (far, far_rate) in pairwise(points):
        if near < years <= far:
            rate = near_rate + (far_rate - near_rate) * (years - near) / (far - near)
    return (1 + rate) ** -years


def gross_steps(before: Position, now: Position):
    """The line, the step and an amount. Nothing is learnt, so nothing is estimated anew."""
    for claim in before.claims:
        in_month = claim.paid_by(now.month) - claim.paid_by(before.month)
        yield claim.line, "expected_payments", -in_month * now.rate(claim)
        if claim.by_hand:
            # An adjustment is in the expected payments, but is not paid, and does not shrink.
            yield claim.line, "actual_less_expected", in_month
            yield claim.line, "changed_assumptions", -before.reserve(claim)
        else:
            change = now.rate(claim) / before.rate(claim) - 1
            yield claim.line, "exchange_rates", before.reserve(claim) * change
    for claim in now.claims:
        if claim.by_hand:
            yield claim.line, "changed_assumptions", now.reserve(claim)
        elif claim.arises == now.month:
            yield claim.line, "new_accident_periods", now.reserve(claim)


def ceded_steps(before: Position, now: Position):
    """The two steps that lead from the gross movement to the net one."""
    for sign, position in (-1, before), (1, now):
        # What was recovered before a migration is in no published figure.
        before_history = position.book.history_starts - 1
        lost = cede(position.book, position.paid_by(before_history), before_history)
        for claim in position.claims:
            recovered = position.ceded_paid[claim] - lost[claim]
            ultimate = position.ceded_ultimate[claim] - lost[claim]
            yield claim.line, "recoveries", sign * recovered
            yield claim.line, "ceded_ultimate", -sign * ultimate
