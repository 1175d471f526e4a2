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
from reserving_lib._movements.month import ByPlace, Month, all_places
from reserving_lib._movements.revaluing import published_data
from reserving_lib._portfolio.fitting import Fitted, reserves
from reserving_lib._portfolio.hold_gap import put_off
from reserving_lib._portfolio.reinsurance.tables import net_tables
from reserving_lib._portfolio.tables.roll_forward import digest_of
from reserving_lib._portfolio.valuation import value
from reserving_lib._terms.terms import Terms

log = logging.getLogger("reserving")
_NOT_SPLIT = (
    "another version of the program closed last month, which cannot be valued again on its own "
    "terms, so the program's effect is among the changed assumptions and the restated history"
)
_CEDED_NOT_SPLIT = "this includes what another version of the program does to the ceded figures"
_NO_LEDGER = "last month's run has no ledger, so it was valued again from today's"


@dataclass(frozen=True)
class Effect:
    """amounts: the column `changed_program`. note: what else they may hold.

    net: last month's `net_reserves` by today's program, if they can be made.
    put_off: what last month's hold kept out of the reserve by today's program, if it had one.
    """

    amounts: ByPlace
    note: str | None
    net: pa.Table | None
    net_note: str | None
    put_off: ByPlace | None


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
            by_place = ByPlace(self.booked.places, {"changed_program": amounts})
            net_note = note and f"{_NO_LEDGER}: this step includes what any change in that cedes"
            held_back = None
            if fitted.portfolio.hold_on(self.day):
                held_back = _by_place(fitted, "put_off", put_off(fitted, fitted.fitted_parts))
            return Effect(by_place, note, self._net(fitted, *source), net_note, held_back)
        return None

    def _net(self, fitted: Fitted, ledger: Ledger, terms: Terms) -> pa.Table | None:
        if "reinsurance" in ledger.sources.needs[terms.name].lacks(Needs.of(terms.portfolio)):
            return None
        try:
            rows = net_tables(fitted, None)[0].get("net_reserves")
        except ReservingError as error:
            log.info("the net figures of %s cannot be made again: %s", self.day, error)
            return None
        return rows if rows is not None and "ceded_reserve" in rows.column_names else None

    def _reserves(self, fitted: Fitted) -> np.ndarray:
        if (reserve := reserves(fitted.booked)) is None:
            raise ReservingError("a line has no reserve")
        return _by_place(fitted, "reserve", reserve).at(self.booked.places, "reserve")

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


def _by_place(fitted: Fitted, name: str, values: np.ndarray) -> ByPlace:
    places = [(line, origin) for line in fitted.paid.lines for origin in fitted.paid.origins]
    return ByPlace(places, {name: values.ravel()})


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
    tables = {"reserves": again}
    if (held_back := upgraded.effect.put_off) and (sides := then.table("roll_forward")):
        amounts = pa.array(held_back.at(ByPlace.of(sides).places, "put_off"))
        others = [name for name in sides.column_names if name != "put_off"]
        tables["roll_forward"] = sides.select(others).append_column("put_off", amounts)
    if _has_net(then, upgraded):
        tables["net_reserves"] = upgraded.effect.net
    return replace(then, table=lambda name: tables.get(name, then.table(name)))


def _has_net(then: Month, upgraded: Upgrade | None) -> bool:
    """Whether both programs have given last month's ceded reserves."""
    if upgraded is None or upgraded.effect is None or upgraded.effect.net is None:
        return False
    published = ByPlace.of(then.table("net_reserves"))
    return bool(published.places) and not np.isnan(published["ceded_reserve"]).any()


def with_ceded_upgrade(
    net: pa.Table, published: Month, upgraded: Upgrade | None, factor: float
) -> pa.Table:
    """As `with_upgrade`, for the net movements, which already have the gross step."""
    if upgraded is None:
        return net
    if upgraded.effect is None or not _has_net(published, upgraded):
        return _with_note(net, "ceded_ultimate", _CEDED_NOT_SPLIT)
    old, new = ByPlace.of(published.table("net_reserves")), ByPlace.of(upgraded.effect.net)
    places = all_places(old, new)
    amounts = (old.at(places, "ceded_reserve") - new.at(places, "ceded_reserve")) * factor
    step = ByPlace(places, {"ceded_changed_program": amounts})
    return _with_step(net, step, upgraded.effect.net_note)


def with_upgrade(gross: pa.Table, upgraded: Upgrade | None, factor: float) -> pa.Table:
    """The movements from `as_upgraded`, with the step that leads there.

    factor: today's currency for one unit of last month's.
    """
    if upgraded is None:
        return gross
    if (effect := upgraded.effect) is None:
        return _with_note(gross, "changed_assumptions", _NOT_SPLIT)
    amounts = effect.amounts | {"changed_program": effect.amounts["changed_program"] * factor}
    return _with_step(gross, amounts, effect.note)


def _with_step(rows: pa.Table, step: ByPlace, note: str | None) -> pa.Table:
    by_line = pc.all(pc.is_null(rows["origin"])).as_py()
    notes = dict.fromkeys(step.columns, note)
    return pa.concat_tables([rows, step.summed(origins=by_line).steps(notes)])


def _with_note(rows: pa.Table, step: str, added: str) -> pa.Table:
    notes = [
        "; ".join(filter(None, (added, note))) if name == step else note
        for name, note in zip(rows["step"].to_pylist(), rows["note"].to_pylist(), strict=True)
    ]
    return rows.set_column(rows.column_names.index("note"), "note", pa.array(notes, pa.string()))
