"""The public names that a pipeline builds on, used without one."""

from datetime import date
from typing import Annotated

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import reserving_lib as rl
from reserving_lib._methods.lognormal.posterior import balanced_inverse
from tests.support.data import random_triangle, total


def test_a_booking_is_read_from_plain_data_and_applied():
    settings = {"method": "chain_ladder", "options": {"tail": 1.1}}
    booking, triangle = rl.checked(settings, rl.Booking, "motor"), random_triangle(0)
    expected = total(rl.chain_ladder(triangle, tail=1.1))["reserve"]
    assert total(booking.apply(triangle))["reserve"] == pytest.approx(expected)


def test_a_checked_value_names_its_place():
    with pytest.raises(rl.ReservingError, match=r"motor.*metod"):
        rl.checked({"metod": "chain_ladder"}, rl.Booking, "motor")
    with pytest.raises(rl.ReservingError, match="share"):
        rl.checked(1.5, Annotated[float, rl.Range(0, 1)], "share")


def test_records_are_read_by_their_roles(tmp_path):
    path = tmp_path / "payments.csv"
    path.write_text("Payment Date,Amount,Handler\n2025-01-31,10.10,a\n2025-02-01,-3,b\n")
    records = rl.read_records(
        path, [rl.Field("payment_date", "date"), rl.Field("amount", "number")]
    )
    rows = pa.concat_tables(records.batches())
    assert rows["payment_date"].to_pylist() == [date(2025, 1, 31), date(2025, 2, 1)]
    assert rows["amount"].to_pylist() == ["10.10", "-3"]
    assert records.unread == ("Handler",)


def test_matched_quantiles_are_those_of_a_log_normal():
    distribution = stats.lognorm(0.3, scale=100)
    moments = np.array([distribution.mean()]), np.array([distribution.std()])
    quantiles, _ = rl.matched_quantiles(*moments, [0.5, 0.995])
    assert quantiles[0] == pytest.approx(distribution.ppf([0.5, 0.995]))


@pytest.mark.parametrize("definite", [True, False])
def test_a_large_precision_is_inverted_with_or_without_choleskys_factor(definite):
    loadings = np.random.default_rng(0).normal(size=(600, 900))
    precision = loadings @ loadings.T
    if not definite:
        precision[0, 1] = precision[1, 0] = 5_000
    assert_allclose(balanced_inverse(precision) @ precision, np.eye(600), rtol=0, atol=1e-8)
