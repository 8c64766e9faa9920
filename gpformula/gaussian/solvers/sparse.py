"""Eliminating weights whose conditional precision is sparse, in one factorisation.

With the prior's precision R'R and the rows' A, it is P = M'M for M = [R; A / σ]. A draw is the mean
plus P⁻¹ M' e, which takes solves alone and so stays right when sums are held to zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Root, cost
from gpformula.design.blocks.roots import DiagonalRoot
from gpformula.design.blocks.sparse import SparseRoot
from gpformula.gaussian.solvers.base import Elimination, Solver, pooled_gram
from gpformula.gaussian.solvers.each_point import EachPoint
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.solvers.sparse_system import SparseRows, System
from gpformula.linalg import inverse_lower, log_determinant
from gpformula.sparse_linalg import Constrained, with_entries

_UNWHITENED = 16


def _inverse(root: Root) -> Array:
    """Of a root that is formed: copies × width × width."""
    if isinstance(root, DiagonalRoot):
        return np.eye(root.array.shape[-1]) / root.array[..., None]
    return inverse_lower(root.array)


def _triangles(matrices: Array, copies: int) -> Array:
    lower = matrices[:, *np.tril_indices(matrices.shape[-1])]
    return np.tile(lower.ravel(), copies // len(matrices))


@dataclass(frozen=True, eq=False)
class SparseSolver(Solver):
    system: System
    rows: SparseRows

    # A difference of two factorisations costs less than the inverse that a gradient would take.
    differentiable = False

    def eliminate(self, roots: Sequence[Root], precision: Array, subtracted: Array) -> Elimination:
        if precision.ndim:
            return EachPoint.of(self, roots, precision, subtracted)
        return Sparse(self, [roots[at] for at in self.layout.local], precision, subtracted)

    @property
    def entries(self) -> int:
        return int(self.rows.sums.size + 10 * self.system.pattern.work[1] + self.rows.cross.size)

    def gram(self, at: int) -> Array:
        return pooled_gram(self.layout, at, self.rows.sums)

    def program(self) -> None:
        """Stan has no sparse factorisation."""

    def stan_seconds(self, layout: Layout) -> float:
        """Stan samples these weights as they are, which takes many times the steps."""
        return _UNWHITENED * cost.stan_gradient(
            20 * cost.ENTRY * (layout.rows + layout.design.size)
        )


def conditional_precision(solver: SparseSolver, roots: Sequence[Root], precision: Array) -> Array:
    """The entries of P, from the local blocks' roots."""
    system, terms = solver.system, []
    for root, (block, _, _) in zip(roots, solver.layout.local_blocks(), strict=True):
        if isinstance(root, SparseRoot):
            terms.append(root.pattern.products(root.entries))
        else:
            inverse = _inverse(root)
            terms.append(_triangles(inverse.mT @ inverse, block.copies))
    prior = np.bincount(system.prior_slots, np.concatenate(terms), system.pattern.count)
    return np.asarray(prior + precision * solver.rows.gram)


def root_of_precision(
    solver: SparseSolver, roots: Sequence[Root], precision: Array
) -> tuple[Any, Any, float]:
    """M, its transpose, and the log determinant of R'R."""
    system, entries, log_det = solver.system, [], 0.0
    for root, (block, _, _) in zip(roots, solver.layout.local_blocks(), strict=True):
        if isinstance(root, SparseRoot):
            entries.append(root.entries)
            log_det += float(root.log_det)
        else:
            inverse = _inverse(root)
            entries.append(_triangles(inverse, block.copies))
            log_det += float(log_determinant(inverse).mean()) * block.copies
    stacked = np.concatenate([*entries, np.sqrt(precision) * solver.rows.entries])
    return with_entries(system.root, stacked), with_entries(system.transposed, stacked), log_det


def centring(solver: SparseSolver, subtracted: Array) -> Array:
    """The map from the other columns to the global ones and the target, less what is subtracted."""
    centre = np.eye(solver.layout.global_width + 1, len(subtracted) + 1)
    centre[-1] = np.append(-subtracted, 1)
    return centre


class Sparse:
    """An `Elimination` at one point. It works on the weights themselves, and not on their z."""

    def __init__(
        self, solver: SparseSolver, roots: Sequence[Root], precision: Array, subtracted: Array
    ) -> None:
        system, self._layout, self._roots = solver.system, solver.layout, roots
        rows, entries = solver.rows, conditional_precision(solver, roots, precision)
        self._covariance = Constrained(system.pattern, entries, system.sums)
        self._root, self._transposed, log_det = root_of_precision(solver, roots, precision)
        self.log_det = np.asarray(self._covariance.log_det - log_det)
        self.whitened_size, centre = system.root.shape[0], centring(solver, subtracted)
        cross = precision * centre @ rows.cross
        #: Per global column and then the target, the local weights that best stand in for it.
        self._fits = self._covariance.solve(cross)
        sums = precision * centre @ rows.sums @ centre.T - self._fits @ cross.T
        self.sums = (sums + sums.T) / 2

    def standardised(self, global_: Array, whitened: Array) -> Array:
        drawn = self._covariance.solve((self._transposed @ whitened.T).T)
        return (drawn - global_ @ self._fits)[..., None, :]

    def weights(self, standardised: Array) -> Array:
        return standardised

    def pull_back(self, gradient: Array) -> tuple[Array, Array]:
        flat = gradient[..., 0, :]
        return (self._root @ self._covariance.solve(flat).T).T, -(flat @ self._fits[:-1].T)

    def whitened_for(self, global_: Array, standardised: Array, fresh: Array) -> Array:
        gap = standardised - self.standardised(global_, fresh)
        return fresh + (self._root @ gap[..., 0, :].T).T

    def rows(self, matrix: Array, level: Array) -> tuple[Array, Array]:
        local, global_ = np.hsplit(matrix, [self._layout.local_width])
        places, left = self._layout.places(level), np.pad(global_, ((0, 0), (0, 1)))
        for column, place in zip(local.T, places.T, strict=True):
            left -= (column * self._fits[:, place]).T
        return left, self._covariance.variances(places, local)

    def gradient(self, global_: Array, covariance: Array) -> list[Array]:
        raise TypeError("A sparse elimination has no gradient.")

    def shrinkage(self, covariance: Array) -> Array:
        every, fits = np.arange(self._fits.shape[1])[:, None], self._fits[:-1].T
        variance = self._covariance.variances(every, np.ones(every.shape))
        blocks = (block for block, _, _ in self._layout.local_blocks())
        prior = [
            np.broadcast_to(root.variance, (block.copies, block.width)).ravel()
            for root, block in zip(self._roots, blocks, strict=True)
        ]
        return 1 - (variance + np.vecdot(fits @ covariance, fits))[None] / np.concatenate(prior)

    def where(self, chosen: Array, other: Self) -> Self:
        return self if chosen else other
