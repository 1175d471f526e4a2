"""The booked method beside the others, and how its error depends on the correlation."""

from collections.abc import Sequence

from reserving_jobs._report.formats import Markup, Numeral, amount, heading
from reserving_jobs._report.html import charts
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack, Row
from reserving_lib._internal import joined

_LONGEST_NOTES = 600


def _methods(pack: Pack, name: str) -> dict[str, Row]:
    """Each one's total, by its label, with the booked one first."""
    rows = pack.rows("method_comparison", portfolio=name, level="portfolio")
    ordered = sorted(rows, key=lambda row: not row["booked"])
    return {f"{row['name']} (booked)" if row["booked"] else row["name"]: row for row in ordered}


def comparison(pack: Pack, name: str) -> Markup:
    methods = _methods(pack, name)
    if len(methods) < 2:
        return figure("Methods compared", remark="No other method is set beside this one.")
    booked, *others = methods.values()
    rows = [row | {"method": label} for label, row in methods.items()]
    for row in rows[1:]:
        row["difference"] = None if row["reserve"] is None else row["reserve"] - booked["reserve"]
    notes = " ".join(f"{row['name']}: {row['note']}." for row in others if row["note"])
    if len(notes) > _LONGEST_NOTES:
        notes = notes[:_LONGEST_NOTES].rpartition(" ")[0] + " …"
    shown = table(rows, ("method", "reserve", "difference", "se", "cdr_se"))
    return figure("Methods compared", shown, remark=notes or None)


def _side_by_side(
    pack: Pack, name: str, title: str, first: str, rows: Sequence[tuple[Row, str, Row]]
) -> Markup | None:
    """A column for each method. Each of `rows` gives its first cell, its measure and its place."""
    methods = _methods(pack, name)
    if len(methods) < 2:
        return None
    # The methods' names are the user's, and so cannot be those of columns.
    labels = {f"method_{n}": label for n, label in enumerate(methods)}
    shown = []
    for start, measure, place in rows:
        compared = pack.rows("method_comparison", portfolio=name, **place)
        values = {row["name"]: row[measure] for row in compared}
        shown.append(
            start | {column: values.get(methods[label]["name"]) for column, label in labels.items()}
        )
    return figure(title, table(shown, (first, *labels), headings=labels))


def by_line(pack: Pack, name: str) -> Markup | None:
    if len(lines := pack.lines(name)) < 2:
        return None
    rows: list[tuple[Row, str, Row]] = [
        ({"line": line}, "reserve", {"line": line, "origin": None}) for line in lines
    ]
    rows.append(({"line": "Total", "style": "total"}, "reserve", {"line": None, "origin": None}))
    return _side_by_side(pack, name, "Reserves by method and line", "line", rows)


def by_origin(pack: Pack, name: str, line: str | None, origins: Sequence[str]) -> Markup | None:
    """Of a line, or with None of all the portfolio's lines."""
    rows: list[tuple[Row, str, Row]] = [
        ({"origin": origin}, "ultimate", {"line": line, "origin": origin}) for origin in origins
    ]
    for label, measure in (("All origins", "ultimate"), ("Reserve", "reserve")):
        rows.append(({"origin": label, "style": "total"}, measure, {"line": line, "origin": None}))
    return _side_by_side(pack, name, "Ultimates by method and origin", "origin", rows)


def _component(name: str) -> str:
    return heading(name).replace("cape cod", "Cape Cod")


def components(pack: Pack, place: dict[str, str], origins: Sequence[str]) -> list[Markup]:
    """The estimates that `blend` weighs, for each part that it values."""
    figures = []
    for part in dict.fromkeys(row["part"] for row in pack.rows("components", **place)):
        rows: dict[str, Row] = {origin: {"origin": origin} for origin in origins}
        headings: dict[str, str] = {}
        for row in pack.rows("components", **place, part=part):
            if row["origin"] in rows and row["weight"] is not None:
                name = row["component"]
                weight = Numeral(f"{amount(100 * row['weight'], decimals=0)}%")
                rows[row["origin"]] |= {name: row["reserve"], f"{name} weight": weight}
                headings |= {name: _component(name), f"{name} weight": "Weight"}
        of_part = f", in the part {part}" if pack.rows("reserves_by_part", **place) else ""
        shown = table(list(rows.values()), ("origin", *headings), headings=headings)
        figures.append(figure(f"The reserves that blend weighs{of_part}", shown, wide=True))
    return figures


def sensitivity(pack: Pack, name: str, lines: list[Row]) -> Markup | None:
    title = "Standard error by ρ"
    series: dict[str, list[charts.Point]] = {}
    for row in pack.rows("sensitivity", portfolio=name):
        if row["se"] is not None:
            series.setdefault(row["dependence"], []).append((row["rho"], row["se"]))
    if series:
        rho = pack.one("parameters", portfolio=name, name="rho").get("value")
        remark = "The model refitted under each structure."
        if rho is not None:
            remark += f" The booked ρ is {rho:.2f}."
        return figure(
            title, charts.curves(title, dict(sorted(series.items())), ordered=False), remark=remark
        )
    for key in ("se", "cdr_se"):
        errors = [row[key] for row in lines]
        if len(errors) > 1 and None not in errors:
            series[heading(key)] = [(n / 10, joined(errors, n / 10) or 0.0) for n in range(11)]
    if not series:
        return None
    remark = "The lines' own errors, joined with one correlation ρ."
    return figure(title, charts.curves(title, series, ordered=False), remark=remark)
