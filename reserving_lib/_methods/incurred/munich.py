"""The Munich chain ladder."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from reserving_lib._base.options import NonNegative
from reserving_lib._base.types import ROUNDING, Array, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.link_ratios import LinkRatios, pattern_of
from reserving_lib._development.selection import Selections
from reserving_lib._development.sigma import SigmaTail, complete_variances
from reserving_lib._development.tail import ChosenTails, Tails
from reserving_lib._methods.checking import method
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.incurred_basis import from_incurred, matching
from reserving_lib._results.result import Result
from reserving_lib._results.uncertainty import Uncertainty
from reserving_lib._triangles.triangle import Triangle


@method
def munich_chain_ladder(
    triangle: Triangle,
    *,
    incurred: Triangle | None = None,
    basis: Literal["paid", "incurred"] = "paid",
    sigma_tail: SigmaTail = "mack",
    last_sigma: NonNegative | None = None,
    selection: Selections = None,
    tail: Tails = None,
) -> Result:
    """Paid and incurred chain ladders, each corrected by the origin's ratio of the two.

    An origin that has paid little of what is incurred gets a higher paid factor and a lower
    incurred one. The size of the correction comes from a regression of the past residuals.

    Parameters
    ----------
    %(paid_triangle)s
    %(incurred)s
    basis : {"paid", "incurred"}
        Which of the two projections gives the reserve.
    %(sigma_tail)s
    last_sigma : float, optional
        The σ of the ages that have only one link ratio, in place of `sigma_tail`.
    %(selection)s
        It applies to both triangles, and takes no `average` and no `factors`.
    %(tail)s
        It extends the projection that `basis` names.

    Returns
    -------
    %(result_without_errors)s
        The table `parameters` has the ultimates of both projections.

    References
    ----------
    - Quarg and Mack (2004). Munich Chain Ladder. Blätter DGVFM XXVI, 597-630. Section 3.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_incurred)s
    >>> result = rl.munich_chain_ladder(paid, incurred=incurred)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"])
    2692
    """
    triangles = {"paid": triangle, "incurred": matching(triangle, incurred, "munich_chain_ladder")}
    tails = ChosenTails(triangles[basis], tail)
    cells = {
        name: Cells(each, None, tails.periods, stand_in=True) for name, each in triangles.items()
    }
    other = {"paid": "incurred", "incurred": "paid"}
    sides = {
        name: _side(own, cells[other[name]], selection, sigma_tail, last_sigma)
        for name, own in cells.items()
    }
    basis_cells = cells[basis]
    basis_cells.notes.adopt(cells[other[basis]].notes)
    factor = sides[basis].factor
    amounts = {name: own.values.copy() for name, own in cells.items()}
    # Each step's correction needs both amounts before it, so the two are projected together.
    for age in range(1, basis_cells.shape[2]):
        for name, side in sides.items():
            own = amounts[name][..., age - 1]
            theirs = amounts[other[name]][..., age - 1]
            projected = side.factor[:, age, None] * own
            projected += side.slope[:, age, None] * (theirs - side.ratio[:, age, None] * own)
            np.copyto(amounts[name][..., age], projected, where=basis_cells.future[..., age])
    last = basis_cells.last_age[:, None, None]
    ultimates = {
        f"{name}_ultimate": np.take_along_axis(values, last, axis=2)[..., 0]
        for name, values in amounts.items()
    }
    estimates = {f"{name}_lambda": side.correlation for name, side in sides.items()}
    if steps := tails.steps(basis_cells, factor):
        amounts[basis] *= np.where(basis_cells.future, steps.factor[:, None], 1.0).cumprod(axis=2)
        tails.note_errors_unused(basis_cells)
        factor = factor * steps.factor
        estimates = estimates | steps.parameters
    fit = Fit(
        "munich_chain_ladder",
        basis_cells,
        amounts[basis] - previous(amounts[basis]),
        Uncertainty("the Munich chain ladder has no MSEP or CDR; paid_incurred_chain has both"),
        Development(pattern_of(factor), factor),
        Parameters(lines=estimates, origins=ultimates),
        incurred=triangles["incurred"],
    )
    return Result(fit if basis == "paid" else from_incurred(fit, triangle))


@dataclass(frozen=True)
class _Side:
    """The estimates for one triangle, by (line, the age at which a step ends)."""

    factor: Array
    ratio: Array  # of the other amount to this one, where the step starts
    slope: Array  # of the factor, on the origin's departure from that ratio
    correlation: Array  # the paper's λ, by line


def _side(
    cells: Cells, other: Cells, selection: Selections, rule: SigmaTail, last_sigma: float | None
) -> _Side:
    ratios = LinkRatios(cells, selection)
    ratios.selected.refuse("munich_chain_ladder", factors=True)
    ratios.check_factors(cells.future.any(axis=1) & ~cells.empty[:, None])
    known = ratios.count >= 2
    variance = ratios.sample_variance
    if last_sigma is None:
        variance = complete_variances(variance, known, ratios.count > 0, rule, cells.notes)
    else:
        variance = np.where(ratios.count == 1, last_sigma**2, variance)
    base = ratios.base
    theirs = previous(other.values)
    paired = (base > 0) & (previous(1.0 * other.observed) > 0)
    ratio = divide((theirs * paired).sum(axis=1), (base * paired).sum(axis=1))
    root = np.sqrt(base.clip(0))
    gap = divide(theirs - ratio[:, None] * base, root) * paired
    spread = np.sqrt(divide((gap**2).sum(axis=1), (paired.sum(axis=1) - 1).clip(0)))
    spread[spread <= ROUNDING * root.max(axis=1) * np.abs(ratio)] = 0.0
    used = ratios.usable & paired & (known & (variance > 0))[:, None]
    # λ is the slope through zero of the link ratios' residuals on those of the ratios.
    ratio_residual = divide(gap, spread[:, None]) * used
    link_residual = np.where(used, ratios.residuals, 0.0)
    squares = (ratio_residual**2).sum(axis=(1, 2))
    correlation = divide((ratio_residual * link_residual).sum(axis=(1, 2)), squares)
    cells.notes.add(
        "warning",
        "no_correction",
        "the ratios of paid to incurred do not vary, so the chain ladder is not corrected",
        lines=(squares == 0) & ~cells.empty,
    )
    slope = correlation[:, None] * divide(np.sqrt(variance), spread) * ~cells.in_tail
    return _Side(ratios.factor, ratio, slope, correlation)
