import csv
import io
import json
import subprocess
import sys

import pytest

import reserving_lib as rl
from tests.support.book import run
from tests.support.data import PUBLISHED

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


def test_methods_says_what_each_needs_and_gives():
    rows = {row["method"]: row for row in json.loads(run("methods", "--format", "json").out)}
    assert (rows["cape_cod"]["needs"], rows["cape_cod"]["gives"]) == ("triangle, volume", "reserve")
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
