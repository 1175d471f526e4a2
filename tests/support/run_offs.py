"""Books with case reserves and numbers of claims: simulated from a model, or free of noise."""

from dataclasses import dataclass, replace

import numpy as np

import reserving_lib as rl
from tests.support.books import Claims, triangle

ORIGINS = 10
_AGE = np.arange(ORIGINS)
COUNT_FACTOR = 1 + 0.8 * 0.4**_AGE


def cut(squares, years_on=0):
    """The triangle of today, or of so many years on, without a new origin or age."""
    origin, age = np.indices(squares.shape[1:])
    return rl.Triangle.from_cumulative(np.where(origin + age < ORIGINS + years_on, squares, np.nan))


@dataclass(frozen=True)
class Squares:
    """Each is (books, origins, ages), and the last age is the end."""

    paid: np.ndarray
    incurred: np.ndarray | None = None
    reported: np.ndarray | None = None
    closed: np.ndarray | None = None

    def fit(self, name, years_on=0, **options):
        if self.incurred is not None:
            options["incurred"] = cut(self.incurred, years_on)
        else:
            closed = None if self.closed is None else cut(self.closed, years_on)
            options["counts"] = rl.Counts(cut(self.reported, years_on), closed)
        return rl.METHODS[name].function(cut(self.paid, years_on), **options)


def _normals(books, correlation, seed):
    """Two arrays of (ages, books, origins)."""
    first, second = np.random.default_rng(seed).standard_normal((2, ORIGINS, books, ORIGINS))
    return first, correlation * first + np.sqrt(1 - correlation**2) * second


def _reported(normals):
    numbers = [np.linspace(800, 1200, ORIGINS) + 30 * normals[0]]
    for age in range(1, ORIGINS):
        spread = 1.5 * 0.6**age * np.sqrt(numbers[-1])
        numbers.append(COUNT_FACTOR[age] * numbers[-1] + spread * normals[age])
    return np.stack(numbers, axis=2)


def case_reserve_books(books, paid_ratio=0.45, power=1):
    """Dahms's model. With a power of 0 the noise is in proportion to the case reserves."""
    for_paid, for_case = _normals(books, -0.4, seed=1)
    paid, case = [np.full((books, ORIGINS), 3000.0)], [10_000 + 500 * for_case[0]]
    for age in range(1, ORIGINS):
        spread = 3 * 0.85**age * np.sqrt(case[-1]) if power else 0.04 * 0.85**age * case[-1]
        paid.append(paid[-1] + paid_ratio * case[-1] + spread * for_paid[age])
        case.append((0.6 * case[-1] + spread * for_case[age]) * (age < ORIGINS - 1))
    paid[-1] = paid[-1] + (1 - paid_ratio) * case[-2]
    return Squares(np.stack(paid, axis=2), np.stack(paid, axis=2) + np.stack(case, axis=2))


def own_severity_books(books):
    """The average cost rises less where more claims are reported."""
    for_counts, for_costs = _normals(books, -0.6, seed=2)
    reported = _reported(for_counts)
    paid = [reported[..., 0] * (100 + 5 * for_costs[0])]
    for age in range(1, ORIGINS):
        grown = (1 + 0.5**age) * paid[-1] + 20 * 0.65**age * np.sqrt(paid[-1]) * for_costs[age]
        paid.append(grown * reported[..., age] / reported[..., age - 1])
    return Squares(np.stack(paid, axis=2), reported=reported)


def trended_books(books, trend):
    for_counts, for_costs = _normals(books, 0.0, seed=3)
    reported = _reported(for_counts)
    claims, level = reported[..., -1:], (1 + trend) ** _AGE[:, None]
    noise = 100 * 0.7**_AGE * np.sqrt(claims) * for_costs.transpose(1, 2, 0)
    return Squares((level * (100 * 0.7**_AGE * claims + noise)).cumsum(axis=2), reported=reported)


def closing_books(books, trend):
    """About a third of the unclosed claims close each year, at a cost that rises with age."""
    for_counts, for_closures = _normals(books, 0.0, seed=4)
    for_costs, _ = _normals(books, 0.0, seed=5)
    reported = _reported(for_counts)
    closed, paid = np.zeros((2, books, ORIGINS, ORIGINS + 1))
    for age in range(ORIGINS):
        unclosed = reported[..., age] * COUNT_FACTOR[age + 1 :].prod() - closed[..., age]
        closures = 0.35 * unclosed + 0.5 * np.sqrt(unclosed) * for_closures[age]
        closures = closures if age < ORIGINS - 1 else unclosed
        cost = 100 * (1 + age) * (closures + 0.8**age * np.sqrt(closures) * for_costs[age])
        closed[..., age + 1] = closed[..., age] + closures
        paid[..., age + 1] = paid[..., age] + cost * (1 + trend) ** _AGE
    return Squares(paid[..., 1:], reported=reported, closed=closed[..., 1:])


def noise_free(day, length=12, step=None, *, book=None, lag=0):
    """The inputs of `rl.book` for a book whose claims cost 1,000, and are paid as they close.

    They are reported over three months, after `lag` months, and then reserved in full.
    """
    book = book or Claims()
    whole = replace(book, known_from=0)
    reporting = replace(whole, pattern=(0,) * lag + (6, 3, 1))
    paid, all_paid, incurred = (
        triangle(day, length, step, book=each) for each in (book, whole, reporting)
    )
    reported, closed = (replace(t, cumulative=t.cumulative / 1000) for t in (incurred, all_paid))
    closed = replace(closed, cumulative=np.minimum(closed.cumulative, reported.cumulative))
    case = incurred.cumulative - all_paid.cumulative
    return {
        "triangle": paid,
        "incurred": replace(paid, cumulative=paid.cumulative + case),
        "counts": rl.Counts(reported, closed),
    }


def single_claim_books(books, month):
    """The inputs of `rl.book` at the end of this month, and each book's true reserve.

    No method's model is used. Each claim is reported, reserved for with an error, and paid at once.
    """
    random, now = np.random.default_rng(1), 96 + month - 1
    size = now // 12 + 1
    is_known = np.add(*np.indices((size, size))) < size

    def summed(origin, months, amounts):
        seen = months <= now
        age = size - 1 - origin - (now - months) // 12
        increments = np.bincount((origin * size + age)[seen], amounts[seen], size * size)
        return np.where(is_known, increments.reshape(size, size).cumsum(axis=1), np.nan)

    triangles, reserves = [], []
    for _ in range(books):
        accident = np.arange(now + 1).repeat(random.poisson(60, now + 1))
        origin, count = accident // 12, len(accident)
        report = accident + random.exponential(3, count)
        closing = (report + random.exponential(10, count)).astype(int)
        report = report.astype(int)
        cost = random.lognormal(6, 0.7, count)
        estimate = cost * random.lognormal(-0.045, 0.3, count)
        paid = summed(origin, closing, cost)
        # The rounding leaves exactly nothing where every claim is closed.
        case = (summed(origin, report, estimate) - summed(origin, closing, estimate)).round(4)
        numbers = [summed(origin, months, np.ones(count)) for months in (report, closing)]
        triangles.append([paid, paid + case, *numbers])
        reserves.append(cost[closing > now].sum())
    calendar = rl.Calendar(first_age=month)
    paid, incurred, reported, closed = (
        rl.Triangle.from_cumulative(values, calendar=calendar)
        for values in np.swapaxes(triangles, 0, 1)
    )
    inputs = {"triangle": paid, "incurred": incurred, "counts": rl.Counts(reported, closed)}
    return inputs, np.array(reserves)
