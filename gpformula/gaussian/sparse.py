"""Eliminating weights whose conditional precision is sparse, in one factorisation.

With the prior's precision R'R and the rows' A, it is P = M'M for M = [R; A / σ]. A draw is the mean
plus P⁻¹ M' e, which takes solves alone and so stays right when sums are held to zero.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Root, Statistics
from gpformula.design.blocks.roots import DiagonalRoot
from gpformula.design.blocks.sparse import SparseRoot
from gpformula.linalg import inverse_lower, log_determinant
from gpformula.sparse_linalg import Constrained, with_entries


def _inverse(root: Root) -> Array:
    """Of a root that is formed: copies × width × width."""
    if isinstance(root, DiagonalRoot):
        return np.eye(root.array.shape[-1]) / root.array[..., None]
    return inverse_lower(root.array)


def _triangles(matrices: Array, copies: int) -> Array:
    lower = matrices[:, *np.tril_indices(matrices.shape[-1])]
    return np.tile(lower.ravel(), copies // len(matrices))


def conditional_precision(statistics: Statistics, roots: Sequence[Root], precision: Array) -> Array:
    """The entries of P, from the own blocks' roots."""
    assert statistics.cells is not None
    system, terms = statistics.cells.system, []
    for root, (block, _, _) in zip(roots, statistics.layout.own_blocks(), strict=True):
        if isinstance(root, SparseRoot):
            terms.append(root.pattern.products(root.entries))
        else:
            inverse = _inverse(root)
            terms.append(_triangles(inverse.mT @ inverse, block.copies))
    prior = np.bincount(system.prior_slots, np.concatenate(terms), system.pattern.count)
    return np.asarray(prior + precision * statistics.sparse_rows.gram)


def root_of_precision(
    statistics: Statistics, roots: Sequence[Root], precision: Array
) -> tuple[Any, Any, float]:
    """M, its transpose, and the log determinant of R'R."""
    assert statistics.cells is not None
    system, entries, log_det = statistics.cells.system, [], 0.0
    for root, (block, _, _) in zip(roots, statistics.layout.own_blocks(), strict=True):
        if isinstance(root, SparseRoot):
            entries.append(root.entries)
            log_det += float(root.log_det)
        else:
            inverse = _inverse(root)
            entries.append(_triangles(inverse, block.copies))
            log_det += float(log_determinant(inverse).mean()) * block.copies
    stacked = np.concatenate([*entries, np.sqrt(precision) * statistics.sparse_rows.entries])
    return with_entries(system.root, stacked), with_entries(system.transposed, stacked), log_det


def centring(statistics: Statistics, known: Array) -> Array:
    """The map from the other columns to the shared ones and the target, less what is known."""
    centre = np.eye(statistics.layout.shared_width + 1, len(known) + 1)
    centre[-1] = np.append(-known, 1)
    return centre


class Sparse:
    """An `Elimination` at one point. It works on the weights themselves, and not on their z.

    It has no gradient: a difference of two factorisations costs less than the inverse would.
    """

    def __init__(
        self, statistics: Statistics, roots: Sequence[Root], precision: Array, known: Array
    ) -> None:
        assert statistics.cells is not None
        system, self._layout, self._roots = statistics.cells.system, statistics.layout, roots
        rows, entries = statistics.sparse_rows, conditional_precision(statistics, roots, precision)
        self._covariance = Constrained(system.pattern, entries, system.sums)
        self._root, self._transposed, log_det = root_of_precision(statistics, roots, precision)
        self.log_det = np.asarray(self._covariance.log_det - log_det)
        self.noise_size, centre = system.root.shape[0], centring(statistics, known)
        cross = precision * centre @ rows.cross
        #: Per shared column and then the target, the own weights that best stand in for it.
        self._fits = self._covariance.solve(cross)
        sums = precision * centre @ rows.sums @ centre.T - self._fits @ cross.T
        self.sums = (sums + sums.T) / 2

    def standardised(self, shared: Array, noise: Array) -> Array:
        drawn = self._covariance.solve((self._transposed @ noise.T).T)
        return (drawn - shared @ self._fits)[..., None, :]

    def weights(self, standardised: Array) -> Array:
        return standardised

    def pull_back(self, gradient: Array) -> tuple[Array, Array]:
        flat = gradient[..., 0, :]
        return (self._root @ self._covariance.solve(flat).T).T, -(flat @ self._fits[:-1].T)

    def noise_for(self, shared: Array, standardised: Array, fresh: Array) -> Array:
        gap = standardised - self.standardised(shared, fresh)
        return fresh + (self._root @ gap[..., 0, :].T).T

    def rows(self, matrix: Array, level: Array) -> tuple[Array, Array]:
        own, shared = np.hsplit(matrix, [self._layout.own_width])
        places, left = self._layout.places(level), np.pad(shared, ((0, 0), (0, 1)))
        for column, place in zip(own.T, places.T, strict=True):
            left -= (column * self._fits[:, place]).T
        return left, self._covariance.variances(places, own)

    def gradient(self, shared: Array, covariance: Array) -> list[Array]:
        raise TypeError("A sparse elimination has no gradient.")

    def shrinkage(self, covariance: Array) -> Array:
        every, fits = np.arange(self._fits.shape[1])[:, None], self._fits[:-1].T
        variance = self._covariance.variances(every, np.ones(every.shape))
        blocks = (block for block, _, _ in self._layout.own_blocks())
        prior = [
            np.broadcast_to(root.variance, (block.copies, block.width)).ravel()
            for root, block in zip(self._roots, blocks, strict=True)
        ]
        return 1 - (variance + np.vecdot(fits @ covariance, fits))[None] / np.concatenate(prior)

    def where(self, chosen: Array, other: Self) -> Self:
        return self if chosen else other
