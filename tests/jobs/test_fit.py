import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest

import reserving_lib as rl
from reserving_jobs._cli.main import main
from tests.support.book import run
from tests.support.data import PUBLISHED, total

BRAUN = PUBLISHED / "braun.csv"


def test_fit_imports_nothing_of_the_pipeline():
    program = (
        "import sys; from reserving_jobs._cli.main import main\n"
        f"assert main(['fit', {str(BRAUN)!r}]) == 0\n"
        "heavy = {'pyspark', 'great_expectations', 'airflow', 'duckdb', 'matplotlib'}\n"
        "sys.exit(sorted(heavy & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_csv_and_json_hold_all_four_levels_unrounded():
    rows = list(csv.DictReader(io.StringIO(run("fit", BRAUN, "--format", "csv").out)))
    assert ",".join(rows[0]) == (
        "line,origin,latest,ultimate,reserve,process_se,estimation_se,se,cdr_se,note"
    )
    assert len({(bool(row["line"]), bool(row["origin"])) for row in rows}) == 4
    exact = json.loads(run("fit", BRAUN, "--format", "json").out)
    assert [float(row["se"]) for row in rows] == [row["se"] for row in exact]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.csv"], "nowhere.csv"),
        ([BRAUN, "--method", "lognorm"], "Did you mean 'lognormal'?"),
        ([BRAUN, "--set", "sigma_tail"], "is not KEY=TOML_VALUE"),
        ([BRAUN, "--table", "cashflow"], "Did you mean 'cashflows'?"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    done = run("fit", *arguments)
    assert (done.status, done.out) == (1, "")
    assert message in done.err


def test_the_program_alone_lists_its_commands(capsys):
    with pytest.raises(SystemExit, match="2"):
        main([])
    assert "close one month" in capsys.readouterr().err


def test_methods_says_what_each_needs_and_gives():
    rows = {row["method"]: row for row in json.loads(run("methods", "--format", "json").out)}
    assert rows["cape_cod"]["needs"] == "triangle, volume"
    assert rows["cape_cod"]["gives"] == "reserve, MSEP, CDR"
    assert rows["fisher_lange"]["needs"] == "triangle, counts"
    assert rows["lognormal"]["gives"] == "reserve, MSEP, CDR, dependence"
    assert "Theorem 4.5" in run("methods", "benktander").out


def test_judgement_and_a_yield_curve_are_taken_from_flags(tmp_path):
    (curve := tmp_path / "curve.csv").write_text("maturity,rate\n1,0.02\n")
    wm, exposure = PUBLISHED / "wm.csv", PUBLISHED / "wm_exposure.csv"
    booking = {
        "by_origin": [rl.Override(newest=2, method="bornhuetter_ferguson")],
        "adjustments": [rl.Adjustment(origin=9, amount=1000, reason="x")],
    }
    result = rl.book(rl.read_triangle(wm), exposure=rl.read_exposure(exposure), **booking)
    done = run(
        *("fit", wm, "--exposure", exposure, "--yield-curve", curve),
        *("--set", 'by_origin=[{newest=2, method="bornhuetter_ferguson"}]'),
        *("--set", 'adjustments=[{origin=9, amount=1000, reason="x"}]'),
        *("--table", "discounted", "--format", "json"),
    )
    expected = rl.discount(result, rl.YieldCurve(maturity=[1], rate=[0.02]))
    assert json.loads(done.out) == expected.to_pylist()


MEASURES = ("paid", "incurred", "reported", "closed")
SPEED = ("--set", "berquist_sherman.settlement_speed=true")


@pytest.fixture
def claims(tmp_path):
    """One file with four measures, and each of them as a triangle."""
    random, shape = np.random.default_rng(0), (8, 8)
    ages = np.arange(8)
    reported = random.poisson(400 * 0.3**ages, shape).cumsum(axis=1)
    closed = np.floor(reported * (1 - 0.5 ** (ages + random.uniform(0.8, 1.2, shape))))
    paid = (np.diff(closed, prepend=0) * random.uniform(90, 110, shape) * (1 + ages)).cumsum(axis=1)
    incurred = paid + (reported - closed) * random.uniform(250, 350, shape)
    values = np.stack([paid, incurred, reported, closed])
    known = np.add.outer(ages, ages) < 8
    rows = [[2015 + i, 12 * (j + 1), *values[:, i, j]] for i, j in np.argwhere(known)]
    path = tmp_path / "claims.csv"
    lines = [",".join(map(str, row)) for row in [["origin", "age", *MEASURES], *rows]]
    path.write_text("\n".join(lines))
    triangles = {
        name: rl.Triangle.from_cumulative(np.where(known, each, np.nan), origins=range(2015, 2023))
        for name, each in zip(MEASURES, values, strict=True)
    }
    return path, triangles


def flags(path, *names):
    found = [path, "--column", "cumulative=paid", "--format", "json"]
    for name in names:
        found += [f"--{name}", path, f"--{name}-column", f"cumulative={name}"]
    return found


def figures(rows, *names):
    return [row[name] for row in rows for name in names]


@pytest.mark.parametrize(
    ("given", "arguments", "booking"),
    [
        (["incurred"], ["--method", "no_development"], {"method": "no_development"}),
        (["incurred"], ["--method", "case_outstanding"], {"method": "case_outstanding"}),
        (["reported"], ["--method", "frequency_severity"], {"method": "frequency_severity"}),
        (MEASURES[2:], ["--method", "fisher_lange"], {"method": "fisher_lange"}),
        (MEASURES[2:], SPEED, {"berquist_sherman": {"settlement_speed": True}}),
        (
            MEASURES[1:],
            [
                *("--set", "basis=incurred"),
                *("--set", "berquist_sherman={case_adequacy=true, severity_trend=0.05}"),
            ],
            {
                "basis": "incurred",
                "berquist_sherman": {"case_adequacy": True, "severity_trend": 0.05},
            },
        ),
        (
            MEASURES[2:],
            ["--set", 'by_origin=[{newest=2, weight=0.25, method="fisher_lange"}]'],
            {"by_origin": [rl.Override(newest=2, weight=0.25, method="fisher_lange")]},
        ),
        (
            [],
            ["--set", "selection.latest={12=3, 24=4}"],
            {"options": {"selection": rl.Selection(latest={"12": 3, "24": 4})}},
        ),
    ],
)
def test_fit_and_backtest_give_what_the_library_gives(claims, given, arguments, booking):
    path, triangles = claims
    paid, booking = triangles["paid"], rl.Booking(**booking)
    inputs = {
        "incurred": triangles["incurred"],
        "counts": rl.Counts(triangles["reported"], triangles["closed"]),
    }
    done = run("fit", *flags(path, *given), *arguments)
    assert done.status == 0, done.err
    rows, expected = json.loads(done.out), booking.apply(paid, **inputs).table().to_pylist()
    assert figures(rows, "reserve", "se") == pytest.approx(figures(expected, "reserve", "se"))
    assert rows[-1]["reserve"] != pytest.approx(total(rl.chain_ladder(paid))["reserve"])

    done = run("backtest", *flags(path, *given), *arguments, "--table", "outcomes")
    assert done.status == 0, done.err
    expected = rl.backtest(paid, {"booked": booking}, **inputs).outcomes.to_pylist()
    assert any(figures(expected, "reserve"))
    assert figures(json.loads(done.out), "reserve") == pytest.approx(figures(expected, "reserve"))


def test_half_paid_and_half_incurred_is_the_mean_of_the_two(claims):
    def reserve(*settings):
        done = run("fit", *flags(claims[0], "incurred"), *settings)
        return json.loads(done.out)[-1]["reserve"]

    half = reserve("--set", 'by_origin=[{weight=0.5, basis="incurred"}]')
    assert half == pytest.approx((reserve() + reserve("--set", "basis=incurred")) / 2)


@pytest.mark.parametrize("command", ["fit", "backtest"])
@pytest.mark.parametrize(
    ("given", "arguments", "message"),
    [
        ([], ["--method", "frequency_severity"], "frequency_severity needs --reported FILE"),
        (["reported"], ["--method", "fisher_lange"], "fisher_lange needs --closed FILE"),
        ([], SPEED, "berquist_sherman needs --reported FILE and --closed FILE"),
        (["reported"], [], "--reported and --closed go with"),
        (
            ["reported"],
            ["--method", "frequency_severity", "--closed-column", "cumulative=closed"],
            "--closed-column goes with --closed",
        ),
    ],
)
def test_counts_that_are_lacking_or_unused_are_named(claims, command, given, arguments, message):
    done = run(command, *flags(claims[0], *given), *arguments)
    assert (done.status, done.out) == (1, "")
    assert message in done.err


def test_the_amounts_are_not_read_as_numbers_of_claims(claims):
    path, _ = claims
    done = run("fit", *flags(path), "--method", "frequency_severity", "--reported", path)
    assert done.status == 1
    assert "--reported-column cumulative=Reported" in done.err


def test_a_back_test_of_a_warehouse_takes_no_file_of_counts():
    done = run("backtest", "--config", "none.toml", "--as-of", "2025-12-31", "--reported", BRAUN)
    assert done.status == 1
    assert "the numbers of claims come from the warehouse" in done.err


def test_loss_ratios_take_the_exposure_whatever_the_method(claims, tmp_path):
    path, triangles = claims
    premium = tmp_path / "premium.csv"
    rows = "".join(f"{year},200000\n" for year in range(2015, 2023))
    premium.write_text(f"origin,volume\n{rows}")
    table = *flags(path), "--table", "loss_ratios"
    done = run("fit", *table, "--exposure", premium)
    assert "ignored" not in done.err
    ultimate = total(rl.chain_ladder(triangles["paid"]))["ultimate"]
    assert json.loads(done.out)[-1]["ultimate_loss_ratio"] == pytest.approx(ultimate / 1_600_000)

    method = "--method", "expected_loss", "--set", "loss_ratio=0.7"
    newest = json.loads(run("fit", *table, "--exposure", premium, *method).out)[7]
    assert figures([newest], "ultimate_loss_ratio", "prior_loss_ratio") == pytest.approx([0.7, 0.7])

    assert "--table loss_ratios needs --exposure FILE" in run("fit", *table).err
    premium.write_text(f"origin,prior_ultimate\n{rows}")
    assert "has no volume" in run("fit", *table, "--exposure", premium).err
