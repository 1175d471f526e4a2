"""Figures. Matplotlib is imported with this module, and so only when a figure is asked for."""

from io import BytesIO
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from reserving_lib._base.errors import unknown
from reserving_lib._results.quantiles import matched_quantiles
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle

_MOST_LINES = 4


class _Shown(Figure):
    """A notebook draws a plain Figure only once pyplot is in use."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def _figure(panels: int) -> tuple[Figure, Any]:
    figure = _Shown(figsize=(max(4.6 * panels, 6.4), 3.8), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    for panel in axes:
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", alpha=0.3)
    return figure, axes


def _columns(table: pa.Table, keep: Any) -> dict[str, np.ndarray]:
    rows = table.filter(keep)
    return {name: rows[name].to_numpy() for name in rows.column_names}


def _text(name: str) -> str:
    """Between dollar signs, Matplotlib would read a name as mathematics."""
    return name.replace("$", r"\$")


def of_result(result: Result, table: str) -> Figure:
    plots: dict[str, Any] = {
        "reserves": _reserves,
        "cashflows": _cashflows,
        "residuals": _residuals,
        "sensitivity": _sensitivity,
        "triangles": lambda _: development(result.triangle),
    }
    if table not in plots:
        raise unknown("table to plot", table, plots)
    return plots[table](result.table(table))


def development(triangle: Triangle) -> Figure:
    figure, axes = _figure(min(len(triangle.lines), _MOST_LINES))
    colours = colormaps["viridis"](np.linspace(0.9, 0, len(triangle.origins)))
    for panel, line, values in zip(axes, triangle.lines, triangle.cumulative, strict=False):
        curves = [
            panel.plot(triangle.ages, row, marker=".", color=colour)[0]
            for row, colour in zip(values, colours, strict=True)
        ]
        ends = [_text(triangle.origins[n]) for n in (0, -1)]
        panel.legend([curves[0], curves[-1]], ends, frameon=False)
        panel.set(title=_text(line), xlabel="age in months")
    return figure


def _reserves(table: pa.Table) -> Figure:
    rows = _columns(table, pc.field("line").is_null() & pc.field("origin").is_valid())
    figure, (panel,) = _figure(1)
    position = np.arange(len(rows["origin"]))
    panel.bar(position, rows["reserve"])
    interval, _ = matched_quantiles(rows["reserve"], rows["se"], (0.05, 0.95))
    panel.vlines(position, interval[:, 0], interval[:, 1], color="black")
    every = len(position) // 12 + 1  # at most twelve labels
    panel.set_xticks(position[::every], map(_text, rows["origin"][::every]), rotation=45)
    panel.set(title="Reserve by origin, with 90 % intervals")
    return figure


def _cashflows(table: pa.Table) -> Figure:
    rows = _columns(table, pc.field("line").is_null() & pc.field("periods_ahead").is_valid())
    figure, (panel,) = _figure(1)
    panel.bar(rows["periods_ahead"], rows["payments"], yerr=np.nan_to_num(rows["se"]))
    panel.set(title="Expected payments, ± one standard error", xlabel="periods ahead")
    return figure


def _residuals(table: pa.Table) -> Figure:
    rows = _columns(table, pc.field("selected"))
    rows["origin"] = np.array([_text(origin) for origin in rows["origin"]])
    figure, axes = _figure(3)
    for panel, name in zip(axes, ("origin", "age", "calendar_period"), strict=True):
        panel.scatter(rows[name], rows["residual"], s=12, alpha=0.6)
        panel.axhline(0, color="black", linewidth=0.8)
        panel.locator_params(axis="y", nbins=6)
        panel.tick_params(axis="x", rotation=45)
        panel.set(title=f"Residuals by {name.replace('_', ' ')}")
    return figure


def _sensitivity(table: pa.Table) -> Figure:
    """After Figures 1 and 3 of Merz, Wüthrich and Hashorva (2013)."""
    figure, axes = _figure(3)
    columns = {name: np.array(values) for name, values in table.to_pydict().items()}
    titles = {"reserve": "Reserve", "se": "Standard error", "cdr_se": "One-year CDR error"}
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        for dependence in dict.fromkeys(columns["dependence"]):
            rows = columns["dependence"] == dependence
            rho = columns["rho"][rows]
            values = columns[name][rows].astype(float)
            (curve,) = panel.plot(rho, values, marker=".", label=dependence)
            if name == "reserve" and dependence == "combined":
                for error, label in (("se", "± error"), ("cdr_se", "± CDR error")):
                    width = columns[error][rows].astype(float)
                    band = {"color": curve.get_color(), "alpha": 0.12, "linewidth": 0}
                    panel.fill_between(rho, values - width, values + width, label=label, **band)
        top_level = columns.get(name.removesuffix("se") + "top_level_se")
        if top_level is not None:
            panel.plot(rho, top_level[rows], "k--", linewidth=1, label="top-level correlation")
        panel.set(title=title, xlabel="ρ")
        panel.legend(frameon=False, fontsize="small")
    return figure


def percentiles(outcomes: pa.Table) -> Figure:
    """A model whose intervals hold lies on the diagonal."""
    rows = _columns(outcomes, pc.field("percentile").is_valid() & (pc.field("level") == "line"))
    figure, axes = _figure(2)
    for panel, view, title in zip(axes, ("ultimate", "cdr"), ("Ultimate", "One year"), strict=True):
        panel.plot([0, 1], [0, 1], color="black", linewidth=0.8, label="ideal")
        for colour, name in enumerate(dict.fromkeys(rows["method"])):
            found = np.sort(rows["percentile"][(rows["method"] == name) & (rows["view"] == view)])
            expected = (np.arange(len(found)) + 0.5) / max(len(found), 1)
            panel.plot(expected, found, ".", markersize=3, color=f"C{colour}", label=_text(name))
        panel.set(title=title, xlabel="expected percentile", ylabel="the outcome's percentile")
        panel.legend(frameon=False, fontsize="small", markerscale=3)
    return figure
