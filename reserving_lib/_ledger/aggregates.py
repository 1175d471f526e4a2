"""A portfolio's amounts where its source is triangles. See docs/aggregate-data.md.

They become entries like any payments, but their triangles are given no accident months, which the
source does not know.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from reserving_lib._base.types import divide
from reserving_lib._ledger.currencies import Conversion
from reserving_lib._ledger.diagonals import Diagonals
from reserving_lib._ledger.entries import DAYS, MILLS, Entries
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.levels import Observed
from reserving_lib._ledger.monthly import observed_months, with_months
from reserving_lib._ledger.notes import Note
from reserving_lib._ledger.spreading import Months
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.calendar import month_end, month_number, month_start
from reserving_lib._triangles.triangle import Triangle, provenance, with_provenance

# Payments show a line's accident months once they cover so many months.
_FEWEST_MONTHS_PAID = 12
# The share of the old system's case reserves below which the new one's cannot be the same ones.
_CARRIED_OVER = 0.5


@dataclass(frozen=True)
class Spread:
    """One line's triangles, as tables of what is paid so far and of the case reserves.

    is_followed: whether payments follow on the last diagonal. If not, later amounts are assumed.
    """

    diagonals: Diagonals
    months: Months
    is_followed: bool
    paid: np.ndarray
    case: np.ndarray

    def entries(self, line: int) -> Entries:
        paid, case = (np.diff(table, axis=1, prepend=0.0) for table in (self.paid, self.case))
        has_amount = (paid != 0) | (case != 0)
        # The line begins with its first origin, even if that has paid nothing.
        has_amount[0, 0] = True
        accident, month = np.nonzero(has_amount)
        first = self.diagonals.first
        lines = np.full(len(month), line)
        start = (first + accident) * DAYS + 1
        return Entries(lines, 0 * lines, start, first + month, paid[has_amount], case[has_amount])

    def gaps(self, grid: Grid, *, of_cases: bool) -> np.ndarray:
        """By (origin, age): how far apart the rows around the cell are, or 0 if it has its own."""
        gaps = np.zeros(grid.cell_ends.shape)
        for origin in self.diagonals.origins:
            if origin.months.start <= grid.now:
                row = (origin.months.start - grid.starts[0]) // grid.origin_months
                ends = grid.cell_ends[row]
                own = origin.gaps(ends, of_cases=of_cases)
                if of_cases and np.isnan(origin.case[-1]):
                    given = origin.dates[~np.isnan(origin.case)].max(initial=0)
                    own = np.where((ends > given) & (ends <= self.diagonals.last), np.inf, own)
                gaps[row] = np.maximum(gaps[row], own)
        return gaps


@dataclass(frozen=True)
class Aggregates:
    """Some lines of the portfolio `owner`, as known at the end of the month `now`.

    spreads: by the position of each line that has triangles.
    payments: those that follow on the triangles, with their case reserves.
    recorded: by the position of each line with payments, the months that have its case reserves.
    dated: the payments by their date, if some are by that of their booking.
    payments_by_currency: as `Data.by_currency`, of the payments.
    remarks: the notes on the payments.
    """

    owner: Portfolio
    lines: Sequence[str]
    now: int
    spreads: Mapping[int, Spread]
    payments: Entries
    recorded: Mapping[int, np.ndarray]
    dated: Entries | None = None
    payments_by_currency: Mapping[str, np.ndarray] = field(default_factory=dict)
    remarks: Sequence[Note] = ()

    @cached_property
    def of_triangles(self) -> Entries:
        none = self.payments.take(np.zeros(0, dtype=int))
        return reduce(add, (each.entries(line) for line, each in self.spreads.items()), none)

    def entries(self, until: int, payments: Entries | None = None) -> Entries:
        whole = self.of_triangles + (payments or self.payments)
        return whole.take(whole.month <= until)

    def since_first(self, grid: Grid) -> Grid:
        return grid.since(int(self.entries(grid.now).origin_month.min(initial=grid.now)))

    @property
    def months_behind(self) -> np.ndarray:
        """By line: how many months' amounts are assumed."""
        behind = np.zeros(len(self.lines), dtype=int)
        for line, each in self.spreads.items():
            behind[line] = 0 if each.is_followed else self.now - each.diagonals.last
        return behind

    @property
    def assumed_paid(self) -> np.ndarray:
        """By line, in units."""
        entries = self.of_triangles
        is_assumed = entries.month > self.now - self.months_behind[entries.line]
        return np.bincount(entries.line, entries.paid * is_assumed, len(self.lines)) / MILLS

    def triangles(self, grid: Grid, blank: np.ndarray) -> tuple[Triangle, Triangle | None]:
        """Paid, and incurred if all its latest cells are known. `blank` is NaN before each line."""
        entries = self.entries(grid.now)
        is_latest = grid.cell_ends == grid.now
        is_unknown = np.zeros((2, len(self.lines), *is_latest.shape), dtype=bool)
        has_cases = self.owner.use_case_reserves
        for line, each in self.spreads.items():
            each.diagonals.check_grain(grid)
            has_cases &= each.is_followed or each.diagonals.has_cases
            for of_cases in False, True:
                is_far = each.gaps(grid, of_cases=of_cases) > grid.development_months
                is_unknown[int(of_cases), line] = is_far & ~is_latest
        for line, months in self.recorded.items():
            is_paid = grid.cell_ends >= self._seam(line)
            is_unknown[1, line] |= is_paid & ~np.isin(grid.cell_ends, months)
        has_cases &= not is_unknown[1][:, is_latest].any()

        def triangle(*, of_cases: bool) -> Triangle:
            mills = entries.incurred if of_cases else entries.paid
            values = entries.cumulative(grid, mills, len(self.lines)) + blank
            plain = grid.triangle(np.where(is_unknown[int(of_cases)], np.nan, values), self.lines)
            return self._with_months(plain, grid, entries, mills, of_cases=of_cases)

        return triangle(of_cases=False), triangle(of_cases=True) if has_cases else None

    def _seam(self, line: int) -> int:
        return month_number(self.owner.payments_start[self.lines[line]])

    def _first_paid(self, line: int, grid: Grid) -> int | None:
        """The first month of the line's payments, if they are enough to show its months."""
        if line not in self.recorded:
            return None
        seam = self._seam(line)
        is_enough = grid.now + 1 - seam >= _FEWEST_MONTHS_PAID or line not in self.spreads
        return seam if is_enough else None

    def _with_months(
        self, plain: Triangle, grid: Grid, entries: Entries, mills: np.ndarray, *, of_cases: bool
    ) -> Triangle:
        patterns = {}
        accidents = {}
        for line, name in enumerate(self.lines):
            if (seam := self._first_paid(line, grid)) is not None:
                first_known = seam if line in self.spreads else None
                known = with_months(
                    plain, grid, entries, mills, self.owner, None, None, first_known
                )
                patterns[name] = (known.monthly_pattern or {})[name]
                if own := provenance(known).accidents.get(name):
                    usual = self._usual(line, grid, own.usual)
                    accidents[name] = replace(own, usual=usual)
            elif each := self.spreads.get(line):
                patterns[name] = each.months.incurred if of_cases else each.months.paid
        return with_provenance(replace(plain, monthly_pattern=patterns), accidents=accidents)

    def _usual(self, line: int, grid: Grid, of_payments: np.ndarray) -> np.ndarray:
        """By month of the origin: the accidents that the factors stand for.

        Where no diagonal lies inside an origin, its young cells have the model's months.
        """
        if (each := self.spreads.get(line)) is None or not of_payments.any():
            return of_payments
        first = each.diagonals.first
        months = np.arange(first, min(grid.start(grid.now + 1), first + len(each.months.levels)))
        levels = np.abs(each.months.levels[: len(months)])
        is_modelled = np.zeros(len(months), dtype=bool)
        for origin in each.diagonals.origins:
            if origin.dates[0] >= origin.months[-1] and len(origin.months) > 1:
                is_modelled[origin.months.start - first : origin.months.stop - first] = True
        if not is_modelled.any():
            return of_payments
        of_origin = (months - grid.anchor) % grid.origin_months
        modelled = np.bincount(of_origin, levels * is_modelled, grid.origin_months)
        return modelled + levels[~is_modelled].sum() * of_payments / of_payments.sum()

    def observed(self, grid: Grid) -> list[Observed]:
        """Each line's accident months, for their trend and season."""
        entries = self.entries(grid.now)
        found = observed_months(grid, entries, entries.paid)
        for line, each in self.spreads.items():
            if (seam := self._first_paid(line, grid)) is not None:
                found[line] = observed_months(grid, entries, entries.paid, seam)[line]
            elif each.diagonals.first <= grid.now:
                before = each.diagonals.first - grid.starts[0]
                found[line] = each.months.observed(before, grid.now + 1 - grid.starts[0])
        return found

    def by_currency(self, grid: Grid, conversion: Conversion) -> dict[str, np.ndarray]:
        """As `Data.by_currency`. What is assumed is shared as what is known."""
        sizes: dict[str, np.ndarray] = {}
        shape = 2, len(self.lines), len(grid.starts)
        for line, each in self.spreads.items():
            for origin in each.diagonals.origins:
                row = (origin.months.start - grid.starts[0]) // grid.origin_months
                for name, amounts in origin.by_currency.items():
                    own = sizes.setdefault(name or conversion.currency or "", np.zeros(shape))
                    own[:, line, row] += np.nan_to_num(amounts)
        if not sizes or not conversion.factors:
            return dict(self.payments_by_currency)
        known = np.array(list(sizes.values()))
        of_line = np.abs(known).sum(axis=(1, 3), keepdims=True)
        of_line = divide(of_line, of_line.sum(axis=0), 1 / len(sizes))
        total = known.sum(axis=0)
        shares = np.where(total != 0, divide(known, total), of_line)
        entries = self.of_triangles
        latest = MILLS * np.stack(
            [entries.by_origin(grid, x) for x in (entries.paid, entries.case)]
        )
        found = dict(self.payments_by_currency)
        for name, share in zip(sizes, shares, strict=True):
            found[name] = found.get(name, 0.0) + (latest * share / conversion.factor(name))[:, None]
        return dict(sorted(found.items()))

    def notes(self, grid: Grid) -> Iterator[Note]:
        yield from self.remarks
        for line, each in self.spreads.items():
            name = self.lines[line]
            last = month_end(each.diagonals.last)
            if behind := self.months_behind[line]:
                message = (
                    f"the last diagonal is that of {last}. It is rolled forward by the pattern for "
                    f"{behind} month{'s' * (int(behind) > 1)}, with their new accidents: "
                    f"{self.assumed_paid[line]:,.0f} is assumed to be paid since, and is in "
                    "latest. These months show no experience, and the errors are the diagonal's"
                )
                yield Note("warning", "triangles_behind", message, name)
            fitted = replace(grid, valuation_date=last) if behind else grid
            gaps = each.gaps(fitted, of_cases=False)
            is_between = (gaps > 0) & (gaps <= grid.development_months)
            if count := int(is_between.sum()):
                is_own = np.array(fitted.starts)[:, None] >= fitted.start(each.diagonals.first)
                cells = int((is_own & (fitted.cell_ends <= fitted.now)).sum())
                message = (
                    f"{count} of the {cells} cells that are fitted lie between two diagonals of "
                    "the source, and are interpolated. They are smoother than real ones, so the "
                    "errors may be too low"
                )
                is_most = 2 * count > cells
                yield Note(
                    "warning" if is_most else "info", "triangles_interpolated", message, name
                )
            yield from self._lost_case_reserves(line, each)

    def lending_notes(self, grid: Grid) -> Iterator[Note]:
        """For the borrower of the only line's pattern, which fits on this grid."""
        for each in self.spreads.values():
            is_assumed = not each.is_followed and grid.now > each.diagonals.last
            gaps = each.gaps(grid, of_cases=False)
            if is_assumed or ((gaps > 0) & (gaps <= grid.development_months)).any():
                message = (
                    f"the triangles of {self.lines[0]!r} lack diagonals at the ages of "
                    f"{grid.valuation_date}, so the pattern that they lend is interpolated. That "
                    "matters most for an origin in its first year"
                )
                yield Note("warning", "lender_interpolated", message)

    def _lost_case_reserves(self, line: int, each: Spread) -> Iterator[Note]:
        seam = each.diagonals.last + 1
        if not each.is_followed or seam not in self.recorded[line]:
            return
        old = each.case[:, seam - 1 - each.diagonals.first].sum()
        own = self.payments.take(self.payments.line == line)
        own = own.take((own.month == seam) & (own.origin_month < seam))
        if old > 0 and own.incurred.sum() < _CARRIED_OVER * old:
            message = (
                f"the triangles end with case reserves of {old / MILLS:,.0f}, and a month later "
                f"the same origins have {own.case.sum() / MILLS:,.0f}. The case reserves from "
                f"{month_start(seam)} on must include the claims that were open then"
            )
            yield Note("warning", "case_reserves_not_carried", message, self.lines[line])
