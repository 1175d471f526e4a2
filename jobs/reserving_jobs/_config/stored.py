"""A run's settings, as the warehouse keeps them and a later program reads them."""

import hashlib
import json
import logging
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from reserving_jobs._config.secrets import without_key
from reserving_jobs._config.settings import Config
from reserving_lib import ReservingError, checked
from reserving_lib._internal import Portfolio, Terms

log = logging.getLogger("reserving")
# Raise it when a stored key changes its meaning, or the same settings give other figures.
# Version 1 wrote no version.
SETTINGS_VERSION = 2


def record(config: Config, name: str, closed: Collection[str] | None = None) -> str:
    """One portfolio's whole terms and how its sources were read, as JSON, without any URL or key.

    closed: the portfolios that are published together, each with such a record. By default, all.
    """
    source = {
        key: value for key, value in asdict(config.warehouse).items() if not key.endswith("url")
    }
    for table in source.values():
        if isinstance(table, dict) and table.get("parquet"):
            table["parquet"] = without_key(table["parquet"])
    others = {} if closed is None else config.portfolios.keys() - set(closed)
    settings = {
        "version": SETTINGS_VERSION,
        "warehouse": source,
        **asdict(config.terms(name), dict_factory=_by_key),
        "others": {other: config.portfolios[other].in_total for other in sorted(others)},
    }
    return json.dumps(settings, default=_plain, ensure_ascii=False)


def fingerprint(config: Config) -> str:
    records = [record(config, name) for name in config.portfolios]
    return hashlib.sha256(json.dumps([records, asdict(config.checks)]).encode()).hexdigest()


def _by_key(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """The field `from_` is the key `from`."""
    return {name.removesuffix("_"): value for name, value in fields}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


@dataclass(frozen=True)
class StoredSettings:
    """A run's record of one portfolio.

    written: the portfolio's own settings, as they were written.
    converts: whether the run had exchange rates.
    around: the other fields of its `Terms`. Runs of formats 1 and 2 stored none.
    others: the configured portfolios not published with it, and whether each is in the total.
    """

    version: int
    written: dict[str, Any]
    converts: bool = False
    around: dict[str, Any] = field(default_factory=dict)
    others: dict[str, bool] = field(default_factory=dict)

    @classmethod
    def read(cls, text: str) -> "StoredSettings":
        stored = json.loads(text)
        converts = stored.pop("warehouse", {}).get("exchange_rates") is not None
        version = stored.pop("version", 1)
        written = stored.pop("portfolio")
        others = stored.pop("others", {})
        return cls(version, written, converts, stored, others)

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
        """A key that an earlier version lacked counts at its default."""
        if self.written == other.written:
            return True
        return self.portfolio is not None and repr(self.portfolio) == repr(other.portfolio)
