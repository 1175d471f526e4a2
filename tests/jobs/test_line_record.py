"""A line's section of the report: its record of one-year results, and the split of its IBNR."""

from datetime import date

import pyarrow as pa

from reserving_jobs._report.formats import amount
from reserving_jobs._report.html.sections.record import record
from reserving_jobs._report.pack.contents import Pack
from reserving_jobs._report.pack.record import PAST_RESULTS, stated_years
from tests.support.book import yearly

PLACE = {"portfolio": "p", "line": "motor"}
SKEWED = {"lowest_50": -5.0, "highest_50": 8.0, "lowest_90": -20.0, "highest_90": 12.0}


def pack_of(results, stated=SKEWED, cdr_se=10.0):
    """results: by the day on which each year starts."""
    rows = [
        PLACE | stated | {"previous_date": day, "cdr": cdr, "cdr_se": cdr_se}
        for day, cdr in results.items()
    ]
    pack = Pack("", None, {}, [])
    pack.add_rows(PAST_RESULTS, pa.Table.from_pylist(rows))
    return pack


def decembers(*results):
    return {date(2010 + n, 12, 31): cdr for n, cdr in enumerate(results)}


def test_no_month_is_counted_twice():
    starts = date(2021, 12, 31), date(2022, 12, 31), date(2023, 2, 28), date(2024, 1, 31)
    years = stated_years(pack_of(dict.fromkeys(starts, 1.0)), PLACE)
    assert [year.end for year in years] == [
        date(2022, 12, 31),
        date(2023, 12, 31),
        date(2025, 1, 31),
    ]


def test_results_are_counted_in_the_intervals_that_were_stated():
    shown = record(pack_of(decembers(7.0, -7.0, 15.0, -18.0, -25.0, 0.0)), PLACE)
    assert "2 of 6 fell inside the 50 % interval, and 4 of 6 inside" in shown
    assert shown.count("outside: better") == shown.count("outside: worse") == 1
    assert "too few" not in shown
    assert "too few" in record(pack_of(decembers(7.0, -7.0)), PLACE)


def test_a_close_that_stated_only_an_error_gets_normal_intervals():
    unstated = dict.fromkeys(SKEWED)
    shown = record(pack_of(decembers(6.7, -6.8, 16.4, -16.5), unstated), PLACE)
    assert "1 of 4 fell inside the 50 % interval, and 3 of 4 inside" in shown
    assert "normal distribution" in shown
    assert "nothing to judge" in record(pack_of(decembers(1.0), unstated, None), PLACE)


def test_the_report_shows_what_the_closes_published(book):
    increments = [[1000 + 37 * (i * j % 5) - 160 * j for j in range(7 - i)] for i in range(7)]
    book.load(yearly("motor", increments))
    # Each payment after the first year is for a claim that was reported in the second.
    book.execute(
        "UPDATE claim_payments SET report_date = accident_date + "
        "CASE WHEN payment_date - accident_date > 365 THEN 400 ELSE 9 END"
    )
    book.configure('[portfolios.p]\nlines = ["motor"]\nmethod = "blend"\nclaim_counts = true')
    for year in 2023, 2024, 2025:
        book.close(f"{year}-12-31")
    (path,) = book.folder.rglob("*2025-12-31*.html")
    page = path.read_text(encoding="utf-8")

    assert "Back-test" not in page
    first_page = path.with_name("2023-12-31.html").read_text(encoding="utf-8")
    tested = book.rows("SELECT cdr FROM reserving.blend_record WHERE valuation_date = '2023-12-31'")
    assert tested
    for row in tested:
        assert amount(row["cdr"], signed=True) in first_page.partition("Back-test")[2]

    results = book.rows("SELECT * FROM reserving.realised_cdr WHERE level = 'line'")
    assert len(results) == 2
    for row in results:
        ends = (amount(row[name], signed=True) for name in ("lowest_90", "highest_90"))
        assert " to ".join(ends) in page
    *older, newest = book.rows(
        "SELECT * FROM reserving.ibnr_split JOIN reserving.reserves USING (valuation_date, origin) "
        "WHERE valuation_date = '2025-12-31' ORDER BY origin"
    )
    assert {row["pure_ibnr"] for row in older} == {0}
    assert round(newest["pure_ibnr"] - newest["reserve"], 6) == 0
    assert amount(newest["pure_ibnr"]) in page.partition("Pure IBNR")[2].partition("</table>")[0]
