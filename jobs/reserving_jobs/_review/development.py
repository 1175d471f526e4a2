"""The pictures of each origin's development, so far and as it is projected."""

from collections.abc import Iterator

import numpy as np

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html import charts
from reserving_jobs._review.factors import Factors
from reserving_jobs._review.view import View
from reserving_lib import Result, Triangle

Curves = dict[str, list[charts.Point]]


def pictures(view: View) -> Iterator[tuple[str, Markup]]:
    """Each with its title."""
    line, is_net = view.place.line, view.developers.is_net
    result = view.net_fit if is_net else view.part.result
    if result is None:
        return
    actual = _actual(result.triangle, line)
    projected = paid_ahead(result, line, actual)
    title = "Net paid, by the net triangle's own fit" if is_net else "Paid, and as booked"
    yield _drawn(title, actual, projected)
    if not is_net and view.developers.triangle == "incurred" and view.part.incurred:
        incurred = _actual(view.part.incurred, line)
        title = "Incurred, and by the selected factors"
        yield _drawn(title, incurred, _by_factors(Factors.of(view, "selection"), incurred))
        return
    ultimates = {origin: curve[-1][1] for origin, curve in projected.items() if curve[-1][1] > 0}
    shares = (
        {o: [(age, 100 * paid / whole) for age, paid in each[o]] for o, whole in ultimates.items()}
        for each in (actual, projected)
    )
    yield _drawn("Per cent of the ultimate paid", *shares)


def _drawn(title: str, actual: Curves, projected: Curves) -> tuple[str, Markup]:
    return title, charts.curves(title, actual, ordered=True, projected=projected)


def _actual(triangle: Triangle, line: str) -> Curves:
    rows = triangle.cumulative[triangle.lines.index(line)].tolist()
    curves: Curves = {
        origin: [(age, v) for age, v in zip(triangle.ages, row, strict=True) if not np.isnan(v)]
        for origin, row in zip(triangle.origins, rows, strict=True)
    }
    return {origin: curve for origin, curve in curves.items() if curve}


def paid_ahead(result: Result, line: str, actual: Curves) -> Curves:
    """From each origin's latest amount to its ultimate, or nothing in a line without a fit."""
    triangle = result.triangle
    payments = result.payments[triangle.lines.index(line)]
    if np.isnan(payments).any():
        return {}
    last = int(np.flatnonzero(payments.any(axis=0)).max(initial=0))
    ages = [triangle.ages[0] + n * triangle.calendar.development_months for n in range(last + 1)]
    curves = {}
    for origin, curve in actual.items():
        now, latest = curve[-1]
        amounts = (latest + payments[triangle.origins.index(origin)].cumsum()).tolist()
        ahead = (point for point in zip(ages, amounts, strict=False) if point[0] > now)
        curves[origin] = [curve[-1], *ahead]
    return curves


def _by_factors(factors: Factors, actual: Curves) -> Curves:
    step = factors.view.part.paid.calendar.development_months
    curves = {}
    for origin, curve in actual.items():
        age, amount = curve[-1]
        curves[origin] = [curve[-1]]
        while (factor := factors.selected.get(int(age), {}).get("factor")) is not None:
            age, amount = age + step, amount * factor
            curves[origin].append((age, amount))
    return curves
