"""Lines whose payments are booked late as a rule.

By the day of payment, such a line's newest diagonal lacks what is not yet booked, and the older
ones do not. By the day of booking all diagonals are alike, so the reserve covers that too.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from reserving_lib._ledger.notes import Note

# A payment that is booked later than this is a correction, and stays in the month of its payment.
MOST_MONTHS_LATE = 6
# It is the rule once late payments were booked in so many months, and in this share of all months.
_FEWEST_MONTHS = 6
_SHARE_OF_MONTHS = 1 / 3
_LATE = (
    "payments are booked late as a rule, so they are developed by the month of their booking, and "
    "the reserve covers those that are not yet booked"
)


def late_notes(lines: Sequence[str], is_late: np.ndarray) -> list[Note]:
    return [Note("info", "booked_late", _LATE, line) for line in compress(lines, is_late)]


def books_late(lines: int, line: np.ndarray, booked: np.ndarray, is_late: np.ndarray) -> np.ndarray:
    """By line, from each payment's line and month of booking."""
    month = booked - booked.min(initial=2**30)
    width = int(month.max(initial=0)) + 1
    with_late, with_any = (
        np.count_nonzero(np.bincount(cell, minlength=lines * width).reshape(lines, -1), axis=1)
        for cell in ((line * width + month)[is_late], line * width + month)
    )
    return with_late >= np.maximum(_FEWEST_MONTHS, _SHARE_OF_MONTHS * with_any)
