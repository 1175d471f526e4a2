"""The options of `lognormal`, and the fit that they describe."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Matrix, Positive
from reserving_lib._base.types import Array
from reserving_lib._development.cells import Cells
from reserving_lib._development.exposure import Exposure
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.link_ratios import cells_to_develop
from reserving_lib._development.selection import Selections
from reserving_lib._development.sigma import SigmaTail
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.lognormal.assembly import assemble
from reserving_lib._methods.lognormal.dense import DensePosterior
from reserving_lib._methods.lognormal.estimate import estimate_rho
from reserving_lib._methods.lognormal.observations import (
    ByAge,
    Observations,
    note_growth,
    observe,
    with_moments,
)
from reserving_lib._methods.lognormal.posterior import DiagonalPosterior, Predictive
from reserving_lib._methods.lognormal.sensitivity import sensitivity
from reserving_lib._methods.lognormal.shift import Shift, is_unshifted, shifts
from reserving_lib._methods.lognormal.structure import (
    Correlation,
    Dependence,
    Rho,
    Structure,
    positive_definite,
)
from reserving_lib._methods.lognormal.tail import with_tail
from reserving_lib._results.fit import Fit, Parameters
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle, provenance


@method
def lognormal(
    triangle: Triangle,
    *,
    dependence: Dependence | None = None,
    rho: Rho | Literal["estimate"] | None = None,
    correlation: Correlation | None = None,
    covariance: Matrix | None = None,
    mu: ByAge | None = None,
    sigma: ByAge | None = None,
    sigma_tail: SigmaTail = "mack",
    tau: Positive | Matrix = 1.0,
    first_column: Literal["model", "condition"] | None = None,
    exposure: Exposure | None = None,
    shift: Shift = 0.0,
    independent: bool = False,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """The Bayesian log-normal chain ladder, with dependence between lines and calendar periods.

    The logs of the link ratios are jointly normal, with a mean Θ for each line and age, and a
    covariance matrix Σ. Θ is itself normal, with the prior mean μ and the covariance matrix T.

    Parameters
    ----------
    %(triangle)s
    dependence : {"calendar", "cell", "combined"}, optional
        Which log link ratios have the correlation `rho`: those of one line and calendar period
        ("calendar"), those of one cell in different lines ("cell"), or all of one calendar period
        ("combined", the default).
    rho : float or "estimate", optional
        That correlation. Unless a number is given, it is estimated by maximising the marginal
        likelihood.
    correlation : Correlation, optional
        Separate correlations within a line, within a cell and across both, in place of `dependence`
        and `rho`.
    covariance : matrix, optional
        All of Σ in the order (origin, age, line), in place of the three options above and `sigma`.
        It is slow, and cannot be given with `independent` or `tail`.
    mu : list, matrix or dict, optional
        The prior means of the log link ratios by age, with the first column's first. Give one list
        for all lines, a row for each line, or a dict by line. A line without them gets its sample
        means.
    sigma : list, matrix or dict, optional
        The standard deviations of the log link ratios by age, written as `mu` is. A line without
        them gets those of its sample.
    %(sigma_tail)s
    tau : float or matrix
        The prior standard deviation of each Θ, or all of T in the order (age, line).
    first_column : {"model", "condition"}, optional
        "condition" takes each origin's first amount as given, so that growth in volume is not
        mistaken for a calendar effect. "model" treats the logs of those amounts as observations, as
        the paper does. Unless this is set, they are modelled only with `exposure`, or with `mu` and
        a given correlation.
    exposure : Exposure, optional
        The volumes that the first column is divided by, as in the paper's Remarks 2.2.
    shift : float, dict or "auto"
        A constant that is added to the cumulative amounts, so that zeros have a logarithm; one
        number, or a dict by line. "auto" takes half of each origin's smoothed volume, so that
        growth does not bias the reserve.
    %(independent)s
    %(selection)s
        This method takes no `average` and no `factors`.
    %(tail)s
        It adds ages whose Θ has only a prior. Its `sigma` is that of the tail's log link ratio; a
        value above 0.5 is read in Mack's units.
    %(inflation)s

    Returns
    -------
    %(result)s
        Unless `covariance` is given, the table `sensitivity` shows how they change with `rho`.

    References
    ----------
    %(merz_wuthrich_hashorva)s
      Theorems 4.1, 4.3 and 5.2.

    Examples
    --------
    %(example_imports)s
    %(example_two_lines)s
    >>> result = rl.lognormal(portfolio, dependence="combined", rho=0.2)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (5762, 504)
    """
    if covariance is not None:
        _refuse_beside(
            "covariance",
            dependence=dependence,
            rho=rho,
            correlation=correlation,
            sigma=sigma,
            independent=independent or None,
            tail=tail,
            pattern_from=provenance(triangle).borrowed or None,
        )
    if np.ndim(tau):
        _refuse_beside(
            "a matrix tau", tail=tail, pattern_from=provenance(triangle).borrowed or None
        )
    if correlation is not None:
        _refuse_beside("correlation", dependence=dependence, rho=rho)
    if first_column == "condition":
        _refuse_beside('first_column = "condition"', exposure=exposure)
    if first_column is None:
        estimates_rho = rho in (None, "estimate") and correlation is None and covariance is None
        models_first_column = exposure is not None or (mu is not None and not estimates_rho)
    else:
        models_first_column = first_column == "model"
    model = _Model(
        triangle=triangle,
        dependence=dependence or "combined",
        rho=None if rho == "estimate" else rho,
        correlation=correlation,
        covariance=covariance,
        mu=mu,
        sigma=sigma,
        sigma_tail=sigma_tail,
        tau=tau,
        first_column=models_first_column,
        exposure=exposure,
        shift=shift,
        independent=independent,
        selection=selection,
        tail=tail,
        inflation=inflation,
    )
    return Result(model.fit())


def _refuse_beside(name: str, **others: Any) -> None:
    if given := [other for other, value in others.items() if value is not None]:
        raise ReservingError(
            f"{name} leaves no use for {' or '.join(given)}: give one or the other"
        )


@dataclass(frozen=True, kw_only=True)
class _Model:
    triangle: Triangle
    dependence: Dependence
    rho: float | None
    correlation: Correlation | None
    covariance: Matrix | None
    mu: ByAge | None
    sigma: ByAge | None
    sigma_tail: SigmaTail
    tau: float | Matrix
    first_column: bool
    exposure: Exposure | None
    shift: Shift
    independent: bool
    selection: Selections
    tail: Tails
    inflation: Inflation | None

    def fit(self) -> Fit:
        # Given moments are those of the real first amounts, which stand-ins would replace.
        has_moments = any(given is not None for given in (self.mu, self.sigma, self.covariance))
        from_data = not has_moments and not self.first_column
        multiplied = from_data & is_unshifted(self.triangle.lines, self.shift)
        cells, tails = cells_to_develop(
            self.triangle, self.selection, self.tail, self.inflation, multiplied
        )
        lines = cells.shape[0]
        size = lines // cells.groups(self.independent)
        shift = shifts(cells, self.shift)
        data = observe(
            cells, shift, self.first_column, self.exposure, self.selection, joined=size > 1
        )
        estimates: dict[str, Array] = {}
        if self.covariance is not None:
            return self._dense_fit(cells, data, self.covariance, estimates)
        data = with_moments(cells, data, self.mu, self.sigma, self.sigma_tail)
        data = with_tail(cells, data, tails, estimates)
        parts = [slice(start, start + size) for start in range(0, lines, size)]
        structures = self._structures(cells, data, parts, estimates)
        if any(structure.shared.any() for structure in structures):
            note_growth(cells, data)
        groups = [
            DiagonalPosterior(data.part(part), structure, self._prior_precision(cells, data, part))
            for part, structure in zip(parts, structures, strict=True)
        ]
        theta_variance = np.vstack([np.einsum("ljlj->lj", g.theta_covariance) for g in groups])
        by_age = {"theta": np.vstack([g.theta for g in groups]), "theta_se": theta_variance**0.5}
        fit = self._assemble(cells, data, groups, estimates, by_age)
        shared = np.stack([structure.shared for structure in structures])
        fit.correlations = {
            "cell": np.stack([s.own for s in structures]) + shared,
            "calendar": shared,
        }
        fit.without_dependence = lambda: self._refit("calendar", 0.0)
        fit.tables = {"sensitivity": lambda: sensitivity(self._refit)}
        return fit

    def _refit(self, dependence: Dependence, rho: float) -> Fit:
        return replace(self, dependence=dependence, rho=rho, correlation=None).fit()

    def _prior(self, cells: Cells) -> Array:
        """T, in the order (age, line)."""
        size = cells.shape[0] * cells.shape[2]
        if np.ndim(self.tau):
            return positive_definite(self.tau, size, "tau, the prior covariance T,")
        return np.eye(size) * np.square(self.tau)

    def _prior_precision(self, cells: Cells, data: Observations, part: slice) -> Array:
        lines, _, ages = cells.shape
        if not np.ndim(self.tau):
            variance = np.where(cells.in_tail, data.tail_variance, np.square(self.tau))
            return np.diag(1 / variance[part].T.ravel())
        kept = np.arange(ages * lines).reshape(ages, lines)[:, part].ravel()
        return np.linalg.inv(self._prior(cells)[np.ix_(kept, kept)])

    def _structures(
        self, cells: Cells, data: Observations, parts: list[slice], estimates: dict[str, Array]
    ) -> list[Structure]:
        """Each group's correlations. Puts ρ, and any interval for it, in `estimates`."""
        size = parts[0].stop
        if self.correlation is not None:
            whole = Structure.given(self.correlation, self.triangle.lines)
            structures = [whole.part(part) for part in parts]
            name = "correlation"
        elif self.rho is not None:
            estimates["rho"] = np.full(cells.shape[0], self.rho)
            structures = [Structure.named(self.dependence, self.rho, size)] * len(parts)
            name = f"dependence = {self.dependence!r} with rho = {self.rho:g}"
        else:
            rhos = self._estimate(cells, data, parts, estimates)
            return [Structure.named(self.dependence, rho, size) for rho in rhos]
        for part, structure in zip(parts, structures, strict=True):
            used = (data.seen[part] | data.future[part]).any(axis=0)
            _, cells_by_period = np.unique(data.period[part][0][used], return_counts=True)
            structure.check(int(cells_by_period.max(initial=1)), name)
        return structures

    def _estimate(
        self, cells: Cells, data: Observations, parts: list[slice], estimates: dict[str, Array]
    ) -> list[float]:
        """Each group's ρ. Puts them and their intervals in `estimates`."""
        size = parts[0].stop
        found = []
        for part in parts:
            group = data.part(part)
            prior = self._prior_precision(cells, data, part)

            def likelihood(rho: float, group: Observations = group, prior: Array = prior) -> float:
                structure = Structure.named(self.dependence, rho, size)
                return DiagonalPosterior(group, structure, prior).log_likelihood(self.sigma is None)

            found.append(estimate_rho(likelihood))
        for name, field in (("rho", "rho"), ("rho_lower", "lower"), ("rho_upper", "upper")):
            estimates[name] = np.repeat([getattr(estimate, field) for estimate in found], size)
        cells.notes.add(
            "warning",
            "rho_at_limit",
            "the likelihood still rises at the largest ρ that is tried, which is used",
            lines=np.repeat([estimate.at_limit for estimate in found], size),
        )
        return [estimate.rho for estimate in found]

    def _dense_fit(
        self, cells: Cells, data: Observations, given: Matrix, estimates: dict[str, Array]
    ) -> Fit:
        lines, origins, ages = cells.shape
        covariance = positive_definite(given, lines * origins * ages, "covariance")
        sigma = np.sqrt(covariance.diagonal().reshape(origins, ages, lines).mean(axis=0)).T
        rows = {
            name: sigma[n, : cells.final_age[n] + 1] for n, name in enumerate(self.triangle.lines)
        }
        data = with_moments(cells, data, self.mu, rows, self.sigma_tail)
        posterior = DensePosterior(data, covariance, self._prior(cells))
        return self._assemble(cells, data, [posterior], estimates, {})

    def _assemble(
        self,
        cells: Cells,
        data: Observations,
        groups: Sequence[Predictive],
        estimates: dict[str, Array],
        by_age: dict[str, Array],
    ) -> Fit:
        by_age = {"mu": data.mu.copy(), "sigma": data.sigma.copy(), **by_age}
        if not self.first_column:
            for values in by_age.values():
                values[:, 0] = np.nan
        return assemble("lognormal", cells, data, groups, Parameters(lines=estimates, ages=by_age))
