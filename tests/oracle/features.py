"""The features of a book. To add one, write a function here: it then meets all the others.

Features apply in the order of this file, so the calendar comes first, and treaties come in the
order in which they inure. A feature must leave the book without noise, and its judgement true.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from tests.oracle.aggregates import months_behind
from tests.oracle.books import LARGE, case_reserve, make_claim
from tests.oracle.claims import Adjustment, Claim, Payment, Treaty, day_in, end_of
from tests.oracle.plan import LOSS_RATIO, MAIN, Plan, falling
from tests.oracle.truth import Position, large_part

HELD_FOR = 3  # months


@dataclass(frozen=True)
class Feature:
    apply: Callable[[Plan], None]
    choice: str  # Features with the same choice are alternatives, and never meet.


FEATURES: dict[str, Feature] = {}


def feature(choice: str | None = None):
    def declare(apply: Callable[[Plan], None]):
        FEATURES[apply.__name__] = Feature(apply, choice or apply.__name__)
        return apply

    return declare


# Calendars and origins


@feature()
def quarterly(plan):
    plan.settings["grain"] = "quarter"
    plan.book.period = 3


@feature()
def fiscal_year(plan):
    plan.settings["year_end_month"] = plan.book.year_end_month = 3


@feature()
def rolling(plan):
    plan.settings["rolling_origins"] = True


@feature("origin")
def underwriting(plan):
    plan.settings["origin"] = "underwriting"
    plan.streams = [replace(s, arises_after=lag) for s in plan.streams for lag in (0, 4, 8)]


@feature("origin")
def report(plan):
    plan.settings["origin"] = "report"


# The business


@feature()
def two_lines(plan):
    plan.add_streams(line="home", pattern=falling(15, 0.8))


@feature()
def currency(plan):
    plan.add_streams(currency="USD")
    plan.settings["currency"] = "EUR"
    months = range(plan.month - 12, plan.month)
    plan.book.rates["USD"] = {month: 0.92 - 0.01 * (plan.month - month) for month in months}
    plan.book.rates["USD"][plan.month] = 1.0
    plan.book.above_curve["USD"] = 0.15
    plan.book.spread = plan.settings["discount_spread"] = 0.04


@feature()
def allocation(plan):
    plan.add_streams(region="south")
    plan.settings["allocate_by"] = ["region"]


@feature()
def growth(plan):
    """By 20 % a year; or in yearly steps, where large losses must come in whole numbers."""

    def volume(line: str, month: int) -> float:
        years = (month - plan.first) / 12
        return 1 + int(years) / 2 if plan.large_losses else 1.2**years

    plan.volumes.append(volume)


@feature()
def season(plan):
    plan.volumes.append(lambda line, month: (1.5, 1.0, 0.5, 1.0)[month % 12 // 3])


@feature()
def stops(plan):
    plan.volumes.append(lambda line, month: line != MAIN or month <= plan.month - 2)


# Parts


@feature()
def salvage(plan):
    pattern = falling(18, 0.95, first=2)
    plan.streams += [
        replace(s, part="salvage", size=-0.15 * s.size, pattern=pattern) for s in plan.streams
    ]
    plan.add_part("salvage", where={"kind": ["salvage"]})


@feature("storm")
def storm(plan):
    """One storm in the month of last year's close, and one in that of last month's."""
    stream = replace(plan.streams[0], part="storm")
    storms = [
        make_claim(stream, f"storm-{month}-{number}", month, 0.7 * LARGE, f"storm-{month}")
        for month in (plan.month - 12, plan.month - 1)
        for number in range(2)
    ]
    plan.changes.append(lambda claims: claims + [replace(c, premium=0.0) for c in storms])
    plan.case_reserves = True
    plan.add_part("storm", where={"kind": ["storm"]}, method="no_development", lines=[MAIN])


@feature("storm")
def estimated_storm(plan):
    """The same storms, of small claims whose case reserves see only six months ahead."""
    stream = replace(plan.streams[0], part="storm")
    storms, estimates = [], []
    for month in plan.month - 12, plan.month - 1:
        for number in range(5):
            claim = make_claim(stream, f"storm-{month}-{number}", month, 300_000, f"storm-{month}")
            payments = tuple(replace(p, foreseen=p.paid < month + 6) for p in claim.payments)
            storms.append(replace(claim, payments=payments, premium=0.0))
        amount = sum(payment.amount for claim in storms[-5:] for payment in claim.payments)
        estimate = {"amount": amount, "since": end_of(month), "reason": "a model"}
        if "origin" in plan.settings:
            estimate["origin"] = plan.origin_name(plan.origin_of(month))
        estimates.append(estimate | {"accident_date": day_in(month, 10)})
    plan.changes.append(lambda claims: claims + storms)
    plan.case_reserves = True
    plan.add_part("storm", where={"kind": ["storm"]}, ultimate=estimates, lines=[MAIN])


@feature()
def large_claims(plan):
    plan.large_losses = 2
    plan.book.large_over = 400_000
    plan.add_part("large", excess_over=plan.book.large_over)


@feature("large_claims")
def large_by_severity(plan):
    large_claims(plan)
    severity = {"kind": "empirical"}
    plan.settings["parts"]["large"] |= {
        "method": "frequency_severity",
        "options": {"severity": severity},
    }


# Treaties


def _add_layer(plan: Plan, **terms) -> None:
    plan.large_losses = 2
    plan.book.treaties.append(Treaty("excess_of_loss", **terms))


def _renewal(plan: Plan) -> int:
    """A recent month that begins neither a year nor a quarter."""
    return plan.month - 3 - (plan.month - 1) % 3


@feature("layer")
def layer(plan):
    _add_layer(plan, retention=500_000, limit=350_000)


@feature("layer")
def changed_layer(plan):
    _add_layer(plan, retention=500_000, last=_renewal(plan) - 1)
    _add_layer(plan, retention=650_000, first=_renewal(plan))


@feature("layer")
def indexed_layer(plan):
    _add_layer(plan, retention=500_000, limit=350_000, index_rate=0.06)


@feature()
def event_layer(plan):
    plan.claims_in_loss = 2
    _add_layer(plan, retention=900_000, by="event", share=0.8)


@feature()
def aggregate_deductible(plan):
    _add_layer(plan, retention=380_000, limit=100_000, aggregate_deductible=700_000, line=MAIN)


@feature("layer")
def limited_layer(plan):
    _add_layer(plan, retention=500_000, limit=350_000, reinstatements=11, line=MAIN)


@feature("share")
def quota_share(plan):
    plan.book.treaties.append(Treaty("quota_share", share=0.35))


@feature("share")
def changed_share(plan):
    plan.book.treaties.append(Treaty("quota_share", share=0.2, last=_renewal(plan) - 1))
    plan.book.treaties.append(Treaty("quota_share", share=0.5, first=_renewal(plan)))


@feature()
def stop_loss(plan):
    plan.book.treaties.append(Treaty("stop_loss", retention_ratio=0.45, share=0.6, line=MAIN))


# Methods


@feature()
def incurred(plan):
    plan.settings["basis"] = "incurred"
    plan.case_reserves = True


@feature("method")
def bornhuetter_ferguson(plan):
    plan.settings["method"] = "bornhuetter_ferguson"
    # Premiums are not converted, so under moving rates no one loss ratio is true at every date.
    plan.options["loss_ratio"] = "estimate" if plan.book.rates else LOSS_RATIO


@feature("method")
def cape_cod(plan):
    plan.settings["method"] = "cape_cod"


@feature("method")
def blend(plan):
    plan.settings |= {"method": "blend", "use_exposure": True}
    plan.case_reserves = True


@feature("method")
def claim_runoff(plan):
    plan.settings["method"] = "claim_runoff"
    plan.case_reserves = True


# Judgement


def _developed(plan: Plan, line: str, age: int, kept=lambda amount: amount) -> float:
    """What a whole origin has at an age, in the triangle whose factors are published."""
    origin = plan.origin_of(plan.month - 12)
    month = origin.start + age - 1
    on_incurred = plan.settings.get("basis") == "incurred"
    rate = {currency: rates[plan.month] for currency, rates in plan.book.rates.items()}
    if origin.stop > plan.month - 1:
        origin, month = range(origin.start - 12, origin.stop - 12), month - 12
    total = 0.0
    for claim in plan.book.claims:
        if claim.line == plan.lender_of.get(line, line) and claim.origin in origin:
            amount = claim.paid_by(month) + (case_reserve(claim, month) if on_incurred else 0)
            amount *= rate.get(claim.currency, 1.0)
            if claim.part == "rest":
                total += kept(amount - large_part(plan.book, claim, amount))
    return total


@feature()
def hand_factor(plan):
    """The first factor is set by hand to what it is anyway."""

    def judge():
        age = plan.book.period
        plan.options["selection"] = [
            {
                "lines": [line],
                "factors": {age: _developed(plan, line, 2 * age) / _developed(plan, line, age)},
            }
            for line in plan.lines
        ]

    plan.judgements.append(judge)


@feature("layer")
def judged_layer(plan):
    """The net triangle's first factor is set by hand to what it is anyway."""
    others = [treaty for treaty in plan.book.treaties if treaty.kind == "excess_of_loss"]
    plan.large_losses = 2
    plan.book.treaties.insert(0, Treaty("excess_of_loss", retention=500_000))

    def net(line: str, age: int) -> float:
        return _developed(plan, line, age, lambda amount: min(amount, 500_000))

    def judge():
        age = plan.book.period
        entries = [
            {"lines": [line], "factors": {age: net(line, 2 * age) / net(line, age)}}
            for line in plan.lines
        ]
        plan.settings["net"] = {"selection": entries}

    # Under further layers the net triangle is another one.
    if not others:
        plan.judgements.append(judge)


@feature()
def given_pattern(plan):
    """The true pattern is given, to a method that takes one."""
    if "method" not in plan.settings:
        bornhuetter_ferguson(plan)

    def judge():
        ages = range(plan.book.period, 49, plan.book.period)
        plan.options["pattern"] = {
            line: [_developed(plan, line, age) / _developed(plan, line, 48) for age in ages]
            for line in plan.lines
        }

    plan.judgements.append(judge)


@feature()
def tail(plan):
    """Claims pay 2 % more in the year after the oldest age, which no case reserve foresees."""
    weights = {lag: 0.5 ** (lag / 12) for lag in range(0, 12, plan.book.period)}

    def with_tail(claim: Claim) -> Claim:
        if claim.part == "storm":
            return claim
        # Under a hold, it is the review's tail that is booked.
        fitted = plan.month - HELD_FOR if "hold" in plan.settings else plan.month
        fitted -= months_behind(plan, fitted)
        oldest_age = fitted + 1 - plan.origin_of(plan.first).start
        unit = 0.02 * sum(payment.amount for payment in claim.payments) / sum(weights.values())
        late = [
            Payment(claim.origin + oldest_age + lag, round(unit * weight, 2), foreseen=False)
            for lag, weight in weights.items()
        ]
        return replace(claim, payments=(*claim.payments, *late), premium=1.02 * claim.premium)

    plan.changes.append(lambda claims: [with_tail(claim) for claim in claims])
    plan.options["tail"] = {"factor": 1.02, "years": 1}


@feature()
def borrowed_pattern(plan):
    """The lines began last year, and borrow from older lines that are just like them."""
    plan.lender_of = {line: f"old_{line}" for line in plan.lines}
    plan.settings["pattern_from"] = plan.lender_of
    first = plan.origin_of(plan.month - 12).start
    old = [replace(stream, line=plan.lender_of[stream.line]) for stream in plan.streams]
    plan.streams = [replace(stream, first=first) for stream in plan.streams] + old


@feature()
def adjustment(plan):
    """The newest origin has a sixth more by hand, since last month if it is that old."""

    def judge():
        now = Position(plan.book, plan.month)
        claims = [claim for claim in now.claims if claim.line == MAIN]
        origin = plan.origin_of(max(claim.origin for claim in claims))
        amount = round(sum(now.reserve(claim) for claim in claims) / 6)
        # A rolling origin has its name for only one month.
        since = plan.month if "rolling_origins" in plan.settings else plan.month - 1
        since = max(since, origin.start)
        plan.book.adjustments.append(Adjustment(MAIN, origin, amount, since))
        entry = {"line": MAIN, "origin": plan.origin_name(origin), "amount": amount}
        plan.settings["adjustments"] = [entry | {"since": end_of(since), "reason": "a ruling"}]

    plan.judgements.append(judge)


@feature("hold")
def held_ultimates(plan):
    plan.settings["hold"] = {"from": end_of(plan.month - HELD_FOR), "keep": "ultimates"}


@feature("hold")
def held_pattern(plan):
    plan.settings["hold"] = {"from": end_of(plan.month - HELD_FOR), "keep": "pattern"}


@feature("hold")
def released_hold(plan):
    reviews = end_of(plan.month - HELD_FOR), end_of(plan.month)
    plan.settings["hold"] = [{"from": day, "keep": "ultimates"} for day in reviews]


# The records


@feature()
def migration(plan):
    plan.book.history_starts = plan.first + 24
    plan.settings["history_starts"] = day_in(plan.book.history_starts, 1)


@feature()
def booking_lag(plan):
    """A quarter of each payment is booked in the next month."""

    def in_two(payment: Payment) -> tuple[Payment, Payment]:
        late = round(payment.amount / 4, 2)
        prompt = round(payment.amount - late, 2)
        return replace(payment, amount=prompt), replace(payment, amount=late, booked_after=1)

    def booked_late(claim: Claim) -> Claim:
        return replace(claim, payments=tuple(p for whole in claim.payments for p in in_two(whole)))

    plan.changes.append(lambda claims: [booked_late(claim) for claim in claims])


@feature("source")
def triangles(plan):
    """So a close is behind by the months since the last period's end."""
    plan.triangles_until = plan.month


@feature("source")
def old_triangles(plan):
    plan.triangles_until = plan.first + 35
