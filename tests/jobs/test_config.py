import pytest

from reserving_jobs._config import load_config
from tests.support.book import run

GOOD = '[warehouse]\nurl = "duckdb:///w.duckdb"\n[portfolios.p]\nlines = ["a"]\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + 'metod = "x"', "portfolios.p: unknown key 'metod'. Did you mean 'method'?"),
        (GOOD + 'method = "chainladder"', "Did you mean 'chain_ladder'?"),
        (GOOD + 'grain = "yearly"', "portfolios.p.grain: unknown value 'yearly'. Did you mean"),
        (GOOD + 'method = "lognormal"\noptions.roh = 1', "Did you mean 'rho'?"),
        (GOOD + 'method = "lognormal"\noptions.rho = 2', "rho must be a number of at least -1"),
        (GOOD + '[portfolios.q]\nlines = ["a"]', "would count twice"),
        (GOOD.replace('["a"]', '"a"'), "portfolios.p.lines must be a list"),
        (GOOD.replace("warehouse", "warehous"), "Did you mean 'warehouse'?"),
        (GOOD + "grain = ", "line 5"),
        (GOOD, "w.duckdb does not exist: correct its url, or make it from a file of payments"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text + "\n")
    done = run("close", "--config", tmp_path / "c.toml", "--as-of", "2025-12-31")
    assert done.status == 1
    assert message in done.err


def test_a_valuation_date_is_a_month_end(tmp_path):
    done = run("close", "--config", tmp_path / "c.toml", "--as-of", "2024-02-28")
    assert "a valuation date is a month end: 2024-02-29" in done.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(tmp_path, encoding):
    (tmp_path / "c.toml").write_text(GOOD.replace('"a"', '"ä"'), encoding, newline="\r\n")
    assert load_config(tmp_path / "c.toml").portfolios["p"].lines == ("ä",)
