"""A mode of the hyperparameters' posterior, in their unconstrained space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array

# Points that differ by less than this in every coordinate are the same mode.
_SAME_MODE = 0.4
# A mode's curvature says little of what lies further away than this in any coordinate.
_FURTHEST = 1.5


@dataclass(frozen=True, eq=False)
class Mode:
    point: Array
    density: float
    covariance: Array

    @property
    def log_mass(self) -> float:
        return self.density + 0.5 * float(np.linalg.slogdet(self.covariance)[1])

    def apart_from(self, other: "Mode") -> bool:
        return bool(np.abs(self.point - other.point).max(initial=0) > _SAME_MODE)

    def part(self, coordinates: Array) -> "Mode":
        """Of some coordinates alone."""
        covariance = self.covariance[np.ix_(coordinates, coordinates)]
        return Mode(self.point[coordinates], -np.inf, covariance)

    def with_part(self, coordinates: Array, part: "Mode") -> "Mode":
        """With some coordinates moved, and then taken to be independent of the others."""
        point, covariance = self.point.copy(), self.covariance.copy()
        point[coordinates], covariance[coordinates], covariance[:, coordinates] = part.point, 0, 0
        covariance[np.ix_(coordinates, coordinates)] = part.covariance
        return Mode(point, -np.inf, covariance)


def normal_draws(
    modes: Sequence[Mode], count: int, rng: np.random.Generator, spread: float = 1.0
) -> Array:
    """Dealt out over the modes in turn, and so many times as spread out as they are."""
    draws = rng.standard_normal((count, len(modes[0].point)))
    for at, mode in enumerate(modes):
        own = draws[at :: len(modes)]
        own[...] = mode.point + np.clip(
            spread * own @ np.linalg.cholesky(mode.covariance).T, -_FURTHEST, _FURTHEST
        )
    return draws
