import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import codes, column, random_triangle, total
from tests.support.methods import fit

NAN = np.nan
BASE = random_triangle(1, 1, 6).cumulative[0]


def changed(*edits):
    values = BASE.copy()
    for place, value in edits:
        values[place] = np.where(np.isnan(BASE[place]), NAN, value)
    return values


def stepped(place, value):
    steps = np.diff(BASE, prepend=0)
    steps[place] = value
    return np.where(np.isnan(BASE), NAN, steps.cumsum(axis=1))


HARD = {
    "cumulative zero": changed((np.s_[2, :4], [0, 0, 40, 55])),
    "no claims": changed((np.s_[2], 0)),
    "newest is zero": changed((np.s_[5], 0)),
    "missing origin": changed((np.s_[2], NAN)),
    "no payment at an age": stepped(np.s_[:, 2], 0),
    "first column zero": stepped(np.s_[:, 0], 0),
    "young": changed((np.s_[:3], NAN)),
    "negative increment": stepped(np.s_[1, 2], -300),
    "negative cumulative": changed((np.s_[1, 0], -50), (np.s_[5, 0], -20)),
    "hole": changed((np.s_[1, 2], NAN)),
    "early diagonals": np.where(np.add(*np.indices((6, 6))) < 2, NAN, BASE),
    "run-off": changed((np.s_[4:], NAN)),
    "same age": changed((np.s_[3, 2], NAN)),
    "flat late": stepped(np.s_[:, 3:], 0),
    "all zero": BASE * 0,
}
SMALL = {f"{n}x{n}": BASE[-n:, :n] for n in (1, 2, 3)}


def triangle(*lines):
    return rl.Triangle.from_cumulative(np.stack(lines))


def alone(name):
    return {"independent": True} if rl.METHODS[name].joins_lines else {}


@pytest.mark.parametrize("name", rl.METHODS)
def test_each_gives_a_figure_or_a_reason_and_the_same_in_a_batch(name):
    batch = fit(name, triangle(*HARD.values(), BASE), **alone(name))
    rows = batch.by_line().to_pylist()
    assert rows[-1]["reserve"] > 0
    for (case, values), row in zip(HARD.items(), rows, strict=False):
        assert None not in (row["reserve"], row["se"], row["cdr_se"]) or row["note"], case
        if row["reserve"] is None:
            assert "no figures" in total(batch)["note"]
            with pytest.raises(rl.ReservingError, match="cannot fit"):
                fit(name, triangle(values), **alone(name))
            continue
        single = total(fit(name, triangle(values), **alone(name)))
        for key in ("reserve", "se", "cdr_se"):
            expected = row[key] and pytest.approx(row[key], rel=1e-7, abs=1e-7)
            assert single[key] == expected, (case, key)
    assert rows[list(HARD).index("all zero")]["reserve"] == 0
    assert "every amount is zero" in rows[list(HARD).index("all zero")]["note"]


@pytest.mark.parametrize("name", rl.METHODS)
@pytest.mark.parametrize("case", [*HARD, *SMALL])
@pytest.mark.slow
def test_every_table_of_a_joint_fit_is_finite_or_null(name, case):
    lines = [SMALL[case]] * 2 if case in SMALL else [HARD[case], BASE]
    try:
        result = fit(name, triangle(*lines))
    except rl.ReservingError as error:
        assert "cannot fit line" in str(error)
        return
    for row in result.table().to_pylist():
        assert None not in (row["reserve"], row["se"], row["cdr_se"]) or row["note"]
    for table in set(result.tables) - {"sensitivity", "quantiles"}:
        for values in result.table(table).to_pydict().values():
            assert all(np.isfinite(value) for value in values if isinstance(value, float)), table


def test_a_zero_counts_in_the_factor_and_is_listed():
    values = [[10, 20, 30, 33], [0, 0, 40, NAN], [0, 15, NAN, NAN], [8, NAN, NAN, NAN]]
    result = rl.chain_ladder(triangle(values))
    assert_allclose(column(result.table("factors"), "factor")[:3], [3.5, 3.5, 1.1])
    (note,) = [n for n in result.table("notes").to_pylist() if n["code"] == "ratio_from_zero"]
    assert note["cells"] == "origin 1 at 36 months, origin 2 at 24 months"


def test_figures_worked_by_hand():
    hole = [[10, NAN, 30, 33], [10, 20, 24, NAN], [20, 40, NAN, NAN], [5, NAN, NAN, NAN]]
    result = rl.chain_ladder(triangle(hole))
    assert_allclose(column(result.by_origin(), "reserve"), [0, 2.4, 12.8, 8.2])
    assert "unobserved_cells" in codes(result)
    two = total(rl.chain_ladder(triangle([[10, 15], [20, NAN]])))
    assert (two["reserve"], two["se"]) == (10, None)
    assert "σ cannot be estimated" in two["note"]
    assert total(rl.chain_ladder(triangle([[10]])))["reserve"] == 0
    flat = rl.chain_ladder(triangle(HARD["flat late"])).by_origin()
    assert flat["se"].to_pylist()[:4] == [0] * 4


def test_a_young_line_and_one_in_run_off_are_their_own_smaller_triangles():
    rows = rl.chain_ladder(triangle(HARD["young"], HARD["run-off"])).by_line()
    for row, values in zip(rows.to_pylist(), (BASE[3:, :3], BASE[:4]), strict=True):
        expected = total(rl.chain_ladder(triangle(values)))
        assert (row["reserve"], row["se"]) == pytest.approx((expected["reserve"], expected["se"]))


def test_lognormal_points_to_its_way_through_zeros():
    sparse = triangle(HARD["cumulative zero"])
    with pytest.raises(rl.ReservingError, match=r"shift.*origin 2 at 12 months"):
        rl.lognormal(sparse)
    assert total(rl.lognormal(sparse, shift="auto"))["se"] > 0


def test_clrd():
    import chainladder

    theirs = chainladder.load_sample("clrd")["CumPaidLoss"]
    ours = rl.Triangle.from_chainladder(theirs)
    rows = rl.chain_ladder(ours).by_line()
    figure = np.isfinite(column(rows, "se"))
    assert len(figure) == 775
    assert figure.mean() >= 0.85
    assert all(rows["note"].filter(~figure).to_pylist())
    with np.errstate(all="ignore"):
        developed = chainladder.Development(sigma_interpolation="mack").fit_transform(theirs)
        expected = chainladder.MackChainladder().fit(developed).total_mack_std_err_.to_numpy()
    positive = (ours.cumulative > 0).sum(axis=(1, 2)) == 55
    assert positive.sum() > 300
    found, expected = column(rows, "se")[positive], expected.ravel()[positive]
    assert_allclose(found, np.nan_to_num(expected), rtol=1e-6, atol=1e-6)


def test_a_shape_beyond_the_limits_is_refused():
    with pytest.raises(rl.ReservingError, match="1,201 origins; the limit is 1,200"):
        rl.Triangle.from_cumulative(np.ones((1201, 1)))
    many = rl.Triangle.from_cumulative(np.ones((500, 10, 10)))
    with pytest.raises(rl.ReservingError, match="independent = true"):
        rl.lognormal(many)


@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("grain", ["year", "quarter"])
def test_macks_sums_by_age_are_the_general_covariances(case, grain):
    lines = np.stack([HARD[case], BASE])
    given = rl.Triangle.from_cumulative(lines, calendar=rl.Calendar(grain=grain))
    # Any selection, even one that changes nothing, takes the general form.
    quick, general = (rl.chain_ladder(given, selection=s).table() for s in (None, rl.Selection()))
    for name in ("process_se", "estimation_se", "se", "cdr_se"):
        assert_allclose(column(quick, name), column(general, name), rtol=1e-9, atol=1e-6)
