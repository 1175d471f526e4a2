"""Report and underwriting origins, on books whose true reserve is known."""

from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest

from reserving_lib._triangles.calendar import month_number, month_start
from tests.support.valued import Extract, valued
from tests.support.whole_book import claims, notes, row, total, unpaid

MOTOR = '[portfolios.motor]\nlines = ["motor"]\n'
UNDERWRITING, REPORT = MOTOR + 'origin = "underwriting"\n', MOTOR + 'origin = "report"\n'
CASES = 'case_reserves = "cases"\ncase_reserve_rows = "movements"'
DECEMBER, JANUARY, MAY = "2025-12-31", "2025-01-31", "2025-05-31"
# What an accident pays in its month and in later ones, in per cent.
PATTERN = {0: 20, 1: 30, 3: 20, 7: 20, 14: 10}


def policies(months=12, size=lambda month: 1000, first_year=2020, pattern=PATTERN, **others):
    """Policies start in every month, and have an accident in each month of their cover."""
    return [
        row(
            f"c{month}-{lag}",
            month_start(month + lag).replace(day=15),
            month_start(month + lag + delay).replace(day=28),
            size(month) * share / 100,
            inception_date=month_start(month),
            **others,
        )
        for month in range(12 * first_year, 12 * 2026)
        for lag in range(months)
        for delay, share in pattern.items()
    ]


def unexpired(rows, day):
    day = date.fromisoformat(day)
    return float(sum(r["amount"] for r in rows if r["inception_date"] <= day < r["accident_date"]))


def case_movements(rows):
    """Each claim is reserved in full on the day of its accident."""
    return [
        {name: each[name] for name in ("claim_id", "line", "accident_date", "inception_date")}
        | {"reserve_date": each[day], "case_reserve": sign * each["amount"]}
        for each in rows
        for day, sign in (("accident_date", 1), ("payment_date", -1))
    ]


def assert_true(book, rows, day, rel=1e-6):
    assert total(book, "reserves", day=day) == pytest.approx(unpaid(rows, day), rel=rel)
    found = total(book, "unexpired_risk", "unexpired", day)
    assert found == pytest.approx(unexpired(rows, day), rel=rel)


def underwritten(rows, settings="", day=DECEMBER, warehouse="", **tables):
    return valued(UNDERWRITING + settings, rows, day, warehouse, **tables)


def growing(month):
    return 1000 * 1.5 ** (month // 12 - 2020)


def growing_monthly(month):
    """So large that rounding the payments to cents adds no noise."""
    return 10**6 * 1.02 ** (month - 12 * 2020)


def renewing_in_january(month):
    return 9000 if month % 12 == 0 else 300


YEARLY = policies()


def test_the_reserve_and_its_cash_flows_hold_past_accidents_only():
    book = underwritten(YEARLY)
    assert_true(book, YEARLY, DECEMBER)
    next_year = unpaid(YEARLY, DECEMBER, lambda r: r["amount"] * (r["payment_date"].year == 2026))
    flows = total(book, "cashflows", "payments", level="line", periods_ahead=1)
    assert flows == pytest.approx(next_year)
    assert total(book, "unexpired_risk", "written_ultimate") == pytest.approx(72 * 12_000)
    assert total(book, "unexpired_risk", "unexpired_share", origin=2025) == pytest.approx(66 / 144)
    assert not book.rows("SELECT * FROM reserving.notes WHERE severity = 'warning'")


@pytest.mark.parametrize(
    ("shape", "settings", "day"),
    [
        ({"months": 6}, "", JANUARY),
        ({"size": growing}, "", MAY),
        ({"size": growing, "months": 6}, 'grain = "quarter"', MAY),
        ({"size": renewing_in_january}, "", DECEMBER),
        ({"size": renewing_in_january}, "", MAY),
        ({"size": lambda month: 9000 * (month % 12 == 0)}, "", MAY),
        ({"size": lambda month: 1000 * (month < 12 * 2025 + 2)}, "", MAY),
        ({"size": growing_monthly}, "rolling_origins = true", MAY),
    ],
)
def test_the_chain_ladder_hits_the_truth(shape, settings, day):
    rows = policies(**shape)
    book = underwritten(rows, settings, day)
    assert_true(book, rows, day)


def test_a_part_has_its_own_times_from_inception_to_accident():
    early = policies(months=3, size=lambda month: 5000, kind="early")
    book = underwritten(YEARLY + early, 'parts.early.where = { kind = "early" }', MAY)
    for part, rows in (("rest", YEARLY), ("early", early)):
        assert total(book, "reserves_by_part", part=part) == pytest.approx(unpaid(rows, MAY))


def test_a_young_line_takes_its_lenders_times_from_inception_to_accident():
    young = [each | {"line": "young"} for each in policies(months=6, first_year=2025)]
    settings = UNDERWRITING.replace('["motor"]', '["motor", "young"]')
    book = valued(settings + 'pattern_from.young = "motor"', policies(months=6) + young, MAY)
    assert total(book, "reserves", line="young") == pytest.approx(unpaid(young, MAY))
    assert "accident_lags_assumed" not in notes(book)


HELD = 'hold = {{ from = 2024-12-31, keep = "{}" }}'


def surprised(amount, hold):
    """In February a policy of the reviewed year pays unexpectedly, on an accident of that year."""
    surprise = row("big", "2024-10-15", "2025-02-10", amount, inception_date=date(2024, 9, 1))
    return Extract(UNDERWRITING + hold, [*YEARLY, surprise], (JANUARY, "2025-02-28", MAY))


def test_a_payment_comes_off_a_held_reserve_and_leaves_the_unexpired_risk_alone():
    book = surprised(5000, HELD.format("ultimates"))
    assert total(book, "reserves", day=MAY) == pytest.approx(unpaid(YEARLY, MAY) - 5000)
    found = total(book, "unexpired_risk", "unexpired", MAY)
    assert found == pytest.approx(unexpired(YEARLY, MAY))
    moved = {
        step: total(book, "movements", "amount", "2025-02-28", step=step)
        for step in ("actual_less_expected", "new_accident_periods", "re_estimation")
    }
    # Twelve months' policies have an accident, which pays a fifth at once.
    assert list(moved.values()) == pytest.approx([-5000, 12 * 800, 0], abs=1e-3)
    unheld = total(surprised(5000, ""), "reserves", day=MAY)
    assert total(book, "held", "fresh_reserve", MAY) == pytest.approx(unheld)


def test_a_held_pattern_develops_the_reserve_and_the_unexpired_risk_alike():
    book = surprised(5000, HELD.format("pattern"))
    of_2024 = [each for each in YEARLY if each["inception_date"].year == 2024]
    reserve, later = unpaid(of_2024, MAY), unexpired(of_2024, MAY)
    rise = 1 + 5000 / (144_000 - reserve - later)
    assert total(book, "reserves", day=MAY, origin=2024) == pytest.approx(rise * reserve)
    found = total(book, "unexpired_risk", "unexpired", MAY, origin=2024)
    assert found == pytest.approx(rise * later)


def test_payments_beyond_the_held_ultimate_of_past_accidents_leave_no_reserve():
    of_2024 = [each for each in YEARLY if each["inception_date"].year == 2024]
    book = surprised(unpaid(of_2024, MAY) + 1000, HELD.format("ultimates")).valued(day=MAY)
    assert total(book, "reserves", origin=2024) == 0
    assert "hold_passed" in notes(book)


def test_case_reserves_and_an_adjustment_stay_whole_in_the_reserve():
    settings = (
        'basis = "incurred"\ncompare = ["no_development"]\n'
        'adjustments = [{origin = 2025, amount = 700, reason = "x"}]'
    )
    book = underwritten(YEARLY, settings, MAY, CASES, cases=case_movements(YEARLY))
    truth = unpaid(YEARLY, MAY)
    assert total(book, "reserves") == pytest.approx(truth + 700)
    assert total(book, "reserves", "ibnr") == pytest.approx(700)
    assert total(book, "unexpired_risk", "unexpired") == pytest.approx(unexpired(YEARLY, MAY))
    known = total(book, "method_comparison", name="no_development", level="portfolio")
    assert known == pytest.approx(truth)


@pytest.mark.parametrize("basis", ["paid", "incurred"])
def test_a_large_paid_claim_does_not_empty_a_reserve_that_rests_on_a_prior(basis):
    large = [row("big", "2025-03-15", "2025-12-28", 400_000, inception_date=date(2025, 1, 1))]
    exposure = {"line": "motor", "volume": Decimal(180_000), "prior_ultimate": Decimal(144_000)}
    tables = {
        "cases": case_movements(YEARLY + large),
        "exposure": [exposure | {"origin": str(year)} for year in range(2020, 2026)],
    }
    settings = f'method = "bornhuetter_ferguson"\nbasis = "{basis}"'
    book = underwritten(YEARLY + large, settings, warehouse=CASES, **tables)
    # The claim does move the estimate of the lags, and with it the split of the prior.
    assert 0.5 < total(book, "reserves") / unpaid(YEARLY, DECEMBER) < 1.5
    ratio = total(book, "loss_ratios", "ultimate_loss_ratio", origin=2025)
    assert ratio == pytest.approx(544 / 180)


def test_a_slower_part_and_a_quota_share():
    expenses = policies(size=lambda month: 300, pattern={9: 50, 20: 50}, kind="expense")
    settings = (
        '[portfolios.motor.parts.expenses]\nwhere = { kind = "expense" }\n'
        '[[portfolios.motor.reinsurance]]\nkind = "quota_share"\nshare = 0.4\n'
        "origins_from = 2025-01-01"
    )
    rows = YEARLY + expenses
    book = underwritten(rows, settings, MAY)
    assert_true(book, rows, MAY)
    found = total(book, "reserves_by_part", part="expenses")
    assert found == pytest.approx(unpaid(expenses, MAY))
    covered = [each for each in rows if each["inception_date"].year >= 2025]
    ceded = total(book, "net_reserves", "ceded_reserve")
    assert ceded == pytest.approx(0.4 * unpaid(covered, MAY))


def test_a_treaty_that_starts_within_an_origin_at_risk():
    treaty = '[[portfolios.motor.reinsurance]]\nkind = "quota_share"\nshare = 0.4\n'
    book = underwritten(YEARLY, treaty + "origins_from = 2025-07-01")
    covered = [each for each in YEARLY if each["inception_date"] >= date(2025, 7, 1)]
    ceded = total(book, "net_reserves", "ceded_reserve")
    assert ceded == pytest.approx(0.4 * unpaid(covered, DECEMBER))


def test_a_young_line_takes_policies_of_twelve_months_and_says_so_once():
    book = underwritten(policies(first_year=2024), 'grain = "quarter"', MAY)
    assert "accident_lags_assumed" in notes(book)
    share = total(book, "unexpired_risk", "unexpired_share", origin="2024Q3")
    assert share == pytest.approx(2.5 / 12)
    doubts = book.rows("SELECT message FROM reserving.notes WHERE code = 'implausible'")
    assert ["still grow" in each["message"] for each in doubts] == [True]


def noisy(seed, mean_delay, count=6000):
    random, rows = np.random.default_rng(seed), []
    for number in range(count):
        inception = date(2020, 1, 1) + timedelta(int(random.integers(2192)))
        accident = inception + timedelta(int(random.integers(365)))
        paid = accident + timedelta(int(random.exponential(mean_delay)))
        amount = round(random.lognormal(6, 0.7), 2)
        rows.append(row(f"c{number}", accident, paid, amount, inception_date=inception))
    return rows


def test_a_noisy_book_with_a_stray_inception_date():
    rows = noisy(0, 200)
    rows.append(row("stray", "2024-03-01", "2024-04-01", 500, inception_date=date(2019, 12, 1)))
    book = underwritten(rows)
    # About 500 claims are open and 500 are to come, so each truth alone varies by 6 %.
    assert_true(book, rows, DECEMBER, rel=0.2)
    error = total(book, "msep", "se", level="portfolio")
    assert 0.02 < error / total(book, "reserves") < 0.2


def test_the_months_accidents_are_new_on_every_origin():
    book = Extract(UNDERWRITING, YEARLY, ("2024-01-31", "2024-12-31", JANUARY))

    def moved(step, **equal):
        return total(book, "movements", "amount", JANUARY, step=step, **equal)

    # Eleven months of 2024 and one of 2025 have an accident, which pays a fifth at once.
    assert moved("new_accident_periods", origin=2024) == pytest.approx(11 * 800)
    assert moved("new_accident_periods", origin=2025) == pytest.approx(800)
    for step in ("re_estimation", "changed_assumptions", "restated_history"):
        assert moved(step) == pytest.approx(0, abs=1e-3), step
    assert moved("actual_less_expected", origin=2024) == pytest.approx(0, abs=1e-3)
    for origin in range(2020, 2026):
        before, after = (
            total(book, "reserves", day=day, origin=origin) or 0 for day in ("2024-12-31", JANUARY)
        )
        steps = total(book, "movements", "amount", JANUARY, origin=origin)
        assert steps == pytest.approx(after - before, abs=1e-6)
    cdr = total(book, "realised_cdr", "cdr", JANUARY, level="portfolio")
    assert cdr == pytest.approx(0, abs=1e-3)
    a_year_on = total(book, "actual_vs_expected", "abs(difference)", JANUARY, months=12)
    assert a_year_on == pytest.approx(0, abs=1e-3)


def reported_after_two_months():
    return [
        each | {"report_date": month_start(month_number(each["accident_date"]) + 2)}
        for each in claims(1000, first_year=2019, pattern=[0, 0, 40, 30, *[0] * 10, 30])
        if each["amount"] and each["accident_date"] >= date(2019, 11, 1)
    ]


def assert_only_reported_claims_are_reserved(book, rows):
    truth = unpaid([each for each in rows if each["report_date"] <= date(2025, 5, 31)], MAY)
    assert total(book, "reserves") == pytest.approx(truth)
    assert "unreported_claims" in notes(book)
    assert not book.rows("SELECT * FROM reserving.unexpired_risk")


def test_report_origins_reserve_for_reported_claims_and_warn():
    rows = reported_after_two_months()
    assert_only_reported_claims_are_reserved(valued(REPORT, rows, MAY), rows)


def faulty_dates():
    """The payments, the settings, and each portfolio with the check that it should fail."""
    faulty = {
        "no_inception": ("inception_date", None, "missing_origin_date"),
        "after_accident": ("inception_date", date(2025, 3, 2), "origin_date_invalid"),
        "early_inception": ("inception_date", date(1800, 1, 1), "origin_date_invalid"),
        "no_report": ("report_date", None, "missing_origin_date"),
        "after_payment": ("report_date", date(2025, 4, 2), "origin_date_invalid"),
    }
    sound = {"inception_date": date(2025, 1, 1), "report_date": date(2025, 3, 5)}
    rows, portfolios = [], ""
    for line, (column, day, _) in faulty.items():
        for dates in (sound, sound | {column: day}):
            rows.append(row("c", "2025-03-01", "2025-04-01", 10, line, **dates))
        origin = "report" if column == "report_date" else "underwriting"
        portfolios += f'[portfolios.{line}]\nlines = ["{line}"]\norigin = "{origin}"\n'
    return rows, portfolios, {(line, fault) for line, (*_, fault) in faulty.items()}


def test_each_faulty_date_is_named():
    rows, portfolios, expected = faulty_dates()
    failed = Extract(portfolios, rows).rows("FROM reserving.checks WHERE status = 'failed'")
    assert {(each["portfolio"], each["check_name"]) for each in failed} == expected
