"""Reads a user's tables of payments and case reserves into the rows that `summing.py` sums."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError, some, unknown
from reserving_lib._methods.runoff.moments import LEVEL_SEPARATOR, ClaimMoments, Evidence
from reserving_lib._methods.runoff.summing import NO_DAY, ClaimRows, moments_of
from reserving_lib._triangles.calendar import Calendar, month_end, month_numbers, period_label
from reserving_lib._triangles.triangle import Triangle, check_size

_ONLY_LINE = "total"


class _Source:
    """One table's columns, checked. Dates are numbers of days, with `NO_DAY` for a null."""

    def __init__(self, given: Any, name: str, dated_by: str, amount: str, month: int) -> None:
        self.name = name
        try:
            self.table = given if isinstance(given, pa.Table) else pa.table(given)
        except (TypeError, ValueError, pa.ArrowException) as error:
            raise ReservingError(f"{name} must be a table: {error}") from error
        self._row = np.arange(self.table.num_rows)
        known = self.days(dated_by)
        if dated_by == "payment_date" and self.has("booked_date"):
            booked = self.days("booked_date", optional=True)
            known = np.where(booked == NO_DAY, known, booked)
        # Nothing else of a later row is read, so not even a fault in it can show.
        is_known = _months(known) <= month
        self.table = self.table.filter(is_known)
        self._row = self._row[is_known]
        self.known = known[is_known]
        dated = self.days(dated_by)
        self.day = np.minimum(dated, self.known)
        self.accident = self.days("accident_date")
        self._refuse(dated < self.accident, f"{dated_by} is before accident_date")
        self.amount = self._column(amount, pa.float64(), "numbers").to_numpy()
        self._refuse(~np.isfinite(self.amount), f"{amount} is not a finite number")
        self.claim = self.text("claim_id")
        self.line = self.text("line") if self.has("line") else pa.repeat(_ONLY_LINE, len(dated))

    def has(self, column: str) -> bool:
        return column in self.table.column_names

    def days(self, column: str, optional: bool = False) -> np.ndarray:
        dates = self._column(column, pa.date32(), "dates, such as 2024-12-31", optional)
        return dates.cast(pa.int32()).cast(pa.int64()).fill_null(NO_DAY).to_numpy()

    def text(self, column: str, optional: bool = False) -> pa.Array:
        return self._column(column, pa.string(), "text", optional).fill_null("")

    def _column(self, name: str, kind: pa.DataType, words: str, optional: bool = False) -> pa.Array:
        if not self.has(name):
            raise ReservingError(f"{self.name}: {unknown('column', name, self.table.column_names)}")
        values = self.table[name].combine_chunks()
        problem = f"{self.name}: the column {name!r} must hold {words}"
        if kind == pa.date32() and pa.types.is_integer(values.type):
            raise ReservingError(f"{problem}, not whole numbers")
        try:
            values = values.cast(kind, safe=False)
        except pa.ArrowException as error:
            raise ReservingError(f"{problem}: {error}") from error
        if not optional:
            self._refuse(values.is_null().to_numpy(zero_copy_only=False), f"{name} is missing")
        return values

    def _refuse(self, faulty: np.ndarray, fault: str) -> None:
        if faulty.any():
            rows = some(map(str, self._row[faulty][:10] + 1))
            raise ReservingError(f"{self.name}: {fault} in row {rows}")


class ClaimTables:
    """The rows that are known at the end of `month`."""

    def __init__(self, payments: Any, case_reserves: Any, case_rows: str, month: int) -> None:
        self._month = month
        self._case_rows = case_rows
        self._paid = _Source(payments, "payments", "payment_date", "amount", month)
        self._cases = None
        self._sources = [self._paid]
        if case_reserves is not None:
            self._cases = _Source(
                case_reserves, "case_reserves", "reserve_date", "case_reserve", month
            )
            # Of two rows of one day, that of the case reserve counts as a claim's first.
            self._sources.insert(0, self._cases)
            if self._cases.has("line") != self._paid.has("line"):
                raise ReservingError("payments and case_reserves need `line` in both or in neither")
        self.lines = self._values_of([source.line for source in self._sources])
        if not self.lines:
            raise ReservingError(f"no claim has a row up to {month_end(month)}")
        with_currency = [source for source in self._sources if source.has("currency")]
        currencies = self._values_of([each.text("currency", True) for each in with_currency])
        if len(named := [name for name in currencies if name]) > 1:
            raise ReservingError(f"the claims are in {some(named)}; convert them to one currency")

    @staticmethod
    def _values_of(columns: Sequence[pa.Array]) -> list[str]:
        return sorted(pa.chunked_array(columns, pa.string()).unique().to_pylist())

    def triangle(self, calendar: Calendar, length: int) -> Triangle:
        now = self._month
        step = calendar.development_months
        oldest = min(_months(source.accident).min(initial=now) for source in self._sources)
        starts = np.arange(oldest - oldest % length, now + 1, length)
        latest_age = (now - starts) // step
        shape = len(self.lines), len(starts), int(latest_age[0]) + 1
        check_size(*shape)
        paid = self._paid
        accident = np.minimum(_months(paid.accident), now)
        origin = (accident - starts[0]) // length
        age = latest_age[origin] - (now - np.maximum(_months(paid.day), accident)) // step
        line = pc.index_in(paid.line, pa.array(self.lines)).to_numpy()
        cell = np.ravel_multi_index((line, origin, age), shape)
        sums = np.bincount(cell, paid.amount, np.prod(shape)).reshape(shape).cumsum(axis=2)
        return Triangle.from_cumulative(
            np.where(np.arange(shape[2]) <= latest_age[:, None], sums, np.nan),
            lines=self.lines,
            origins=[period_label(int(start), length) for start in starts],
            calendar=replace(
                calendar, first_age=int(now - starts[0]) % step + 1, valuation_date=month_end(now)
            ),
        )

    def moments(
        self, lines: Sequence[str], month: int, step: int, features: tuple[str, ...]
    ) -> list[ClaimMoments | None]:
        if len(lines) == 1 and not self._paid.has("line"):
            lines = self.lines
        for line in set(lines) - set(self.lines):
            raise ReservingError(f"claims: {unknown('line', line, self.lines)}")
        found = (self._rows(line, month, features) for line in lines)
        return [None if rows is None else moments_of(rows, month, step) for rows in found]

    def _rows(self, line: str, month: int, features: tuple[str, ...]) -> ClaimRows | None:
        masks = [
            pc.equal(source.line, line).to_numpy(zero_copy_only=False)
            & (_months(np.maximum(source.known, source.accident)) <= month)
            for source in self._sources
        ]
        chosen = list(zip(self._sources, masks, strict=True))

        def numbers(name: str) -> np.ndarray:
            return np.concatenate([getattr(source, name)[mask] for source, mask in chosen])

        day = numbers("day")
        if not len(day):
            return None
        ids = pa.concat_arrays([source.claim.filter(mask) for source, mask in chosen])
        encoded = ids.dictionary_encode()
        claim = encoded.indices.to_numpy().astype(np.int64)
        in_order = np.lexsort((numbers("known"), claim))
        first_row = in_order[np.flatnonzero(np.diff(claim[in_order], prepend=-1))]
        levels = pa.concat_arrays([_levels(each, features).filter(mask) for each, mask in chosen])
        levels = levels.take(first_row).dictionary_encode()
        amount = numbers("amount")
        is_payment = np.arange(len(day)) >= len(day) - masks[-1].sum()
        no_days = np.full(len(day), NO_DAY)
        rows = ClaimRows(
            ids=encoded.dictionary,
            origin_month=_months(numbers("accident")[first_row]),
            level=levels.indices.to_numpy().astype(np.int64),
            levels=tuple(levels.dictionary.to_pylist()),
            claim=claim,
            month=_months(day),
            paid=amount * is_payment,
            reserved=amount * ~is_payment,
            open_on=no_days,
            closed_on=no_days,
            evidence="payments",
            features=features,
        )
        if self._cases is not None and not is_payment.all():
            return self._with_case_changes(rows, day, ~is_payment, month)
        if self._paid.has("closed_date"):
            closed = self._paid.days("closed_date", optional=True)[masks[-1]]
            return _with_closings(rows, day, closed, numbers("accident"), month)
        return rows

    def _with_case_changes(
        self, rows: ClaimRows, day: np.ndarray, is_case: np.ndarray, month: int
    ) -> ClaimRows:
        """A level or a snapshot is taken away again on the day that replaces it."""
        assert self._cases is not None
        if self._case_rows == "movements":
            return replace(rows, evidence="case_reserves")
        here = np.flatnonzero(is_case)
        here = here[np.lexsort((day[here], rows.claim[here]))]
        has_next = np.append(np.diff(rows.claim[here]) == 0, False)
        replaced_on = np.roll(day[here], -1)
        if self._case_rows == "snapshots":
            days = np.unique(self._cases.day[_months(self._cases.day) <= month])
            following = np.searchsorted(days, day[here], side="right")
            has_next = following < len(days)
            replaced_on = days[following * has_next]
        ended = here[has_next]
        months = _months(replaced_on[has_next])
        return _added(rows, "case_reserves", rows.claim[ended], months, -rows.reserved[ended])


def _with_closings(
    rows: ClaimRows, day: np.ndarray, closed: np.ndarray, accident: np.ndarray, month: int
) -> ClaimRows:
    is_stated = (closed >= accident) & (_months(np.maximum(closed, accident)) <= month)
    if not is_stated.any():
        return rows
    first_month = np.full(len(rows.ids), month)
    np.minimum.at(first_month, rows.claim, rows.month)
    whose = rows.claim[is_stated]
    months = np.maximum(_months(closed[is_stated]), first_month[whose])
    rows = replace(rows, open_on=np.where(is_stated & (closed <= day), NO_DAY, day))
    return _added(rows, "closed_dates", whose, months, closed_on=closed[is_stated])


def _added(
    rows: ClaimRows,
    evidence: Evidence,
    claim: np.ndarray,
    month: np.ndarray,
    reserved: np.ndarray | float = 0.0,
    closed_on: np.ndarray | int = NO_DAY,
) -> ClaimRows:
    """With further rows, which pay nothing."""
    more = {"claim": claim, "month": month, "reserved": reserved, "closed_on": closed_on}
    more |= {"paid": 0.0, "open_on": NO_DAY}
    columns: dict[str, Any] = {
        name: np.append(getattr(rows, name), np.broadcast_to(values, len(claim)))
        for name, values in more.items()
    }
    return replace(rows, evidence=evidence, **columns)


def _levels(source: _Source, features: Sequence[str]) -> pa.Array:
    if not features:
        return pa.repeat("", source.table.num_rows)
    values = [source.text(name, optional=True) for name in features]
    return pc.binary_join_element_wise(*values, LEVEL_SEPARATOR)


def _months(days: np.ndarray) -> np.ndarray:
    return month_numbers(days.astype("datetime64[D]"))
