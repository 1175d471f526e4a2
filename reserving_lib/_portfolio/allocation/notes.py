"""The warnings of an allocation. docs/allocation.md says what each means."""

from collections.abc import Iterator, Sequence

import numpy as np

from reserving_lib._base.errors import money, some
from reserving_lib._base.types import HALF_A_CENT
from reserving_lib._ledger.exposure import Segment
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.notes import Note
from reserving_lib._portfolio.allocation.keys import (
    Amounts,
    LineSums,
    key_triangle,
    latest_of,
    named_origins,
    padded,
)
from reserving_lib._portfolio.allocation.shares import Spread
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._terms.parts import REST

# The share of a reserve that a common key may put on the wrong part without a warning.
_MOST_MISPLACED = 0.1


def line_notes(
    ledger: Ledger,
    fitted: Fitted,
    line: str,
    sums: LineSums,
    amounts: Amounts,
    spreads: Sequence[Spread],
) -> Iterator[Note]:
    for spread in spreads:
        yield from _share_notes(fitted, line, spread)
    if fitted.portfolio.allocation_key == "premium":
        (whole,) = spreads
        is_spread = (np.abs(whole.reserve) >= HALF_A_CENT) & ~whole.shares.is_borrowed
        yield from _premium_notes(fitted, line, amounts, is_spread)
    elif fitted.portfolio.allocation_key != "claim_reserves":
        together = [name for name in fitted.parts if name not in amounts.part_keys]
        yield from _part_notes(fitted, line, together)
    if fitted.exposure is not None:
        yield from _total_row_notes(ledger, fitted, line)
        yield from _missing_row_notes(ledger, fitted, line, sums)


def _label(fitted: Fitted, segment: Segment) -> str:
    values = segment[: len(fitted.portfolio.allocate_by)]
    return "/".join("null" if value is None else repr(value) for value in values)


def _share_notes(fitted: Fitted, line: str, spread: Spread) -> Iterator[Note]:
    """A rule is noted only where there is a reserve for it to move."""
    key = fitted.portfolio.allocated_by
    shares = spread.shares
    reserve = spread.reserve
    has_reserve = np.abs(reserve) >= HALF_A_CENT

    def warning(code: str, message: str) -> Note:
        owner = "" if spread.part is None else f"part {spread.part!r}: "
        return Note("warning", code, owner + message, line)

    if spread.takes_line_key and has_reserve.any():
        message = (
            f"a reserve of {money(round(100 * reserve[has_reserve].sum()))} has no {key} key of "
            "its own in any origin, so it is spread by the shares of the whole line"
        )
        yield warning("allocation_line_key", message)
    if (is_borrowed := shares.is_borrowed & has_reserve).any():
        amount = money(round(100 * reserve[is_borrowed].sum()))
        if shares.has_key:
            origins = named_origins(fitted, is_borrowed)
            message = (
                f"the {key} key is empty or cancels in {origins}, so a reserve "
                f"of {amount} is spread by the shares of the nearest origins"
            )
            yield warning("allocation_borrowed", message)
        else:
            message = f"no origin has a {key} key, so the reserve of {amount} is in no segment"
            yield warning("allocation_no_key", message)
    if (is_clipped := shares.is_clipped & has_reserve).any():
        message = (
            f"in {named_origins(fitted, is_clipped)}, a segment's {key} amount has the "
            "opposite sign to the total, so it gets no reserve"
        )
        yield warning("allocation_negative", message)


def _premium_notes(
    fitted: Fitted, line: str, amounts: Amounts, is_spread: np.ndarray
) -> Iterator[Note]:
    """Warns of segments with payments but no premium, as when two tables spell them differently."""
    lacks_premium = ((amounts.paid != 0) & (amounts.key == 0))[is_spread].any(axis=0)
    if lacks_premium.any():
        names = [_label(fitted, amounts.segments[int(n)]) for n in np.flatnonzero(lacks_premium)]
        message = (
            "these segments have payments in an origin in which they have no premium, and get "
            f"none of its reserve: {some(names)}"
        )
        yield Note("warning", "allocation_no_premium", message, line)


def _part_notes(fitted: Fitted, line: str, together: Sequence[str]) -> Iterator[Note]:
    """Warns where the parts in `together`, which share one key, draw reserve from each other.

    A large claim that is paid in full weighs much in that key, and nothing in the reserve.
    """
    if len(together) < 2:
        return
    for name, settings in fitted.portfolio.parts.items():
        if settings.where and name in together:
            message = (
                f"part {name!r} is spread together with {REST!r}, since the case reserves lack a "
                "column that it picks by; add that column to give the part its own key"
            )
            yield Note("warning", "allocation_parts", message, line)
    keys = np.abs([latest_of(key_triangle(fitted, name), line) for name in together])
    position = fitted.paid.lines.index(line)
    # The parts' payments may run for different numbers of periods.
    payments = [fitted.fitted_parts[name].result.payments[position] for name in together]
    reserves = np.abs([np.nansum(of_part, axis=1) for of_part in payments])
    has_key = keys.sum(axis=0) > 0
    keys = keys[:, has_key]
    reserves = reserves[:, has_key]
    # What each part would get by its share of the key, less its own reserve, is misplaced
    # (docs/allocation.md, "Parts").
    by_key = keys / keys.sum(axis=0) * reserves.sum(axis=0)
    excess = (by_key - reserves).clip(0).sum(axis=1)
    if excess.sum() > max(_MOST_MISPLACED * reserves.sum(), HALF_A_CENT):
        part = together[int(np.argmax(excess))]
        message = (
            f"part {part!r} weighs more in the {fitted.portfolio.allocated_by} key than in the "
            f"reserve, so its segments draw {excess.max() / reserves.sum():.0%} of the reserve "
            f"of {some([repr(name) for name in together])} from the other parts; "
            'allocation_key = "premium" avoids that'
        )
        yield Note("warning", "allocation_parts", message, line)


def _missing_row_notes(ledger: Ledger, fitted: Fitted, line: str, sums: LineSums) -> Iterator[Note]:
    """Warns of segments that have claims in a month without a row of exposure.

    A line's missing row leaves its exposure unknown, but a segment's only lowers it, unnoticed.
    """
    exposure = ledger.exposure
    portfolio = fitted.portfolio
    if exposure.lacking_columns(portfolio):
        return
    covered = {
        padded(segment): months
        for segment, months in exposure.covered_months(fitted.grid, line).items()
    }
    of_line = set[int]().union(*covered.values())
    months = sums.known["origin_month"]
    # Claims without any segment value say nothing about the exposure table.
    counted = (sums.segment > 0) & np.isin(months, list(of_line))
    pairs = zip(sums.segment[counted].tolist(), months[counted].tolist(), strict=True)
    lacking = {n for n, month in pairs if month not in covered.get(sums.segments[n], ())}
    if lacking:
        names = [_label(fitted, sums.segments[number]) for number in sorted(lacking)]
        message = (
            "these segments have claims in months for which only others have exposure, so the "
            f"line's exposure may be too low: {some(names)}"
        )
        yield Note("warning", "exposure_segment_missing", message, line)


def _total_row_notes(ledger: Ledger, fitted: Fitted, line: str) -> Iterator[Note]:
    """A total among the segments' rows would double the exposure, and look like a segment."""
    for measure in ("volume", "prior_ultimate"):
        by_segment = ledger.exposure.by_segment(fitted.grid, line, measure)
        amounts = np.nan_to_num(np.array(list(by_segment.values())))
        # Two segments of one size are no sign of a total.
        if len(amounts) < 3:
            continue
        is_half = np.isclose(2 * amounts, amounts.sum(axis=0), rtol=1e-9) & (amounts > 0)
        is_split = (amounts > 0).sum(axis=0) >= 3
        if is_split.any() and is_half[:, is_split].all(axis=1).any():
            message = (
                f"one segment's {measure} equals the sum of all the others in every origin: if its "
                "rows are totals, the line's exposure is counted twice"
            )
            yield Note("warning", "exposure_total_row", message, line)
