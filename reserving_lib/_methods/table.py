"""The table of methods, from which the command line, the configuration and the docs follow."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._methods.blend.method import blend
from reserving_lib._methods.bootstrap.method import bootstrap
from reserving_lib._methods.chain_ladder import chain_ladder
from reserving_lib._methods.checking import check_options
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
from reserving_lib._methods.declaration import INPUTS, Declaration, ExposureNeed, Held, Method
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
from reserving_lib._methods.runoff.method import claim_runoff
from reserving_lib._results.result import Result

# Which of a selection's fields a method takes.
_BOTH = ("average", "factors")
_AVERAGE = ("average",)
_FACTORS = ("factors",)
_NEITHER = ()


def _on_known_pattern(function: Callable[..., Result], exposure: ExposureNeed) -> Declaration:
    """A credibility model whose errors take the pattern as known."""
    method = Method(function, exposure, "known_pattern", cdr=False)
    return Declaration(method, Held.BY_CREDIBILITY, _BOTH)


_TABLE = (
    Declaration(Method(chain_ladder), Held.BY_FACTORS, _BOTH),
    Declaration(
        Method(blend, "optional", joins_lines=True, optional_incurred=True),
        Held.BY_CREDIBILITY,
        _BOTH,
    ),
    Declaration(Method(lognormal, "optional", joins_lines=True), Held.BY_FACTORS, _NEITHER),
    Declaration(Method(lognormal_trend, joins_lines=True), Held.BY_CREDIBILITY, _NEITHER),
    Declaration(Method(multivariate_chain_ladder, joins_lines=True), Held.BY_FACTORS, _FACTORS),
    Declaration(Method(additive, "volume", joins_lines=True), Held.BY_EXPOSURE, _FACTORS),
    Declaration(Method(combined, "volume", joins_lines=True), Held.BY_CREDIBILITY, _FACTORS),
    Declaration(Method(enhanced_chain_ladder), Held.BY_FACTORS, _FACTORS),
    Declaration(Method(bootstrap, joins_lines=True), Held.BY_FACTORS, _FACTORS),
    Declaration(Method(glm, cdr=False), Held.BY_FACTORS, _NEITHER),
    Declaration(Method(clark_ldf, cdr=False), Held.BY_FACTORS, _NEITHER),
    Declaration(Method(clark_cape_cod, "volume", cdr=False), Held.BY_EXPOSURE, _NEITHER),
    Declaration(
        Method(munich_chain_ladder, msep=None, cdr=False, incurred=True), Held.BY_FACTORS, _NEITHER
    ),
    Declaration(Method(paid_incurred_chain, incurred=True), Held.BY_CREDIBILITY, _NEITHER),
    Declaration(Method(no_development, incurred=True), Held.BY_KNOWN_CLAIMS, _NEITHER),
    Declaration(Method(case_outstanding, incurred=True), Held.BY_CREDIBILITY, _AVERAGE),
    Declaration(Method(frequency_severity, counts=True), Held.BY_CREDIBILITY, _AVERAGE),
    Declaration(
        Method(fisher_lange, counts=True), Held.BY_CREDIBILITY, _AVERAGE, closed_counts=True
    ),
    Declaration(Method(claim_runoff, claims=True), Held.BY_CREDIBILITY, _NEITHER),
    Declaration(Method(poisson, msep=None, cdr=False), Held.BY_FACTORS, _BOTH),
    Declaration(Method(expected_loss, "prior_ultimate"), Held.BY_PRIOR, _BOTH),
    Declaration(Method(bornhuetter_ferguson, "prior_ultimate"), Held.BY_EXPOSURE, _BOTH),
    Declaration(Method(benktander, "prior_ultimate"), Held.BY_CREDIBILITY, _BOTH),
    Declaration(Method(cape_cod, "volume"), Held.BY_EXPOSURE, _BOTH),
    _on_known_pattern(optimal_credibility, "prior_ultimate"),
    _on_known_pattern(gogol, "prior_ultimate"),
    _on_known_pattern(poisson_gamma, "prior_ultimate"),
    _on_known_pattern(exponential_dispersion, "prior_ultimate"),
    _on_known_pattern(dirichlet, "prior_ultimate"),
    Declaration(
        Method(bayesian_poisson_gamma, "prior_ultimate", cdr=False), Held.BY_CREDIBILITY, _NEITHER
    ),
    _on_known_pattern(buhlmann_straub, "optional"),
    _on_known_pattern(hachemeister, "optional"),
    _on_known_pattern(kalman, "optional"),
)
_DECLARED = {entry.method.function.__name__: entry for entry in _TABLE}
METHODS: Mapping[str, Method] = MappingProxyType(
    {name: entry.method for name, entry in _DECLARED.items()}
)


def declared(name: str) -> Declaration:
    if name not in _DECLARED:
        raise unknown("method", name, _DECLARED)
    return _DECLARED[name]


def method_named(name: str, options: Mapping[str, Any]) -> Method:
    """The method, once its name and these options of a user's have passed its checks."""
    method = declared(name).method
    for given in options.keys() & INPUTS:
        raise ReservingError(f"{given} is a file or a table, and cannot be set as an option")
    check_options(method.function, options)
    return method
