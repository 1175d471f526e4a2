import os
import shutil
from contextlib import closing

# The tests run two at a time, and threads of linear algebra would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest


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
    return lambda: Book(tmp_path_factory.mktemp("book"), server and server.new_database())


@pytest.fixture
def book(new_book):
    return new_book()


@pytest.fixture
def embedded(tmp_path):
    """For what does not depend on the database."""
    from tests.support.book import Book

    return Book(tmp_path)
