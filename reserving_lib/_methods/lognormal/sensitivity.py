"""Reserve and errors as functions of ρ: the paper's Tables 2 to 4 and Figures 1 and 3."""

from collections.abc import Callable
from typing import Any, get_args

from reserving_lib._base.arrow import Table, from_rows
from reserving_lib._methods.lognormal.structure import Dependence
from reserving_lib._results.dependence import Spread
from reserving_lib._results.fit import Fit

_FIGURES = ("se", "origin_correlation", "diversification", "top_level_se")


def sensitivity(refit: Callable[[Dependence, float], Fit]) -> Table:
    """One row for each structure and each ρ from 0 to 0.9."""
    base = refit("calendar", 0.0)
    alone = Spread.of(base)
    rows = []
    for dependence in get_args(Dependence):
        for rho in (tenth / 10 for tenth in range(10)):
            fit = refit(dependence, rho) if rho else base  # at ρ = 0 the structures are the same
            row: dict[str, Any] = {
                "dependence": dependence,
                "rho": rho,
                "reserve": fit.reserve.sum(),
            }
            for view, spread in Spread.of(fit).items():
                figures = (
                    spread.portfolio,
                    spread.origin_correlation(alone[view]),
                    spread.lines.sum() - spread.portfolio,
                    alone[view].top_level(rho),
                )
                prefix = "cdr_" if view == "cdr" else ""
                row |= {prefix + name: x for name, x in zip(_FIGURES, figures, strict=True)}
            rows.append(row)
    numbers = ["rho", "reserve", *(p + name for name in _FIGURES for p in ("", "cdr_"))]
    return from_rows(rows, dependence="string", **dict.fromkeys(numbers, "float64"))
