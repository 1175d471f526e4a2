"""The tables that join months, through restatements and changed settings."""

from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

import reserving_lib as rl
from tests.support.book import payment
from tests.support.data import total
from tests.support.steady import INSTALMENTS, NEXT_YEAR, TRUE_RESERVE, steady
from tests.support.valued import Extract, Together, valued, with_months_of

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
SHOCK = payment("shocked", "2023-02-01", "2025-03-01", 60_000)
TAIL, WITH_TAIL = {"factor": 1.05}, "options.tail.factor = 1.05"
VIEWS = ("reserves", "movements", "actual_vs_expected", "realised_cdr")
VIEWS += ("discounted", "discounted_movements")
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
    """The chain ladder on a triangle that is summed one payment at a time.

    Only the shares of its newest origin's months come from a ledger.
    """
    origins = day.year - 2019
    cells = np.where(np.add.outer(range(origins), range(origins)) < origins, 0.0, np.nan)
    for row in payments:
        accident, paid = row["accident_date"], row["payment_date"]
        if paid <= day:
            age = paid.year - accident.year + (paid.month > day.month)
            cells[accident.year - 2020, age] += float(row["amount"])
    calendar = rl.Calendar(valuation_date=day, first_age=day.month)
    triangle = rl.Triangle.from_incremental(
        cells, origins=range(2020, day.year + 1), calendar=calendar
    )
    if day.month < 12:
        book = valued(f'[portfolios.p]\nlines = ["{payments[0]["line"]}"]', payments, day)
        triangle = with_months_of(triangle, book.valuation.fitted.paid)
    return rl.chain_ladder(triangle, **options)


def reserve(payments, day, **options):
    return total(fitted(payments, day, **options))["reserve"]


def payments_of(names):
    rows = [row for name in names for row in (steady if name in STEADY else noisy)(name)]
    return rows + [SHOCK] * ("shocked" in names)


def settings_of(names, **changes):
    settings = STEADY | NOISY | changes
    portfolios = (f'[portfolios.{n}]\nlines = ["{n}"]\n{settings[n]}\n' for n in names)
    return f'yield_curve.query = "{CURVES}"\n' + "".join(portfolios)


def history(names):
    """By step, these portfolios' views.

    After `backfilled`, a payment is backdated and a tail is added. December is then valued again
    in `changed`, and November too in `restated`.
    """
    payments = payments_of(names)
    first = Extract(settings_of(names), payments, (LAST_YEAR, OCTOBER, NOVEMBER, DECEMBER))
    later = Extract(
        settings_of(names, changed=WITH_TAIL), [*payments, BACKDATED], (NOVEMBER, DECEMBER)
    )
    found = {"backfilled": [], "changed": [], "restated": []}
    for name in names:
        last_year, october, november, december = (first.valued(name, day) for day in first.days)
        new_november = later.valued(name, NOVEMBER).since(october)
        new_december = later.valued(name, DECEMBER)
        for step, newest in {
            "backfilled": (november, december),
            "changed": (november, new_december.since(last_year, november)),
            "restated": (new_november, new_december.since(last_year, new_november)),
        }.items():
            found[step] += [last_year, october, *newest]
    return {step: Together(*valued) for step, valued in found.items()}


@pytest.fixture(scope="module")
def states():
    return {
        step: SimpleNamespace(**{name: views.table(name).to_pandas() for name in VIEWS})
        for step, views in history(STEADY | NOISY).items()
    }


def at(rows, portfolio, day=DECEMBER):
    return rows[(rows.portfolio == portfolio) & (rows.valuation_date == day)]


def steps(state, portfolio, day=DECEMBER):
    return at(state.movements, portfolio, day).groupby("step").amount.sum().to_dict()


def test_only_a_month_that_follows_another_has_movements(states):
    assert set(states["backfilled"].movements.valuation_date) == {NOVEMBER, DECEMBER}


@pytest.mark.parametrize("name", ["backfilled", "changed", "restated"])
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


@pytest.mark.parametrize("name", ["backfilled", "changed", "restated"])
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
        ("restated", "restated_history", reserve([*noisy("restated"), BACKDATED], NOVEMBER)),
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
