"""Generalised least squares between lines, and the repair of their correlations.

Correlations are (groups, lines, lines, ages).
"""

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import Array, Mask, divide


def smallest_eigenvalue(correlation: Array) -> Array:
    return np.linalg.eigvalsh(np.moveaxis(correlation, 3, 1))[..., 0]


def repaired(correlation: Array) -> tuple[Array, Mask]:
    """Valid correlations, and by (group, age) where they had to be changed.

    Negative eigenvalues are set to zero, and the diagonal is scaled back to 1.
    """
    values, vectors = np.linalg.eigh(np.moveaxis(correlation, 3, 1))
    clipped = (vectors * values.clip(0)[..., None, :]) @ vectors.swapaxes(2, 3)
    scale = np.einsum("gjll->gjl", clipped) ** -0.5
    changed = values[..., 0] < -1e-9
    fixed = np.moveaxis(clipped * scale[..., None] * scale[..., None, :], 1, 3)
    return np.where(changed[:, None, None], fixed, correlation), changed


@dataclass(frozen=True)
class Weighting:
    """The covariances that the estimator weights by. Uncorrelated lines are estimated alone."""

    sigma: Array
    correlation: Array

    @classmethod
    def simple(cls, groups: int, lines: int, ages: int) -> "Weighting":
        identity = np.broadcast_to(np.eye(lines)[..., None], (groups, lines, lines, ages))
        return cls(np.ones((groups, lines, ages)), identity)

    def weights(self, volume: Array, used: Mask) -> Array:
        """(groups, lines, lines, origins, ages): what each outcome adds to each parameter.

        These are the paper's (21) and (22), on the lines that each cell has.
        """
        groups, lines, ages = self.sigma.shape
        if lines == 1:
            return (used * divide(1.0, (volume * used).sum(axis=1))[:, None])[:, None, None]
        used = used.reshape(groups, lines, -1, ages).swapaxes(1, 3)
        volume = volume.reshape(groups, lines, -1, ages).swapaxes(1, 3)
        correlation = np.moveaxis(self.correlation, 3, 1)
        identity = np.eye(lines)
        precision = np.linalg.inv(correlation)[:, :, None].repeat(used.shape[2], axis=2)
        # A cell that only some of the lines have needs the inverse for those lines.
        partly = np.nonzero(used.any(axis=3) & ~used.all(axis=3))
        both = used[partly][:, None] & used[partly][:, :, None]
        precision[partly] = np.linalg.inv(np.where(both, correlation[partly[:2]], identity))
        # Each line is scaled by its total volume, so that lines of any size are solved alike.
        total = (volume * used).sum(axis=2, keepdims=True)
        share = np.sqrt(divide(volume * used, total))
        information = share[..., None] * precision
        normal = (information * share[..., None, :]).sum(axis=2) + identity * (total == 0)
        sigma = np.where(self.sigma > 0, self.sigma, 1.0).swapaxes(1, 2)[:, :, None]
        weights = np.linalg.inv(normal)[:, :, None] @ information
        weights *= divide(sigma, np.sqrt(total))[..., None]
        weights *= divide(1.0, sigma * np.sqrt(volume * used))[..., None, :]
        return weights.transpose(0, 3, 4, 2, 1)
