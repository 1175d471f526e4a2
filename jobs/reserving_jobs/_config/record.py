"""The record of a run's configuration, which the warehouse keeps."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from reserving_jobs._config.secrets import without_key
from reserving_jobs._config.settings import Config
from reserving_lib._internal import as_json


def sources_record(config: Config) -> dict[str, Any]:
    """How the sources are read, without any URL or key."""
    source = {
        key: value for key, value in asdict(config.warehouse).items() if not key.endswith("url")
    }
    for table in source.values():
        if isinstance(table, dict) and table.get("parquet"):
            table["parquet"] = without_key(table["parquet"])
    return source


def records(config: Config, names: Sequence[str]) -> dict[str, str]:
    """The whole terms of portfolios that are published together, as JSON.

    The first record names the company's other portfolios, of which there may be thousands.
    """
    source = sources_record(config)
    left_out = sorted(config.portfolios.keys() - set(names))
    others = {name: config.portfolios[name].in_total for name in left_out}
    return {
        name: as_json(config.terms(name), warehouse=source, others={} if place else others)
        for place, name in enumerate(names)
    }


def fingerprint(config: Config) -> str:
    whole = [records(config, list(config.portfolios)), asdict(config.checks)]
    return hashlib.sha256(json.dumps(whole, default=str).encode()).hexdigest()
