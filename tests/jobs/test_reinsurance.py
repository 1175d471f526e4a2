"""Treaties in whole closes, on each database. tests/valuation has their formulas."""

import pytest

from reserving_jobs._notebook import open_close
from tests.support.whole_book import put, total
from tests.valuation import test_reinsurance as treaties


@pytest.mark.parametrize("seed", [0, 2])
def test_a_backfill_publishes_the_recoveries_of_a_plain_loop(book, seed):
    rows, programme, settings = treaties.random_book(seed)
    put(book, "claim_payments", rows)
    book.configure(settings)
    done = book.run("backfill", "--from", treaties.SPRING[0], "--to", treaties.SPRING[-1])
    assert done.status == 0, done.err
    treaties.assert_recoveries_equal_the_loop(book, rows, programme)
    assert total(book, "company", "net_reserve") == pytest.approx(total(book, "net_reserves"))


def test_an_unreadable_ceded_amount_leaves_the_company_without_a_net_reserve(book):
    put(book, "claim_payments", treaties.with_an_unreadable_ceded_amount())
    book.configure(treaties.MOTOR)
    book.close()
    treaties.assert_only_the_net_is_unknown(book)
    assert total(book, "company", "net_reserve") is None


def test_an_event_is_joined_to_its_case_reserves(book):
    rows, cases, settings = treaties.open_storm()
    put(book, "claim_payments", rows)
    put(book, "cases", cases)
    book.configure(settings, treaties.CASES)
    book.close()
    assert treaties.ceded(book) == pytest.approx((1000, 4000))


def test_a_curve_from_a_file_discounts_the_gross_and_the_net(embedded):
    put(embedded, "claim_payments", treaties.STEADY)
    (embedded.folder / "curve.csv").write_text("curve_date,maturity,rate\n2025-12-31,1,0.03\n")
    settings = treaties.MOTOR + treaties.programme(treaties.QUOTA)
    embedded.configure(settings, 'yield_curve = { file = "curve.csv" }')
    embedded.close()
    gross, net = (
        total(embedded, view, "discounted_reserve", level="portfolio")
        for view in ("discounted", "net_discounted")
    )
    assert 0 < gross < total(embedded, "reserves")
    assert net == pytest.approx(0.65 * gross)


def test_a_treatys_years_and_reinstatements_are_published_and_reported(book):
    put(book, "claim_payments", treaties.STEADY)
    terms = {"reinstatements": 9, "premium": 1000, "reinstatement_rates": 0.5}
    layer = treaties.LAYER | terms | {"index": {"2020": 100, "2025": 100}}
    book.configure(treaties.MOTOR + treaties.programme(layer))
    book.close()
    years = book.rows("SELECT * FROM reserving.treaty_years ORDER BY year_start")
    assert [year["year_start"].year for year in years] == list(range(2020, 2026))
    assert total(book, "treaty_years", "ceded_reserve") == pytest.approx(treaties.ceded(book)[1])
    # Each year's twelve claims use up all nine reinstatements.
    premiums = [year["reinstatement_latest"] + year["reinstatement_reserve"] for year in years]
    assert premiums == pytest.approx([4500] * 6)
    page = (book.folder / "reports" / "2025-12-31.html").read_text("utf-8")
    shown = page.split("Reinstatement premiums")[1].split("</figure>")[0]
    assert f">{years[-1]['reinstatement_reserve']:,.0f}<" in shown
    assert "Aggregate terms in open years" in page


def test_recoverables_and_their_default_are_published_and_opened_again(book):
    put(book, "claim_payments", treaties.STEADY)
    quota = treaties.QUOTA | {"reinsurers": {"alpha": 1.0}, "lag_months": 2}
    alpha = "[reinsurers.alpha]\ndefault_probability = 0.005\nrecovery_rate = 0.5\n"
    book.configure(treaties.MOTOR + treaties.programme(quota) + alpha)
    book.close()
    # Each month pays 11,000, and two months' recoveries are on their way.
    uncollected = total(book, "liabilities", "ceded", item="uncollected_recoveries")
    assert uncollected == pytest.approx(0.35 * 22_000)
    owed = total(book, "recoverables", "recoverable", reinsurer="alpha")
    assert owed == pytest.approx(0.35 * total(book, "reserves") + uncollected)
    loss = total(book, "recoverables", "expected_loss")
    assert loss > 0
    assert total(book, "liabilities", "ceded") == pytest.approx(owed - loss)
    opened = open_close(book.folder / "reserving.toml", "2025-12-31", "motor")
    assert opened.result.total()["reserve"][0].as_py() == pytest.approx(total(book, "reserves"))
