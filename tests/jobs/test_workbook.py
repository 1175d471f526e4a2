"""The workbook, read back cell by cell."""

import csv
import re
import resource
from datetime import date
from decimal import Decimal
from itertools import takewhile

import numpy as np
import openpyxl
import psutil
import pytest

from tests.support import whole_book
from tests.support.book import payment, run, yearly
from tests.support.data import PUBLISHED, published, random_triangle

INCREMENTS = random_triangle(0, 200, 8).incremental.round(2)
ODD = "=1+1 <img src=x onerror=alert(1)> & </td>"
ODD_SHEET = "=1+1 <img src=x onerror=alert(1"
CONFIG = f"""
[report]
workbook = true
[company]
currency = "EUR"
[portfolios.joined]
lines = ["a", "reserves"]
currency = "EUR"
parts.storm = {{ where = {{ event = "hail" }}, method = "no_development" }}
reinsurance = [{{ kind = "quota_share", share = 0.25 }}]
[portfolios."{ODD}"]
lines = ["{ODD}"]
loss_ratios = true
claim_counts = true
options.selection.exclude = [{{ origin = 2020, age = 12 }}]
adjustments = [{{ origin = 2024, amount = 5000, reason = "{ODD}", since = 2025-12-31 }}]
[portfolios.abroad]
lines = ["yen"]
currency = "JPY"
hold = {{ from = 2025-11-30, keep = "ultimates" }}
[portfolios.copy]
lines = ["copy"]
in_total = false
"""
SOURCES = f"""
exposure.query = "SELECT '{ODD}' AS line, '2024' AS origin, 8000 AS volume"
exchange_rates = "rates"
yield_curve.query = "SELECT DATE '2025-11-30' AS curve_date, 1 AS maturity, 0.03 AS rate"
"""


@pytest.fixture(scope="module")
def book(new_book):
    book, lines = new_book(), ("a", "reserves", ODD, "yen", "copy")
    rows = [row for n, name in enumerate(lines) for row in yearly(name, INCREMENTS[n])]
    rows.append(payment("a", "2023-07-01", "2024-02-01", 40_000, event="hail"))
    rows = [row | {"currency": "JPY"} if row["line"] == "yen" else row for row in rows]
    whole_book.put(book, "claim_payments", rows)
    rate = {"currency": "JPY", "rate": Decimal("0.01")}
    days = date(2025, 10, 31), date(2025, 11, 30), date(2025, 12, 31)
    whole_book.put(book, "rates", [rate | {"rate_date": day} for day in days])
    book.configure(CONFIG, SOURCES)
    done = book.run("backfill", "--from", "2025-11-30", "--to", "2025-12-31")
    assert done.status == 0, done.err
    return book


@pytest.fixture(scope="module")
def sheets(book):
    return openpyxl.load_workbook(book.folder / "reports" / "2025-12-31.xlsx")


def december(book, table, where="true"):
    return book.rows(
        f"SELECT * FROM reserving.{table} WHERE valuation_date = '2025-12-31' AND {where}"
    )


def block(sheet, caption):
    """The rows of cells between a caption and the next empty row."""
    rows = list(sheet.iter_rows())
    (start,) = (n for n, row in enumerate(rows) if row[0].value == caption and row[0].font.b)
    return list(takewhile(lambda row: any(c.value is not None for c in row), rows[start + 1 :]))


def records(sheet, caption, key=0):
    """A block's values, by the row's name and the column's heading."""
    head, *rows = ([cell.value for cell in row] for row in block(sheet, caption))
    return {row[key]: dict(zip(head, row, strict=True)) for row in rows}


def numbers(sheet, caption, origins, ages):
    rows = block(sheet, caption)[1 : 1 + origins]
    return np.array([[cell.value for cell in row[1 : 1 + ages]] for row in rows], dtype=float)


def same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def target(sheets, cell):
    name, address = re.fullmatch(r"'(.*)'!(A\d+)", cell.hyperlink.location).groups()
    return sheets[name][address]


def fitted(folder, source, *arguments, read_only=False):
    done = run("fit", source, *arguments, "--report", folder / "fit.xlsx")
    assert done.status == 0, done.err
    return openpyxl.load_workbook(folder / "fit.xlsx", read_only=read_only)


def long_file(path, names, cumulative, origins=range(2018, 2026)):
    with path.open("w", newline="", encoding="utf-8") as stream:
        rows = csv.writer(stream)
        rows.writerow(["line", "origin", "development", "cumulative"])
        for line, origin, age in np.argwhere(~np.isnan(cumulative)):
            rows.writerow([names[line], origins[origin], age, cumulative[line, origin, age]])
    return path


def test_the_tables_hold_numbers_and_text(book, sheets):
    assert {"company", "reserves", "msep", "cdr", "movements", "risk"} <= set(sheets.sheetnames)
    columns = {column[0].value: column[1:] for column in sheets["reserves"].columns}
    reserve = sum(cell.value for cell in columns["reserve"])
    assert reserve == pytest.approx(sum(row["reserve"] for row in december(book, "reserves")))
    assert columns["reserve"][0].number_format == "#,##0"
    assert columns["valuation_date"][0].value.date() == date(2025, 12, 31)
    assert ODD in [cell.value for cell in columns["line"]]
    assert {c.data_type for sheet in sheets for row in sheet for c in row} <= set("sndb")


def test_the_summary_adds_up_to_the_company(book, sheets):
    summary, (company,) = sheets.worksheets[0], december(book, "company")
    assert summary.title == "Summary"
    assert block(summary, "Status")[0][0].value == "Published; not yet signed off."
    total, portfolios = records(summary, "Company, in EUR"), records(summary, "Portfolios")
    joined = portfolios["joined"]
    assert joined["Ceded reserve"] == pytest.approx(0.25 * joined["Gross reserve"])
    assert [total["Reserve"][name] for name in ("Gross", "Ceded", "Net")] == pytest.approx(
        [company["reserve"], joined["Ceded reserve"], company["net_reserve"]]
    )
    assert total["Standard error"]["Gross"] == pytest.approx(company["se"])
    assert portfolios["copy"]["Note"] == "not in the total"
    assert portfolios["abroad"]["Currency"] == "JPY"
    in_euros = [portfolios[name]["Reserve in EUR"] for name in ("joined", ODD, "abroad")]
    assert sum(in_euros) == pytest.approx(company["reserve"])
    lines = records(summary, "Lines", key=1)
    for row in december(book, "msep", "level = 'line'"):
        line = lines[row["line"]]
        assert line["Standard error"] == pytest.approx(row["se"])
        assert line["Gross reserve"] == pytest.approx(line["Ceded reserve"] + line["Net reserve"])
    items = block(summary, "Needs attention")
    (adjusted,) = (row for row in items if "is adjusted" in str(row[4].value))
    assert adjusted[2].value == 5000
    assert target(sheets, adjusted[1]).value.startswith(ODD)


def test_the_contents_lead_to_every_sheet_and_the_tables_come_last(sheets):
    contents = [row[0] for row in block(sheets["Summary"], "Contents")[1:]]
    assert [target(sheets, cell).parent.title for cell in contents] == sheets.sheetnames[1:]
    laid_out = sheets.sheetnames[: sheets.sheetnames.index("company")]
    assert {*laid_out} - {"Attention"} == {"Summary", "a", "reserves (2)", ODD_SHEET, "yen", "copy"}
    on_top = {cell.value: target(sheets, cell).value for cell in sheets["a"][2] if cell.value}
    assert on_top["Results"] == "Results by origin"


def test_a_lines_sheet_can_be_recomputed_by_hand(sheets):
    sheet, paid = sheets[ODD_SHEET], INCREMENTS[2].cumsum(axis=1)
    same(numbers(sheet, "Paid, cumulative, by age in months", 8, 8), paid)
    same(numbers(sheet, "Paid link ratios", 7, 7), (paid[:, 1:] / paid[:, :-1])[:7])
    head, *ratios = block(sheet, "Paid link ratios")
    struck = [(r[0].value, head[c.column - 1].value) for r in ratios for c in r if c.font.strike]
    assert struck == [("2020", "12–24")]
    average = records(sheet, "Paid link ratios")["Weighted, all"]["12–24"]
    assert average == pytest.approx(paid[:7, 1].sum() / paid[:7, 0].sum())
    kept = [0, 1, 3, 4, 5, 6]
    selected, to_ultimate = numbers(sheet, "Factors of chain_ladder", 2, 8)
    assert selected[0] == pytest.approx(paid[kept, 1].sum() / paid[kept, 0].sum())
    same(to_ultimate, selected[::-1].cumprod()[::-1])
    results = records(sheet, "Results by origin")
    ultimate = paid[6, 1] * to_ultimate[1] + 5000
    assert results["2024"]["Ultimate"] == pytest.approx(ultimate)
    assert results["Total"]["Of which adjustment"] == 5000
    for row in ("2024", "Total"):
        assert results[row]["Loss ratio"] == pytest.approx(ultimate / 8000)
    same(numbers(sheet, "Reported claims, by age in months", 8, 8), paid * 0 + 1)
    assert any(ODD in row[1].value for row in block(sheet, "Judgement and assumptions"))


def test_a_line_with_parts_shows_the_triangle_that_its_ratios_come_from(sheets):
    rest = INCREMENTS[0].cumsum(axis=1)
    whole = rest.copy()
    whole[5, 1:] += 40_000
    same(numbers(sheets["a"], "Paid, cumulative, by age in months", 8, 8), whole)
    same(numbers(sheets["a"], "Paid in the part “rest”, cumulative, by age in months", 8, 8), rest)
    ratios = numbers(sheets["a"], "Paid link ratios of the part “rest”", 7, 7)
    same(ratios, (rest[:, 1:] / rest[:, :-1])[:7])
    assert records(sheets["a"], "Results by part")["storm"]["Paid"] == 40_000
    assert block(sheets["reserves (2)"], "Paid link ratios")


def test_a_held_line_says_that_its_factors_are_not_booked(book, sheets):
    assert block(sheets["yen"], "Factors of chain_ladder, from a fresh fit that is not booked")
    total, held = records(sheets["yen"], "Results by origin")["Total"], december(book, "held")
    assert total["Reserve of a fresh fit"] == pytest.approx(sum(r["fresh_reserve"] for r in held))
    note = records(sheets["Summary"], "Portfolios")["abroad"]["Note"]
    assert note == "holds the ultimates of 2025-11-30"


def test_the_status_tells_of_a_lock_and_of_a_failure(embedded):
    def summary():
        path = embedded.folder / "now.xlsx"
        assert embedded.run("report", "--as-of", "2025-12-31", "--output", path).status == 0
        return openpyxl.load_workbook(path)["Summary"]

    embedded.load([*yearly("a", INCREMENTS[0]), payment("b", "2024-05-01", "2024-01-01", 1)])
    embedded.configure('[portfolios.good]\nlines = ["a"]\n[portfolios.bad]\nlines = ["b"]')
    embedded.close("2025-12-31", "--portfolio", "bad", status=1)
    assert block(summary(), "Status")[0][0].value == "Failed; not published."
    embedded.close("2025-12-31", "--portfolio", "good")
    assert embedded.run("lock", "--as-of", "2025-12-31").status == 0
    sheet = summary()
    failed, locked = (row[0].value for row in block(sheet, "Status"))
    assert failed == "Failed; not published: bad."
    assert re.fullmatch(r"Published; locked on [\d-]+ at [\d:]+ UTC by .+: good\.", locked)
    assert block(sheet, "Company, in EUR (incomplete)")
    assert block(sheet, "Needs attention")[1][0].value == "bad"


def test_a_fit_has_its_tail_as_the_last_step(tmp_path):
    sheets = fitted(tmp_path, PUBLISHED / "wm.csv", "--set", "tail={factor=1.05, years=4}")
    sheet, paid = sheets.worksheets[1], published("wm").cumulative[0]
    selected, to_ultimate = numbers(sheet, "Factors of chain_ladder", 2, 10)
    assert selected[-1] == pytest.approx(1.05)
    ultimate = np.diag(paid[::-1]) @ to_ultimate
    assert records(sheet, "Results by origin")["Total"]["Ultimate"] == pytest.approx(ultimate)
    reserve = records(sheets["Summary"], "Total")["Reserve"]["Amount"]
    assert reserve == pytest.approx(ultimate - np.diag(paid[::-1]).sum())


def test_link_ratios_are_named_after_the_triangle_that_they_come_from(tmp_path):
    paid = INCREMENTS[:1].cumsum(axis=2)
    incurred = paid + 900 * 0.5 ** np.arange(8)
    source = long_file(tmp_path / "paid.csv", ["a"], paid)
    both = "--incurred", long_file(tmp_path / "incurred.csv", ["a"], incurred)
    settings = "--set", "basis=incurred", "--set", "selection.latest=2"
    sheet = fitted(tmp_path, source, *both, *settings)["a"]
    same(numbers(sheet, "Incurred, cumulative, by age in months", 8, 8), incurred[0])
    for basis, (amounts,) in (("Paid", paid), ("Incurred", incurred)):
        caption = f"{basis} link ratios"
        same(numbers(sheet, caption, 7, 7), amounts[:7, 1:] / amounts[:7, :-1])
        assert bool(block(sheet, caption)[1][1].font.strike) == (basis == "Incurred")
    (selected,) = numbers(sheet, "Factors of chain_ladder", 1, 1)
    same(selected, incurred[0, 5:7, 1].sum() / incurred[0, 5:7, 0].sum())

    index = ", ".join(f"{year} = {1.1 ** (year - 2018)}" for year in range(2018, 2026))
    sheet = fitted(tmp_path, source, "--set", f"inflation={{rate=0.1, index={{{index}}}}}")["a"]
    deflated = 1 + INCREMENTS[0, 0, 1] / 1.1 / INCREMENTS[0, 0, 0]
    same(numbers(sheet, "Adjusted link ratios", 1, 1), deflated)
    same(numbers(sheet, "Paid link ratios", 1, 1), paid[0, 0, 1] / paid[0, 0, 0])


def test_any_name_of_a_line_gets_a_sheet_and_stays_text(tmp_path):
    long = "a name that is much longer than Excel allows"
    names = [
        *("summary", "History", "MSEP", "quarantine", "Attention"),
        *("a/b", "A:B", "'quoted'", "[x]?*\\", "bell\x07", "#N/A", "=A1", "@x", "1,2!"),
        *(f"{long} 1", f"{long} 2", "🚗" * 20),
    ]
    cumulative = INCREMENTS[: len(names)].cumsum(axis=2)
    sheets = fitted(tmp_path, long_file(tmp_path / "=&x.csv", names, cumulative))
    assert len({name.lower() for name in sheets.sheetnames}) == len(sheets.sheetnames)
    assert not {"history", "quarantine"} & {name.lower() for name in sheets.sheetnames}
    for name in sheets.sheetnames:
        assert len(name.encode("utf-16-le")) <= 62
        assert not re.search(r"[][\\/?*:'\x00-\x1f]", name)
    assert sheets["msep"]["A1"].value == "valuation_date"
    links = {row[1].value: row[1] for row in block(sheets["Summary"], "Lines")[1:]}
    for name, amounts in zip(names, cumulative, strict=True):
        shown = name.replace("\x07", "\ufffd")
        title = target(sheets, links[shown])
        assert title.value.startswith(f"{shown} · =&x.csv")
        same(numbers(title.parent, "Paid, cumulative, by age in months", 8, 8), amounts)
    assert {c.data_type for sheet in sheets for row in sheet for c in row} <= set("sndb")


def test_two_hundred_lines_need_few_open_files(tmp_path):
    names = [f"line {n}" for n in range(200)]
    source = long_file(tmp_path / "many.csv", names, random_triangle(0, 200, 3).cumulative)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (psutil.Process().num_fds() + 100, limits[1]))
    try:
        sheets = fitted(tmp_path, source, read_only=True)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert sheets.sheetnames[:2] == ["Summary", "Attention"]
    assert set(sheets.sheetnames[2:202]) == set(names)
    sheets.close()


def test_a_monthly_triangle_of_billions_stays_readable(tmp_path):
    origins = [f"{2023 + month // 12}-{month % 12 + 1:02}" for month in range(36)]
    cumulative = (1e7 * random_triangle(0, 1, 36).cumulative).round()
    sheet = fitted(tmp_path, long_file(tmp_path / "months.csv", ["m"], cumulative, origins))["m"]
    same(numbers(sheet, "Paid, cumulative, by age in months", 36, 36), cumulative[0])
    assert sheet.freeze_panes == "B4"
    assert [cell.value for cell in sheet[3][1:]] == list(range(1, 37))
    assert (sheet.print_title_rows, sheet.print_title_cols) == ("$1:$3", "$A:$A")
    assert sheet.page_setup.scale == 55
    for cell in (cell for row in sheet for cell in row if isinstance(cell.value, int | float)):
        assert sheet.column_dimensions[cell.column_letter].width > len(f"{cell.value:,.0f}")


def test_a_yearly_sheet_fits_the_page_and_breaks_between_blocks(sheets):
    yearly_sheet = sheets["a"]
    assert yearly_sheet.freeze_panes == "B3"
    assert yearly_sheet.sheet_properties.pageSetUpPr.fitToPage
    assert all(yearly_sheet.cell(each.id + 1, 1).font.b for each in yearly_sheet.row_breaks.brk)
    assert yearly_sheet.row_breaks.brk


def test_the_average_is_the_chain_ladders_where_an_amount_is_negative(tmp_path):
    amounts = np.array([[100, 150, 160], [-20, 90, np.nan], [120, np.nan, np.nan]])
    long_file(tmp_path / "paid.csv", ["a"], amounts[None], origins=range(2023, 2026))
    sheet = fitted(tmp_path, tmp_path / "paid.csv")["a"]
    average = records(sheet, "Paid link ratios")["Weighted, all"]["12–24"]
    assert average == records(sheet, "Factors of chain_ladder")["Selected"]["12–24"] == 1.5
