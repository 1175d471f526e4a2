"""A suite finds the rows that Great Expectations finds with each rule alone."""

import numpy as np
import pandas as pd
import pytest
from great_expectations.expectations import ExpectColumnValuesToBeBetween

from reserving_expectations import Rule, Suite
from reserving_expectations._suite import between

VALUES = [0, -0.0, 1, -1e-300, 1 + 1e-15, 0.5, 1, None, np.inf, -np.inf, 7, 7]
EXPECTATIONS = [
    between("a", 0, 0),
    between("b", 0, 0),
    between("a", 0, 1),
    between("a", 1, None),
    between("b", None, 0.5),
    between("b", -np.finfo(float).max, np.finfo(float).max),
    between("empty", 0, 1),
    ExpectColumnValuesToBeBetween(column="a", min_value=0, max_value=1, strict_max=True),
    ExpectColumnValuesToBeBetween(column="a", min_value=0, max_value=1, mostly=0.1),
]


def found(frame, expectations):
    rules = tuple(Rule(f"rule {n}", "a", "", each) for n, each in enumerate(expectations))
    return [rows for _, rows in Suite("suite", rules).validate(frame)]


@pytest.mark.parametrize("rows", [slice(None), slice(2), slice(7, 8)])
def test_ranges_that_are_judged_together_find_what_each_finds_alone(rows):
    columns = {"a": VALUES, "b": VALUES[::-1], "empty": np.nan}
    frame = pd.DataFrame(columns, index=range(100, 112))[rows]
    assert found(frame, EXPECTATIONS) == Suite("alone", ())._unexpected(frame, EXPECTATIONS)


def test_bounds_are_inclusive_and_a_null_breaks_none():
    frame = pd.DataFrame({"a": VALUES})
    assert found(frame, [between("a", 0, 1)]) == [[3, 4, 8, 9, 10, 11]]
