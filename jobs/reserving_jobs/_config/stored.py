"""A run's settings, as the warehouse keeps them and a later program reads them."""

import hashlib
import json
import logging
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from reserving_jobs._config.portfolio import Portfolio
from reserving_jobs._config.secrets import without_key
from reserving_jobs._config.settings import Config
from reserving_lib import ReservingError, checked

log = logging.getLogger("reserving")
# Raise it when a stored key changes its meaning, or the same settings give other figures.
# Version 1 wrote no version.
SETTINGS_VERSION = 2


def record(config: Config, portfolio: str) -> str:
    """The settings behind one portfolio's figures, as JSON, without any URL or key."""
    source = {
        key: value for key, value in asdict(config.warehouse).items() if not key.endswith("url")
    }
    for table in source.values():
        if isinstance(table, dict) and table.get("parquet"):
            table["parquet"] = without_key(table["parquet"])
    settings = {
        "version": SETTINGS_VERSION,
        "warehouse": source,
        "portfolio": asdict(config.portfolios[portfolio], dict_factory=_by_key),
    }
    return json.dumps(settings, default=_plain, ensure_ascii=False)


def fingerprint(config: Config) -> str:
    records = [(name, record(config, name)) for name in config.portfolios]
    others = asdict(config.checks), config.company.currency
    return hashlib.sha256(json.dumps([records, *others]).encode()).hexdigest()


def _by_key(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """The field `from_` is the key `from`."""
    return {name.removesuffix("_"): value for name, value in fields}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


@dataclass(frozen=True)
class StoredSettings:
    """A portfolio's settings as they were `written`, and whether its run `converts` currencies."""

    version: int
    written: dict[str, Any]
    converts: bool = False

    @classmethod
    def read(cls, text: str) -> "StoredSettings":
        stored = json.loads(text)
        converts = stored.get("warehouse", {}).get("exchange_rates") is not None
        return cls(stored.get("version", 1), stored["portfolio"], converts)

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
