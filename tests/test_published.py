"""Every printed figure of the papers, through `reserving fit`."""

import csv
import io
import json
from collections import defaultdict

import pytest

from reserving_jobs._cli.main import main
from tests.support.data import BOOK, PUBLISHED

FIGURES = defaultdict(list)
with (PUBLISHED / "figures.csv").open() as file:
    for row in csv.DictReader(file):
        FIGURES[row["case"], row["table"]].append(row)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


@pytest.mark.parametrize(("name", "table"), FIGURES)
def test_published_figures(name, table, capsys):
    case = BOOK["cases"][name]
    command = ["fit", str(PUBLISHED / case["triangle"]), "--method", case["method"]]
    if "exposure" in case:
        command += ["--exposure", str(PUBLISHED / case["exposure"])]
    options = BOOK["presets"].get(case.get("preset"), {}) | case.get("options", {})
    for key, value in options.items():
        command += ["--set", f"{key}={toml(value)}"]
    assert main([*command, "--table", table, "--format", "csv"]) == 0
    period = "origin" if table == "reserves" else "periods_ahead"
    rows = {(r["line"], r[period]): r for r in csv.DictReader(io.StringIO(capsys.readouterr().out))}
    for figure in FIGURES[name, table]:
        got = float(rows[figure["line"], figure["period"]][figure["column"]])
        assert got == pytest.approx(float(figure["value"]), abs=float(figure["tolerance"])), figure
