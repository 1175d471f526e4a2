"""The methods that use case reserves or the numbers of claims: their reserves."""

from dataclasses import replace
from datetime import date

import chainladder
import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.books import DECAY, Claims
from tests.support.data import codes, column, parameter, random_triangle, total
from tests.support.methods import counts_for, fit, incurred_for
from tests.support.run_offs import closing_books, noise_free

NAN = np.nan
DECEMBER, JANUARY, MAY = date(2024, 12, 31), date(2025, 1, 31), date(2025, 5, 31)
each_day = pytest.mark.parametrize("day", [DECEMBER, JANUARY, MAY], ids=str)
each_projection = pytest.mark.parametrize(
    ("name", "options"),
    [
        ("case_outstanding", {}),
        ("frequency_severity", {}),
        ("frequency_severity", {"severity_trend": 0}),
        ("fisher_lange", {}),
    ],
)
PROJECTING = ["case_outstanding", "frequency_severity", "fisher_lange"]
LATEST_THREE = {"latest": 3, "average": "simple"}


def sample(name, *columns):
    data = chainladder.load_sample(name)
    return [rl.Triangle.from_chainladder(data, each) for each in columns]


def triangles(*arrays):
    return [rl.Triangle.from_cumulative(values) for values in arrays]


def flows(result):
    return [row["payments"] for row in result.table("cashflows").to_pylist() if row["line"]][:-1]


class TestFriedland:
    def test_case_outstanding(self):
        paid, incurred = sample("usauto", "paid", "incurred")
        result = rl.case_outstanding(paid, incurred=incurred, selection=LATEST_THREE)
        paid_ratios = [0.833, 0.701, 0.714, 0.714, 0.653, 0.631, 0.553, 0.437, 0.524]
        assert_allclose(parameter(result, "paid_ratio"), paid_ratios, rtol=0.005)
        # Her ratio from 84 months, 0.652, is not the average of the sample's three, which is 0.632.
        # The package, below, checks that one.
        remaining = [0.526, 0.566, 0.528, 0.486, 0.511, 0.555, 0.674, 0.580]
        assert_allclose(np.delete(parameter(result, "remaining_ratio"), 6), remaining, rtol=0.005)

    @pytest.mark.parametrize("latest", [3, None])
    def test_case_outstanding_agrees_with_the_package(self, latest):
        paid, incurred = sample("usauto", "paid", "incurred")
        selection = {"latest": latest, "average": "simple"}
        result = rl.case_outstanding(paid, incurred=incurred, selection=selection)
        theirs = chainladder.CaseOutstanding(("paid", "incurred"), latest or -1, latest or -1)
        developed = theirs.fit_transform(chainladder.load_sample("usauto"))
        expected = chainladder.Chainladder().fit(developed).ultimate_["incurred"].values.ravel()
        assert_allclose(column(result.by_origin(), "ultimate"), expected)

    def test_frequency_and_severity(self):
        amounts, reported = sample(
            "friedland_auto_freq_sev", "Reported Claims", "Reported Claim Counts"
        )
        selection = {"latest": 5, "average": "simple"}
        result = rl.frequency_severity(amounts, counts=rl.Counts(reported), selection=selection)
        counts, severities = (parameter(result, name) for name in ("ultimate_count", "severity"))
        hers = [3292, 3243, 2699, 2757, 2635, 2699, 2665, 2524, 2764]
        assert_allclose(counts[:-1], hers, rtol=0.005)
        hers = [4510, 4507, 4632, 4295, 4465, 4356, 4754, 4535, 4613]
        assert_allclose(severities[:-1], hers, rtol=0.005)
        # She selects the first factors otherwise, so the package checks the newest origin.
        data = chainladder.load_sample("friedland_auto_freq_sev")
        numbers = data["Reported Claim Counts"]
        for ours, theirs in ((counts, numbers), (severities, data["Reported Claims"] / numbers)):
            developed = chainladder.Development(n_periods=5, average="simple").fit_transform(theirs)
            assert_allclose(ours, chainladder.Chainladder().fit(developed).ultimate_.values.ravel())

    @pytest.mark.parametrize(
        ("name", "selection", "hers"),
        [
            ("ultimate_count", LATEST_THREE, 3061),
            ("severity", {"latest": 5, "average": "simple", "drop_high": 1, "drop_low": 1}, 4644),
        ],
    )
    def test_the_newest_frequency_and_severity(self, name, selection, hers):
        """Her selections are not at hand. These are the usual ones that come nearest."""
        amounts, reported = sample(
            "friedland_auto_freq_sev", "Reported Claims", "Reported Claim Counts"
        )
        result = rl.frequency_severity(amounts, counts=rl.Counts(reported), selection=selection)
        assert parameter(result, name)[-1] == pytest.approx(hers, rel=0.005)

    def test_disposal_rates(self):
        paid, closed = sample("friedland_gl_insurer", "Paid Claims", "Closed Claim Counts")
        # She selects the ultimate numbers from two projections, so they are given as reported.
        ultimates = np.array([873, 720, 626, 629, 588, 553, 438, 609])[:, None]
        reported = replace(closed, cumulative=0 * closed.cumulative + ultimates)
        result = rl.fisher_lange(
            paid,
            counts=rl.Counts(reported, closed),
            severity_trend=0.05,
            pooled_from=60,
            selection={"latest": 5, "average": "simple", "drop_high": 1, "drop_low": 1},
            cost_selection=LATEST_THREE,
        )
        rates = [0.200, 0.433, 0.585, 0.710, 0.791, 0.862, 0.882, 0.912]
        assert_allclose(parameter(result, "disposal_rate"), rates, rtol=0.005)
        assert column(result.by_origin(), "ultimate")[-1] == pytest.approx(47_109_641, rel=0.005)


@each_projection
@each_day
@pytest.mark.parametrize("calendar", [(12, 12), (12, 3), (3, 3)])
@pytest.mark.parametrize("late", [False, True])
def test_a_noise_free_book_gets_its_true_reserve(name, options, day, calendar, late):
    book = Claims((0,) * 7 + tuple(DECAY)) if late else Claims()
    inputs = noise_free(day, *calendar, book=book, lag=3 * late)
    result = rl.book(method=name, options=options, **inputs)
    assert total(result)["reserve"] == pytest.approx(book.paid_within(day), rel=1e-4)
    assert total(result)["se"] < 1e-4 * book.paid_within(day)
    assert "implausible" not in codes(result)
    if name != "case_outstanding" and calendar[0] == 12:
        assert parameter(result, "ultimate_count")[-1] == pytest.approx(100 * day.month, rel=1e-4)
        assert_allclose(parameter(result, "severity"), 1000, rtol=1e-4)


@each_projection
@each_day
def test_a_migrated_history_and_a_method_by_origin(name, options, day):
    inputs = noise_free(day, book=Claims(known_from=2021)) | {"history_starts": date(2021, 1, 1)}
    newest = {"newest": 2, "method": name, "options": options}
    for booking in ({"method": name, "options": options}, {"by_origin": [newest]}):
        found = total(rl.book(**booking, **inputs))["reserve"]
        assert found == pytest.approx(Claims().paid_within(day), rel=1e-4)


@pytest.mark.parametrize("name", ["frequency_severity", "fisher_lange"])
def test_the_numbers_of_claims_develop_incurred_amounts_too(name):
    result = rl.book(method=name, basis="incurred", **noise_free(MAY))
    assert total(result)["reserve"] == pytest.approx(Claims().paid_within(MAY), rel=1e-4)


@pytest.mark.parametrize("name", ["frequency_severity", "fisher_lange"])
@pytest.mark.parametrize("length", [12, 3])
def test_a_severity_trend_is_honoured_and_a_wrong_one_is_flagged(name, length):
    inputs = noise_free(DECEMBER, length)
    paid = inputs["triangle"]
    level = 1.08 ** (np.arange(len(paid.origins)) * length / 12)
    flat = column(rl.chain_ladder(paid).by_origin(), "reserve")
    inputs["triangle"] = replace(paid, cumulative=paid.cumulative * level[:, None])
    right, wrong = (
        rl.book(method=name, options={"severity_trend": trend}, **inputs) for trend in (0.08, 0)
    )
    assert_allclose(column(right.by_origin(), "reserve"), flat * level, atol=1)
    assert "severity_trend" in codes(wrong) - codes(right)
    assert parameter(wrong, "observed_severity_trend") == pytest.approx(0.08, abs=0.003)


def test_fisher_lange_by_hand():
    paid, reported, closed = triangles(
        [[500, 1100, 1600], [400, 1200, NAN], [300, NAN, NAN]],
        [[100, 100, 100], [100, 100, NAN], [100, NAN, NAN]],
        [[50, 70, 90], [50, 90, NAN], [20, NAN, NAN]],
    )
    result = rl.fisher_lange(paid, counts=rl.Counts(reported, closed))
    assert_allclose(parameter(result, "disposal_rate"), [0.4, 0.8, 0.9])
    # Of the newest origin's 80 open claims, two thirds close at 1400 / 60, and the rest at 25.
    expected = [10 * 25, 10 * 25, 80 * (2 / 3 * 1400 / 60 + 25 / 3)]
    assert_allclose(column(result.by_origin(), "reserve"), expected)


def test_payments_at_an_age_that_closes_nothing_are_not_lost():
    paid, reported, closed = triangles(
        [[0, 300, 1000], [0, 300, NAN], [0, NAN, NAN]],
        [[50, 50, 50], [50, 50, NAN], [50, NAN, NAN]],
        [[0, 0, 50], [0, 0, NAN], [0, NAN, NAN]],
    )
    result = rl.fisher_lange(paid, counts=rl.Counts(reported, closed))
    assert_allclose(column(result.by_origin(), "reserve"), [0, 700, 1000])


def test_case_reserves_at_the_last_age_run_off_unless_a_tail_replaces_them():
    paid, incurred = triangles([[40, 70], [80, NAN]], [[100, 100], [200, NAN]])

    def reserves(**options):
        result = rl.case_outstanding(paid, incurred=incurred, **options)
        return column(result.by_origin(), "reserve")

    assert_allclose(reserves(), [30, 60 + 60])
    assert_allclose(reserves(final_paid_ratio=1.1), [33, 60 + 66])
    assert_allclose(reserves(tail=1.5), [35, 60 + 70])
    with pytest.raises(rl.ReservingError, match="a tail replaces final_paid_ratio"):
        reserves(tail=1.5, final_paid_ratio=1.1)


@pytest.mark.parametrize("name", ["case_outstanding", "fisher_lange"])
def test_a_young_line_is_unfinished_only_while_its_claims_are_being_reported(name):
    young = Claims(first_year=2022)
    assert "implausible" not in codes(rl.book(method=name, **noise_free(DECEMBER, book=young)))
    slow = noise_free(DECEMBER, book=replace(young, pattern=(0,) * 15 + tuple(DECAY)), lag=14)
    notes = rl.book(method=name, **slow).table("notes")["message"].to_pylist()
    assert any("the reported claims still grow" in note for note in notes)


@pytest.mark.parametrize("name", PROJECTING)
def test_what_a_method_cannot_take_is_refused_by_name(name):
    paid = random_triangle(0)
    inputs = {"incurred": incurred_for(paid), "counts": counts_for(paid)}
    with pytest.raises(rl.ReservingError, match=r"selection\.factors"):
        fit(name, paid, selection={"factors": {12: 2}})
    with pytest.raises(rl.ReservingError, match=f"{name} .* takes no pattern_from"):
        rl.book(paid, name, pattern_from={"0": "1"}, **inputs)
    with pytest.raises(rl.ReservingError, match=f"{name} needs the (incurred|numbers of claims)"):
        rl.book(paid, name)


@each_projection
@pytest.mark.parametrize(
    "selection",
    [
        {"latest": 2},
        {"latest": {12: 2}},
        {"average": "simple"},
        {"average": "regression"},
        {"drop_high": 1},
        {"drop_low": 1},
        {"exclude": [{"origin": 1}]},
        {"exclude": [{"origin": 1, "age": 12}]},
    ],
    ids=str,
)
def test_no_selection_is_ignored(name, options, selection):
    paid = random_triangle(0)
    plain = total(fit(name, paid, **options))
    selected = total(fit(name, paid, selection=selection, **options))
    assert selected["reserve"] != pytest.approx(plain["reserve"], rel=1e-7)


@each_projection
@pytest.mark.parametrize(
    ("selection", "key", "figure"),
    [
        ({"drop_high": 1}, {"sigma_from": "kept"}, "se"),
        (
            {"latest": 3, "exclude": [{"origin": 4}]},
            {"count_latest": "after_exclusions"},
            "reserve",
        ),
    ],
    ids=["sigma_from", "count_latest"],
)
def test_no_convention_of_a_selection_is_ignored(name, options, selection, key, figure):
    paid = random_triangle(0)
    usual = total(fit(name, paid, selection=selection, **options))
    other = total(fit(name, paid, selection=selection | key, **options))
    assert other[figure] != pytest.approx(usual[figure], rel=1e-7)


@pytest.mark.parametrize(("option", "value"), [("selection", {"latest": 3}), ("tail", 1.05)])
def test_no_development_refuses_judgement_on_a_pattern(option, value):
    paid = random_triangle(0)
    with pytest.raises(rl.ReservingError, match=option):
        rl.book(paid, "no_development", incurred=incurred_for(paid), options={option: value})


class TestCounts:
    PAID = random_triangle(0)
    COUNTS = counts_for(PAID)

    def changed(self, kind, place, value):
        numbers = getattr(self.COUNTS, kind)
        values = numbers.cumulative.copy()
        values[place] = value
        return replace(self.COUNTS, **{kind: replace(numbers, cumulative=values)})

    @pytest.mark.parametrize(
        ("kind", "place", "value", "reason"),
        [
            ("reported", (0, 6, 0), NAN, "latest number of reported claims is unknown"),
            ("closed", 0, NAN, "latest number of closed claims is unknown"),
            ("reported", (0, 2, 1), -1, "is negative"),
            ("closed", (0, 2, 1), 9999, "more claims are closed than are reported"),
        ],
    )
    def test_faulty_numbers_fail_their_own_line(self, kind, place, value, reason):
        result = rl.fisher_lange(self.PAID, counts=self.changed(kind, place, value))
        faulty, sound = result.by_line().to_pylist()
        assert faulty["reserve"] is None and reason in faulty["note"]
        assert sound == rl.fisher_lange(self.PAID, counts=self.COUNTS).by_line().to_pylist()[1]

    @pytest.mark.parametrize("name", ["frequency_severity", "fisher_lange"])
    def test_unknown_early_numbers_are_not_taken_as_zero(self, name):
        inputs = noise_free(DECEMBER)
        early = np.add(*np.indices((7, 7))) < 3
        numbers = (inputs["counts"].reported, inputs["counts"].closed)
        inputs["counts"] = rl.Counts(
            *(replace(each, cumulative=np.where(early, NAN, each.cumulative)) for each in numbers)
        )
        found = total(rl.book(method=name, **inputs))["reserve"]
        assert found == pytest.approx(Claims().paid_within(DECEMBER), rel=1e-4)

    def test_they_are_matched_by_name(self):
        books = closing_books(2, 0.0)
        expected = books.fit("fisher_lange")
        numbers = triangles(books.reported, books.closed)
        # Whole squares, in the other order: what is newer than the amounts is not used.
        counts = rl.Counts(*(each.select(["1", "0"]) for each in numbers))
        assert total(rl.fisher_lange(expected.triangle, counts=counts)) == total(expected)

    def test_other_axes_are_refused(self):
        reported = self.COUNTS.reported
        for numbers, message in (
            (reported.select("0"), "lack the line '1'"),
            (replace(reported, origins=range(1, 8)), "lack the origin 0"),
            (replace(reported, calendar=rl.Calendar(first_age=5)), "the amounts have the ages"),
        ):
            with pytest.raises(rl.ReservingError, match=message):
                rl.frequency_severity(self.PAID, counts=rl.Counts(numbers))
        with pytest.raises(rl.ReservingError, match="numbers of closed claims"):
            rl.fisher_lange(self.PAID, counts=rl.Counts(reported))


class TestNoDevelopment:
    @each_day
    @pytest.mark.parametrize("length", [12, 3])
    def test_the_reserve_is_the_case_reserves(self, day, length):
        result = rl.book(method="no_development", **noise_free(day, length))
        rows = result.by_origin()
        assert_allclose(column(rows, "reserve"), column(rows, "case_reserve"), atol=1e-6)
        assert sum(flows(result)) == pytest.approx(total(result)["case_reserve"])
        assert not {"implausible", "partial_origin", "payout_assumed"} & codes(result)
        # Without noise, its error is the IBNR that it leaves out.
        missing = Claims().paid_within(day) - total(result)["reserve"]
        assert total(result)["se"] == pytest.approx(missing, rel=1e-3)

    def test_it_falls_due_as_the_book_pays(self):
        book = Claims(tuple(0.93 ** np.arange(240)))
        found = np.array(flows(rl.book(method="no_development", **noise_free(DECEMBER, book=book))))
        truth = book.paid_within(DECEMBER, 12) / book.paid_within(DECEMBER)
        assert found[0] / found.sum() == pytest.approx(truth, rel=0.01)

    @pytest.mark.parametrize("so_far", [0, 200])
    def test_a_single_cell(self, so_far):
        paid, incurred = triangles([[so_far]], [[so_far + 800]])
        result = rl.no_development(paid, incurred=incurred)
        assert (total(result)["reserve"], total(result)["se"]) == (800, None)
        assert "case_cv" in total(result)["note"]
        assert flows(result)[:2] == [400, 200]
        assert codes(result) == {"payout_assumed", "no_sigma"}
        stated = rl.no_development(paid, incurred=incurred, case_cv=0.25, payout=[16, 9])
        assert flows(stated) == [512, 288]
        assert (total(stated)["se"], total(stated)["cdr_se"]) == pytest.approx((200, 160))

    def test_a_fully_paid_event(self):
        paid, incurred = triangles([[10, 60, 100]], [[80, 110, 100]])
        result = rl.no_development(paid, incurred=incurred)
        assert (total(result)["reserve"], total(result)["se"]) == (0, 0)
        assert not codes(result)

    @pytest.mark.parametrize(("correlation", "se"), [(None, 70), (0, 50), (0.5, 3700**0.5)])
    def test_a_stated_error_is_correlated_between_origins(self, correlation, se):
        paid, incurred = triangles([[50, 90], [60, NAN]], [[400, 390], [460, NAN]])
        options = {"case_cv": 0.1, "case_correlation": correlation}
        result = rl.no_development(paid, incurred=incurred, **options)
        assert total(result)["se"] == pytest.approx(se)
        years = [row for row in result.table("cdr_runoff").to_pylist() if row["origin"] == "1"]
        assert sum(row["cdr_se"] ** 2 for row in years if row["line"]) == pytest.approx(40**2)

    def test_a_borrowed_pattern_times_the_payments(self):
        paid, incurred = triangles(
            [[[10, 40, 100], [10, 40, NAN], [10, NAN, NAN]], [[NAN] * 3, [NAN] * 3, [5, NAN, NAN]]],
            [
                [[99, 99, 100], [99, 99, NAN], [99, NAN, NAN]],
                [[NAN] * 3, [NAN] * 3, [50, NAN, NAN]],
            ],
        )
        result = rl.book(paid, "no_development", incurred=incurred, pattern_from={"1": "0"})
        assert_allclose(result.payments[1, 2, :3], [0, 15, 30])

    def test_by_origin_and_after_a_migration(self):
        inputs = noise_free(MAY, book=Claims(known_from=2021))
        newest = {"newest": 2, "method": "no_development"}
        rows = rl.book(by_origin=[newest], history_starts=date(2021, 1, 1), **inputs).by_origin()
        assert_allclose(column(rows, "reserve")[-2:], column(rows, "case_reserve")[-2:])

    def test_options_without_effect_are_refused(self):
        for options, message in (
            ({"case_correlation": 0.5}, "needs case_cv"),
            ({"payout": [0]}, "a share above 0"),
        ):
            with pytest.raises(rl.ReservingError, match=message):
                fit("no_development", random_triangle(0), **options)
