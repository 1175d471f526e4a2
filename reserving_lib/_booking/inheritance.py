"""What a method by origin keeps of its portfolio's judgement."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reserving_lib._booking.berquist_sherman import BerquistSherman
from reserving_lib._booking.choice import Choice, restating, typed_options, without_effect
from reserving_lib._development.judgement import in_force
from reserving_lib._development.selection import Departure
from reserving_lib._development.tail import tail_entries
from reserving_lib._methods.table import declared
from reserving_lib._triangles.triangle import Triangle


def inheriting(own: Choice, main: Choice, triangle: Triangle) -> tuple[Choice, list[str]]:
    """The override with the portfolio's judgement added, and the names of what it cannot take."""
    options, lost_options = _options(own, main, triangle)
    adjustments, lost_adjustments = inherited_restating(own, main)
    heir = replace(own, options=options, berquist_sherman=adjustments)
    return heir, lost_options + lost_adjustments


def _options(own: Choice, main: Choice, triangle: Triangle) -> tuple[dict[str, Any], list[str]]:
    """It keeps the selection and the tail in the lines for which it gives none of its own."""
    options = typed_options(own)
    main_options = typed_options(main)
    takes = declared(own.method).inherits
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
            refused = _fields_refused(own, main) if name == "selection" else []
            if "factors" in refused and any(isinstance(entry, Departure) for entry in kept):
                kept = [entry for entry in kept if not isinstance(entry, Departure)]
                lost.append("selection.factors")
            for field in refused:
                if any(getattr(entry, field) not in (None, "volume") for entry in kept):
                    kept = [replace(entry, **{field: None}) for entry in kept]
                    lost.append(f"selection.{field}")
            options[name] = [*kept, *(entry for entry, _ in given)]
    return options, lost


def _entries(options: Mapping[str, Any], name: str) -> Any:
    return tail_entries(options.get(name)) if name == "tail" else options.get(name)


def _limited(entry: Any, triangle: Triangle, lines: np.ndarray) -> Any:
    return entry if lines.all() else replace(entry, lines=np.array(triangle.lines)[lines].tolist())


def _fields_refused(own: Choice, main: Choice) -> list[str]:
    """Of the portfolio's selection. Factors of paid amounts are none of incurred amounts."""
    takes = set(declared(own.method).selects)
    if own.basis != main.basis:
        takes.discard("factors")
    return [field for field in ("average", "factors") if field not in takes]


def inherited_restating(own: Choice, main: Choice) -> tuple[BerquistSherman | None, list[str]]:
    """It keeps the adjustments that have an effect on it, unless it gives its own."""
    theirs = restating(main)
    if own.berquist_sherman is not None or theirs is None:
        return own.berquist_sherman, []
    lost = [name for name in without_effect(own, theirs) if getattr(theirs, name)]
    if "case_adequacy" in lost:
        theirs = replace(theirs, case_adequacy=False, severity_trend=None)
    if "settlement_speed" in lost:
        theirs = replace(theirs, settlement_speed=False, interpolation=None)
    return theirs, [f"berquist_sherman.{name}" for name in lost]
