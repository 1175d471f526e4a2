"""Measures speed and memory beside the package chainladder, and prints the tables of the manual."""

import argparse
import os
import platform
import tempfile
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks import library
from benchmarks.closes import Book, shares
from benchmarks.markdown import print_rows

_BACKFILLED = 10


def _closes(folder: Path, millions: list[int], repeats: int) -> None:
    rows, stages, others = [], [], []
    for size in millions:
        book = Book(folder / f"{size}-million", size * 10**6, repeats)
        ours, name = book.close(), f"{book.payments / 1e6:.1f} M"
        peer = book.peer()
        ratio = f"{'under ' * peer.capped}{ours.seconds / peer.seconds:.2f}"
        rows.append(
            {"Payments": name, "Our whole close": ours, "The peer's triangles": peer}
            | {"Our time over the peer's": ratio, "DuckDB's GROUP BY": book.floor()}
        )
        stages.append({"Payments": name} | shares(ours))
        if size == _BACKFILLED:
            variants = {
                "A close in January": book.close_in_january(),
                "Backfill of 12 months": book.backfill(),
                "200 portfolios": book.close(1),
            }
            others = [
                {name: work, "Ours": found, "Over one close": f"{found.seconds / ours.seconds:.2f}"}
                for work, found in variants.items()
            ]
    print_rows(rows)
    print_rows(stages)
    if others:
        print_rows(others)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("library", "closes"))
    parser.add_argument("--millions", type=int, nargs="+", default=[1, 10, 30, 100])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--dir", type=Path, help="keeps the generated books for another run")
    arguments = parser.parse_args()
    print(
        f"{os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"{platform.machine()}, Python {platform.python_version()}, "
        f"chainladder {version('chainladder')}; medians of {arguments.repeats}\n"
    )
    with tempfile.TemporaryDirectory(prefix="reserving-benchmarks-") as scratch:
        if arguments.only != "closes":
            print_rows(library.measure(Path(scratch), arguments.repeats))
        if arguments.only != "library":
            _closes(
                (arguments.dir or Path(scratch)).resolve(), arguments.millions, arguments.repeats
            )


main()
