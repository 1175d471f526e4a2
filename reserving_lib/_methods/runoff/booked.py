"""A line's forecast on the origins and ages of its triangle, and claim by claim."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from reserving_lib._base.arrow import labels, stack, table
from reserving_lib._base.types import Array, Index, Mask, divide, sum_by
from reserving_lib._development.cells import Cells
from reserving_lib._methods.runoff.forecast import Forecast
from reserving_lib._results.fit import ClaimValues
from reserving_lib._triangles.timeline import months_covered

_CLAIM_RESERVES = pa.schema(
    [(name, pa.string()) for name in ("line", "origin", "claim_id")]
    + [(name, pa.float64()) for name in ("paid", "case_reserve", "reserve")]
)


class BookedLine:
    """origin: by month before the valuation month, its origin in the triangle.

    counts: by (month, period ahead), the payments that are booked. A given tail replaces the rest.
    payments: by (origin, age).
    """

    PARAMETERS = (
        "open_claims_reserve",
        "closed_claims_reserve",
        "unreported_claims_reserve",
        "unreported_count",
    )

    def __init__(self, cells: Cells, line: int, forecast: Forecast, has_tail: bool) -> None:
        self.line = line
        self.forecast = forecast
        triangle = cells.triangle
        months, periods = forecast.payments.shape
        since_start = months_covered(triangle) - 1 - np.arange(months)
        self._origins = len(triangle.origins)
        # A month outside the line's origins is booked in the nearest, so that nothing is lost.
        present = np.flatnonzero(cells.present[line])
        origin = since_start // triangle.calendar.origin_months
        self.origin: Index = origin.clip(present[0], present[-1])
        column = cells.latest_age[line, self.origin, None] + np.arange(1, periods + 1)
        self.is_past_last_age: Mask = column > cells.last_age[line]
        self.counts: Mask = ~(self.is_past_last_age & has_tail)
        self.payments: Array = np.zeros(cells.shape[1:])
        place = self.origin[:, None], np.minimum(column, cells.final_age[line])
        np.add.at(self.payments, place, forecast.payments * self.counts)

    def _by_origin(self, values: Array) -> Array:
        return sum_by(self.origin, values, self._origins)

    def scale(self, reserve: Array) -> Array:
        """By origin: a given tail moves the reserves of all the claims in proportion."""
        own = self._by_origin(self.forecast.payments.sum(axis=1))
        return np.where(own * reserve > 0, divide(reserve, own), 0.0)

    def split(self, reserve: Array) -> dict[str, Array]:
        """By origin. A tail for which the model sees no cause falls to the closed claims."""
        forecast = self.forecast
        of_open = self._by_origin(forecast.of_open) * self.scale(reserve)
        of_unreported = self._by_origin(forecast.of_unreported) * self.scale(reserve)
        count = self._by_origin(forecast.unreported.claims.sum(axis=(0, 2)))
        figures = of_open, reserve - of_open - of_unreported, of_unreported, count
        return dict(zip(self.PARAMETERS, figures, strict=True))


def claim_reserves(cells: Cells, booked: Mapping[int, BookedLine], reserve: Array) -> pa.Table:
    """One row for each open claim, in the lines whose single claims are at hand."""
    tables = [_CLAIM_RESERVES.empty_table()]
    for line, each in booked.items():
        moments = each.forecast.moments
        claims = moments.open_claims
        if claims is None or cells.notes.failed[line]:
            continue
        origin = each.origin[moments.valuation_month - claims["origin_month"].to_numpy()]
        has_case = moments.evidence == "case_reserves"
        rows = table(
            line=labels(cells.triangle.lines, np.full(len(origin), line)),
            origin=labels(cells.triangle.origins, origin),
            claim_id=claims["claim_id"],
            paid=claims["paid"],
            case_reserve=claims["case"] if has_case else pa.nulls(len(origin), pa.float64()),
            reserve=each.forecast.claim_reserves(claims) * each.scale(reserve[line])[origin],
        )
        tables.append(rows.sort_by([("origin", "ascending"), ("claim_id", "ascending")]))
    return stack(tables)


def claim_values(cells: Cells, booked: Mapping[int, BookedLine]) -> ClaimValues:
    """For a close, which holds no single claims until it values them."""
    reserve, unreported = np.zeros((2, *cells.shape[:2]))
    for line, each in booked.items():
        reserve[line] = np.bincount(each.origin, each.forecast.payments.sum(axis=1), cells.shape[1])
        unreported[line] = np.bincount(each.origin, each.forecast.of_unreported, cells.shape[1])
    lines = np.isin(np.arange(cells.shape[0]), list(booked)) & ~cells.notes.failed
    return ClaimValues(
        lambda line, claims: booked[line].forecast.claim_reserves(claims),
        reserve,
        unreported,
        lines,
    )
