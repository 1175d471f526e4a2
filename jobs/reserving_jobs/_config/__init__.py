"""The configuration: its keys and checks, its credentials, its calendars and its stored form."""

from reserving_jobs._config.settings import (
    Comparison,
    Config,
    CurveSource,
    Engine,
    Hold,
    Portfolio,
    Source,
    Spark,
    load_config,
)

__all__ = [
    "Comparison",
    "Config",
    "CurveSource",
    "Engine",
    "Hold",
    "Portfolio",
    "Source",
    "Spark",
    "load_config",
]
