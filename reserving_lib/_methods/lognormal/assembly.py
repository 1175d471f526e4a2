"""A log-normal model's predictive distribution, as a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reserving_lib._base.types import divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.link_ratios import pattern_of
from reserving_lib._methods.lognormal.observations import Observations
from reserving_lib._methods.lognormal.posterior import Predictive
from reserving_lib._methods.lognormal.shift import shift_by_line
from reserving_lib._methods.lognormal.uncertainty import LognormalUncertainty
from reserving_lib._results.fit import Development, Fit, Parameters


def assemble(
    name: str,
    cells: Cells,
    data: Observations,
    groups: Sequence[Predictive],
    parameters: Parameters,
) -> Fit:
    uncertainty = LognormalUncertainty(cells, groups)
    cells.notes.add(
        "warning",
        "heavy_tail",
        "the expected ultimate is over twice its median, so the reserve rests on the log-normal's "
        "far tail; compare it with the chain ladder's",
        origins=uncertainty.mean_over_median > 2,
    )
    # The factor of an age is what the open origins, taken together, are expected to grow by.
    expected = cells.latest[..., None] + uncertainty.projected.cumsum(axis=2)
    base = (previous(expected) * data.future).sum(axis=1)
    factor = 1 + divide(uncertainty.projected.sum(axis=1), base)
    factor = np.where(data.future.any(axis=1), factor, np.exp(data.mu + data.sigma**2 / 2))
    factor[:, 0] = 1.0
    if data.shift.any():
        by_line = {"shift": shift_by_line(data.shift), **parameters.lines}
        parameters = replace(parameters, lines=by_line, origins={"origin_shift": data.shift})
        cells.notes.add(
            "info",
            "shifted",
            "the logarithms are those of the amounts plus a shift, which `parameters` lists",
            lines=data.shift.any(axis=1),
        )
    development = Development(pattern_of(factor), factor, sigma=data.sigma)
    return Fit(name, cells, uncertainty.projected, uncertainty, development, parameters)
