"""After each fault BI sees one whole run, the message names the cause, and a rerun completes."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import duckdb
import psutil
import pytest

from reserving_jobs import tasks
from reserving_jobs._base.errors import TransientError
from reserving_jobs._valuing.stage import reserve
from reserving_lib import ReservingError
from tests.support.book import Book, yearly
from tests.support.data import random_triangle
from tests.support.postgres import Server

INCREMENTS = random_triangle(0, 1, 5).incremental[0].round(2)
ONE = '[portfolios.p]\nlines = ["a"]'
CLOSE = ("close", "--as-of", "2025-12-31")
SHOWN = " UNION ALL ".join(
    f"SELECT run_id, count(*) AS n FROM reserving.{name} GROUP BY 1"
    for name in ("reserves", "msep", "cdr")
)
# The real stage in a process of its own, which waits for a line of input in the middle of its load.
PAUSING = """
import sys
from reserving_jobs import tasks
from reserving_jobs._publishing import publish
from reserving_jobs._warehouse import store
switch = store.make_current
def paused(*arguments):
    changed = switch(*arguments)
    print("loading", flush=True)
    input()
    return changed
store.make_current = paused
publish.publish(*tasks._open(*sys.argv[1:]), ["p"])
"""


def closed(book):
    book.load(yearly("a", INCREMENTS))
    book.configure(ONE, "lock_wait_seconds = 20")
    book.close()
    return book


@pytest.fixture(scope="module")
def book(new_book):
    return closed(new_book())


def whole_run(book):
    rows = book.rows(SHOWN)
    assert sorted(row["n"] for row in rows) == [5, 12, 12]
    (run_id,) = {row["run_id"] for row in rows}
    return run_id


def fitted(book):
    config = str(book.config)
    run = tasks.start(config, "2025-12-31")
    for stage in (tasks.extract, tasks.build_triangles, tasks.check):
        stage(config, run)
    reserve(*tasks._open(config, run), ["p"])
    return run


def loading(book, run):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = subprocess.Popen(
        [sys.executable, "-c", PAUSING, book.config, run], text=True, **pipes
    )
    assert process.stdout.readline() == "loading\n", process.stderr.read()
    return process


def completes(book, run):
    tasks.reserve(str(book.config), run, ["p"])
    assert whole_run(book) == Path(run).name


@pytest.mark.parametrize("engine", ["spark", "warehouse"])
def test_kill_at_every_stage(tmp_path, engine):
    book = closed(Book(tmp_path, engine=engine))
    before = whole_run(book)
    for stage in ("closing", "extracted", "built", "Great Expectations"):
        with book.spawn(*CLOSE) as process:
            assert any(stage in line for line in process.stderr)
            children = psutil.Process(process.pid).children(recursive=True)
            process.kill()
        assert process.returncode == -signal.SIGKILL
        for child in psutil.wait_procs(children, timeout=1)[1]:
            child.kill()
        assert whole_run(book) == before
    book.close()
    assert whole_run(book) != before


def test_kill_in_mid_load_and_a_retry_after_success(book):
    before, run = whole_run(book), fitted(book)
    with loading(book, run) as process:
        process.kill()
    assert whole_run(book) == before
    completes(book, run)
    completes(book, run)


def test_a_reader_during_the_load(book):
    before, run = whole_run(book), fitted(book)
    with loading(book, run) as process:
        if book.is_embedded:
            with pytest.raises(duckdb.Error, match="lock"):
                duckdb.connect(str(book.folder / "warehouse.duckdb"), read_only=True)
        else:
            assert whole_run(book) == before
        process.communicate("\n")
    assert whole_run(book) == Path(run).name


def test_a_reader_that_holds_the_embedded_warehouse_is_named(embedded):
    embedded.configure(ONE, "lock_wait_seconds = 0.3")
    program = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1], read_only=True); print(); input()"
    )
    command = [sys.executable, "-uc", program, embedded.folder / "warehouse.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        message = embedded.run("check").err
        reader.communicate(b"\n")
    assert "open in another program" in message
    assert str(reader.pid) in message
    assert embedded.run("check").status == 0


@pytest.mark.parametrize("first_to_load", [0, 1])
def test_of_two_closes_at_once_the_later_extract_is_shown(book, first_to_load):
    runs = fitted(book), fitted(book)
    with loading(book, runs[first_to_load]) as process, ThreadPoolExecutor() as pool:
        other = pool.submit(tasks.reserve, str(book.config), runs[1 - first_to_load], ["p"])
        time.sleep(1.5)
        assert not other.done()
        process.communicate("\n")
        other.result()
    assert whole_run(book) == Path(runs[1]).name


def test_the_database_stops_in_mid_load(tmp_path):
    with closing(Server()) as server:
        book = closed(Book(tmp_path, server.new_database()))
        before, run = whole_run(book), fitted(book)
        with loading(book, run) as process:
            server.stop()
            message = process.communicate("\n")[1]
        assert f"TransientError: postgresql://127.0.0.1:{server.port}" in message
        with pytest.raises(TransientError, match="refused"):
            tasks.reserve(str(book.config), run, ["p"])
        server.start()
        assert whole_run(book) == before
        completes(book, run)


@pytest.mark.parametrize("engine", ["spark", "warehouse"])
def test_truncated_parquet_and_an_unwritable_folder(tmp_path, engine):
    book = closed(Book(tmp_path, engine=engine))
    before, run, config = whole_run(book), fitted(book), str(book.config)
    for pattern, stage, repair in (
        (
            "payments.parquet" if engine == "spark" else "sums/*.parquet",
            tasks.build_triangles,
            tasks.extract,
        ),
        ("triangles/*/*.parquet", tasks.check, tasks.build_triangles),
    ):
        (path,) = Path(run).glob(pattern)
        os.truncate(path, path.stat().st_size // 2)
        with pytest.raises(ReservingError, match=f"{pattern.split('/')[0]}.* is damaged"):
            stage(config, run)
        repair(config, run)
    # Permissions do not stop root, but a file in the folder's place does.
    book.configure(ONE, "lock_wait_seconds = 20", 'folder = "reserving.toml/runs"')
    assert "cannot write" in book.close(status=1).err
    assert whole_run(book) == before
    book.configure(ONE, "lock_wait_seconds = 20")
    completes(book, run)


def executors(process):
    """The driver's own children; an executor's short-lived forks have its command line too."""
    for child in psutil.Process(process.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            lines = (str(each.cmdline()) for each in (child, child.parent()))
            if ["CoarseGrainedExecutorBackend" in line for line in lines] == [True, False]:
                yield child


def test_an_executor_is_killed(tmp_path):
    book = closed(Book(tmp_path))
    before, query = whole_run(book), "SELECT cumulative FROM reserving.triangles ORDER BY 1"
    cells = book.rows(query)
    book.engine = "spark"
    book.configure(f'{ONE}\n[spark]\nmaster = "local-cluster[2,1,1024]"')
    with book.spawn(*CLOSE) as process:
        while not list(tmp_path.glob("runs/*/*/_temporary")):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        next(executors(process)).kill()
        assert process.wait() == 0, process.stderr.read()
    assert whole_run(book) != before
    assert book.rows(query) == cells
