"""The first close's movements, from another system's last reserves: the step `change_of_system`.

That step is this system's reserve on their date, less theirs. The other steps then start from this
system's, and so mean what they do in any month.
"""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.arrow import table
from reserving_lib._movements.comparing import compare
from reserving_lib._movements.month import ByPlace, Month
from reserving_lib._movements.totals import sum_if_known
from reserving_lib._portfolio.tables.results import with_constants
from reserving_lib._portfolio.valuation import value

_NO_CEDED = "the opening reserves do not give what the old system ceded"
_NO_CEDED_VALUE = "the opening reserves have no present value of what was ceded"
_NO_VALUE = "one of the two systems has no present value on that date"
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
        vouched = ledger.checked_as_on(self.close.day, self.day)
        valued = value(vouched, replace(terms, scenarios={}), self.day)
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
        ceded, of_ceded = difference["ceded_reserve"], None
        if ours.table("net_reserves") is not None or np.nan_to_num(ceded).any():
            reason = _NO_CEDED if theirs["ceded_reserve"].null_count else _NO_NET
            lack = reason if np.isnan(ceded).any() else None
            of_ceded = _steps(difference, -ceded, their_lines, lack, "ceded_")
            net = [gross, of_ceded, of_month.get("net_movements", others)]
            tables["net_movements"] = pa.concat_tables(net)
        discount, of_discount = difference["discounted_reserve"] - difference["reserve"], None
        if (ours is now or "discounted_movements" in of_month) and not np.isnan(discount).any():
            of_discount = _steps(difference, discount, their_lines, None, "discount_")
            parts = [gross, of_discount, of_month.get("discounted_movements", others)]
            tables["discounted_movements"] = _by_line(*parts).drop_columns("note")
        month = of_month.get("liability_movements")
        return tables | {"liability_movements": _liability(gross, of_ceded, of_discount, month)}


def _by_line(*parts: pa.Table) -> pa.Table:
    """Their amounts by line and step. A sum is null if any of its rows is."""
    sums: dict[tuple[str, str], dict[str, Any]] = {}
    for row in (row for part in parts for row in part.to_pylist()):
        keys = {"line": row["line"], "step": row["step"], "note": row.get("note")}
        found = sums.setdefault((row["line"], row["step"]), keys | {"amount": 0.0})
        found["amount"] = sum_if_known([found["amount"], row["amount"]])
    return pa.Table.from_pylist([*sums.values()], parts[0].drop_columns("origin").schema)


def _liability(
    gross: pa.Table, ceded: pa.Table | None, discount: pa.Table | None, month: pa.Table | None
) -> pa.Table:
    """The same steps for the item `claims`. The old system gives no other, so those start as ours.

    ceded: None if nothing is ceded. discount: None if it is not known.
    """
    # Each kind of step moves the gross amount, the ceded one, or the gross discount.
    weights = ((gross, (1, 0, 1, 0)), (ceded, (0, -1, 0, -1)), (discount, (0, 0, 1, 0)))
    parts = []
    for steps, each in weights:
        if steps is None:
            continue
        rows = _by_line(steps)
        amount = rows["amount"].to_numpy()
        amounts = [amount * weight if weight else np.zeros(len(amount)) for weight in each]
        columns: dict[str, np.ndarray] = {}
        for suffix, (whole, share) in (("", amounts[:2]), ("_discounted", amounts[2:])):
            columns |= {
                f"gross{suffix}": whole,
                f"ceded{suffix}": share,
                f"net{suffix}": whole - share,
            }
        keys = {name: rows[name].combine_chunks() for name in ("line", "step", "note")}
        parts.append(with_constants(table(**keys, **columns), item="claims", kind="claims"))
    rows = pa.concat_tables(parts if month is None else [*parts, month], promote_options="default")
    # A sum that lacked only the first step would look like the whole change.
    unknown = ["ceded_discounted", "net_discounted"] if ceded is not None else []
    if discount is None:
        unknown = ["gross_discounted", "ceded_discounted", "net_discounted"]
    for name in unknown:
        known = pc.if_else(pc.equal(rows["kind"], "claims"), None, rows[name])
        rows = rows.set_column(rows.column_names.index(name), name, known)
    if not unknown:
        return rows
    lack = _NO_CEDED_VALUE if discount is not None else _NO_VALUE
    notes = [
        "; ".join(filter(None, (note, lack))) if step == "change_of_system" else note
        for step, note in zip(rows["step"].to_pylist(), rows["note"].to_pylist(), strict=True)
    ]
    return rows.set_column(rows.column_names.index("note"), "note", pa.array(notes, pa.string()))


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
