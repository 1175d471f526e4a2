"""The monthly close and the command line. The names below and the module `tasks` are public."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from reserving_jobs._notebook import Close, open_close, value_tables

__all__ = ["Close", "open_close", "value_tables"]


def __getattr__(name: str) -> object:
    """They are imported on first use, since Spark's driver and a scheduler need none of them."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module("reserving_jobs._notebook"), name)
