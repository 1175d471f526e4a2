"""One line's sheet of the workbook: its triangles, link ratios, factors and results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from reserving_jobs._report.pack.contents import Pack, Row, summed
from reserving_jobs._report.pack.link_ratios import Amounts, LineAmounts, implied_factors
from reserving_jobs._report.workbook.layout import (
    SUMMARY,
    Block,
    Cell,
    Cells,
    Column,
    Layout,
    amount_kind,
    link,
    table,
)
from reserving_lib._internal import REST

# With more origins, a triangle's own row of ages scrolls out of view.
_ORIGINS_ON_A_SCREEN = 24
# By origin and age.
Values = dict[tuple[str, int], float]


def _values(rows: Sequence[Row], column: str) -> Values:
    return {(row["origin"], row["age"]): row[column] for row in rows if row[column] is not None}


@dataclass(frozen=True)
class _Line:
    pack: Pack
    portfolio: str
    name: str

    @property
    def place(self) -> dict[str, str]:
        return {"portfolio": self.portfolio, "line": self.name}

    def rows(self, name: str, **equal: str) -> list[Row]:
        return self.pack.rows(name, **self.place, **equal)

    @cached_property
    def origins(self) -> list[str]:
        return self.pack.origins(**self.place)

    @cached_property
    def ages(self) -> list[int]:
        return sorted({row["age"] for row in self.rows("triangles")})

    @cached_property
    def amounts(self) -> LineAmounts:
        return LineAmounts.of(self.pack, self.place)


def line_layout(pack: Pack, portfolio: str, name: str, sheet: str) -> Layout:
    line = _Line(pack, portfolio, name)
    run = pack.run(portfolio)
    about = [portfolio, run["method"], run["currency"], f"at {pack.day}" if pack.day else None]
    title = " · ".join(filter(None, [name, *about]))
    head: list[Cells] = [[Cell(title, look="title")], [link(SUMMARY, SUMMARY)]]
    if len(line.origins) > _ORIGINS_ON_A_SCREEN:
        head.append(_age_row(line, "Age in months"))
    blocks = [
        *_amount_triangles(line),
        *_development(line),
        _results(line),
        *_parts(line),
        *_count_triangles(line),
        *_notes(line),
    ]
    return Layout(sheet, head, blocks, keeps_first_column=True)


def _age_row(line: _Line, corner: str) -> Cells:
    return [Cell(corner, look="heading"), *(Cell(age, "age", "heading") for age in line.ages)]


def _step_row(line: _Line, corner: str, *, with_tail: bool = False) -> Cells:
    ends = [*line.ages[1:], "ult."] if with_tail else line.ages[1:]
    steps = (f"{age}–{end}" for age, end in zip(line.ages, ends, strict=False))
    return [Cell(corner, look="heading"), *(Cell(step, "age", "heading") for step in steps)]


def _grid(
    line: _Line, values: Values, kind: str, looks: Mapping[tuple[str, int], str]
) -> list[Cells]:
    """A row for each origin that has any value."""
    rows: list[Cells] = []
    for origin in line.origins:
        keys = [(origin, age) for age in line.ages]
        cells = [
            Cell(values[key], kind, looks.get(key, "plain")) if key in values else None
            for key in keys
        ]
        if any(cells):
            rows.append([Cell(origin), *cells])
    return rows


def _triangle(line: _Line, caption: str, values: Values, kind: str, label: str | None) -> Block:
    latest = {origin: age for origin, age in sorted(values)}
    diagonal = dict.fromkeys(latest.items(), "latest")
    rows = [_age_row(line, "Origin"), *_grid(line, values, kind, diagonal)]
    return Block(f"{caption}, by age in months", rows, label=label)


def _amount_triangles(line: _Line) -> Iterator[Block]:
    def block(amounts: Amounts, name: str, label: str | None) -> Block:
        values = {
            (origin, age): value
            for origin, by_age in amounts.by_origin.items()
            for age, value in by_age.items()
        }
        return _triangle(line, f"{name}, cumulative", values, amount_kind(values.values()), label)

    for basis, amounts in line.amounts.whole.items():
        yield block(amounts, basis.capitalize(), basis.capitalize())
    if line.amounts.difference:
        for basis, amounts in line.amounts.developed.items():
            yield block(amounts, basis.capitalize() + line.amounts.difference, None)


def _count_triangles(line: _Line) -> Iterator[Block]:
    for column, label in (("reported", "Counts"), ("closed", None)):
        if counts := _values(line.rows("count_triangles"), column):
            yield _triangle(line, f"{column.capitalize()} claims", counts, "count", label)


def _development(line: _Line) -> Iterator[Block]:
    """The link ratios that the selection is made on, its factors, and then any other ratios."""
    of_part = f" of the part “{REST}”" if line.amounts.has_parts else ""
    if published := line.rows("residuals"):
        left_out = {(r["origin"], r["age"]): "excluded" for r in published if not r["selected"]}
        rows = _grid(line, _values(published, "link_ratio"), "factor", left_out)
        remark = "A ratio that is struck out is not selected."
        if fitted := line.amounts.fitted:
            caption = f"{fitted.capitalize()} link ratios{of_part}"
            rows.append(_average(line, line.amounts.developed[fitted], published))
        else:
            caption = f"Adjusted link ratios{of_part}"
            remark += (
                " These are not the ratios of the triangles above: the method adjusts the "
                "amounts first, as for inflation or by Berquist and Sherman."
            )
        yield Block(caption, [_step_row(line, "Origin"), *rows], remark, "Link ratios")
    if factors := _factors(line):
        remark = (
            "The last step is the tail. An ultimate differs from the latest amount times its "
            "factor where the method weighs in other estimates, or the origin is unfinished, "
            "booked by another method or adjusted."
        )
        caption = f"Factors of {line.pack.run(line.portfolio)['method']}"
        if line.rows("held"):
            caption += ", from a fresh fit that is not booked"
        if line.amounts.has_parts:
            caption += f", in the part “{REST}”"
        yield Block(caption, factors, remark, "Factors")
    for basis, amounts in line.amounts.developed.items():
        is_shown = published and basis == line.amounts.fitted
        if not is_shown and (ratios := _values(amounts.link_ratios(), "link_ratio")):
            rows = [*_grid(line, ratios, "factor", {}), _average(line, amounts)]
            remark = "As recorded: no selection is marked here."
            caption = f"{basis.capitalize()} link ratios{of_part}"
            yield Block(caption, [_step_row(line, "Origin"), *rows], remark)


def _average(line: _Line, amounts: Amounts, published: Sequence[Row] | None = None) -> Cells:
    """As in the report. published: the fit's link ratios, if it is a fit of these amounts."""
    averages = amounts.averages(published)
    factors = (Cell(averages.get(age), "factor", "total") for age in line.ages[:-1])
    return [Cell("Weighted, all", look="total"), *factors]


def _factors(line: _Line) -> list[Cells]:
    """Up to the triangle's last age. The published steps beyond it are joined into one."""
    by_age = {row["age"]: row for row in line.rows("factors")}
    fitted = [by_age.get(age, {}) for age in line.ages]
    if not fitted:
        return []

    def of(column: str) -> list[float | None]:
        return [row.get(column) for row in fitted]

    to_ultimate = of("to_ultimate")
    # Some methods publish a pattern and no factors.
    implied = implied_factors(dict(zip(line.ages, to_ultimate, strict=True)))
    own = zip(line.ages[:-1], of("factor"), strict=False)
    selected = [implied.get(age) if factor is None else factor for age, factor in own]
    figures = (
        ("Selected", [*selected, to_ultimate[-1]], "factor", "selected"),
        ("To ultimate", to_ultimate, "factor", "plain"),
        ("Developed", of("pattern"), "share", "plain"),
        ("Sigma", of("sigma")[:-1], "factor", "plain"),
        ("Factor's error", of("factor_se")[:-1], "factor", "plain"),
        ("Loss ratio of the age", of("loss_ratio"), "share", "plain"),
    )
    rows: list[Cells] = [
        [Cell(name, look=look), *(Cell(value, kind, look) for value in values)]
        for name, values, kind, look in figures
        if any(value is not None for value in values)
    ]
    return [_step_row(line, "Step", with_tail=True), *rows] if rows else []


def _results(line: _Line) -> Block:
    pack = line.pack
    booked = line.rows("reserves")
    is_mixed = len({row["origin_method"] for row in booked}) > 1
    is_adjusted = any(row["adjustment"] for row in booked)

    def figures(**origin: str) -> Row:
        place = line.place | origin
        row = pack.figures(**place)
        row["ceded"] = pack.sum("net_reserves", "ceded_reserve", **place)
        row["net"] = pack.sum("net_reserves", "reserve", **place)
        if is_adjusted:
            row["adjustment"] = pack.sum("reserves", "adjustment", **place)
        row["fresh_reserve"] = pack.sum("held", "fresh_reserve", **place)
        ratios = pack.rows("loss_ratios", **place)
        priced = [cell for cell in ratios if cell["ultimate_loss_ratio"] is not None]
        sums = summed(priced, ("premium", "ultimate"))
        row["premium"] = sum(cell["premium"] or 0.0 for cell in ratios) or None
        row["loss_ratio"] = sums["ultimate"] / sums["premium"] if sums["premium"] else None
        return row

    rows = [
        figures(origin=row["origin"]) | {"method": row["origin_method"] if is_mixed else None}
        for row in booked
    ]
    columns = (
        Column("origin", "Origin", "text"),
        Column("latest", "Paid"),
        Column("case_reserve", "Case reserves"),
        Column("ibnr", "IBNR"),
        Column("reserve", "Reserve"),
        Column("ultimate", "Ultimate"),
        Column("adjustment", "Of which adjustment"),
        Column("fresh_reserve", "Reserve of a fresh fit"),
        Column("premium", "Premium"),
        Column("loss_ratio", "Loss ratio", "share"),
        Column("change", "Change in the month", "change"),
        Column("se", "Standard error"),
        Column("cdr_se", "One-year error"),
        Column("ceded", "Ceded reserve"),
        Column("net", "Net reserve"),
        Column("method", "Method", "text"),
    )
    remark = "Errors do not add."
    if held := pack.one("held", **line.place):
        remark += (
            f" The reserve holds the {held['keep']} of {held['held_from']}, and the errors are "
            "those of the fresh fit."
        )
    if len({row["loss_ratio"] is None for row in rows}) > 1:
        remark += " The total's loss ratio is over the origins that have one."
    total = figures() | {"origin": "Total", "look": "total"}
    return Block("Results by origin", table(columns, [*rows, total]), remark, "Results")


def _parts(line: _Line) -> Iterator[Block]:
    if not line.amounts.has_parts:
        return
    rows = []
    for part in dict.fromkeys(row["part"] for row in line.rows("reserves_by_part")):
        origins = line.rows("reserves_by_part", part=part)
        sums = summed(origins, ("latest", "case_reserve", "reserve", "ultimate"))
        rows.append(sums | {"part": part, "method": origins[0]["part_method"]})
    columns = (
        Column("part", "Part", "text"),
        Column("latest", "Paid"),
        Column("case_reserve", "Case reserves"),
        Column("reserve", "Reserve"),
        Column("ultimate", "Ultimate"),
    )
    methods = "; ".join(f"{row['part']}: {row['method']}" for row in rows)
    yield Block("Results by part", table(columns, rows), f"The methods are {methods}.")


def _notes(line: _Line) -> Iterator[Block]:
    """The line's notes, with those of its whole portfolio."""
    notes = [*line.rows("notes"), *line.pack.rows("notes", portfolio=line.portfolio, line=None)]
    rows: list[Cells] = []
    for note in notes:
        message = note["message"][:1].upper() + note["message"][1:]
        text = f"{message} ({note['cells']})" if note["cells"] else message
        is_plain = note["severity"] == "info"
        kind = Cell("Note") if is_plain else Cell("Warning", look="alarm")
        rows.append([kind, Cell(text, runs_on=True)])
    if rows:
        yield Block("Judgement and assumptions", rows, label="Notes")
