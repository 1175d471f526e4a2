"""A list of holds, and the step that releases one. Payments double from the first held month."""

import tomllib
from datetime import date

import pytest

import reserving_lib as rl
from reserving_lib._terms.portfolio import Portfolio
from tests.support.valued import Extract
from tests.support.whole_book import claims, total

DECEMBER, JANUARY, FEBRUARY = "2024-12-31", "2025-01-31", "2025-02-28"
MARCH, APRIL = "2025-03-31", "2025-04-30"
DOUBLED = [
    each | {"amount": each["amount"] * (1 + (each["payment_date"].year >= 2025))}
    for each in claims(1000, first_year=2021)
]
TAIL = "options.tail = [{{ factor = 1.1, since = {} }}]"
RULING = f'adjustments = [{{ origin = 2024, amount = 700, reason = "a ruling", since = {MARCH} }}]'


def entry(day, more=""):
    return f'{{ from = {day}, keep = "ultimates"{more} }}'


ONE = f"hold = {entry(DECEMBER)}"
LISTED = f"hold = [{entry(DECEMBER)}, {entry(MARCH)}]"
# The ways to release December's hold in March, and to fit that month afresh.
RELEASES = {
    "listed": LISTED,
    "ended": f"hold = [{entry(DECEMBER, f', until = {FEBRUARY}')}]",
    "moved": f"hold = {entry(MARCH)}",
    "deleted": "",
}


def settings(*lines):
    return "\n".join(['[portfolios.motor]\nlines = ["motor"]', *lines])


@pytest.fixture(scope="module")
def book():
    return Extract(settings(LISTED), DOUBLED, (DECEMBER, JANUARY, FEBRUARY, MARCH, APRIL))


def on(book, day, *lines):
    return book.valued(day=day, under=settings(*lines))


def reserve(book, day, *lines):
    return total(on(book, day, *lines), "reserves")


def steps(valued, view="movements"):
    rows = valued.rows(f"SELECT step, sum(amount) AS amount FROM reserving.{view} GROUP BY step")
    return {each["step"]: each["amount"] for each in rows}


def test_a_held_month_closes_again_to_the_same_figure(book):
    assert reserve(book, FEBRUARY, LISTED) == reserve(book, FEBRUARY, ONE)
    assert reserve(book, FEBRUARY, LISTED) < 0.8 * reserve(book, FEBRUARY)
    assert reserve(book, MARCH, LISTED) == reserve(book, MARCH)
    assert reserve(book, APRIL, LISTED) == reserve(book, APRIL, RELEASES["moved"])
    assert reserve(book, APRIL, RELEASES["ended"]) == reserve(book, APRIL)


@pytest.mark.parametrize("way", RELEASES)
def test_a_release_is_a_step_of_its_own_and_no_change_of_mind(book, way):
    moved = steps(on(book, MARCH, RELEASES[way]).since(on(book, FEBRUARY, ONE)))
    # Without the old entry, it is the gap of the month before that is released.
    day = MARCH if way in ("listed", "ended") else FEBRUARY
    assert moved["hold_released"] == pytest.approx(reserve(book, day) - reserve(book, day, ONE))
    assert moved["hold_released"] > 1000
    assert moved["changed_assumptions"] == pytest.approx(0, abs=1e-6)
    change = reserve(book, MARCH) - reserve(book, FEBRUARY, ONE)
    assert sum(moved.values()) == pytest.approx(change)


@pytest.mark.parametrize("way", RELEASES)
@pytest.mark.parametrize("change", [TAIL.format(MARCH), RULING])
def test_what_the_actuary_changes_at_the_review_stays_a_changed_assumption(book, way, change):
    before = on(book, FEBRUARY, ONE)
    moved = steps(on(book, MARCH, RELEASES[way], change).since(before))
    plain = steps(on(book, MARCH, RELEASES[way]).since(before))
    assert moved["hold_released"] == pytest.approx(plain["hold_released"])
    effect = reserve(book, MARCH, change) - reserve(book, MARCH)
    assert moved["changed_assumptions"] == pytest.approx(effect)


def test_judgement_that_waited_for_the_review_is_a_changed_assumption_too(book):
    tail = TAIL.format(JANUARY)
    moved = steps(on(book, MARCH, LISTED, tail))
    assert moved["hold_released"] == pytest.approx(steps(on(book, MARCH, LISTED))["hold_released"])
    effect = reserve(book, MARCH, tail) - reserve(book, MARCH)
    assert moved["changed_assumptions"] == pytest.approx(effect)


def test_a_review_that_is_finished_late_leaves_the_months_between_as_they_were(book):
    late = f"hold = [{entry(DECEMBER)}, {entry(JANUARY, f', since = {MARCH}')}]"
    from_january = f"hold = {entry(JANUARY)}"
    assert reserve(book, FEBRUARY, late) == reserve(book, FEBRUARY, ONE)
    assert reserve(book, MARCH, late) == reserve(book, MARCH, from_january)
    for lines, day in ((late, MARCH), (from_january, FEBRUARY)):
        moved = steps(on(book, MARCH, lines).since(on(book, FEBRUARY, ONE)))
        released = reserve(book, day, from_january) - reserve(book, day, ONE)
        assert moved["hold_released"] == pytest.approx(released)
        assert moved["changed_assumptions"] == pytest.approx(0, abs=1e-6)


def test_only_the_month_of_a_release_has_the_step(book):
    for day in (JANUARY, FEBRUARY, APRIL):
        assert "hold_released" not in steps(on(book, day, LISTED))
    to_pattern = on(book, MARCH, ONE.replace("ultimates", "pattern"))
    assert "hold_released" not in steps(to_pattern.since(on(book, FEBRUARY, ONE)))


def test_the_net_movements_have_the_step_and_reconcile(book):
    lines = LISTED, 'reinsurance = [{ kind = "quota_share", share = 0.4 }]'
    moved = steps(on(book, MARCH, *lines), "net_movements")
    assert moved["hold_released"] == pytest.approx(reserve(book, MARCH) - reserve(book, MARCH, ONE))
    change = reserve(book, MARCH) - reserve(book, FEBRUARY, ONE)
    assert sum(moved.values()) == pytest.approx(0.6 * change)


def portfolio(text):
    return rl.checked({"lines": ["a"]} | tomllib.loads(text), Portfolio, "motor")


def test_the_order_of_the_list_does_not_matter_and_an_earlier_hold_never_comes_back():
    held = portfolio(f"hold = [{entry(FEBRUARY, f', until = {MARCH}')}, {entry(DECEMBER)}]")
    days = (DECEMBER, JANUARY, FEBRUARY, MARCH, APRIL)
    holds = [held.hold_on(date.fromisoformat(day)) for day in days]
    assert [hold and str(hold.from_) for hold in holds] == [None, DECEMBER, None, FEBRUARY, None]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (f"{entry(MARCH)}, {entry(MARCH)}", "two entries start on 2025-03-31"),
        (entry(MARCH, f", until = {JANUARY}"), r"hold\[0\]: until is 2025-01-31, before"),
        (entry(MARCH, f", since = {JANUARY}"), r"hold\[0\]: since is 2025-01-31, before"),
    ],
)
def test_dates_that_contradict_each_other_are_refused(entries, message):
    with pytest.raises(rl.ReservingError, match=message):
        portfolio(f"hold = [{entries}]")
