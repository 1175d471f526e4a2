"""Files of year ends whose last diagonal came early, against noise-free books."""

from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reserving_lib as rl
from tests.support import books
from tests.support.books import DECAY, Claims, month_end
from tests.support.data import total

SEPTEMBER, LAST_YEAR_END = date(2025, 9, 30), date(2024, 12, 31)
PAID = Claims()
# Four fifths of each claim are reserved at once, and the rest as it is paid.
INCURRED = Claims(pattern=tuple(0.8 * (np.arange(48) == 0) + 0.2 * DECAY / DECAY.sum()))


def rows(book, day):
    history, today = book.cumulative(LAST_YEAR_END), book.cumulative(day)
    cells = [
        (2018 + origin, date(2018 + origin + age, 12, 31), history[origin, age])
        for origin, age in np.argwhere(~np.isnan(history)).tolist()
    ]
    cells += [(2018 + origin, day, today[origin, 7 - origin]) for origin in range(8)]
    return [dict(zip(("origin", "valuation", "cumulative"), c, strict=True)) for c in cells]


def read(cells, **options):
    return rl.read_triangle(pa.Table.from_pylist(cells), **options)


def factors(triangle):
    return np.array(rl.chain_ladder(triangle).table("factors")["factor"].to_pylist()[:-1])


def noisy(cells):
    noise = np.random.default_rng(1).lognormal(0, 0.02, len(cells))
    return [c | {"cumulative": c["cumulative"] * x} for c, x in zip(cells, noise, strict=True)]


@pytest.mark.parametrize(("month", "error"), [(3, 0.06), (6, 0.05), (9, 0.03), (11, 0.01)])
@pytest.mark.parametrize("book", [PAID, INCURRED], ids=["paid", "incurred"])
def test_the_reserve_is_near_what_is_still_to_come(book, month, error):
    day = month_end(2025, month)
    found, true = read(rows(book, day)), books.triangle(day, book=book)
    assert (found.ages, found.calendar.valuation_date) == (true.ages, day)
    result = total(rl.chain_ladder(found))
    assert result["latest"] == pytest.approx(total(rl.chain_ladder(true))["latest"])
    assert result["reserve"] == pytest.approx(book.paid_within(day), rel=error)


def test_the_factors_are_those_of_the_whole_years():
    cells = noisy(rows(PAID, SEPTEMBER))
    found, whole = read(cells), read(cells, valuation_date=LAST_YEAR_END)
    assert whole.ages == (12, 24, 36, 48, 60, 72, 84)
    # From 12 months to 84, by way of 9 and 81: the scaling of the ages between them cancels.
    scale = found.cumulative[0, 0, :7] / whole.cumulative[0, 0]
    product = factors(found)[:6].prod() * scale[0] / scale[6]
    assert product == pytest.approx(factors(whole).prod(), rel=1e-12)
    # Only the step past the oldest whole year is taken from the last diagonal.
    doubled = [
        c | {"cumulative": c["cumulative"] * (1 + (c["valuation"] == SEPTEMBER))} for c in cells
    ]
    assert_allclose(factors(read(doubled)) / factors(found), [1, 1, 1, 1, 1, 1, 2])


@pytest.mark.parametrize("method", [rl.lognormal, rl.glm, rl.bootstrap, rl.poisson])
def test_other_methods_find_the_same_reserve(method):
    reserve = total(method(read(rows(PAID, SEPTEMBER))))["reserve"]
    assert reserve == pytest.approx(PAID.paid_within(SEPTEMBER), rel=0.03)


def test_a_tail_and_incurred_amounts():
    paid, incurred = (read(rows(book, SEPTEMBER)) for book in (PAID, INCURRED))
    reserve = total(rl.book(paid, incurred=incurred, basis="incurred"))["reserve"]
    assert reserve == pytest.approx(PAID.paid_within(SEPTEMBER), rel=0.01)
    true = books.triangle(SEPTEMBER)
    found, expected = (total(rl.chain_ladder(t, tail=1.05))["reserve"] for t in (paid, true))
    assert found == pytest.approx(expected, rel=0.03)


def test_a_backtest_finds_no_error_in_a_steady_book():
    outcomes = rl.backtest(read(rows(PAID, SEPTEMBER)), years_back=[2]).summary.to_pylist()
    assert [row["median_error"] for row in outcomes] == pytest.approx([0, 0], abs=1e-3)


def test_the_last_diagonal_stays_out_of_the_factors_when_origins_are_dropped():
    found = read(noisy(rows(PAID, SEPTEMBER)))
    newer = replace(found, cumulative=found.cumulative[:, 2:, :6], origins=found.origins[2:])
    cut = found.select(found.lines).within(newer)
    values = cut.cumulative[0]
    assert factors(cut)[0] == pytest.approx(values[:4, 1].sum() / values[:4, 0].sum(), rel=1e-12)
    assert_array_equal(cut.within(found).within(newer).cumulative, cut.cumulative)
    assert_array_equal(factors(cut.within(found).within(newer)), factors(cut))


def test_what_does_not_fit_a_short_diagonal_is_refused():
    cells = rows(PAID, SEPTEMBER)
    with pytest.raises(rl.ReservingError, match="is that of 2025-09-30, not 2025-12-31"):
        read(cells, valuation_date=date(2025, 12, 31))
    with pytest.raises(rl.ReservingError, match="origin 2024 has no amount on the last valuation"):
        read(cells[:-2] + cells[-1:])
