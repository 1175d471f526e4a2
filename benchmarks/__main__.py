"""Measures speed and memory beside the package chainladder, and prints the tables of the manual."""

import argparse
import os
import platform
import tempfile
from functools import partial
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks import library
from benchmarks.closes import RELEASE, Book, many_lines, shares, ten_scenarios
from benchmarks.markdown import print_rows
from benchmarks.process import Measured

_PARTS = ("library", "closes", "whole", "backfills", "postgres", "lines")
_MILLIONS = 10


def _row(work: str, ours: Measured, beside: str, theirs: Measured) -> dict[str, object]:
    ratio = f"{'under ' * theirs.capped}{ours.seconds / theirs.seconds:.2f}"
    return {"Work": work, "Ours": ours, "Beside": beside, "That takes": theirs, "Ratio": ratio}


def _warehouse_close(book: Book) -> None:
    found = book.in_turns(script=book.script, ours=partial(book.close, "warehouse"))
    book.check_against(found["script"])
    size = f"{book.payments / 1e6:.0f} M"
    print_rows([_row(f"{size}, warehouse", found["ours"], "The script", found["script"])])
    print_rows([{"Work": f"{size}, warehouse"} | shares(found["ours"])])


def _closes(book: Book, *, with_peer: bool) -> None:
    works = {"script": book.script, "released": book.released_close}
    works |= {engine: partial(book.close, engine) for engine in ("spark", "warehouse")}
    found = book.in_turns(**works)
    book.check_against(found["script"])
    size, released = f"{book.payments / 1e6:.0f} M", f"Spark at {RELEASE}"
    rows = [
        _row(f"{size}, warehouse", found["warehouse"], "The script", found["script"]),
        _row(f"{size}, warehouse", found["warehouse"], released, found["released"]),
        _row(f"{size}, Spark", found["spark"], released, found["released"]),
    ]
    if with_peer:
        rows.append(_row(f"{size}, Spark", found["spark"], "chainladder alone", book.peer()))
    print_rows(rows)
    print_rows({"Work": f"{size}, {e}"} | shares(found[e]) for e in ("warehouse", "spark"))


def _whole_closes(book: Book, engines: list[str]) -> None:
    rows = []
    for engine in engines:
        found = book.in_turns(
            plain=partial(book.close, engine),
            whole=partial(book.whole_close, engine),
            scenarios=partial(book.whole_close, engine, ten_scenarios()),
        )
        work = f"{book.payments / 1e6:.0f} M with a layer, a part and an allocation, {engine}"
        rows.append(_row(work, found["whole"], "A plain close", found["plain"]))
        rows.append(_row("The same with ten scenarios", found["scenarios"], "None", found["whole"]))
    print_rows(rows)


def _backfills(book: Book, engines: list[str]) -> None:
    rows = []
    for engine in engines:
        found = book.in_turns(
            close=partial(book.close, engine),
            january=partial(book.close, engine, month=1),
            backfill=partial(book.backfill, engine),
        )
        rows.append(_row(f"12 months, {engine}", found["backfill"], "One close", found["close"]))
        rows.append(_row(f"January, {engine}", found["january"], "December", found["close"]))
    print_rows(rows)


def _postgres(book: Book) -> None:
    print("In PostgreSQL:\n")
    with book.in_postgres():
        _warehouse_close(book)


def _lines(folder: Path, counts: list[int], method: str) -> None:
    found = {count: many_lines(folder / f"{count}-lines", count, method) for count in counts}
    print_rows(
        {"Lines": count, "Ours": close, "Seconds a line": f"{close.seconds / count:.2f}"}
        for count, close in found.items()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=_PARTS, nargs="+")
    parser.add_argument("--millions", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--lines", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-spark", action="store_true", help="only the warehouse engine")
    parser.add_argument("--lines-method", default="blend")
    parser.add_argument("--dir", type=Path, help="keeps the generated books for another run")
    arguments = parser.parse_args()
    print(
        f"{os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"{platform.machine()}, Python {platform.python_version()}, "
        f"chainladder {version('chainladder')}; medians of {arguments.repeats}\n"
    )
    with tempfile.TemporaryDirectory(prefix="reserving-benchmarks-") as scratch:
        folder, parts = (arguments.dir or Path(scratch)).resolve(), arguments.only or _PARTS

        def book(millions: int) -> Book:
            return Book(folder / f"{millions}-million", millions * 10**6, arguments.repeats)

        if "library" in parts:
            print_rows(library.measure(Path(scratch), arguments.repeats))
        for millions in arguments.millions if "closes" in parts else ():
            if arguments.no_spark:
                _warehouse_close(book(millions))
            else:
                _closes(book(millions), with_peer=millions <= _MILLIONS)
        engines = ["warehouse"] + ["spark"] * (not arguments.no_spark)
        if "whole" in parts:
            _whole_closes(book(min(arguments.millions)), engines)
        if "backfills" in parts:
            _backfills(book(_MILLIONS), engines)
        if "postgres" in parts:
            _postgres(book(_MILLIONS))
        if "lines" in parts:
            _lines(folder, arguments.lines, arguments.lines_method)


main()
