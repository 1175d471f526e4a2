"""Triangles as reports print them."""

import csv
from datetime import date

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import total

NAN = np.nan
PAID = np.array(
    [[400, 700, 820, 890], [420, 750, 880, NAN], [450, 790, NAN, NAN], [480, NAN, NAN, NAN]]
)
YEARS = ("2021", "2022", "2023", "2024")
S19 = """S.19.01.21
Gross Claims Paid (non-cumulative)
Year,,0,1,2,3,4 & +,In Current year,Sum of years (cumulative)
,,C0010,C0020,C0030,C0040,C0110,C0170,C0180
Prior,R0100,,,,,9,9,9
N-3,R0220,400,300,120,70,,70,890
N-2,R0230,420,330,130,,,130,880
N-1,R0240,450,340,,,,340,790
N,R0250,480,,,,,480,480
Total,R0260,,,,,,1029,3049
"""
S19_IN_FULL = """S.19.01.21
Accident year / Underwriting year,Z0020,1
Gross Claims Paid (non-cumulative)
,,Development year,,,,,,,In Current year,Sum of years (cumulative)
,Year,0,1,2,3,4 & +
,,C0010,C0020,C0030,C0040,C0110,,,C0170,C0180
Prior,R0100,,,,,9,,R0100,9,9
2021,R0220,400,300,120,70,,,R0220,70,890
2022,R0230,420,330,130,,,,R0230,130,880
2023,R0240,450,340,,,,,R0240,340,790
2024,R0250,480,,,,,,R0250,480,480
,,,,,,,Total,R0260,1029,3049

Gross undiscounted Best Estimate Claims Provisions
,Year,0,1,2,3,4 & +,,,Year end (discounted data)
,,C0200,C0210,C0220,C0230,C0300,,,C0360
2021,R0220,500,200,80,10,,,R0220,9
2022,R0230,520,230,90,,,,R0230,88
2023,R0240,550,240,,,,,R0240,230
2024,R0250,580,,,,,,R0250,560
"""
IFRS = """Cumulative payments
Accident year,2021,2022,2023,2024,Total
At end of accident year,400,420,450,480,
One year later,700,750,790,,
Two years later,820,880,,,
Three years later,890,,,,
"""
IFRS_IN_FULL = """Accident year,2020 and prior,2021,2022,2023,2024,Total
,£m,£m,£m,£m,£m,£m
Estimate of ultimate claims costs:
- at the end of the accident year,,900,950,990,1050,
- 1 year later,,910,960,1000,,
- 2 years later,,905,955,,,
- 3 years later,,900,,,,
Cumulative payments:
- at the end of the accident year,,400,420,450,480,
- 1 year later,,700,750,790,,
- 2 years later,,820,880,,,
- 3 years later,,890,,,,
Outstanding claims,37,10,75,210,570,902
Effect of discounting,,,,,,(40)
"""
TEN_K = """Cumulative Paid Claims and Allocated Claim Adjustment Expenses
For the years ended December 31
Accident Year,2021,2022,2023,2024
2021,$400,$700,$820,$890
2022,,420,750,880
2023,,,450,790
2024,,,,480
Total,,,,"3,040"
All outstanding liabilities before 2021,,,,55
"""
TEN_K_FROM_THE_WEB = """Cumulative paid claims
Accident Year,2021*,,,2022*,,,2023 (unaudited),,,2024,,
2021,$,400,,$,700,,$,820,,$,890,
2022,,—,,420,,,750,,,880,,
2023,,,,,,,450,,,790,,
2024,,,,,,,,,,480,,
,,,,,,Total,,,$,"3,040",
"All outstanding liabilities before 2021, net of reinsurance",,,,,,,,,,55,
"Liabilities for claims, net of reinsurance",,,,,,,,,$,900,
* Unaudited

Average annual percentage payout
Years,1,,,2,,,3,,,4
Motor,45,%,,33,%,,13,%,,8,%
"""
TREATY = """Cumulative paid
Treaty Year,Earned Premium in USDm,12,24,36,48
2021,1500,400,700,820,890
2022,1600,420,750,880,
2023,1650,450,790,,
2024,1700,480,,,
"""
RATIOS = """,,Cumulative paid loss ratios
Treaty Year,Earned Premium in USDm,12,24,36,48,Ult Loss Ratio
2021,1000,40%,70%,82%,89%,90%
2022,2000,21%,37.5%,44%,,50%
2023,500,90%,158%,,,200%
2024,800,60%,,,,120%
"""
INCURRED = """Cumulative incurred
Treaty Year,Earned Premium in USDm,12,24,36,48
2021,1500,900,950,960,965
2022,1600,920,970,985,
2023,1650,950,990,,
2024,1700,980,,,
"""
STACKED = f"{INCURRED}Source: incremental ledgers\n\n{TREATY}"
BESIDE = """Cumulative incurred,,,,,,Cumulative paid
AY,12,24,36,48,,AY,12,24,36,48
2024,980,,,,,2021,400,700,820,890
2023,950,990,,,,2022,420,750,880,
2022,920,970,985,,,2023,450,790,,
2021,900,950,960,965,,2024,480,,,
"""
# The text, the block, and the amount of the earlier origins.
PRINTED = {
    "S.19.01": (S19, "", "9"),
    "S.19.01 in full": (S19_IN_FULL, "#paid", "9"),
    "IFRS": (IFRS, "", None),
    "IFRS in full": (IFRS_IN_FULL, "#payments", "37"),
    "10-K": (TEN_K, "", "55"),
    "10-K from the web": (TEN_K_FROM_THE_WEB, "", "55"),
    "treaty years": (TREATY, "", None),
    "unknown name": (TREATY.replace("Treaty Year", "Zeichnungsjahr"), "", None),
    "loss ratios": (RATIOS, "", None),
    "stacked": (STACKED, "#2", None),
    "beside": (BESIDE, "#paid", None),
    "page break": (TREATY.replace("2023,", TREATY.splitlines()[1] + "\n2023,"), "", None),
}


@pytest.fixture
def read(tmp_path):
    def read(text, block="", **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return rl.read_triangle(f"{tmp_path}/t.csv{block}", **options)

    return read


def warnings(triangle):
    notes = rl.chain_ladder(triangle).table("notes").to_pylist()
    return [n["message"] for n in notes if (n["severity"], n["code"]) == ("warning", "file")]


def as_workbook(text, path):
    book = openpyxl.Workbook()
    for row, cells in enumerate(csv.reader(text.splitlines()), start=2):
        for column, cell in enumerate(cells, start=2):
            written = book.active.cell(row, column, int(cell) if cell.isdigit() else cell or None)
            if cell.endswith("%") and cell != "%":
                written.value, written.number_format = float(cell[:-1]) / 100, "0.0%"
    book.save(path)
    return f"{path}#Sheet"


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize("name", PRINTED)
def test_each_print_gives_the_same_triangle(read, tmp_path, name, kind):
    text, block, prior = PRINTED[name]
    day = date(2024, 12, 31)
    if kind == "csv":
        found = read(text, block, valuation_date=day)
    else:
        found = rl.read_triangle(as_workbook(text, tmp_path / "t.xlsx") + block, valuation_date=day)
    assert_allclose(found.cumulative[0], PAID, rtol=1e-14)
    assert (found.origins, found.ages) == (YEARS, (12, 24, 36, 48))
    assert total(rl.chain_ladder(found))["reserve"] == pytest.approx(887.71, abs=0.005)
    assert [f" {prior}," in warning for warning in warnings(found)] == [True] * bool(prior)


@pytest.mark.parametrize("day", [None, date(2024, 6, 30)])
def test_years_counted_back_are_whole_years(read, day):
    found = read(S19, valuation_date=day)
    assert (found.origins, found.ages) == (("N-3", "N-2", "N-1", "N"), (12, 24, 36, 48))


@pytest.mark.parametrize("text", [S19_IN_FULL, IFRS_IN_FULL, STACKED, BESIDE])
def test_of_two_blocks_neither_is_guessed(read, text):
    for block in ("", "#3", "#ceded"):
        with pytest.raises(rl.ReservingError, match=r"#1 .*#2 .*t\.csv#1"):
            read(text, block, cumulative=True)


@pytest.mark.parametrize(
    ("text", "block"),
    [
        (IFRS_IN_FULL.replace("2020 and prior", "Note"), "#1"),
        (S19_IN_FULL, "#best estimate"),
        (RATIOS.replace("Premium", "Volume"), ""),
        (RATIOS.replace("%", ""), ""),
    ],
)
def test_amounts_that_are_no_payments_draw_a_warning(read, text, block):
    assert len(warnings(read(text, block, cumulative=True))) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TREATY.replace("2024,", "Current year,"), "'Current year' is not an origin"),
        (TREATY.replace("2021,", "First,"), "'First' is not an origin"),
        (IFRS.replace("Three", "Tree"), "Tree years later"),
        (TREATY.replace("890", "1,890"), "under no column name"),
        (RATIOS.replace("2023,500", "2023,"), "is no premium"),
        (S19.replace("Year,,0", "Year,,O"), "'O' seems to be the first"),
        (IFRS.replace("2021", "2O21"), "'2O21' seems to be the first"),
        (RATIOS.replace("158%", "790"), "is not a number"),
    ],
)
def test_a_slip_is_not_taken_for_a_margin(read, text, message):
    with pytest.raises(rl.ReservingError, match=message):
        read(text)


def test_a_prior_row_hands_its_lines_name_on(read):
    rows = "a,Prior,,7\n,2023,1,2\n,2024,3\nb,Prior,,8\n,2023,4,5\n,2024,6"
    found = read(f"line,origin,12,24\n{rows}", cumulative=True)
    assert found.lines == ("a", "b")
    assert found.cumulative[:, :, 0].tolist() == [[1, 3], [4, 6]]
    assert len(warnings(found)) == 2


@pytest.mark.parametrize(
    "text", [IFRS.replace("2024", "2O24"), TREATY.replace("36,48", "36,48 mt")]
)
def test_a_mistyped_period_at_either_end_draws_a_warning(read, text):
    assert len(warnings(read(text))) == 1


def test_a_comment_on_prior_years_leaves_its_origin_in(read):
    text = "AY,Note,12,24\n2023,restated as in prior years,1,2\n2024,,3"
    assert read(text, cumulative=True).origins == ("2023", "2024")


def test_a_list_has_no_block_to_pick(read):
    with pytest.raises(rl.ReservingError, match="no blocks"):
        read("origin,lag,cumulative\n2021,0,1", "#paid")
