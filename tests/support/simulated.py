"""Many books from one known model, so that a stated error can be set beside the true one."""

import numpy as np

import reserving_lib as rl
from tests.support.data import column


def mack_squares(books, factor, sigma, origins=10, seed=0, start=10_000.0):
    """(books, origins, ages) from Mack's model with normal residuals."""
    random = np.random.default_rng(seed)
    amounts = [start * random.uniform(0.9, 1.1, (books, origins))]
    for mean, spread in zip(factor, sigma, strict=True):
        noise = random.standard_normal((books, origins))
        amounts.append(mean * amounts[-1] + spread * np.sqrt(amounts[-1]) * noise)
    return np.stack(amounts, axis=2)


def known(squares, years_on=0):
    """The triangle of today, or of so many years on with the same origins."""
    origins = squares.shape[1]
    values = squares[..., : origins + years_on]
    origin, age = np.indices(values.shape[1:])
    return rl.Triangle.from_cumulative(np.where(origin + age < origins + years_on, values, np.nan))


def monthly_books(books, month, pattern, years=8, dispersion=20.0, seed=0):
    """Accident months that pay independent gamma amounts: yearly triangles, and each origin's
    true reserve. The valuation is at the end of this month of the last year."""
    random, now = np.random.default_rng(seed), 12 * (years - 1) + month - 1
    means = 1000 * np.asarray(pattern) / np.sum(pattern)
    increments, reserve = np.zeros((books, years, years)), np.zeros((books, years))
    for accident in range(now + 1):
        paid = random.gamma(means / dispersion, dispersion, (books, len(means)))
        origin, due = accident // 12, accident + np.arange(len(means))
        reserve[:, origin] += paid[:, due > now].sum(axis=1)
        for age in range(years - origin):
            end = 12 * (origin + age) + month - 1
            increments[:, origin, age] += paid[:, (due <= end) & (due > end - 12)].sum(axis=1)
    increments[:, np.add(*np.indices((years, years))) >= years] = np.nan
    return rl.Triangle.from_incremental(increments, calendar=rl.Calendar(first_age=month)), reserve


def stated_over_true(stated, errors):
    """The root of the mean stated variance, over the root of the mean squared error."""
    return np.sqrt(np.mean(np.square(stated)) / np.mean(np.square(errors)))


def by_line(result, name):
    return column(result.by_line(), name)
