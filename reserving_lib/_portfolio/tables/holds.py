"""What a close says of a hold: the fresh fit beside it, and when the hold needs a review."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._booking.booking import Booking
from reserving_lib._ledger.ledger import Verdict
from reserving_lib._ledger.notes import Note
from reserving_lib._portfolio.fitting import Fitted, Held, summed
from reserving_lib._portfolio.tables.results import with_constants
from reserving_lib._portfolio.verdicts import note_verdicts
from reserving_lib._results.result import Result
from reserving_lib._terms.parts import REST

# A gap is large if it exceeds the standard error. That limit is kept between these two shares of
# the reserve (docs/between-reviews.md, "The fresh fit and the gap").
_NEVER_LARGE = 0.02
_ALWAYS_LARGE = 0.2
# A gap within this share of what is paid is never large, as in a line that has almost run off.
_IMMATERIAL = 0.001
# The codes of the warnings, each of which is also a check.
_CHECKS = (
    "hold_gap",
    "hold_passed",
    "hold_judgement",
    "hold_adjustment",
    "hold_exposure",
    "hold_line",
)


def hold_tables(fitted: Fitted) -> tuple[dict[str, pa.Table], list[Note]]:
    """The table `held` and its notes, or nothing if no hold is in force."""
    parts = fitted.fitted_parts
    if (held := parts[REST].held) is None:
        return {}, []
    unheld = {name: part.held.fresh if part.held else part.result for name, part in parts.items()}
    fresh = summed(fitted, unheld)
    hold = held.hold
    rows = fitted.booked.by_origin().select(["line", "origin", "latest", "reserve"])
    at_review = {name: part.at_review for name, part in parts.items() if part.at_review is not None}
    reviewed = summed(held.review.data, at_review)
    fresh_reserve = fresh.by_origin()["reserve"]
    rows = (
        rows.append_column("reviewed_ultimate", _ultimates_at(rows, reviewed))
        .append_column("fresh_reserve", fresh_reserve)
        .append_column("gap", pc.subtract(fresh_reserve, rows["reserve"]))
    )
    notes = [*_notes(fitted, held), *_large_gaps(fitted.booked, fresh, hold.from_)]
    return {"held": with_constants(rows, held_from=hold.from_, keep=hold.keep)}, notes


def _ultimates_at(places: pa.Table, result: Result) -> pa.Array:
    known = {
        (row["line"], row["origin"]): row["ultimate"] for row in result.by_origin().to_pylist()
    }
    wanted = zip(places["line"].to_pylist(), places["origin"].to_pylist(), strict=True)
    return pa.array([known.get(place) for place in wanted], pa.float64())


def _notes(fitted: Fitted, held: Held) -> Iterator[Note]:
    reviewed_on = held.hold.from_
    today = fitted.grid.valuation_date
    message = (
        f"the reserve keeps the {held.hold.keep} of {reviewed_on}; the errors, factors and "
        "diagnostics are those of a fresh fit"
    )
    yield Note("info", "hold", message)
    if problem := fitted.lacks.get("held_exposure"):
        message = (
            f"new accidents come in by the held pattern, since the exposure is unusable: {problem}"
        )
        yield Note("warning", "hold_exposure", message)
    parts = zip(fitted.portfolio.bookings, fitted.fitted_parts.values(), strict=True)
    changed = {
        key for booking, part in parts if part.held for key in _changed(booking, reviewed_on, today)
    }
    if changed:
        message = (
            f"{' and '.join(sorted(changed))} changed after the review of {reviewed_on}. That "
            "moves the fresh fit and the errors, but not the held reserve; to book it, "
            "add a hold from this month, or end this one"
        )
        yield Note("warning", "hold_judgement", message)


def _changed(booking: Booking, then: date, today: date) -> Iterator[str]:
    """The keys whose dated judgement differs. Adjustments are booked under a hold too."""
    before, after = (replace(booking.on(day), adjustments=()) for day in (then, today))
    for name in before.options.keys() | after.options.keys():
        if repr(before.options.get(name)) != repr(after.options.get(name)):
            yield f"options.{name}"
    if repr(before.by_origin) != repr(after.by_origin):
        yield "by_origin"


def _large_gaps(booked: Result, fresh: Result, then: date) -> Iterator[Note]:
    """Warns of each line's large gap or, if there is none, of the portfolio's.

    The total is tested too, since gaps of one sign add up faster than errors do.
    """
    of_lines = list(_gaps(booked.by_line(), fresh.by_line(), then))
    return iter(of_lines) if of_lines else _gaps(booked.total(), fresh.total(), then)


def _gaps(booked: pa.Table, fresh: pa.Table, then: date) -> Iterator[Note]:
    for held, fitted in zip(booked.to_pylist(), fresh.to_pylist(), strict=True):
        if held["reserve"] is None or fitted["reserve"] is None:
            continue
        gap = fitted["reserve"] - held["reserve"]
        size = abs(held["reserve"])
        error = held["se"]
        limit = np.clip(
            np.inf if error is None else error, _NEVER_LARGE * size, _ALWAYS_LARGE * size
        )
        if abs(gap) > max(limit, _IMMATERIAL * abs(held["latest"]), 0.005):
            beside = "" if error is None else f", with a standard error of {error:,.0f}"
            message = (
                f"a fresh fit gives {abs(gap):,.0f} {'more' if gap > 0 else 'less'} than the held "
                f"reserve of {held['reserve']:,.0f}{beside}; review the hold of {then}"
            )
            yield Note("warning", "hold_gap", message, held["line"])


def hold_verdicts(notes: pa.Table) -> Iterator[Verdict]:
    """The hold's warnings as checks, which the command line and a scheduler's log show."""
    return note_verdicts("hold", _CHECKS, notes)
