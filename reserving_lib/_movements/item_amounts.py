"""One item of a month's liability, as its movements read it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._movements.month import Month, Place

SIDES = ("gross", "ceded")
CLAIMS = "claims"
CHANGED = "changed_assumptions"
# Amounts by step. Each is by (side, place), and NaN where it is not known.
Steps = dict[str, np.ndarray]


@dataclass(frozen=True)
class Stock:
    """An item in one month. rows: as in `liabilities`, and None if the month lacks the item."""

    name: str
    kind: str
    rows: pa.Table | None
    month: Month

    @classmethod
    def of(cls, month: Month, name: str, kind: str) -> Stock:
        if kind == CLAIMS:
            return cls(name, kind, _claims(month), month)
        return cls(name, kind, where(month.table("liabilities"), "item", name), month)

    @property
    def places(self) -> list[Place]:
        if self.rows is None:
            return []
        return list(zip(*(self.rows[key].to_pylist() for key in ("line", "origin")), strict=True))

    def amounts(self, places: Sequence[Place], suffix: str = "") -> np.ndarray:
        return np.stack([sums(self.rows, side + suffix, places) for side in SIDES])

    def discount(self, places: Sequence[Place]) -> np.ndarray:
        """The present value less the amount."""
        return self.amounts(places, "_discounted") - self.amounts(places)

    @cached_property
    def flows(self) -> pa.Table | None:
        """As in `liability_cashflows`, where they have a timing. The claims' are by line."""
        if self.kind == CLAIMS:
            return _claims_flows(self.month)
        rows = where(self.month.table("liability_cashflows"), "item", self.name)
        return None if rows is None else rows.filter(pc.is_valid(rows["periods_ahead"]))


@dataclass(frozen=True)
class Moved:
    """Amounts by (side, place) in the two months, and the steps between them."""

    opening: np.ndarray
    closing: np.ndarray
    steps: Steps
    notes: Mapping[str, str | None] = field(default_factory=dict)

    def __add__(self, other: Moved) -> Moved:
        """An amount that is not known adds nothing."""
        steps = {step: np.nan_to_num(amounts) for step, amounts in self.steps.items()}
        for step, amounts in other.steps.items():
            steps[step] = steps.get(step, 0.0) + np.nan_to_num(amounts)
        opening = np.nan_to_num(self.opening) + np.nan_to_num(other.opening)
        return Moved(opening, np.nan_to_num(self.closing) + np.nan_to_num(other.closing), steps)


def other_items(*months: Month) -> dict[str, str]:
    """The kind of each item but the claims, by its name."""
    kinds: dict[str, str] = {}
    for month in months:
        if (rows := month.table("liabilities")) is not None:
            kinds |= zip(rows["item"].to_pylist(), rows["kind"].to_pylist(), strict=True)
    return {name: kind for name, kind in kinds.items() if kind != CLAIMS}


def where(rows: pa.Table | None, column: str, value: object) -> pa.Table | None:
    if rows is None:
        return None
    found = rows.filter(pc.equal(rows[column], value))
    return found if found.num_rows else None


def sums(rows: pa.Table | None, column: str, places: Sequence[Place]) -> np.ndarray:
    """A column's sum at each place: 0 without a row, and NaN if any is null."""
    if rows is None:
        return np.zeros(len(places))
    return np.bincount(positions(rows, places), numbers(rows, column), len(places) + 1)[:-1] * 1.0


def sums_by_step(rows: pa.Table, places: Sequence[Place]) -> dict[str, np.ndarray]:
    """The same for the amounts of a table of movements."""
    step = rows["step"].combine_chunks().dictionary_encode()
    shape = len(step.dictionary), len(places) + 1
    cell = step.indices.to_numpy() * shape[1] + positions(rows, places)
    amounts = np.bincount(cell, numbers(rows, "amount"), shape[0] * shape[1]).reshape(shape)
    return dict(zip(step.dictionary.to_pylist(), amounts[:, :-1] * 1.0, strict=True))


def positions(rows: pa.Table, places: Sequence[Place]) -> np.ndarray:
    """Each row's place, or the number of places. If no place has an origin, lines alone count."""
    position = {place: n for n, place in enumerate(places)}
    lines = rows["line"].to_pylist()
    has_origins = any(origin is not None for _, origin in places)
    origins = rows["origin"].to_pylist() if has_origins else [None] * len(lines)
    keys = zip(lines, origins, strict=True)
    return np.array([position.get(key, len(places)) for key in keys], dtype=int)


def numbers(rows: pa.Table, column: str) -> np.ndarray:
    if column not in rows.column_names:
        return np.full(rows.num_rows, np.nan)
    return rows[column].cast(pa.float64()).to_numpy()


def _claims(month: Month) -> pa.Table | None:
    """By line, from the tables that every format has."""
    if (reserves := month.table("reserves")) is None:
        return None
    lines = reserves["line"].unique()
    places = [(line, None) for line in lines.to_pylist()]
    net = month.table("net_reserves")

    def present_value(name: str) -> np.ndarray:
        if (rows := month.table(name)) is None:
            return np.full(len(places), np.nan)
        return sums(rows.filter(pc.is_null(rows["origin"])), "discounted_reserve", places)

    gross = present_value("discounted")
    columns = {
        "gross": sums(reserves, "reserve", places),
        "ceded": sums(net, "ceded_reserve", places),
        "gross_discounted": gross,
        "ceded_discounted": gross - (gross if net is None else present_value("net_discounted")),
    }
    return pa.table({"line": lines, "origin": pa.nulls(len(lines), pa.string()), **columns})


def _claims_flows(month: Month) -> pa.Table | None:
    gross, net = month.table("cashflows"), month.table("net_cashflows")
    parts = []
    # What is ceded is the gross payments less the net ones.
    for rows, signs in ((gross, (1, net is not None)), (net, (0, -1))):
        if rows is not None:
            rows = rows.filter(pc.is_valid(rows["line"]))
            payments = np.nan_to_num(numbers(rows, "payments"))
            payments = payments - np.nan_to_num(numbers(rows, "of_items"))
            keys = {key: rows[key] for key in ("line", "periods_ahead", "period_end")}
            sides = {side: sign * payments for side, sign in zip(SIDES, signs, strict=True)}
            parts.append(pa.table(keys | sides))
    return pa.concat_tables(parts) if parts else None
