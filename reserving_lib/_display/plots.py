"""Figures. Matplotlib is imported with this module, and so only when a figure is asked for."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from reserving_lib._base.types import Array

_MOST_LINES = 4


class _Shown(Figure):
    """A notebook draws a plain Figure only once pyplot is in use."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def new_figure(panels: int) -> tuple[Figure, Any]:
    figure = _Shown(figsize=(max(4.6 * panels, 6.4), 3.8), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    for panel in axes:
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", alpha=0.3)
    return figure, axes


def columns_where(table: pa.Table, keep: Any) -> dict[str, np.ndarray]:
    rows = table.filter(keep)
    return {name: rows[name].to_numpy() for name in rows.column_names}


def plain_text(name: str) -> str:
    """Between dollar signs, Matplotlib would read a name as mathematics."""
    return name.replace("$", r"\$")


def development(
    cumulative: Array, lines: Sequence[str], origins: Sequence[str], ages: Sequence[int]
) -> Figure:
    figure, axes = new_figure(min(len(lines), _MOST_LINES))
    colours = colormaps["viridis"](np.linspace(0.9, 0, len(origins)))
    for panel, line, values in zip(axes, lines, cumulative, strict=False):
        curves = [
            panel.plot(ages, row, marker=".", color=colour)[0]
            for row, colour in zip(values, colours, strict=True)
        ]
        ends = [plain_text(origins[n]) for n in (0, -1)]
        panel.legend([curves[0], curves[-1]], ends, frameon=False)
        panel.set(title=plain_text(line), xlabel="age in months")
    return figure


def percentiles(outcomes: pa.Table) -> Figure:
    """A model whose intervals hold lies on the diagonal."""
    rows = columns_where(
        outcomes, pc.field("percentile").is_valid() & (pc.field("level") == "line")
    )
    figure, axes = new_figure(2)
    for panel, view, title in zip(axes, ("ultimate", "cdr"), ("Ultimate", "One year"), strict=True):
        panel.plot([0, 1], [0, 1], color="black", linewidth=0.8, label="ideal")
        for colour, name in enumerate(dict.fromkeys(rows["method"])):
            found = np.sort(rows["percentile"][(rows["method"] == name) & (rows["view"] == view)])
            expected = (np.arange(len(found)) + 0.5) / max(len(found), 1)
            panel.plot(
                expected, found, ".", markersize=3, color=f"C{colour}", label=plain_text(name)
            )
        panel.set(title=title, xlabel="expected percentile", ylabel="the outcome's percentile")
        panel.legend(frameon=False, fontsize="small", markerscale=3)
    return figure
