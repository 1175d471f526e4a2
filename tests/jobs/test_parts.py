"""Lines that are split into parts, on books whose true reserve is known."""

from collections import defaultdict
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from tests.support.whole_book import claims, notes, put, random_claims, row, total, unpaid

MOTOR = '[portfolios.motor]\nlines = ["motor"]\n'
STORM = '[portfolios.motor.parts.storm]\nwhere = { event = ["hail"] }\nmethod = "no_development"\n'
LARGE = "[portfolios.motor.parts.large]\nexcess_over = 4000\n"
CASES = 'case_reserves = "cases"\ncase_reserve_rows = "levels"'
SMALL = claims(1000, event=None)
HAIL = [row("storm", "2025-10-05", "2025-12-10", 500_000, event="hail")]
DATES = [("2025-12-31", "year"), ("2025-01-31", "year"), ("2025-05-31", "quarter")]


def level(claim, accident, day, amount, **others):
    found = row(claim, accident, day, amount, **others)
    return found | {"reserve_date": found.pop("payment_date"), "case_reserve": found.pop("amount")}


def by_part(book, column="reserve", **equal):
    names = {each["part"] for each in book.rows("SELECT part FROM reserving.reserves_by_part")}
    return {name: total(book, "reserves_by_part", column, part=name, **equal) for name in names}


def assert_parts_sum_to_the_whole(book):
    gaps = book.value(
        "SELECT max(greatest(abs(r.reserve - p.reserve), abs(r.latest - p.latest))) "
        "FROM reserving.reserves r FULL JOIN (SELECT valuation_date, line, origin, sum(reserve) "
        "AS reserve, sum(latest) AS latest FROM reserving.reserves_by_part GROUP BY 1, 2, 3) p "
        "USING (valuation_date, line, origin)"
    )
    assert gaps < 1e-4


def test_a_paid_storm_adds_nothing_to_the_reserve(book):
    put(book, "claim_payments", SMALL + HAIL)
    book.configure(MOTOR)
    book.close()
    truth = unpaid(SMALL, "2025-12-31")
    assert by_part(book) == {"rest": total(book, "reserves")}
    assert total(book, "reserves") > 10 * truth

    book.configure(MOTOR + STORM)
    book.close()
    assert by_part(book) == pytest.approx({"rest": truth, "storm": 0})
    assert by_part(book, "latest")["storm"] == 500_000
    assert "paid in full" in notes(book)["part_paid_in_full"]
    assert "implausible" not in notes(book)
    assert total(book, "msep", "se", level="portfolio") == pytest.approx(0, abs=1e-3)
    assert_parts_sum_to_the_whole(book)


@pytest.mark.parametrize(("day", "grain"), DATES)
def test_the_chain_ladder_hits_the_truth_in_each_part(embedded, day, grain):
    large = claims(10_000, "large", kind="indemnity")
    salvage = claims(-100, pattern=[0] * 10 + [50, 50], kind="salvage")
    put(embedded, "claim_payments", SMALL + large + salvage)
    parts = LARGE + '[portfolios.motor.parts.salvage]\nwhere = { kind = "salvage" }'
    embedded.configure(f'{MOTOR}grain = "{grain}"\n{parts}')
    embedded.close(day)
    excess, so_far = [], defaultdict(Decimal)
    for each in large:
        before = max(so_far[each["claim_id"]] - 4000, 0)
        so_far[each["claim_id"]] += each["amount"]
        excess.append(each | {"amount": max(so_far[each["claim_id"]] - 4000, 0) - before})
    expected = {"large": unpaid(excess, day), "salvage": unpaid(salvage, day)}
    expected["rest"] = unpaid(SMALL + large, day) - expected["large"]
    assert by_part(embedded) == pytest.approx(expected, rel=1e-6)
    assert_parts_sum_to_the_whole(embedded)


def test_a_growing_claim_restates_no_history_for_paid_or_incurred(book):
    grows = [row("big", "2022-03-01", f"{year}-06-01", 3000) for year in (2022, 2023, 2025)]
    cases = [level("c24240", "2020-01-15", "2020-01-31", 0)]
    cases += [level("big", "2022-03-01", f"{y}-07-01", x) for y, x in ((2022, 500), (2024, 9000))]
    put(book, "claim_payments", SMALL + grows)
    put(book, "cases", cases)
    index = "index = { 2020 = 1.0, 2024 = 1.5625 }"
    book.configure(MOTOR + LARGE + index, CASES)
    book.close()
    found = book.rows(
        "SELECT cumulative, incurred FROM reserving.triangles_by_part "
        "WHERE part = 'large' AND origin = '2022' ORDER BY age"
    )
    # The threshold of 2022 is 5,000.
    expected = [(0, 0), (1000, 1500), (1000, 10_000), (4000, 13_000)]
    np.testing.assert_allclose([tuple(each.values()) for each in found], expected)


@pytest.mark.parametrize("has_column", [True, False])
def test_an_open_storm_is_reserved_at_its_case_reserves(book, has_column):
    event = {"event": "hail"} if has_column else {}
    cases = [level("c24240", "2020-01-15", "2020-01-31", 0)]
    cases.append(level("storm", "2025-10-05", "2025-12-10", 70_000, **event))
    put(book, "claim_payments", SMALL + HAIL)
    put(book, "cases", cases)
    book.configure(MOTOR + STORM + "options.case_cv = 0.1", CASES)
    book.close()
    assert by_part(book) == pytest.approx({"rest": unpaid(SMALL, "2025-12-31"), "storm": 70_000})
    assert total(book, "reserves", "case_reserve") == pytest.approx(70_000)
    assert total(book, "msep", "se", level="portfolio") == pytest.approx(7000)
    assert ("part_case_reserves" in notes(book)) != has_column


def test_the_first_part_takes_a_payment_and_a_threshold_sees_what_is_left(embedded):
    rows = [
        row("a", "2025-01-01", "2025-02-01", 9000, event="hail", kind="expense"),
        row("b", "2025-01-01", "2025-02-01", 700, kind="expense"),
        row("b", "2025-01-01", "2025-02-01", 6500),
    ]
    put(embedded, "claim_payments", SMALL + rows)
    parts = '[portfolios.motor.parts.fees]\nwhere = { kind = "expense" }\n'
    parts += "[portfolios.motor.parts.huge]\nexcess_over = 6000\n"
    embedded.configure(MOTOR + LARGE + STORM + parts)
    embedded.close()
    found = by_part(embedded, "latest")
    del found["rest"]
    assert found == {"storm": 9000, "fees": 700, "large": 2000, "huge": 500}


@pytest.mark.parametrize("correlation", [0, 0.3, 1])
def test_the_errors_are_joined_under_the_stated_correlation(embedded, correlation):
    rows = random_claims(0, 900)
    put(embedded, "claim_payments", rows)
    errors = []
    for kind in ("indemnity", "expense"):
        source = f"payments = {{ query = \"SELECT * FROM claim_payments WHERE kind = '{kind}'\" }}"
        embedded.configure(MOTOR, source)
        embedded.close()
        errors.append(
            [total(embedded, v, c, level="line") for v, c in (("msep", "se"), ("cdr", "cdr_se"))]
        )
    part = '[portfolios.motor.parts.fees]\nwhere = { kind = "expense" }'
    embedded.configure(f"{MOTOR}part_correlation = {correlation}\n{part}")
    embedded.close()
    for (view, column), (one, other) in zip(
        (("msep", "se"), ("cdr", "cdr_se")), zip(*errors, strict=True), strict=True
    ):
        expected = (one**2 + other**2 + 2 * correlation * one * other) ** 0.5
        assert total(embedded, view, column, level="line") == pytest.approx(expected)


def test_a_prior_and_an_adjustment_are_counted_once(embedded):
    rows = SMALL + claims(10_000, "large")
    put(embedded, "claim_payments", rows)
    exposure = [
        {"line": "motor", "origin": str(year), "prior_ultimate": Decimal(132_000)}
        for year in range(2020, 2026)
    ]
    put(embedded, "exposure", exposure)
    booked = 'method = "bornhuetter_ferguson"\ncompare = ["chain_ladder"]\n'
    booked += 'adjustments = [{ origin = 2024, amount = 777, reason = "court" }]\n'
    embedded.configure(MOTOR + booked + LARGE)
    embedded.close()
    truth = unpaid(rows, "2025-12-31")
    assert total(embedded, "reserves") == pytest.approx(truth + 777, rel=0.01)
    assert total(embedded, "reserves", "adjustment") == 777
    compared = total(embedded, "method_comparison", name="chain_ladder", level="portfolio")
    assert compared == pytest.approx(truth)


@pytest.mark.parametrize("method", ["chain_ladder", "lognormal_trend", "bootstrap", "glm"])
def test_a_line_or_a_part_without_amounts_holds_nothing_back(embedded, method):
    rows = random_claims(1, 700) + claims(10, "tiny", line="glass")
    put(embedded, "claim_payments", rows)
    parts = '[portfolios.motor.parts.fees]\nwhere = { kind = "expense" }\n'
    parts += "[portfolios.motor.parts.none]\nexcess_over = 1e9\n"
    embedded.configure(
        f'[portfolios.motor]\nlines = ["motor", "glass"]\nmethod = "{method}"\n{parts}'
    )
    embedded.close()
    assert by_part(embedded)["none"] == by_part(embedded, line="glass")["fees"] == 0
    assert total(embedded, "msep", "se", level="portfolio") > 0
    assert "'none'" in notes(embedded)["part_empty"]
    assert_parts_sum_to_the_whole(embedded)


def test_movements_keep_a_storm_out_of_the_re_estimation_and_see_a_parts_judgement(embedded):
    put(embedded, "claim_payments", SMALL + HAIL + claims(10_000, "large"))
    tail = "options.tail = { factor = 1.1, since = 2025-12-31 }\n"
    embedded.configure(MOTOR + STORM + LARGE + tail)
    done = embedded.run("backfill", "--from", "2025-10-31", "--to", "2025-12-31")
    assert done.status == 0, done.err

    def moved(step, day):
        return total(embedded, "movements", "amount", day, step=step)

    for step in (
        "re_estimation",
        "actual_less_expected",
        "changed_assumptions",
        "restated_history",
    ):
        assert moved(step, "2025-11-30") == pytest.approx(0, abs=1e-3), step
    assert moved("changed_assumptions", "2025-12-31") == pytest.approx(0.1 * 72 * 6000)
    reserves = [total(embedded, "reserves", day=day) for day in ("2025-11-30", "2025-12-31")]
    assert total(embedded, "movements", "amount", "2025-12-31") == pytest.approx(
        np.diff(reserves)[0]
    )
    assert embedded.run("backtest", "--as-of", "2025-12-31").status == 0


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ('a]\nwhere = { evnt = "x" }', "portfolios.motor.parts.a.where: the source has no column"),
        ("a]\nmethod = 'glm'", "either where or excess_over"),
        ("rest]\nexcess_over = 5", "cannot name a part"),
        (
            "a]\nexcess_over = 5\n[portfolios.motor.parts.b]\nexcess_over = 5",
            "the same excess_over",
        ),
        ("a]\nexcess_over = 5\noptions.rho = 1", "parts.a: "),
        ("a]\nexcess_over = 5\nindex = { 2020 = 100 }", "at most 20"),
        ("a]\nexcess_over = 5\nbasis = 'incurred'", "needs warehouse.case_reserves"),
    ],
)
def test_a_faulty_part_is_refused_by_name(embedded, part, message):
    put(embedded, "claim_payments", [row("a", date(2025, 1, 1), date(2025, 2, 1), 1, event="x")])
    embedded.configure(f"{MOTOR}[portfolios.motor.parts.{part}")
    assert message in embedded.close(status=1).err
