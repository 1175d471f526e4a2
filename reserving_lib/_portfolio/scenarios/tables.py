"""The table `scenarios`."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from reserving_lib._base.arrow import table
from reserving_lib._base.errors import ReservingError, some
from reserving_lib._ledger.ledger import Verdict
from reserving_lib._ledger.notes import Note
from reserving_lib._portfolio.scenarios.valuing import Change, WhatIf
from reserving_lib._portfolio.tables.results import with_constants
from reserving_lib._portfolio.verdicts import verdict
from reserving_lib._terms.terms import Terms

CHANGES = ("gross_change", "net_change", "gross_discounted_change", "net_discounted_change")
_UNKNOWN = "the booked liability, or the scenario's, has an amount that is not known"


def scenario_table(what_if: WhatIf, terms: Terms) -> tuple[pa.Table, list[Note]]:
    """A scenario that cannot be valued holds nothing back: it is null, with a warning."""
    lines = terms.portfolio.lines
    parts = []
    notes = []
    for name, scenario in terms.scenarios.items():
        code = "scenario_in_doubt"
        try:
            change = what_if.change(scenario)
        except ReservingError as error:
            code = "scenario_not_valued"
            unknown = np.full((len(lines), len(CHANGES)), np.nan)
            change = Change(unknown, unknown, [f"it cannot be valued: {error}"])
        notes += [Note("warning", code, f"scenario {name!r}: {text}") for text in change.doubts]
        parts.append(with_constants(change_rows(change, lines), scenario=name))
    return pa.concat_tables(parts), notes


def scenario_verdicts(notes: Sequence[Note]) -> Iterator[Verdict]:
    """The warnings as checks, which the command line and a scheduler's log show."""
    for code in ("scenario_not_valued", "scenario_in_doubt"):
        messages = [note.message for note in notes if note.code == code]
        yield verdict("scenarios", code, "reserve", some(messages, joint="; ") or None, "warning")


def change_rows(change: Change, lines: Sequence[str]) -> pa.Table:
    doubt = "; ".join(change.doubts) or None
    is_unknown = np.isnan(change.own[:, :2].sum(axis=1))
    return table(
        line=pa.array(lines, pa.string()),
        **dict(zip(CHANGES, change.own.T, strict=True)),
        **{f"company_{key}": each for key, each in zip(CHANGES, change.converted.T, strict=True)},
        note=pa.array([doubt or (_UNKNOWN if each else None) for each in is_unknown], pa.string()),
    )
