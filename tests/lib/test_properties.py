import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import column, random_triangle
from tests.support.methods import fit

seeded = settings(max_examples=8, derandomize=True, deadline=None, database=None)
triangles = st.builds(random_triangle, st.integers(0, 999), st.integers(1, 3), st.integers(6, 9))
FIGURES = ("reserve", "se", "cdr_se")
each_method = pytest.mark.parametrize("name", rl.METHODS)


@each_method
@seeded
@given(triangles, st.sampled_from([1e-3, 7.0, 1e6]))
@pytest.mark.slow
def test_scaling_the_amounts_scales_the_results(name, triangle, scale):
    plain, scaled = (
        fit(name, triangle),
        fit(name, rl.Triangle.from_cumulative(triangle.cumulative * scale)),
    )
    for figure in FIGURES:
        expected = column(plain.table(), figure)
        assert_allclose(column(scaled.table(), figure) / scale, expected, rtol=1e-6, atol=1e-6)


@each_method
@seeded
@given(triangles)
@pytest.mark.slow
def test_the_order_of_lines_does_not_matter(name, triangle):
    plain, turned = fit(name, triangle), fit(name, triangle.select(triangle.lines[::-1]))
    for figure in FIGURES:
        assert_allclose(column(turned.by_line(), figure)[::-1], column(plain.by_line(), figure))
        assert_allclose(column(turned.total(), figure), column(plain.total(), figure))


@pytest.mark.parametrize("name", [name for name, method in rl.METHODS.items() if method.msep])
@seeded
@given(triangles)
def test_covariances_are_positive_and_one_year_is_less_than_all(name, triangle):
    result = fit(name, triangle)
    for blocks in (result.covariance(), result.covariance(cdr=True)):
        for block in () if blocks is None else blocks:
            matrix = block.reshape(np.prod(block.shape[:2]), -1)
            assert_allclose(matrix, matrix.T, atol=1e-9 * matrix.max())
            assert np.linalg.eigvalsh(matrix).min() >= -1e-9 * matrix.max()
    # The errors of no_development hold a drift, which may be up in one year and down in the next.
    if rl.METHODS[name].cdr and name != "no_development":
        assert (column(result.table(), "cdr_se") <= column(result.table(), "se") * (1 + 1e-9)).all()
