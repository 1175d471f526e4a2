"""An estimate of all that an event will cost, which the claims use up as they come in."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import NonNegative
from reserving_lib._base.types import HALF_A_CENT, Array
from reserving_lib._development.cells import Cells
from reserving_lib._development.judgement import Judgement, described, in_force_on
from reserving_lib._triangles.calendar import month_number
from reserving_lib._triangles.timeline import first_month
from reserving_lib._triangles.triangle import Triangle


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class Ultimate(Judgement):
    """What an event will cost in one line and origin: paid, reserved and not yet reported.

    The reserve is that amount less what is paid, but at least the case reserves. Of several entries
    for one line and origin, that with the latest `since` holds. Those with different accident dates
    are different events, and add up.

    Parameters
    ----------
    amount : float
        The estimate, from the ground up and before reinsurance.
    reason : str
        What it rests on, which the result's table `notes` records. It may not be blank.
    origin : str or int, optional
        The origin's name.
    accident_date : date, optional
        The day of the event. It may stand in place of `origin`.
    line : str, optional
        The line's name. It may be left out if there is only one.
    %(dates)s
    lines : None
        An estimate is for one line, so this is refused.
    %(comment)s

    Examples
    --------
    >>> import reserving_lib as rl
    >>> paid = rl.Triangle.from_cumulative([[200]], origins=[2024])
    >>> incurred = rl.Triangle.from_cumulative([[550]], origins=[2024])
    >>> hail = rl.Ultimate(origin=2024, amount=1200, reason="the market's loss, at our share")
    >>> rl.no_development(paid, incurred=incurred, ultimate=[hail]).total()["reserve"][0].as_py()
    1000.0
    """

    line: str | None = None
    origin: str | int | None = None
    accident_date: date | None = None
    amount: NonNegative
    reason: str

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.reason.strip():
            raise ReservingError("an ultimate needs a reason")
        if self.lines is not None:
            raise ReservingError("an ultimate is for one line: give line, and an entry for each")
        if self.origin is None and self.accident_date is None:
            raise ReservingError("an ultimate needs an origin or an accident_date")
        if self.since and self.accident_date and self.since < self.accident_date:
            raise ReservingError(f"since {self.since} is before the event on {self.accident_date}")


Stated = dict[tuple[int, int], list[Ultimate]]


def place_of(entry: Ultimate, triangle: Triangle) -> tuple[int, int]:
    """The positions of its line and its origin."""
    if entry.line is None and len(triangle.lines) > 1:
        raise ReservingError(f"the ultimate for {entry.reason!r} needs a line")
    line = entry.line or triangle.lines[0]
    if line not in triangle.lines:
        raise ReservingError(f"ultimate: {unknown('line', line, triangle.lines)}")
    if entry.origin is not None:
        if str(entry.origin) not in triangle.origins:
            cause = unknown("origin", str(entry.origin), triangle.origins)
            raise ReservingError(f"ultimate: {cause}")
        origin = triangle.origins.index(str(entry.origin))
    else:
        assert entry.accident_date is not None
        months = month_number(entry.accident_date) - first_month(triangle, "accident_date")
        origin = months // triangle.calendar.origin_months
    position = triangle.lines.index(line)
    is_inside = 0 <= origin < len(triangle.origins)
    if not is_inside or np.isnan(triangle.cumulative[position, origin]).all():
        wanted = entry.origin or f"for {entry.accident_date}"
        raise ReservingError(f"ultimate: line {line!r} has no origin {wanted}")
    return position, origin


def stated(entries: Sequence[Ultimate], triangle: Triangle) -> Stated:
    """By line and origin, the entry that holds for each event, in the order of their days."""
    latest = {(place_of(e, triangle), e.accident_date): e for e in in_force_on(entries, triangle)}
    found: Stated = {}
    for place, day in sorted(latest, key=lambda key: key[1] or date.min):
        found.setdefault(place, []).append(latest[place, day])
    return found


def reserves_up_to(entries: Stated, cells: Cells, case: Array) -> Array:
    """By (line, origin): the case reserves, and what the estimates leave beyond them."""
    reserve = case.copy()
    for place, events in entries.items():
        amount = sum(entry.amount for entry in events)
        reserve[place] = max(amount - cells.nominal_latest[place], case[place])
    return reserve


def note_ultimates(entries: Stated, cells: Cells, case: Array) -> None:
    for (line, origin), events in entries.items():
        amount = sum(entry.amount for entry in events)
        incurred = cells.nominal_latest[line, origin] + case[line, origin]
        cells.notes.add(
            "info",
            "event_ultimate",
            "; ".join(map(described, events)),
            lines=cells.notes.only(line),
        )
        if incurred > amount + HALF_A_CENT:
            message = (
                f"origin {cells.triangle.origins[origin]} has incurred {incurred:,.0f}, which is "
                f"above its ultimate of {amount:,.0f}; nothing is held for further claims"
            )
            cells.notes.add("warning", "ultimate_passed", message, lines=cells.notes.only(line))
