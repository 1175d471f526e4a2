"""When claims close, by disposal rates."""

import numpy as np

from reserving_lib._base.types import previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.selection import Selections
from reserving_lib._development.sigma import SigmaTail
from reserving_lib._methods.claims.ending import run_off_rate
from reserving_lib._methods.claims.ratio import Ratio
from reserving_lib._methods.claims.reported import ReportedClaims, as_observed, counted
from reserving_lib._methods.claims.shocks import known_after
from reserving_lib._methods.claims.traced import Traced, continued, where
from reserving_lib._triangles.triangle import Triangle


class Closing:
    """A step closes a share of the claims that are unclosed, whether or not they are reported yet.

    With the disposal rates d, that share is (d − d before) / (1 − d before). The variance of the
    number closed is in proportion to the unclosed claims.

    claims: each origin's ultimate number, in every cell.
    actual: the claims that each cell closes, as they depend on the shocks.
    """

    def __init__(
        self,
        cells: Cells,
        reported: ReportedClaims,
        closed: Triangle,
        selection: Selections,
        sigma_tail: SigmaTail,
    ) -> None:
        self._cells = cells
        self._reported = reported
        own = counted(cells, closed, "closed")
        self.own = own
        self.claims = np.broadcast_to(reported.ultimate().value, cells.shape)
        self.disposal = Ratio(
            cells,
            selection,
            "disposal rate",
            outcome=own.values,
            base=self.claims,
            seen=own.observed & cells.observed,
        )
        # This ratio only measures the scatter. The disposal rates give the mean.
        scatter = Ratio(
            cells,
            selection,
            "share of the unclosed claims that closes",
            outcome=own.increments,
            base=(reported.outlook.value - previous(own.values)).clip(0),
            seen=own.stepped & reported.own.observed,
        )
        # Falling numbers of reported claims can leave fewer in the end than are closed already.
        self._has_unclosed = (self.claims[..., 0] >= own.latest)[..., None]
        cells.notes.add(
            "warning",
            "all_closed",
            "more claims are closed than are expected in the end, so nothing is reserved",
            origins=cells.open & (self.claims[..., 0] < own.latest * (1 - 1e-9)),
        )
        share = self._closing_share(Traced(self.disposal.value)).value
        # An age that closes every claim leaves nothing to chance.
        shocks = scatter.shock * (~cells.in_tail[:, None] & (share < 1 - 1e-9))
        self._closed = as_observed(cells, own.values, 1 - share, reported.outlook * share + shocks)
        self.actual = self._closures(self._closed)
        unclosed = (reported.outlook.value - previous(self._closed.value)).clip(0)
        needed = cells.future & (unclosed > 0) & ~cells.in_tail[:, None]
        self.disposal.check(needed)
        self.noise = scatter.noise(unclosed, sigma_tail, needed)

    def _closing_share(self, disposal: Traced) -> Traced:
        before = disposal.previous()
        # Each age's rate rests on other origins than the last one's, so it may be lower.
        unclosed = (1.0 - before).clipped(0, 1)
        share = (disposal - before).over(unclosed, 1.0).clipped(0, 1)
        return where(~self._cells.in_tail[:, None], share, run_off_rate(self._cells))

    def _closures(self, closed: Traced) -> Traced:
        return (closed - closed.previous()) * (self._has_unclosed | ~self._cells.future)

    def expected(self, after: int) -> Traced:
        """The closures of each cell, as they are seen so many periods on."""
        claims = self._reported.ultimate_after(after)
        deviation = self._closed - claims * self.disposal.value
        share = self._closing_share(self.disposal.estimate(after, self.claims, deviation))
        known = known_after(self._cells, after)
        return self._closures(continued(self._closed, known, 1.0 - share, claims * share))
