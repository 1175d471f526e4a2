"""Judges the portfolios whose source is triangles, and gives their totals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from reserving_expectations import INCURRED_TRIANGLES, SOURCE_CELLS, SOURCE_TRIANGLES, Suite
from reserving_jobs._aggregation.cells import read_cells
from reserving_jobs._aggregation.source_cells import Row, sound_sums
from reserving_jobs._aggregation.source_triangles import Cell, dated_cells, paying, used
from reserving_jobs._checks.triangle_faults import Finding, histories, incurred_faults, line_faults
from reserving_jobs._checks.verdicts import judge
from reserving_jobs._config import Config
from reserving_jobs._storage import files
from reserving_jobs._storage.run import Run
from reserving_lib._internal import (
    MILLS,
    Conversion,
    Ledger,
    Portfolio,
    month_end,
    month_number,
    some,
)

# A new system that opens with each claim's paid to date books most of the old total again.
_SHARE_OF_OPENING = 0.5


@dataclass(frozen=True)
class JudgedTriangles:
    """totals: by date and portfolio, columns of the file `TOTALS`."""

    verdicts: list[dict[str, Any]]
    totals: dict[tuple[date, str], dict[str, Any]]


def judge_source_triangles(
    config: Config, run: Run, ledger: Ledger, lines: pd.DataFrame, *, of_a_close: bool
) -> JudgedTriangles:
    """lines: the payments' counts, by date and line."""
    found: dict[str, list[dict[str, Any]]] = {}
    suites = SOURCE_TRIANGLES, INCURRED_TRIANGLES, SOURCE_CELLS
    totals = {}
    for name in (name for name in run.portfolios if config.portfolios[name].triangle_lines):
        portfolio = config.portfolios[name]
        cells = dated_cells(ledger.read("triangles"), portfolio)
        sums = sound_sums(run, portfolio.lines)
        for day in run.dates:
            known = [row for row in sums if row["visible_month"] <= month_number(day)]
            book = _Book(config, ledger, portfolio, day, cells, known)
            faults = list(book.faults())
            findings = [(SOURCE_TRIANGLES, faults)]
            if book.takes_incurred:
                findings.append((INCURRED_TRIANGLES, list(book.incurred_faults())))
            blocking = {rule.name for rule in SOURCE_TRIANGLES.rules if rule.blocking}
            if of_a_close and blocking.isdisjoint(check for check, _ in faults):
                counts = lines[lines.valuation_date == day].set_index("line")
                findings.append((SOURCE_CELLS, list(book.differences(run, counts))))
            for suite, each in findings:
                found.setdefault(suite.name, []).extend(_rows(suite, day, name, each))
            totals[day, name] = book.totals()
    frames = ((suite, pd.DataFrame(found.get(suite.name, []))) for suite in suites)
    return JudgedTriangles([row for suite, rows in frames for row in judge(suite, rows)], totals)


def _rows(suite: Suite, day: date, name: str, findings: Sequence[Finding]) -> Iterator[Row]:
    for check, what in [("", ""), *findings]:
        broken = {rule.name: int(rule.name == check) for rule in suite.rules}
        yield {"valuation_date": day, "portfolio": name, "what": what} | broken


@dataclass(frozen=True)
class _Book:
    """One portfolio on one date. `sums` are those of its payments that are known by then."""

    config: Config
    ledger: Ledger
    portfolio: Portfolio
    day: date
    all_cells: Sequence[Cell]
    sums: Sequence[Row]

    @cached_property
    def _cells(self) -> dict[str, list[Cell]]:
        by_line: dict[str, list[Cell]] = {line: [] for line in self.portfolio.lines}
        for cell in used(self.all_cells, self.portfolio, self.day):
            by_line[cell.line].append(cell)
        return by_line

    @cached_property
    def _conversion(self) -> Conversion:
        return self.ledger.conversion(self.portfolio, self.config.company, self.day)

    def _payments(self, line: str, *, are_read: bool) -> list[Row]:
        first = month_number(self.portfolio.payments_start.get(line, date.max))
        own = (row for row in self.sums if row["line"] == line and row["payments"])
        return [row for row in own if (row["paid_month"] >= first) == are_read]

    def _latest(self, line: str) -> list[Cell]:
        """Each origin's newest row."""
        sound = [cell for cell in self._cells[line] if cell.is_readable]
        return [history[max(history)] for history in histories(sound).values()]

    def faults(self) -> Iterator[Finding]:
        if problem := self.ledger.sources.problems.get("triangles"):
            yield "triangle_present", f"warehouse.triangles cannot be read: {problem}"
            return
        for row in self.ledger.read("triangles").select(["line", "origin"]).to_pylist():
            # It could belong to any portfolio of triangles.
            if not (row["line"] or "").strip():
                yield "cell_unreadable", f"a row of origin {row['origin']} has no line"
        may_be_empty = {*self.portfolio.patterned_lines, *self.portfolio.lines_with_items}
        for line, cells in self._cells.items():
            is_paid = line in paying(self.portfolio, self.day)
            if not cells and not is_paid and line not in may_be_empty:
                yield "triangle_present", f"line {line!r} has no row up to {self.day}"
            yield from line_faults(self.config, cells)
            yield from self._overlaps(line)
            if is_paid:
                yield from self._joint(line)
        yield from self._currency_faults()

    def _overlaps(self, line: str) -> Iterator[Finding]:
        start = self.portfolio.payments_start.get(line)
        if unread := self._payments(line, are_read=False):
            count = sum(row["payments"] for row in unread)
            amount = sum(row["paid"] for row in unread) / MILLS
            when = f"before {start}" if start else "and no payments_from"
            yield (
                "payments_unread",
                f"line {line!r} has {count:,}, which sum to {amount:,.2f}, {when}",
            )
        days = {cell.valuation_date or date.min for cell in self.all_cells if cell.line == line}
        if late := sorted(day for day in days if (start or date.max) <= day <= self.day):
            yield "diagonals_unread", f"line {line!r} has {some(map(str, late))}"

    def _joint(self, line: str) -> Iterator[Finding]:
        """What is paid between the last diagonal and the first payment would be in neither."""
        start = self.portfolio.payments_start[line]
        first = month_number(start)
        latest = self._latest(line)
        newest = max((cell.month or 0 for cell in latest), default=None)
        if newest is None:
            yield "triangle_present", f"line {line!r} has no row before {start}"
        elif newest < first - 1:
            wanted = start - timedelta(days=1)
            yield "payments_join", f"line {line!r} ends on {month_end(newest)}, not on {wanted}"
        held = sum((cell.paid or 0) * self._conversion.factor(cell.currency) for cell in latest)
        opening = sum(
            row["paid"] / MILLS * self._conversion.factor(row["currency"])
            for row in self._payments(line, are_read=True)
            if row["paid_month"] == first and row["origin_month"] < first
        )
        if 0 < _SHARE_OF_OPENING * held < opening:
            words = f"pays {opening:,.2f} in {start:%B %Y}, after {held:,.2f} in all earlier time"
            yield "opening_balances", f"line {line!r} {words}"

    @cached_property
    def _currencies(self) -> set[str | None]:
        of_cells = {cell.currency for cells in self._cells.values() for cell in cells}
        paid = (row for line in self._cells for row in self._payments(line, are_read=True))
        return of_cells | {row["currency"] for row in paid}

    def _currency_faults(self) -> Iterator[Finding]:
        named = sorted(code for code in self._currencies if code)
        if len(named) > 1 and self.config.warehouse.exchange_rates is None:
            yield "triangle_currency", f"{'/'.join(named)} need warehouse.exchange_rates"
            return
        yield from (("exchange_rates", problem) for problem in self._conversion.problems)
        if len(named) > 1 and None in self._currencies:
            yield "triangle_currency", f"rows without a currency are beside {'/'.join(named)}"
            return
        for line, cells in self._cells.items():
            if len({cell.currency is None for cell in cells}) > 1:
                yield "triangle_currency", f"only some rows of line {line!r} have a currency"

    @property
    def takes_incurred(self) -> bool:
        """Whether it needs incurred amounts, or has some that it would show."""
        portfolio = self.portfolio
        is_needed = any(
            each.takes_incurred for each in (*portfolio.bookings, *portfolio.comparisons)
        )
        cells = (cell for cells in self._cells.values() for cell in cells)
        return portfolio.use_case_reserves and (
            is_needed or any(cell.incurred is not None for cell in cells)
        )

    def incurred_faults(self) -> Iterator[Finding]:
        for cells in self._cells.values():
            yield from incurred_faults(cells)

    def differences(self, run: Run, counts: pd.DataFrame) -> Iterator[Finding]:
        """The export adds up changes. This takes the newest rows, and the control totals."""
        for line, cells in read_cells(run, self.portfolio.lines).items():
            source = sum(round((cell.paid or 0) * MILLS) for cell in self._latest(line))
            if line in paying(self.portfolio, self.day):
                source += 10 * int(counts.source_cents[line] - counts.faulty_cents[line])
                source -= sum(row["paid"] for row in self._payments(line, are_read=False))
                source += self._fine_mills(run, line) - int(counts.faulty_mills[line])
            rows = cells.filter(pc.field("valuation_date") == self.day).sort_by("age").to_pylist()
            newest = {(row["currency"], row["origin_start"]): row for row in rows}
            built = 10 * sum(row["incremental_cents"] for row in rows)
            built += sum(row["cumulative_mills"] for row in newest.values())
            if built != source:
                yield (
                    "cells_reconcile",
                    f"line {line!r} has {built / MILLS:,.3f} in place of {source / MILLS:,.3f}",
                )

    def _fine_mills(self, run: Run, line: str) -> int:
        """What the control totals' cents leave out."""
        known = (pc.field("line") == line) & (pc.field("visible") <= month_number(self.day))
        return sum(files.CONTROL.read(run.folder, ["mills"], known)["mills"].to_pylist())

    def totals(self) -> dict[str, Any]:
        factor = self._conversion.factor
        payments = [row for line in self._cells for row in self._payments(line, are_read=True)]
        latest = [cell for line in self._cells for cell in self._latest(line)]
        amount = sum(round((cell.paid or 0) * MILLS) * factor(cell.currency) for cell in latest)
        amount += sum(row["paid"] * factor(row["currency"]) for row in payments)
        return {
            "payment_count": sum(row["payments"] for row in payments),
            "paid_cents": round(amount / 10),
            "sound_amount": amount / MILLS,
            "currency": self._conversion.currency
            or min(filter(None, self._currencies), default=None),
        }
