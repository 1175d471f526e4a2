"""The first close's movements, from another system's last reserves: the step `change_of_system`.

That step is this system's reserve on their date, less theirs. The other steps then start from this
system's, and so mean what they do in any month.
"""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._movements.comparing import compare
from reserving_lib._movements.month import ByPlace, Month
from reserving_lib._portfolio.valuation import value

_NO_CEDED = "the opening reserves do not give what the old system ceded"
_NO_NET = "this system has no net figures on the date of the opening reserves"


@dataclass(frozen=True)
class Takeover:
    """Nothing is fitted until `earlier` is asked for, which needs no database.

    day: that of the old system's reserves. It is the close's own, or a month before.
    """

    day: date
    close: Month

    @classmethod
    def of(cls, now: Month) -> Takeover | None:
        rows = now.table("opening_reserves")
        return None if rows is None else cls(rows["opening_date"][0].as_py(), now)

    @cached_property
    def earlier(self) -> Month | str | None:
        """The month before, from the close's ledger and terms, or why it cannot be valued."""
        if self.day == self.close.day:
            return None
        ledger, terms = self.close.ledger(), self.close.settings.terms
        if ledger is None or terms is None:
            return "the run's ledger is not kept"
        valued = value(ledger.checked_as_on(self.close.day, self.day), terms, self.day)
        if not valued.tables or valued.tables["reserves"]["reserve"].null_count:
            return valued.failure or "a line has no reserve"
        return replace(Month.of(valued), settings=self.close.settings)

    def movements(self, now: Month) -> dict[str, pa.Table]:
        """now: the close, with tables that can still be read."""
        theirs = now.table("opening_reserves")
        assert theirs is not None
        ours, of_month = now, {}
        note = f"this system's reserve on {self.day}, less the old system's"
        if isinstance(self.earlier, Month):
            ours, of_month = self.earlier, compare(self.earlier, now)
        elif self.earlier is not None:
            note = (
                f"this includes all of the month's movements, since {self.day} cannot be valued: "
                f"{self.earlier}"
            )
        difference = _difference(ours, ByPlace.of(theirs), by_line=now.rolls)
        their_lines = set(theirs["line"].to_pylist())
        gross = _steps(difference, difference["reserve"], their_lines, note)
        others = of_month.get("movements", gross.slice(0, 0))
        tables = {"movements": pa.concat_tables([gross, others])}
        ceded = difference["ceded_reserve"]
        if ours.table("net_reserves") is not None or np.nan_to_num(ceded).any():
            reason = _NO_CEDED if theirs["ceded_reserve"].null_count else _NO_NET
            lack = reason if np.isnan(ceded).any() else None
            of_ceded = _steps(difference, -ceded, their_lines, lack, "ceded_")
            net = [gross, of_ceded, of_month.get("net_movements", others)]
            tables["net_movements"] = pa.concat_tables(net)
        discount = difference["discounted_reserve"] - difference["reserve"]
        if (ours is now or "discounted_movements" in of_month) and not np.isnan(discount).any():
            of_discount = _steps(difference, discount, their_lines, None, "discount_")
            parts = [gross, of_discount, of_month.get("discounted_movements", others)]
            rows = pa.concat_tables(each.select(["line", "step", "amount"]) for each in parts)
            sums = rows.group_by(["line", "step"], use_threads=False).aggregate([("amount", "sum")])
            tables["discounted_movements"] = sums.rename_columns({"amount_sum": "amount"})
        return tables


def _steps(
    at: ByPlace, amounts: np.ndarray, their_lines: Set[str], note: str | None, prefix: str = ""
) -> pa.Table:
    """A line that the old system did not have is added, and has not changed its system."""
    is_theirs = np.array([line in their_lines for line, _ in at.places])
    # The discount on an added line is among that on the changes, as in any month.
    scope = "discount_on_changes" if prefix == "discount_" else f"{prefix}change_of_scope"
    system = f"{prefix}change_of_system"
    return pa.concat_tables(
        ByPlace(at.places, {step: amounts}).where(has_it).steps({system: note})
        for step, has_it in ((system, is_theirs), (scope, ~is_theirs))
    )


def _difference(ours: Month, theirs: ByPlace, *, by_line: bool) -> ByPlace:
    """Ours less theirs. Our origins without a row of theirs join its row without an origin."""
    reserves = ByPlace.of(ours.table("reserves"))
    own = reserves.places
    net, discounted = ours.table("net_reserves"), ours.table("discounted")
    if discounted is not None:
        discounted = discounted.filter(pc.field("level") == "origin")
    amounts = {
        "reserve": reserves["reserve"],
        "ceded_reserve": ByPlace.of(net).at(own, "ceded_reserve"),
        "discounted_reserve": ByPlace.of(discounted).at(own, "discounted_reserve", np.nan),
    }
    given = set(theirs.places)
    joined = [
        (line, None)
        if by_line or ((line, origin) not in given and (line, None) in given)
        else (line, origin)
        for line, origin in own
    ]
    places = list(dict.fromkeys([*joined, *theirs.places]))
    position = {place: n for n, place in enumerate(places)}
    row = np.array([position[place] for place in joined], dtype=int)
    return ByPlace(
        places,
        {
            name: np.bincount(row, values, len(places)) - theirs.at(places, name)
            for name, values in amounts.items()
        },
    )
