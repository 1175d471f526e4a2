"""Non-life claims reserving with dependence between lines and calendar periods.

The names below are the library's whole public surface.
"""

from reserving_lib._backtest.backtest import Backtest, backtest, backtest_outcomes
from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help import shorten_signatures as _shorten_signatures
from reserving_lib._base.options import Range, checked
from reserving_lib._booking.berquist_sherman import BerquistSherman
from reserving_lib._booking.booking import Booking, book
from reserving_lib._booking.borrowing import Lender
from reserving_lib._booking.entries import Adjustment, Override
from reserving_lib._booking.holding import hold
from reserving_lib._booking.parts import sum_of_parts
from reserving_lib._booking.weighting import weighted_sum
from reserving_lib._development.counts import Counts
from reserving_lib._development.exposure import Exposure
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.selection import Exclusion, Selection
from reserving_lib._development.tail import Tail
from reserving_lib._files.dialect import Dialect
from reserving_lib._files.fields import Field, Records
from reserving_lib._files.read import (
    read_exposure,
    read_records,
    read_triangle,
    read_yield_curve,
    read_yield_curves,
)
from reserving_lib._measures.curve import YieldCurve
from reserving_lib._measures.discount import discount
from reserving_lib._measures.risk import RiskOptions, risk
from reserving_lib._measures.ulae import UlaeOptions, ulae
from reserving_lib._methods.blend.method import blend
from reserving_lib._methods.bootstrap.method import bootstrap
from reserving_lib._methods.chain_ladder import chain_ladder
from reserving_lib._methods.claims.case_outstanding import case_outstanding
from reserving_lib._methods.claims.fisher_lange import fisher_lange
from reserving_lib._methods.claims.frequency_severity import frequency_severity
from reserving_lib._methods.claims.no_development import no_development
from reserving_lib._methods.claims.sizes import Severity
from reserving_lib._methods.claims.ultimates import Ultimate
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
from reserving_lib._methods.lognormal.structure import Correlation
from reserving_lib._methods.lognormal.trend import lognormal_trend
from reserving_lib._methods.multivariate.methods import (
    additive,
    combined,
    multivariate_chain_ladder,
)
from reserving_lib._methods.runoff.claims import Claims
from reserving_lib._methods.runoff.method import claim_runoff
from reserving_lib._methods.table import METHODS
from reserving_lib._results.quantiles import Simulation, matched_quantiles
from reserving_lib._results.result import Result
from reserving_lib._triangles.calendar import Calendar
from reserving_lib._triangles.labels import Period
from reserving_lib._triangles.triangle import Triangle

__all__ = [
    "METHODS",
    "Adjustment",
    "Backtest",
    "BerquistSherman",
    "Booking",
    "Calendar",
    "Claims",
    "Correlation",
    "Counts",
    "Dialect",
    "Exclusion",
    "Exposure",
    "Field",
    "Inflation",
    "Lender",
    "Override",
    "Period",
    "Range",
    "Records",
    "ReservingError",
    "Result",
    "RiskOptions",
    "Selection",
    "Severity",
    "Simulation",
    "Tail",
    "Triangle",
    "UlaeOptions",
    "Ultimate",
    "YieldCurve",
    "additive",
    "backtest",
    "backtest_outcomes",
    "bayesian_poisson_gamma",
    "benktander",
    "blend",
    "book",
    "bootstrap",
    "bornhuetter_ferguson",
    "buhlmann_straub",
    "cape_cod",
    "case_outstanding",
    "chain_ladder",
    "checked",
    "claim_runoff",
    "clark_cape_cod",
    "clark_ldf",
    "combined",
    "dirichlet",
    "discount",
    "enhanced_chain_ladder",
    "expected_loss",
    "exponential_dispersion",
    "fisher_lange",
    "frequency_severity",
    "glm",
    "gogol",
    "hachemeister",
    "hold",
    "kalman",
    "lognormal",
    "lognormal_trend",
    "matched_quantiles",
    "multivariate_chain_ladder",
    "munich_chain_ladder",
    "no_development",
    "optimal_credibility",
    "paid_incurred_chain",
    "poisson",
    "poisson_gamma",
    "read_exposure",
    "read_records",
    "read_triangle",
    "read_yield_curve",
    "read_yield_curves",
    "risk",
    "sum_of_parts",
    "ulae",
    "weighted_sum",
]

_shorten_signatures(globals()[name] for name in __all__)
