"""A few spectra whose combinations give those of a whole posterior, each with its covariance.

A large basis's variances depend on two or three hyperparameters, and so vary in few directions.
Combining the directions' covariances is far cheaper than a product over all basis functions.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpformula.arrays import Array
from gpformula.linalg import diagonal

# The directions come from at most this many draws. They pay while they are at most this share of
# the basis functions, and their covariances have at most so many entries.
_MOST_DRAWS, _MOST_SHARE, _MOST_ENTRIES = 240, 0.25, 5e6


@dataclass(frozen=True, eq=False)
class Spectra:
    """`directions` are orthonormal, in variances times `norms`: the functions' sums of squares."""

    norms: Array
    directions: Array
    table: Array
    tolerance: float

    @classmethod
    def of(cls, projection: Array, variances: Array, tolerance: float) -> Self | None:
        """None if these variances need too many directions."""
        norms = (projection**2).sum(axis=0) + 1e-300
        drawn = variances[:: -(-len(variances) // _MOST_DRAWS)] * norms
        _, sizes, directions = np.linalg.svd(drawn, full_matrices=False)
        count = max(int((sizes > tolerance / 2).sum()), 1)
        if count > _MOST_SHARE * len(norms) or count * len(projection) ** 2 > _MOST_ENTRIES:
            return None
        table = np.array(
            [(projection * (each / norms)) @ projection.T for each in directions[:count]]
        )
        return cls(norms, directions[:count], table, tolerance)

    def covariances(self, variances: Array) -> tuple[Array, Array]:
        """For rows of variances. Also the rows that the directions miss, to be computed anew."""
        weighted = variances * self.norms
        amounts = weighted @ self.directions.T
        error = np.abs(weighted - amounts @ self.directions).sum(axis=1)
        covariances = np.tensordot(amounts, self.table, 1)
        # Adding a bound on the error, rounding included, keeps a covariance positive definite.
        error += 1e-14 * weighted.sum(axis=1)
        diagonal(covariances)[...] += error[:, None]
        return covariances, np.flatnonzero(~(error < self.tolerance))
