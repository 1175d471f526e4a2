"""One portfolio's whole terms. They hold no URL, path or secret."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from reserving_lib._booking.correlations import DEFAULT, Correlations
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._terms.reinsurers import Reinsurer, reinsurers_used
from reserving_lib._terms.scenarios import Scenario


@dataclass(frozen=True, kw_only=True)
class Company:
    correlation: Correlations = DEFAULT
    currency: str | None = None


@dataclass(frozen=True, kw_only=True)
class Terms:
    """A portfolio's own settings, and those around it that bear on its valuation.

    lenders: by name, the other portfolios whose lines lend their patterns to this one.
    reinsurers: those that the portfolio names.
    scenarios: by name, each with its changes to this portfolio and its lenders alone.
    implausible: what a failed test of plausibility does.
    """

    name: str = "portfolio"
    portfolio: Portfolio
    lenders: Mapping[str, Portfolio] = field(default_factory=dict)
    company: Company = field(default_factory=Company)
    reinsurers: Mapping[str, Reinsurer] = field(default_factory=dict)
    scenarios: Mapping[str, Scenario] = field(default_factory=dict)
    implausible: Literal["warn", "block"] = "warn"

    def __post_init__(self) -> None:
        reinsurers_used(self.portfolio.panels, self.reinsurers)

    def owner(self, line: str) -> Portfolio:
        """The portfolio that holds a line which lends its pattern."""
        return next(other for other in self.lenders.values() if line in other.lines)
