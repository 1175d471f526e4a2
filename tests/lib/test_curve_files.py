"""Yield curves in the layouts of their publishers. The rates are made up."""

import math
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl

DECEMBER = date(2024, 12, 31)
TREASURY = (
    'Date,"1 Mo","1.5 Month","6 Mo","1 Yr","2 Yr","3 Yr","5 Yr","7 Yr","10 Yr","20 Yr","30 Yr"\n'
    "12/02/2024,4.40,,4.24,4.16,4.25,4.27,4.38,4.48,4.58,4.86,4.78\n"
)


@pytest.fixture
def read(tmp_path):
    def read(text, name="c.csv", currency=None, **dialect):
        (tmp_path / name).write_text(text)
        return rl.read_yield_curve(
            tmp_path / name, currency=currency, dialect=rl.Dialect(**dialect)
        )

    return read


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.active.append(["Main menu", "Term structures"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def eiopa(day="31_12_2024", shift=0.0):
    rates = {"Euro": 0.02, "Italy": 0.021, "Liechtenstein": 0.003, "Switzerland": 0.002}
    codes = [f"{code}_{day}_SWP_LLP_20_EXT_40_UFR_3.30" for code in ("EUR", "IT", "LI", "CH")]
    parameters = {"Coupon_freq": 1, "LLP": 20, "Convergence": 40, "UFR": 3.3, "alpha": 0.11}
    return [
        [],
        [None, "Main menu", *rates, "Russia"],
        [None, None, *codes],
        *([None, name, *[value] * 4] for name, value in (parameters | {"CRA": 10}).items()),
        [None, "VA"],
        *([None, n, *(r + shift + n / 1000 for r in rates.values()), "-"] for n in (1, 2)),
    ]


def eiopa_workbook(path, day="31_12_2024", shift=0.0):
    shifts = {"RFR_spot_no_VA": 0, "RFR_spot_with_VA": 0.002, "Spot_NO_VA_shock_UP": 0.01}
    return workbook(path, {name: eiopa(day, shift + more) for name, more in shifts.items()})


def test_eiopas_workbook_asks_for_the_sheet_and_the_country(tmp_path):
    path = eiopa_workbook(tmp_path / "e.xlsx")
    with pytest.raises(rl.ReservingError, match=r"'RFR_spot_with_VA'; pick .*#RFR_spot_no_VA'"):
        rl.read_yield_curve(path)
    with pytest.raises(rl.ReservingError, match="--curve-column rate=Euro"):
        rl.read_yield_curve(f"{path}#RFR_spot_no_VA")
    italy = rl.Dialect(columns={"rate": "Italy"})
    curve = rl.read_yield_curve(f"{path}#RFR_spot_with_VA", currency="EUR", dialect=italy)
    assert (curve.curve_date, list(curve.maturity)) == (DECEMBER, [1, 2])
    assert_allclose(curve.rate, [0.024, 0.025])
    with pytest.raises(rl.ReservingError, match="no yield curve in CHF"):
        rl.read_yield_curve(f"{path}#RFR_spot_with_VA", currency="CHF", dialect=italy)


def test_a_currency_takes_the_curve_of_its_issuer(tmp_path):
    path = eiopa_workbook(tmp_path / "e.xlsx")
    curves = rl.read_yield_curves(f"{path}#RFR_spot_no_VA")
    assert curves["currency"].to_pylist() == ["EUR", "EUR", "CHF", "CHF"]
    assert_allclose(curves["rate"], [0.021, 0.022, 0.003, 0.004])


@pytest.mark.parametrize(
    ("separator", "rate"), [(",", "0.02236"), (",", "2.236%"), (";", "2,236%"), (";", "0,02236")]
)
def test_a_csv_saved_from_eiopas_workbook(read, separator, rate):
    rows = [[str(cell or "") for cell in row] for row in eiopa()[:-2]]
    rows.append(["", "1", *[rate] * 5])
    curve = read("\n".join(map(separator.join, rows)), currency="CHF")
    assert curve.curve_date == DECEMBER
    assert_allclose(curve.rate, [0.02236])


def test_eiopas_fractions_are_not_taken_for_per_cent(tmp_path):
    path = eiopa_workbook(tmp_path / "e.xlsx")
    with pytest.raises(rl.ReservingError, match="leave out --rates percent"):
        rl.read_yield_curves(f"{path}#RFR_spot_no_VA", dialect=rl.Dialect(rates="percent"))


def test_a_folder_is_a_history(tmp_path):
    eiopa_workbook(tmp_path / "november.xlsx", "30_11_2024", 0.01)
    eiopa_workbook(tmp_path / "december.xlsx")
    eiopa_workbook(tmp_path / "december (1).xlsx")
    for other in ("~$december.xlsx", "notes.pdf", "EIOPA_RFR_20241231_PD_Cod.xlsx"):
        (tmp_path / other).write_text("no curve")
    with pytest.raises(rl.ReservingError) as refusal:
        rl.read_yield_curves(tmp_path)
    source = f"{tmp_path}#RFR_spot_no_VA"
    assert source in str(refusal.value)
    for day, first in ((date(2024, 12, 30), 0.031), (DECEMBER, 0.021)):
        curve = rl.read_yield_curve(source, valuation_date=day, currency="EUR")
        assert_allclose(curve.rate, [first, first + 0.001])
    eiopa_workbook(tmp_path / "corrected.xlsx", shift=0.0001)
    with pytest.raises(rl.ReservingError, match="different curves for 2024-12-31"):
        rl.read_yield_curves(source)


def test_a_folders_files_without_dates_are_dated_by_their_names(tmp_path):
    (tmp_path / "curve_20241130.csv").write_text("maturity,rate\n1,0.01")
    (tmp_path / "curve 2024-12-31.csv").write_text("maturity,rate\n1,0.02")
    curves = rl.read_yield_curves(tmp_path).sort_by("rate")
    assert curves["curve_date"].to_pylist() == [date(2024, 11, 30), DECEMBER]
    (tmp_path / "latest.csv").write_text("maturity,rate\n1,0.03")
    with pytest.raises(rl.ReservingError, match=r"latest\.csv has no date"):
        rl.read_yield_curves(tmp_path)


def bank_of_england(title, *maturities):
    rates = [[datetime(2024, 12, 24), 4.0, 4.1], [datetime(2024, 12, 25)]]
    return [[None, title], [], ["Maturity"], *maturities, ["#VALUE!"], *rates]


def test_the_bank_of_englands_rates_are_continuous_and_in_per_cent(tmp_path):
    years = ["years:", 0.5, 1]
    path = workbook(
        tmp_path / "GLC Nominal daily data.xlsx",
        {
            "2. fwd curve": bank_of_england("UK instantaneous nominal forward curve", years),
            "3. spot, short end": bank_of_england("UK spot curve", ["months:", 6, 12], years),
            "4. spot curve": bank_of_england("UK nominal spot curve", years),
        },
    )
    for source in (path, f"{path}#3. spot, short end"):
        curve = rl.read_yield_curve(source, currency="GBP")
        assert curve.curve_date == date(2024, 12, 24)
        factors = (1 + np.array(curve.rate)) ** -np.array(curve.maturity)
        assert_allclose(factors, [math.exp(-0.04 * 0.5), math.exp(-0.041)])
    with pytest.raises(rl.ReservingError, match="has forward rates"):
        rl.read_yield_curve(f"{path}#2. fwd curve")
    with pytest.raises(rl.ReservingError, match="no yield curve in EUR"):
        rl.read_yield_curve(path, currency="EUR")


@pytest.mark.parametrize(
    "text",
    [
        "Date,6 Mo,1 Yr,2 Yr\n12/30/2024,9,9,9\n12/31/2024,1,2,3",
        "Date;0,5;1;2\n31.12.2024;1,0;2,0;3,0\nSource: our bank",
        ",6M,1Y,18M,2Y\n2024-12-31,1,2,N/A,3\n2025-01-01,-,-,-,-",
        "Currency,Date,6 months,1 year,2 years\nEUR,2024-12-31,1,2,3",
        "Tenor,2024-11-30,2024-12-31\n6M,9,1\n1Y,9,2\n2Y,9,3",
        "Date,Maturity (months),Rate\n2024-12-31,6,1\n2024-12-31,12,2\n2024-12-31,24,3",
    ],
)
def test_maturities_across_the_page_or_with_units(read, text):
    curve = read(text, rates="percent")
    assert (curve.curve_date, list(curve.maturity)) == (DECEMBER, [0.5, 1, 2])
    assert list(curve.rate) == [0.01, 0.02, 0.03]


def test_a_table_may_have_its_maturities_across():
    table = pa.table({"date": [DECEMBER], "1Y": [0.02], "2Y": [0.03]})
    assert list(rl.read_yield_curve(table).rate) == [0.02, 0.03]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (TREASURY, "c.csv", "US Treasury's par yields.*--yields par"),
        ("Par yield curve\nmaturity,rate\n1,0.02", "c.csv", "par yields.*--yields par"),
        ("maturity,par yield\n1,0.02", "c.csv", "par yields"),
        ("Date,1Y,2Y\n2024-12-31,2%,2%", "par-yield-curve-rates.csv", "par yields"),
        ("Date,5 YR,7 YR,10 YR\n12/31/2024,2,2,2", "c.csv", "real rates"),
        (",UK implied real spot curve\nyears:,1,2\n31 Dec 24,1,1", "c.csv", "real rates"),
        ("years:,1,2\n2024-12-31,0.02,0.02", "c.csv", "--yields continuous if"),
        ("Date,1Y,2Y,3 Jahre\n2024-12-31,2%,2%,2%", "c.csv", "'3 Jahre' is no maturity"),
        ("Date,1Y,2Y\n2024-12-31,2%,two", "c.csv", "row 2, column '2Y'"),
        ("Date,1Y,2Y\nlatest,2%,2%", "c.csv", "'latest' is not a date"),
        ("Maturity,Bid,Ask\n1,0.02,0.03", "c.csv", "--curve-column rate=Bid"),
    ],
)
def test_what_is_no_spot_curve_is_refused(read, text, name, message):
    with pytest.raises(rl.ReservingError, match=message):
        read(text, name)


def test_an_archive_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "rfr.zip", "w") as archive:
        archive.writestr("curve.csv", "maturity,rate\n1,0.02")
    with pytest.raises(rl.ReservingError, match=r"archive of curve\.csv; unpack"):
        rl.read_yield_curve(tmp_path / "rfr.zip")


def price(curve, maturity, coupon, step):
    """Of a bond of 1, with the curve interpolated as discounting does."""
    value, years = 0.0, maturity
    while years > 1e-9:
        amount = coupon * min(step, years) + (years == maturity)
        value += amount / (1 + np.interp(years, curve.maturity, curve.rate)) ** years
        years -= step
    return value


def test_spot_rates_reprice_the_treasurys_bonds_at_par(read):
    curve = read(TREASURY, currency="USD", yields="par")
    assert curve.curve_date == date(2024, 12, 2)
    coupons = [4.40, 4.24, 4.16, 4.25, 4.27, 4.38, 4.48, 4.58, 4.86, 4.78]
    for maturity, coupon in zip([1 / 12, 0.5, 1, 2, 3, 5, 7, 10, 20, 30], coupons, strict=True):
        assert price(curve, maturity, coupon / 100, 0.5) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(("yields", "step"), [("par", 0.5), ("par-yearly", 1)])
def test_spot_rates_reprice_bonds_with_short_coupons_and_negative_yields(yields, step):
    bonds = {7: 0.03, 0.25: -0.005, 0.75: -0.002, 1.5: 0.004, 3: 0.02}
    table = pa.table({"maturity": list(bonds), "rate": list(bonds.values())})
    curve = rl.read_yield_curve(table, dialect=rl.Dialect(yields=yields))
    for maturity, coupon in bonds.items():
        assert price(curve, maturity, coupon, step) == pytest.approx(1, abs=1e-9)


def test_flat_par_yields_are_flat_spot_rates(read):
    curve = read("maturity,rate\n1,4%\n10,4%", yields="par")
    assert_allclose(curve.rate, [1.02**2 - 1] * 20)


def test_rates_that_are_said_to_be_spot_stay_as_they_are(read):
    curve = read(TREASURY, yields="spot", rates="percent", date_order="month-first")
    assert curve.rate[-1] == pytest.approx(0.0478)
