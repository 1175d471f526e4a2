"""The choice of a tail, and the picture of its curve."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from reserving_jobs._report.html.triangles import factor_text
from reserving_jobs._review.choices import CURVES
from reserving_jobs._review.dated_entries import TomlEntry, content
from reserving_jobs._review.factors import Factors
from reserving_jobs._review.portfolio import Row

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 520, 220, 62, 14, 10, 24
_MOST_AGE_LABELS = 8
# The axis stops at this development, so that a curve's far end does not flatten the picture.
_LEAST_SHOWN = 1e-5
Point = tuple[float, float]


def tail_context(factors: Factors) -> dict[str, Any]:
    """For the template. Each curve's factor is the chain ladder's, under the selection in force."""
    view, developer = factors.view, factors.developer
    why_not = view.developers.why_not("tail")
    if view.developers.triangle not in view.triangles:
        why_not = f"There is no {view.developers.triangle} triangle here"
    if why_not or developer is None:
        return {"why_not": why_not}
    tail = content(next(reversed(view.developers.entries(developer, "tail").in_force()), {}))
    follows = view.developers.is_net and view.entries("tail").in_force()
    from_age = {key: tail[key] for key in ("from_age",) if key in tail}
    step = factors.view.part.paid.calendar.development_months
    last_age = factors.ages[-1] + step if factors.ages else None
    booked = factors.selected.get(last_age or 0, {}).get("to_ultimate")
    return {
        "tail": tail,
        "without": "As the gross" if follows else None,
        "method": developer.name,
        "is_held": view.part.held is not None,
        "last_age": last_age,
        "booked": None if booked is None else f"{booked:.4f}",
        "curves": [
            {"curve": curve, "name": name, "factor": _size(factors, {"curve": curve} | from_age)}
            for curve, name in CURVES.items()
        ],
        "chart": _chart(factors, tail, last_age or 0),
    }


def _size(factors: Factors, tail: TomlEntry) -> str | None:
    """None if no such curve can be fitted."""
    rows = factors.with_tail(tail)
    beyond = [row for row in rows if row["age"] not in factors.ages]
    size = beyond[0]["to_ultimate"] if beyond else None
    return None if size is None else f"{size:.4f}"


def fitted_curve(curve: str, tail_steps: Sequence[Point]) -> Callable[[float], float] | None:
    """The factor at any age, on the curve that gives these steps of a tail.

    Each curve is a straight line on some scale, so two of its steps fix it. The last step is no
    such one, since it also holds all development after it.
    """
    if len(tail_steps) < 3 or not all(factor > 1 for _, factor in tail_steps[:2]):
        return None
    on_time: Callable[[float], float] = math.log if curve == "inverse_power" else float
    is_bondy = curve == "bondy"
    (x1, y1), (x2, y2) = (
        (on_time(age), math.log(math.log(factor) if is_bondy else factor - 1))
        for age, factor in tail_steps[:2]
    )

    def at(age: float) -> float:
        # Far before its tail a steep curve overflows, where it has long left the picture.
        value = math.exp(min(y1 + (y2 - y1) * (on_time(age) - x1) / (x2 - x1), 5.0))
        return math.exp(value) if is_bondy else 1 + value

    return at


def _chart(factors: Factors, tail: TomlEntry, last_age: int) -> Row | None:
    """The development of each step, which is its factor less 1, on a logarithmic scale."""
    steps = [(age, row["factor"]) for age, row in factors.selected.items() if row["factor"]]
    observed = [(age, f) for age, f in steps if age < last_age and f - 1 >= _LEAST_SHOWN]
    in_tail = [(age, factor) for age, factor in steps if age >= last_age]
    if not observed:
        return None
    ahead = [(age, factor) for age, factor in in_tail[:-1] if factor - 1 >= _LEAST_SHOWN]
    powers = [math.log10(factor - 1) for _, factor in (*observed, *ahead)]
    low, high = math.floor(min(powers)), math.floor(max(powers)) + 1
    ages = [age for age, _ in steps]

    def x(age: float) -> float:
        share = (age - ages[0]) / (ages[-1] - ages[0] or 1)
        return round(_LEFT + 8 + share * (_WIDTH - _LEFT - _RIGHT - 8), 1)

    def y(factor: float) -> float:
        share = (high - math.log10(factor - 1)) / (high - low)
        return round(_TOP + share * (_HEIGHT - _TOP - _BOTTOM), 1)

    curve = fitted_curve(tail["curve"], in_tail) if "curve" in tail else None
    on_curve = [(age, curve(age)) for age in ages] if curve else []
    return {
        "width": _WIDTH,
        "height": _HEIGHT,
        "left": _LEFT,
        "bottom": _HEIGHT - _BOTTOM,
        "end_of_data": x(last_age) if in_tail else None,
        "levels": [(y(1 + 10.0**n), f"{100 * 10.0**n:g}%") for n in range(low, high + 1)],
        "ages": [(x(age), age) for age in ages[:: math.ceil(len(ages) / _MOST_AGE_LABELS)]],
        "observed": [(x(age), y(f), f"{age}: {factor_text(f)}") for age, f in observed],
        "ahead": [(x(age), y(f), f"{age}: {factor_text(f)}") for age, f in ahead],
        "curve": " ".join(
            f"{x(age)},{y(f)}" for age, f in on_curve if 10.0**low <= f - 1 <= 10.0**high
        ),
    }
