"""The table of link ratios, averages and selected factors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html.templating import render
from reserving_jobs._report.html.triangles import (
    Button,
    Cell,
    TriangleRow,
    factor_text,
    link_ratio_cell,
    triangle,
)
from reserving_jobs._review import choices
from reserving_jobs._review.dated_entries import TomlEntry, content
from reserving_jobs._review.developers import OF_INCURRED, Developer
from reserving_jobs._review.portfolio import Row
from reserving_jobs._review.view import View, of_line
from reserving_lib import Booking, Override, ReservingError, Result, checked
from reserving_lib._internal import factors_alone, inheriting

# A factor that is picked is written with so many decimals.
_DECIMALS = 6


@dataclass(frozen=True)
class Factors:
    """developer: the method whose factors are shown, or None if none develops this triangle."""

    view: View
    developer: Developer | None

    @classmethod
    def of(cls, view: View, what: str) -> "Factors":
        """Of the first method that takes a `selection`, or a `tail`, for the triangle."""
        return cls(view, view.developers.shown(what))

    @cached_property
    def selection(self) -> list[TomlEntry]:
        return self.view.developers.selection(self.developer) if self.developer else []

    @property
    def _is_second(self) -> bool:
        """Whether the method's tables `factors` and `residuals` are of another triangle."""
        return self.developer is None or self.developer.options.get("selection") == OF_INCURRED

    @cached_property
    def _booking(self) -> Booking:
        part = self.view.part
        if self.developer is None or self.developer.position is None:
            return part.booking
        entry = checked(self.view.developers.by_origin[self.developer.position], Override, "")
        heir, _ = inheriting(entry, part.carried, part.paid)
        keys = ("method", "options", "use_exposure", "basis", "berquist_sherman")
        own = {key: getattr(heir, key) for key in keys}
        return replace(part.carried, **own, by_origin=(), adjustments=())

    @cached_property
    def _fit(self) -> Result | None:
        if self.view.developers.is_net:
            return self.view.net_fit
        if self.developer is None:
            return None
        part = self.view.part
        return part.fresh if self.developer.position is None else part.apply(self._booking)

    def _rows(self, result: Result | None, table: str) -> list[Row]:
        if result is None or table not in result.tables:
            return []
        return of_line(result.table(table), self.view.place.line)

    @cached_property
    def selected(self) -> dict[int, Row]:
        """By age: the method's `factor` and `to_ultimate`."""
        rows = self._rows(self._fit, "incurred_factors" if self._is_second else "factors")
        return {row["age"]: row for row in rows}

    @cached_property
    def ratios(self) -> dict[tuple[str, int], Row]:
        fit = self.chain_ladder(self._without("factors")) if self._is_second else self._fit
        return {(row["origin"], row["age"]): row for row in self._rows(fit, "residuals")}

    @cached_property
    def ages(self) -> list[int]:
        """Those from which a step of the line's own triangle leads on."""
        paid = self.view.part.paid
        known = paid.cumulative[paid.lines.index(self.view.place.line)]
        is_reached = (known == known).any(axis=0)
        return [age for age, reached in zip(paid.ages, is_reached[1:], strict=False) if reached]

    @property
    def lender(self) -> str | None:
        return self.view.part.booking.pattern_from.get(self.view.place.line)

    @property
    def is_judged(self) -> bool:
        return bool(self.view.developers.taking("selection")) and not self.lender

    def _takes(self, key: str) -> bool:
        return self.is_judged and self.developer is not None and self.developer.takes(key)

    def context(self) -> dict[str, Any]:
        """For the template."""
        developers, triangle_name = self.view.developers, self.view.developers.triangle
        is_missing = developers.is_net and self._fit is None
        if is_missing or triangle_name not in self.view.triangles:
            return {"absent": triangle_name}
        rule = choices.average_in(self.selection)
        named = (name for name, each in choices.AVERAGES.items() if each == rule)
        others, own = developers.taking("selection")[1:], []
        if self.is_judged and self.developer:
            own = developers.entries(self.developer, "selection").in_force()
        return {
            "table": self.table(),
            "triangle": triangle_name,
            "basis": developers.basis,
            "method": self.developer and self.developer.name,
            "others": list(dict.fromkeys(each.name for each in others)),
            "do_others_differ": any(Factors(self.view, e)._stated != self._stated for e in others),
            "lender": self.lender,
            "why_not": developers.why_not("selection"),
            "takes_factors": self._takes("factors"),
            "by_hand": sorted(self._by_hand, key=int),
            "unlit": next(named, None)
            if self.is_judged and not self._is_average_selected
            else None,
            "follows": len(self.selection) > len(own),
            "is_held": self.view.part.held is not None,
        }

    @property
    def _stated(self) -> tuple[set[str], TomlEntry, dict[str, float]]:
        """What the selection in force comes to, however its entries are arranged."""
        excluded = (each for entry in self.selection for each in entry.get("exclude", ()))
        exclusions = {str(sorted((k, str(v)) for k, v in each.items())) for each in excluded}
        return exclusions, choices.average_in(self.selection), self._by_hand

    def table(self) -> Markup:
        step = self.view.part.paid.calendar.development_months
        columns = [f"{age}–{age + step}" for age in self.ages]
        averages = self._averages() if self.is_judged else ()
        return triangle(columns, [*self._link_ratios(), *averages, *self._selected()])

    def _link_ratios(self) -> Iterator[TriangleRow]:
        for origin in self.view.origins:
            cells = [self._link_ratio(origin, age) for age in self.ages]
            if any(cells):
                yield TriangleRow(origin, cells)

    def _link_ratio(self, origin: str, age: int) -> Cell | None:
        if (row := self.ratios.get((origin, age))) is None:
            return None
        if not self.is_judged:
            return Cell(factor_text(row["link_ratio"]))
        kind = "exclude" if row["selected"] else "include"
        label = f"Exclude the link ratio {row['link_ratio']:.3f} of {origin} from {age} months"
        action = {"kind": kind, "origin": origin, "age": age}
        return link_ratio_cell(row, Button(label, action, is_pressed=not row["selected"]))

    @cached_property
    def _by_average(self) -> dict[str, dict[int, float | None]]:
        offered = (
            (name, rule)
            for name, rule in choices.AVERAGES.items()
            if "average" not in rule or self._takes("average")
        )
        return {name: self._average(rule) for name, rule in offered}

    @cached_property
    def _is_average_selected(self) -> bool:
        """Whether the method's factors are those of the average in force, unless set by hand."""
        rule, step = (
            choices.average_in(self.selection),
            self.view.part.paid.calendar.development_months,
        )
        named = (own for name, own in self._by_average.items() if choices.AVERAGES[name] == rule)
        pairs = (
            (factor, self.selected.get(age, {}).get("factor"))
            for age, factor in next(named, {}).items()
            if age in self.ages and all(abs(int(start) - age) >= step for start in self._by_hand)
        )
        return all(
            ours is None or (theirs is not None and abs(ours - theirs) < 10**-_DECIMALS)
            for ours, theirs in pairs
        )

    def _averages(self) -> Iterator[TriangleRow]:
        rule_in_force = choices.average_in(self.selection)
        for position, (name, factors) in enumerate(self._by_average.items()):
            cells = [self._average_cell(name, age, factors.get(age)) for age in self.ages]
            action = {"kind": "average", "name": name}
            is_lit = choices.AVERAGES[name] == rule_in_force and self._is_average_selected
            button = Button(f"{name}, at every age", action, is_pressed=is_lit)
            yield TriangleRow(name, cells, "average" if position else "average first", button)

    def _average_cell(self, name: str, age: int, factor: float | None) -> Cell | None:
        if factor is None:
            return None
        if not self._takes("factors"):
            return Cell(factor_text(factor))
        factor = round(factor, _DECIMALS)
        action = {"kind": "factor", "age": age, "number": str(factor)}
        label = f"Fix the factor from {age} months at {factor}: {name}"
        button = Button(label, action, is_pressed=self._by_hand.get(str(age)) == factor)
        return Cell(factor_text(factor), button=button)

    @cached_property
    def _by_hand(self) -> dict[str, float]:
        tables = (entry.get("factors", {}) for entry in self.selection)
        return {age: factor for table in tables for age, factor in table.items()}

    def _without(self, *keys: str) -> list[TomlEntry]:
        """The selection in force, without these keys."""
        return [
            {key: value for key, value in content(entry).items() if key not in keys}
            | {key: entry[key] for key in ("as_at",) if key in entry}
            for entry in self.selection
        ]

    def _average(self, rule: TomlEntry) -> dict[int, float | None]:
        """The chain ladder's factors under this rule, and the exclusions in force."""
        fit = self.chain_ladder([*self._without(*choices.AVERAGE_KEYS, "factors"), rule])
        return {row["age"]: row["factor"] for row in self._factors(fit)}

    def _factors(self, fit: Result | None) -> list[Row]:
        return [] if fit is None else of_line(factors_alone(fit), self.view.place.line)

    def with_tail(self, tail: TomlEntry) -> list[Row]:
        """The chain ladder's factors under the selection in force, and this tail."""
        return self._factors(self.chain_ladder(self._without(), tail))

    def chain_ladder(
        self, selection: list[TomlEntry], tail: TomlEntry | None = None
    ) -> Result | None:
        """On the triangle that is shown. The method may do without factors that it cannot find."""
        line, booking, basis = self.view.place.line, self._booking, self.view.developers.basis
        options = {
            "selection": [entry | {"lines": [line]} for entry in selection],
            "tail": tail and tail | {"lines": [line]},
            "inflation": booking.options.get("inflation") if basis == "paid" else None,
        }
        restating = booking.berquist_sherman
        if restating and basis == "incurred" and not restating.case_adequacy:
            restating = None
        try:
            plain = Booking(options=options, basis=basis)
            if self.view.developers.is_net:
                net = self.view.net_fit
                return net and plain.apply(net.triangle, incurred=net.incurred)
            starts = booking.history_starts
            return self.view.part.apply(
                replace(plain, berquist_sherman=restating, history_starts=starts)
            )
        except ReservingError:
            return None

    def _selected(self) -> Iterator[TriangleRow]:
        def of_the_method(column: str) -> list[Cell | None]:
            values = (self.selected.get(age, {}).get(column) for age in self.ages)
            return [None if value is None else Cell(factor_text(value)) for value in values]

        if self._takes("factors"):
            yield TriangleRow("By hand", [Cell(self._field(age)) for age in self.ages], "first")
        if self.selected:
            name = "Fresh fit" if self.view.part.held else "Selected"
            yield TriangleRow(name, of_the_method("factor"), "total first")
            yield TriangleRow("To ultimate", of_the_method("to_ultimate"), "total")

    def _field(self, age: int) -> Markup:
        return render(
            "review/field.html",
            name="number",
            label=f"Factor by hand from {age} months",
            value=self._by_hand.get(str(age), ""),
            action={"kind": "factor", "age": age},
        )
