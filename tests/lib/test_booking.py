import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import column, published, published_exposure, sample, total

PAID, INCURRED = sample("usaa", 1), sample("usaa", 0)
NEWEST = {"newest": 2, "method": "bornhuetter_ferguson"}


def flows(result):
    return np.array(
        [r["payments"] for r in result.table("cashflows").to_pylist() if r["line"]][:-1]
    )


def test_a_method_by_origin_moves_the_reserve_and_the_errors():
    triangle, exposure = published("wm"), published_exposure("wm")
    result = rl.book(triangle, by_origin=[NEWEST], exposure=exposure)
    main, other = rl.chain_ladder(triangle), rl.bornhuetter_ferguson(triangle, exposure=exposure)
    expected = [*column(main.by_origin(), "reserve")[:8], *column(other.by_origin(), "reserve")[8:]]
    assert_allclose(column(result.by_origin(), "reserve"), expected)
    assert result.by_origin()["origin_method"].to_pylist()[7:9] == [main.method, other.method]
    assert flows(result).sum() == pytest.approx(sum(expected))
    for name in ("se", "cdr_se"):
        errors = [*column(main.by_origin(), name)[:8], *column(other.by_origin(), name)[8:]]
        assert_allclose(column(result.by_origin(), name), errors)

    priors = np.where(np.arange(10) < 8, np.nan, exposure.prior_ultimate)
    sparse = rl.book(triangle, by_origin=[NEWEST], exposure=rl.Exposure(prior_ultimate=priors))
    assert total(sparse)["reserve"] == pytest.approx(sum(expected))
    with pytest.raises(rl.ReservingError, match="no prior_ultimate"):
        rl.book(
            triangle,
            by_origin=[NEWEST | {"newest": 3}],
            exposure=rl.Exposure(prior_ultimate=priors),
        )


def test_an_adjustment_is_paid_with_its_origin_or_at_once():
    triangle = rl.Triangle.from_cumulative(
        [[10, 20, 30], [10, 20, np.nan], [10, np.nan, np.nan]], origins=[2023, 2024, 2025]
    )
    adjustments = [
        rl.Adjustment(origin=2023, amount=7, reason="a late court case"),
        rl.Adjustment(origin=2025, amount=4, reason="hail"),
        {"origin": 2024, "amount": 100, "reason": "settled", "until": "2025-06-30"},
    ]
    result = rl.book(triangle, adjustments=adjustments)
    assert result.by_origin()["reserve"].to_pylist() == pytest.approx([7, 10, 24])
    assert result.by_origin()["adjustment"].to_pylist() == [7, 0, 4]
    assert_allclose(flows(result), [7 + 10 + 12, 12, 0])
    assert "a late court case" in result.by_line()["note"][0].as_py()
    with pytest.raises(rl.ReservingError, match="needs a reason"):
        rl.Adjustment(origin=2023, amount=1, reason=" ")


def test_on_incurred_data_ibnr_and_the_reserve_stay_apart():
    result, developed = (
        rl.book(PAID, basis="incurred", incurred=INCURRED),
        rl.chain_ladder(INCURRED),
    )
    rows, theirs = result.table(), developed.table()
    assert_allclose(column(rows, "latest"), column(rl.chain_ladder(PAID).table(), "latest"))
    for ours, name in (
        ("ultimate", "ultimate"),
        ("ibnr", "reserve"),
        ("se", "se"),
        ("cdr_se", "cdr_se"),
    ):
        assert_allclose(column(rows, ours), column(theirs, name), atol=1e-6)
    assert_allclose(column(rows, "reserve"), column(rows, "ibnr") + column(rows, "case_reserve"))
    assert rows["case_reserve"][0].as_py() == rows["reserve"][0].as_py() == 893_764 - 886_334
    assert flows(result).sum() == pytest.approx(total(result)["reserve"])
    assert flows(result)[0] > 0.4 * total(result)["reserve"]
    for name in result.tables:
        result.table(name)


def test_triangles_that_do_not_match_are_refused():
    with pytest.raises(rl.ReservingError, match="10 origins from 0 to 9, and the incurred one 7"):
        rl.book(PAID, incurred=sample("mcl"))
    with pytest.raises(rl.ReservingError, match="needs the incurred triangle"):
        rl.book(PAID, basis="incurred")


def test_an_adjustment_for_several_lines_adds_its_amount_to_each():
    paid = rl.read_triangle("tests/published/braun.csv")
    given = {"origin": paid.origins[-1], "amount": 7.0, "reason": "late", "comment": "see the file"}
    booked = rl.book(paid, adjustments=[rl.Adjustment(lines=paid.lines, **given)])
    added = (booked.payments - rl.book(paid).payments).sum(axis=2)
    assert added[:, -1] == pytest.approx([7, 7]) and added.sum() == pytest.approx(14)
    with pytest.raises(rl.ReservingError, match="either line or lines"):
        rl.Adjustment(line=paid.lines[0], lines=paid.lines, **given)
