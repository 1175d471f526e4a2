"""One place of a review, with its judgement and its value at one moment."""

from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._review.dated_entries import DatedEntries
from reserving_jobs._review.judgement import Judgement
from reserving_jobs._review.portfolio import Place, Row, Valued, ValuedPart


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

    def entries(self, kind: str) -> DatedEntries:
        return self.judgement.entries(self.place, kind)
