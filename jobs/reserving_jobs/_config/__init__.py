"""The configuration: its keys and checks, its credentials, its calendars and its stored form."""

from reserving_jobs._config.settings import Config, Engine, Spark, load_config
from reserving_jobs._config.warehouse import CurveSource, FileSource, RateSource, Source

__all__ = [
    "Config",
    "CurveSource",
    "Engine",
    "FileSource",
    "RateSource",
    "Source",
    "Spark",
    "load_config",
]
