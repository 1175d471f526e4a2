"""Two people in Chromium, from one's proposal and the other's approval to a close by Airflow."""

import os
from contextlib import ExitStack, contextmanager
from unittest import mock
from urllib.parse import urlsplit

import pytest

from tests.support.airflow import Airflow
from tests.support.book import yearly
from tests.support.review import Page, reviewing
from tests.support.team import Team, provider, serving

pytestmark = pytest.mark.slow

MOTOR = [[100, 50, 30, 9, 2], [200, 160, 50, 21], [300, 140, 95], [400, 210], [450]]
HOME = [[80, 20, 7, 3, 1], [90, 31, 6, 2], [70, 19, 9], [120, 28], [110]]
SETTINGS = """
[judgement]
store = "warehouse"
approval = true

[portfolios.book]
lines = ["motor", "home"]
"""


@pytest.fixture(scope="module")
def airflow(tmp_path_factory):
    return Airflow(tmp_path_factory.mktemp("airflow"))


@contextmanager
def _two_local_pages(book, browser):
    with ExitStack() as running:
        pages = []
        for name in ("paul", "bea"):
            with mock.patch.dict(os.environ, RESERVING_USER=name):
                address = running.enter_context(reviewing("--config", book.config))
            pages.append(Page(browser, address))
        yield pages


@contextmanager
def _one_shared_page(book, browser):
    with provider() as issuer:
        team = Team(issuer)
        book.configure(SETTINGS + team.settings)
        with serving(book, team):
            yield [team.page(browser, name) for name in ("paul", "bea")]


def _open(page, path, awaited):
    page.tab.goto(urlsplit(page.tab.url)._replace(path=path, fragment="").geturl())
    page.tab.wait_for_selector(awaited)


def _published(book):
    figures = {
        "reserve": book.value("SELECT SUM(reserve) FROM reserving.reserves"),
        "se": book.value("SELECT se FROM reserving.msep WHERE level = 'portfolio'"),
        "cdr_se": book.value("SELECT cdr_se FROM reserving.cdr WHERE level = 'portfolio'"),
    }
    return pytest.approx(figures, rel=1e-12)


def test_airflow_publishes_what_one_proposed_and_the_other_approved(book, browser, airflow):
    book.load(yearly("motor", MOTOR) + yearly("home", HOME))
    book.configure(SETTINGS)
    book.close()
    two_pages = _two_local_pages if book.is_embedded else _one_shared_page
    with two_pages(book, browser) as (paul, bea):
        before = paul.figures()
        assert before == _published(book)
        paul.tab.locator("#factors table.heat tbody tr").nth(1).locator("td button").first.click()
        paul.settle()
        # Her draft is never saved, so it must reach neither his page nor the close.
        bea.choose("line", "home")
        bea.adjust("2024", "77", "only a thought")
        paul.adjust("2025", "1000", "a late claim")
        proposed = paul.figures()
        assert proposed["se"] != before["se"]
        assert bea.figures()["reserve"] == pytest.approx(before["reserve"] + 77)
        paul.save("a late batch and a late claim")

        _open(paul, "/", "article.entry")
        assert not paul.button("Approve J1").count()
        _open(bea, "/", "article.entry")
        effect = float(bea.tab.locator("article.entry data.effect").get_attribute("value"))
        assert effect == round(proposed["reserve"] - before["reserve"], 2)
        bea.button("Approve J1").click()
        bea.tab.wait_for_selector("#unpublished")
        assert before == _published(book)

        airflow.environment["RESERVING_CONFIG"] = str(book.config)
        month = '{"valuation_date": "2025-12-31"}'
        airflow.run("dags", "test", "reserving_close", "--conf", month)
        assert proposed == _published(book)
        assert book.rows(
            "SELECT prepared_by, approved_by FROM reserving.judgements WHERE state = 'approved'"
        ) == [{"prepared_by": "paul", "approved_by": "bea"}]

        _open(paul, "/line", "#methods table")
        assert paul.figures() == _published(book)
        _open(bea, "/line", "#methods table")
        assert bea.figures()["reserve"] == pytest.approx(proposed["reserve"] + 77)
        assert not paul.errors + bea.errors
