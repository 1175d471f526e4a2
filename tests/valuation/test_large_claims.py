"""Each part's own counts, factors and parameters, and a large-claims part on a severity."""

from dataclasses import replace
from datetime import date

import pytest

from reserving_lib._triangles.calendar import month_start
from tests.support.valued import Extract, refusal, valued
from tests.support.whole_book import claims, notes, row, total, unpaid
from tests.valuation.test_parts import CASES, LARGE, MOTOR, SMALL, by_part, level

METHOD = LARGE + 'method = "frequency_severity"\nbasis = "incurred"\n'
LAYER = '[[portfolios.motor.reinsurance]]\nkind = "excess_of_loss"\n'
DECEMBER = date(2025, 12, 31)


def late_claims():
    """Each month has a claim of 6,000, which is reported after 18 months and never paid."""
    cases = [level("c24240", "2020-01-15", "2020-01-31", 0)]
    for month in range(2020 * 12, 2026 * 12):
        cases.append(level(f"big{month}", month_start(month), month_start(month + 18), 6000))
    return cases


def with_severity(severity, further="", day=DECEMBER):
    settings = f"{MOTOR}{METHOD}options.severity = {severity}\n{further}"
    return valued(settings, SMALL, day, CASES, cases=late_claims())


def ibnr(closed):
    day = closed.valuation.day.isoformat()
    return total(closed, "reserves_by_part", "reserve - case_reserve", day, part="large")


@pytest.mark.parametrize("day", [DECEMBER, date(2025, 5, 31)])
def test_the_claims_to_come_cost_the_fitted_or_the_chosen_severity(day):
    assert ibnr(with_severity('{ kind = "empirical" }', day=day)) == pytest.approx(
        18 * 2000, rel=0.01
    )
    chosen = with_severity('{ kind = "pareto", alpha = 3 }', day=day)
    assert ibnr(chosen) == pytest.approx(18 * 4000 / 2, rel=0.01)


def test_a_layer_that_no_claim_has_reached_takes_its_share_of_the_severity():
    layer = LAYER + "retention = 10000\nlimit = 30000\n"
    closed = with_severity('{ kind = "pareto", alpha = 3 }', layer)
    in_layer = 4000**3 / 2 * (10_000**-2 - 40_000**-2)
    assert total(closed, "net_reserves", "ceded_reserve") == pytest.approx(18 * in_layer, rel=1e-3)
    assert "layer_not_reached" not in notes(closed)
    by_triangles = valued(MOTOR + METHOD + layer, SMALL, DECEMBER, CASES, cases=late_claims())
    assert total(by_triangles, "net_reserves", "ceded_reserve") == 0
    assert "layer_not_reached" in notes(by_triangles)


def test_a_back_test_cuts_the_single_claims_to_its_origins():
    fitted = with_severity('{ kind = "empirical" }').valuation.fitted
    whole = fitted.paid
    shape = replace(whole, cumulative=whole.cumulative[:, 1:, :5], origins=whole.origins[1:])
    large = fitted.within(shape).fitted_parts["large"].result
    assert large.total()["ultimate"][0].as_py() == pytest.approx(5 * 12 * 2000, rel=0.01)


def test_a_higher_part_caps_the_severity_of_the_lower():
    higher = "[portfolios.motor.parts.huge]\nexcess_over = 8000\n"
    closed = with_severity('{ kind = "pareto", alpha = 3 }', higher)
    assert ibnr(closed) == pytest.approx(18 * 4000**3 / 2 * (4000**-2 - 8000**-2), rel=1e-3)


def test_each_part_publishes_its_factors_and_parameters_and_the_lines_stay_those_of_rest():
    closed = with_severity('{ kind = "pareto", alpha = 3 }')
    query = "SELECT value FROM reserving.parameters_by_part WHERE part = 'large' AND name = $1"
    assert closed.value(query, "pareto_alpha") == 3
    counts = [each["value"] for each in closed.rows(query, "ultimate_count")]
    assert counts == pytest.approx([12] * 6)
    factors = "SELECT age, factor FROM reserving.{} ORDER BY age"
    of_rest = closed.rows(factors.format("factors_by_part WHERE part = 'rest'"))
    assert of_rest == closed.rows(factors.format("factors"))

    closed = valued(MOTOR + LARGE, SMALL + claims(10_000, "large"))
    paid = closed.rows(
        "SELECT cumulative FROM reserving.triangles_by_part "
        "WHERE part = 'large' AND origin = '2020' ORDER BY age"
    )
    first = closed.rows(factors.format("factors_by_part WHERE part = 'large'"))[0]
    assert first["factor"] == pytest.approx(paid[1]["cumulative"] / paid[0]["cumulative"])
    assert (
        valued(MOTOR, SMALL).value("SELECT DISTINCT part FROM reserving.factors_by_part") == "rest"
    )


def test_each_part_counts_its_own_claims_and_a_storm_does_not_inflate_the_rest():
    hail = [row(f"h{n}", "2025-10-05", "2025-11-10", 50, event="hail") for n in range(40)]
    fees = [row("c24300", "2025-01-15", "2025-03-01", 5, event="hail")]
    cases = [level("c24240", "2020-01-15", "2020-01-31", 0, event=None)]
    cases += [level(f"h{n}", "2025-10-05", "2025-10-20", 70, event="hail") for n in range(37, 45)]
    storm = (
        '[portfolios.motor.parts.storm]\nwhere = { event = "hail" }\nmethod = "no_development"\n'
    )
    settings = f'{MOTOR}method = "frequency_severity"\noptions.severity_trend = 0\n{storm}{LARGE}'
    ordinary = SMALL + claims(10_000, "large", event=None)
    closed = valued(settings, ordinary + hail + fees, DECEMBER, CASES, cases=cases)
    rows = closed.rows("SELECT * FROM reserving.count_triangles_by_part WHERE origin = '2025'")
    found = {each["part"]: (each["reported"], each["open"]) for each in rows}
    # A large claim passes 4,000 in its fourth month.
    assert found == {"rest": (24, 0), "storm": (46, 8), "large": (9, 0)}
    reserves = by_part(closed)
    assert reserves["rest"] + reserves["large"] == pytest.approx(unpaid(ordinary, "2025-12-31"))


def test_nothing_is_estimated_anew_in_a_month_that_brings_the_expected_claims():
    settings = f'{MOTOR}{METHOD}options.severity = {{ kind = "empirical" }}\n'
    book = Extract(settings, SMALL, ["2025-11-30", DECEMBER], CASES, cases=late_claims())
    assert total(book, "movements", "amount", step="re_estimation") == pytest.approx(0, abs=20)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (METHOD.replace("4000", "7000") + 'options.severity = { kind = "pareto" }', "fewer than 3"),
        (METHOD + 'options.severity = { kind = "pareto", threshold = 9 }', "excess_over"),
        ('method = "frequency_severity"\noptions.severity = { kind = "empirical" }', "excess_over"),
    ],
)
def test_a_severity_needs_a_parts_threshold_and_enough_claims(settings, message):
    cases = [*late_claims(), level("one", "2021-01-05", "2021-02-01", 9000)]
    found = refusal(MOTOR + settings, SMALL, DECEMBER, CASES, cases=cases)
    assert message in found
