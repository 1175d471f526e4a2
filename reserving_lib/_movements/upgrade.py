"""What another version of the program does to last month's reserve: the step `changed_program`.

That is last month valued again by today's program, on last month's data and terms, less what was
published. The other steps then start from the reserve that today's program would have published.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.version import VERSION
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.needs import Needs
from reserving_lib._movements.month import ByPlace, Month
from reserving_lib._movements.revaluing import published_data
from reserving_lib._portfolio.fitting import Fitted, reserves
from reserving_lib._portfolio.tables.roll_forward import digest_of
from reserving_lib._portfolio.valuation import value
from reserving_lib._terms.terms import Terms

log = logging.getLogger("reserving")
_NOT_SPLIT = (
    "another version of the program closed last month, which cannot be valued again on its own "
    "terms, so the program's effect is among the changed assumptions and the restated history"
)
_NO_LEDGER = "last month's run has no ledger, so it was valued again from today's"


@dataclass(frozen=True)
class Effect:
    """amounts: the column `changed_program`. note: what else they may hold."""

    amounts: ByPlace
    note: str | None


@dataclass(frozen=True)
class Upgrade:
    """Nothing is fitted until `effect` is asked for, which needs no database.

    booked, digest, published: last month's reserves, and its triangles as a hash and in full.
    own: the ledger and the terms of last month's run, if both are kept.
    borrowed: today's ledger with last month's settings, if it has what those need.
    """

    day: date
    booked: ByPlace
    digest: str | None
    published: Data | None
    own: tuple[Ledger, Terms] | None
    borrowed: tuple[Ledger, Terms] | None

    @cached_property
    def effect(self) -> Effect | None:
        """None if last month cannot be valued again."""
        for source in filter(None, (self.own, self.borrowed)):
            try:
                fitted = value(*source, self.day).fitted
                amounts = self._reserves(fitted) - self.booked["booked"]
            except ReservingError as error:
                log.info("%s cannot be valued again on its own terms: %s", self.day, error)
                continue
            note = None
            if source is self.borrowed:
                restated, note = self._restated(fitted)
                amounts = amounts - restated
            return Effect(ByPlace(self.booked.places, {"changed_program": amounts}), note)
        return None

    def _reserves(self, fitted: Fitted) -> np.ndarray:
        if (reserve := reserves(fitted.booked)) is None:
            raise ReservingError("a line has no reserve")
        places = [(line, origin) for line in fitted.paid.lines for origin in fitted.paid.origins]
        return ByPlace(places, {"reserve": reserve.ravel()}).at(self.booked.places, "reserve")

    def _restated(self, fitted: Fitted) -> tuple[np.ndarray | float, str | None]:
        """What today's ledger adds by differing from last month's, and what cannot be told."""
        restated: np.ndarray | float = 0.0
        doubts = []
        if digest_of(fitted) != self.digest:
            try:
                restated = self._between_triangles(fitted)
                doubts.append("the split between this step and restated history is approximate")
            except ReservingError as error:
                log.info("the published triangles of %s cannot be valued: %s", self.day, error)
                doubts.append("this step includes the restated history")
        if fitted.portfolio.rests_on_exposure:
            doubts.append("this step includes any change in the exposure")
        if fitted.portfolio.lenders:
            doubts.append("this step includes any change in the lenders' data or settings")
        return restated, f"{_NO_LEDGER}: {'; '.join(doubts)}" if doubts else None

    def _between_triangles(self, fitted: Fitted) -> np.ndarray:
        """The reserves on today's triangles, less those on the published ones.

        What was not published, such as the months of the accidents, is today's in both.
        """
        published = self.published
        if published is None or published.paid.origins != fitted.paid.origins:
            raise ReservingError("they do not hold all that the settings need")
        incurred = fitted.incurred
        if incurred and published.incurred:
            incurred = replace(incurred, cumulative=published.incurred.cumulative)
        as_published = replace(
            fitted,
            paid=replace(fitted.paid, cumulative=published.paid.cumulative),
            incurred=incurred,
            counts=published.counts or fitted.counts,
        )
        return self._reserves(fitted) - self._reserves(as_published)


def upgrade(then: Month, now: Month) -> Upgrade | None:
    """None if one version of the program has closed both months."""
    if then.settings.program == now.settings.program:
        return None
    own = borrowed = published = None
    # No other version's figures can be made here.
    if now.settings.program == VERSION:
        own = _with_ledger(then.settings.terms, then)
        settings, todays = then.settings.portfolio, now.settings.terms
        if settings and todays and set(settings.lenders) <= set(todays.portfolio.lenders):
            borrowed = _with_ledger(replace(todays, portfolio=settings), now)
            published = published_data(then, settings)
    return Upgrade(then.day, then.closing, then.digest, published, own, borrowed)


def _with_ledger(terms: Terms | None, month: Month) -> tuple[Ledger, Terms] | None:
    if terms is None or (ledger := month.ledger()) is None:
        return None
    needs = ledger.sources.needs.get(terms.name)
    return (
        (ledger, terms) if needs and not needs.lacks_for_gross(Needs.of(terms.portfolio)) else None
    )


def as_upgraded(then: Month, upgraded: Upgrade | None) -> Month:
    """Last month, with the reserves that today's program would have published."""
    rows = then.table("reserves")
    if upgraded is None or upgraded.effect is None or rows is None:
        return then
    published = ByPlace.of(rows)
    reserve = published["reserve"] + upgraded.effect.amounts.at(published.places, "changed_program")
    again = rows.set_column(rows.column_names.index("reserve"), "reserve", pa.array(reserve))
    return replace(then, table=lambda name: again if name == "reserves" else then.table(name))


def with_upgrade(gross: pa.Table, upgraded: Upgrade | None, factor: float) -> pa.Table:
    """The movements from `as_upgraded`, with the step that leads there.

    factor: today's currency for one unit of last month's.
    """
    if upgraded is None:
        return gross
    if (effect := upgraded.effect) is None:
        notes = [
            "; ".join(filter(None, (_NOT_SPLIT, note))) if step == "changed_assumptions" else note
            for step, note in zip(gross["step"].to_pylist(), gross["note"].to_pylist(), strict=True)
        ]
        return gross.set_column(gross.column_names.index("note"), "note", pa.array(notes))
    amounts = effect.amounts | {"changed_program": effect.amounts["changed_program"] * factor}
    by_line = pc.all(pc.is_null(gross["origin"])).as_py()
    step = amounts.summed(origins=by_line).steps({"changed_program": effect.note})
    return pa.concat_tables([gross, step])
