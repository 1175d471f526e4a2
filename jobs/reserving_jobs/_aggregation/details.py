"""Which files a run needs of the one query, beside the table of sums."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa

from reserving_jobs._aggregation.query.accident_lags import accident_lags
from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.claim_rows import ClaimRows
from reserving_jobs._aggregation.query.claim_states import claim_states
from reserving_jobs._aggregation.query.claim_steps import claim_steps
from reserving_jobs._aggregation.query.detail import Detail
from reserving_jobs._aggregation.query.large_claims import Followed, large_claims
from reserving_jobs._aggregation.query.largest_claims import largest_claims
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._aggregation.query.report_delays import report_delays
from reserving_jobs._aggregation.query.segments import segments
from reserving_jobs._config import Config
from reserving_jobs._storage.details import CLAIM_READINGS, CLAIM_STATES, CLAIM_STEPS
from reserving_jobs._storage.files import EXCHANGE_RATES, SCENARIO_CLAIMS
from reserving_jobs._storage.run import Run
from reserving_lib._internal import ClaimReading, ExchangeRates, claim_features, claim_readings


def readings_of(
    config: Config, run: Run, payments: Payments, sums: Callable[[], pa.Table]
) -> list[ClaimReading]:
    """How the claims are to be read for `claim_runoff`. It also writes that down for the ledger."""
    portfolios = [config.portfolios[name] for name in run.portfolios]
    users = [each for each in portfolios if claim_features(each) is not None]
    if not users:
        return []
    has_closed_dates = "closed_date" in payments.columns
    readings = claim_readings(
        sums(), users, config.company, run.valuations, has_closed_dates=has_closed_dates
    )
    CLAIM_READINGS.write(run.folder, [vars(reading) for reading in readings])
    return readings


def details(
    config: Config,
    run: Run,
    payments: Payments,
    cases: CaseReserves | None,
    readings: Sequence[ClaimReading],
) -> list[Detail]:
    """The further queries that these portfolios need.

    The exchange rates must be in the run's folder already.
    """
    portfolios = [config.portfolios[name] for name in run.portfolios]
    rates = ExchangeRates({})
    if run.folder.exists(EXCHANGE_RATES.name):
        rates = ExchangeRates.of(EXCHANGE_RATES.read(run.folder))
    company = config.company.currency
    followed = []
    for name, portfolio in config.portfolios.items():
        borrowers = [each for each in portfolios if set(each.lenders) & set(portfolio.lines)]
        if name in run.portfolios or borrowers:
            highest = rates.highest(portfolio.currency, company, run.valuations)
            followed.append(Followed(portfolio, highest, borrowers))
    candidates = (
        large_claims(payments, cases, followed),
        _scenario_claims(config, run, payments, cases, followed),
        largest_claims(payments, cases, portfolios, run.dates),
        report_delays(payments, portfolios),
        segments(payments, cases, portfolios),
        accident_lags(payments, portfolios),
        *_for_claim_runoff(config, run, payments, cases, readings),
    )
    return [detail for detail in candidates if detail is not None]


def _for_claim_runoff(
    config: Config,
    run: Run,
    payments: Payments,
    cases: CaseReserves | None,
    readings: Sequence[ClaimReading],
) -> list[Detail]:
    if not readings:
        return []
    features = {
        line: names
        for name in run.portfolios
        if (names := claim_features(config.portfolios[name])) is not None
        for line in config.portfolios[name].lines
    }
    converts = config.warehouse.exchange_rates is not None
    claims = ClaimRows(payments, cases, readings, features, by_currency=converts)
    sources = claims.of_payments(), claims.of_cases()
    return [
        Detail(CLAIM_STEPS, *sources, partial(claim_steps, claims), claims.schema),
        Detail(CLAIM_STATES, *sources, partial(claim_states, claims), claims.schema),
    ]


def _scenario_claims(
    config: Config,
    run: Run,
    payments: Payments,
    cases: CaseReserves | None,
    followed: list[Followed],
) -> Detail | None:
    """They have a file of their own, so that no booked figure can depend on a scenario."""
    lowest: dict[str, float] = {}
    for name, needs in config.scenario_needs(run.portfolios).items():
        portfolio = config.portfolios[name]
        if needs.threshold is not None and needs.threshold != portfolio.lowest_threshold:
            for line in (*portfolio.lines, *portfolio.lenders):
                lowest[line] = min(lowest.get(line, needs.threshold), needs.threshold)
    wider = [
        replace(each, in_scenarios=min(amounts))
        for each in followed
        if (amounts := [lowest[line] for line in each.portfolio.lines if line in lowest])
    ]
    detail = large_claims(payments, cases, wider)
    return detail and replace(detail, file=SCENARIO_CLAIMS)
