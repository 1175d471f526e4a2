"""Spreads the reserve over segments. docs/allocation.md states the rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation.exposure import ExposureRows, Segment
from reserving_jobs._base.months import month_number
from reserving_jobs._base.text import money, some
from reserving_jobs._storage.run import Run
from reserving_jobs._storage.segments import SEGMENT_COLUMNS, SEGMENTS
from reserving_jobs._valuation.notes import Note
from reserving_jobs._valuation.shape import with_constants
from reserving_jobs._valuation.value import Inputs
from reserving_lib import ReservingError, Triangle

# Amounts that cancel leave a little noise, which must not be taken for a key.
_DECIMALS = 6
_HALF_A_CENT = 0.005
# An origin's key says nothing once its negative amounts cancel more than this of the positive.
_MOST_CANCELLED = 0.5
# The share of a line's reserve that a key may put on the wrong part without a warning.
_MOST_MISPLACED = 0.1
_NO_SEGMENT: Segment = (None,) * len(SEGMENT_COLUMNS)


@dataclass(frozen=True)
class _Amounts:
    """One line's amounts by (origin, segment). The first segment is the one without any value."""

    segments: Sequence[Segment]
    paid: np.ndarray
    key: np.ndarray


@dataclass(frozen=True)
class Shares:
    """values: by (origin, segment); each origin's are from 0 to 1, and sum to 1.

    By origin: whether its own key was of no use, and whether it was used without some segments.
    has_key: false if no origin has one, so that the first segment takes everything.
    """

    values: np.ndarray
    is_borrowed: np.ndarray
    is_clipped: np.ndarray
    has_key: bool


class _LineSums:
    """One line's rows of the run's file, each with the number of its segment."""

    def __init__(self, rows: pa.Table) -> None:
        self.rows = rows
        numbers = {_NO_SEGMENT: 0}
        values = zip(*(rows[name].to_pylist() for name in SEGMENT_COLUMNS), strict=True)
        self.segment = np.array([numbers.setdefault(v, len(numbers)) for v in values], dtype=int)
        self.segments = list(numbers)

    def known(self, name: str, inputs: Inputs, width: int) -> np.ndarray:
        """A column of mills by (origin, segment), as known on the date and at its rates."""
        rows, grid, starts = self.rows, inputs.grid, inputs.starts
        amounts = rows[name].to_numpy() / 1000 * inputs.conversion.of(rows["currency"])
        origin = (rows["origin_month"].to_numpy().astype(int) - starts[0]) // grid.origin_months
        is_visible = rows["visible_month"].to_numpy() <= month_number(grid.valuation_date)
        # An origin before the first has only case reserves that have been released.
        counted = is_visible & (origin >= 0)
        cell = (origin * width + self.segment)[counted]
        sums = np.bincount(cell, amounts[counted], len(starts) * width)
        return sums.reshape(len(starts), width).round(_DECIMALS).astype(float)


def allocation_tables(run: Run, inputs: Inputs) -> tuple[dict[str, pa.Table], list[Note]]:
    """None without `allocate_by`, where the view shows each reserve whole."""
    portfolio = inputs.portfolio
    if not portfolio.allocate_by:
        return {}, []
    if portfolio.allocation_key == "incurred" and inputs.incurred is None:
        raise ReservingError(
            'allocation_key is "incurred", and there are no sound case reserves on '
            f"{inputs.grid.valuation_date}"
        )
    columns = ", ".join(portfolio.allocate_by)
    message = f"the reserve is spread over {columns} by {portfolio.allocated_by}"
    tables, notes = [], [Note("info", "allocation", message)]
    booked = inputs.booked.by_origin()
    for line in portfolio.lines:
        rows = booked.filter(pc.field("line") == line)
        origins = pc.index_in(rows["origin"], pa.array(inputs.paid.origins)).to_numpy()
        reserve = np.zeros(len(inputs.starts))
        reserve[origins] = rows["reserve"].to_numpy()
        has_reserve = np.abs(reserve) >= _HALF_A_CENT
        amounts = _amounts(run, inputs, line, has_reserve)
        found = shares(amounts.key, max(12 // inputs.grid.origin_months, 1))
        table = _table(inputs, amounts, found, reserve, origins)
        tables.append(with_constants(table, line=line))
        notes += _share_notes(inputs, line, found, reserve)
        if portfolio.allocation_key == "premium":
            notes += _premium_notes(inputs, line, amounts, has_reserve & ~found.is_borrowed)
        else:
            notes += _part_notes(inputs, line)
        if portfolio.uses_exposure and not isinstance(inputs.exposure, str):
            notes += _total_row_notes(run, inputs, line)
            notes += _missing_row_notes(run, inputs, line)
    return {"allocated_reserves": pa.concat_tables(tables)}, notes


def shares(key: np.ndarray, neighbours: int) -> Shares:
    """key: one line's, by (origin, segment). neighbours: how many origins lend to an empty one."""
    # In a line of recoveries the negative amounts are the ordinary ones.
    signed = -key if key.sum() < 0 else key
    weights = signed.clip(0)
    positive, negative = weights.sum(axis=1), (-signed).clip(0).sum(axis=1)
    is_usable = (positive > 0) & (negative <= _MOST_CANCELLED * positive)
    lenders = np.flatnonzero(is_usable if is_usable.any() else positive > 0)
    used = weights.copy()
    for origin in np.flatnonzero(~is_usable):
        # Of two that are equally near, the older one comes first.
        nearest = lenders[np.argsort(np.abs(lenders - origin), kind="stable")[:neighbours]]
        used[origin] = weights[nearest].sum(axis=0)
    if not len(lenders):
        used[:, 0] = 1.0
    values = used / used.sum(axis=1, keepdims=True)
    return Shares(values, ~is_usable, is_usable & (negative > 0), bool(len(lenders)))


def _sums(run: Run, lines: Sequence[str]) -> dict[str, _LineSums]:
    name = "segments", tuple(lines)
    if name not in run.kept:
        rows = SEGMENTS.read(run.folder, where=pc.field("line").isin(list(lines)))
        # No figure may depend on the order in which an engine gives its rows.
        rows = rows.sort_by([(column, "ascending") for column in rows.schema.names])
        run.kept[name] = {n: _LineSums(rows.filter(pc.field("line") == n)) for n in lines}
    return run.kept[name]


def _exposure_rows(run: Run) -> ExposureRows:
    if "exposure" not in run.kept:
        run.kept["exposure"] = ExposureRows.read(run)
    return run.kept["exposure"]


def _amounts(run: Run, inputs: Inputs, line: str, has_reserve: np.ndarray) -> _Amounts:
    key_name = inputs.portfolio.allocated_by
    sums = _sums(run, inputs.portfolio.lines)[line]
    premium = _premium(run, inputs, line, has_reserve) if key_name == "premium" else {}
    segments = list(dict.fromkeys([*sums.segments, *premium]))
    key = paid = sums.known("paid_mills", inputs, len(segments))
    _reconcile(paid, inputs.paid, line, "paid")
    if key_name == "incurred":
        assert inputs.incurred is not None
        key = (paid + sums.known("case_mills", inputs, len(segments))).round(_DECIMALS)
        _reconcile(key, inputs.incurred, line, "incurred")
    elif key_name == "premium":
        nothing = np.zeros(len(inputs.starts))
        key = np.column_stack([premium.get(segment, nothing) for segment in segments])
    return _Amounts(segments, paid, key)


def _premium(
    run: Run, inputs: Inputs, line: str, has_reserve: np.ndarray
) -> dict[Segment, np.ndarray]:
    """Each segment's volume by origin."""
    refusal = 'allocation_key is "premium", and'
    if isinstance(inputs.exposure, str):
        raise ReservingError(f"{refusal} {inputs.exposure}")
    exposure = _exposure_rows(run)
    if lacking := exposure.lacking_columns(inputs.portfolio):
        raise ReservingError(f"{refusal} the exposure has no column {lacking[0]!r}")
    found = exposure.by_segment(inputs.grid, inputs.starts, line, "volume")
    volumes = np.array([np.zeros(len(inputs.starts)), *found.values()])
    if has_reserve.any() and not (volumes > 0).any():
        raise ReservingError(f"{refusal} the exposure has no volume for line {line!r}")
    is_unknown = np.isnan(volumes).any(axis=0)
    if (is_unknown & has_reserve).any():
        origins = _named(inputs, is_unknown & has_reserve)
        raise ReservingError(f"{refusal} a row of line {line!r} has no volume in {origins}")
    # An origin that is known only in part must not lend its shares to another.
    return {_padded(segment): np.where(is_unknown, 0.0, each) for segment, each in found.items()}


def _padded(segment: Segment) -> Segment:
    return segment + _NO_SEGMENT[len(segment) :]


def _latest(triangle: Triangle, line: str) -> np.ndarray:
    """By origin; 0 before the line's first."""
    values = triangle.cumulative[triangle.lines.index(line)]
    last = values.shape[1] - 1 - np.argmax(~np.isnan(values[:, ::-1]), axis=1)
    return np.nan_to_num(values[np.arange(len(values)), last])


def _reconcile(amounts: np.ndarray, whole: Triangle, line: str, name: str) -> None:
    """The segments have a query of their own, so they are held against the triangle."""
    gaps = np.abs(amounts.sum(axis=1) - _latest(whole, line))
    # The second term is what floats lose in a very large sum.
    is_apart = gaps > _HALF_A_CENT + 1e-12 * np.abs(amounts).sum(axis=1)
    if is_apart.any():
        origin = whole.origins[int(np.argmax(is_apart))]
        raise ReservingError(
            f"the segments of line {line!r} do not sum to its {name} amount in {origin}"
        )


def _table(
    inputs: Inputs, amounts: _Amounts, found: Shares, reserve: np.ndarray, origins: np.ndarray
) -> pa.Table:
    """origins: those that the line has a row for in `reserves`."""
    is_shown = (amounts.paid != 0) | (found.values > 0)
    row, segment = np.nonzero(is_shown[origins])
    origin = origins[row]
    columns = {"origin": pa.array(inputs.paid.origins, pa.string()).take(origin)}
    for name, values in zip(SEGMENT_COLUMNS, zip(*amounts.segments, strict=True), strict=True):
        columns[name] = pa.array(values, pa.string()).take(segment)
    columns["latest"] = pa.array(amounts.paid[origin, segment])
    allocated = reserve[origin] * found.values[origin, segment]
    return pa.table(columns | {"reserve": pa.array(allocated, from_pandas=True)})


def _named(inputs: Inputs, is_chosen: np.ndarray) -> str:
    return some([inputs.paid.origins[origin] for origin in np.flatnonzero(is_chosen)])


def _label(inputs: Inputs, segment: Segment) -> str:
    values = segment[: len(inputs.portfolio.allocate_by)]
    return "/".join("null" if value is None else repr(value) for value in values)


def _share_notes(inputs: Inputs, line: str, found: Shares, reserve: np.ndarray) -> Iterator[Note]:
    """A rule is noted only where there is a reserve for it to move."""
    key, has_reserve = inputs.portfolio.allocated_by, np.abs(reserve) >= _HALF_A_CENT
    if (is_borrowed := found.is_borrowed & has_reserve).any():
        amount = money(round(100 * reserve[is_borrowed].sum()))
        if found.has_key:
            message = (
                f"the {key} key is empty or cancels in {_named(inputs, is_borrowed)}, so a reserve "
                f"of {amount} is spread by the shares of the nearest origins"
            )
            yield Note("warning", "allocation_borrowed", message, line)
        else:
            message = f"no origin has a {key} key, so the reserve of {amount} is in no segment"
            yield Note("warning", "allocation_no_key", message, line)
    if (is_clipped := found.is_clipped & has_reserve).any():
        message = (
            f"in {_named(inputs, is_clipped)}, a segment's {key} amount has the opposite sign to "
            "the line's, so it gets no reserve"
        )
        yield Note("warning", "allocation_negative", message, line)


def _premium_notes(
    inputs: Inputs, line: str, amounts: _Amounts, is_spread: np.ndarray
) -> Iterator[Note]:
    """The usual cause is a value that the two tables spell differently."""
    lacks_premium = ((amounts.paid != 0) & (amounts.key == 0))[is_spread].any(axis=0)
    if lacks_premium.any():
        names = [_label(inputs, amounts.segments[int(n)]) for n in np.flatnonzero(lacks_premium)]
        message = (
            "these segments have payments in an origin in which they have no premium, and get "
            f"none of its reserve: {some(names)}"
        )
        yield Note("warning", "allocation_no_premium", message, line)


def _part_notes(inputs: Inputs, line: str) -> Iterator[Note]:
    """A paid storm weighs much in the key and nothing in the reserve."""
    if not inputs.parts:
        return
    side = int(inputs.portfolio.allocation_key == "incurred")
    triangles = [inputs.parts[name][side] for name in inputs.valued_parts]
    keys = np.array([np.abs(_latest(each, line)) for each in triangles if each is not None])
    position = inputs.paid.lines.index(line)
    payments = [each.result.payments[position] for each in inputs.valued_parts.values()]
    reserves = np.abs(np.nansum(payments, axis=2))
    has_key = keys.sum(axis=0) > 0
    keys, reserves = keys[:, has_key], reserves[:, has_key]
    by_key = keys / keys.sum(axis=0) * reserves.sum(axis=0)
    excess = (by_key - reserves).clip(0).sum(axis=1)
    if excess.sum() > max(_MOST_MISPLACED * reserves.sum(), _HALF_A_CENT):
        part = list(inputs.valued_parts)[int(np.argmax(excess))]
        message = (
            f"part {part!r} weighs more in the {inputs.portfolio.allocated_by} key than in the "
            f"reserve, so its segments draw {excess.max() / reserves.sum():.0%} of the line's "
            'reserve from other parts; allocation_key = "premium" avoids that'
        )
        yield Note("warning", "allocation_parts", message, line)


def _missing_row_notes(run: Run, inputs: Inputs, line: str) -> Iterator[Note]:
    """A segment's missing row lowers the line's exposure, where a line's would leave it unknown."""
    exposure, portfolio = _exposure_rows(run), inputs.portfolio
    if exposure.lacking_columns(portfolio):
        return
    covered = {_padded(s): each for s, each in exposure.covered_months(inputs.grid, line).items()}
    of_line = set[int]().union(*covered.values())
    sums = _sums(run, portfolio.lines)[line]
    is_visible = sums.rows["visible_month"].to_numpy() <= month_number(inputs.grid.valuation_date)
    months = sums.rows["origin_month"].to_numpy()
    # Claims without any segment value say nothing about the exposure table.
    counted = is_visible & (sums.segment > 0) & np.isin(months, list(of_line))
    pairs = zip(sums.segment[counted].tolist(), months[counted].tolist(), strict=True)
    lacking = {n for n, month in pairs if month not in covered.get(sums.segments[n], ())}
    if lacking:
        names = [_label(inputs, sums.segments[number]) for number in sorted(lacking)]
        message = (
            "these segments have claims in months for which only others have exposure, so the "
            f"line's exposure may be too low: {some(names)}"
        )
        yield Note("warning", "exposure_segment_missing", message, line)


def _total_row_notes(run: Run, inputs: Inputs, line: str) -> Iterator[Note]:
    """A total among the segments' rows would double the exposure, and look like a segment."""
    for measure in ("volume", "prior_ultimate"):
        found = _exposure_rows(run).by_segment(inputs.grid, inputs.starts, line, measure)
        amounts = np.nan_to_num(np.array(list(found.values())))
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
