"""How large a line's origins are, for a part whose own few amounts do not show that."""

from reserving_lib._base.types import Array, at_age, divide
from reserving_lib._development.cells import Cells
from reserving_lib._ledger.entries import MILLS
from reserving_lib._results.incurred_basis import paid_pattern
from reserving_lib._triangles.triangle import Triangle, provenance
from reserving_lib._triangles.volumes import smoothed_volumes

# How far an origin's true volume lies from the smoothed one, as a coefficient of variation.
_VOLUME_CV = 0.1


def line_volumes(rest: Triangle) -> dict[str, Array]:
    """By line and origin: the size of a whole origin, from the payments of the part `rest`.

    An origin's own chain-ladder ultimate counts as far as its payments deserve belief.
    """
    cells = Cells(rest)
    smoothed, _ = smoothed_volumes(
        cells.values, cells.observed, cells.latest_age, cells.origins_per_year
    )
    share = at_age(paid_pattern(cells)[:, None], cells.latest_age).clip(0)
    own = divide(cells.latest.clip(0), share)
    volumes = {}
    for line, name in enumerate(rest.lines):
        accidents = provenance(rest).accidents.get(name)
        if accidents is None or not smoothed[line].any():
            continue
        signal = _VOLUME_CV**2 * smoothed[line] * share[line]
        credibility = divide(signal, signal + accidents.dispersion / MILLS)
        volumes[name] = credibility * own[line] + (1 - credibility) * smoothed[line]
    return volumes
