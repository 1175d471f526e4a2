"""A valuation as the comparisons between months read it: its settings and its tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from reserving_lib._ledger.ledger import Ledger
from reserving_lib._portfolio.valuation import Valuation
from reserving_lib._terms.stored import StoredSettings

# A line and an origin. In a total either is None.
Place = tuple[Any, Any]


class ByPlace:
    """Columns of numbers, by line and origin. Null is NaN, as is a column that the rows lack."""

    def __init__(self, places: Sequence[Place], columns: Mapping[str, np.ndarray]) -> None:
        self.places = list(places)
        self.columns = columns

    @classmethod
    def of(cls, rows: pa.Table | None) -> ByPlace:
        if rows is None:
            return cls([], {})
        places = zip(rows["line"].to_pylist(), rows["origin"].to_pylist(), strict=True)
        numbers = (field.name for field in rows.schema if pa.types.is_floating(field.type))
        return cls(list(places), {name: rows[name].to_numpy() for name in numbers})

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns.get(name, np.full(len(self.places), np.nan))

    def __or__(self, columns: Mapping[str, np.ndarray]) -> ByPlace:
        return ByPlace(self.places, {**self.columns, **columns})

    def where(self, is_kept: np.ndarray) -> ByPlace:
        places = [self.places[row] for row in np.flatnonzero(is_kept)]
        return ByPlace(places, {name: values[is_kept] for name, values in self.columns.items()})

    def at(self, places: Sequence[Place], name: str, absent: float = 0.0) -> np.ndarray:
        """A column at other places. `absent` stands for those that have no row."""
        rows = [self._row_of.get(place, -1) for place in places]
        return np.append(self[name], absent)[rows]

    @cached_property
    def _row_of(self) -> dict[Place, int]:
        return {place: row for row, place in enumerate(self.places)}

    def summed(self, *, lines: bool = False, origins: bool = False) -> ByPlace:
        """Adds up over the lines, the origins or both. A sum is NaN only if all its rows are."""
        totals: dict[Place, int] = {}
        keys = ((None if lines else p[0], None if origins else p[1]) for p in self.places)
        total = np.array([totals.setdefault(key, len(totals)) for key in keys], dtype=int)
        sums = {}
        for name, values in self.columns.items():
            is_known = np.bincount(total, ~np.isnan(values), len(totals)) > 0
            added = np.bincount(total, np.nan_to_num(values), len(totals))
            sums[name] = np.where(is_known, added, np.nan)
        return ByPlace(list(totals), sums)

    def table(self) -> pa.Table:
        numbers = {name: pa.array(self[name], from_pandas=True) for name in self.columns}
        return pa.table(self._keys(1) | numbers)

    def steps(self, notes: Mapping[str, str | None]) -> pa.Table:
        """The columns as the rows of a table of movements, with a note on some of the steps."""
        step = np.arange(len(self.columns)).repeat(len(self.places))
        # Adding 0.0 turns -0.0 into 0.0.
        amounts = np.concatenate(list(self.columns.values())) + 0.0
        columns = {
            "step": pa.array(self.columns, pa.string()).take(step),
            "amount": pa.array(amounts, from_pandas=True),
            "note": pa.array(map(notes.get, self.columns), pa.string()).take(step),
        }
        return pa.table(self._keys(len(self.columns)) | columns)

    def _keys(self, times: int) -> dict[str, pa.Array]:
        return {
            name: pa.array([place[axis] for place in self.places] * times, pa.string())
            for axis, name in enumerate(("line", "origin"))
        }


def all_places(*figures: ByPlace) -> list[Place]:
    places: Iterable[Place] = {place for each in figures for place in each.places}
    return sorted(places)


@dataclass(frozen=True, eq=False)
class Month:
    """One portfolio's valuation, be it fresh or published.

    table: gives one of its tables by name, or None if that has no rows.
    ledger: gives the ledger that it was made from, or None if that is not kept.
    """

    day: date
    settings: StoredSettings
    table: Callable[[str], pa.Table | None]
    ledger: Callable[[], Ledger | None]

    @classmethod
    def of(cls, valuation: Valuation) -> Month:
        settings = StoredSettings.of(valuation.terms)
        return cls(valuation.day, settings, valuation.tables.get, lambda: valuation.ledger)

    @cached_property
    def _sides(self) -> dict[str, tuple[ByPlace, str | None]]:
        rows = self.table("roll_forward")
        assert rows is not None
        both = ByPlace.of(rows)
        side = np.array(rows["side"].to_pylist())
        sides = {}
        for name in ("opening", "closing"):
            first = np.flatnonzero(side == name)[:1]
            digest = rows["digest"][first[0]].as_py() if len(first) else None
            sides[name] = both.where(side == name), digest
        return sides

    @cached_property
    def closing(self) -> ByPlace:
        """The closing side of `roll_forward`, with the reserve that is `booked`."""
        closing, _ = self._sides["closing"]
        booked = ByPlace.of(self.table("reserves")).at(closing.places, "reserve", np.nan)
        columns = {"booked": booked}
        if np.isnan(closing["new_reserve"]).all():
            # Runs of formats 1 and 2 gave the month's accidents a share of the ultimate.
            reserve = np.where(np.isnan(closing["reserve"]), booked, closing["reserve"])
            ultimate = (closing["latest"] + reserve) * closing["new_share"]
            columns["new_reserve"] = ultimate - closing["new_paid"]
        return closing | columns

    @property
    def opening(self) -> ByPlace:
        """The month before, as this valuation's ledger and terms give it."""
        return self._sides["opening"][0]

    @property
    def digest(self) -> str | None:
        """Identifies its triangles."""
        return self._sides["closing"][1]

    def opens_on(self, earlier: Month) -> bool:
        """Whether the month before has the same triangles here as it had then."""
        return self._sides["opening"][1] == earlier.digest

    @property
    def rolls(self) -> bool:
        return self.settings.written["rolling_origins"]
