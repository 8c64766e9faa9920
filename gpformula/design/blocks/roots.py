"""Roots of a block's prior covariance: each copy's weights are `root @ z`, with z standard normal.

Leading axes, such as one over chains, are broadcast over. The axis over the copies has length one
where all copies share a root.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NoReturn, Self

import numpy as np

from gpformula.arrays import Array, where_chosen
from gpformula.linalg import cholesky, diagonal, solve_lower

VARIANCE_FLOOR = 1e-30
"""Added to every prior variance, here and in Stan, so that precisions stay finite."""

# The share, per weight, by which a dense covariance's diagonal is raised. It is a little above the
# rounding error of the entries, so that a singular covariance has a Cholesky factor too.
_JITTER = 2e-15
# A wide root multiplies in panels of about this many columns, which skips most of its zeros.
_PANEL = 50


@dataclass(frozen=True, eq=False)
class Root(ABC):
    """`array` is all of a root that depends on the hyperparameters."""

    array: Array

    #: The axes of one copy's root.
    axes: ClassVar[int]

    @property
    def copies(self) -> int:
        return self.array.shape[-1 - self.axes]

    def like(self, array: Array) -> Self:
        """The same block's root at other hyperparameters."""
        return type(self)(array)

    def where(self, chosen: Array, other: "Root") -> "Root":
        """Along the leading axis, this one where `chosen` and otherwise the other."""
        return self if other is self else self.like(where_chosen(chosen, self.array, other.array))

    def at(self, index: int) -> "Root":
        """At this index of one leading axis, if it has one."""
        return self.like(self.array[index]) if self.array.ndim > self.axes + 1 else self

    def stacked(self, count: int) -> "Root":
        """With one leading axis this long, even if it reads no hyperparameter."""
        return self.like(np.broadcast_to(self.array, (count, *self.array.shape[-1 - self.axes :])))

    def pooled(self, by_copy: Array) -> Array:
        """Summed over the copies, if they share this root."""
        return by_copy.sum(axis=0, keepdims=True) if self.copies == 1 else by_copy

    @property
    @abstractmethod
    def variance(self) -> Array:
        """The covariance's diagonal: (..., copies, width)."""

    @property
    @abstractmethod
    def identity(self) -> Array | float:
        """The entries of the identity matrix that this root has."""

    @abstractmethod
    def diagonal(self, entries: Array) -> Array:
        """Copies × width, of a matrix held as this root is."""

    @abstractmethod
    def times(self, z: Array) -> Array:
        """root @ z, for z of shape (..., copies, width)."""

    @abstractmethod
    def solve(self, weights: Array) -> Array:
        """The z that gives these weights, of shape (copies, width)."""

    @abstractmethod
    def transposed_times(self, x: Array) -> Array:
        """root' @ x, for x of shape (..., copies, width)."""

    @abstractmethod
    def transposed_matmul(self, matrix: Array, out: Array | None = None) -> Array:
        """root' @ matrix, for a matrix of shape (..., copies, width, columns)."""

    @abstractmethod
    def products(self, a: Array, b: Array) -> Array:
        """The entries of a' @ b that this root has, for (..., rows, width) each."""

    @abstractmethod
    def chain(self, gradient: Array, others: Array) -> Array:
        """The linear change of a function from this root to each of the arrays `others`.

        `gradient` is the function's gradient in the covariance of z.
        """


class ImplicitRoot(Root):
    """A root that is never formed. Its block has a solver of its own, which asks none of these."""

    axes = 1

    def _never_formed(self, *arguments: object, **named: object) -> NoReturn:
        raise TypeError(f"A {type(self).__name__} cannot be eliminated as a dense matrix.")

    diagonal = transposed_times = transposed_matmul = products = chain = _never_formed

    @property
    def identity(self) -> NoReturn:
        self._never_formed()


class DiagonalRoot(Root):
    """Independent weights. `array` holds their sds: (..., copies, width)."""

    axes = 1
    identity = 1.0

    @classmethod
    def of(cls, variance: Array) -> Self:
        return cls(np.sqrt(variance + VARIANCE_FLOOR))

    @property
    def variance(self) -> Array:
        return self.array**2

    def times(self, z: Array) -> Array:
        return self.array * z

    def transposed_times(self, x: Array) -> Array:
        return self.array * x

    def solve(self, weights: Array) -> Array:
        return weights / self.array

    def diagonal(self, entries: Array) -> Array:
        return entries

    def transposed_matmul(self, matrix: Array, out: Array | None = None) -> Array:
        return np.multiply(self.array[..., None], matrix, out=out)

    def products(self, a: Array, b: Array) -> Array:
        return np.einsum("...ij,...ij->...j", a, b)

    def chain(self, gradient: Array, others: Array) -> Array:
        return 2 * (gradient * np.log(others / self.array)).sum(axis=(-2, -1))


class DenseRoot(Root):
    """Correlated weights. `array` holds a Cholesky factor: (..., copies, width, width)."""

    axes = 2

    @classmethod
    def of(cls, covariance: Array) -> Self:
        """The covariance may be singular. It is overwritten."""
        variance = diagonal(covariance)
        variance *= 1 + _JITTER * (covariance.shape[-1] + 8)
        variance += VARIANCE_FLOOR
        return cls(cholesky(covariance))

    @property
    def variance(self) -> Array:
        return np.einsum("...ij,...ij->...i", self.array, self.array)

    def times(self, z: Array) -> Array:
        return _by_copy(z, self.array.mT)

    def transposed_times(self, x: Array) -> Array:
        return _by_copy(x, self.array)

    def solve(self, weights: Array) -> Array:
        return solve_lower(self.array[0] if self.copies == 1 else self.array, weights)

    @property
    def identity(self) -> Array:
        return np.eye(self.array.shape[-1])

    def diagonal(self, entries: Array) -> Array:
        return entries.diagonal(axis1=-2, axis2=-1)

    def transposed_matmul(self, matrix: Array, out: Array | None = None) -> Array:
        width = self.array.shape[-1]
        if out is None or width < 2 * _PANEL:
            return np.matmul(self.array.mT, matrix, out=out)
        for at in range(0, width, step := -(-width // (width // _PANEL))):
            rows = slice(at, at + step)
            np.matmul(self.array[..., at:, rows].mT, matrix[..., at:, :], out=out[..., rows, :])
        return out

    def products(self, a: Array, b: Array) -> Array:
        return a.mT @ b

    def chain(self, gradient: Array, others: Array) -> Array:
        in_root = np.linalg.solve(self.array.mT, gradient)
        return 2 * (in_root * (others - self.array)).sum(axis=(-3, -2, -1))


def _by_copy(rows: Array, matrices: Array) -> Array:
    """Each copy's row times its matrix."""
    if matrices.shape[-3] == 1:
        return rows @ matrices[..., 0, :, :]
    return (rows[..., None, :] @ matrices)[..., 0, :]
