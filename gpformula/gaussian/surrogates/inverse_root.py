"""The inverse of a sparse LDL' factor, as a product of a few sparse matrices.

The pieces of the elimination tree at one depth make a stage. Stage by stage from the top, each
variable is a linear function of its piece's noise and of the variables above. So a draw takes
products alone, and any entries at all give a triangular map, whose determinant is known.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from gpformula.arrays import Array
from gpformula.sparse_linalg import Factor, Pattern, with_entries

# The least entries are left out, until the Gaussian has moved by about this KL divergence.
_DROPPED = 0.01


def coefficients(factor: Factor) -> Array:
    """Each piece's columns × its front, one piece after another. Single precision is enough."""
    blocks = (np.vstack([inverse, -slopes]).T.ravel() for inverse, slopes in factor.regressions())
    return np.concatenate(list(blocks), dtype=np.float32)


def _places(pattern: Pattern) -> tuple[Array, ...]:
    """Per coefficient: its stage, its row, its column, and whether that is of its own piece."""
    fronts, depths, found = [pattern.order[:0]], [-1], []
    for piece, columns, *_ in pattern.pieces:
        own = pattern.order[columns]
        fronts.append(front := np.r_[own, fronts[piece.parent + 1][piece.within]])
        depths.append(depths[piece.parent + 1] + 1)
        inside = np.arange(len(front)) < len(own)
        grids = np.broadcast_arrays(np.int32(depths[-1]), own[:, None], front, inside)
        found.append([each.ravel() for each in grids])
    return tuple(map(np.concatenate, zip(*found, strict=True)))


@dataclass(frozen=True, eq=False)
class _Stage:
    variables: Array
    entries: slice
    matrix: Any
    transposed: Any


@dataclass(frozen=True, eq=False)
class InverseRoot:
    """The pattern of L'⁻¹ in stages. Its entries are those `kept` of the `coefficients`."""

    stages: list[_Stage]
    kept: Array
    #: The entries that must be 1.
    diagonal: Array

    @classmethod
    def of(cls, factor: Factor, squares: Array) -> Self:
        """For factors like this one, whose coefficients have these mean squares."""
        pattern, (stage, row, column, inside) = factor.pattern, _places(factor.pattern)
        precision, variance = factor.entries[pattern.diagonal], factor.inverse()[pattern.diagonal]
        spread = np.where(inside, 1 / factor.pivots[column], variance[column])
        loss = np.where(row == column, np.inf, squares * precision[row] * spread / 2)
        least = np.sort(loss)
        kept = np.flatnonzero(loss >= least[np.searchsorted(np.cumsum(least), _DROPPED)])
        kept, stages = kept[np.lexsort([row[kept], stage[kept]])], []
        ends = np.searchsorted(stage[kept], np.arange(stage.max() + 2))
        for span in map(slice, ends[:-1], ends[1:]):
            own = kept[span]
            variables, starts = np.unique(row[own], return_index=True)
            indices = (each.astype(np.int32) for each in (column[own], np.r_[starts, len(own)]))
            shape = len(variables), pattern.size
            matrix = sparse.csr_array((np.zeros(len(own)), *indices), shape=shape)
            stages.append(_Stage(variables, span, matrix, matrix.T))
        return cls(stages, kept, np.flatnonzero(row[kept] == column[kept]))

    def times(self, entries: Array, vector: Array) -> Array:
        product = vector.copy()
        for stage in self.stages:
            product[stage.variables] = with_entries(stage.matrix, entries[stage.entries]) @ product
        return product

    def transposed_times(self, entries: Array, vector: Array) -> Array:
        product = vector.copy()
        for stage in reversed(self.stages):
            own = product[stage.variables]
            product[stage.variables] = 0
            product += with_entries(stage.transposed, entries[stage.entries]) @ own
        return product
