"""Noise-free books, with one claim a month that is paid by a pattern, and their triangles."""

from dataclasses import dataclass
from datetime import date

import numpy as np

import reserving_lib as rl
from tests.support.book import payment

DECAY = 0.93 ** np.arange(48)
SLOW = [0.01] * 26 + [10] * 10 + [0.01] * 12
GRAINS = {12: "year", 6: "half-year", 3: "quarter", 1: "month"}


def month(day):
    return day.year * 12 + day.month - 1


def month_end(year, number):
    return date.fromordinal(date(year + number // 12, number % 12 + 1, 1).toordinal() - 1)


@dataclass(frozen=True)
class Claims:
    pattern: object = tuple(DECAY)
    first_year: int = 2018
    size: float = 100_000
    growth: float = 0.0
    known_from: int = 0

    def _payments(self):
        shares = np.array(self.pattern) / np.sum(self.pattern)
        months, lag = np.indices((12 * (2026 - self.first_year), len(shares)))
        amount = np.round(self.size * (1 + self.growth) ** (months / 12) * shares, 2)
        accident = 12 * self.first_year + months
        kept = (amount != 0) & (accident + lag >= 12 * self.known_from)
        return accident[kept], (accident + lag)[kept], amount[kept]

    def rows(self, line):
        def day(number, day):
            return date(number // 12, number % 12 + 1, day)

        return [
            payment(line, day(a, 15), day(p, 20), x)
            for a, p, x in zip(*self._payments(), strict=True)
        ]

    def paid_within(self, day, months=10_000, since=0):
        """On accidents up to this day, and from the year `since` on."""
        accident, paid, amount = self._payments()
        known = (accident <= month(day)) & (accident >= 12 * since)
        return amount[known & (paid > month(day)) & (paid <= month(day) + months)].sum()

    def cumulative(self, day, length=12, step=None, first_year=None):
        now, step, first = month(day), step or length, 12 * (first_year or self.first_year)
        accident, paid, amount = (part[self._payments()[1] <= now] for part in self._payments())
        starts = np.arange(first, now + 1, length)
        last_age, origin = (now - starts) // step, (accident - first) // length
        values = np.zeros((len(starts), last_age[0] + 1))
        np.add.at(values, (origin, last_age[origin] - (now - paid) // step), amount)
        known = np.arange(values.shape[1]) <= last_age[:, None]
        return np.where(known & (starts >= 12 * self.first_year)[:, None], values.cumsum(1), np.nan)


def triangle(day, length=12, step=None, monthly=False, **books):
    """Of the named books, or of one steady book."""
    books, step = books or {"steady": Claims()}, step or length
    first = min(book.first_year for book in books.values())
    calendar = rl.Calendar(
        grain=GRAINS[length],
        development_grain=GRAINS[step],
        first_age=month(day) % step + 1,
        valuation_date=day,
    )
    values = np.stack([book.cumulative(day, length, step, first) for book in books.values()])
    patterns = {n: np.pad(book.pattern, (0, 200)) for n, book in books.items()} if monthly else None
    return rl.Triangle(values, tuple(books), None, calendar, monthly_pattern=patterns)
