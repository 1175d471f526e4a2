"""A line's payments and allocation keys by segment, reconciled with its triangles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation.exposure import ExposureRows, Segment
from reserving_jobs._storage.run import Run
from reserving_jobs._storage.segments import SEGMENT_COLUMNS, SEGMENTS
from reserving_jobs._valuation.value import Inputs
from reserving_lib import ReservingError, Triangle
from reserving_lib._internal import month_number, some

# Amounts that cancel leave a little noise, which must not be taken for a key.
_DECIMALS = 6
HALF_A_CENT = 0.005
_NO_SEGMENT: Segment = (None,) * len(SEGMENT_COLUMNS)


@dataclass(frozen=True)
class Amounts:
    """One line's amounts by (origin, segment). The first segment is the one without any value.

    paid, key: those of the whole line. part_keys: those of the parts that have a key of their own.
    """

    segments: Sequence[Segment]
    paid: np.ndarray
    key: np.ndarray
    part_keys: Mapping[str, np.ndarray]

    @property
    def common_key(self) -> np.ndarray:
        """The key of `rest`, together with the parts that have no key of their own."""
        return (self.key - sum(self.part_keys.values())).round(_DECIMALS)


class LineSums:
    """One line's rows of the run's file, each with the number of its segment."""

    def __init__(self, rows: pa.Table) -> None:
        self.rows = rows
        numbers = {_NO_SEGMENT: 0}
        values = zip(*(rows[name].to_pylist() for name in SEGMENT_COLUMNS), strict=True)
        self.segment = np.array([numbers.setdefault(v, len(numbers)) for v in values], dtype=int)
        self.segments = list(numbers)

    def known(self, name: str, inputs: Inputs, width: int, part: str | None = None) -> np.ndarray:
        """A column of mills by (origin, segment), as known on the date and at its rates.

        part: counts only the rows that its `where` picks.
        """
        rows = self.rows
        grid = inputs.grid
        starts = inputs.starts
        amounts = rows[name].to_numpy() / 1000 * inputs.conversion.of(rows["currency"])
        origin = (rows["origin_month"].to_numpy().astype(int) - starts[0]) // grid.origin_months
        is_visible = rows["visible_month"].to_numpy() <= month_number(grid.valuation_date)
        # An origin before the first has only case reserves that have been released.
        counted = is_visible & (origin >= 0)
        if part is not None:
            counted &= pc.equal(rows["part"], part).fill_null(False).to_numpy()
        cell = (origin * width + self.segment)[counted]
        sums = np.bincount(cell, amounts[counted], len(starts) * width)
        return sums.reshape(len(starts), width).round(_DECIMALS).astype(float)


def line_sums(run: Run, lines: Sequence[str]) -> dict[str, LineSums]:
    name = "segments", tuple(lines)
    if name not in run.kept:
        rows = SEGMENTS.read(run.folder, where=pc.field("line").isin(list(lines)))
        # No figure may depend on the order in which an engine gives its rows.
        rows = rows.sort_by([(column, "ascending") for column in rows.schema.names])
        run.kept[name] = {n: LineSums(rows.filter(pc.field("line") == n)) for n in lines}
    return run.kept[name]


def exposure_rows(run: Run) -> ExposureRows:
    if "exposure" not in run.kept:
        run.kept["exposure"] = ExposureRows.read(run)
    return run.kept["exposure"]


def line_amounts(run: Run, inputs: Inputs, line: str, has_reserve: np.ndarray) -> Amounts:
    key_name = inputs.portfolio.allocated_by
    sums = line_sums(run, inputs.portfolio.lines)[line]
    premium = _premium(run, inputs, line, has_reserve) if key_name == "premium" else {}
    segments = list(dict.fromkeys([*sums.segments, *premium]))
    paid = sums.known("paid_mills", inputs, len(segments))
    _reconcile(paid, inputs.paid, line, "paid amount")
    if key_name == "premium":
        nothing = np.zeros(len(inputs.starts))
        key = np.column_stack([premium.get(segment, nothing) for segment in segments])
        return Amounts(segments, paid, key, {})
    key = paid
    if key_name == "incurred":
        assert inputs.incurred is not None
        key = (paid + sums.known("case_mills", inputs, len(segments))).round(_DECIMALS)
        _reconcile(key, inputs.incurred, line, "incurred amount")
    return Amounts(segments, paid, key, _part_keys(sums, inputs, line, len(segments)))


def key_triangle(inputs: Inputs, part: str) -> Triangle:
    """The part's paid or incurred triangle, whichever the key is."""
    paid, incurred = inputs.parts[part]
    triangle = incurred if inputs.portfolio.allocation_key == "incurred" else paid
    assert triangle is not None
    return triangle


def _part_keys(sums: LineSums, inputs: Inputs, line: str, width: int) -> dict[str, np.ndarray]:
    """The key of each part that has a `where`.

    An excess part has none: it is cut from single claims, which the sums by segment do not show.
    """
    key_name = inputs.portfolio.allocated_by
    keys = {}
    for name, part in inputs.portfolio.parts.items():
        if not part.where:
            continue
        triangle = key_triangle(inputs, name)
        key = sums.known("paid_mills", inputs, width, name)
        if key_name == "incurred":
            cases = sums.known("case_mills", inputs, width, name)
            # Case reserves that lack the part's column reach it by following their claims. The
            # sums by segment have them in no part, so this part's key is unknown.
            if not cases.any() and _differs(key, triangle, line).any():
                continue
            key = (key + cases).round(_DECIMALS)
        _reconcile(key, triangle, line, f"{key_name} amount of part {name!r}")
        keys[name] = key
    return keys


def _premium(
    run: Run, inputs: Inputs, line: str, has_reserve: np.ndarray
) -> dict[Segment, np.ndarray]:
    """Each segment's volume by origin."""
    refusal = 'allocation_key is "premium", and'
    if isinstance(inputs.exposure, str):
        raise ReservingError(f"{refusal} {inputs.exposure}")
    exposure = exposure_rows(run)
    if lacking := exposure.lacking_columns(inputs.portfolio):
        raise ReservingError(f"{refusal} the exposure has no column {lacking[0]!r}")
    by_segment = exposure.by_segment(inputs.grid, inputs.starts, line, "volume")
    volumes = np.array([np.zeros(len(inputs.starts)), *by_segment.values()])
    if has_reserve.any() and not (volumes > 0).any():
        raise ReservingError(f"{refusal} the exposure has no volume for line {line!r}")
    is_unknown = np.isnan(volumes).any(axis=0)
    if (is_unknown & has_reserve).any():
        origins = named_origins(inputs, is_unknown & has_reserve)
        raise ReservingError(f"{refusal} a row of line {line!r} has no volume in {origins}")
    # An origin that is known only in part must not lend its shares to another.
    return {
        padded(segment): np.where(is_unknown, 0.0, volume) for segment, volume in by_segment.items()
    }


def padded(segment: Segment) -> Segment:
    """The segment with a null for each segment column that the portfolio does not use."""
    return segment + _NO_SEGMENT[len(segment) :]


def latest_of(triangle: Triangle, line: str) -> np.ndarray:
    """The line's latest amount for each origin; 0 before its first origin."""
    values = triangle.cumulative[triangle.lines.index(line)]
    last = values.shape[1] - 1 - np.argmax(~np.isnan(values[:, ::-1]), axis=1)
    return np.nan_to_num(values[np.arange(len(values)), last])


def _differs(amounts: np.ndarray, whole: Triangle, line: str) -> np.ndarray:
    """By origin: whether the segments miss the triangle's latest amount."""
    gaps = np.abs(amounts.sum(axis=1) - latest_of(whole, line))
    # The second term is what floats lose in a very large sum.
    return gaps > HALF_A_CENT + 1e-12 * np.abs(amounts).sum(axis=1)


def _reconcile(amounts: np.ndarray, whole: Triangle, line: str, name: str) -> None:
    """Refuses segments that do not sum to the triangle. They come from a query of their own."""
    differs = _differs(amounts, whole, line)
    if differs.any():
        origin = whole.origins[int(np.argmax(differs))]
        raise ReservingError(f"the segments of line {line!r} do not sum to its {name} in {origin}")


def named_origins(inputs: Inputs, is_chosen: np.ndarray) -> str:
    return some([inputs.paid.origins[origin] for origin in np.flatnonzero(is_chosen)])
