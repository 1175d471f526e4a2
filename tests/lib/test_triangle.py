from datetime import date

import numpy as np
import pyarrow as pa
import pytest

import reserving_lib as rl
from reserving_lib._triangles.calendar import month_numbers
from reserving_lib._triangles.triangle import latest_amounts

NAN = np.nan


def test_is_immutable_and_copies_its_input():
    values = np.array([[1.0, 2.0], [3.0, NAN]])
    triangle = rl.Triangle.from_cumulative(values)
    values[0, 0] = 9
    assert triangle.cumulative[0, 0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        triangle.cumulative[0, 0, 0] = 9
    with pytest.raises(AttributeError):
        triangle.lines = ("other",)


def test_increments_and_cumulative_amounts_convert():
    triangle = rl.Triangle.from_incremental([[1, 0], [3, NAN]], lines=["a"], origins=[2020, 2021])
    assert triangle.to_arrow().to_pydict() == {
        "line": ["a"] * 3,
        "origin": ["2020", "2020", "2021"],
        "age": [12, 24, 12],
        "incremental": [1, 0, 3],
        "cumulative": [1, 1, 3],
    }


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([[1, 2], [3]], {}, "rectangular"),
        ([1, 2], {}, "shape"),
        ([[1, np.inf]], {}, "infinite amount at line '0', origin 0 at 24 months"),
        ([[NAN]], {}, "no observed cell"),
        (np.ones((2, 1, 1)), {"lines": ["a", "a"]}, "'a' is named more than once"),
        (np.ones((2, 1, 1)), {"lines": ["a"]}, "1 line names for 2 lines"),
        (np.ones((1, 1300, 1)), {}, "1,300 origins; the limit is 1,200"),
    ],
)
def test_bad_input_is_named(values, options, message):
    with pytest.raises(rl.ReservingError, match=message):
        rl.Triangle.from_cumulative(values, **options)


def test_a_missing_increment_is_not_taken_as_zero():
    with pytest.raises(rl.ReservingError, match=r"no increment at .*24 months"):
        rl.Triangle.from_incremental([[1, NAN, 1]])


def test_the_latest_amounts_pass_over_holes_and_are_zero_for_a_missing_origin():
    rows = [[10, None, 30], [None, None, None], [-5, 0, None], [7, None, None]]
    assert latest_amounts(rl.Triangle.from_cumulative(rows)).tolist() == [[30, 0, 0, 7]]


def test_month_numbers_count_from_january_of_year_zero_in_numpy_and_arrow():
    days = [date(1969, 12, 31), date(1970, 1, 1), date(2024, 2, 29)]
    for given in (np.array(days, "datetime64[D]"), pa.array(days), pa.chunked_array([days])):
        assert month_numbers(given).tolist() == [23639, 23640, 24289]
