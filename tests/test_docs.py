"""The manual's examples run, its links lead somewhere, and its generated pages are current."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from docs.generate import pages
from reserving_jobs._config import Config
from reserving_lib._base.options import checked
from tests.support.book import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@each_page
def test_the_examples_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    # Those of notebooks.md need a close, and run at the end of the tutorial.
    for code in blocks(page, "python") if page.name != "notebooks.md" else ():
        exec(code, names)
    for command in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if command.startswith(("reserving fit", "reserving methods", "reserving backtest tests")):
            done = run(*shlex.split(command, comments=True)[1:])
            assert done.status == 0, done.err
    for text in blocks(page, "toml"):
        settings = tomllib.loads(text)
        settings.setdefault("warehouse", {}).setdefault("url", "duckdb:///w.duckdb")
        checked({"portfolios": {"p": {"lines": ["a"]}}} | settings, Config, "")


@each_page
def test_the_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert not [link for link in links if not (page.parent / link).exists()]


def test_the_generated_pages_are_current():
    for page, content in pages().items():
        assert page.read_text("utf-8") == content, "run python -m docs.generate"
