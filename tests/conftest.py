import os

# The tests run two at a time, and threads of linear algebra would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest


@pytest.fixture
def book(tmp_path):
    from tests.support.book import Book

    return Book(tmp_path)
