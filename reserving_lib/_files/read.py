"""Triangles and exposure from long CSV files."""

import csv
from os import PathLike

import numpy as np

from reserving_lib._errors import ReservingError
from reserving_lib._exposure import Exposure
from reserving_lib._triangle import Triangle
from reserving_lib._types import Array


def _grid(
    path: str | PathLike[str], keys: tuple[str, ...], measures: tuple[str, ...]
) -> tuple[list[str], range, dict[str, Array]]:
    with open(path, encoding="utf-8-sig", newline="") as file:
        reader = csv.DictReader(file)
        rows, columns = list(reader), reader.fieldnames or []
    found = [name for name in measures if name in columns]
    if not rows or not found or not {"line", *keys} <= set(columns):
        raise ReservingError(
            f"{path} needs rows of line, {', '.join(keys)}, {' or '.join(measures)}"
        )
    lines = list(dict.fromkeys(row["line"] for row in rows))
    try:
        index = np.array([[int(row[key]) for key in keys] for row in rows])
        amounts = {name: [float(row[name]) for row in rows] for name in found}
    except (TypeError, ValueError) as error:
        raise ReservingError(f"{path}: {error}") from None
    first = index.min(axis=0)
    place = ([lines.index(row["line"]) for row in rows], *(index - first).T)
    grids = {name: np.full((len(lines), *np.ptp(index, axis=0) + 1), np.nan) for name in found}
    for name, grid in grids.items():
        grid[place] = amounts[name]
    return lines, range(first[0], index[:, 0].max() + 1), grids


def read_triangle(path: str | PathLike[str]) -> Triangle:
    """From columns line, origin, development, and cumulative or incremental."""
    lines, origins, grids = _grid(path, ("origin", "development"), ("cumulative", "incremental"))
    build = Triangle.from_cumulative if "cumulative" in grids else Triangle.from_incremental
    return build(next(iter(grids.values())), lines=lines, origins=origins)


def read_exposure(path: str | PathLike[str]) -> Exposure:
    """From columns line, origin, and volume or prior_ultimate."""
    lines, origins, grids = _grid(path, ("origin",), ("volume", "prior_ultimate"))
    return Exposure(**grids, lines=lines, origins=origins)
