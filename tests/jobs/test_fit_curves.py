"""`reserving fit` with yield curves as they are published."""

import json

import pytest

from tests.support.book import run

PAID = "origin,12,24,36,48\n2021,400,820,1010,1080\n2022,450,880,1120\n2023,470,990\n2024,540"
BY_COUNTRY = "Maturity,Euro,Switzerland\n1,0.02,0.002\n2,0.02,0.002\n3,0.02,0.002"
EIOPA = (
    ",Main menu,Euro,Switzerland\n,,EUR_31_12_2024_SWP,CH_31_12_2024_SWP\n,Coupon_freq,1,1\n"
    ",LLP,20,10\n,UFR,3.3,2.3\n,VA,,\n,1,0.02,0.002\n,2,0.02,0.002\n,3,0.02,0.002"
)
BY_DATE = "Date,6 Mo,1 Yr,2 Yr,3 Yr\n12/31/2024,2.00,2.00,2.00,2.00\n12/30/2024,2.10,2.10,2.10,2.10"


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text(PAID)

    def fit(curve, *flags):
        (tmp_path / "c.csv").write_text(curve)
        table = ("--table=discounted", "--format=json")
        return run("fit", "t.csv", "--cumulative", "--yield-curve=c.csv", *table, *flags)

    return fit


@pytest.mark.parametrize(
    ("curve", "advice"),
    [
        (BY_COUNTRY, "--curve-column rate=Euro"),
        (EIOPA, "--curve-column rate=Euro"),
        (BY_DATE, "--rates percent"),
        ("currency,maturity,rate\nEUR,1,0.02\nUSD,1,0.04", "--curve-currency EUR"),
        ("maturity,par yield\n1,0.02\n3,0.02", "--yields spot"),
    ],
)
def test_the_flag_that_is_advised_gives_the_present_value_at_2_per_cent(fit, curve, advice):
    refused = fit(curve)
    assert refused.status == 1
    assert advice in refused.err
    done = fit(curve, *advice.split())
    assert json.loads(done.out)[-1]["discounted_reserve"] == pytest.approx(1324.34, abs=0.005)


@pytest.mark.parametrize(
    "flag", ["--curve-column=rate=Euro", "--curve-currency=EUR", "--yields=par"]
)
def test_a_curves_flag_needs_a_curve(fit, flag):
    assert "goes with --yield-curve" in run("fit", "t.csv", "--cumulative", flag).err
