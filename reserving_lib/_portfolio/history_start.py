"""Spots a history whose payments begin later than its accidents, as after a migration."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from reserving_lib._ledger.data import Data
from reserving_lib._triangles.calendar import month_start


def history_rows(data: Data) -> Iterator[dict[str, Any]]:
    """For each line: where its payments start, and how surprising that is."""
    now = data.grid.now
    declared = data.portfolio.first_known_month
    payments = data.entries.take(data.entries.paid != 0)
    oldest = data.starts[0]
    first_paid = np.full((len(data.paid.lines), now + 1 - oldest), now + 1)
    np.minimum.at(first_paid, (payments.line, payments.origin_month - oldest), payments.month)
    for line, of_line in zip(data.paid.lines, first_paid, strict=True):
        (has_paid,) = np.nonzero(of_line <= now)
        surprise, start, silent = _silence(has_paid + oldest, of_line[has_paid])
        yield {
            "line": line,
            "surprise": 0.0 if declared and declared >= start else surprise,
            "history_starts": month_start(start),
            "accident_months_before": silent,
        }


def _silence(accident: np.ndarray, first_paid: np.ndarray) -> tuple[float, int, int]:
    """How unlikely it is that the oldest accidents paid nothing until the payments begin.

    Gives −log₁₀ of that probability, judged by how soon the later accident months began to pay;
    the month in which the payments begin; and the number of accident months before it.
    This is the test `history_starts` of docs/checks.md, "Plausibility".
    """
    if not len(accident):
        return 0.0, 12, 0
    # A stray early payment must not hide the month in which most old accidents start at once.
    start = int(first_paid.min())
    commonest = start + int(np.bincount(first_paid - start).argmax())
    if (first_paid < commonest).sum() <= 0.1 * (accident < commonest).sum():
        start = commonest
    silent = (accident < start) & (first_paid >= start)
    lags = np.sort((first_paid - accident)[accident >= start])
    sooner = np.searchsorted(lags, start - accident[silent]) / (len(lags) + 1)
    return float(-np.log10(1 - sooner).sum()), start, int(silent.sum())
