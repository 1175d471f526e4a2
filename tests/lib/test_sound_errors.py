"""What the errors of every method must obey: one year within the whole, and no jumps."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest

import reserving_lib as rl
from reserving_lib._methods.table import declared
from tests.support.books import Claims, triangle
from tests.support.data import column, upper
from tests.support.methods import counts_for, fit, incurred_for
from tests.support.simulated import by_line, known, mack_squares, stated_over_true

DECEMBER, MAY = date(2024, 12, 31), date(2025, 5, 31)
# The valuation date, the months of a period, and the years of history.
CALENDARS = {"year": (DECEMBER, 12, 9), "may": (MAY, 12, 9), "quarter": (MAY, 3, 3)}
WITH_ERRORS = [name for name, method in rl.METHODS.items() if method.msep]
each_calendar = pytest.mark.parametrize("calendar", CALENDARS)
# Where `latest` of 7 for 8 is known to move an error by more than its bound.
JUMPS = {
    ("hachemeister", "quarter"): "the estimate of tau is unstable, and moves a line by 30 %",
    ("fisher_lange", "may"): "the newest origin's error moves by 17 % of the total's",
}


class JumpError(AssertionError):
    pass


@cache
def book(day, length, years, months):
    """Two lines. Each cell is about 12 % off, so that no one link ratio carries the noise."""
    claims = Claims(tuple(0.93 ** np.arange(months)), first_year=2025 - years)
    exact = triangle(day, length, a=claims, b=replace(claims, size=40_000))
    random = np.random.default_rng(1)
    lines, origins, ages = shape = exact.cumulative.shape
    sign = (-1.0) ** (np.arange(origins)[:, None] + random.integers(0, 2, (lines, 1, ages)))
    noise = 1 + 0.12 * sign * random.uniform(0.8, 1.2, shape)
    size = random.lognormal(0, 0.1, (lines, origins, 1))
    increments = np.diff(exact.cumulative, prepend=0) * noise * size
    return replace(exact, cumulative=increments.cumsum(axis=2))


def errors(result):
    """(2, rows): the whole error and that of one year, by origin, line and total."""
    rows = result.table()
    return np.array([column(rows, "se"), column(rows, "cdr_se")])


def changes(name, paid):
    """Pairs of options that differ a little, and how far the errors may move between them."""
    options = rl.METHODS[name].options
    if "tail" in options:
        yield {"tail": 1.05}, {"tail": 1.05 * 1.001}, 0.03
    if "selection" not in options:
        return
    for origin, age in ((2, 1), (0, -4)):
        left_out = {"origin": paid.origins[origin], "age": paid.ages[age]}
        yield {}, {"selection": {"exclude": [left_out]}}, 0.15
    yield {"selection": {"latest": 8}}, {"selection": {"latest": 7}}, 0.15
    if "factors" in declared(name).selects:
        factor = column(rl.chain_ladder(paid).table("factors"), "factor")[1]
        same, moved = (
            {"selection": {"factors": {paid.ages[1]: factor * by}, "lines": ["a"]}}
            for by in (1, 1.001)
        )
        yield same, moved, 0.01


@each_calendar
@pytest.mark.parametrize("name", WITH_ERRORS)
def test_one_year_is_within_the_whole_and_small_changes_stay_small(name, calendar, request):
    if reason := JUMPS.get((name, calendar)):
        request.applymarker(pytest.mark.xfail(reason=reason, raises=JumpError, strict=True))
    paid = book(*CALENDARS[calendar], months=120)
    plain = errors(fit(name, paid))
    found, jumps = [plain], []
    for one, other, within in changes(name, paid):
        before = errors(fit(name, paid, **one)) if one else plain
        after = errors(fit(name, paid, **other))
        # Each row's move, as a share of the largest error: that of the total.
        if not np.nanmax(np.abs(after - before)) < within * before[0].max():
            jumps.append(other)
        found += [before, after]
    assert np.isfinite(plain[0]).all()
    # The last two tests show where one year does pass the whole.
    if rl.METHODS[name].cdr and name != "no_development":
        for whole, one_year in found:
            assert (one_year <= whole * (1 + 1e-9) + 1e-6).all()
    if jumps:
        raise JumpError(jumps)


def settled_inputs(name, paid):
    """Case reserves and open claims that end when the payments do."""
    method = rl.METHODS[name]
    to_come = np.nanmax(paid.cumulative, axis=2, keepdims=True) > paid.cumulative
    is_open = to_come.any(axis=(0, 1))
    inputs = {}
    if method.incurred:
        amounts = np.where(is_open, incurred_for(paid).cumulative, paid.cumulative)
        inputs["incurred"] = replace(paid, cumulative=amounts)
    if method.counts:
        counts = counts_for(paid)
        in_all = counts.reported.cumulative[..., [is_open.sum()]] + 0 * paid.cumulative
        numbers = (
            np.where(is_open, each.cumulative, in_all) for each in (counts.reported, counts.closed)
        )
        inputs["counts"] = rl.Counts(*(replace(paid, cumulative=each) for each in numbers))
    return inputs


# These hold a reserve for the old origins too: by a curve that never ends, by a prior, or for the
# claims that `claims_for` leaves open.
NEVER_ENDING = (
    "clark_ldf",
    "clark_cape_cod",
    "expected_loss",
    "bayesian_poisson_gamma",
    "claim_runoff",
)
ENDING = [name for name in WITH_ERRORS if name not in NEVER_ENDING]


@each_calendar
@pytest.mark.parametrize("name", ENDING)
def test_an_origin_with_nothing_left_to_develop_has_no_error(name, calendar):
    """All is paid within two years, so the older origins have many ages without a move ahead."""
    day, length, _ = CALENDARS[calendar]
    paid = book(day, length, years=9, months=14)
    options = {"design": "pattern"} if name == "hachemeister" else {}
    rows = fit(name, paid, **options | settled_inputs(name, paid)).by_origin()
    is_old = np.tile(np.arange(len(paid.origins)) < 5 * 12 // length, 2)
    assert column(rows, "se")[is_old].max() < 1e-3 * column(rows, "se").max()


def test_a_short_window_can_move_the_ultimate_by_more_than_its_whole_error():
    """Four quarters on, every link ratio in the window is new. The simulation agrees."""
    excess = 0.3 * 0.9 ** np.arange(15)
    squares = mack_squares(1500, 1 + excess, 5 * excess**0.5, origins=24)
    today, later = (
        rl.chain_ladder(
            replace(known(squares, quarters), calendar=rl.Calendar(grain="quarter")),
            selection={"latest": 3},
        )
        for quarters in (0, 4)
    )
    ultimate = by_line(today, "ultimate")
    move, miss = ultimate - by_line(later, "ultimate"), ultimate - squares[..., -1].sum(axis=1)
    assert move.std() > 1.03 * miss.std()
    assert stated_over_true(by_line(today, "cdr_se"), move) == pytest.approx(1, abs=0.06)
    assert stated_over_true(by_line(today, "se"), miss) == pytest.approx(1, abs=0.06)


def test_case_reserves_that_rise_and_fall_back_move_more_in_a_year_than_in_all():
    """Without noise: the newest origin's incurred amount goes from 100 to 130, and ends at 110."""
    paid, incurred = (
        rl.Triangle.from_cumulative(upper(np.tile(row, (6, 1))))
        for row in ([20.0, 60, 110, 110], [100.0, 130, 110, 110])
    )
    newest = rl.no_development(paid, incurred=incurred).by_origin().to_pylist()[-1]
    assert (newest["cdr_se"], newest["se"]) == pytest.approx((30, 10))
