"""The queries join portfolios' settings and leave out settled tests, and no figure shows it."""

import pytest

from tests.support.whole_book import claims, put, row, total

SETTINGS = {
    "motor": ("storm", "fees", 2000, "region"),
    "home": ("fees", "storm", 5000, "channel"),
    "boats": ("storm", "fees", 2000, "region"),
}
WHERE = {"storm": '{ event = "hail" }', "fees": '{ kind = "expense" }'}


def test_each_portfolio_keeps_its_own_order_of_parts_threshold_and_segments(book):
    rows, config = [], ""
    segments = {"region": "north", "channel": "web"}
    for line, (first, second, threshold, column) in SETTINGS.items():
        rows += claims(100, line=line, **segments)
        day = "2025-01-01"
        rows.append(row("both", day, day, 700, line, event="hail", kind="expense", **segments))
        rows.append(row("large", day, day, 3000, line, **segments))
        config += f'[portfolios.{line}]\nlines = ["{line}"]\nallocate_by = ["{column}"]\n'
        for part in (first, second):
            config += f'parts.{part} = {{ where = {WHERE[part]}, method = "no_development" }}\n'
        config += f'parts.large = {{ excess_over = {threshold}, method = "no_development" }}\n'
    put(book, "claim_payments", rows)
    book.configure(config)
    book.close()
    for line, (first, second, threshold, column) in SETTINGS.items():
        paid = [
            total(book, "reserves_by_part", "latest", line=line, part=part)
            for part in (first, second, "large")
        ]
        assert paid == [700, 0, max(3000 - threshold, 0)]
        allocated = total(book, "allocated_reserves", line=line, segment_1=segments[column])
        assert allocated == pytest.approx(total(book, "reserves", line=line))


@pytest.mark.parametrize("has_fault", [False, True])
def test_a_payment_that_is_set_aside_is_in_no_large_claim(book, has_fault):
    rows = [*claims(100), row("large", "2025-01-01", "2025-02-01", 3000)]
    rows += [row("large", "2025-01-01", "2024-02-01", 40)] * has_fault
    put(book, "claim_payments", rows)
    book.configure(
        '[portfolios.motor]\nlines = ["motor"]\nlargest_claims = 1\n'
        'parts.large = { excess_over = 2000, method = "no_development" }\n'
        "[checks]\nquarantine = { amount = 50 }"
    )
    book.close()
    assert total(book, "reserves_by_part", "latest", part="large") == 1000
    assert total(book, "largest_claims", "amount") == 3000
