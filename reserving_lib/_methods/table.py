"""The table of methods, from which the command line, the configuration and the docs follow."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.options import describe
from reserving_lib._methods.blend.method import blend
from reserving_lib._methods.bootstrap.method import bootstrap
from reserving_lib._methods.chain_ladder import chain_ladder
from reserving_lib._methods.checking import check_options, option_hints
from reserving_lib._methods.claims.case_outstanding import case_outstanding
from reserving_lib._methods.claims.fisher_lange import fisher_lange
from reserving_lib._methods.claims.frequency_severity import frequency_severity
from reserving_lib._methods.claims.no_development import no_development
from reserving_lib._methods.clark import clark_cape_cod, clark_ldf
from reserving_lib._methods.credibility.bayesian import (
    dirichlet,
    exponential_dispersion,
    gogol,
    optimal_credibility,
    poisson_gamma,
)
from reserving_lib._methods.credibility.expected_loss import expected_loss
from reserving_lib._methods.credibility.fixed_weights import (
    benktander,
    bornhuetter_ferguson,
    cape_cod,
    poisson,
)
from reserving_lib._methods.credibility.gibbs import bayesian_poisson_gamma
from reserving_lib._methods.credibility.hachemeister import hachemeister
from reserving_lib._methods.credibility.structural import buhlmann_straub, kalman
from reserving_lib._methods.enhanced_chain_ladder import enhanced_chain_ladder
from reserving_lib._methods.glm import glm
from reserving_lib._methods.incurred.munich import munich_chain_ladder
from reserving_lib._methods.incurred.paid_incurred import paid_incurred_chain
from reserving_lib._methods.lognormal.method import lognormal
from reserving_lib._methods.lognormal.trend import lognormal_trend
from reserving_lib._methods.multivariate.methods import (
    additive,
    combined,
    multivariate_chain_ladder,
)
from reserving_lib._results.result import Result

INPUTS = ("exposure", "incurred", "counts")


@dataclass(frozen=True)
class Method:
    """A method, what it needs and what it gives.

    exposure: the column of exposure that it needs, "optional", or None if it takes none.
    msep: "full" if its MSEP covers the estimated pattern, "known_pattern" if it takes the
        pattern as known, None if it has none.
    cdr: whether it has a one-year error.
    joins_lines: whether it models the dependence between lines.
    incurred: whether it needs the incurred triangle beside the paid one.
    counts: whether it needs the numbers of claims.
    optional_incurred: whether it uses the incurred triangle if there is one.
    """

    function: Callable[..., Result]
    exposure: Literal["volume", "prior_ultimate", "optional"] | None = None
    msep: Literal["full", "known_pattern"] | None = "full"
    cdr: bool = True
    joins_lines: bool = False
    incurred: bool = False
    counts: bool = False
    optional_incurred: bool = False

    @property
    def summary(self) -> str:
        """The first line of the method's docstring."""
        return (self.function.__doc__ or "").split("\n")[0]

    @property
    def options(self) -> dict[str, tuple[Any, str]]:
        """Each option's default, and in words what it takes."""
        parameters = inspect.signature(self.function).parameters
        return {
            name: (parameters[name].default, describe(hint))
            for name, hint in option_hints(self.function).items()
            if name not in INPUTS
        }


METHODS: Mapping[str, Method] = MappingProxyType(
    {
        entry.function.__name__: entry
        for entry in (
            Method(chain_ladder),
            Method(blend, "optional", joins_lines=True, optional_incurred=True),
            Method(lognormal, exposure="optional", joins_lines=True),
            Method(lognormal_trend, joins_lines=True),
            Method(multivariate_chain_ladder, joins_lines=True),
            Method(additive, exposure="volume", joins_lines=True),
            Method(combined, exposure="volume", joins_lines=True),
            Method(enhanced_chain_ladder),
            Method(bootstrap, joins_lines=True),
            Method(glm, cdr=False),
            Method(clark_ldf, cdr=False),
            Method(clark_cape_cod, "volume", cdr=False),
            Method(munich_chain_ladder, msep=None, cdr=False, incurred=True),
            Method(paid_incurred_chain, incurred=True),
            Method(no_development, incurred=True),
            Method(case_outstanding, incurred=True),
            Method(frequency_severity, counts=True),
            Method(fisher_lange, counts=True),
            Method(poisson, msep=None, cdr=False),
            Method(expected_loss, "prior_ultimate"),
            Method(bornhuetter_ferguson, "prior_ultimate"),
            Method(benktander, "prior_ultimate"),
            Method(cape_cod, "volume"),
            Method(optimal_credibility, "prior_ultimate", "known_pattern", cdr=False),
            Method(gogol, "prior_ultimate", "known_pattern", cdr=False),
            Method(poisson_gamma, "prior_ultimate", "known_pattern", cdr=False),
            Method(exponential_dispersion, "prior_ultimate", "known_pattern", cdr=False),
            Method(dirichlet, "prior_ultimate", "known_pattern", cdr=False),
            Method(bayesian_poisson_gamma, "prior_ultimate", cdr=False),
            Method(buhlmann_straub, "optional", "known_pattern", cdr=False),
            Method(hachemeister, "optional", "known_pattern", cdr=False),
            Method(kalman, "optional", "known_pattern", cdr=False),
        )
    }
)


def method_named(name: str, options: Mapping[str, Any]) -> Method:
    """The method, once its name and these options of a user's have passed its checks."""
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    for given in options.keys() & INPUTS:
        raise ReservingError(f"{given} is a file or a table, and cannot be set as an option")
    check_options(METHODS[name].function, options)
    return METHODS[name]
