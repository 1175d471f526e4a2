"""Calls any method with the inputs that it needs."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

import reserving_lib as rl
from reserving_lib._methods.runoff.claims import SummedClaims, dated_month
from reserving_lib._methods.runoff.summing import NO_DAY, ClaimRows, moments_of
from reserving_lib._triangles.timeline import months_covered

# The methods whose inputs are all triangles, which `book` and `backtest` can cut and restate.
OF_TRIANGLES = [name for name, method in rl.METHODS.items() if not method.claims]
QUICK = {"bayesian_poisson_gamma": {"draws": 400}, "bootstrap": {"draws": 400}}


def exposure_for(triangle):
    """Each line's own size, so that it scales and reorders with the triangle."""
    size = np.abs(np.nan_to_num(triangle.cumulative)).max(axis=(1, 2))[:, None]
    values = size * np.ones(len(triangle.origins))
    return rl.Exposure(volume=1.4 * values, prior_ultimate=values)


def incurred_for(triangle):
    """Case reserves that run off with age, and vary from cell to cell."""
    origin, age = np.indices(triangle.cumulative.shape[1:])
    unpaid = 0.55**age * (1 + 0.3 * np.sin(3 * origin + 5 * age))
    return replace(triangle, cumulative=triangle.cumulative * (1 + unpaid))


def counts_for(triangle):
    """Claims that are reported and closed with age, whatever the amounts, and vary by cell."""
    origin, age = np.indices(triangle.cumulative.shape[1:])
    unreported = 0.3 ** (age + 1) * (1 + 0.3 * np.sin(2 * origin + 7 * age))
    still_open = 0.6 ** (age + 1) * (1 + 0.1 * np.sin(5 * origin + 3 * age))
    reported = 500 * (1 + 0.1 * np.sin(origin)) * (1 - unreported)
    known = np.where(np.isnan(triangle.cumulative), np.nan, 1.0)
    numbers = (reported, reported * (1 - still_open))
    return rl.Counts(*(replace(triangle, cumulative=known * each) for each in numbers))


def claims_for(triangle):
    """Claims that share each origin's payments unevenly, are reported with a delay, and close.

    They are summed in each line's own unit, so that they scale with the triangle.
    """
    dated = dated_month(triangle)
    now = 24_000 if dated is None else dated
    step = triangle.calendar.development_months
    starts = now + 1 - months_covered(triangle)
    starts += np.arange(len(triangle.origins)) * triangle.calendar.origin_months
    by_line = {}
    for line, amounts in zip(triangle.lines, triangle.cumulative, strict=True):
        if unit := np.abs(np.nan_to_num(amounts)).max() / 1e6:
            rows = _claim_rows(amounts / unit, starts, np.array(triangle.ages))
            by_line[line] = moments_of(rows, now, step).converted(unit)
    return SummedClaims(by_line)


def _claim_rows(amounts, starts, ages, each=60):
    origin, age = np.nonzero(~np.isnan(amounts))
    is_first = np.diff(origin, prepend=-1) > 0
    total = amounts[origin, age]
    paid = total - np.where(is_first, 0, np.roll(total, 1))
    number = np.arange(each)
    origin, age = origin[:, None], age[:, None]
    first_age = (number % 5 == 0) * 1 + (number % (19 + origin) == 0)
    last_age = np.where(number < 2, len(ages) - 1, first_age + number * (7 + origin) % len(ages))
    is_active = (age >= first_age) & (age <= last_age)
    share = is_active * (1.2 + np.sin(number + 3 * origin + 5 * age)) * (1 + number % 4)
    size = np.nan_to_num(amounts).mean() / each
    case = size * (is_active & (age < last_age)) * 0.7**age * (1.1 + np.sin(number * (2 + age)))
    case = case.round(2)
    reserved = case - np.where(is_first[:, None], 0, np.roll(case, 1, axis=0))
    has_row = is_active | (reserved != 0)
    ids, claim = np.unique((origin * each + number)[has_row], return_inverse=True)
    no_days = np.full(len(claim), NO_DAY)
    return ClaimRows(
        ids=pa.array(ids).cast("string"),
        origin_month=starts[ids // each],
        level=np.zeros(len(ids), dtype=int),
        levels=("",),
        claim=claim,
        month=(starts[origin] + ages[age] - 1 + 0 * number)[has_row],
        paid=(paid[:, None] * share / share.sum(axis=1, keepdims=True))[has_row],
        reserved=reserved[has_row],
        open_on=no_days,
        closed_on=no_days,
        evidence="case_reserves",
    )


def fit(name, triangle, exposure=None, **options):
    method = rl.METHODS[name]
    if method.exposure not in (None, "optional"):
        options["exposure"] = exposure or exposure_for(triangle)
    if method.incurred:
        options.setdefault("incurred", incurred_for(triangle))
    if method.counts:
        options.setdefault("counts", counts_for(triangle))
    if method.claims:
        options.setdefault("claims", claims_for(triangle))
    return method.function(triangle, **QUICK.get(name, {}) | options)
