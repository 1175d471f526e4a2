"""Reads some lines' triangles from the ledger, and joins on any payments that follow them."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._ledger.aggregates import Aggregates, Spread
from reserving_lib._ledger.diagonals import Diagonals, diagonals_of
from reserving_lib._ledger.entries import MILLS, Entries
from reserving_lib._ledger.late import late_notes
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.notes import Note
from reserving_lib._ledger.rows import Known
from reserving_lib._ledger.spreading import months_of, spread
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.calendar import month_end, month_number, month_start

# Enough for a yearly triangle that takes half a year to arrive.
_MOST_MONTHS_BEHIND = 18
_NOT_CEDED = "ceded_amount is not used, since the triangles before the payments have none"


def first_paid_months(owner: Portfolio, lines: Sequence[str]) -> np.ndarray:
    """By line: the month from which it has payments, which for most never comes."""
    return np.array([month_number(owner.payments_start.get(line, date.max)) for line in lines])


def aggregates_of(
    ledger: Ledger, owner: Portfolio, lines: Sequence[str], sums: Known, *, with_cases: bool
) -> Aggregates:
    """sums: those of the lines whose payments have begun. with_cases: whether theirs are sound."""
    now = sums.now
    seams = first_paid_months(owner, lines)
    late_lines = sums.late_lines(len(lines))

    def entries(late: np.ndarray) -> Entries:
        """Case reserves from before the change of systems are the new one's opening balance."""
        own = sums.entries(owner, late, with_cases=with_cases)
        paid = own.paid * (sums.paid_month >= seams[own.line])
        return replace(own, paid=paid, month=np.maximum(own.month, seams[own.line]))

    payments = entries(late_lines)
    spreads = {}
    recorded = {}
    for line, (name, seam) in enumerate(zip(lines, seams.tolist(), strict=True)):
        rows = ledger.triangle_rows(name)
        until = min(now, seam - 1)
        diagonals = diagonals_of(name, rows, until, owner.year_end_month, sums.conversion)
        own = payments.take(payments.line == line) if seam <= now else None
        if own is not None:
            _require_no_gap(name, diagonals, own, seam)
            recorded[line] = _recorded(ledger, name, now) if with_cases else np.zeros(0)
        if diagonals is not None:
            spreads[line] = _spread(diagonals, own, now)
    remarks = late_notes(lines, late_lines)
    if sums.mills("ceded").any() and not owner.reinsurance:
        remarks.append(Note("warning", "no_net", _NOT_CEDED))
    dated = entries(np.zeros_like(late_lines)) if late_lines.any() else None
    for line in spreads:
        if dated is not None and late_lines[line]:
            waiting = (payments.paid * (payments.month - dated.month))[payments.line == line].sum()
            remarks.append(_late_after_triangles(lines[line], waiting / (now + 1 - seams[line])))
    return Aggregates(owner, lines, now, spreads, payments, recorded, dated, remarks=remarks)


def _late_after_triangles(line: str, unbooked: float) -> Note:
    message = (
        f"about {unbooked / MILLS:,.0f} is paid and not yet booked at a month end. If the old "
        "triangles are by the date of payment, their factors do not cover that, and the reserve "
        "may be too low by as much"
    )
    return Note("warning", "booked_late_after_triangles", message, line)


def _require_no_gap(line: str, diagonals: Diagonals | None, payments: Entries, seam: int) -> None:
    has_older_claims = diagonals is not None or (payments.origin_month < seam).any()
    if has_older_claims and (diagonals is None or diagonals.last != seam - 1):
        raise ReservingError(
            f"line {line!r}: payments_from = {month_start(seam)} needs a diagonal of "
            f"{month_end(seam - 1)}, or what was paid up to then is unknown"
        )


def _recorded(ledger: Ledger, line: str, now: int) -> np.ndarray:
    by_line, months = ledger.case_months
    since = np.arange(by_line.get(line) or now + 1, now + 1)
    return np.intersect1d(since, months) if ledger.sources.case_reserves == "snapshots" else since


def _spread(diagonals: Diagonals, payments: Entries | None, now: int) -> Spread:
    if payments is None and now - diagonals.last > _MOST_MONTHS_BEHIND:
        raise ReservingError(
            f"line {diagonals.line!r}: the last diagonal is that of {month_end(diagonals.last)}. "
            f"Triangles are rolled forward for at most {_MOST_MONTHS_BEHIND} months"
        )
    months = months_of(diagonals, payments, now)
    paid, case = spread(diagonals, months, now + 1 - diagonals.first)
    if payments is not None:
        # The new system's case reserves take the place of the old one's.
        seam = diagonals.last + 1 - diagonals.first
        paid[:, seam:] = paid[:, seam - 1, None]
        case[:, seam:] = 0.0
    return Spread(diagonals, months, payments is not None, paid, case)
