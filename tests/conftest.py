import os
import shutil
from contextlib import closing

# The tests run two at a time, and threads of linear algebra would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from reserving_jobs._cli import process

# A worker runs hundreds of closes, so it gets the settings of the command line's own process.
process.tune()

# Each needs a server, a browser or a warehouse, which is there to be closed.
SLOW_FIXTURES = {"postgres", "browser", "new_book", "embedded"}
# The same, for a test or a fixture that sets one up itself.
SLOW_HELPERS = {"Book", "Server", "Airflow", "mariadb", "s3", "reviewing", "provider"}
# A worker takes a file at a time. These start first, so that short files even out the end.
LONGEST = (
    "tests/dags/",
    "tests/oracle/",
    "tests/jobs/test_demo.py",
    "tests/jobs/test_faults.py",
    "tests/lib/test_plausibility.py",
    "tests/test_tutorial.py",
)


def _sets_up_something_slow(function):
    named = SLOW_HELPERS.intersection(function.__code__.co_names)
    helpers = [function.__globals__[name] for name in named if name in function.__globals__]
    return any(helper.__module__.startswith("tests.support") for helper in helpers)


def pytest_itemcollected(item):
    """A test is quick unless it is marked `slow`, or what it sets up makes it so."""
    definitions = item._fixtureinfo.name2fixturedefs.values()
    functions = [item.function, *(each.func for same_name in definitions for each in same_name)]
    if SLOW_FIXTURES & set(item.fixturenames) or any(map(_sets_up_something_slow, functions)):
        item.add_marker("slow")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.startswith(LONGEST))


@pytest.fixture(scope="session")
def postgres():
    from tests.support.postgres import Server

    with closing(Server()) as server:
        yield server


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        program = shutil.which("chromium") or shutil.which("google-chrome")
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture(scope="module", params=["duckdb", "postgresql"])
def new_book(request, tmp_path_factory):
    """Makes empty warehouses, of each kind in turn."""
    from tests.support.book import Book

    server = request.getfixturevalue("postgres") if request.param == "postgresql" else None

    def make(migrated=False):
        url = server and server.new_database(migrated)
        return Book(tmp_path_factory.mktemp("book"), url, migrated=migrated)

    return make


def _starts_migrated(request):
    """Creating the schema takes a third of a small close, so most tests get a copy of it."""
    # A back-test must leave no trace, which only a warehouse without the schema can show.
    of_backtests = request.path.name == "test_backtest.py"
    return not (of_backtests or request.node.get_closest_marker("unmigrated"))


@pytest.fixture
def book(request, new_book):
    return new_book(_starts_migrated(request))


@pytest.fixture
def embedded(request, tmp_path):
    """For what does not depend on the database."""
    from tests.support.book import Book

    return Book(tmp_path, migrated=_starts_migrated(request))
