"""How a field meets the solvers: integrated out with the noise, or as weights at its sites."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from gpformula.arrays import Array
from gpformula.design.blocks.kernel import KernelBlock
from gpformula.design.blocks.roots import DenseRoot, Root
from gpformula.design.blocks.sparse import RootPattern, SparseBlock, SparseRoot, StanField
from gpformula.design.fields.block import FieldBlock
from gpformula.design.fields.chebyshev import Chebyshev
from gpformula.design.fields.stan import joined
from gpformula.design.fields.whitening import Cholesky, NeighbourSets, Vecchia
from gpformula.kernels import Features, StanExpression, Values
from gpformula.kernels.base import fragment

# A table of R has at most this many axes.
_MOST_TABULATED = 2


class FieldRoot(Root):
    """Of a field that has no weights. `array` holds its hyperparameters: (..., 1, count).

    The last entry stays 1: a gradient has its derivative in the log variance there.
    """

    axes = 1
    identity = 1.0

    @property
    def variance(self) -> Array:
        return self.array[..., :0]

    def diagonal(self, entries: Array) -> Array:
        return entries[..., -1:]

    def chain(self, gradient: Array, others: Array) -> Array:
        return (gradient * (others - self.array)).sum(axis=(-2, -1))

    def times(self, z: Array) -> Array:
        return z

    def solve(self, weights: Array) -> Array:
        return weights

    def transposed_times(self, x: Array) -> Array:
        return x

    def transposed_matmul(self, matrix: Array, out: Array | None = None) -> Array:
        return matrix

    def products(self, a: Array, b: Array) -> Array:
        return np.einsum("...ij,...ij->...j", a, b)


@dataclass(frozen=True, eq=False)
class CollapsedField(FieldBlock):
    """Integrated out together with a Gaussian response's noise, and conditioned on demand."""

    latent, jitter, width = False, 1e-12, 0

    def inner_basis(self, features: Features) -> Array:
        return np.zeros((len(features[self.keys[0]]), 0))

    def root(self, values: Values) -> FieldRoot:
        array = self.stacked(values)[..., None, :]
        return FieldRoot(np.concatenate([array, np.ones((*array.shape[:-1], 1))], axis=-1))

    def stan(self, tag: str) -> StanExpression:
        return StanExpression("rep_vector(0, 0)")


@dataclass(frozen=True, eq=False)
class DenseField(FieldBlock):
    """The exact GP, whose weights are its values at the sites."""

    latent, jitter, dense = True, 1e-8, True

    @property
    def width(self) -> int:
        return self.count

    def inner_basis(self, features: Features) -> Array:
        """It holds at the sites only; elsewhere the field is found by kriging."""
        return np.asarray(self.sites(features)[:, None] == np.arange(self.count), dtype=float)

    def root(self, values: Values) -> DenseRoot:
        array = self.stacked(values)
        factors = np.empty((*array.shape[:-1], 1, self.count, self.count))
        for at in np.ndindex(array.shape[:-1]):
            whitening = self.whitening(self.values_of(array[at]))
            assert isinstance(whitening, Cholesky)
            factors[at] = whitening.factor
        return DenseRoot(factors)

    def stan(self, tag: str) -> StanExpression:
        return self.stan_factor(tag)


@dataclass(frozen=True, eq=False)
class SparseField(FieldBlock, SparseBlock):
    """The nearest-neighbour GP, whose weights are its values at the sites."""

    latent, jitter = True, 1e-8
    _table: ClassVar[Chebyshev | None] = None

    @cached_property
    def pattern(self) -> RootPattern:
        assert isinstance(self.conditioning, NeighbourSets)
        indices, indptr = self.conditioning.structure
        return RootPattern(indptr, indices, self.count)

    @property
    def width(self) -> int:
        return self.count

    def _entries(self, array: Array) -> Array:
        """Of R, at one value of the `hyperparameters`."""
        if self._table:
            amplitude, lscales = array[self._is_amplitude], np.log(array[~self._is_amplitude])
            if self._table.covers(lscales):
                return np.asarray(self._table(lscales) / amplitude)
        whitening = self.whitening(self.values_of(array))
        assert isinstance(whitening, Vecchia)
        return np.asarray(whitening.matrix.data)

    @np.errstate(all="ignore")
    def root(self, values: Values) -> SparseRoot:
        array = self.stacked(values)
        entries = np.empty((*array.shape[:-1], len(self.pattern.indices)))
        for at in np.ndindex(array.shape[:-1]):
            entries[at] = self._entries(array[at])
        log_det = 2 * np.log(entries[..., self.pattern.indptr[1:] - 1]).sum(axis=-1)
        return SparseRoot.of(self.pattern, entries, log_det)

    @cached_property
    def _is_amplitude(self) -> Array:
        return np.isin(self.hyperparameters, self.amplitudes)

    def near(self, values: Values) -> Self:
        """With R at unit amplitude tabulated over these length-scales."""
        others = self.stacked(values)[:, ~self._is_amplitude]
        varying = (np.ptp(others, axis=0) > 0).sum()
        if len(self.amplitudes) > 1 or varying > _MOST_TABULATED or not (others > 0).all():
            return self

        def at_unit_amplitude(lscales: Array) -> Array:
            array = np.ones(len(self._is_amplitude))
            array[~self._is_amplitude] = np.exp(lscales)
            return self._entries(array)

        low, high = np.log(others.min(axis=0)), np.log(others.max(axis=0))
        table = Chebyshev.of(at_unit_amplitude, low, high)
        block = copy.copy(self)
        vars(block).update(_table=table)
        return block

    def stan_field(self, tag: str) -> StanField:
        factor, function = (
            self.stan_factor(tag),
            StanExpression("", (fragment("from_innovations"),)),
        )
        weights = joined(
            f"from_innovations(u_{tag}, {factor.text}, sets_{tag}, S_{tag})", factor, function
        )
        return StanField(self.count, weights, StanExpression(f"std_normal_lpdf(u_{tag})"))


def with_neighbours(field: FieldBlock, neighbours: int | None) -> FieldBlock:
    """On the same sites in the same order; exact with None."""
    kind = _kind(neighbours, field.latent)
    return kind(field.term, field.inputs, field.metric, neighbours, field.auto_neighbours)


def _kind(neighbours: int | None, latent: bool) -> type[FieldBlock]:
    return (SparseField if neighbours else DenseField) if latent else CollapsedField


def field_of(
    term: KernelBlock,
    features: Features,
    metric: dict[str, float],
    neighbours: int | None,
    latent: bool,
) -> FieldBlock:
    """On the distinct ones of these rows."""
    return _kind(neighbours, latent)(term, {}, metric, neighbours).on(features)
