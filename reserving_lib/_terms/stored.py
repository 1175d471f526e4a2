"""A run's settings, as the warehouse keeps them and a later program reads them."""

import json
import logging
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import checked
from reserving_lib._base.version import VERSION
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._terms.terms import Terms
from reserving_lib._terms.treaties import covers

log = logging.getLogger("reserving")
# Raise it when a stored key changes its meaning. Version 1 wrote no version. That the same
# settings give other figures is told by the program's version, which is stored beside it.
SETTINGS_VERSION = 2


def as_json(terms: Terms, **beside: Any) -> str:
    """The whole terms, with whatever else a run records `beside` them."""
    versions = {"version": SETTINGS_VERSION, "program": VERSION}
    settings = {**versions, **beside, **asdict(terms, dict_factory=_by_key)}
    return json.dumps(settings, default=_plain, ensure_ascii=False)


def _by_key(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """The field `from_` is the key `from`."""
    return {name.removesuffix("_"): value for name, value in fields}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


@dataclass(frozen=True)
class StoredSettings:
    """A run's record of one portfolio.

    written: the portfolio's own settings, as they were written.
    sources: how its sources were read.
    around: the other fields of its `Terms`. Runs of formats 1 and 2 stored none.
    others: in the first of a task's records, the company's other portfolios, and whether each is
        in the total.
    program: the version of the program. Runs of formats 1 and 2 stored none here.
    """

    version: int
    written: dict[str, Any]
    sources: dict[str, Any] = field(default_factory=dict)
    around: dict[str, Any] = field(default_factory=dict)
    others: dict[str, bool] = field(default_factory=dict)
    program: str | None = None

    @classmethod
    def of(cls, terms: Terms) -> "StoredSettings":
        return cls.read(as_json(terms))

    @classmethod
    def read(cls, text: str) -> "StoredSettings":
        stored = json.loads(text)
        sources = stored.pop("warehouse", {})
        version = stored.pop("version", 1)
        written = stored.pop("portfolio")
        others = stored.pop("others", {})
        program = stored.pop("program", None)
        return cls(version, written, sources, stored, others, program)

    @cached_property
    def terms(self) -> Terms | None:
        """The whole terms, or None if they were not stored, or this program cannot apply them."""
        if not self.around or self.portfolio is None:
            return None
        return checked(self.around | {"portfolio": self.portfolio}, Terms, "the stored terms")

    @cached_property
    def portfolio(self) -> Portfolio | None:
        """The settings as a portfolio, or None if this program cannot apply them."""
        if self.version > SETTINGS_VERSION:
            log.info("stored settings have version %s, which is newer than ours", self.version)
            return None
        try:
            return checked(self.written, Portfolio, "the stored settings")
        except ReservingError as error:
            log.info("%s", error)
            return None

    def same_as(self, other: "StoredSettings") -> bool:
        """As far as reserves go. A key that an earlier version lacked counts at its default."""
        if self.written == other.written:
            return True
        if self.portfolio is None or other.portfolio is None:
            return False
        return repr(_for_reserves(self.portfolio)) == repr(_for_reserves(other.portfolio))


def _for_reserves(portfolio: Portfolio) -> Portfolio:
    """Without keys that move no reserve. Formats 1 and 2 stored a default part_correlation."""
    portfolio = replace(portfolio, items=(), life_tables={})
    treaties = covers(portfolio.reinsurance)
    portfolio = replace(portfolio, discount_spread=0.0)
    return replace(
        portfolio, margin=(), part_correlation=None, reinsurance=treaties, ceded_amount=None
    )
