"""A line's cumulative amounts, and the link ratios that follow from them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from reserving_jobs._report.pack.contents import Pack, Row
from reserving_lib._internal import REST, recorded_link_ratios

_COLUMNS = {"paid": "cumulative", "incurred": "incurred"}


@dataclass(frozen=True)
class Amounts:
    """Each origin's cumulative amounts, by age in rising order."""

    by_origin: dict[str, dict[int, float]]

    @classmethod
    def of(cls, cells: Sequence[Row], column: str) -> "Amounts":
        by_origin: dict[str, dict[int, float]] = defaultdict(dict)
        for cell in cells:
            if cell[column] is not None:
                by_origin[cell["origin"]][cell["age"]] = cell[column]
        return cls(dict(by_origin))

    @cached_property
    def ages(self) -> list[int]:
        return sorted({age for by_age in self.by_origin.values() for age in by_age})

    @cached_property
    def _developed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = self.by_origin.values()
        cumulative = [[by_age.get(age, np.nan) for age in self.ages] for by_age in rows]
        return recorded_link_ratios(np.array(cumulative))

    def link_ratios(self) -> list[Row]:
        """Rows as in the table `residuals`, without any selection."""
        ratios, residuals, _ = self._developed
        origins = list(self.by_origin)
        return [
            {
                "origin": origins[origin],
                "age": self.ages[age],
                "selected": True,
                "link_ratio": float(ratios[origin, age]),
                "residual": float(np.nan_to_num(residuals[origin, age])),
            }
            for origin, age in np.argwhere(~np.isnan(ratios)).tolist()
        ]

    def averages(self, shown: Sequence[Row] | None = None) -> dict[int, float]:
        """The chain ladder's factor from each age.

        If link ratios are `shown`, only those count: a fit lacks those of a partial first origin.
        """
        if shown is not None and (hidden := _places(self.link_ratios()) - _places(shown)):
            kept = {
                origin: {age: value for age, value in by_age.items() if (origin, age) not in hidden}
                for origin, by_age in self.by_origin.items()
            }
            return Amounts(kept).averages()
        averages = zip(self.ages, self._developed[2].tolist(), strict=False)
        return {age: average for age, average in averages if not math.isnan(average)}

    def to_ultimates(self, booked: Sequence[Row]) -> dict[int, float]:
        """At each origin's latest age, its booked ultimate over its amount then."""
        factors = {}
        for row in booked:
            if (by_age := self.by_origin.get(row["origin"])) and row["ultimate"] is not None:
                age = max(by_age)
                if by_age[age]:
                    factors[age] = row["ultimate"] / by_age[age]
        return factors


@dataclass(frozen=True)
class LineAmounts:
    """A line's triangles, by basis: paid, and incurred if it has any.

    developed: those that the portfolio's own method is given. They are the `whole`, unless the
        line `has_parts` or `books_late`.
    fitted: the basis that `residuals` and `factors` belong to; None if the amounts were restated.
    """

    whole: dict[str, Amounts]
    developed: dict[str, Amounts]
    has_parts: bool
    books_late: bool
    fitted: str | None

    @classmethod
    def of(cls, pack: Pack, place: Mapping[str, str]) -> "LineAmounts":
        cells = pack.rows("triangles", **place)
        developed = whole = _by_basis(cells)
        in_parts = (row for row in pack.rows("triangles_by_part", **place) if row["part"] != REST)
        if has_parts := any(row["cumulative"] or row["incurred"] for row in in_parts):
            cells = pack.rows("triangles_by_part", **place, part=REST)
        books_late = any(cell["unbooked"] for cell in cells)
        if has_parts or books_late:
            developed = _by_basis([_as_booked(cell) for cell in cells])
        fit = pack.one("fits", **place, part=REST)
        is_as_recorded = fit and not fit["restated"] and fit["developed"] in developed
        fitted = fit["developed"] if is_as_recorded else None
        return cls(whole, developed, has_parts, books_late, fitted)

    @property
    def difference(self) -> str:
        """For a caption: how the developed amounts differ from the whole; empty if they do not."""
        of_part = f" in the part “{REST}”" if self.has_parts else ""
        return of_part + (" as booked" if self.books_late else "")


def _as_booked(cell: Row) -> Row:
    known = (column for column in _COLUMNS.values() if cell[column] is not None)
    return {**cell, **{column: cell[column] - (cell["unbooked"] or 0.0) for column in known}}


def implied_factors(to_ultimate: Mapping[int, float | None]) -> dict[int, float]:
    """The factors from each age to the next that these factors to the ultimate imply."""
    factors = {}
    for age, later in pairwise(sorted(to_ultimate)):
        here = to_ultimate[age]
        there = to_ultimate[later]
        if here is not None and there:
            factors[age] = here / there
    return factors


def _by_basis(cells: Sequence[Row]) -> dict[str, Amounts]:
    by_basis = {basis: Amounts.of(cells, column) for basis, column in _COLUMNS.items()}
    return {basis: amounts for basis, amounts in by_basis.items() if amounts.by_origin}


def _places(ratios: Sequence[Row]) -> set[tuple[str, int]]:
    return {(row["origin"], row["age"]) for row in ratios}
