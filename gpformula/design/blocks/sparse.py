"""Blocks whose prior has a sparse precision: one weight to a site, and one site to a row."""

from abc import abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from gpformula.arrays import Array
from gpformula.design.blocks.base import TermBlock
from gpformula.design.blocks.roots import ImplicitRoot
from gpformula.kernels import Features, StanExpression, Values
from gpformula.sparse_linalg import Constrained, Pattern


@dataclass(frozen=True, eq=False)
class RootPattern:
    """Where R has entries, as in a CSR matrix of `size` columns. The precision is R'R.

    `zero_sum` numbers, per site, the sum that it is in, or is -1. Those sums are held to zero, and
    the precision is singular along one direction for each.
    """

    indptr: Array
    indices: Array
    size: int
    zero_sum: Array | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """Every two entries of one row, and every entry with itself."""
        entry = np.arange(len(self.indices))
        counts = np.repeat(self.indptr[1:], np.diff(self.indptr)) - entry
        first = np.repeat(entry, counts)
        return first, first + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)

    @cached_property
    def sums(self) -> Array:
        """Orthonormal rows that the weights are orthogonal to."""
        if self.zero_sum is None:
            return np.zeros((0, self.size))
        members = np.arange(self.zero_sum.max() + 1)[:, None] == self.zero_sum
        return members / np.sqrt(members.sum(axis=1, keepdims=True))

    @cached_property
    def precision(self) -> Pattern:
        return Pattern(self.size, *(self.indices[each] for each in self.pairs))

    def products(self, entries: Array) -> Array:
        """What each of `pairs` adds to the precision."""
        return entries[self.pairs[0]] * entries[self.pairs[1]]

    def covariance(self, entries: Array) -> Constrained:
        upper = np.bincount(self.precision.slots, self.products(entries), self.precision.count)
        return Constrained(self.precision, upper, self.sums)

    def log_det(self, entries: Array) -> Array:
        """Of the precision, by a factorisation: for a block that has no closed form."""
        flat = entries.reshape(-1, entries.shape[-1])
        return np.reshape([self.covariance(each).log_det for each in flat], entries.shape[:-1])

    def matrix(self, entries: Array) -> sparse.csr_array:
        shape = len(self.indptr) - 1, self.size
        return sparse.csr_array((entries, self.indices, self.indptr), shape=shape)


@dataclass(frozen=True, eq=False)
class SparseRoot(ImplicitRoot):
    """`array` has R's entries and then the precision's log determinant: (..., 1, entries + 1).

    With sums held to zero, the determinant is that on the subspace which is left.
    """

    pattern: RootPattern

    @classmethod
    def of(cls, pattern: RootPattern, entries: Array, log_det: Array) -> Self:
        array = np.concatenate([entries, np.asarray(log_det)[..., None]], axis=-1)
        return cls(array[..., None, :], pattern)

    def like(self, array: Array) -> Self:
        return type(self)(array, self.pattern)

    @property
    def entries(self) -> Array:
        return self.array[..., 0, :-1]

    @property
    def log_det(self) -> Array:
        return self.array[..., 0, -1]

    @cached_property
    def _factored(self) -> tuple[Constrained, sparse.csr_array]:
        covariance = self.pattern.covariance(self.entries)
        return covariance, covariance.factor.root()

    @property
    def variance(self) -> Array:
        if self.array.ndim > 2:
            return np.array([self.like(each).variance for each in self.array])
        sites = np.arange(self.pattern.size)[:, None]
        return self.pattern.covariance(self.entries).variances(sites, np.ones(sites.shape))[None]

    def times(self, z: Array) -> Array:
        if self.array.ndim > 2:
            return np.array([self.like(a).times(x) for a, x in zip(self.array, z, strict=True)])
        (covariance, root), sums = self._factored, self.pattern.sums
        drawn = covariance.factor.solve((root @ z.reshape(-1, z.shape[-1]).T).T)
        if len(sums):  # move along the directions that the precision leaves free
            free = covariance.null_space
            drawn -= drawn @ sums.T @ np.linalg.solve(free @ sums.T, free)
        return drawn.reshape(z.shape)

    def solve(self, weights: Array) -> Array:
        """The shortest z that gives these weights."""
        covariance, root = self._factored
        if len(self.pattern.sums):
            free, held = covariance.null_space, covariance.held
            weights = weights - weights[:, held] @ np.linalg.solve(free[:, held], free)
        return weights @ root


class StanField(NamedTuple):
    """A sparse block in Stan: its weights and their log prior, from the parameter `u_TAG`.

    That parameter is a vector of `size` numbers, each of order one.
    """

    size: int
    weights: StanExpression
    log_prior: StanExpression


class SparseBlock(TermBlock):
    """A row gets its site's weight, times a multiplier. A subclass is a frozen dataclass."""

    @property
    @abstractmethod
    def pattern(self) -> RootPattern: ...

    @abstractmethod
    def sites(self, features: Features) -> Array:
        """Each row's."""

    @abstractmethod
    def root(self, values: Values) -> SparseRoot: ...

    @abstractmethod
    def stan_field(self, tag: str) -> StanField:
        """`tag` makes the names of its data unique. Hyperparameters go by their own names."""

    @property
    def row_width(self) -> int:
        return 1

    def row_basis(self, features: Features) -> Array:
        return self.multiplier(features)[:, None]

    def multiplier(self, features: Features) -> Array:
        return np.ones(len(features[self.keys[0]]))

    @property
    def width(self) -> int:
        return self.pattern.size

    def inner_basis(self, features: Features) -> Array:
        """Rows × sites, which is for a few rows only."""
        chosen = self.sites(features)[:, None] == np.arange(self.width)
        return chosen * self.multiplier(features)[:, None]

    def stan(self, tag: str) -> StanExpression:
        """No variances: its prior is that of `stan_field`."""
        return StanExpression(f"rep_vector(0, M_{tag})")

    def stan_term(self, tag: str, weights: str, features: Features, unit: float) -> StanExpression:
        sites, multiplier = f"site_{tag}", f"multiplier_{tag}"
        return StanExpression(
            f"{multiplier} .* {weights}[{sites}]",
            data={sites: self.sites(features) + 1, multiplier: unit * self.multiplier(features)},
        )
