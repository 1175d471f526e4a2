"""The table of link ratios, averages and selected factors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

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
from reserving_jobs._review.portfolio import Row
from reserving_jobs._review.view import View, of_line
from reserving_lib import Booking, ReservingError

# A factor that is picked is written with so many decimals.
_DECIMALS = 6


@dataclass(frozen=True)
class Factors:
    view: View

    @cached_property
    def selection(self) -> list[TomlEntry]:
        return self.view.entries("selection").in_force()

    @cached_property
    def booked(self) -> dict[int, Row]:
        """By age: the rows of the table `factors` of the part's own method."""
        rows = of_line(self.view.part.fresh.table("factors"), self.view.place.line)
        return {row["age"]: row for row in rows}

    @cached_property
    def ratios(self) -> dict[tuple[str, int], Row]:
        rows = of_line(self.view.part.fresh.table("residuals"), self.view.place.line)
        return {(row["origin"], row["age"]): row for row in rows}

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

    def table(self) -> Markup:
        step = self.view.part.paid.calendar.development_months
        columns = [f"{age}–{age + step}" for age in self.ages]
        averages = () if self.lender else self._averages()
        return triangle(columns, [*self._link_ratios(), *averages, *self._selected()])

    def _link_ratios(self) -> Iterator[TriangleRow]:
        for origin in self.view.origins:
            cells = [self._link_ratio(origin, age) for age in self.ages]
            if any(cells):
                yield TriangleRow(origin, cells)

    def _link_ratio(self, origin: str, age: int) -> Cell | None:
        if (row := self.ratios.get((origin, age))) is None:
            return None
        if self.lender:
            return Cell(factor_text(row["link_ratio"]))
        kind = "exclude" if row["selected"] else "include"
        label = f"Exclude the link ratio {row['link_ratio']:.3f} of {origin} from {age} months"
        action = {"kind": kind, "origin": origin, "age": age}
        return link_ratio_cell(row, Button(label, action, is_pressed=not row["selected"]))

    def _averages(self) -> Iterator[TriangleRow]:
        rule_in_force = self._rule_in_force()
        for position, (name, rule) in enumerate(choices.AVERAGES.items()):
            factors = self._average(rule)
            cells = [self._average_cell(name, age, factors.get(age)) for age in self.ages]
            action = {"kind": "average", "name": name}
            button = Button(f"{name}, at every age", action, is_pressed=rule == rule_in_force)
            yield TriangleRow(name, cells, "average" if position else "average first", button)

    def _average_cell(self, name: str, age: int, factor: float | None) -> Cell | None:
        if factor is None:
            return None
        factor = round(factor, _DECIMALS)
        action = {"kind": "factor", "age": age, "number": str(factor)}
        label = f"Fix the factor from {age} months at {factor}: {name}"
        button = Button(label, action, is_pressed=self._by_hand.get(str(age)) == factor)
        return Cell(factor_text(factor), button=button)

    def _rule_in_force(self) -> TomlEntry:
        rule = {key: value for entry in self.selection for key, value in entry.items()}
        plain = ("volume", 0, None)
        return {key: rule[key] for key in choices.AVERAGE_KEYS if rule.get(key) not in plain}

    @cached_property
    def _by_hand(self) -> dict[str, float]:
        tables = (entry.get("factors", {}) for entry in self.selection)
        return {age: factor for table in tables for age, factor in table.items()}

    def _average(self, rule: TomlEntry) -> dict[int, float | None]:
        """The chain ladder's factors under this rule, and the exclusions in force."""
        replaced = (*choices.AVERAGE_KEYS, "factors")
        kept = [
            {key: value for key, value in content(entry).items() if key not in replaced}
            | {key: entry[key] for key in ("as_at",) if key in entry}
            for entry in self.selection
        ]
        try:
            rows = self.chain_ladder_factors([*kept, rule], tail=None)
        except ReservingError:
            # The booked method may do without factors that the chain ladder cannot find.
            return {}
        return {row["age"]: row["factor"] for row in rows}

    def chain_ladder_factors(self, selection: list[TomlEntry], tail: TomlEntry | None) -> list[Row]:
        """The line's, on the triangle that the part's method develops."""
        line, booking = self.view.place.line, self.view.part.booking
        options = {
            "selection": [entry | {"lines": [line]} for entry in selection],
            "tail": tail and tail | {"lines": [line]},
            "inflation": booking.options.get("inflation"),
        }
        plain = Booking(
            options=options,
            basis=booking.basis,
            berquist_sherman=booking.berquist_sherman,
            history_starts=booking.history_starts,
        )
        return of_line(self.view.part.apply(plain).table("factors"), line)

    def _selected(self) -> Iterator[TriangleRow]:
        def of_the_method(column: str) -> list[Cell | None]:
            values = (self.booked.get(age, {}).get(column) for age in self.ages)
            return [None if value is None else Cell(factor_text(value)) for value in values]

        if not self.lender:
            yield TriangleRow("By hand", [Cell(self._field(age)) for age in self.ages], "first")
        yield TriangleRow("Selected", of_the_method("factor"), "total first")
        yield TriangleRow("To ultimate", of_the_method("to_ultimate"), "total")

    def _field(self, age: int) -> Markup:
        return render(
            "review/field.html",
            name="number",
            label=f"Factor by hand from {age} months",
            value=self._by_hand.get(str(age), ""),
            action={"kind": "factor", "age": age},
        )
