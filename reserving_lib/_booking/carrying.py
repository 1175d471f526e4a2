"""A booking that was stated for one triangle, in the terms of another.

Exclusions, averages and curves are rules, which any triangle can follow. Factors, tail factors and
patterns are numbers, and mean something only beside the triangle that they were chosen for.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, divide, previous, product_after
from reserving_lib._booking.booking import Booking
from reserving_lib._booking.choice import Choice, typed_options
from reserving_lib._booking.choice_fit import BookingData, fit_choice
from reserving_lib._booking.inheritance import inheriting
from reserving_lib._development.cells import Cells
from reserving_lib._development.departure import at_the_margin, departed
from reserving_lib._development.early_ages import NO_SHARE
from reserving_lib._development.exposure import Exposure
from reserving_lib._development.given_pattern import GivenPattern, given_pattern
from reserving_lib._development.hand_factors import judged_steps
from reserving_lib._development.judgement import in_force, in_force_on
from reserving_lib._development.link_ratios import LinkRatios
from reserving_lib._development.selection import Departure, Selection
from reserving_lib._development.tail import Tail, tail_entries
from reserving_lib._methods.table import declared
from reserving_lib._results.incurred_basis import paid_pattern
from reserving_lib._triangles.provenance import JudgedSteps
from reserving_lib._triangles.triangle import Triangle, provenance

SELECTIONS = ("selection", "incurred_selection")
PATTERNS = ("pattern", "benchmark")
C = TypeVar("C", bound=Choice)


@dataclass(frozen=True)
class Carrier:
    """Carries judgement from the `source` to the `target`.

    exposure: the source's. margin: by line, as `departed` takes it.
    """

    source: BookingData
    exposure: Exposure | None
    target: BookingData
    margin: Array

    def booking(self, heir: Booking, stated: Booking, own: Collection[str] = ()) -> Booking:
        """The `heir`, with what it has from the `stated` booking put in the target's terms.

        own: the options, and `by_origin`, that were stated for the target itself.
        """
        heir = self._choice(heir, stated, heir.options.keys() - set(own))
        if "by_origin" in own:
            return heir
        paid = self.source.paid
        overrides = [
            self._choice(entry, inheriting(entry, stated, paid)[0], entry.options.keys())
            for entry in in_force_on(heir.by_origin, paid)
        ]
        return replace(heir, by_origin=overrides)

    def _choice(self, heir: C, stated: Choice, names: Collection[str]) -> C:
        options = typed_options(heir)
        for name in names:
            if options[name] is None:
                continue
            if name in SELECTIONS:
                options[name] = self._selection(options[name], name, heir, stated)
            elif name in PATTERNS:
                options[name] = self.pattern(options[name], heir)
            elif name == "tail":
                options[name] = tails_at_the_margin(options[name], self.source.paid, self.margin)
        return replace(heir, options=options)

    def _selection(self, given: Any, name: str, heir: Choice, stated: Choice) -> list[Selection]:
        entries = entries_on(given, self.source.paid)
        selects = declared(heir.method).selects
        rules = [
            replace(entry, factors=None, average=entry.average if "average" in selects else None)
            for entry in entries
            if not isinstance(entry, Departure)
        ]
        if "factors" not in selects or not sets_factors(entries):
            return rules
        steps = self.judged_steps(stated, name)
        return [*rules, *self.departures(steps)]

    def judged_steps(self, stated: Choice, name: str = "selection") -> dict[str, JudgedSteps]:
        """By line: the source's factors without and with those that this option sets by hand."""
        try:
            fit = fit_choice(stated, self.source, self.exposure)
        except ReservingError:
            # A method by origin may lack the exposure of the origins that it does not book.
            options = {key: stated.options.get(key) for key in ("selection", "inflation")}
            fit = fit_choice(Choice(options=options, basis=stated.basis), self.source, None)
        cells = (fit.model or fit).cells
        steps = judged_steps(cells, name)
        for line, lent in provenance(cells.triangle).borrowed.items():
            if lent.judged is not None and name == "selection":
                steps[line] = lent.judged
        return steps

    def departures(self, steps: dict[str, JudgedSteps]) -> Iterator[Selection]:
        """Where the source has no average to depart from, its factor is taken as it stands."""
        triangle = self.source.paid
        step = triangle.calendar.development_months
        for line, (own, judged) in steps.items():
            # A column's step leads on from the age of the column before.
            ages = (triangle.ages[0] + step * (np.arange(len(own)) - 1)).astype(str).tolist()
            is_set = judged != own
            is_set &= ~np.isnan(judged) & (judged > 0)
            departing = np.flatnonzero(is_set & (own > 0)).tolist()
            standing = np.flatnonzero(is_set & ~(own > 0)).tolist()
            if departing:
                yield Departure(
                    own={ages[column]: own[column] for column in departing},
                    judged={ages[column]: judged[column] for column in departing},
                    margin=self.margin[triangle.lines.index(line)],
                    lines=[line],
                )
            if standing:
                factors = {ages[column]: judged[column] for column in standing}
                yield Selection(factors=factors, lines=[line])

    def pattern(self, given: GivenPattern, choice: Choice) -> GivenPattern:
        """The target's own pattern, departed from as the given one departs from the source's."""
        assert given is not None
        source, target = (
            (data.incurred if choice.basis == "incurred" else None) or data.paid
            for data in (self.source, self.target)
        )
        cells, shares = given_pattern(source, given, None)
        inflation = typed_options(choice).get("inflation")
        added = cells.shape[2] - len(source.ages)
        theirs, ours = (Cells(triangle, inflation, added) for triangle in (source, target))
        judged = _factors(shares)
        factor = departed(
            _factors(paid_pattern(ours)),
            _factors(paid_pattern(theirs)),
            judged,
            self.margin[:, None],
        )
        ratios = LinkRatios(ours)
        is_unseen = (ratios.volume == 0) & (ratios.from_zero == 0)
        factor = np.where(is_unseen, at_the_margin(judged, self.margin[:, None]), factor)
        return {
            line: dict(zip(map(str, cells.ages), by_age.tolist(), strict=True))
            for line, by_age in zip(source.lines, product_after(1 / factor), strict=True)
        }


def _factors(shares: Array) -> Array:
    shares = shares.clip(NO_SHARE)
    return divide(shares, previous(shares), 1.0)


def entries_on(given: Any, triangle: Triangle) -> list[Any]:
    """The entries that hold on the triangle's date, oldest first and without their dates."""
    holding = [entry for entry, _ in in_force(given, triangle)]
    return [replace(entry, since=None, until=None) for entry in holding]


def sets_factors(entries: Sequence[Selection]) -> bool:
    return any(entry.factors or isinstance(entry, Departure) for entry in entries)


def tails_at_the_margin(given: Any, triangle: Triangle, margin: Array) -> list[Tail]:
    """A curve stays as it is, since it continues each triangle's own factors."""
    tails = []
    for entry in entries_on(tail_entries(given), triangle):
        if entry.factor is None or (margin == 1).all():
            tails.append(entry)
            continue
        for line in entry.lines or triangle.lines:
            share = float(margin[triangle.lines.index(line)])
            tails.append(
                replace(
                    entry,
                    factor=float(at_the_margin(entry.factor, share)),
                    sigma=entry.sigma and entry.sigma * share,
                    se=entry.se and entry.se * share,
                    lines=[line],
                )
            )
    return tails


def states_numbers(booking: Booking) -> bool:
    """Whether it has any judgement that may need carrying."""
    names = (*SELECTIONS, *PATTERNS, "tail")
    choices = (booking, *booking.by_origin)
    return any(choice.options.get(name) is not None for choice in choices for name in names)
