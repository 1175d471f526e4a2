"""A line's cumulative amounts, and the link ratios that follow from them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from reserving_jobs._report.pack.contents import Row

_HALF_A_CENT = 0.005
# By origin: its amounts at one age and at the next.
Steps = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Amounts:
    """Each origin's cumulative amounts, by age in rising order."""

    by_origin: dict[str, dict[int, float]]

    @classmethod
    def of(cls, cells: Sequence[Row], column: str) -> "Amounts":
        by_origin: dict[str, dict[int, float]] = defaultdict(dict)
        for cell in cells:
            if cell[column] is not None:
                by_origin[cell["origin"]][cell["age"]] = cell[column]
        return cls(dict(by_origin))

    @cached_property
    def ages(self) -> list[int]:
        return sorted({age for by_age in self.by_origin.values() for age in by_age})

    @cached_property
    def _steps(self) -> dict[int, Steps]:
        """The steps from each age to the next, but for those from a negative amount."""
        return {
            age: {
                origin: (by_age[age], by_age[later])
                for origin, by_age in self.by_origin.items()
                if later in by_age and age in by_age and by_age[age] >= 0
            }
            for age, later in pairwise(self.ages)
        }

    def averages(self, shown: Sequence[Row] | None = None) -> dict[int, float]:
        """The volume-weighted average factor from each age.

        As in the chain ladder, a step from zero counts, though it has no ratio. If link ratios are
        `shown`, only those count: a fit lacks the ratios of an incomplete first origin.
        """
        places = {(row["origin"], row["age"]) for row in shown or ()}
        averages = {}
        for age, steps in self._steps.items():
            counted = [
                step
                for origin, step in steps.items()
                if shown is None or not step[0] or (origin, age) in places
            ]
            if volume := sum(base for base, _ in counted):
                averages[age] = sum(after for _, after in counted) / volume
        return averages

    def link_ratios(self) -> list[Row]:
        """Rows as in the table `residuals`, in Mack's standard deviations from the average."""
        rows = []
        for age, average in self.averages().items():
            steps = {origin: step for origin, step in self._steps[age].items() if step[0]}
            # Each link ratio's distance from the average, weighted by the root of its volume.
            gaps = {
                origin: (after - average * base) / base**0.5
                for origin, (base, after) in steps.items()
            }
            sigma = (sum(gap**2 for gap in gaps.values()) / max(len(gaps) - 1, 1)) ** 0.5
            for origin, (base, after) in steps.items():
                # Equal link ratios differ by rounding alone.
                residual = gaps[origin] / sigma if sigma > 1e-9 * base**0.5 else None
                place = {"origin": origin, "age": age, "selected": True}
                rows.append(place | {"link_ratio": after / base, "residual": residual})
        return rows

    def same_as(self, other: "Amounts") -> bool:
        """To half a cent, since converted amounts differ with the order in which they are added."""
        return all(
            abs(value - other.by_origin.get(origin, {}).get(age, 0.0)) < _HALF_A_CENT
            for origin, by_age in self.by_origin.items()
            for age, value in by_age.items()
        )

    def give(self, ratios: Sequence[Row]) -> bool:
        """Whether these rows of `residuals` are link ratios of these amounts."""
        for row in ratios:
            base, after = self._steps.get(row["age"], {}).get(row["origin"], (0.0, 0.0))
            if not base or not math.isclose(after / base, row["link_ratio"], abs_tol=1e-12):
                return False
        return True

    def to_ultimates(self, booked: Sequence[Row]) -> dict[int, float]:
        """At each origin's latest age, its booked ultimate over its amount then."""
        factors = {}
        for row in booked:
            if (by_age := self.by_origin.get(row["origin"])) and row["ultimate"] is not None:
                age = max(by_age)
                if by_age[age]:
                    factors[age] = row["ultimate"] / by_age[age]
        return factors
