"""One line's triangles of amounts, their link ratios, and the factors under those."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from reserving_jobs._report.formats import Markup, amount, in_units
from reserving_jobs._report.html import charts
from reserving_jobs._report.html.markup import figure
from reserving_jobs._report.html.triangles import (
    TriangleRow,
    factor_text,
    link_ratio_cell,
    wrapped_triangle,
)
from reserving_jobs._report.pack.contents import Pack, Row
from reserving_jobs._report.pack.link_ratios import Amounts, LineAmounts, implied_factors
from reserving_lib._internal import REST

ByAge = Mapping[int, float | None]
_TITLES = {"paid": "Cumulative payments", "incurred": "Incurred amounts"}
_CHOSEN = ("Selected", "Implied", "To ultimate")
_SHADES = "Orange is above the age's average and blue below."


@dataclass(frozen=True)
class Window:
    """The origins that a line shows, and the most ages."""

    origins: Sequence[str]
    most_ages: int


def development(pack: Pack, place: dict[str, str], window: Window) -> list[Markup]:
    line = LineAmounts.of(pack, place)
    whole = line.whole
    which = line.difference
    booked = pack.rows("reserves", **place)
    if line.has_parts:
        booked = pack.rows("reserves_by_part", **place, part=REST)
    figures = []
    for basis, title in _TITLES.items():
        if basis in whole:
            figures.append(_triangle(title, whole[basis], window))
        if amounts := line.developed.get(basis):
            if line.difference:
                figures.append(_triangle(title + which, amounts, window))
            ratios = _Ratios(pack, place, amounts.ages, window)
            ratios.add_own(basis, amounts, booked, is_fitted=basis == line.fitted)
            figures.append(ratios.figure(f"{basis.capitalize()} link ratios{which}"))
    if line.fitted is None and whole:
        ratios = _Ratios(pack, place, whole["paid"].ages, window)
        ratios.remarks.append("The amounts are adjusted, deflated or completed before the fit.")
        ratios.add_fitted()
        figures.append(ratios.figure(f"Link ratios as fitted{which}"))
    return figures + [_curves(_TITLES[basis], amounts, window) for basis, amounts in whole.items()]


def _triangle(title: str, amounts: Amounts, window: Window) -> Markup:
    shown = {o: amounts.by_origin[o] for o in window.origins if o in amounts.by_origin}
    every_age = Amounts(shown).ages
    ages = every_age[: window.most_ages]
    unit, decimals, units = in_units(
        value for by_age in shown.values() for value in by_age.values()
    )
    rows = [
        TriangleRow(
            origin,
            [
                amount(by_age[age] / unit, decimals=decimals) if age in by_age else None
                for age in ages
            ],
        )
        for origin, by_age in shown.items()
    ]
    cut = f"The first {len(ages)} of {len(every_age)} ages." if ages != every_age else None
    return figure(title + units, wrapped_triangle(ages, rows), remark=cut, wide=True)


def _curves(name: str, amounts: Amounts, window: Window) -> Markup:
    title = f"{name} by age in months"
    known = amounts.by_origin
    curves = {origin: list(known[origin].items()) for origin in window.origins if origin in known}
    return figure(title, charts.curves(title, curves, ordered=True))


class _Ratios:
    """A heat map and its rows of factors. The last age leads to the ultimate, and has no ratios."""

    def __init__(self, pack: Pack, place: dict[str, str], ages: list[int], window: Window) -> None:
        self._pack = pack
        self._place = place
        self._origins = window.origins
        self._ages = ages[: window.most_ages]
        self._ratios: Sequence[Row] = ()
        self._factors: dict[str, ByAge] = {}
        self.remarks = [_SHADES]

    def add_own(
        self, basis: str, amounts: Amounts, booked: Sequence[Row], *, is_fitted: bool
    ) -> None:
        averages = amounts.averages(
            self._pack.rows("residuals", **self._place) if is_fitted else None
        )
        self._factors["Average"] = {age: averages.get(age) for age in self._ages[:-1]}
        self.remarks.append("“Average” weighs them all by volume.")
        if is_fitted:
            self.add_fitted()
        else:
            self._ratios = amounts.link_ratios()
            if self._pack.rows("residuals", **self._place, selected=False):
                self.remarks.append("Exclusions are marked only above the selected factors.")
        label = f"Booked ÷ {basis}"
        self._factors[label] = amounts.to_ultimates(booked)
        self.remarks.append(f"“{label}” is for the origin that has just reached that age.")
        if self._ages[0] < self._pack.origin_months(self._place["portfolio"]):
            self.remarks.append("It leaves out accidents that are yet to happen.")

    def add_fitted(self) -> None:
        self._ratios = self._pack.rows("residuals", **self._place)
        if not all(row["selected"] for row in self._ratios):
            self.remarks.append("Struck out is not selected.")
        fitted = self._pack.rows("factors", **self._place)
        to_ultimate = {row["age"]: row["to_ultimate"] for row in fitted}
        factors = {row["age"]: row["factor"] for row in fitted if row["factor"] is not None}
        label = "Selected"
        if not factors and (factors := implied_factors(to_ultimate)):
            label = "Implied"
            self.remarks.append("The method has no factors: its pattern implies these.")
        if self._pack.rows("held", **self._place):
            self.remarks.append("The factors are a fresh fit's, and the booked reserve is held.")
        last = self._ages[-1]
        self._factors[label] = factors | {last: to_ultimate.get(last)}
        self._factors["To ultimate"] = to_ultimate

    def figure(self, title: str) -> Markup:
        *ages, last = self._ages
        cells: dict[str, dict[int, Row]] = defaultdict(dict)
        for row in self._ratios:
            cells[row["origin"]][row["age"]] = row
        rows = [
            TriangleRow(
                origin,
                [
                    link_ratio_cell(cells[origin][age]) if age in cells[origin] else None
                    for age in ages
                ],
            )
            for origin in self._origins
            if origin in cells
        ]
        for label, by_age in self._factors.items():
            values = (by_age.get(age) for age in self._ages)
            written = [None if value is None else factor_text(value) for value in values]
            style = "factors total" if label in _CHOSEN else "factors"
            rows.append(TriangleRow(label, written, style))
        shown = wrapped_triangle([*ages, f"{last}–ult"], rows)
        return figure(f"{title}, from each age", shown, remark=" ".join(self.remarks), wide=True)
