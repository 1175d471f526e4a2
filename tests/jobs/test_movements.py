"""The tables that join months, through closes in any order, restatements and a restore."""

from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import reserving_lib as rl
from tests.support.book import payment
from tests.support.data import total
from tests.support.steady import INSTALMENTS, NEXT_YEAR, TRUE_RESERVE, steady

LAST_YEAR, OCTOBER = date(2024, 12, 31), date(2025, 10, 31)
NOVEMBER, DECEMBER = date(2025, 11, 30), date(2025, 12, 31)
STEADY = {"month": 'grain = "month"', "year": "", "rolling": "rolling_origins = true"}
NOISY = {
    "plain": "",
    "restated": "",
    "changed": "",
    "shocked": "",
    "adjusted": 'adjustments = [{origin = 2023, amount = 700, reason = "x", since = 2025-12-01}]',
}
BACKDATED = payment("restated", "2023-02-01", "2024-05-10", 9000)
TAIL = {"factor": 1.05}
# Flat at 3 % until December, and then rising from 2 % to 5 %.
CURVES = (
    "SELECT * FROM (VALUES (DATE '2024-01-31', 1, 0.03), (DATE '2025-12-31', 1, 0.02), "
    "(DATE '2025-12-31', 4, 0.05)) AS curves (curve_date, maturity, rate)"
)


def noisy(line):
    random = np.random.default_rng(0)
    accidents = [date(2020, 1, 1) + timedelta(int(n)) for n in random.integers(0, 2191, 1500)]
    return [
        payment(line, day, day + timedelta(int(random.exponential(400))), random.lognormal(5, 0.7))
        for day in accidents
    ]


def fitted(payments, day, **options):
    """The chain ladder on a triangle that is summed one payment at a time."""
    origins = day.year - 2019
    cells = np.where(np.add.outer(range(origins), range(origins)) < origins, 0.0, np.nan)
    for row in payments:
        accident, paid = row["accident_date"], row["payment_date"]
        if paid <= day:
            age = paid.year - accident.year + (paid.month > day.month)
            cells[accident.year - 2020, age] += float(row["amount"])
    triangle = rl.Triangle.from_incremental(cells, calendar=rl.Calendar(first_age=day.month))
    return rl.chain_ladder(triangle, **options)


def reserve(payments, day, **options):
    return total(fitted(payments, day, **options))["reserve"]


@pytest.fixture(scope="module")
def states(new_book):
    """The tables after each step of one history."""
    book, found = new_book(), {}
    book.load([row for name in STEADY for row in steady(name)])
    book.load([row for name in NOISY for row in noisy(name)])
    book.load([payment("shocked", "2023-02-01", "2025-03-01", 60_000)])

    def configure(**changes):
        settings = (STEADY | NOISY | changes).items()
        portfolios = "\n".join(f'[portfolios.{n}]\nlines = ["{n}"]\n{s}' for n, s in settings)
        book.configure(portfolios, f'yield_curve.query = "{CURVES}"')

    def keep(name, done):
        assert done.status == 0, done.err
        names = ("reserves", "movements", "actual_vs_expected", "realised_cdr")
        names += ("discounted", "discounted_movements")
        found[name] = SimpleNamespace(
            **{n: pd.DataFrame(book.rows(f"SELECT * FROM reserving.{n}")) for n in names}
        )

    configure()
    keep("first", book.close())
    assert book.run("backfill", "--from", OCTOBER, "--to", NOVEMBER).status == 0
    keep("backfilled", book.close(LAST_YEAR))
    november = book.value(
        f"SELECT max(run_id) FROM reserving.runs WHERE valuation_date = '{NOVEMBER}'"
    )
    book.load([BACKDATED])
    configure(changed="options.tail.factor = 1.05")
    keep("changed", book.close())
    keep("restated", book.close(NOVEMBER))
    keep("restored", book.run("restore", "--run", november, "--as-of", NOVEMBER))
    return found


def at(rows, portfolio, day=DECEMBER):
    return rows[(rows.portfolio == portfolio) & (rows.valuation_date == day)]


def steps(state, portfolio, day=DECEMBER):
    return at(state.movements, portfolio, day).groupby("step").amount.sum().to_dict()


def test_a_first_close_has_no_movements(states):
    assert states["first"].movements.empty
    assert set(states["backfilled"].movements.valuation_date) == {NOVEMBER, DECEMBER}


@pytest.mark.parametrize("name", ["backfilled", "changed", "restated", "restored"])
def test_the_steps_sum_to_the_change_of_each_origin(states, name):
    state = states[name]
    for portfolio in STEADY | NOISY:
        keys = ["line"] if portfolio == "rolling" else ["line", "origin"]
        for before, day in ((OCTOBER, NOVEMBER), (NOVEMBER, DECEMBER)):
            old, new = (
                at(state.reserves, portfolio, d).groupby(keys).reserve.sum() for d in (before, day)
            )
            moved = at(state.movements, portfolio, day).groupby(keys).amount.sum()
            assert moved.to_dict() == pytest.approx(new.sub(old, fill_value=0).to_dict(), abs=1e-6)


@pytest.mark.parametrize("name", ["backfilled", "changed", "restated", "restored"])
def test_the_discounted_steps_sum_to_the_change_of_the_discounted_reserve(states, name):
    values, moved = (
        states[name].discounted.query("level == 'line'"),
        states[name].discounted_movements,
    )
    for portfolio in STEADY | NOISY:
        for before, day in ((OCTOBER, NOVEMBER), (NOVEMBER, DECEMBER)):
            old, new = (at(values, portfolio, d).discounted_reserve.item() for d in (before, day))
            assert at(moved, portfolio, day).amount.sum() == pytest.approx(new - old, abs=1e-6)


def test_the_unwinding_is_apart_from_the_change_of_rates(states):
    def found(portfolio, day):
        return (
            at(states["backfilled"].discounted_movements, portfolio, day).set_index("step").amount
        )

    def value(day, curve):
        return rl.discount(fitted(noisy("plain"), day), curve)["discounted_reserve"][-1].as_py()

    flat = rl.YieldCurve(maturity=[1], rate=[0.03])
    rising = rl.YieldCurve(maturity=[1, 4], rate=[0.02, 0.05])
    assert found("plain", NOVEMBER).change_of_rates == 0
    december = found("plain", DECEMBER)
    # A close times November's unfinished origin by the monthly pattern, which `fitted` lacks.
    opening = at(states["backfilled"].discounted, "plain", NOVEMBER).query("level == 'line'")
    interest = opening.discounted_reserve.item() * (1.03 ** (1 / 12) - 1)
    assert december.unwinding == pytest.approx(interest)
    assert december.change_of_rates == pytest.approx(
        value(DECEMBER, rising) - value(DECEMBER, flat)
    )
    # What is paid in the middle of the coming month earns half a month's interest.
    due = [sum(INSTALMENTS[ahead:]) for ahead in range(1, len(INSTALMENTS))]
    before = sum(paid * 1.03 ** -((n + 0.5) / 12) for n, paid in enumerate(due))
    after = due[0] + sum(paid * 1.03 ** -((n + 0.5) / 12) for n, paid in enumerate(due[1:]))
    assert found("month", NOVEMBER).unwinding == pytest.approx(after - before)


@pytest.mark.parametrize("name", STEADY)
def test_a_steady_book_only_pays_and_takes_on_new_accidents(states, name):
    found, unpaid = steps(states["backfilled"], name), sum(INSTALMENTS[1:])
    assert found["expected_payments"] + found["actual_less_expected"] == pytest.approx(-unpaid)
    assert found["new_accident_periods"] == pytest.approx(unpaid)
    for step in ("re_estimation", "changed_assumptions", "restated_history"):
        assert found[step] == pytest.approx(0, abs=1e-6)
    if name == "month":
        assert found["actual_less_expected"] == pytest.approx(0, abs=1e-6)


def test_each_cause_lands_in_its_own_step(states):
    plain, payments = steps(states["changed"], "plain"), noisy("plain")
    assert plain == steps(states["backfilled"], "plain")
    assert plain["changed_assumptions"] == plain["restated_history"] == 0
    adjusted = plain | {"changed_assumptions": 700}
    assert steps(states["changed"], "adjusted") == pytest.approx(adjusted)
    published = reserve(payments, NOVEMBER)
    for name, step, again in (
        ("restated", "restated_history", reserve([*payments, BACKDATED], NOVEMBER)),
        ("changed", "changed_assumptions", reserve(payments, NOVEMBER, tail=TAIL)),
    ):
        found = steps(states["changed"], name)
        assert found[step] == pytest.approx(again - published)
        assert found["restated_history"] + found["changed_assumptions"] == pytest.approx(
            found[step]
        )
        # Once November is closed again, the cause moves back a month.
        assert steps(states["restated"], name)[step] == pytest.approx(0, abs=1e-6)
        assert abs(steps(states["restated"], name, NOVEMBER)[step]) > 100
        assert steps(states["restored"], name) == pytest.approx(found)


def test_actual_against_expected(states):
    rows = states["changed"].actual_vs_expected
    sums = at(rows, "month").groupby("months")[["expected", "actual"]].sum()
    assert sums.values.ravel() == pytest.approx([sum(INSTALMENTS[1:])] * 2 + [NEXT_YEAR] * 2)
    paid = sum(
        float(row["amount"])
        for row in noisy("restated")
        if row["accident_date"] <= NOVEMBER < row["payment_date"] <= DECEMBER
    )
    assert at(rows, "restated").query("months == 1").actual.sum() == pytest.approx(paid)


def test_the_realised_cdr_is_flagged_beside_last_years_error(states):
    rows = states["backfilled"].realised_cdr.query("level == 'portfolio'").set_index("portfolio")
    before, after = (fitted(noisy("plain"), day) for day in (LAST_YEAR, DECEMBER))
    release = total(before)["ultimate"] - sum(after.by_origin()["ultimate"].to_pylist()[:-1])
    assert rows.cdr["plain"] == pytest.approx(release)
    assert rows.cdr_se["plain"] == pytest.approx(total(before)["cdr_se"])
    assert rows.cdr["shocked"] < -60_000
    assert set(rows.index[rows.outside.astype(bool)]) == {"shocked"}
    assert rows.cdr[list(STEADY)].tolist() == pytest.approx([0] * 3, abs=1e-9 * TRUE_RESERVE)
