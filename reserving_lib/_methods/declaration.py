"""What a method declares: the data it takes, how it is held, and the judgement it inherits."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Literal

from reserving_lib._base.options import describe
from reserving_lib._methods.checking import option_hints
from reserving_lib._results.result import Result

# The options that a part, or a method by origin, takes over from its portfolio's method.
JUDGEMENT = ("selection", "tail", "inflation")
INPUTS = ("exposure", "incurred", "counts", "claims")
ExposureNeed = Literal["volume", "prior_ultimate", "optional"]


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
    claims: whether it needs the single claims.
    """

    function: Callable[..., Result]
    exposure: ExposureNeed | None = None
    msep: Literal["full", "known_pattern"] | None = "full"
    cdr: bool = True
    joins_lines: bool = False
    incurred: bool = False
    counts: bool = False
    optional_incurred: bool = False
    claims: bool = False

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


class Held(Enum):
    """What a method's reserve follows between reviews: see docs/between-reviews.md."""

    BY_FACTORS = auto()  # in proportion to the origin's own amount
    BY_EXPOSURE = auto()  # independent of that amount
    BY_CREDIBILITY = auto()  # between those two, with Benktander's weights
    BY_PRIOR = auto()  # the ultimate is the prior, whatever is paid
    BY_KNOWN_CLAIMS = auto()  # the ultimate is what is incurred, and no new claim is expected


@dataclass(frozen=True)
class Declaration:
    """A method's entry in the table. Users see only `method`.

    selects: which of a selection's `average` and `factors` it takes. A method with an estimator of
        its own has no use for one or both.
    closed_counts: whether it needs the numbers of closed claims, beside those of reported ones.
    """

    method: Method
    held: Held
    selects: tuple[str, ...]
    closed_counts: bool = False

    @property
    def holds_only_known_claims(self) -> bool:
        return self.held is Held.BY_KNOWN_CLAIMS

    @property
    def rests_on_prior_alone(self) -> bool:
        return self.held is Held.BY_PRIOR

    @property
    def inherits(self) -> tuple[str, ...]:
        """The options of `JUDGEMENT` that it takes."""
        options = option_hints(self.method.function)
        return tuple(name for name in JUDGEMENT if name in options)
