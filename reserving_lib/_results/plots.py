"""Figures of a result's tables. Matplotlib is imported with this module."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.figure import Figure

from reserving_lib._display.plots import columns_where, new_figure, plain_text
from reserving_lib._results.quantiles import matched_quantiles


def _reserves(table: pa.Table) -> Figure:
    rows = columns_where(table, pc.field("line").is_null() & pc.field("origin").is_valid())
    figure, (panel,) = new_figure(1)
    position = np.arange(len(rows["origin"]))
    panel.bar(position, rows["reserve"])
    interval, _ = matched_quantiles(rows["reserve"], rows["se"], (0.05, 0.95))
    panel.vlines(position, interval[:, 0], interval[:, 1], color="black")
    every = len(position) // 12 + 1  # at most twelve labels
    panel.set_xticks(position[::every], map(plain_text, rows["origin"][::every]), rotation=45)
    panel.set(title="Reserve by origin, with 90 % intervals")
    return figure


def _cashflows(table: pa.Table) -> Figure:
    rows = columns_where(table, pc.field("line").is_null() & pc.field("periods_ahead").is_valid())
    figure, (panel,) = new_figure(1)
    panel.bar(rows["periods_ahead"], rows["payments"], yerr=np.nan_to_num(rows["se"]))
    panel.set(title="Expected payments, ± one standard error", xlabel="periods ahead")
    return figure


def _residuals(table: pa.Table) -> Figure:
    rows = columns_where(table, pc.field("selected"))
    rows["origin"] = np.array([plain_text(origin) for origin in rows["origin"]])
    figure, axes = new_figure(3)
    for panel, name in zip(axes, ("origin", "age", "calendar_period"), strict=True):
        panel.scatter(rows[name], rows["residual"], s=12, alpha=0.6)
        panel.axhline(0, color="black", linewidth=0.8)
        panel.locator_params(axis="y", nbins=6)
        panel.tick_params(axis="x", rotation=45)
        panel.set(title=f"Residuals by {name.replace('_', ' ')}")
    return figure


def _sensitivity(table: pa.Table) -> Figure:
    """After Figures 1 and 3 of Merz, Wüthrich and Hashorva (2013)."""
    figure, axes = new_figure(3)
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


PLOTS = {
    "reserves": _reserves,
    "cashflows": _cashflows,
    "residuals": _residuals,
    "sensitivity": _sensitivity,
}
