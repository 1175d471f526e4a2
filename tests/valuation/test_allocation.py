"""The reserve by segment, on books whose true reserve is known."""

import re
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from reserving_lib import ReservingError
from reserving_lib._portfolio.allocation.shares import shares
from tests.support.valued import Extract, configured, valued
from tests.support.whole_book import claims, notes, row, total, unpaid

MOTOR = '[portfolios.motor]\nlines = ["motor"]\nallocate_by = ["region"]\n'
PREMIUM = 'allocation_key = "premium"\n'
INCURRED = 'allocation_key = "incurred"\n'
STORM = 'parts.storm = { where = { event = "hail" }, method = "no_development" }\n'
CASES = 'case_reserves = "cases"\ncase_reserve_rows = "levels"\n'
NORTH = claims(1000, "n", first_year=2022, region="north")
SOUTH = claims(3000, "s", first_year=2022, region="south")
END = "2025-12-31"
EUROS = [each | {"currency": "EUR"} for each in NORTH]
DINARS = claims(300.1, "d", first_year=2022, region="gulf", currency="KWD")
RATES = {"2025-10-31": "2.9", "2025-11-30": "3", END: "3.3"}
AWKWARD = ['O\'Brien "x"; --', "a\\b ${c} %s :d ?", "Zürich 東京\n", "", " ", "null", "Null", None]


def level(claim, accident, day, amount, **others):
    found = row(claim, accident, day, amount, **others)
    return found | {"reserve_date": found.pop("payment_date"), "case_reserve": found.pop("amount")}


def exposure(years=range(2022, 2026), column="region", measure="volume", **amounts):
    return [
        {"line": "motor", "origin": str(year), column: region, measure: Decimal(amount)}
        for year in years
        for region, amount in amounts.items()
    ]


def paid(rows, day):
    return float(sum(r["amount"] for r in rows if r["payment_date"] <= date.fromisoformat(day)))


def by_segment(book, column="reserve", segment="segment_1", **equal):
    where = " AND ".join(["true", *(f"{name} = '{value}'" for name, value in equal.items())])
    rows = book.rows(
        f"SELECT {segment} AS segment, sum({column}) AS amount FROM reserving.allocated_reserves "
        f"WHERE {where} GROUP BY 1"
    )
    return {each["segment"]: each["amount"] for each in rows}


def years_in(message):
    return re.findall(r"\b20\d\d\b", message)


def assert_segments_sum_to_the_whole(book):
    rows = book.rows(
        "SELECT abs(r.reserve - a.reserve) AS reserve, abs(r.latest - a.latest) AS latest "
        "FROM reserving.reserves r FULL JOIN (SELECT valuation_date, line, origin, sum(reserve) "
        "AS reserve, sum(latest) AS latest FROM reserving.allocated_reserves GROUP BY 1, 2, 3) a "
        "USING (valuation_date, line, origin)"
    )
    assert max(gap for each in rows for gap in each.values()) < 1e-4


@pytest.mark.parametrize(("day", "grain"), [("2025-01-31", "year"), ("2025-05-31", "quarter")])
def test_each_segment_gets_its_true_reserve_and_other_portfolios_show_whole(day, grain):
    east = claims(500, "e", first_year=2024, region="east")
    home = claims(70, "h", first_year=2022, line="home", region="north")
    settings = f'{MOTOR}grain = "{grain}"\n[portfolios.home]\nlines = ["home"]'
    book = Extract(settings, NORTH + SOUTH + east + home, day)
    books = {"north": NORTH, "south": SOUTH, "east": east, None: home}
    assert by_segment(book) == pytest.approx({n: unpaid(rows, day) for n, rows in books.items()})
    assert by_segment(book, "latest") == pytest.approx({n: paid(r, day) for n, r in books.items()})
    assert [code for code in notes(book) if code.startswith("allocation")] == ["allocation"]
    assert_segments_sum_to_the_whole(book)


def awkward_book():
    """Three portfolios, each with its own key and its own order of the columns."""
    rows, cases, premiums = [], [], []
    for size, value in enumerate(AWKWARD, 1):
        segment = {"region": value, "channel": "web"}
        for line in "abc":
            rows += claims(100 * size, f"{line}{size}-", first_year=2023, line=line, **segment)
        cases.append(level(f"b{size}-{2023 * 12}", "2023-01-15", "2023-01-31", 0, line="b"))
        cases.append(
            level(f"open{size}", "2025-03-01", "2025-04-30", 7 * size, line="b", **segment)
        )
        # A column `segment` of the user's must not be taken for that of the run's own file.
        premiums += [
            {"line": "c", "origin": str(year), "volume": Decimal(size), "segment": "{"} | segment
            for year in range(2023, 2026)
        ]
    settings = (
        '[portfolios.a]\nlines = ["a"]\nallocate_by = ["Region"]\n'
        f'[portfolios.b]\nlines = ["b"]\nallocate_by = ["channel", "region"]\n{INCURRED}'
        f'[portfolios.c]\nlines = ["c"]\nallocate_by = ["Region", "channel"]\n{PREMIUM}'
    )
    return settings, rows, {"cases": cases, "exposure": premiums}


def assert_awkward_text_stays_as_it_is(book):
    unit = unpaid(claims(100, first_year=2023), END)
    truth = {value: size * unit for size, value in enumerate(AWKWARD, 1)}
    for line, segment in (("a", "segment_1"), ("b", "segment_2"), ("c", "segment_1")):
        assert by_segment(book, segment=segment, line=line) == pytest.approx(truth)
    assert set(by_segment(book, segment="segment_2", line="a")) == {None}
    assert_segments_sum_to_the_whole(book)


def test_awkward_text_stays_as_it_is_under_every_key():
    settings, payments, tables = awkward_book()
    assert_awkward_text_stays_as_it_is(Extract(settings, payments, END, CASES, **tables))


def book_in_two_currencies():
    late = {"region": "late", "currency": "EUR", "booked_date": date(2025, 12, 5)}
    payments = [*EUROS, *DINARS, row("l", "2022-01-01", "2022-02-01", 50, **late)]
    rates = [{"rate_date": day, "currency": "KWD", "rate": Decimal(r)} for day, r in RATES.items()]
    settings = f'exchange_rates = "rates"\n[company]\ncurrency = "EUR"\n{MOTOR}'
    return settings, payments, {"rates": rates}


def assert_each_date_has_its_payments_and_rates(book):
    for day, booked_late in (("2025-11-30", {}), (END, {"late": 50})):
        rate = float(RATES[day])
        latest = {"north": paid(EUROS, day), "gulf": rate * paid(DINARS, day)} | booked_late
        assert by_segment(book, "latest", valuation_date=day) == pytest.approx(latest, abs=1e-4)
    truth = {"north": unpaid(EUROS, "2025-11-30"), "gulf": 3 * unpaid(DINARS, "2025-11-30")}
    assert by_segment(book, valuation_date="2025-11-30") == pytest.approx(truth)
    assert_segments_sum_to_the_whole(book)


def test_each_date_sees_what_was_known_at_its_rates():
    settings, payments, tables = book_in_two_currencies()
    book = Extract(settings, payments, ["2025-11-30", END], **tables)
    assert_each_date_has_its_payments_and_rates(book)


def test_the_incurred_key_takes_each_dates_case_reserves():
    cases = [level(f"n{2022 * 12}", "2022-01-15", "2022-01-31", 0, region="north")]
    levels = {"2025-11-30": 9000, END: 2000}
    cases += [level("w", "2025-02-01", day, x, region="west") for day, x in levels.items()]
    book = Extract(MOTOR + INCURRED, NORTH, list(levels), CASES, cases=cases)
    for day, case in levels.items():
        north = paid([each for each in NORTH if each["accident_date"].year == 2025], day)
        reserve = total(book, "reserves", day=day, origin="2025")
        west = by_segment(book, valuation_date=day)["west"]
        assert west == pytest.approx(reserve * case / (case + north))
    assert by_segment(book, "latest")["west"] == 0


def test_premium_by_segment_sums_to_the_lines_exposure_at_a_may_end():
    rows = exposure(north=12_000) + exposure(range(2022, 2025), south=36_000)
    rows += exposure(["2025Q1", "2025Q2"], south=9000) + exposure(["2025Q3"], south=999_999)
    book = valued(
        f'{MOTOR}{PREMIUM}method = "cape_cod"', NORTH + SOUTH, "2025-05-31", exposure=rows
    )
    truth = {"north": unpaid(NORTH, "2025-05-31"), "south": unpaid(SOUTH, "2025-05-31")}
    assert by_segment(book) == pytest.approx(truth)
    assert total(book, "loss_ratios", "ultimate_loss_ratio", origin="2024") == pytest.approx(1)
    assert "exposure_segment_missing" not in notes(book)
    assert_segments_sum_to_the_whole(book)


def test_an_empty_origin_borrows_and_a_negative_segment_gets_nothing():
    rows = [each for each in NORTH + SOUTH if each["accident_date"].year < 2025]
    rows.append(row("r", "2024-03-01", "2024-04-01", -900, region="west"))
    priors = exposure(measure="prior_ultimate", north=11_000, south=37_000)
    book = valued(f'{MOTOR}method = "bornhuetter_ferguson"', rows, exposure=priors)
    reserve = total(book, "reserves")
    assert total(book, "reserves", origin="2025") > 10_000
    expected = {"north": reserve / 4, "south": 3 * reserve / 4, "west": 0}
    assert by_segment(book) == pytest.approx(expected)
    assert by_segment(book, "latest")["west"] == -900
    assert years_in(notes(book)["allocation_borrowed"]) == ["2025"]
    assert years_in(notes(book)["allocation_negative"]) == ["2024"]
    assert_segments_sum_to_the_whole(book)


def portfolio(line, settings=""):
    """Cases that need a portfolio each share one ledger."""
    return f'[portfolios.{line}]\nlines = ["{line}"]\nallocate_by = ["region"]\n{settings}\n'


def in_line(line, rows):
    return [each | {"line": line} for each in rows]


def codes(book, line):
    rows = book.rows(f"SELECT code, message FROM reserving.notes WHERE line = '{line}'")
    return {each["code"]: each["message"] for each in rows}


def test_a_where_part_has_its_own_key_and_keys_that_mislead_are_flagged():
    hail = row("storm", "2025-10-05", "2025-12-10", 500_000, event="hail", region="north")
    fees = claims(200, "f", first_year=2022, pattern=[10] * 10, event="fee", region="east")
    salvage = claims(-90, "r", first_year=2022, pattern=[50, 50], event="sale", region="west")
    rows = [*NORTH, *SOUTH, hail]
    books = {"paid": rows + fees + salvage, "premium": rows, "excess": rows}
    books["misspelt"] = NORTH + SOUTH
    payments = [r for n, each in books.items() for r in in_line(n, each)]
    premiums = in_line("premium", exposure(north=1, south=3))
    premiums += in_line("misspelt", exposure(north=1, South=3, all=4))
    others = 'parts.fees.where.event = "fee"\nparts.salvage.where.event = "sale"'
    large = 'parts.large = { excess_over = 3000, method = "no_development" }'
    settings = (
        portfolio("paid", STORM + others)
        + portfolio("premium", PREMIUM + STORM)
        + portfolio("excess", large)
        + portfolio("misspelt", PREMIUM)
    )
    book = Extract(settings, payments, exposure=premiums)
    truth = {"north": unpaid(NORTH, END), "south": unpaid(SOUTH, END)}
    of_parts = {"east": unpaid(fees, END), "west": unpaid(salvage, END)}
    assert by_segment(book, line="paid") == pytest.approx(truth | of_parts)
    assert by_segment(book, line="premium") == pytest.approx(truth)
    for line in ("paid", "premium"):
        north = by_segment(book, "latest", line=line)["north"]
        assert north == pytest.approx(paid(NORTH, END) + 500_000)
        assert not [code for code in codes(book, line) if code.startswith("allocation")]
    assert "'large'" in codes(book, "excess")["allocation_parts"]
    misspelt = codes(book, "misspelt")
    assert misspelt["allocation_no_premium"].endswith("'south'")
    assert misspelt["exposure_segment_missing"].endswith("'south'")
    assert "exposure_total_row" in misspelt
    assert_segments_sum_to_the_whole(book)


@pytest.mark.parametrize("has_event", [True, False])
def test_a_parts_case_reserves_count_in_its_key_only_if_they_have_its_column(has_event):
    storm = {"event": "hail"} if has_event else {}
    hail = [
        row("shut", "2025-10-05", "2025-12-10", 300_000, event="hail", region="east"),
        row("open", "2025-10-05", "2025-12-10", 60_000, event="hail", region="west"),
    ]
    cases = [
        level(f"n{2022 * 12}", "2022-01-15", "2022-01-31", 0, region="north"),
        level("open", "2025-10-05", "2025-12-10", 40_000, region="west", **storm),
    ]
    books = {"paid": NORTH + hail, "incurred": NORTH + hail, "unpaid": NORTH + SOUTH}
    payments = [r for n, each in books.items() for r in in_line(n, each)]
    cases = [each for line in books for each in in_line(line, cases)]
    settings = (
        portfolio("paid", STORM)
        + portfolio("incurred", INCURRED + STORM)
        + portfolio("unpaid", STORM)
    )
    book = Extract(settings, payments, END, CASES, cases=cases)
    north = {"north": unpaid(NORTH, END)}
    by_paid = north | {"east": 40_000 * 5 / 6, "west": 40_000 / 6}
    assert by_segment(book, line="paid") == pytest.approx(by_paid)
    if has_event:
        by_incurred = north | {"east": 30_000, "west": 10_000}
        assert by_segment(book, line="incurred") == pytest.approx(by_incurred)
        assert "allocation_parts" not in notes(book)
        assert "'storm'" in codes(book, "unpaid")["allocation_line_key"]
        south = by_segment(book, line="unpaid")["south"]
        assert south == pytest.approx(unpaid(SOUTH, END) + 30_000)
    else:
        assert "'storm'" in codes(book, "incurred")["allocation_parts"]
    assert_segments_sum_to_the_whole(book)


@pytest.mark.parametrize(
    ("key", "neighbours", "expected"),
    [
        ([[0, 1, 3], [0, 1000, -999.99]], 1, [0, 0.25, 0.75]),
        ([[0, 1, 3], [0, 0, -5], [0, 9, 0]], 1, [0, 0.25, 0.75]),
        ([[0, 1, 3], [0, 0, 0], [0, 4, 0], [0, 0, 99]], 2, [0, 0.625, 0.375]),
        ([[0, 1, 3], [2, 6, -4]], 1, [0.25, 0.75, 0]),
        ([[0, -1, -1], [0, -1, -3]], 1, [0, 0.25, 0.75]),
        ([[0, 0, 0], [0, 5, -5]], 1, [0, 1, 0]),
        ([[0, 0, 0], [0, 0, 0]], 1, [1, 0, 0]),
    ],
)
def test_the_shares_of_the_second_origin(key, neighbours, expected):
    assert shares(np.array(key, dtype=float), neighbours).values[1] == pytest.approx(expected)


def test_no_key_gives_a_wild_share():
    random = np.random.default_rng(0)
    for _ in range(300):
        key = random.integers(-3, 4, (4, 3)) * random.choice([0, 0.01, 1e9], (4, 3))
        found = shares(key, 2).values
        assert found.min() >= 0
        assert found.sum(axis=1) == pytest.approx(1)


def test_the_incurred_key_is_refused_without_case_reserves():
    message = "allocates by incurred amounts, so it needs warehouse.case_reserves"
    with pytest.raises(ReservingError, match=message):
        configured(MOTOR + INCURRED)


@pytest.mark.parametrize(
    "refusals",
    [
        {"motor": (PREMIUM, [], "exposure_present")},
        {
            "motor": (INCURRED, [], "warehouse.case_reserves has no column 'region'"),
            "other": (
                PREMIUM,
                exposure(column="zone", a=1),
                "warehouse.exposure has no column 'region'",
            ),
        },
        {
            "twice": (PREMIUM, exposure(north=1) * 2, "exposure_unique"),
            "motor": (
                PREMIUM,
                exposure(measure="prior_ultimate", north=1),
                "no volume for line 'motor'",
            ),
            "partly": (
                PREMIUM,
                [*exposure(north=1), {"origin": "2025", "region": "south"}],
                "has no volume in 2025",
            ),
        },
    ],
)
def test_a_key_without_its_input_is_refused(refusals):
    payments, cases, premiums, portfolios = [], [], [], ""
    for line, (settings, rows, _) in refusals.items():
        payments += in_line(line, NORTH)
        cases.append(level(f"n{2022 * 12}", "2022-01-15", "2022-01-31", 0, line=line))
        premiums += in_line(line, rows)
        portfolios += portfolio(line, settings)
    tables = {"exposure": premiums} if premiums else {}
    book = Extract(portfolios, payments, END, CASES, cases=cases, **tables)
    for line, (_, _, message) in refusals.items():
        assert message in book.valued(line).failure
