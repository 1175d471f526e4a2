"""From a plan to its claims, and from those to the tables and settings that a close reads."""

from collections import defaultdict
from math import prod

import pyarrow as pa

from tests.oracle import unreported
from tests.oracle.claims import Claim, Payment, Treaty, day_in, end_of
from tests.oracle.plan import LOSS_RATIO, Plan, Stream

SMALL, LARGE = 100_000, 900_000
CALENDAR = ("grain", "year_end_month", "rolling_origins", "origin", "history_starts", "currency")


def make_claims(plan: Plan) -> None:
    """Fills the plan's book, and then sets the judgement that depends on it."""
    claims = []
    for number, stream in enumerate(plan.streams):
        claims += _claims_of(plan, stream, f"{stream.line}-{number}")
    for change in plan.changes:
        claims = change(claims)
    plan.book.claims = claims
    for judge in plan.judgements:
        judge()


def _claims_of(plan: Plan, stream: Stream, name: str):
    for month in range(stream.first or plan.first, plan.month + 1):
        volume = prod(factor(stream.line, month) for factor in plan.volumes)
        if not volume:
            continue
        yield make_claim(stream, f"{name}-{month}", month, SMALL * volume)
        # More business has more large losses, and not larger ones: under a fixed retention,
        # larger ones would change the net pattern.
        losses = plan.large_losses * volume
        if losses != int(losses):
            raise ValueError(f"a month cannot have {losses} large losses")
        for loss in range(int(losses)):
            event = f"{name}-{month}-{loss}"
            for number in range(plan.claims_in_loss):
                yield make_claim(stream, f"{event}-{number}", month, LARGE, event)


def make_claim(stream: Stream, name: str, month: int, size: float, event=None) -> Claim:
    arises = month + stream.arises_after
    size *= stream.size
    payments = [Payment(arises + lag, round(size * s, 2)) for lag, s in stream.pattern.items()]
    return Claim(
        name,
        stream.line,
        month,
        arises,
        tuple(payments),
        part=stream.part,
        event=event,
        currency=stream.currency,
        region=stream.region,
        premium=size / LOSS_RATIO,
    )


def case_reserve(claim: Claim, month: int) -> float:
    """A storm's is exact. Others are too low, so that incurred amounts develop too."""
    if month < claim.arises:
        return 0.0
    unpaid = sum(p.amount for p in claim.payments if p.foreseen and p.booked > month)
    return round(unpaid if claim.part == "storm" else 0.8 * unpaid, 2)


def settings(plan: Plan) -> dict:
    """The portfolio's table of the configuration."""
    terms = {"lines": plan.lines, **plan.settings}
    if plan.book.treaties:
        terms["reinsurance"] = [_treaty(plan, treaty) for treaty in plan.book.treaties]
    return terms


def _treaty(plan: Plan, treaty: Treaty) -> dict:
    plain = vars(Treaty(kind=""))
    keys = {key: value for key, value in vars(treaty).items() if value != plain[key]}
    dated = "origins" if "origin" in plan.settings else "accidents"
    if "first" in keys:
        keys[f"{dated}_from"] = day_in(keys.pop("first"), 1)
    if "last" in keys:
        keys[f"{dated}_until"] = end_of(keys.pop("last"))
    if rate := keys.pop("index_rate", None):
        keys["index"] = {
            f"{day_in(month, 1):%Y-%m}": (1 + rate) ** ((month - plan.first) / 12)
            for month in range(plan.first, plan.month + 1)
        }
    if "line" in keys:
        keys["lines"] = [keys.pop("line")]
    return keys


def sources(plan: Plan) -> dict:
    """All else that a close is given. The payments include the future ones."""
    given = {
        "payments": _payments(plan),
        "exposure": _exposure(plan),
        "yield_curve": pa.Table.from_pylist(
            [
                {"curve_date": end_of(plan.month - back), "maturity": maturity}
                | {"currency": currency, "rate": rate + above - plan.book.spread}
                for currency, above in {"EUR": 0.0, **plan.book.above_curve}.items()
                for back in (12, 1, 0)
                for maturity, rate in plan.book.curve.items()
            ]
        ),
    }
    if plan.case_reserves:
        given["case_reserves"] = _case_reserves(plan)
    if plan.book.rates:
        given["company"] = {"currency": "EUR"}
        given["exchange_rates"] = pa.Table.from_pylist(
            [
                {"rate_date": end_of(month), "currency": currency, "rate": rate}
                for currency, rates in plan.book.rates.items()
                for month, rate in rates.items()
            ]
        )
    if plan.lender_of:
        calendar = {key: plan.settings[key] for key in CALENDAR if key in plan.settings}
        given["lenders"] = {"lender": {"lines": sorted(plan.lender_of.values()), **calendar}}
    return given


def _columns(plan: Plan, claim: Claim) -> dict:
    """What each of a claim's rows says of it."""
    row = {
        "claim_id": claim.name,
        "line": claim.line,
        "accident_date": day_in(claim.arises, 10),
        "currency": claim.currency,
        "kind": claim.part,
        "event": claim.event or claim.name,
        "region": claim.region,
    }
    if plan.settings.get("origin") == "underwriting":
        row["inception_date"] = day_in(claim.origin, 1)
    if plan.settings.get("origin") == "report":
        row["report_date"] = day_in(claim.origin, 15)
        row["accident_date"] = day_in(claim.origin - 2, 10)
    return row


def _payments(plan: Plan) -> pa.Table:
    rows = []
    for claim in plan.book.claims:
        columns = _columns(plan, claim)
        for number, payment in enumerate(claim.payments):
            if payment.paid >= plan.book.history_starts:
                row = {
                    "payment_id": f"{claim.name}/{number}",
                    "payment_date": day_in(payment.paid, 20),
                    "booked_date": day_in(payment.booked, 20),
                    "amount": payment.amount,
                }
                rows.append(row | unreported.columns(claim, payment) | columns)
    return pa.Table.from_pylist(rows)


def _case_reserves(plan: Plan) -> pa.Table:
    rows = []
    for claim in plan.book.claims:
        columns = _columns(plan, claim)
        closed = max(payment.booked for payment in claim.payments if payment.foreseen)
        for month in range(max(claim.arises, plan.book.history_starts), closed + 1):
            row = {"reserve_date": day_in(month, 20), "case_reserve": case_reserve(claim, month)}
            rows.append(row | columns)
    return pa.Table.from_pylist(rows)


def _exposure(plan: Plan) -> pa.Table:
    premiums: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for claim in plan.book.claims:
        premiums[claim.line][claim.origin] += claim.premium
    return pa.Table.from_pylist(
        [
            {"line": line, "origin": f"{month // 12}-{month % 12 + 1:02}", "volume": volumes[month]}
            for line, volumes in premiums.items()
            for month in range(min(volumes), plan.month + 1)
        ]
    )
