"""Non-life claims reserving with dependence between lines and calendar periods.

The names below are the library's whole public surface.
"""

from reserving_lib._backtest.backtest import Backtest, backtest
from reserving_lib._booking.booking import Adjustment, Override, book
from reserving_lib._calendar import Calendar
from reserving_lib._errors import ReservingError
from reserving_lib._exposure import Exposure
from reserving_lib._files.dialect import Dialect
from reserving_lib._files.read import read_exposure, read_triangle, read_yield_curve
from reserving_lib._judgement.inflation import Inflation
from reserving_lib._judgement.selection import Exclusion, Selection
from reserving_lib._judgement.tail import Tail
from reserving_lib._methods.bootstrap.method import bootstrap
from reserving_lib._methods.chain_ladder import chain_ladder
from reserving_lib._methods.clark import clark_cape_cod, clark_ldf
from reserving_lib._methods.credibility.bayesian import (
    dirichlet,
    exponential_dispersion,
    gogol,
    optimal_credibility,
    poisson_gamma,
)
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
from reserving_lib._methods.lognormal.structure import Correlation
from reserving_lib._methods.lognormal.trend import lognormal_trend
from reserving_lib._methods.multivariate.methods import (
    additive,
    combined,
    multivariate_chain_ladder,
)
from reserving_lib._methods.table import METHODS
from reserving_lib._results.quantiles import Simulation
from reserving_lib._results.result import Result
from reserving_lib._triangle import Triangle
from reserving_lib._ulae import ulae
from reserving_lib._valuation.curve import YieldCurve
from reserving_lib._valuation.discount import discount
from reserving_lib._valuation.risk import risk

__all__ = [
    "METHODS",
    "Adjustment",
    "Backtest",
    "Calendar",
    "Correlation",
    "Dialect",
    "Exclusion",
    "Exposure",
    "Inflation",
    "Override",
    "ReservingError",
    "Result",
    "Selection",
    "Simulation",
    "Tail",
    "Triangle",
    "YieldCurve",
    "additive",
    "backtest",
    "bayesian_poisson_gamma",
    "benktander",
    "book",
    "bootstrap",
    "bornhuetter_ferguson",
    "buhlmann_straub",
    "cape_cod",
    "chain_ladder",
    "clark_cape_cod",
    "clark_ldf",
    "combined",
    "dirichlet",
    "discount",
    "enhanced_chain_ladder",
    "exponential_dispersion",
    "glm",
    "gogol",
    "hachemeister",
    "kalman",
    "lognormal",
    "lognormal_trend",
    "multivariate_chain_ladder",
    "munich_chain_ladder",
    "optimal_credibility",
    "paid_incurred_chain",
    "poisson",
    "poisson_gamma",
    "read_exposure",
    "read_triangle",
    "read_yield_curve",
    "risk",
    "ulae",
]
