"""A line's payments and allocation keys by segment, reconciled with its triangles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.types import HALF_A_CENT
from reserving_lib._ledger.entries import in_units
from reserving_lib._ledger.exposure import Segment
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._methods.runoff.moments import LEVEL_SEPARATOR
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._terms.portfolio import MOST_SEGMENT_COLUMNS
from reserving_lib._triangles.triangle import Triangle, latest_amounts

# Amounts that cancel leave a little noise, which must not be taken for a key.
_DECIMALS = 6
SEGMENT_COLUMNS = tuple(f"segment_{place + 1}" for place in range(MOST_SEGMENT_COLUMNS))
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
    """One line's sums by segment as known on the date, each with the number of its segment."""

    def __init__(self, ledger: Ledger, fitted: Fitted, line: str) -> None:
        self._grid = fitted.grid
        self.known = ledger.known("segments", [line], self._grid.valuation_date, fitted.conversion)
        numbers = {_NO_SEGMENT: 0}
        columns = (self.known.rows[name].to_pylist() for name in SEGMENT_COLUMNS)
        values = zip(*columns, strict=True)
        self.segment = np.array([numbers.setdefault(v, len(numbers)) for v in values], dtype=int)
        self.segments = list(numbers)

    def amounts(self, name: str, width: int, part: str | None = None) -> np.ndarray:
        """The paid or the case amounts by (origin, segment).

        part: counts only the rows that its `where` picks.
        """
        mills = self.known.mills(name)
        if part is not None:
            mills = mills * pc.equal(self.known.rows["part"], part).fill_null(False).to_numpy()
        origin_month = self.known["origin_month"]
        return in_units(self._grid.by_origin(width, self.segment, origin_month, mills)).T


def line_amounts(
    ledger: Ledger,
    fitted: Fitted,
    sums: LineSums,
    line: str,
    has_reserve: np.ndarray,
    claims: pa.Table | None,
) -> Amounts:
    key_name = fitted.portfolio.allocated_by
    # The keys that the sums by segment do not hold.
    given: dict[Segment, np.ndarray] | None = None
    if key_name == "premium":
        given = _premium(ledger, fitted, line, has_reserve)
    elif key_name == "claim_reserves":
        assert claims is not None
        given = _claim_reserves(fitted, line, claims)
    segments = list(dict.fromkeys([*sums.segments, *(given or ())]))
    paid = sums.amounts("paid", len(segments))
    _reconcile(paid, fitted.paid, line, "paid amount")
    if given is not None:
        nothing = np.zeros(len(fitted.starts))
        key = np.column_stack([given.get(segment, nothing) for segment in segments])
        return Amounts(segments, paid, key, {})
    key = paid
    if key_name == "incurred":
        assert fitted.incurred is not None
        key = (paid + sums.amounts("case", len(segments))).round(_DECIMALS)
        _reconcile(key, fitted.incurred, line, "incurred amount")
    return Amounts(segments, paid, key, _part_keys(sums, fitted, line, len(segments)))


def key_triangle(fitted: Fitted, part: str) -> Triangle:
    """The part's paid or incurred triangle, whichever the key is."""
    paid, incurred = fitted.parts[part]
    triangle = incurred if fitted.portfolio.allocation_key == "incurred" else paid
    assert triangle is not None
    return triangle


def _part_keys(sums: LineSums, fitted: Fitted, line: str, width: int) -> dict[str, np.ndarray]:
    """The key of each part that has a `where`.

    An excess part has none: it is cut from single claims, which the sums by segment do not show.
    """
    key_name = fitted.portfolio.allocated_by
    keys = {}
    for name, part in fitted.portfolio.parts.items():
        if not part.where:
            continue
        triangle = key_triangle(fitted, name)
        key = sums.amounts("paid", width, name)
        if key_name == "incurred":
            cases = sums.amounts("case", width, name)
            # Case reserves that lack the part's column reach it by following their claims. The
            # sums by segment have them in no part, so this part's key is unknown.
            if not cases.any() and _differs(key, triangle, line).any():
                continue
            key = (key + cases).round(_DECIMALS)
        _reconcile(key, triangle, line, f"{key_name} amount of part {name!r}")
        keys[name] = key
    return keys


def _premium(
    ledger: Ledger, fitted: Fitted, line: str, has_reserve: np.ndarray
) -> dict[Segment, np.ndarray]:
    """Each segment's volume by origin."""
    refusal = 'allocation_key is "premium", and'
    if lack := fitted.lacks.get("exposure"):
        raise ReservingError(f"{refusal} {lack}")
    exposure = ledger.exposure
    if lacking := exposure.lacking_columns(fitted.portfolio):
        raise ReservingError(f"{refusal} the exposure has no column {lacking[0]!r}")
    by_segment = exposure.by_segment(fitted.grid, line, "volume")
    volumes = np.array([np.zeros(len(fitted.starts)), *by_segment.values()])
    if has_reserve.any() and not (volumes > 0).any():
        raise ReservingError(f"{refusal} the exposure has no volume for line {line!r}")
    is_unknown = np.isnan(volumes).any(axis=0)
    if (is_unknown & has_reserve).any():
        origins = named_origins(fitted, is_unknown & has_reserve)
        raise ReservingError(f"{refusal} a row of line {line!r} has no volume in {origins}")
    # An origin that is known only in part must not lend its shares to another.
    return {
        padded(segment): np.where(is_unknown, 0.0, volume) for segment, volume in by_segment.items()
    }


def _claim_reserves(fitted: Fitted, line: str, claims: pa.Table) -> dict[Segment, np.ndarray]:
    """The reserves of each segment's open claims, by origin."""
    rows = claims.filter(pc.field("line") == fitted.paid.lines.index(line))
    groups = rows.group_by(["segment", "origin"], use_threads=False)
    sums = groups.aggregate([("reserve", "sum")]).sort_by("segment")
    found: dict[Segment, np.ndarray] = {}
    for row in sums.to_pylist():
        segment = padded(tuple(value or None for value in row["segment"].split(LEVEL_SEPARATOR)))
        by_origin = found.setdefault(segment, np.zeros(len(fitted.starts)))
        by_origin[row["origin"]] = round(row["reserve_sum"], _DECIMALS)
    return found


def padded(segment: Segment) -> Segment:
    """The segment with a null for each segment column that the portfolio does not use."""
    return segment + _NO_SEGMENT[len(segment) :]


def latest_of(triangle: Triangle, line: str) -> np.ndarray:
    """The line's latest amount for each origin; 0 before its first origin."""
    return latest_amounts(triangle)[triangle.lines.index(line)]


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


def named_origins(fitted: Fitted, is_chosen: np.ndarray) -> str:
    return some([fitted.paid.origins[origin] for origin in np.flatnonzero(is_chosen)])
