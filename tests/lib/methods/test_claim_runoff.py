"""`claim_runoff` on tables of claims, against a literal version, known truths and re-reserving."""

from datetime import date
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from benchmarks.single_claims import Scenario, simulate
from reserving_lib._methods.runoff import history, model, regression
from reserving_lib._methods.runoff.claims import moments_by_line
from reserving_lib._methods.runoff.forecast import Forecast
from reserving_lib._triangles.calendar import month_end
from tests.support.data import codes, column, parameter, total

BOOK = simulate(Scenario(years=7, claims=150, inflation=0.04, reopened=0.1), 1)
PAYMENTS, CASES = BOOK.tables()
MAY = date(2010, 5, 31)


def reserved(payments=PAYMENTS, cases=CASES, day=BOOK.as_of, grains=(), rows="levels", **options):
    claims = rl.Claims(payments, cases, valuation_date=day, case_rows=rows)
    return rl.claim_runoff(claims.triangle(*grains), claims=claims, **options)


plain = cache(reserved)


def with_column(table, name, values):
    return table.set_column(table.column_names.index(name), name, pa.array(values))


@cache
def clockwork(rise=0.0, growth=0.0, months=84):
    """Each month has one claim of each kind, whose case reserve is 80 % of what it will pay.

    A kind is the month in which it is reported, and its payments by month.
    """
    kinds = [(0, {1: 300}), (2, {4: 1000}), (14, {15: 4000})]
    kinds += [(0, {age: 50 for age in range(1, 30)})]
    payments, cases = [], []
    for month in range(24_192, 24_192 + months):
        for kind, (reported, due) in enumerate(kinds):
            due = {age: paid * (1 + rise) ** ((month - 24_192) / 12) for age, paid in due.items()}
            for copy in range(round((1 + growth) ** (month // 12 - 2016))):
                claim = {"claim_id": f"{month}-{kind}-{copy}", "accident_date": month_end(month)}
                claim["kind"] = kind
                for age in {reported, *due}:
                    day = month_end(month + age)
                    left = sum(paid for later, paid in due.items() if later > age)
                    cases.append(claim | {"reserve_date": day, "case_reserve": 0.8 * left})
                    if age in due:
                        payments.append(claim | {"payment_date": day, "amount": due[age]})
    return pa.Table.from_pylist(payments), pa.Table.from_pylist(cases)


def true_payments(payments, day, step):
    """By (accident year, periods ahead)."""
    rows = payments.filter((pc.field("accident_date") <= day) & (pc.field("payment_date") > day))
    months = [each.year * 12 + each.month for each in rows["payment_date"].to_pylist()]
    ahead = (np.array(months) - day.year * 12 - day.month - 1) // step
    truth = np.zeros((day.year - 2015, ahead.max() + 1))
    np.add.at(truth, (pc.year(rows["accident_date"]).to_numpy() - 2016, ahead), rows["amount"])
    return truth


@pytest.mark.parametrize("day", [date(2022, 12, 31), date(2022, 1, 31), date(2022, 5, 31)])
@pytest.mark.parametrize(("grain", "step"), [("year", 12), ("quarter", 3)])
@pytest.mark.parametrize("rise", [0.0, 0.06])
def test_a_book_without_noise_is_reserved_exactly(day, grain, step, rise):
    payments, cases = clockwork(rise)
    result = reserved(payments, cases, day, ("year", grain), trend=rise)
    truth = true_payments(payments, day, step)
    assert total(result)["reserve"] == pytest.approx(truth.sum(), rel=1e-4)
    flows = result.payments_by_period[0].sum(axis=0)
    assert_allclose(flows[: truth.shape[1]], truth.sum(axis=0), atol=1e-4 * truth.sum())
    # Where a period straddles two origins, its unreported claims are shared by number alone.
    if day.month % step == 0:
        found = column(result.by_origin(), "reserve")
        assert_allclose(found, truth.sum(axis=1), atol=1e-4 * truth.sum())
    rows = result.table("claim_reserves")
    assert_allclose(column(rows, "reserve"), column(rows, "case_reserve") / 0.8, rtol=1e-3)


def literal_reserves(book, trend, tail=10):
    """Each claim's reserve, from arrays by claim and year, and by carrying its state forward."""
    days = [date(year, 12, 31) for year in range(2005, book.as_of.year + 1)]
    years = len(days)
    paid, case = (np.column_stack([of(day) for day in days]) for of in (book.paid, book.case))
    origin = book.accident.astype("datetime64[Y]").astype(int) - 35
    first, month = np.divmod(book.report.astype("datetime64[M]").astype(int) - 35 * 12, 12)
    last, moved = (np.diff(each, prepend=0) for each in (paid, case))

    def state(claim, year):
        money = (1 + trend) ** (years - 1 - year)
        fresh = (first[claim] == year) * (month[claim] + 0.5) / 12
        now = claim, year
        amounts = [money * each[now] for each in (case, paid, last, moved)]
        values = [1, amounts[0], amounts[0] ** 0.5, *amounts[1:], fresh]
        return np.array(values) * (case[now] > 0), amounts[2]

    steps = [
        (
            year - origin[claim],
            year,
            state(claim, year - 1)[0],
            np.append(*state(claim, year)),
            claim,
        )
        for claim in range(len(origin))
        for year in range(first[claim] + 1, years)
    ]
    age, year, x, y, claim = map(np.array, zip(*steps, strict=True))
    recency = history.DECAY ** (years - 1 - year)
    is_open = x[:, 0] > 0
    band = np.floor(np.log(np.maximum(case[claim, year - 1], 1) + 0.005) / np.log(4))
    cell = np.unique([age, year, band, is_open], axis=1, return_inverse=True)[1].ravel()
    size = (np.bincount(cell, x[:, 1]) / np.bincount(cell))[cell]
    weight = 1 / (
        model.SMALL_CLAIMS_VARIANCE + size / np.average(x[:, 1], weights=recency * is_open)
    )

    def borrowed(at, among, claims):
        nearness = among * regression.NEARNESS ** np.abs(age - at)
        return among * (age == at) + claims * nearness / (nearness @ recency)

    states = np.array([state(claim, years - 1)[0] for claim in range(len(origin))])
    is_listed = states[:, 0] > 0
    closed, reserves = np.zeros((2, len(origin)))
    for at in range(1, years + tail):
        mix = borrowed(at, is_open, model.BORROWED_OPEN)
        gram = (x.T * mix * recency * weight) @ x
        behind = (mix @ recency) ** 2 / (mix**2 @ recency)
        gram += np.diag(np.diag(gram) * model.DOUBT / behind * [0, 0, 1, 1, 1, 1, 1])
        of_open = np.linalg.solve(gram, (x.T * mix * recency * weight) @ y)
        of_closed = np.average(y, 0, borrowed(at, ~is_open, model.BORROWED_CLOSED) * recency)
        of_closed *= model.REOPENING_LEFT ** max(at - years + 1, 0)
        ahead = at - (years - 1 - origin)
        goes = is_listed & (ahead > 0)
        outcome = states[goes] @ of_open + closed[goes, None] * of_closed
        if at == years + tail - 1:
            outcome[:, -1] += outcome[:, 1]
        reserves[goes] += outcome[:, -1] * (1 + trend) ** ahead[goes]
        states[goes], closed[goes] = outcome[:, :-1], 1 - outcome[:, 0]
    return reserves


def test_each_claims_reserve_is_that_of_a_literal_version():
    claims = rl.Claims(PAYMENTS, CASES, valuation_date=BOOK.as_of)
    (moments,) = moments_by_line(claims, claims.triangle())
    forecast = Forecast(moments, model.Model(history.History(moments, np.log(1.04)), 10))
    expected = literal_reserves(BOOK, 0.04)
    ids = moments.open_claims["claim_id"].cast("int64").to_numpy()
    assert set(ids) == set(np.flatnonzero(expected))
    assert_allclose(forecast.claim_reserves(moments.open_claims), expected[ids], rtol=1e-4, atol=1)


@pytest.mark.parametrize("options", [{}, {"tail": 1.05}, {"features": ["injury"]}, {"day": MAY}])
def test_the_claims_sum_with_the_closed_and_the_unreported_to_each_origin(options):
    result = reserved(**options)
    rows = result.table("claim_reserves")
    origin = pc.index_in(rows["origin"], pa.array(result.triangle.origins)).to_numpy()
    of_open = np.bincount(origin, rows["reserve"], len(result.triangle.origins))
    others = [parameter(result, f"{kind}_claims_reserve") for kind in ("closed", "unreported")]
    assert_allclose(of_open + sum(others), column(result.by_origin(), "reserve"))
    assert sum(rows["case_reserve"].to_pylist()) == pytest.approx(
        BOOK.case(options.get("day", BOOK.as_of)).sum()
    )


def test_the_unreported_claims_are_those_that_come():
    payments, cases = clockwork(growth=1.0, months=48)
    result = reserved(payments, cases, date(2019, 12, 31))
    # Of one kind the last 2 months are unreported, and of another the last 14.
    assert_allclose(parameter(result, "unreported_count"), [0, 0, 2 * 4, 14 * 8], atol=0.01)
    expected = [0, 0, 2 * 4 * 4000, 8 * (2 * 1000 + 12 * 4000)]
    assert_allclose(parameter(result, "unreported_claims_reserve"), expected, rtol=1e-3, atol=1)


@pytest.mark.parametrize("evidence", ["case_reserves", "closed_dates", "payments"])
def test_changing_the_future_changes_nothing(evidence):
    def tables(is_changed):
        payments, cases = PAYMENTS, CASES if evidence == "case_reserves" else None
        if evidence == "closed_dates":
            closing = BOOK.closing[payments["claim_id"].cast("int64").to_numpy()]
            closing = closing + 400 * is_changed * (closing > np.datetime64(MAY))
            payments = payments.append_column("closed_date", pa.array(closing))
        if not is_changed:
            return payments, cases
        later = pc.greater(payments["payment_date"], MAY).to_numpy()
        payments = with_column(payments, "amount", column(payments, "amount") * (1 + 9 * later))
        payments = with_column(payments, "injury", payments["injury"].to_numpy() ^ later)
        return payments, cases and cases.filter(pc.field("reserve_date") <= MAY)

    before, after = (reserved(*tables(each), MAY, features=["injury"]) for each in (False, True))
    for name in ("reserves", "claim_reserves", "parameters", "cdr_runoff"):
        assert before.table(name).equals(after.table(name)), name
    claims = rl.Claims(*tables(True), valuation_date=BOOK.as_of)
    cut_back = rl.claim_runoff(before.triangle, claims=claims, features=["injury"])
    assert moments_by_line(claims, before.triangle)[0].evidence == evidence
    assert total(cut_back)["reserve"] == pytest.approx(total(before)["reserve"])


def test_a_payment_that_is_booked_later_is_not_seen():
    late = PAYMENTS.slice(0, 5).append_column("booked_date", pa.array([date(2012, 1, 1)] * 5))
    booked = PAYMENTS.append_column("booked_date", PAYMENTS["payment_date"])
    assert reserved(pa.concat_tables([booked, late])).table().equals(plain().table())


def test_levels_snapshots_and_movements_agree():
    claim, level = CASES["claim_id"].cast("int64").to_numpy(), column(CASES, "case_reserve")
    change = level - np.where(np.diff(claim, prepend=-1) == 0, np.roll(level, 1), 0)
    movements = reserved(cases=with_column(CASES, "case_reserve", change), rows="movements")
    assert total(movements)["reserve"] == pytest.approx(total(plain())["reserve"])
    days = [month_end(month) for month in range(2005 * 12, 2012 * 12)]
    lists = [
        {"claim_id": str(n), "line": "simulated", "accident_date": BOOK.accident[n].item()}
        | {"reserve_date": day, "case_reserve": case}
        for day in days
        for n, case in enumerate(BOOK.case(day))
        if case
    ]
    found = reserved(cases=pa.Table.from_pylist(lists), rows="snapshots").table("claim_reserves")
    expected = plain().table("claim_reserves")
    assert found["claim_id"].equals(expected["claim_id"])
    assert_allclose(column(found, "case_reserve"), column(expected, "case_reserve"))


def test_case_reserves_that_start_late_are_not_taken_for_closed_claims():
    payments, cases = clockwork()
    day, start = date(2022, 12, 31), date(2019, 12, 31)
    known = cases.filter(pc.field("reserve_date") <= start).sort_by("reserve_date")
    opening = {row["claim_id"]: row | {"reserve_date": start} for row in known.to_pylist()}
    later = cases.filter(pc.field("reserve_date") > start)
    cases = pa.concat_tables([pa.Table.from_pylist(list(opening.values())), later])
    result = reserved(payments, cases, day)
    assert "late_case_reserves" in codes(result)
    truth = true_payments(payments, day, 12).sum()
    assert total(result)["reserve"] == pytest.approx(truth, rel=0.01)


def test_the_unit_of_money_hardly_matters():
    """It moves the borders of the bands of size, and so the weights."""
    payments = with_column(PAYMENTS, "amount", 7.45 * column(PAYMENTS, "amount"))
    cases = with_column(CASES, "case_reserve", 7.45 * column(CASES, "case_reserve"))
    expected = total(plain())
    gap = total(reserved(payments, cases))["reserve"] / 7.45 - expected["reserve"]
    assert abs(gap) < 0.1 * expected["se"]


def test_a_feature_parts_its_levels_and_rare_ones_are_pooled():
    result = reserved(features=["injury"]).table("claim_reserves")
    is_injury = BOOK.injury[result["claim_id"].cast("int64").to_numpy()]
    gain = column(result, "reserve") - column(plain().table("claim_reserves"), "reserve")
    assert gain[is_injury].sum() > 0 > gain[~is_injury].sum()
    each_its_own = reserved(features=["claim_id"])
    assert total(each_its_own)["reserve"] == pytest.approx(total(plain())["reserve"], rel=0.05)


def test_the_trend_is_published_and_can_be_set():
    (estimated,) = parameter(plain(), "trend")
    assert total(reserved(trend=estimated))["reserve"] == pytest.approx(total(plain())["reserve"])
    given = reserved(trend={"simulated": 0.25})
    assert parameter(given, "trend") == pytest.approx([0.25])
    assert total(given)["reserve"] > total(plain())["reserve"]
    assert "trend_contradicted" in codes(given) - codes(plain())


def test_the_years_results_add_up_to_the_whole_error():
    for result in (plain(), reserved(tail=1.05, grains=("year", "quarter"))):
        rows = result.table("cdr_runoff").to_pylist()
        years = [row["cdr_se"] for row in rows if not (row["line"] or row["origin"])]
        assert np.linalg.norm(years) == pytest.approx(total(result)["se"], rel=1e-3)


@pytest.mark.slow
def test_the_errors_are_those_of_running_off_and_of_reserving_again():
    scenario, year_before = Scenario(years=8, claims=300, inflation=0.03), date(2011, 12, 31)
    scores = []
    for seed in range(60):
        book = simulate(scenario, [7, seed])
        then = total(reserved(*book.tables(), year_before))
        later = column(reserved(*book.tables(), book.as_of).by_origin(), "ultimate")[:-1].sum()
        truth = book.paid(date.max)[book.accident <= np.datetime64(year_before)].sum()
        errors = then["ultimate"] - np.array([truth, later])
        scores.append(errors / [then["se"], then["cdr_se"]])
    # With 60 books each root mean square has an error of about 0.1.
    assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.3)


def first_claims(count):
    ids = PAYMENTS["claim_id"].unique()[:: len(PAYMENTS["claim_id"].unique()) // count][:count]
    return [table.filter(pc.field("claim_id").isin(ids)) for table in (PAYMENTS, CASES)]


def test_a_line_with_few_claims_is_told_so():
    assert "few_claims" in codes(reserved(*first_claims(100))) - codes(plain())
    tables = [
        pa.concat_tables([whole, with_column(few, "line", ["tiny"] * len(few))])
        for whole, few in zip((PAYMENTS, CASES), first_claims(20), strict=True)
    ]
    result = reserved(*tables)
    assert "too_few_claims" in codes(result)
    assert result.by_line()["reserve"].to_pylist() == [total(plain())["reserve"], None]


def test_payments_alone_are_warned_of():
    assert "open_claims_unknown" in codes(reserved(cases=None)) - codes(plain())


def test_claims_that_are_not_the_triangles_are_warned_of():
    claims = rl.Claims(PAYMENTS.slice(0, 1000), CASES, valuation_date=BOOK.as_of)
    result = rl.claim_runoff(plain().triangle, claims=claims)
    assert "claims_differ" in codes(result) - codes(plain())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"selection": {"latest": 3}}, "selection"),
        ({"inflation": {"rate": 0.02}}, "inflation"),
        ({"features": ["cause"]}, "column 'cause'"),
        ({"trend": {"motor": 0.02}}, "line 'motor'"),
        ({"day": date(2011, 12, 30)}, "last day of a month"),
        ({"day": date(2005, 12, 31)}, "nothing shows how"),
        ({"day": date(1999, 12, 31)}, "no claim has a row"),
        ({"payments": [1, 2]}, "payments must be a table"),
        ({"payments": PAYMENTS.drop_columns("amount")}, "column 'amount'"),
        ({"payments": PAYMENTS.drop_columns("line")}, "in both or in neither"),
        ({"cases": None, "rows": "snapshots"}, "case_rows"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(given, message):
    with pytest.raises(rl.ReservingError, match=message):
        reserved(**given)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("amount", float("nan"), "amount is not a finite number in row 2"),
        ("claim_id", None, "claim_id is missing in row 2"),
        ("payment_date", "2001-01-01", "before accident_date in row 2"),
        ("payment_date", "1 May", "'payment_date' must hold dates"),
        ("currency", "USD", "convert them to one currency"),
    ],
)
def test_a_faulty_row_is_named(name, value, message):
    row = {"claim_id": "a", "accident_date": "2020-01-01", "payment_date": "2020-02-01"}
    row |= {"amount": 1.0, "currency": "EUR"}
    with pytest.raises(rl.ReservingError, match=message):
        rl.Claims(pa.Table.from_pylist([row, row | {name: value}]), valuation_date="2020-12-31")


def test_a_book_that_stops_within_a_year_is_not_taken_for_a_noisy_one():
    """Its last origin has only old claims, which have paid more than those of other origins."""
    day = date(2022, 12, 31)
    due = 100 * 0.9 ** np.arange(24)
    rows = [
        {"claim_id": month, "accident_date": month_end(month), "amount": due[age]}
        | dict.fromkeys(("payment_date", "reserve_date"), month_end(month + age))
        | {"case_reserve": 0.8 * due[age + 1 :].sum()}
        for month in range(12 * 2016, 12 * 2022 + 6)
        for age in range(24)
    ]
    book = pa.Table.from_pylist(rows)
    payments = book.drop_columns(["reserve_date", "case_reserve"])
    cases = book.drop_columns(["payment_date", "amount"])
    truth = true_payments(payments, day, 12).sum(axis=0)
    claims = rl.Claims(payments, cases, valuation_date=day)
    (moments,) = moments_by_line(claims, claims.triangle(), ())
    flows = Forecast(moments, model.Model(history.History(moments, 0.0), 10)).payments.sum(axis=0)
    assert_allclose(flows[: len(truth)], truth, atol=1e-4 * truth.sum())
