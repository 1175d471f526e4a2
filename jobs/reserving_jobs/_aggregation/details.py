"""Which files a run needs of the one query, beside the table of sums."""

from dataclasses import replace

from reserving_jobs._aggregation.query.accident_lags import accident_lags
from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.detail import Detail
from reserving_jobs._aggregation.query.large_claims import Followed, large_claims
from reserving_jobs._aggregation.query.largest_claims import largest_claims
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._aggregation.query.report_delays import report_delays
from reserving_jobs._aggregation.query.segments import segments
from reserving_jobs._config import Config
from reserving_jobs._storage.files import EXCHANGE_RATES, SCENARIO_CLAIMS
from reserving_jobs._storage.run import Run
from reserving_lib._internal import ExchangeRates


def details(
    config: Config, run: Run, payments: Payments, cases: CaseReserves | None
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
    )
    return [detail for detail in candidates if detail is not None]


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
