"""What is known of each origin before its claims: a volume, and a prior ultimate."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.types import Array, Mask
from reserving_lib._development.cells import Cells

Measure = Literal["volume", "prior_ultimate"]


@with_shared_help
@dataclass(frozen=True, eq=False, init=False)
class Exposure:
    """Volumes and prior ultimates, each for a whole origin period.

    Give at least one of the two. They are matched to a triangle by `lines` and `origins` where
    these are given, and otherwise by position.

    Parameters
    ----------
    volume : array_like, optional
        A measure of each origin's size, such as earned premium. Of shape (lines, origins), or
        (origins,) for one line, with NaN where it is unknown.
    prior_ultimate : array_like, optional
        The ultimate that was expected before any claim was seen, in the same shape.
    lines, origins : iterable, optional
        The names of the rows and of the columns.

    Examples
    --------
    %(example_paid)s
    >>> exposure = rl.Exposure(prior_ultimate=[1700, 1850, 2000, 2150])
    >>> result = rl.bornhuetter_ferguson(paid, exposure=exposure)
    >>> round(result.total()["reserve"][0].as_py())
    1159
    """

    volume: Array | None
    prior_ultimate: Array | None
    lines: tuple[str, ...] | None
    origins: tuple[str, ...] | None
    # By (line, origin), if a method is booked for only some origins.
    _needed: Mask | None = field(default=None, repr=False)

    def __init__(
        self,
        *,
        volume: ArrayLike | None = None,
        prior_ultimate: ArrayLike | None = None,
        lines: Iterable[object] | None = None,
        origins: Iterable[object] | None = None,
    ) -> None:
        if volume is None and prior_ultimate is None:
            raise ReservingError("exposure needs a volume or a prior_ultimate")
        for name, names in (("lines", lines), ("origins", origins)):
            object.__setattr__(self, name, None if names is None else tuple(map(str, names)))
        for name, values in (("volume", volume), ("prior_ultimate", prior_ultimate)):
            object.__setattr__(self, name, None if values is None else self._array(values, name))

    def _array(self, values: ArrayLike, name: str) -> Array:
        try:
            array = np.array(values, dtype=float, ndmin=2)
        except (TypeError, ValueError) as error:
            raise ReservingError(f"exposure {name} must be an array of numbers: {error}") from error
        if array.ndim != 2:
            raise ReservingError(f"exposure {name} must be (lines, origins), not {array.shape}")
        for axis, names in enumerate((self.lines, self.origins)):
            if names is None:
                continue
            if not len(set(names)) == len(names) == array.shape[axis]:
                kind = "line" if axis == 0 else "origin"
                raise ReservingError(
                    f"exposure {name} of shape {array.shape} needs {array.shape[axis]} distinct "
                    f"{kind} names, not {some(names)}"
                )
        array.flags.writeable = False
        return array


def only_needed_for(exposure: Exposure, origins: Mask) -> Exposure:
    """Where each origin uses only its own prior, the origins that are not booked need none."""
    limited = copy(exposure)
    object.__setattr__(limited, "_needed", origins)
    return limited


def needed(exposure: Exposure | None, wanted: Mask) -> Mask:
    """The `wanted` origins, without those for which the method is not booked."""
    booked = None if exposure is None else exposure._needed  # noqa: SLF001
    return wanted if booked is None else wanted & booked


def aligned(exposure: Exposure | None, measure: Measure, cells: Cells, wanted: Mask) -> Array:
    """The measure by (line, origin), 0 where unknown. Lines that lack a `wanted` one fail.

    An unfinished origin's is that of the usual origin as which methods project it.
    """
    if exposure is None:
        raise ReservingError(f"this method needs exposure with a column {measure!r}")
    values = getattr(exposure, measure)
    if values is None:
        raise ReservingError(f"the exposure has no column {measure!r}, which this method needs")
    triangle = cells.triangle
    sides = (
        (exposure.lines, triangle.lines, "lines"),
        (exposure.origins, triangle.origins, "origins"),
    )
    for axis, (given, names, kind) in enumerate(sides):
        if given is None and values.shape[axis] != len(names):
            raise ReservingError(
                f"the exposure has {values.shape[axis]} {kind} and the triangle {len(names)}"
            )
        if given is not None:
            position = {name: n for n, name in enumerate(given)}
            if position.keys().isdisjoint(names):
                raise ReservingError(
                    f"the exposure's {kind} ({some(given)}) are not the triangle's ({some(names)})"
                )
            # A name that the exposure lacks takes the NaN that is added at the end.
            padded = np.insert(values, len(given), np.nan, axis=axis)
            values = padded.take([position.get(name, -1) for name in names], axis=axis)
    if measure == "prior_ultimate":
        # A line of recoveries is fitted as its mirror image, so its prior may have either sign.
        values = np.where(cells.sign[:, None] < 0, np.abs(values), values)
    known = np.isfinite(values)
    add = cells.notes.add
    add("failed", "no_exposure", f"the exposure has no {measure}", origins=wanted & ~known)
    add("failed", "negative_exposure", f"the {measure} is negative", origins=wanted & (values < 0))
    return np.where(known & cells.present & (values > 0), values, 0.0) * cells.exposure_scale


def with_claims(cells: Cells) -> Mask:
    """The origins that have any amount."""
    return cells.values.any(axis=2)


def positive_where_claims(values: Array, measure: str, cells: Cells, among: Mask) -> None:
    """Fails the lines in which an origin has claims but a measure of zero."""
    cells.notes.add(
        "failed",
        "zero_exposure",
        f"the origin has claims but its {measure} is zero",
        origins=among & with_claims(cells) & (values == 0),
    )
