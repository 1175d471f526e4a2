"""A first close starts from the old system's reserves."""

import pytest

from tests.support.whole_book import claims, put, total, unpaid

PAYMENTS = claims(1000, last_year=2026)
OLD, FIRST = "2025-12-31", "2026-01-31"
MOTOR = '[portfolios.motor]\nlines = ["motor"]\n'
FILE = "Line,Accident year,Reserve\nmotor,2024,100\nmotor,2025,5000\n"


def load(book, text, *flags, status=0):
    path = book.folder / "old.csv"
    path.write_text(text, encoding="utf-8")
    done = book.run("load", path, "--into", "opening", *flags)
    assert done.status == status, done.err
    return done.err


def step(book, name, day=FIRST, **place):
    return total(book, "movements", "amount", day, step=name, **place)


def test_the_first_close_starts_from_them_whenever_they_are_loaded(book):
    other = [each | {"line": "other"} for each in PAYMENTS]
    put(book, "claim_payments", PAYMENTS + other)
    book.configure(MOTOR + '[portfolios.other]\nlines = ["other"]')
    book.close(FIRST)
    assert total(book, "movements", "amount") is None
    for _ in range(2):
        load(book, FILE, "--as-of", OLD)
    book.close(FIRST)
    change = unpaid(PAYMENTS, OLD) - 5100
    assert step(book, "change_of_system") == pytest.approx(change)
    assert total(book, "movements", "amount") == pytest.approx(unpaid(PAYMENTS, FIRST) - 5100)
    assert book.run("report", "--as-of", FIRST, "--output", book.folder / "r.html").status == 0
    report = (book.folder / "r.html").read_text(encoding="utf-8")
    assert "Change of system" in report
    assert f"{change:+,.0f} comes from the change from another system" in report

    # Another portfolio's closes leave the step alone.
    book.close(OLD, "--portfolio", "other")
    assert step(book, "change_of_system") == pytest.approx(change)
    # An earlier close becomes the first, and the step is counted once.
    book.close(OLD, "--portfolio", "motor")
    assert step(book, "change_of_system") is None
    assert step(book, "change_of_system", OLD) == pytest.approx(change)
    assert total(book, "movements", "amount", portfolio="motor") == pytest.approx(
        unpaid(PAYMENTS, FIRST) - 5100
    )


def test_a_wrong_date_is_told_and_can_be_corrected(embedded):
    put(embedded, "claim_payments", PAYMENTS)
    embedded.configure(MOTOR)
    load(embedded, FILE, "--as-of", "2025-09-30")
    assert "2025-09-30" in embedded.close(FIRST).err
    assert total(embedded, "movements", "amount") is None
    assert "--update" in load(embedded, FILE, "--as-of", OLD, status=1)
    load(embedded, FILE, "--as-of", OLD, "--update")
    assert str(embedded.value("SELECT DISTINCT reserve_date FROM old_system_reserves")) == OLD


def test_a_file_that_a_close_could_not_use_is_refused(embedded):
    embedded.configure(MOTOR)
    header = "line,origin,valuation_date,reserve,ceded,net\n"
    for rows, named in (
        (["2025,2025-12-30,5,,"], "2025-12-30"),
        (["2024,2025-11-30,5,,", "2025,2025-12-31,5,,"], "2025-11-30"),
        (["2026,2025-12-31,5,,"], "'2026'"),
        (["soon,2025-12-31,5,,"], "'soon'"),
        (["2025,2025-12-31,5,,", "2025Q1,2025-12-31,5,,"], "'2025Q1'"),
        (["2024,2025-12-31,5,,", "2024 and prior,2025-12-31,5,,"], "'2024 and prior'"),
        (["2025,2025-12-31,50,10,30"], "30.00"),
        (["2025,2025-12-31,50,-10,"], "negative"),
    ):
        assert named in load(embedded, header + "\n".join(f"motor,{r}" for r in rows), status=1)
    assert "--as-of" in load(embedded, FILE, status=1)
    assert "loaded 2 rows" in load(embedded, FILE, "--as-of", OLD)
    assert embedded.value("SELECT count(*) FROM old_system_reserves") == 2
