from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import chainladder
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reserving_lib as rl
from reserving_lib._booking.inheritance import inherited_restating
from tests.support.data import codes, column, total
from tests.support.methods import OF_TRIANGLES, QUICK, exposure_for

TREND = 0.06
ADEQUACY = {"case_adequacy": True, "severity_trend": TREND}
SPEED = {"settlement_speed": True}
LINEAR = SPEED | {"interpolation": "linear"}


@dataclass
class Book:
    paid: rl.Triangle
    incurred: rl.Triangle
    counts: rl.Counts
    reserve: np.ndarray | None = None  # the truth, by (line, origin)

    def fit(self, restating, method="chain_ladder", **arguments):
        given = {"incurred": self.incurred, "counts": self.counts} | arguments
        return rl.book(self.paid, method, berquist_sherman=restating, **given)

    def restate(self, restating):
        return rl.BerquistSherman(**restating).restate(self.paid, self.counts, self.incurred)

    def changed(self, where, **values):
        """With these values put into the cells `where` of paid, incurred, reported or closed."""
        triangles = {"paid": self.paid, "incurred": self.incurred} | vars(self.counts)
        for name, value in values.items():
            cumulative = triangles[name].cumulative.copy()
            cumulative[where] = value + 0 * cumulative[where]
            triangles[name] = replace(triangles[name], cumulative=cumulative)
        counts = rl.Counts(triangles["reported"], triangles["closed"])
        return Book(triangles["paid"], triangles["incurred"], counts, self.reserve)


def book_with(adequacy=1.0, speed=1.0, curve="linear", lines=1, origins=8, years=8, **calendar):
    """A noise-free book whose case reserves or settlement change in its last 30 months.

    An origin's payments are one function of its share of closed claims. All claims are closed by
    the last age, but for `adequacy` and `speed` at the same pace in every origin.
    """
    calendar = rl.Calendar(**calendar)
    length, step = calendar.origin_months, calendar.development_months
    count = origins * 12 // length
    today = (count - 1) * length + calendar.first_age
    ages = np.arange(calendar.first_age, min(today, 12 * years) + 1, step)
    starts = length * np.arange(count)[:, None]
    change = ((starts + ages - today) / 30 + 1).clip(0, 1)
    happened = np.minimum(ages / length, 1)
    left = (1 - ages / (ages[-1] - length)).clip(0)
    reported = happened * (1 - 0.3 * left**8)
    closed = reported * (1 - 0.9 * left ** (3 * (1 + (speed - 1) * change)))
    paid = closed if curve == "linear" else np.exp(3 * (closed - 1))
    case = (reported - closed) * 0.6 * (1 + (adequacy - 1) * change)
    claims = (1000 + 70 * np.sin(starts)) * np.arange(1, lines + 1)[:, None, None]
    ultimate = claims * 500 * (1 + TREND) ** (starts / 12)
    labels = [2010 + n for n in range(count)] if length == 12 else None

    def past(values):
        values = np.where(starts + ages <= today, values, np.nan)
        return rl.Triangle.from_cumulative(values, origins=labels, calendar=calendar)

    triangle = past(ultimate * paid)
    earned = np.minimum((today - starts[:, 0]) / length, 1)
    return Book(
        triangle,
        past(ultimate * (paid + case)),
        rl.Counts(past(claims * reported), past(claims * closed)),
        ultimate[..., 0] * earned - latest_of(triangle),
    )


def latest_of(triangle):
    return np.array(
        [[row[~np.isnan(row)][-1] for row in line] for line in triangle.cumulative], dtype=float
    )


def reserves(result):
    return result.payments.sum(axis=2)


def peer_sample(name):
    """One of chainladder's data sets, in the columns of `berqsherm`."""
    folder = Path(chainladder.__file__).parent / "utils" / "data"
    rows = pd.read_csv(folder / f"{name}.csv")
    if name in ("friedland_med_mal", "friedland_berq_sher_auto"):
        rows = rows.rename(
            columns={"Accident Year": "AccidentYear", "Calendar Year": "DevelopmentYear"}
        )
        rows["LOB"], rows["Paid"] = name, rows["Paid Claims"]
    if name == "friedland_med_mal":
        # It has only open claims, which are all that case adequacy uses.
        rows["Incurred"] = rows["Reported Claims"]
        rows["Closed"] = rows["DevelopmentYear"] - rows["AccidentYear"] + 1
        rows["Reported"] = rows["Open Claim Counts"] + rows["Closed"]
    if name == "friedland_berq_sher_auto":
        rows["Incurred"] = 2 * rows["Paid"]
        rows["Reported"] = rows["Reported Claim Counts"]
        rows["Closed"] = rows["Closed Claim Counts"]
    names = ["Paid", "Incurred", "Reported", "Closed"]
    theirs = chainladder.Triangle(
        rows, "AccidentYear", "DevelopmentYear", names, ["LOB"], cumulative=True
    )
    paid, incurred, reported, closed = (rl.Triangle.from_chainladder(theirs, n) for n in names)
    return theirs, Book(paid, incurred, rl.Counts(reported, closed))


def adjusted_by_peer(triangle, trend=0.0):
    adjustment = chainladder.BerquistSherman("Paid", "Incurred", "Reported", "Closed", trend)
    return adjustment.fit(triangle).adjusted_triangle_


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["berqsherm", "friedland_med_mal"])
@pytest.mark.parametrize("trend", [0.0, 0.15])
def test_case_adequacy_agrees_with_chainladder(name, trend):
    theirs, ours = peer_sample(name)
    expected = adjusted_by_peer(theirs, trend)["Incurred"]
    restating = {"case_adequacy": True, "severity_trend": trend}
    assert_allclose(ours.restate(restating).incurred.cumulative, expected.values[:, 0])
    ultimate = chainladder.Chainladder().fit(expected).ultimate_.values.sum()
    assert total(ours.fit(restating, basis="incurred"))["ultimate"] == pytest.approx(ultimate)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["berqsherm", "friedland_berq_sher_auto"])
def test_settlement_speed_agrees_with_chainladder(name):
    theirs, ours = peer_sample(name)
    expected, found = adjusted_by_peer(theirs), ours.restate(SPEED)
    assert_allclose(found.counts.closed.cumulative, expected["Closed"].values[:, 0])
    assert_allclose(found.paid.cumulative, expected["Paid"].values[:, 0])
    ultimate = chainladder.Chainladder().fit(expected["Paid"]).ultimate_.values.sum()
    assert total(ours.fit(SPEED))["ultimate"] == pytest.approx(ultimate)


SHAPES = {
    "december": {},
    "january": {"first_age": 1},
    "may": {"first_age": 5},
    "quarters": {"grain": "quarter"},
    "quarters in may": {"grain": "quarter", "first_age": 2},
    "years by quarter": {"development_grain": "quarter", "first_age": 3},
    "years by quarter in may": {"development_grain": "quarter", "first_age": 2},
    "years by month": {"development_grain": "month"},
    "more origins than ages": {"origins": 11},
    "two lines": {"lines": 2},
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("change", "restating", "basis"),
    [
        ({"adequacy": 1.5}, ADEQUACY, "incurred"),
        ({"adequacy": 0.6}, ADEQUACY, "incurred"),
        ({"speed": 1.5}, LINEAR, "paid"),
        ({"speed": 0.7}, LINEAR, "paid"),
        ({"speed": 1.5, "curve": "exponential"}, SPEED, "paid"),
        ({"speed": 0.7, "curve": "exponential"}, SPEED, "paid"),
        ({"speed": 1.5, "adequacy": 1.5}, LINEAR | ADEQUACY, "incurred"),
    ],
)
def test_a_known_change_is_undone(shape, change, restating, basis):
    book = book_with(**change, **SHAPES[shape])
    assert abs(reserves(book.fit(None, basis=basis)).sum() / book.reserve.sum() - 1) > 0.03
    assert_allclose(reserves(book.fit(restating, basis=basis)), book.reserve, atol=1e-3)


def test_a_book_without_a_change_is_left_as_it_is():
    book = book_with()
    restated = book.restate(SPEED | ADEQUACY)
    assert_allclose(restated.paid.cumulative, book.paid.cumulative)
    assert_allclose(restated.incurred.cumulative, book.incurred.cumulative)


def test_origins_past_the_last_age_keep_their_latest_amounts_and_restated_link_ratios():
    whole = book_with(adequacy=1.5)
    paid, incurred, reported, closed = (
        replace(each, cumulative=each.cumulative[..., :3])
        for each in (whole.paid, whole.incurred, whole.counts.reported, whole.counts.closed)
    )
    found = Book(paid, incurred, rl.Counts(reported, closed)).restate(ADEQUACY).incurred
    assert_array_equal(latest_of(found), latest_of(incurred))
    expected = whole.restate(ADEQUACY).incurred.cumulative[..., :3]
    assert_allclose(np.diff(np.log(found.cumulative)), np.diff(np.log(expected)))


def test_payments_are_read_off_the_nearest_segment_when_claims_reopen_or_stand_still():
    def triangle(rows):
        return rl.Triangle.from_cumulative([row + [np.nan] * (4 - len(row)) for row in rows])

    paid = triangle([[0, 40, 50, 90], [10, 20, 60], [8, 30], [5]])
    closed = triangle([[0, 6, 4, 10], [2, 2, 7], [4, 5], [1]])
    counts = rl.Counts(replace(closed, cumulative=0 * closed.cumulative + 10), closed)
    found = rl.BerquistSherman(**SPEED).restate(paid, counts).paid.cumulative[0]
    # Linear from a zero; exponential on the segment that holds 5, 7 claims nearest to the cell.
    assert_allclose(found[0], [40 / 6, 40 * 5 / 6, 50 * 1.8**0.5, 90])
    # In proportion below a first segment that is flat in claims.
    assert_allclose(found[1, :3], [5, 20 * 3**0.6, 60])
    assert_allclose(found[2, :2], [8 * 3.75**-3, 30])


def test_only_the_fit_sees_the_restated_history():
    book = book_with(speed=1.5, adequacy=1.5)
    restating = SPEED | ADEQUACY | {"comment": "new claims manager"}
    plain, found = (book.fit(each, basis="incurred") for each in (None, restating))
    assert found.table("triangles") == plain.table("triangles")
    assert_array_equal(found.incurred.cumulative, book.incurred.cumulative)
    for name in ("latest", "case_reserve"):
        assert found.table()[name] == plain.table()[name]
    notes = {note["code"]: note for note in found.table("notes").to_pylist()}
    assert "new claims manager" in notes["berquist_sherman"]["message"]
    assert notes["restated_errors"]["severity"] == "warning"
    restated, table = book.restate(restating), found.table("restated")
    assert_allclose(column(table, "restated_paid"), restated.paid.to_arrow()["cumulative"])
    assert_allclose(column(table, "incurred"), book.incurred.to_arrow()["cumulative"])


@pytest.mark.parametrize("name", sorted(set(OF_TRIANGLES) - {"no_development"}))
def test_every_method_is_fitted_to_the_restated_triangles(name):
    _, book = peer_sample("berqsherm")
    restating = SPEED | ADEQUACY if rl.METHODS[name].incurred else SPEED
    restated = book.restate(restating)
    options = QUICK.get(name, {}) | ({"additive_lines": []} if name == "combined" else {})
    given = {"options": options, "exposure": exposure_for(book.paid)}
    found = book.fit(restating, name, **given)
    expected = Book(restated.paid, restated.incurred, restated.counts).fit(None, name, **given)
    assert_array_equal(found.payments, expected.payments)
    for table in set(expected.tables) - {"triangles", "notes", "plausibility", "quantiles"}:
        ours, theirs = (each.table(table).to_pandas() for each in (found, expected))
        pd.testing.assert_frame_equal(ours.select_dtypes("number"), theirs.select_dtypes("number"))


def test_a_tail_and_inflation_go_with_it():
    book = book_with(speed=1.5).changed((0, 2, 1), closed=np.nan)
    options = {"tail": 1.05, "inflation": {"rate": 0.03}}
    found = book.fit(SPEED, options=options)
    expected = rl.book(book.restate(SPEED).paid, options=options)
    assert_array_equal(found.payments, expected.payments)
    assert found.table("cashflows") == expected.table("cashflows")


def test_lines_and_trends_by_line():
    book = book_with(adequacy=1.5, lines=2)
    restating = {"case_adequacy": True, "severity_trend": {"1": TREND}, "lines": ["1"]}
    found = book.fit(restating, basis="incurred")
    assert_allclose(reserves(found)[0], reserves(book.fit(None, basis="incurred"))[0])
    assert_allclose(reserves(found)[1], book.reserve[1], atol=1e-3)
    with pytest.raises(rl.ReservingError, match="severity_trend has no value for line '0'"):
        book.fit(restating | {"lines": None}, basis="incurred")
    with pytest.raises(rl.ReservingError, match="berquist_sherman: unknown line 'fire'"):
        book.fit(SPEED | {"lines": ["fire"]})


@pytest.mark.parametrize(
    ("where", "values", "reason"),
    [
        ((0, 6, 1), {"closed": np.nan}, "unknown in an age's newest cell"),
        (
            (0, slice(1, None)),
            {"closed": np.nan, "reported": np.nan},
            "unknown in an age's newest cell",
        ),
        ((0, 2, 1), {"closed": 1e6}, "above the number reported"),
        (0, {"closed": 0, "reported": 0}, "no claim is"),
    ],
)
@pytest.mark.parametrize(("restating", "basis"), [(LINEAR, "paid"), (ADEQUACY, "incurred")])
def test_a_line_that_cannot_be_restated_fails_alone(where, values, reason, restating, basis):
    change = {"speed": 1.5} if basis == "paid" else {"adequacy": 1.5}
    book = book_with(**change, lines=2).changed(where, **values)
    found = book.fit(restating, basis=basis)
    failed, fitted = found.by_line().to_pylist()
    assert failed["reserve"] is None and failed["se"] is None and reason in failed["note"]
    assert fitted["reserve"] == pytest.approx(book.reserve[1].sum())
    assert np.isnan(book.restate(restating).paid.cumulative[0]).all()
    with pytest.raises(rl.ReservingError, match=reason):
        book_with(**change).changed(where, **values).fit(restating, basis=basis)


@pytest.mark.parametrize("unknown", ["paid", "incurred", "reported", "closed"])
def test_an_unknown_cell_is_left_out(unknown):
    book = book_with(speed=1.5, adequacy=1.5).changed((0, 3, 2), **{unknown: np.nan})
    found = book.fit(LINEAR | ADEQUACY, basis="incurred")
    assert_allclose(reserves(found), book.reserve, atol=1e-3)


def test_an_origin_or_a_line_without_claims_stays_empty():
    nothing = dict.fromkeys(("paid", "incurred", "reported", "closed"), 0)
    book = book_with(speed=1.5, adequacy=1.5, lines=2).changed(0, **nothing)
    book = book.changed((1, 0), **nothing)
    expected = book.reserve * np.array([[0], [1]])
    assert_allclose(reserves(book.fit(LINEAR | ADEQUACY, basis="incurred")), expected, atol=1e-3)


def test_an_age_without_a_benchmark_stays_as_recorded_and_is_noted():
    nothing = dict.fromkeys(("paid", "incurred", "reported", "closed"), 0)
    book = book_with(speed=1.5, adequacy=1.5, first_age=1).changed((0, -1), **nothing)
    restated = book.restate(LINEAR | ADEQUACY)
    for name in ("paid", "incurred"):
        before, after = (getattr(each, name).cumulative[..., 0] for each in (book, restated))
        assert_array_equal(after, before)
    assert restated.notes["code"].to_pylist().count("restatement_partial") == 2
    found = book.fit(LINEAR | ADEQUACY, basis="incurred")
    assert_allclose(reserves(found)[0, :-1], book.reserve[0, :-1], atol=1e-3)


def test_no_more_claims_are_closed_than_were_reported():
    book = book_with(speed=1.5).changed((0, 1, 0), reported=300, closed=250)
    restated = book.restate(SPEED)
    assert restated.counts.closed.cumulative[0, 1, 0] == 300
    assert "restatement_capped" in restated.notes["code"].to_pylist()


def test_payments_above_the_incurred_amounts_are_noted():
    book = book_with(speed=3.0)
    book.incurred = replace(book.paid, cumulative=1.01 * book.paid.cumulative)
    assert "restated_above_incurred" in codes(book.fit(SPEED, "munich_chain_ladder"))


def test_after_a_migration_only_case_reserves_can_be_restated():
    start = date(2012, 1, 1)
    found = book_with(adequacy=1.5).fit(ADEQUACY, basis="incurred", history_starts=start)
    assert_allclose(reserves(found), book_with(adequacy=1.5).reserve, rtol=1e-6, atol=1e-3)
    with pytest.raises(rl.ReservingError, match="does not go with history_starts"):
        book_with(speed=1.5).fit(SPEED, history_starts=start)


def test_a_first_origin_that_is_skipped_stays_skipped():
    book = book_with(speed=1.5).changed((0, 0, slice(0, 3)), paid=1, reported=2, closed=1)
    booking = rl.Booking(berquist_sherman=LINEAR)
    found = booking.apply(book.paid, counts=book.counts, skip_first_origin=True)
    assert_allclose(reserves(found), book.reserve, atol=1e-3)


def test_a_borrower_takes_its_lenders_restated_pattern():
    book = book_with(speed=1.5, lines=2).changed(1, closed=np.nan)
    found = book.fit(LINEAR, pattern_from={"1": "0"})
    assert_allclose(reserves(found), book.reserve, atol=1e-3)
    with pytest.raises(rl.ReservingError, match="no effect on line '1': its pattern_from is '0'"):
        book.fit(LINEAR | {"lines": ["1"]}, pattern_from={"1": "0"})
    book = book_with(speed=1.5, lines=3).changed(0, closed=np.nan)
    found = book.fit(LINEAR, pattern_from={"1": "0"})
    assert np.isnan(reserves(found)[:2]).all()
    assert_allclose(reserves(found)[2], book.reserve[2], atol=1e-3)


def test_a_method_by_origin_restates_on_its_own():
    book = book_with(adequacy=1.5, speed=1.5)
    newest = rl.Override(newest=2, basis="incurred", berquist_sherman=LINEAR | ADEQUACY)
    found = book.fit(None, by_origin=[newest])
    assert_allclose(reserves(found)[0, -2:], book.reserve[0, -2:])
    assert_allclose(reserves(found)[0, :-2], reserves(book.fit(None))[0, :-2])
    assert "berquist_sherman" in codes(found)


def test_a_method_by_origin_is_fitted_to_the_portfolios_restated_history():
    book = book_with(speed=1.5)
    found = book.fit(LINEAR, by_origin=[rl.Override(newest=2)])
    assert_allclose(reserves(found), book.reserve, atol=1e-3)
    assert "not_inherited" not in codes(found)

    opted_out = rl.Override(newest=2, berquist_sherman={"settlement_speed": False})
    found = book.fit(LINEAR, by_origin=[opted_out])
    assert_allclose(reserves(found)[0, -2:], reserves(book.fit(None))[0, -2:])


def test_an_adjustment_that_a_method_by_origin_loses_is_named():
    book = book_with(adequacy=1.5)
    found = book.fit(ADEQUACY, basis="incurred", by_origin=[rl.Override(newest=2)])
    assert_allclose(reserves(found)[0, -2:], reserves(book.fit(None))[0, -2:])
    notes = found.table("notes").to_pylist()
    (lost,) = [note["message"] for note in notes if note["code"] == "not_inherited"]
    assert "berquist_sherman.case_adequacy" in lost


def test_what_a_method_by_origin_keeps_of_the_portfolios_adjustments():
    main = rl.Booking(basis="incurred", berquist_sherman=LINEAR | ADEQUACY)
    on_incurred = rl.Override(newest=1, basis="incurred")
    assert inherited_restating(on_incurred, main) == (main.berquist_sherman, [])
    kept, lost = inherited_restating(rl.Override(newest=1), main)
    assert kept == rl.BerquistSherman(**LINEAR, case_adequacy=False)
    assert lost == ["berquist_sherman.case_adequacy"]
    opted_out = rl.Override(newest=1, berquist_sherman={"settlement_speed": False})
    assert inherited_restating(opted_out, main) == (opted_out.berquist_sherman, [])


@pytest.mark.parametrize(
    ("restating", "arguments", "message"),
    [
        ({}, {}, "set case_adequacy, settlement_speed or both"),
        ({"case_adequacy": True}, {"basis": "incurred"}, "needs severity_trend"),
        (SPEED | {"severity_trend": 0.05}, {}, "severity_trend goes with case_adequacy"),
        (ADEQUACY | {"severity_trend": 5}, {"basis": "incurred"}, "at most 1"),
        (ADEQUACY | {"interpolation": "linear"}, {}, "interpolation goes with settlement_speed"),
        (SPEED | {"lines": []}, {}, "lines is empty"),
        (ADEQUACY, {}, "case_adequacy has no effect: chain_ladder develops paid amounts"),
        (SPEED, {"basis": "incurred"}, "settlement_speed has no effect"),
        (SPEED, {"method": "cape_cod", "options": {"pattern": [0.5, 1]}}, "pattern that is given"),
        (SPEED, {"counts": None}, "berquist_sherman needs the numbers of claims"),
        (ADEQUACY, {"basis": "incurred", "incurred": None}, "needs the incurred triangle"),
    ],
)
def test_what_cannot_work_is_refused_by_name(restating, arguments, message):
    with pytest.raises(rl.ReservingError, match=message):
        book_with().fit(restating, **arguments)


def simulated_books(books, change, size=8, claims=400):
    """One line for each book of random claims, whose last three years see a change.

    Claims that close later cost more. "speed" closes them 30 % sooner in the same order, and
    "adequacy" raises the case reserves from 70 % of the cost to 100 %.
    """
    random = np.random.default_rng(0)
    shape, origin = (books, size, claims), np.arange(size)[:, None]
    exists = np.arange(claims) < random.poisson(0.8 * claims, (books, size, 1))
    delay = random.exponential(1.2, shape).clip(max=5.5)
    cost = exists * random.lognormal(0, 1, shape) * (1 + delay) * (1 + TREND) ** origin
    estimate = cost * random.lognormal(-0.125, 0.5, shape)
    triangles = np.full((4, books, size, size), np.nan)
    for age in range(size):
        progress = ((origin + age - size + 4) / 3).clip(0, 1)
        closed = delay <= (age + 0.5) * (1 + 0.3 * progress * (change == "speed"))
        adequacy = 0.7 + 0.3 * progress * (change == "adequacy")
        paid = (cost * closed).sum(axis=2)
        incurred = paid + (adequacy * estimate * ~closed).sum(axis=2)
        cells = np.stack([paid, incurred, exists.sum(axis=2), (exists & closed).sum(axis=2)])
        triangles[:, :, : size - age, age] = cells[..., : size - age]
    paid, incurred, reported, closed = map(rl.Triangle.from_cumulative, triangles)
    return Book(paid, incurred, rl.Counts(reported, closed), cost.sum(axis=2) - latest_of(paid))


def bias_and_share_of_true_error(book, restating, basis):
    lines, truth = book.fit(restating, basis=basis).by_line(), book.reserve.sum(axis=1)
    misses = column(lines, "reserve") - truth
    stated = np.sqrt(np.mean(column(lines, "se") ** 2))
    return misses.mean() / truth.mean(), stated / np.sqrt(np.mean(misses**2))


@pytest.mark.parametrize(
    ("change", "restating", "basis"), [("speed", SPEED, "paid"), ("adequacy", ADEQUACY, "incurred")]
)
def test_on_random_claims_most_of_the_bias_goes(change, restating, basis):
    book = simulated_books(500, change)
    plain, _ = bias_and_share_of_true_error(book, None, basis)
    restated, share = bias_and_share_of_true_error(book, restating, basis)
    print(f"{change}: bias {plain:+.1%}, restated {restated:+.1%}; error {share:.2f} of the truth")
    assert plain > 0.1
    assert abs(restated) < plain / 3


def test_a_back_test_cuts_the_counts_back_with_the_amounts():
    _, book = peer_sample("berqsherm")
    found = rl.backtest(book.paid, counts=book.counts, berquist_sherman=SPEED, years_back=[2])

    def cut(triangle):
        values = np.where(np.add(*np.indices((6, 6))) < 6, triangle.cumulative[:, :6, :6], np.nan)
        return rl.Triangle.from_cumulative(values, lines=triangle.lines)

    counts = rl.Counts(cut(book.counts.reported), cut(book.counts.closed))
    then = rl.book(cut(book.paid), counts=counts, berquist_sherman=SPEED)
    rows = [row for row in found.outcomes.to_pylist() if row["line"] and row["view"] == "cdr"]
    assert_allclose([row["reserve"] for row in rows], reserves(then).sum(axis=1))
    with pytest.raises(rl.ReservingError, match="needs the numbers of claims"):
        rl.backtest(book.paid, berquist_sherman=SPEED)
    with pytest.raises(rl.ReservingError, match="bookings hold their own berquist_sherman"):
        rl.backtest(book.paid, {"plain": rl.Booking()}, berquist_sherman=SPEED)
