"""Holds, on noise-free books whose true reserve is known, with a surprise after the review."""

import re
import tomllib
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

import reserving_lib as rl
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.calendar import month_number, month_start
from tests.support import books
from tests.support.valued import Extract
from tests.support.whole_book import claims, notes, row, total, unpaid

DECEMBER, JANUARY, FEBRUARY, MAY = "2024-12-31", "2025-01-31", "2025-02-28", "2025-05-31"
ULTIMATES = f'hold = {{ from = {DECEMBER}, keep = "ultimates" }}\n'
PATTERN = ULTIMATES.replace("ultimates", "pattern")
MID_YEAR = ULTIMATES.replace(DECEMBER, "2024-05-31")
STEADY = claims(1000, first_year=2021)
LARGE = claims(10_000, "large", first_year=2021)
DOLLARS = claims(500, "d", first_year=2021, currency="USD")
LAYER = 'reinsurance = [{ kind = "excess_of_loss", retention = 4000, limit = 5000 }]\n'
RATES = {"2024-11-30": 0.8, DECEMBER: 0.8, JANUARY: 0.8, FEBRUARY: 0.9, "2025-04-30": 0.9, MAY: 0.9}
WAREHOUSE = 'exchange_rates = "rates"\ncase_reserves = "cases"\ncase_reserve_rows = "movements"'


def surprise(amount, **others):
    return [row("surprise", "2024-10-15", "2025-02-10", amount, **others)]


def adjusted(dates, origin=2024):
    return f'adjustments = [{{ origin = {origin}, amount = 700, reason = "a claim", {dates} }}]'


# Each line is a portfolio: its payments and its settings. These have no surprise.
QUIET = {
    "quarterly": (STEADY, PATTERN + 'grain = "quarter"'),
    "mid_year": (STEADY, MID_YEAR),
    "blended": (STEADY, PATTERN + 'method = "blend"'),
    "layered": (STEADY + LARGE, MID_YEAR + LAYER + "parts.large.excess_over = 3000"),
}
SURPRISED = {
    "ultimates": (STEADY + surprise(1000), ULTIMATES),
    "pattern": (STEADY + surprise(1000), PATTERN),
    "unheld": (STEADY + surprise(1000), ""),
    "passed": (STEADY + surprise(20_000), ULTIMATES),
    "pierced": (STEADY + claims(3900, "near", first_year=2021) + surprise(6000), ULTIMATES + LAYER),
    "late": (
        [*STEADY, row("late", "2024-10-15", "2024-12-10", 1000, booked_date=date(2025, 2, 3))],
        ULTIMATES,
    ),
    "priced": (STEADY, ULTIMATES),
    "unpriced": (STEADY, ULTIMATES),
    "by_origin": (
        STEADY + surprise(1000),
        PATTERN + 'by_origin = [{ newest = 1, method = "cape_cod" }]',
    ),
    "incurred": (STEADY + surprise(1000), PATTERN + 'basis = "incurred"'),
    "tail": (
        STEADY,
        ULTIMATES + "options.tail = [{ factor = 1.1 }, { factor = 1.2, since = 2025-02-01 }]",
    ),
    "adjusted": (STEADY, ULTIMATES + adjusted("since = 2025-02-01", 2025)),
    "released": (STEADY, ULTIMATES + adjusted(f"until = {JANUARY}")),
    "dollars": (STEADY + DOLLARS, ULTIMATES + 'currency = "EUR"'),
}
BOOKS = QUIET | SURPRISED
PREMIUMS = [
    {"line": line, "origin": str(year), "volume": "30000" if year == 2025 else "15000"}
    for line, last in (("priced", 2025), ("unpriced", 2024), ("by_origin", 2025))
    for year in range(2021, last + 1)
]


def case_reserves(line):
    """Each claim is reserved at 80 % in its own month, and in full from the next."""
    moves = [each | {"amount": -each["amount"]} for each in STEADY]
    for month in {month_number(each["accident_date"]) for each in STEADY}:
        day = month_start(month).replace(day=15)
        moves += [
            row(f"c{month}", day, day, 800),
            row(f"c{month}", day, month_start(month + 1), 200),
        ]
    return [
        {"claim_id": each["claim_id"], "line": line, "accident_date": each["accident_date"]}
        | {"reserve_date": each["payment_date"], "case_reserve": each["amount"]}
        for each in moves
    ]


def sources(*lines):
    """The settings of these portfolios, their payments and their other tables."""
    portfolios = (f'[portfolios.{n}]\nlines = ["{n}"]\n{BOOKS[n][1]}\n' for n in lines)
    payments = [
        {"currency": "EUR", "booked_date": each["payment_date"]} | each | {"line": line}
        for line in lines
        for each in BOOKS[line][0]
    ]
    cases = [
        each | {"currency": "EUR"}
        for line in ("incurred", "blended")
        if line in lines
        for each in case_reserves(line)
    ]
    rates = [
        {"rate_date": day, "currency": "USD", "rate": str(rate)} for day, rate in RATES.items()
    ]
    tables = {"cases": cases, "exposure": PREMIUMS, "rates": rates}
    return '[company]\ncurrency = "EUR"\n' + "".join(portfolios), payments, tables


@pytest.fixture(scope="module")
def book():
    settings, payments, tables = sources(*BOOKS)
    return Extract(settings, payments, (DECEMBER, JANUARY, FEBRUARY, MAY), WAREHOUSE, **tables)


def reserve(book, line, day, view="reserves", column="reserve", **equal):
    return total(book.valued(line, day), view, column, **equal)


def warnings(book, line, day):
    rows = book.valued(line, day).rows(
        "SELECT code FROM reserving.notes WHERE severity = 'warning' AND code LIKE 'hold%'"
    )
    return {each["code"] for each in rows}


def steps(book, line, day):
    """The movements that are not 0."""
    rows = book.valued(line, day).rows(
        "SELECT step, sum(amount) AS amount FROM reserving.movements "
        "GROUP BY step HAVING abs(sum(amount)) > 0.01"
    )
    return {each["step"]: each["amount"] for each in rows}


def of_2024(rows):
    return [each for each in rows if each["accident_date"].year == 2024]


@pytest.mark.parametrize("day", [JANUARY, MAY])
@pytest.mark.parametrize("line", QUIET)
def test_without_a_surprise_the_held_reserve_is_the_true_one(book, line, day):
    assert reserve(book, line, day) == pytest.approx(unpaid(BOOKS[line][0], day), rel=1e-4)
    assert not warnings(book, line, day)


def test_the_reviewed_month_is_not_held(book):
    assert reserve(book, "ultimates", DECEMBER) == reserve(book, "unheld", DECEMBER)
    assert reserve(book, "ultimates", DECEMBER, "held") is None
    assert reserve(book, "unheld", MAY, "held") is None


@pytest.mark.parametrize("line", ["ultimates", "late"])
def test_a_payment_comes_off_a_held_ultimate_even_if_it_is_booked_late(book, line):
    for day in (FEBRUARY, MAY):
        assert reserve(book, line, day, column="ultimate", origin="2024") == pytest.approx(12_000)
        assert reserve(book, line, day) == pytest.approx(unpaid(STEADY, day) - 1000, rel=1e-4)
    moved = steps(book, line, FEBRUARY)
    assert moved["actual_less_expected"] == pytest.approx(-1000, abs=0.5)
    assert moved.keys() == {"expected_payments", "actual_less_expected", "new_accident_periods"}


def test_a_held_pattern_develops_a_payment_in_its_own_origin_alone(book):
    for day in (FEBRUARY, MAY):
        to_come = unpaid(of_2024(STEADY), day)
        truth = unpaid(STEADY, day) + 1000 * to_come / (12_000 - to_come)
        assert reserve(book, "pattern", day) == pytest.approx(truth, rel=1e-4)


def test_a_held_incurred_pattern_develops_the_incurred_amounts(book):
    """From February 2024 is reported in full, so the surprise adds only itself."""
    for day in (JANUARY, FEBRUARY, MAY):
        assert reserve(book, "incurred", day) == pytest.approx(unpaid(STEADY, day), rel=1e-4)


def test_an_origin_that_was_booked_from_its_premium_does_not_follow_its_payments(book):
    held = reserve(book, "by_origin", MAY, origin="2024")
    assert held == pytest.approx(unpaid(of_2024(STEADY), MAY), rel=1e-4)


def test_the_method_of_an_origin_is_the_one_that_is_held(book):
    rows = book.valued("by_origin", MAY).rows(
        "SELECT origin, origin_method FROM reserving.reserves"
    )
    methods = {each["origin"]: each["origin_method"] for each in rows}
    # A fresh fit would have the chain ladder in 2024, which is no longer the newest.
    assert [methods[year] for year in ("2023", "2024", "2025")] == [
        "chain_ladder",
        *["cape_cod"] * 2,
    ]


@pytest.mark.parametrize("premiums", [False, True], ids=["unpriced", "yearly premiums"])
@pytest.mark.parametrize("hold", [ULTIMATES, MID_YEAR], ids=["December", "May"])
def test_new_accidents_follow_the_season_and_the_growth_that_the_review_saw(hold, premiums):
    def size(month):
        return Decimal(1000 * (3, 1, 0.5, 1)[month % 12 // 3] * 1.02 ** (month - 12 * 2021))

    rows = [
        each | {"amount": round(each["amount"] * size(month_number(each["accident_date"])), 2)}
        for each in STEADY
    ]
    exposure = [
        {"line": "motor", "origin": str(year), "volume": str(round(1e7 * 1.02 ** (12 * n)))}
        for n, year in enumerate(range(2021, 2026))
    ]
    tables = {"exposure": exposure} if premiums else {}
    settings = f'[portfolios.motor]\nlines = ["motor"]\n{hold}'
    book = Extract(settings, rows + surprise(50_000), (JANUARY, FEBRUARY), **tables)
    assert reserve(book, "motor", JANUARY) == pytest.approx(unpaid(rows, JANUARY), rel=1e-3)
    new = unpaid([r for r in rows if r["accident_date"] >= date(2025, 2, 1)], FEBRUARY)
    moved = steps(book, "motor", FEBRUARY)
    assert moved["new_accident_periods"] == pytest.approx(new, rel=1e-3)
    if premiums or hold == ULTIMATES:
        # Otherwise the surprise is on an accident after the review, which the pattern develops.
        assert abs(moved.get("re_estimation", 0)) < 1e-4 * new


def test_new_accidents_come_in_at_the_held_loss_ratio(book):
    for day, months in ((JANUARY, 1), (MAY, 5)):
        ultimate = reserve(book, "priced", day, column="ultimate", origin="2025")
        assert ultimate == pytest.approx(12_000 / 15_000 * 30_000 * months / 12)
    assert "re_estimation" not in steps(book, "priced", FEBRUARY)


def test_a_missing_premium_is_named_and_the_pattern_stands_in(book):
    assert warnings(book, "unpriced", MAY) == {"hold_exposure"}
    assert reserve(book, "unpriced", MAY) == pytest.approx(unpaid(STEADY, MAY), rel=1e-4)


def test_payments_beyond_a_held_ultimate_leave_no_reserve_and_a_warning(book):
    assert reserve(book, "passed", FEBRUARY, origin="2024") == 0
    assert not warnings(book, "passed", JANUARY)
    assert warnings(book, "passed", FEBRUARY) == {"hold_passed", "hold_gap"}
    cells = book.valued("passed", FEBRUARY).value(
        "SELECT cells FROM reserving.notes WHERE code = 'hold_passed'"
    )
    assert re.findall(r"\d{4}", cells) == ["2024"]


def test_the_fresh_fit_and_the_errors_are_those_of_a_close_without_the_hold(book):
    held, unheld = (reserve(book, line, MAY) for line in ("ultimates", "unheld"))
    assert reserve(book, "ultimates", MAY, "held") == held
    assert reserve(book, "ultimates", MAY, "held", "fresh_reserve") == pytest.approx(unheld)
    assert reserve(book, "ultimates", MAY, "held", "gap") == pytest.approx(unheld - held)
    assert reserve(book, "pattern", MAY, "held", "reviewed_ultimate") == pytest.approx(48_000)
    for view, column in (("msep", "se"), ("cdr", "cdr_se")):
        errors = [
            reserve(book, n, MAY, view, column, level="line") for n in ("ultimates", "unheld")
        ]
        assert errors[0] == pytest.approx(errors[1])
        assert errors[0] > 0


def test_later_judgement_waits_for_a_review_and_says_so(book):
    assert reserve(book, "tail", MAY, column="ultimate", origin="2024") == pytest.approx(13_200)
    assert not warnings(book, "tail", JANUARY)
    assert "hold_judgement" in warnings(book, "tail", FEBRUARY)
    assert "changed_assumptions" not in steps(book, "tail", FEBRUARY)
    assert "options.tail" in notes(book.valued("tail", FEBRUARY))["hold_judgement"]


def test_adjustments_begin_and_end_under_a_hold(book):
    for line, change in (("adjusted", 700), ("released", -700)):
        assert steps(book, line, FEBRUARY)["changed_assumptions"] == pytest.approx(change)
    assert reserve(book, "adjusted", MAY) == pytest.approx(unpaid(STEADY, MAY) + 700, rel=1e-4)
    assert not warnings(book, "adjusted", MAY)
    assert warnings(book, "released", MAY) == {"hold_adjustment"}


def test_held_ultimates_follow_the_exchange_rate(book):
    truth = unpaid(STEADY, MAY) + 0.9 * unpaid(DOLLARS, MAY)
    assert reserve(book, "dollars", MAY) == pytest.approx(truth, rel=1e-4)
    moved = steps(book, "dollars", FEBRUARY)
    assert moved["exchange_rates"] == pytest.approx(0.1 * unpaid(DOLLARS, JANUARY), rel=1e-4)
    assert "re_estimation" not in moved


def test_an_event_with_its_own_estimate_is_in_the_fresh_fit_too_and_makes_no_gap():
    estimates = [
        f'{{ origin = 2024, amount = {amount}, since = {day}, reason = "hail" }}'
        for amount, day in ((9000, DECEMBER), (11_000, FEBRUARY))
    ]
    settings = (
        f'[portfolios.motor]\nlines = ["motor"]\n{ULTIMATES}[portfolios.motor.parts.storm]\n'
        f'where.kind = "storm"\nmethod = "no_development"\nultimate = [{", ".join(estimates)}]'
    )
    storm = row("hail", "2024-10-15", "2024-11-10", 1000, kind="storm")
    book = Extract(settings, [each | {"kind": "other"} for each in STEADY] + [storm], MAY)
    truth = unpaid(STEADY, MAY) + 10_000
    assert reserve(book, "motor", MAY, "held", "fresh_reserve") == pytest.approx(truth, rel=1e-4)
    assert reserve(book, "motor", MAY, "held", "reviewed_ultimate") == pytest.approx(57_000)
    assert not warnings(book, "motor", MAY)


def test_the_net_reserve_is_held_too(book):
    paid = np.cumsum([float(each["amount"]) for each in LARGE[:18]])
    recovered = np.diff((paid - 4000).clip(0, 5000), prepend=0)
    ceded = unpaid([each | {"amount": recovered[n % 18]} for n, each in enumerate(LARGE)], MAY)
    found = reserve(book, "layered", MAY, "net_reserves", "ceded_reserve")
    assert found == pytest.approx(ceded, rel=1e-4)
    assert reserve(book, "layered", MAY, "reserves_by_part") == pytest.approx(
        reserve(book, "layered", MAY)
    )


def test_a_recovery_that_the_review_did_not_expect_leaves_no_negative_ceded_reserve(book):
    place = {"view": "net_reserves", "origin": "2024"}
    assert reserve(book, "pierced", MAY, column="ceded_latest", **place) == pytest.approx(2000)
    assert reserve(book, "pierced", MAY, column="ceded_reserve", **place) == pytest.approx(
        0, abs=1e-6
    )


@pytest.mark.parametrize("line", BOOKS)
def test_cash_flows_and_movements_reconcile(book, line):
    before, after = (reserve(book, line, day) for day in (JANUARY, FEBRUARY))
    assert before + sum(steps(book, line, FEBRUARY).values()) == pytest.approx(after, abs=0.05)
    assert reserve(book, line, FEBRUARY, "cashflows", "payments", level="line") == pytest.approx(
        after
    )


def test_other_settings_on_the_same_ledger_give_what_their_close_would(book):
    def valued(**changes):
        return book.valued("tail", MAY, **changes).valuation.fitted.booked.payments.sum()

    assert valued() == pytest.approx(reserve(book, "tail", MAY))
    assert valued(options={}) == pytest.approx(reserve(book, "unpriced", MAY))
    assert valued(hold=None) == pytest.approx(reserve(book, "tail", MAY, "held", "fresh_reserve"))


def test_a_ledger_holds_from_any_month_that_it_shows_and_from_no_earlier_one():
    settings = f'[portfolios.motor]\nlines = ["motor"]\n{PATTERN}'
    rows = STEADY + surprise(1000)
    book = Extract(settings, rows, MAY)
    later = settings.replace(DECEMBER, FEBRUARY)
    found = total(book.valued(under=later), "reserves")
    assert found == pytest.approx(total(Extract(later, rows, MAY), "reserves"))
    assert found != pytest.approx(total(book, "reserves"))
    earlier = book.valued(under=settings.replace(DECEMBER, "2024-11-30"))
    assert "month 2024-11-30 cannot be valued" in earlier.failure


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (ULTIMATES + "rolling_origins = true", "hold does not go with rolling_origins"),
        (ULTIMATES.replace("31", "15"), "month's end: 2024-12-31, not 2024-12-15"),
        ('hold = { keep = "pattern" }', "hold.from is missing"),
        (ULTIMATES.replace("ultimates", "ultimate"), "hold.keep: .*ultimates"),
    ],
)
def test_what_cannot_be_held_is_refused(settings, message):
    with pytest.raises(rl.ReservingError, match=message):
        rl.checked({"lines": ["a"]} | tomllib.loads(settings), Portfolio, "motor")


@pytest.mark.parametrize("grain", [(12, 12), (12, 3), (3, 3)])
@pytest.mark.parametrize(
    "truth",
    [
        books.Claims((0,) * 7 + tuple(books.DECAY)),
        books.Claims(books.SLOW),
        books.Claims(size=-1e4),
    ],
    ids=["late", "slow", "salvage"],
)
def test_books_that_pay_late_or_recover_are_held_at_their_true_cash_flow(truth, grain):
    def fitted(day):
        return rl.chain_ladder(books.triangle(day, *grain, monthly=True, line=truth))

    for day in (date(2024, 1, 31), date(2025, 2, 28)):
        held = rl.hold(fitted(date(2023, 12, 31)), fitted(day), keep="pattern")
        assert held.payments.sum() == pytest.approx(truth.paid_within(day), rel=1e-3)
        assert held.payments_within(12).sum() == pytest.approx(truth.paid_within(day, 12), rel=1e-3)


@pytest.mark.parametrize("measure", ["volume", "prior_ultimate"])
def test_the_loss_ratio_of_a_review_in_may_is_that_of_its_last_twelve_months(measure):
    then, now = (
        rl.chain_ladder(books.triangle(day, monthly=True))
        for day in (date(2024, 5, 31), date(2025, 1, 31))
    )
    premiums = [1.2e6] * 6 + [2.4e6, 3.6e6]
    exposures = rl.Exposure(**{measure: premiums[:-1]}), rl.Exposure(**{measure: premiums})
    held = rl.hold(then, now, keep="ultimates", exposures=exposures)
    ratio = 12 * 100_000 / (7 * 100_000 + 5 * 200_000)
    expected = [5 * 100_000 + 7 * 200_000 * ratio, 300_000 * ratio]
    assert held.by_origin()["ultimate"].to_pylist()[-2:] == pytest.approx(expected, rel=1e-4)


def test_no_amount_moves_an_ultimate_by_more_than_twenty_times_itself():
    """The pattern has paid 1 % after a year, so the chain ladder multiplies by 100."""

    def fitted(rows):
        return rl.chain_ladder(
            rl.Triangle.from_cumulative(rows, origins=range(2022, 2022 + len(rows)))
        )

    then = fitted([[10, 1000], [10, np.nan]])
    now = fitted([[10, 1000, 1000], [10, 1000, np.nan], [15, np.nan, np.nan]])
    assert now.by_origin()["ultimate"][2].as_py() == pytest.approx(1500)
    held = rl.hold(then, now, keep="pattern").by_origin()["reserve"][2].as_py()
    assert held == pytest.approx(0.99 * (1000 + 20 * 5))


def test_a_line_that_began_after_the_review_is_fitted_afresh():
    lines = {"old": books.Claims(), "new": books.Claims(first_year=2024)}
    then, now = (
        rl.chain_ladder(books.triangle(day, 3, monthly=True, **lines))
        for day in (date(2023, 12, 31), date(2024, 12, 31))
    )
    held = rl.hold(then, now, keep="ultimates")
    assert held.payments[1].sum() == pytest.approx(now.payments[1].sum())
    assert now.payments[1].sum() > 0
    notes = held.table("notes").to_pylist()
    assert [note["line"] for note in notes if note["code"] == "hold_line"] == ["new"]
