"""What titles say about the amounts, and names about the origins' length."""

import pyarrow as pa
import pytest

import reserving_lib as rl
from tests.support.data import total

STEPS = "Year,0,1,2,3\n2021,400,300,120,70\n2022,420,330,130\n2023,450,340\n2024,480"
PAID = [[400, 700, 820, 890], [420, 750, 880, None], [450, 790, None, None], [480, *[None] * 3]]
QUARTERS = ["2024Q1", "2024Q2", "2024Q3", "2024Q4"]


def titled(tmp_path, title, **options):
    (tmp_path / "t.csv").write_text(f"{title}\n{STEPS}", encoding="utf-8")
    return rl.read_triangle(tmp_path / "t.csv", **options)


@pytest.mark.parametrize(
    "words",
    [
        "non cumulative",
        "(non-cumulative)",
        "non\u2013cumulative",
        "NonCumulative",
        "non_cumulative",
        "not  cumulated",
        "non cumulés",
        "décumulés",
        "non cumulato",
        "nicht kumuliert",
        "no acumulados",
        "de-cumulated",
    ],
)
def test_a_negated_word_means_increments(tmp_path, words):
    result = rl.chain_ladder(titled(tmp_path, f"Paid claims {words}"))
    assert total(result)["reserve"] == pytest.approx(887.71, abs=0.005)


@pytest.mark.parametrize("title", ["Not on a cumulative basis", "Cumbria", "After the increase"])
def test_other_words_decide_nothing(tmp_path, title):
    with pytest.raises(rl.ReservingError, match="--cumulative or --incremental"):
        titled(tmp_path, title)


def test_a_flag_against_the_title_is_followed_with_a_warning(tmp_path):
    found = titled(tmp_path, "Non-life cumulative", cumulative=False)
    assert found.cumulative[0, 0, -1] == 890
    notes = rl.chain_ladder(found).table("notes").to_pylist()
    assert ("warning", "file") in [(note["severity"], note["code"]) for note in notes]


@pytest.mark.parametrize(
    ("origins", "grain"),
    [
        (QUARTERS, "quarter"),
        (["2023H1", "2023H2", "2024H1", "2024H2"], "half-year"),
        (["2024-01", "2024-02", "2024-03", "2024-04"], "month"),
        (["2024-03-31", "2024-06-30", "2024-09-30", "2024-12-31"], "quarter"),
        (["2008/09", "2009/10", "2010/11", "2011/12"], "year"),
        (["2021-12", "2022-12", "2023-12", "2024-12"], "year"),
        (list("abcd"), "year"),
    ],
)
def test_the_origins_names_give_the_grain(origins, grain):
    for build in (rl.Triangle.from_cumulative, rl.Triangle.from_incremental):
        assert build(PAID, origins=origins).calendar.grain == grain


def test_quarters_are_discounted_as_quarters():
    result = rl.chain_ladder(rl.Triangle.from_cumulative(PAID, origins=QUARTERS))
    curve = rl.read_yield_curve(pa.table({"maturity": [1], "rate": [0.04]}))
    discounted = rl.discount(result, curve).to_pylist()[-1]["discounted_reserve"]
    assert discounted == pytest.approx(879.55, abs=0.005)


def test_a_calendar_of_years_is_refused_for_quarters():
    with pytest.raises(rl.ReservingError, match="grain='quarter'"):
        rl.Triangle.from_cumulative(PAID, origins=QUARTERS, calendar=rl.Calendar())
