"""Figures. Matplotlib is imported with this module, and so only when a figure is asked for."""

from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter


def _figure(panels: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.6 * panels, 3.8), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    for panel in axes:
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", alpha=0.3)
    return figure, axes


def sensitivity(table: pa.Table) -> Figure:
    """After Figures 1 and 3 of Merz, Wüthrich and Hashorva (2013)."""
    figure, axes = _figure(3)
    columns = {name: np.array(values) for name, values in table.to_pydict().items()}
    titles = {"reserve": "Reserve", "se": "Standard error", "cdr_se": "One-year CDR error"}
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        for dependence in dict.fromkeys(columns["dependence"]):
            rows = columns["dependence"] == dependence
            rho, values = columns["rho"][rows], columns[name][rows].astype(float)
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
