"""The papers' formulas as they are written, with no thought for speed."""

import numpy as np


def literal_covariance(sigma, origins, calendar=0.0, cell=0.0, cross=0.0):
    """Σ in the order (origin, age, line), for `sigma` of (lines, ages)."""
    lines, ages = sigma.shape
    i, j, n = (index.ravel() for index in np.indices((origins, ages, lines)))
    same_origin, same_line = i == i[:, None], n == n[:, None]
    kind = np.where(
        same_line, np.where(same_origin, 1, calendar), np.where(same_origin, cell, cross)
    )
    return kind * (i + j == (i + j)[:, None]) * np.outer(sigma[n, j], sigma[n, j])


def literal_lognormal(cumulative, mu, covariance, prior):
    """Merz, Wüthrich and Hashorva (2013), Theorems 4.1, 4.3 and 5.2, on the matrix of all cells.

    Gives the ultimates as (lines, origins), and the covariances of their errors and of their
    CDRs as (lines, origins, lines, origins).
    """
    lines, origins, ages = cumulative.shape
    i, j, n = (index.ravel() for index in np.indices((origins, ages, lines)))
    xi = np.diff(np.log(cumulative), axis=2, prepend=0)[n, i, j]
    a = np.tile(np.eye(ages * lines), (origins, 1))
    mean, s = mu[n, j], covariance + a @ prior @ a.T
    past, next_year = i + j < origins, i + j <= origins

    def predictor(known):
        """Rows that give the expected sum of each origin's future log link ratios from all ξ."""
        sums = np.array([(n == m) & (i == k) & ~past for m in range(lines) for k in range(origins)])
        rows = np.zeros(sums.shape)
        rows[:, known] = sums @ s[:, known] @ np.linalg.inv(s[np.ix_(known, known)])
        return 1.0 * sums, rows

    sums, now = predictor(past)
    _, later = predictor(next_year)
    posterior = (sums - now) @ s @ (sums - now).T
    p = later - now
    latest = cumulative[
        :, np.arange(origins), np.minimum(origins - 1 - np.arange(origins), ages - 1)
    ]
    log_growth = sums @ mean + now[:, past] @ (xi - mean)[past] + posterior.diagonal() / 2
    ultimate = latest.ravel() * np.exp(log_growth)
    scale, shape = np.outer(ultimate, ultimate), (lines, origins) * 2
    return (
        ultimate.reshape(lines, origins),
        (scale * np.expm1(posterior)).reshape(shape),
        (scale * np.expm1(p @ s @ p.T)).reshape(shape),
    )


def literal_mack(c):
    """Mack (1993) on one triangle or trapezoid: the reserves, their MSEPs and the total MSEP."""
    origins, ages = c.shape
    f, s2, volume = [], [], []
    for j in range(ages - 1):
        rows = slice(origins - j - 1)
        volume.append(c[rows, j].sum())
        f.append(c[rows, j + 1].sum() / volume[j])
        if origins - j - 2:
            squares = c[rows, j] * (c[rows, j + 1] / c[rows, j] - f[j]) ** 2
            s2.append(squares.sum() / (origins - j - 2))
        else:
            s2.append(min(s2[-1] ** 2 / s2[-2], s2[-1], s2[-2]))
    full, reserves, mseps, cross = c.copy(), [], [], 0.0
    steps = [range(origins - 1 - i, ages - 1) for i in range(origins)]
    for i in range(origins):
        for j in steps[i]:
            full[i, j + 1] = full[i, j] * f[j]
    for i in range(origins):
        ultimate = full[i, -1]
        reserves.append(ultimate - c[i, min(origins - 1 - i, ages - 1)])
        terms = (s2[j] / f[j] ** 2 * (1 / full[i, j] + 1 / volume[j]) for j in steps[i])
        mseps.append(ultimate**2 * sum(terms))
        shared = sum(s2[j] / f[j] ** 2 / volume[j] for j in steps[i])
        cross += 2 * ultimate * full[i + 1 :, -1].sum() * shared
    return np.array(reserves), np.array(mseps), sum(mseps) + cross
