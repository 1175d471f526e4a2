"""Non-life claims reserving with dependence between lines and calendar periods.

The names below are the library's whole public surface.
"""

from reserving_lib._calendar import Calendar
from reserving_lib._errors import ReservingError
from reserving_lib._exposure import Exposure
from reserving_lib._files.read import read_exposure, read_triangle
from reserving_lib._methods.chain_ladder import chain_ladder
from reserving_lib._methods.lognormal.method import lognormal
from reserving_lib._methods.lognormal.structure import Correlation
from reserving_lib._methods.multivariate.methods import (
    additive,
    combined,
    multivariate_chain_ladder,
)
from reserving_lib._methods.table import METHODS
from reserving_lib._results.quantiles import Simulation
from reserving_lib._results.result import Result
from reserving_lib._triangle import Triangle

__all__ = [
    "METHODS",
    "Calendar",
    "Correlation",
    "Exposure",
    "ReservingError",
    "Result",
    "Simulation",
    "Triangle",
    "additive",
    "chain_ladder",
    "combined",
    "lognormal",
    "multivariate_chain_ladder",
    "read_exposure",
    "read_triangle",
]
