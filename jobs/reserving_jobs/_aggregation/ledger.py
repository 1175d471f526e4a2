"""A portfolio's sums and large claims as arrays, in its own currency and as known on a date."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation.currencies import Conversion
from reserving_jobs._aggregation.monthly import Months
from reserving_jobs._storage.files import COUNTS, LARGE_CLAIMS, OF_AMOUNTS, SUMS
from reserving_jobs._storage.run import Run
from reserving_lib._internal import REST, Portfolio, month_number

# A day's position is month × this + its day of the month, so that positions sort as days do.
DAYS = 32
_REPEATING = ("line", "part", "currency")
_UNUSED = ("fault", "payments", "case_rows", *COUNTS)


def position_of(day: date) -> int:
    return month_number(day) * DAYS + day.day


@dataclass(frozen=True)
class Entries:
    """Amounts, one row for each place.

    line, part: positions in the portfolio's lines, and in `rest` followed by its parts.
    start: the position of the origin's date, rounded down to a day on which a treaty changes.
    month: that of the payment, or of the change in case reserves.
    """

    line: np.ndarray
    part: np.ndarray
    start: np.ndarray
    month: np.ndarray
    paid: np.ndarray
    case: np.ndarray

    @property
    def origin_month(self) -> np.ndarray:
        return self.start // DAYS

    def take(self, rows: np.ndarray) -> Self:
        return replace(
            self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)}
        )

    def negated(self) -> Self:
        return replace(self, paid=-self.paid, case=-self.case)

    def __add__(self, other: Entries) -> Entries:
        return Entries(
            *(
                np.concatenate([getattr(self, field.name), getattr(other, field.name)])
                for field in fields(Entries)
            )
        )

    def months(self, lines: Sequence[str], *, incurred: bool) -> dict[str, Months]:
        amounts = self.paid + self.case if incurred else self.paid
        by_line = {}
        for position, name in enumerate(lines):
            rows = (self.line == position) & (amounts != 0)
            always_visible = np.zeros(rows.sum(), dtype=int)
            cents = 100 * amounts[rows]
            by_line[name] = Months(self.origin_month[rows], self.month[rows], always_visible, cents)
        return by_line


@dataclass(frozen=True)
class ClaimEntries(Entries):
    """Entries of single claims. `claim` and `event` number them; -1 stands for no event."""

    claim: np.ndarray
    event: np.ndarray
    is_payment: np.ndarray


@dataclass(frozen=True)
class Ledger:
    """A portfolio's amounts as known on one date.

    whole: all amounts.
    claims: those of the large claims among them.
    ceded: the column ceded_amount, as `paid`; None if there is none or all of it is 0.
    unseen_parts: those that pick by a column which the case reserves lack.
    """

    whole: Entries
    claims: ClaimEntries
    ceded: Entries | None
    unreadable_ceded: int
    unseen_parts: Sequence[str]


class _ByLine:
    """A file's rows, from which some lines' are taken without a pass over all of their columns."""

    def __init__(self, rows: pa.Table) -> None:
        self._rows = rows.combine_chunks()
        lines = self._rows["line"].combine_chunks().dictionary_encode()
        self._names = lines.dictionary.to_pylist()
        self._line = lines.indices.to_numpy()

    def of(self, lines: Sequence[str]) -> pa.Table:
        """These lines' rows in the order of the file, with plain text in place of dictionaries."""
        is_ours = np.array([name in lines for name in self._names], dtype=bool)
        rows = self._rows.take(np.flatnonzero(is_ours[self._line]))
        plain = (
            field.with_type(pa.string()) if field.name in _REPEATING else field
            for field in rows.schema
        )
        return rows.cast(pa.schema(plain))


def _read(run: Run) -> tuple[_ByLine, _ByLine]:
    """The sound sums and the large claims, once for all portfolios."""
    columns = [name for name in SUMS.schema.names if name not in _UNUSED]
    sums = SUMS.read(run.folder, columns, OF_AMOUNTS & pc.field("fault").is_null(), _REPEATING)
    claims = LARGE_CLAIMS.schema.empty_table()
    if run.folder.exists(LARGE_CLAIMS.name):
        claims = LARGE_CLAIMS.read(run.folder, coded=_REPEATING)
    return _ByLine(sums), _ByLine(claims)


class LedgerFiles:
    """Some lines' rows of a run, read once for all of its dates."""

    def __init__(self, run: Run, portfolio: Portfolio, unseen_parts: Sequence[str] = ()) -> None:
        self._portfolio = portfolio
        self._unseen_parts = unseen_parts
        if "ledger" not in run.kept:
            run.kept["ledger"] = _read(run)
        sums, claims = run.kept["ledger"]
        self._sums: pa.Table = sums.of(portfolio.lines)
        self._claims: pa.Table = claims.of(portfolio.lines)

    def on(self, day: date, conversion: Conversion, *, with_cases: bool) -> Ledger:
        now = month_number(day)
        known = pc.field("visible_month") <= now
        sums = self._sums.filter(known)
        claims = self._claims.filter(known)

        def amounts(rows: pa.Table, name: str) -> np.ndarray:
            mills = rows[f"{name}_mills"].to_numpy()
            if f"{name}_cents" in rows.schema.names:
                mills = mills + 10 * rows[f"{name}_cents"].to_numpy()
            is_counted = with_cases or name != "case"
            return mills / 1000 * conversion.of(rows["currency"]) * is_counted

        whole = Entries(*self._places(sums, now), amounts(sums, "paid"), amounts(sums, "case"))
        ceded = replace(whole, paid=amounts(sums, "ceded"), case=0 * whole.case)
        places = self._places(claims, now)
        large = ClaimEntries(
            *places,
            amounts(claims, "paid"),
            amounts(claims, "case"),
            claim=_numbered(claims["claim_id"]) * len(self._portfolio.lines) + places[0],
            event=_numbered(claims["event"]),
            is_payment=claims["is_payment"].to_numpy() == 1,
        )
        unreadable = int(sums["ceded_unreadable"].to_numpy().sum())
        unseen_parts = self._unseen_parts if with_cases else ()
        return Ledger(whole, large, ceded if ceded.paid.any() else None, unreadable, unseen_parts)

    def _places(
        self, rows: pa.Table, now: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The line, part, start and month of each row, as `Entries` holds them.

        What is booked ahead falls in the month of the valuation.
        """
        lines = self._portfolio.lines
        parts = [REST, *self._portfolio.parts]
        day = rows["origin_day"].fill_null(1).to_numpy()
        return (
            pc.index_in(rows["line"], pa.array(lines, pa.string())).to_numpy().astype(int),
            pc.index_in(rows["part"], pa.array(parts)).fill_null(0).to_numpy().astype(int),
            rows["origin_month"].to_numpy().astype(int) * DAYS + day,
            np.minimum(rows["paid_month"].to_numpy(), now).astype(int),
        )


def _numbered(texts: pa.ChunkedArray) -> np.ndarray:
    """Numbers the texts in sorted order, so that no figure depends on the order of the rows."""
    distinct = pc.unique(texts).drop_null().sort()
    return pc.index_in(texts, distinct).fill_null(-1).to_numpy().astype(int)
