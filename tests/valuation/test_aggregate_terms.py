"""Aggregate terms at their expected value, and reinstatement premiums."""

from collections import defaultdict
from datetime import date
from decimal import Decimal
from math import inf

import numpy as np
import pyarrow as pa
import pytest

from reserving_jobs._notebook import value_tables
from reserving_lib._portfolio.reinsurance import flags
from reserving_lib._portfolio.reinsurance.aggregates import YearlyTerms, YearSum
from reserving_lib._portfolio.reinsurance.treaty_years import TreatyYear
from reserving_lib._terms.treaties import Treaty
from tests.support.valued import refusal, valued
from tests.support.whole_book import claims, notes, random_claims, row, total
from tests.valuation.test_reinsurance import (
    CASES,
    LAYER,
    MOTOR,
    STEADY,
    assert_gross_is_ceded_plus_net,
    ceded,
    programme,
)

DRAWS = 400_000
NOISY = random_claims(4, 900)


def drawn(paid, reserve, error):
    shape = (reserve / error) ** 2
    return paid + np.random.default_rng(1).gamma(shape, size=DRAWS) * reserve / shape


def year(book, column, start="2025-01-01"):
    return book.value(f"SELECT {column} FROM reserving.treaty_years WHERE year_start = '{start}'")


@pytest.mark.parametrize(("reserve", "error"), [(60, 20), (60, 0.01), (10, 20), (-30, 15)])
@pytest.mark.parametrize(
    "terms", [(100, inf, 1.0), (90, 30, 0.6), (0, 70, 1.0), (20, 10, 1.0), (400, inf, 1.0)]
)
def test_the_recovery_and_the_error_left_equal_a_simulation(reserve, error, terms):
    deductible, limit, share = terms
    sums = drawn(40, reserve, error)
    taken = share * (sums - deductible).clip(0, limit)
    subject = YearSum.of(40, reserve, error)
    assert YearlyTerms(*terms).ceded(subject) == pytest.approx(taken.mean(), abs=0.005 * error)
    left = 1 - YearlyTerms(*terms).ceded_error(subject)
    assert left == pytest.approx((sums - taken).std() / sums.std(), abs=0.01)


# From gemact 1.3.0 (Pittarello and Luini), by its Fourier transform on 2^15 nodes 0.25 apart. A
# layer of 100 sees a Poisson number of generalised Pareto claims, of shape 0.5 and scale 50. By the
# mean number: the deductible, the reinstatements' rates, the recovery, and the pure premium.
GEMACT = [
    (0.5, 25, None, 16.7366, None),
    (0.5, 50, None, 10.7251, None),
    (0.5, 0, [1.0], 24.8347, 20.2800),
    (0.5, 12.5, [1.0, 0.5], 20.5056, 17.1636),
    (2, 100, None, 34.5291, None),
    (2, 200, None, 8.5573, None),
    (2, 0, [1.0], 91.4426, 55.2621),
    (2, 50, [1.0, 0.5], 61.9988, 40.8978),
    (10, 500, None, 78.3755, None),
    (10, 1000, None, 1.1019, None),
    (10, 0, [1.0] * 5, 459.1770, 88.0284),
    (10, 250, [1.0, 0.5], 198.6027, 91.1352),
]


@pytest.mark.parametrize(("count", "deductible", "rates", "recovery", "premium"), GEMACT)
def test_two_moments_come_close_to_the_compound_distribution(
    count, deductible, rates, recovery, premium
):
    terms = {"reinstatements": len(rates), "reinstatement_rates": rates} if rates else {}
    treaty = Treaty(
        **LAYER | {"limit": 100}, aggregate_deductible=deductible, premium=premium, **terms
    )
    # A claim's part in the layer has a mean of 50, and a mean square of 20,000 (ln 2 − 0.5).
    subject = YearSum.of(0, 50 * count, (count * 20_000 * (np.log(2) - 0.5)) ** 0.5)
    start = date(2025, 1, 1)
    found = TreatyYear("", treaty, start, YearlyTerms.of(treaty, 0), subject, None, True).row()
    close = (0.065 if count < 10 else 0.015) * subject.error
    assert found["ceded_reserve"] == pytest.approx(recovery, abs=close)
    if rates:
        # The pure premium and its reinstatements together pay for the recoveries.
        assert found["reinstatement_reserve"] == pytest.approx(recovery - premium, abs=close)


def simulated_book(seed):
    """Ten years of 400 lognormal claims each, with their whole future; and each claim's year."""
    random = np.random.default_rng(seed)
    accident = 2016 * 12 + random.integers(120, size=random.poisson(4000))
    claim = np.repeat(np.arange(len(accident)), 1 + random.poisson(1, len(accident)))
    weight = random.exponential(size=len(claim))
    size = random.lognormal(8, 1.5, len(accident)) / np.bincount(claim, weight)
    delay = random.exponential(12, len(accident))[claim] + random.exponential(6, len(claim))

    def days(months):
        return (months - 1970 * 12).astype("datetime64[M]").astype("datetime64[D]")

    payments = {
        "payment_id": np.arange(len(claim)).astype(str),
        "claim_id": claim.astype(str),
        "line": ["a"] * len(claim),
        "accident_date": days(accident[claim]),
        "payment_date": days(accident[claim] + delay.astype(int).clip(max=80)),
        "amount": (size[claim] * weight).round(2),
    }
    return pa.table(payments), accident // 12 - 2016, np.bincount(claim, payments["amount"])


@pytest.mark.slow
def test_a_layers_error_and_recovery_hold_on_simulated_claims():
    terms = {"retention": 30_000, "limit": 50_000, "aggregate_deductible": 500_000}
    settings = {"lines": ["a"], "reinsurance": [LAYER | terms | {"reinstatements": 5}]}
    misses = defaultdict(list)
    for seed in range(40):
        payments, origin, size = simulated_book(seed)
        years = value_tables(settings, "2025-12-31", payments=payments).table("treaty_years")
        sums = np.bincount(origin, (size - 30_000).clip(0, 50_000))
        for found, true in zip(years.to_pylist()[-4:], sums[-4:], strict=True):
            misses["subject"].append(found["subject_latest"] + found["subject_reserve"] - true)
            misses["stated"].append(found["subject_se"])
            to_come = np.clip(true - 500_000, 0, 300_000) - found["ceded_latest"]
            misses["booked"].append(found["ceded_reserve"] - to_come)
            misses["at_mean"].append(found["ceded_reserve_at_mean"] - to_come)
    size = {name: np.sqrt(np.mean(np.square(each))) for name, each in misses.items()}
    assert size["stated"] == pytest.approx(size["subject"], rel=0.25)
    assert size["booked"] < 0.9 * size["at_mean"]
    assert abs(np.mean(misses["booked"])) < 3 * size["booked"] / 160**0.5


def test_what_a_later_layer_does_not_see_is_sized():
    first = LAYER | {"aggregate_deductible": 7000, "accidents_from": date(2024, 1, 1)}
    book = valued(MOTOR + programme(first, LAYER | {"retention": 4500}), STEADY)
    # The layer has paid all of 2024, so only one deductible counts.
    assert " 7,000 " in notes(book)["aggregate_terms_unseen"]
    book = valued(MOTOR + programme(first, LAYER | {"accidents_until": date(2023, 12, 31)}), STEADY)
    assert "aggregate_terms_unseen" not in notes(book)


@pytest.mark.parametrize(("error", "codes"), [(20, []), (400, ["aggregate_error_large"])])
def test_an_error_of_many_times_the_reserve_is_flagged(error, codes):
    treaty = Treaty(kind="stop_loss", retention=100)
    subject = YearSum.of(40, 60, error)
    found = TreatyYear("", treaty, date(2025, 1, 1), YearlyTerms.of(treaty, 0), subject, None, True)
    assert [note.code for note in flags.of_years([found])] == codes


def test_a_reserve_that_has_nearly_run_off_does_not_reach_a_distant_treaty():
    terms = YearlyTerms(2e6, inf, 1.0)
    subject = YearSum.of(1e6, 1000, 50_000)
    assert (terms.ceded(subject), terms.ceded_error(subject)) == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("day", "settings"),
    [("2025-12-31", ""), ("2025-05-31", ""), ("2025-12-31", 'grain = "quarter"\n')],
)
def test_a_stop_loss_at_the_mean_is_booked_as_a_simulation_of_the_gross_error_has_it(day, settings):
    gross = valued(MOTOR + settings, NOISY, day)
    where = "FROM reserving.reserves WHERE origin LIKE '2025%'"
    paid, reserve = (gross.value(f"SELECT sum({name}) {where}") for name in ("latest", "reserve"))
    treaty = {"kind": "stop_loss", "retention": paid + reserve, "accidents_from": date(2025, 1, 1)}
    book = valued(MOTOR + settings + programme(treaty), NOISY, day)
    error = year(book, "subject_se")
    errors = "FROM reserving.msep WHERE level = 'origin' AND origin LIKE '2025%'"
    independent = gross.value(f"SELECT sqrt(sum(se * se)) {errors}")
    assert independent * (1 - 1e-9) <= error <= independent * (1.2 if settings else 1 + 1e-9)

    sums = drawn(paid, reserve, error)
    taken = (sums - paid - reserve).clip(0)
    assert ceded(book) == pytest.approx((0, taken.mean()), rel=0.01)
    assert year(book, "ceded_reserve") == pytest.approx(ceded(book)[1])
    assert year(book, "ceded_reserve_at_mean") == pytest.approx(0, abs=1e-6)
    net = book.value(f"SELECT sqrt(sum(se * se)) {errors.replace('msep', 'net_msep')}")
    assert net / independent == pytest.approx((sums - taken).std() / error, rel=0.01)
    assert_gross_is_ceded_plus_net(book)


def test_the_recovery_is_paid_as_the_year_is_expected_to_pass_its_retention():
    gross = valued(MOTOR, NOISY)
    paid, reserve = (total(gross, "reserves", c, origin="2025") for c in ("latest", "reserve"))
    treaty = {"kind": "stop_loss", "retention": paid + reserve, "accidents_from": date(2025, 1, 1)}
    book = valued(MOTOR + programme(treaty), NOISY)
    factor = drawn(0, 1, total(gross, "msep", "se", level="origin", origin="2025") / reserve)
    all_ceded = {"kind": "quota_share", "share": 1.0, "accidents_from": date(2025, 1, 1)}
    older = valued(MOTOR + programme(all_ceded), NOISY)
    query = "SELECT sum(payments) FROM reserving.net_cashflows WHERE level = 'line'"
    for periods in (1, 2, 3):
        whole, of_older, net = (
            each.value(f"{query} AND periods_ahead <= {periods}") for each in (gross, older, book)
        )
        expected = ((whole - of_older) * factor - reserve).clip(0).mean()
        assert whole - net == pytest.approx(expected, abs=0.001 * reserve)


def test_a_method_without_an_error_is_valued_at_the_mean_with_a_warning():
    treaty = {"kind": "stop_loss", "retention": 100_000, "accidents_from": date(2025, 1, 1)}
    book = valued(f'{MOTOR}method = "poisson"\n{programme(treaty)}', STEADY)
    assert sum(ceded(book)) == pytest.approx(32_000)
    assert "aggregate_at_mean" in notes(book)
    assert year(book, "subject_se") is None


def test_an_open_underwriting_year_has_the_premium_of_its_accidents_so_far():
    # Each month's policies have an accident of 100,000 in each of twelve months.
    rows = []
    for lag in range(12):
        for each in claims(100_000, f"lag{lag}", first_year=2021):
            month = each["accident_date"].year * 12 + each["accident_date"].month - 1 - lag
            if month >= 2021 * 12:
                rows.append(each | {"inception_date": date(month // 12, month % 12 + 1, 1)})
    premiums = [
        {"line": "motor", "origin": str(year), "volume": Decimal(14_400_000)}
        for year in range(2021, 2026)
    ]
    treaty = {"kind": "stop_loss", "retention_ratio": 0.7}
    book = valued(f'{MOTOR}origin = "underwriting"\n{programme(treaty)}', rows, exposure=premiums)
    found = total(book, "net_reserves", "ceded_latest + ceded_reserve", origin="2025")
    assert found == pytest.approx(2_340_000, rel=1e-3)


def test_an_exhausted_year_is_shared_among_its_quarters_without_a_warning():
    treaty = LAYER | {"reinstatements": 5}
    book = valued(f'{MOTOR}grain = "quarter"\n{programme(treaty)}', STEADY)
    for quarter in range(1, 5):
        found = total(
            book, "net_reserves", "ceded_latest + ceded_reserve", origin=f"2024Q{quarter}"
        )
        assert found == pytest.approx(30_000 / 4)
    assert "net_above_gross" not in notes(book)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        # The layer has 60 + 100 paid and 90 outstanding. A whole limit costs 20 at a rate of 1.
        ({"reinstatements": 2, "reinstatement_rates": [1.0, 0.5]}, (26, 4)),
        ({"reinstatements": 1, "reinstatement_rates": 1.0}, (20, 0)),
        ({"reinstatement_rates": 0.5}, (16, 9)),
        ({"reinstatements": 2, "reinstatement_rates": [0.0, 1.0], "share": 0.5}, (6, 4)),
        ({"reinstatements": 3, "reinstatement_rates": 1.0, "aggregate_deductible": 200}, (0, 10)),
    ],
)
def test_reinstatements_are_paid_for_pro_rata_and_stay_out_of_the_net_reserve(terms, expected):
    paid = {"a": 160, "b": 500, "c": 50}
    rows = [row(name, "2025-02-01", "2025-03-01", amount) for name, amount in paid.items()]
    place = {"line": "motor", "accident_date": date(2025, 2, 1), "reserve_date": date(2025, 4, 1)}
    cases = [place | {"claim_id": "c", "case_reserve": Decimal(140)}]
    layer = LAYER | {"retention": 100, "limit": 100} | terms
    free = {key: value for key, value in layer.items() if key != "reinstatement_rates"}
    settings = f'{MOTOR}method = "no_development"\n'
    book, without = (
        valued(settings + programme(treaty), rows, warehouse=CASES, cases=cases)
        for treaty in (layer | {"premium": 20}, free)
    )
    so_far, outstanding = expected
    found = [year(book, f"reinstatement_{name}") for name in ("latest", "outstanding", "reserve")]
    assert found == pytest.approx([so_far, outstanding, outstanding])
    assert total(book, "net_reserves") == pytest.approx(total(without, "net_reserves"))


def test_expected_reinstatement_premiums_equal_a_simulation():
    layer = LAYER | {"retention": 2000, "limit": 30_000, "reinstatements": 8, "premium": 1000}
    rates = [1.0, 1.0, 0.5, 0.5, 2.0, 0.0, 1.0, 0.25]
    book = valued(MOTOR + programme(layer | {"reinstatement_rates": rates}), NOISY)
    sums = drawn(*(year(book, f"subject_{name}") for name in ("latest", "reserve", "se")))
    used = sum(rate * (sums / 30_000 - n).clip(0, 1) for n, rate in enumerate(rates))
    found = year(book, "reinstatement_latest + reinstatement_reserve")
    assert found == pytest.approx(1000 * used.mean(), rel=0.003)
    assert year(book, "reinstatement_outstanding") is None


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"premium": 5}, "together"),
        ({"reinstatement_rates": 1.0}, "together"),
        ({"premium": 5, "reinstatement_rates": [1.0]}, "are unlimited"),
        ({"premium": 5, "reinstatement_rates": [1.0], "reinstatements": 2}, "are 2"),
        ({"premium": 5, "reinstatement_rates": 1.0, "reinstatements": 0}, "can be reinstated"),
        ({"premium": 5, "reinstatement_rates": 100}, "reinstatement_rates"),
    ],
)
def test_faulty_reinstatement_terms_are_refused(terms, message):
    assert message in refusal(MOTOR + programme(LAYER | terms), STEADY[:1])
