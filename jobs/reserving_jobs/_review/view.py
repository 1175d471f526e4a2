"""One place of a review, with its judgement and its value at one moment."""

from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._review.dated_entries import DatedEntries
from reserving_jobs._review.developers import Developers
from reserving_jobs._review.judgement import Judgement
from reserving_jobs._review.portfolio import Place, Row, Valued, ValuedPart
from reserving_lib import Result
from reserving_lib._internal import net_fit_of


def of_line(rows: pa.Table, line: str) -> list[Row]:
    return rows.filter(pc.equal(rows["line"], line)).to_pylist()


@dataclass(frozen=True)
class View:
    place: Place
    judgement: Judgement
    valued: Valued

    @property
    def part(self) -> ValuedPart:
        return self.valued.parts[self.place.part]

    @cached_property
    def by_origin(self) -> list[Row]:
        """The part's booked figures."""
        return of_line(self.part.result.by_origin(), self.place.line)

    @cached_property
    def origins(self) -> list[str]:
        return [row["origin"] for row in self.by_origin]

    @cached_property
    def developers(self) -> Developers:
        return Developers(self.judgement, self.place, self.part)

    @property
    def triangles(self) -> list[str]:
        """Those that the line has in this part."""
        names = ["paid", "incurred"] if self.part.incurred else ["paid"]
        return [*names, "net"] if self._has_net_triangle else names

    @property
    def _has_net_triangle(self) -> bool:
        if self.valued.close is None:
            return False
        fitted, line, part = self.valued.close.fitted, self.place.line, self.place.part
        if not fitted.portfolio.reinsurance:
            return fitted.split is not None and fitted.split.ceded is not None
        layers = (treaty for treaty in fitted.portfolio.reinsurance if treaty.is_layer)
        return any(line in (t.lines or [line]) and part in (t.parts or [part]) for t in layers)

    @cached_property
    def net_fit(self) -> Result | None:
        """The part's method on its amounts net of layers, if it has such."""
        if self.valued.close is None or not self._has_net_triangle:
            return None
        return net_fit_of(self.valued.close.fitted, self.place.part)

    def entries(self, kind: str) -> DatedEntries:
        return self.judgement.entries(self.place, kind)
