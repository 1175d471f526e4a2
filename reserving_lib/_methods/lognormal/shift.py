"""What is added to an origin's cumulative amounts, so that zeros have a logarithm."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from reserving_lib._base.options import NonNegative, per_line
from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._development.cells import Cells
from reserving_lib._development.exposure import with_claims
from reserving_lib._triangles.volumes import smoothed_volumes

Shift = NonNegative | Mapping[str, NonNegative] | Literal["auto"]
# Of an origin's volume. The larger it is, the more a young origin rests on the volume, as in
# Bornhuetter-Ferguson, and the less on its own amount. A half keeps a
# newest origin of one to four months within 9 % of the truth on SPLICE's simulated claims.
_SHARE_OF_VOLUME = 0.5
# Below this share of the ultimate, an unfinished origin's amount is a few payments, and the log
# link ratios from it are noise that would dominate the fit.
_TOO_LITTLE = 0.05


def shifts(cells: Cells, shift: Shift | None) -> Array:
    """By (line, origin). None is "auto" in the lines that need it."""
    if shift is None or isinstance(shift, str):
        wanted = _needs_shift(cells) if shift is None else np.ones(cells.shape[0], dtype=bool)
        found = _by_volume(cells, wanted & ~cells.borrowing)
    else:
        by_line = [value or 0.0 for value in per_line(shift, cells.triangle.lines, "shift")]
        found = np.array(by_line)[:, None] * cells.present
    # A borrowed pattern takes no logarithm of the line's own amounts.
    return found * ~cells.borrowing[:, None]


def is_unshifted(lines: tuple[str, ...], shift: Shift | None) -> Mask:
    """The lines for which the option rules a shift out."""
    if shift is None or isinstance(shift, str):
        return np.zeros(len(lines), dtype=bool)
    return np.array([not value for value in per_line(shift, lines, "shift")])


def shift_by_line(shift: Array) -> Array:
    """The mean over the origins that have one."""
    return divide(shift.sum(axis=1), (shift > 0).sum(axis=1))


def _needs_shift(cells: Cells) -> Mask:
    """An origin without any claim needs no logarithm, unless it is unfinished."""
    counted = with_claims(cells) | cells.partial
    not_positive = (cells.observed & counted[..., None] & (cells.values <= 0)).any(axis=(1, 2))
    older = cells.observed[..., 0] & (cells.latest_age > 0)
    first = (cells.values[..., 0] * older).sum(axis=1)
    latest = (cells.latest * older).sum(axis=1)
    return not_positive | (cells.partial.any(axis=1) & (first < _TOO_LITTLE * latest))


def _by_volume(cells: Cells, lines: Mask) -> Array:
    """In proportion to the volume, a shift leaves the link ratios of a growing line all alike."""
    if not lines.any():
        return np.zeros(cells.shape[:2])
    volume, growth = smoothed_volumes(
        cells.values, cells.observed, cells.latest_age, cells.origins_per_year
    )
    deepest = np.minimum(cells.values.min(axis=2), 0.0)
    cells.growth = np.where(lines, growth, 1.0)
    return (_SHARE_OF_VOLUME * volume - 2 * deepest) * lines[:, None]
