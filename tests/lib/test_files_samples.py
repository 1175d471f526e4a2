"""The readers on real triangles: the samples of the package chainladder."""

from collections import Counter
from pathlib import Path

import chainladder
import numpy as np
import pandas as pd
import pytest
from chainladder.utils.data._manifest import SAMPLES
from numpy.testing import assert_allclose

import reserving_lib as rl
from reserving_lib._files.accumulation import only_cumulative, only_incremental

FOLDER = Path(chainladder.__file__).parent / "utils" / "data"
SCHEDULE_P = {"clrd": "IncurLoss", "clrd2025": "IncurredLosses"}
# prism lists single claims.
TRIANGLES = sorted({path.stem for path in FOLDER.glob("*.csv")} - {"prism", *SCHEDULE_P})
# These name each valuation by the first month of its period.
NEED_A_DATE = ("quarterly", "friedland_auto_freq_sev")


def read(name, column, line, **options):
    columns = {"amount": column} | ({"line": ",".join(line)} if line else {})
    return rl.read_triangle(
        FOLDER / f"{name}.csv",
        cumulative=SAMPLES[name]["cumulative"],
        dialect=rl.Dialect(columns=columns),
        **options,
    )


@pytest.mark.parametrize("name", TRIANGLES)
def test_a_sample_is_read_as_its_package_reads_it(name):
    sample = chainladder.load_sample(name)
    day = sample.valuation_date.date() if name in NEED_A_DATE else None
    for column in SAMPLES[name]["columns"]:
        theirs = rl.Triangle.from_chainladder(sample, column)
        ours = read(name, column, SAMPLES[name]["index"], valuation_date=day)
        ours = ours.select(theirs.lines) if SAMPLES[name]["index"] else ours
        ages = len(ours.ages)
        assert (ours.origins, ours.ages) == (theirs.origins, theirs.ages[:ages])
        assert ours.calendar.valuation_date == theirs.calendar.valuation_date
        # The package goes on past the file's oldest age, and stores a zero as missing.
        assert not np.nan_to_num(theirs.incremental[..., ages:]).any()
        expected = theirs.cumulative[..., :ages]
        expected = np.where(np.isnan(expected) & (ours.cumulative == 0), 0.0, expected)
        if SAMPLES[name]["cumulative"]:
            # Only the file can tell which of the package's missing cells are zero, and which blank.
            written = pd.read_csv(FOLDER / f"{name}.csv")[column]
            assert (ours.cumulative == 0).sum() == (written == 0).sum(), column
            expected = np.where((expected == 0) & np.isnan(ours.cumulative), np.nan, expected)
        assert_allclose(ours.cumulative, expected, rtol=1e-12, err_msg=column)


@pytest.mark.parametrize("name", SCHEDULE_P)
@pytest.mark.slow
def test_schedule_p_is_read_as_its_package_reads_it(name):
    sample = chainladder.load_sample(name)
    for column in ("CumPaidLoss", SCHEDULE_P[name]):
        theirs = rl.Triangle.from_chainladder(sample, column)
        # The package adds up the companies that share a name, and pads the square with NaN.
        ours = read(name, column, ["GRCODE", "GRNAME", "LOB"])
        assert (ours.origins, ours.ages) == (theirs.origins[:10], theirs.ages[:10])
        sums = np.zeros(theirs.cumulative.shape)
        for line, amounts in zip(ours.lines, np.nan_to_num(ours.cumulative), strict=True):
            sums[theirs.lines.index(line.split("/", 1)[1]), :10, :10] += amounts
        assert_allclose(sums, np.nan_to_num(theirs.cumulative), atol=1e-9)


@pytest.mark.parametrize("name", SCHEDULE_P)
@pytest.mark.slow
def test_no_schedule_p_triangle_is_guessed_wrongly(name):
    diagonal = np.add(*np.indices((10, 10)))
    guesses = Counter()
    for column in ("CumPaidLoss", SCHEDULE_P[name]):
        squares = read(name, column, ["GRCODE", "LOB"]).cumulative
        for size in (5, 6, 8, 10):
            for amounts in np.where(diagonal < size, squares, np.nan)[:, None, :size, :size]:
                if np.isnan(amounts).all():
                    continue
                increments = np.diff(amounts, prepend=0)
                guesses["right"] += only_cumulative(amounts) + only_incremental(increments)
                guesses["wrong"] += only_incremental(amounts) + only_cumulative(increments)
    assert guesses["wrong"] == 0
    assert guesses["right"] > 1000


def test_amounts_called_incurred_are_never_guessed_to_be_increments():
    dying = 1000 * 0.3 ** np.arange(8)
    rows = [(2015 + origin, age, dying[age]) for origin in range(8) for age in range(8 - origin)]
    found = rl.read_triangle(pd.DataFrame(rows, columns=["origin", "lag", "amount"]))
    assert_allclose(found.incremental[0, 0], dying)
    with pytest.raises(rl.ReservingError, match="--cumulative or --incremental"):
        rl.read_triangle(pd.DataFrame(rows, columns=["origin", "lag", "incurred"]))
