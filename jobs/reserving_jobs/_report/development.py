"""One line's triangles of amounts, their link ratios, and the factors under those."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from reserving_jobs._report import charts
from reserving_jobs._report.formats import Markup, amount, in_units
from reserving_jobs._report.markup import figure
from reserving_jobs._report.pack import Pack, Row
from reserving_jobs._report.triangles import (
    TriangleRow,
    factor_text,
    link_ratio_cell,
    wrapped_triangle,
)

# By origin, and then by age in rising order.
Amounts = dict[str, dict[int, float]]
ByAge = Mapping[int, float | None]
_SHADES = (
    "Orange is above the age's average and blue below. “Average” is by volume, of all origins."
)
_STRUCK = "Struck out is not selected."


@dataclass(frozen=True)
class Window:
    """The origins that a line shows, and the most ages."""

    origins: Sequence[str]
    most_ages: int


def development(pack: Pack, place: dict[str, str], window: Window) -> list[Markup]:
    cells = pack.rows("triangles", **place)
    paid, incurred = _amounts(cells, "cumulative"), _amounts(cells, "incurred")
    figures = [_triangle("Cumulative payments", paid, window), _paid(pack, place, paid, window)]
    if incurred:
        figures.append(_triangle("Incurred amounts", incurred, window))
        figures.append(_incurred(pack, place, incurred, window))
    for name, amounts in (("Cumulative payments", paid), ("Incurred amounts", incurred)):
        if curves := {o: list(amounts[o].items()) for o in window.origins if o in amounts}:
            title = f"{name} by age in months"
            figures.append(figure(title, charts.curves(title, curves, ordered=True)))
    return figures


def _amounts(cells: Sequence[Row], column: str) -> Amounts:
    found: Amounts = defaultdict(dict)
    for cell in cells:
        if cell[column] is not None:
            found[cell["origin"]][cell["age"]] = cell[column]
    return dict(found)


def _ages(amounts: Amounts) -> list[int]:
    return sorted({age for by_age in amounts.values() for age in by_age})


def _triangle(title: str, amounts: Amounts, window: Window) -> Markup:
    shown = {origin: amounts[origin] for origin in window.origins if origin in amounts}
    every_age = _ages(shown)
    ages = every_age[: window.most_ages]
    unit, decimals, units = in_units(v for by_age in shown.values() for v in by_age.values())
    rows = [
        TriangleRow(
            origin,
            [amount(by_age[a] / unit, decimals=decimals) if a in by_age else None for a in ages],
        )
        for origin, by_age in shown.items()
    ]
    cut = f"The first {len(ages)} of {len(every_age)} ages." if ages != every_age else None
    return figure(title + units, wrapped_triangle(ages, rows), remark=cut, wide=True)


def _steps(amounts: Amounts) -> dict[int, dict[str, tuple[float, float]]]:
    """For each age, the origins' amounts then and at the next age, where the first is positive."""
    found: dict[int, dict[str, tuple[float, float]]] = {}
    for age, later in pairwise(_ages(amounts)):
        found[age] = {
            origin: (by_age[age], by_age[later])
            for origin, by_age in amounts.items()
            if later in by_age and by_age.get(age, 0.0) > 0
        }
    return found


def _average(pairs: Mapping[str, tuple[float, float]]) -> float | None:
    if not pairs:
        return None
    return sum(after for _, after in pairs.values()) / sum(base for base, _ in pairs.values())


def _booked(pack: Pack, place: dict[str, str], amounts: Amounts) -> dict[int, float]:
    """At each origin's latest age, its booked ultimate over its amount then."""
    found = {}
    for row in pack.rows("reserves", **place):
        if (by_age := amounts.get(row["origin"])) and row["ultimate"] is not None:
            age = max(by_age)
            if by_age[age]:
                found[age] = row["ultimate"] / by_age[age]
    return found


def _between(to_ultimate: ByAge, ages: Sequence[int]) -> dict[int, float]:
    """The factors from each age to the next that these factors to the ultimate imply."""
    pairs = ((age, to_ultimate.get(age), to_ultimate.get(later)) for age, later in pairwise(ages))
    return {age: here / there for age, here, there in pairs if here is not None and there}


def _heat_map(
    ratios: Sequence[Row], factors: Mapping[str, ByAge], ages: Sequence[int], window: Window
) -> Markup:
    """The last of the ages leads to the ultimate, and has no link ratios."""
    cells: dict[str, dict[int, Row]] = defaultdict(dict)
    for row in ratios:
        cells[row["origin"]][row["age"]] = row
    rows = [
        TriangleRow(
            origin,
            [link_ratio_cell(cells[origin][a]) if a in cells[origin] else None for a in ages[:-1]],
        )
        for origin in window.origins
        if origin in cells
    ]
    for label, by_age in factors.items():
        values = (by_age.get(age) for age in ages)
        written = [None if value is None else factor_text(value) for value in values]
        if any(written):
            is_chosen = label.startswith(("Selected", "Implied", "To ultimate"))
            rows.append(TriangleRow(label, written, "factors total" if is_chosen else "factors"))
    return wrapped_triangle([*ages[:-1], *(f"{age}–ult" for age in ages[-1:])], rows)


def _paid(pack: Pack, place: dict[str, str], paid: Amounts, window: Window) -> Markup:
    ages = _ages(paid)[: window.most_ages]
    fitted = pack.rows("factors", **place)
    to_ultimate = {row["age"]: row["to_ultimate"] for row in fitted}
    selected = {row["age"]: row["factor"] for row in fitted if row["factor"] is not None}
    # Some methods have a pattern of payments, and no factors of their own.
    label = "Selected" if selected else "Implied"
    selected = selected or _between(to_ultimate, sorted(to_ultimate))
    steps = _steps(paid)
    factors: dict[str, ByAge] = {
        "Average": {age: _average(steps[age]) for age in ages[:-1]},
        label: selected | {age: to_ultimate.get(age) for age in ages[-1:]},
        "To ultimate": to_ultimate,
        "Booked ÷ paid": _booked(pack, place, paid),
    }
    settings = pack.settings(place["portfolio"])
    ratios, remarks = pack.rows("residuals", **place), [_SHADES]
    if settings.get("basis") == "incurred":
        # The selection acts on the incurred link ratios.
        ratios = [row | {"selected": True} for row in ratios]
    elif not all(row["selected"] for row in ratios):
        remarks.append(_STRUCK)
    if label == "Implied" and selected:
        remarks.append("The booked reserve rests on no paid factors: its pattern implies these.")
    if settings.get("options", {}).get("inflation") is not None:
        remarks.append("The link ratios and the selected factors are net of the given inflation.")
    remarks.append("“Booked ÷ paid” is the ultimate over the payments of the origin of that age.")
    if ages and ages[0] < pack.origin_months(place["portfolio"]):
        remarks.append("It leaves out an unfinished origin's accidents that are yet to happen.")
    shown = _heat_map(ratios, factors, ages, window)
    return figure("Paid link ratios, from each age", shown, remark=" ".join(remarks), wide=True)


def _link_ratios(age: int, pairs: Mapping[str, tuple[float, float]]) -> list[Row]:
    """Rows as in the table `residuals`, in Mack's standard deviations from the average."""
    average = _average(pairs) or 0.0
    gaps = {o: (after - average * base) / base**0.5 for o, (base, after) in pairs.items()}
    sigma = (sum(gap**2 for gap in gaps.values()) / max(len(gaps) - 1, 1)) ** 0.5
    return [
        {
            "origin": origin,
            "age": age,
            "link_ratio": after / base,
            "selected": True,
            # Equal link ratios differ by rounding alone.
            "residual": gaps[origin] / sigma if sigma > 1e-9 * base**0.5 else None,
        }
        for origin, (base, after) in pairs.items()
    ]


def _strike_out(pack: Pack, place: dict[str, str], ratios: Sequence[Row]) -> str:
    """Marks the incurred link ratios that the selection leaves out, and gives a remark on that.

    `residuals` has the selection as it would fall on the paid link ratios. That is the same if
    both triangles have them in the same places, and none is left out for its size.
    """
    given = pack.settings(place["portfolio"]).get("options", {}).get("selection")
    if not given:
        return ""
    entries = given if isinstance(given, list) else [given]
    paid = {(row["origin"], row["age"]): row["selected"] for row in pack.rows("residuals", **place)}
    is_by_size = any(entry.get("drop_high") or entry.get("drop_low") for entry in entries)
    if is_by_size or paid.keys() != {(row["origin"], row["age"]) for row in ratios}:
        return " What the selection leaves out is not marked: see the settings."
    for row in ratios:
        row["selected"] = paid[row["origin"], row["age"]]
    return f" {_STRUCK}"


def _incurred(pack: Pack, place: dict[str, str], incurred: Amounts, window: Window) -> Markup:
    ages, steps = _ages(incurred)[: window.most_ages], _steps(incurred)
    booked = _booked(pack, place, incurred)
    factors: dict[str, ByAge] = {"Average": {age: _average(steps[age]) for age in ages[:-1]}}
    ratios = [row for age, pairs in steps.items() for row in _link_ratios(age, pairs)]
    remark = _SHADES
    if pack.settings(place["portfolio"]).get("basis") == "incurred":
        length = pack.origin_months(place["portfolio"])
        finished = {age: factor for age, factor in booked.items() if age >= length}
        factors["Implied"] = _between(finished, ages) | {ages[-1]: finished.get(ages[-1])}
        remark += " “Implied” are the factors that lead to the booked ultimates."
        remark += _strike_out(pack, place, ratios)
    factors["Booked ÷ incurred"] = booked
    shown = _heat_map(ratios, factors, ages, window)
    return figure("Incurred link ratios, from each age", shown, remark=remark, wide=True)
