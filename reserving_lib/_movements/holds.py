"""The step `hold_released`. docs/between-reviews.md, "When a hold is released", defines it."""

from collections.abc import Sequence

import numpy as np

from reserving_lib._movements.month import ByPlace, Month, Place
from reserving_lib._movements.scope import comes_or_goes


def hold_released(then: Month, now: Month, places: Sequence[Place]) -> np.ndarray | None:
    """The part of the changed assumptions that is a hold's release; None if there is none."""
    amounts = []
    if not np.isnan(now.closing["hold_released"]).all():
        amounts.append(now.closing.at(places, "hold_released"))
    if _is_rewritten(then, now):
        released = _put_off(then, places) - np.nan_to_num(now.opening.at(places, "put_off"))
        # A line that leaves or joins the portfolio does so with the reserve that it had.
        amounts.append(released * ~comes_or_goes(list(places), then, now))
    return np.sum(np.nan_to_num(amounts), axis=0) if amounts else None


def _is_rewritten(then: Month, now: Month) -> bool:
    """Whether last month was published under a hold that today's settings no longer give it.

    That is so if `from` was moved, or the entry deleted.
    """
    held = then.table("held")
    portfolio = now.settings.portfolio
    if held is None or not held.num_rows or portfolio is None:
        return False
    hold = portfolio.hold_on(then.day)
    return hold is None or hold.from_ != held["held_from"][0].as_py()


def _put_off(month: Month, places: Sequence[Place]) -> np.ndarray:
    if np.isnan(month.closing["put_off"]).all():
        # Runs of format 2 published only the whole gap.
        return ByPlace.of(month.table("held")).at(places, "gap")
    return month.closing.at(places, "put_off")
