"""Parts in whole closes, on each database. tests/valuation has their formulas."""

import pytest

from tests.support.whole_book import put, total
from tests.valuation import test_events as events
from tests.valuation import test_large_claims as large_claims
from tests.valuation import test_parts as parts


@pytest.fixture
def closed(book):
    def close(settings, payments, warehouse, cases):
        put(book, "claim_payments", payments)
        put(book, "cases", cases)
        book.configure(settings, warehouse)
        book.close()
        parts.assert_parts_sum_to_the_whole(book)
        return book

    return close


def test_an_indexed_threshold_splits_payments_and_case_reserves(closed):
    parts.check_a_growing_claim(closed)


@pytest.mark.parametrize("has_column", [True, False])
def test_case_reserves_find_their_part_with_or_without_its_column(closed, has_column):
    parts.check_an_open_storm(closed, has_column)


def test_a_backfill_publishes_the_movements_of_parts_and_a_back_test_runs(embedded):
    put(embedded, "claim_payments", parts.ALL_KINDS)
    embedded.configure(parts.WITH_A_NEW_TAIL)
    done = embedded.run("backfill", "--from", parts.AUTUMN[0], "--to", parts.AUTUMN[-1])
    assert done.status == 0, done.err
    parts.assert_only_the_tail_moves_the_estimate(embedded)
    assert embedded.run("backtest", "--as-of", "2025-12-31").status == 0


def test_an_events_estimate_and_a_severity_go_through_closes(book):
    payments, cases = events.storm()
    put(book, "claim_payments", events.SMALL + payments)
    put(book, "cases", cases + large_claims.late_claims()[1:])
    severity = 'options.severity = { kind = "pareto", alpha = 3 }\n'
    counted = events.EVENT.replace(events.STORM, "claim_counts = true\n" + events.STORM)
    book.configure(counted + large_claims.METHOD + severity + events.BY_EVENT, parts.CASES)
    done = book.run("backfill", "--from", "2025-10-31", "--to", "2025-11-30")
    assert done.status == 0, done.err
    day = "2025-11-30"
    assert total(book, "reserves_by_part", day=day, part="storm") == pytest.approx(4e6)
    assert total(book, "net_reserves", "ceded_reserve", day) == pytest.approx(4e6)
    assert total(book, "movements", "amount", day, step="re_estimation") == pytest.approx(0, abs=50)
    assert int(total(book, "count_triangles_by_part", "reported", day, part="storm")) == 10
    assert total(book, "parameters_by_part", "value", day, name="pareto_alpha") == 3
