"""Correlated residuals of a Gaussian response: a term without weights that whitens the rows."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from gpformula.arrays import Array, runs
from gpformula.design.blocks.base import TermBlock
from gpformula.design.blocks.roots import ImplicitRoot
from gpformula.kernels import Features, StanExpression, Values
from gpformula.sparse_linalg import with_entries


class Whitening(Protocol):
    """For one set of rows, a triangular R that makes residuals independent, of the noise's sd.

    Row i of R has entries at `indices[indptr[i]:indptr[i + 1]]`, the last of which is i. They are
    a run of `coefficients`, which starts at `starts[i]`. Rows that are alike share their run.
    """

    @property
    def indptr(self) -> Array: ...

    @property
    def indices(self) -> Array: ...

    @property
    def starts(self) -> Array: ...

    def coefficients(self, parameters: Array) -> tuple[Array, Array]:
        """Those, and the log determinant of R'R. Leading axes are carried through."""

    def stan(self, tag: str, parameters: str) -> StanExpression:
        """A vector of the coefficients and then the log determinant."""


def sources(starts: Array, counts: Array) -> Array:
    """Runs of these lengths from these starts, one after another."""
    return np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)


def padded(indptr: Array, indices: Array, source: Array) -> tuple[Array, Array]:
    """A sparse matrix's columns and coefficients, as `whiten` takes them in Stan."""
    lengths = np.diff(indptr)
    present = np.arange(lengths.max()) < lengths[:, None]
    columns, coefficients = np.ones((2, *present.shape), dtype=int)
    columns[present], coefficients[present] = indices + 1, source + 2
    return columns.T.ravel(), coefficients.T.ravel()


@dataclass(frozen=True, eq=False)
class Lagged:
    """The whitened rows are `pattern`, filled with the coefficients `source`, times `matrix`.

    Many rows of one level that share their coefficients are replaced by a few with the same lagged
    cross-products, so a series without gaps takes the same time whatever its length.
    """

    whitening: Whitening
    matrix: Array
    pattern: sparse.csr_array
    source: Array
    level: Array

    @classmethod
    def of(cls, whitening: Whitening, matrix: Array, level: Array) -> Self:
        lengths, width = np.diff(whitening.indptr), matrix.shape[1]
        alike = whitening.starts * (level.max() + 1) + level
        _, codes, counts = np.unique(alike, return_inverse=True, return_counts=True)
        many = counts[codes] > 2 * lengths * width
        entries = sources(whitening.indptr[:-1][~many], lengths[~many])
        used, columns = np.unique(whitening.indices[entries], return_inverse=True)
        matrices, stand_ins = [matrix[used]], [np.flatnonzero(~many)]
        for _, positions in runs(codes[many]):
            rows = np.flatnonzero(many)[positions]
            lags = whitening.indices[whitening.indptr[rows, None] + np.arange(lengths[rows[0]])]
            few = np.asarray(np.linalg.qr(matrix[lags].reshape(len(rows), -1), mode="r"))
            matrices.append(few.reshape(-1, width))
            stand_ins.append(np.full(len(few), rows[0]))
        matrix, rows = np.concatenate(matrices), np.concatenate(stand_ins)
        columns = np.r_[columns, len(used) : len(matrix)]
        arrays = np.ones(len(columns)), columns, np.r_[0, np.cumsum(lengths[rows])]
        pattern = sparse.csr_array(arrays, shape=(len(rows), len(matrix)))
        source = sources(whitening.starts[rows], lengths[rows])
        return cls(whitening, matrix, pattern, source, level[rows])

    def whitened(self, coefficients: Array) -> Array:
        return with_entries(self.pattern, coefficients[self.source]) @ self.matrix


class Parameters(ImplicitRoot):
    """The root of no weights. `array` holds what a whitening reads: (..., 1, parameters)."""

    @property
    def variance(self) -> Array:
        return self.array[..., :0]

    def times(self, z: Array) -> Array:
        return z

    def solve(self, weights: Array) -> Array:
        return weights


class ResidualBlock(TermBlock):
    """A model has at most one. A subclass is a frozen dataclass."""

    #: The factors that have one level in any two rows whose residuals are correlated.
    within: tuple[str, ...]

    @abstractmethod
    def whitening(self, features: Features) -> Whitening: ...

    @abstractmethod
    def root(self, values: Values) -> Parameters: ...

    @property
    def parameters(self) -> tuple[str, ...]:
        """The hyperparameters that the root holds, in its order."""
        return self.hyperparameters

    @property
    def width(self) -> int:
        return 0

    def inner_basis(self, features: Features) -> Array:
        return np.zeros((len(features[self.keys[0]]), 0))

    def stan(self, tag: str) -> StanExpression:
        return StanExpression("rep_vector(0, 0)")

    def stan_term(self, tag: str, weights: str, features: Features, unit: float) -> None:
        return None
