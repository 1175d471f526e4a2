"""What a method by origin keeps of its portfolio's judgement."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reserving_lib._development.entry import in_force
from reserving_lib._development.tail import tail_entries
from reserving_lib._methods.checking import check_options, option_hints
from reserving_lib._methods.table import METHODS
from reserving_lib._triangles.triangle import Triangle

# The methods that take exclusions, but have weights of their own; and no factors set by hand.
_OWN_WEIGHTS = ("multivariate_chain_ladder", "combined", "enhanced_chain_ladder", "bootstrap")
# The methods that take any average, but develop something other than the amounts by factors.
_NO_FACTORS = ("case_outstanding", "frequency_severity", "fisher_lange")
_OWN_FACTORS = (
    *("lognormal", "lognormal_trend", "glm", "clark_ldf", "clark_cape_cod"),
    *("munich_chain_ladder", "paid_incurred_chain"),
)


@dataclass(frozen=True)
class Settings:
    method: str
    options: Mapping[str, Any]
    basis: str


def inherited(
    own: Settings, main: Settings, triangle: Triangle
) -> tuple[dict[str, Any], list[str]]:
    """The override's options with the portfolio's added, and the names of those it cannot take.

    An override keeps the selection and the tail in the lines for which it gives none of its own.
    """
    function = METHODS[own.method].function
    options = check_options(function, own.options)
    main_options = check_options(METHODS[main.method].function, main.options)
    takes = option_hints(function)
    lost = []
    if main_options.get("inflation") is not None and options.get("inflation") is None:
        if "inflation" in takes and own.basis == "paid":
            options["inflation"] = main_options["inflation"]
        else:
            lost.append("inflation")
    if options.get("pattern") is not None:
        # A pattern of its own stands for both the selection and the tail.
        return options, lost
    for name in ("selection", "tail"):
        given = in_force(_entries(options, name), triangle)
        lines_without_own = ~np.any([lines for _, lines in given], axis=0)
        kept = [
            _limited(entry, triangle, lines & lines_without_own)
            for entry, lines in in_force(_entries(main_options, name), triangle)
            if (lines & lines_without_own).any()
        ]
        # A tail of paid amounts is none of incurred amounts.
        if kept and (name not in takes or (name == "tail" and own.basis != main.basis)):
            lost.append(name)
        elif kept:
            refused = _parts_refused(own, main) if name == "selection" else []
            for part in refused:
                if any(getattr(entry, part) not in (None, "volume") for entry in kept):
                    kept = [replace(entry, **{part: None}) for entry in kept]
                    lost.append(f"selection.{part}")
            options[name] = [*kept, *(entry for entry, _ in given)]
    return options, lost


def _entries(options: Mapping[str, Any], name: str) -> Any:
    return tail_entries(options.get(name)) if name == "tail" else options.get(name)


def _limited(entry: Any, triangle: Triangle, lines: np.ndarray) -> Any:
    return entry if lines.all() else replace(entry, lines=np.array(triangle.lines)[lines].tolist())


def _parts_refused(own: Settings, main: Settings) -> list[str]:
    """The fields of the portfolio's selection that the override's method cannot take."""
    refused = []
    if own.method in (*_OWN_WEIGHTS, "additive", *_OWN_FACTORS):
        refused.append("average")
    if own.method in (*_OWN_FACTORS, *_NO_FACTORS) or own.basis != main.basis:
        refused.append("factors")
    return refused
