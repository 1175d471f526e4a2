"""Spots a history whose payments begin later than its accidents, as after a migration."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from reserving_jobs._aggregation.monthly import Months, read_months
from reserving_jobs._config import Config
from reserving_jobs._storage.run import Run
from reserving_lib._internal import month_number, month_start


def history_rows(config: Config, run: Run) -> Iterator[dict[str, Any]]:
    """What the suite judges: one row for each date and line."""
    owner = {line: name for name in run.portfolios for line in config.portfolios[name].lines}
    for line, months in read_months(run, list(owner)).items():
        accident, first_paid = _first_payments(months, month_number(max(run.dates)))
        declared = config.portfolios[owner[line]].first_known_month
        for day in run.dates:
            seen = first_paid <= month_number(day)
            surprise, start, silent = _silence(accident[seen], first_paid[seen])
            yield {
                "valuation_date": day,
                "portfolio": owner[line],
                "line": line,
                "surprise": 0.0 if declared and declared >= start else surprise,
                "history_starts": month_start(start),
                "accident_months_before": silent,
            }


def _first_payments(months: Months, now: int) -> tuple[np.ndarray, np.ndarray]:
    """The accident months that have payments, and the month of each one's first."""
    known = months.on(now)
    oldest = known.accident.min(initial=now)
    first_paid = np.full(now + 1 - oldest, now + 1)
    np.minimum.at(first_paid, known.accident - oldest, known.paid)
    (with_payments,) = np.nonzero(first_paid <= now)
    return with_payments + oldest, first_paid[with_payments]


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
