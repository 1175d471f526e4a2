"""Prints measurements as the manual shows them."""

from collections.abc import Iterable, Mapping


def print_rows(rows: Iterable[Mapping[str, object]]) -> None:
    found = list(rows)
    header = list(dict.fromkeys(name for row in found for name in row))
    cells = ([str(row.get(name, "")) for name in header] for row in found)
    for line in (header, ["---"] * len(header), *cells):
        print(f"| {' | '.join(line)} |")
    print(flush=True)
