"""The old system's last reserves, on the portfolio's origins and in its currency."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.notes import Note
from reserving_lib._ledger.old_reserves import OldReserve, old_reserves, overlap
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.tables.results import with_constants
from reserving_lib._terms.terms import Terms
from reserving_lib._triangles.calendar import month_before, month_number

_AMOUNTS = ("reserve", "ceded_reserve", "discounted_reserve")
# Two systems' reserves that are further apart are more likely in other units, or of another sign.
_MOST_APART = 5
Placed = dict[tuple[str, str | None], np.ndarray]


def opening_tables(
    ledger: Ledger, terms: Terms, fitted: Fitted, tables: Mapping[str, pa.Table]
) -> tuple[dict[str, pa.Table], list[Note]]:
    """On the date of those reserves and a month later, since either may be the first close."""
    today = fitted.grid.valuation_date
    try:
        if problem := ledger.sources.problems.get("opening"):
            raise ReservingError(problem)
        found = old_reserves(ledger.opening, terms.portfolio)
        if found is None or found[0] not in (today, month_before(today)):
            return {}, []
        day, rows = found
        rates = _rates(ledger, terms, fitted, day, rows)
    except ReservingError as error:
        return {}, [Note("warning", "opening_unused", f"no opening reserves are used: {error}")]
    placed: Placed = {}
    notes = []
    for position, line in enumerate(fitted.paid.lines):
        if not (own := [row for row in rows if row.line == line]):
            message = "the opening reserves lack this line, so it counts as added to the portfolio"
            notes.append(Note("warning", "opening_lacks_line", message, line))
            continue
        placed |= _placed(own, rates, fitted, day)
        notes += _comparison(own, rates, fitted, position, day)
    amounts = dict(zip(_AMOUNTS, np.array([*placed.values()]).T, strict=True))
    columns = {
        "line": pa.array([line for line, _ in placed], pa.string()),
        "origin": pa.array([origin for _, origin in placed], pa.string()),
        **{name: pa.array(values, from_pandas=True) for name, values in amounts.items()},
    }
    for name, table, basis in (
        ("ceded_reserve", "net_reserves", "net"),
        ("discounted_reserve", "discounted", "discounted"),
    ):
        if table in tables and np.isnan(amounts[name]).any():
            message = (
                f"no {basis} movements start from the opening reserves, since these do not all "
                f"have a {name}"
            )
            notes.append(Note("warning", f"opening_not_{basis}", message))
    return {"opening_reserves": with_constants(pa.table(columns), opening_date=day)}, notes


def _rates(
    ledger: Ledger, terms: Terms, fitted: Fitted, day: date, rows: Sequence[OldReserve]
) -> dict[str | None, float]:
    """The portfolio's currency for one unit of each, on the date of the reserves."""
    own = fitted.conversion.currency or ledger.currency_of(terms.name, fitted.grid.valuation_date)
    rates: dict[str | None, float] = {None: 1.0, own: 1.0}
    others = sorted({row.currency for row in rows if row.currency} - {own})
    if own is None and len(others) < 2:
        return rates | dict.fromkeys(others, 1.0)
    for currency in others:
        of_it, of_own = (
            ledger.exchange_rates.closing(code, terms.company.currency, day)
            for code in (currency, own or currency)
        )
        rates[currency] = of_it.value / of_own.value
    return rates


def _our_origins(fitted: Fitted, day: date) -> dict[str, range]:
    """The months of each that has begun by the day."""
    length = fitted.grid.origin_months
    return {
        name: range(start, start + length)
        for name, start in zip(fitted.paid.origins, fitted.starts, strict=True)
        if start <= month_number(day)
    }


def _placed(
    rows: Sequence[OldReserve], rates: Mapping[str | None, float], fitted: Fitted, day: date
) -> Placed:
    """One line's rows, each in the origin that holds it. An origin that they lack has 0.

    A row that spans several origins cannot be split, so these origins share one row without a name.
    """
    line = rows[0].line
    ours = _our_origins(fitted, day)
    met = [[name for name, months in ours.items() if overlap(row.months, months)] for row in rows]
    pooled = {name for names in met if len(names) > 1 for name in names}
    if is_rolling := fitted.portfolio.rolling_origins:
        pooled = set(ours)
    placed: Placed = {(line, name): np.zeros(len(_AMOUNTS)) for name in ours if name not in pooled}
    for row, names in zip(rows, met, strict=True):
        origin = names[0] if names else row.origin
        place = line, None if is_rolling or origin in pooled else origin
        amounts = np.array([getattr(row, name) for name in _AMOUNTS]) * rates[row.currency]
        # Where nothing is reserved, an empty cell can only be 0.
        placed[place] = placed.get(place, 0.0) + (
            amounts if row.reserve else np.nan_to_num(amounts)
        )
    return placed


def _comparison(
    rows: Sequence[OldReserve],
    rates: Mapping[str | None, float],
    fitted: Fitted,
    position: int,
    day: date,
) -> Iterator[Note]:
    """One line's reserves in both systems, and what only one of them has."""
    line = rows[0].line
    origins = _our_origins(fitted, day)
    by_origin = np.nan_to_num(fitted.booked.payments[position].sum(axis=1))
    theirs = sum(row.reserve * rates[row.currency] for row in rows)
    ours = by_origin.sum()
    both = (
        f"the old system reserved {theirs:,.0f} on {day}, and this one {ours:,.0f} on "
        f"{fitted.grid.valuation_date}"
    )
    yield Note("info", "opening", both, line)
    if theirs * ours < 0 or max(abs(theirs), abs(ours)) > _MOST_APART * min(abs(theirs), abs(ours)):
        yield Note("warning", "opening_far_off", f"{both}: check the units and the sign", line)
    unknown = [
        row
        for row in rows
        if row.reserve and not any(overlap(row.months, months) for months in origins.values())
    ]
    if unknown:
        message = (
            f"the old system reserved {sum(r.reserve * rates[r.currency] for r in unknown):,.0f} "
            f"for the origins {some(row.origin for row in unknown)}, of which this one has no "
            "data: the change of system releases all of it"
        )
        yield Note("warning", "opening_origin_unknown", message, line)
    lacking = {
        name: reserve
        for (name, months), reserve in zip(origins.items(), by_origin, strict=False)
        if round(reserve) and not any(overlap(row.months, months) for row in rows)
    }
    if lacking:
        message = (
            f"the opening reserves lack the origins {some(lacking)}, for which this system "
            f"reserves {sum(lacking.values()):,.0f}: they count as 0"
        )
        yield Note("warning", "opening_lacks_origin", message, line)
