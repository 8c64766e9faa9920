"""Eliminating weights as one dense matrix."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from gpformula.arrays import Array, where_chosen
from gpformula.design import Root
from gpformula.gaussian.solvers.layout import Span
from gpformula.linalg import cholesky, diagonal, log_determinant, solve_lower

# A sum of squares below this is rounding error, which an optimiser or a sampler would chase.
_LEAST_MISFIT = -1e-6


class Dense:
    """Integrates out the weights of the first columns of `sums`, the cross-products of [X, target].

    It factorises I + F'X'XF, with F the blocks' roots, which is safe however small those are.
    `sums` has the leading axes of the result, and NaN marks where floating point gave out.
    """

    def __init__(self, sums: Array, spans: Sequence[Span], roots: Sequence[Root]) -> None:
        self._given, self._blocks = sums, list(zip(spans, roots, strict=True))
        self.size = size = spans[-1].columns.stop if spans else 0
        scaled = self._scale_rows(self._scale_rows(sums, lower=True).mT, lower=False).mT
        # The other columns ride along, for want of a stacked triangular solver. Their diagonal
        # is raised to keep the whole positive definite, which changes nothing that is used.
        entries = diagonal(scaled)
        entries[..., size:] = 2 * np.abs(entries[..., size:])
        entries += 1
        self._factor = cholesky(scaled)
        self._factor[..., -1, -1] = 1

    def where(self, chosen: Array, other: "Dense", sums: Array, roots: Sequence[Root]) -> "Dense":
        """This one where `chosen` and otherwise the other, for sums and roots chosen likewise."""
        one = copy.copy(self)
        one._given, one._factor = sums, where_chosen(chosen, self._factor, other._factor)
        one._blocks = [(span, root) for (span, _), root in zip(self._blocks, roots, strict=True)]
        return one

    def _scale_rows(self, matrix: Array, lower: bool) -> Array:
        """Only the blocks on one side of the diagonal, since a factorisation reads no others."""
        scaled, batch = np.zeros(matrix.shape), matrix.shape[:-2]
        scaled[..., self.size :, :] = matrix[..., self.size :, :]
        for (rows, copies, width), root in self._blocks:
            columns = slice(rows.stop) if lower else slice(rows.start, None)
            given, out = matrix[..., rows, columns], scaled[..., rows, columns]
            shape = (*batch, copies, width, given.shape[-1])
            root.transposed_matmul(given.reshape(shape), out.reshape(shape))
        return scaled

    def _by_block(self, vectors: Array, transposed: bool) -> Array:
        product, batch = np.empty(vectors.shape), vectors.shape[:-1]
        for (columns, copies, width), root in self._blocks:
            runs = vectors[..., columns].reshape(*batch, copies, width)
            runs = root.transposed_times(runs) if transposed else root.times(runs)
            product[..., columns] = runs.reshape(*batch, copies * width)
        product[..., self.size :] = vectors[..., self.size :]
        return product

    @property
    def log_det(self) -> Array:
        return log_determinant(self._factor[..., : self.size, : self.size])

    @property
    def sums(self) -> Array:
        """The cross-products that are left of the other columns."""
        explained = self._factor[..., self.size :, : self.size]
        return self._given[..., self.size :, self.size :] - explained @ explained.mT

    @property
    def misfit(self) -> Array:
        """What is left of the target's sum of squares."""
        white = self._factor[..., -1, : self.size]
        return self._given[..., -1, -1] - np.vecdot(white, white)

    @property
    def log_marginal(self) -> Array:
        """But for the likelihood's own constant; -inf where floating point gave out."""
        misfit = self.misfit
        return np.where(misfit > _LEAST_MISFIT, -0.5 * (self.log_det + misfit), -np.inf)

    def rows(self, matrix: Array) -> tuple[Array, Array]:
        """Rows of all the columns as rows of those that are left, and their variances."""
        scaled = self._by_block(matrix[:, : self.size], transposed=True)
        white = solve_lower(self._factor[: self.size, : self.size], scaled)
        left = matrix[:, self.size :] - white @ self._factor[self.size :, : self.size].T
        return left, np.vecdot(white, white)

    # What follows holds where only the target is left. Vectors end in its coefficient, -1 or 0.

    def standardised(self, whitened: Array, target: float = -1.0) -> Array:
        """A draw of z, where the weights are `root @ z`."""
        padded = np.empty((*whitened.shape[:-1], self.size + 1))
        padded[..., :-1], padded[..., -1] = whitened, target
        return solve_lower(self._factor, padded, transposed=True)

    def weights(self, standardised: Array) -> Array:
        return self._by_block(standardised, transposed=False)

    def whitened_for(self, standardised: Array) -> Array:
        return (standardised[..., None, :] @ self._factor)[..., 0, :-1]

    def pull_back(self, gradient: Array) -> Array:
        """A gradient in the weights, as one in the whitened weights."""
        padded = np.zeros((*gradient.shape[:-1], self.size + 1))
        padded[..., :-1] = gradient
        return solve_lower(self._factor, self._by_block(padded, transposed=True))[..., :-1]

    @cached_property
    def _inverse_factor(self) -> Array:
        return lapack.dtrtri(self._factor.T)[0].T[:-1, :-1]

    def covariance(self) -> Array:
        root = self._by_block(self._inverse_factor, transposed=False)
        return root.T @ root

    def shrinkage(self) -> Array:
        return 1 - np.einsum("ij,ij->j", self._inverse_factor, self._inverse_factor)

    def gradient(self) -> list[Array]:
        """Per block, the log marginal likelihood's gradient in the covariance of its z."""
        mean, found = self.standardised(np.zeros(self.size)), []
        for (columns, copies, width), root in self._blocks:
            rows = np.vstack([self._inverse_factor[columns.start :, columns], mean[columns]])
            runs = rows.reshape(-1, copies, width).swapaxes(0, 1)
            found.append(root.pooled(root.products(runs, runs) - root.identity) / 2)
        return found
