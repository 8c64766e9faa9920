"""Blocks: a basis fixed at training, times independent normal weights.

A block's weights are `copies` runs of `width`: one run of the inner basis for each basis function
of the outer factor. Keeping the outer factor apart is what spares every later stage the dense
rows × weights matrix.
"""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import compress
from math import prod

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design.hypers import Mixing
from gpformula.design.linear import Interaction
from gpformula.design.units import Scale
from gpformula.kernels import Features, Kernel, LevelKernel, Values, row_product


def _outer_sum(a: Array, b: Array) -> Array:
    total = a[..., :, None] + b[..., None, :]
    return total.reshape(*total.shape[:-2], a.shape[-1] * b.shape[-1])


def level_name(name: str, level: int) -> str:
    """The name of one level's own copy of a hyperparameter."""
    return f"{name}_at_{level + 1}"


@dataclass(frozen=True)
class KernelBlock:
    """A product kernel with one amplitude; also a varying term, whose factor is `outer`.

    With `per_level`, each level of `outer` has its own copy of every hyperparameter.
    """

    name: str
    predictor: str
    amplitude: str
    inner: tuple[Kernel, ...]
    outer: LevelKernel | None = None
    per_level: bool = False
    mixing: Mixing | None = None
    varying: bool = False

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        return self.inner if self.outer is None else (self.outer, *self.inner)

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(key for kernel in self.kernels for key in kernel.keys))

    @property
    def width(self) -> int:
        return prod(kernel.size for kernel in self.inner)

    @property
    def copies(self) -> int:
        return 1 if self.outer is None else self.outer.size

    @property
    def size(self) -> int:
        return self.copies * self.width

    @property
    def even(self) -> bool:
        """Whether all copies have the same prior."""
        return (self.outer is None or self.outer.separable) and not (self.per_level or self.mixing)

    def names_of(self, hyper: str) -> list[str]:
        return [level_name(hyper, c) for c in range(self.copies)] if self.per_level else [hyper]

    def inner_basis(self, features: Features) -> Array:
        if not self.inner:
            return np.ones((len(features[self.keys[0]]), 1))
        return row_product([kernel.basis(features) for kernel in self.inner])

    def basis(self, features: Features) -> Array:
        inner = self.inner_basis(features)
        return inner if self.outer is None else row_product([self.outer.basis(features), inner])

    def by_copy(self, values: Values) -> dict[str, Array]:
        """The inner hyperparameters, with a last axis over the copies, or of length one."""
        names = [self.amplitude, *(name for kernel in self.inner for name in kernel.parameters)]
        return {n: np.stack([values[each] for each in self.names_of(n)], axis=-1) for n in names}

    def log_variance(self, values: Values) -> Array:
        own = self.by_copy(values)
        with np.errstate(divide="ignore"):  # an amplitude fixed at zero switches the term off
            amplitude = 2 * np.log(own[self.amplitude])[..., None]
        total = reduce(_outer_sum, (kernel.log_variance(own) for kernel in self.inner), amplitude)
        if self.outer is not None:
            total = total + self.outer.log_variance(values)[..., None]
        if self.mixing is not None:
            total = total + np.log(values[self.mixing.name])[..., None]
        return total.reshape(*total.shape[:-2], self.size)

    def curves(self, weights: Array) -> Array:
        """From (..., size) to the inner basis's weights per level, (..., levels, width)."""
        runs = weights.reshape(*weights.shape[:-1], self.copies, self.width)
        return runs if self.outer is None else self.outer.to_levels(runs)

    def spread(self, position: int, entries: Array) -> Array:
        """One entry per basis function of `inner[position]`, repeated to one per weight."""
        shape = [self.copies, *(kernel.size for kernel in self.inner)]
        along = [-1 if axis == position + 1 else 1 for axis in range(len(shape))]
        return np.broadcast_to(entries.reshape(along), shape).ravel()

    def with_kernel(self, position: int, kernel: Kernel) -> "KernelBlock":
        return replace(self, inner=(*self.inner[:position], kernel, *self.inner[position + 1 :]))


@dataclass(frozen=True)
class LinearMatrix:
    """The linear columns of one predictor, each standardised by its own scale."""

    interactions: tuple[Interaction, ...]
    scales: tuple[Scale, ...]

    @property
    def numbers(self) -> tuple[str, ...]:
        return tuple(name for each in self.interactions for name in each.numbers)

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(name for each in self.interactions for name in each.factors)

    def only(self, chosen: Array) -> "LinearMatrix":
        """The interactions whose columns are marked in `chosen`."""
        ends = np.cumsum([each.width for each in self.interactions])
        interactions = compress(self.interactions, chosen[ends - 1])
        return LinearMatrix(tuple(interactions), tuple(compress(self.scales, chosen)))

    def evaluate(self, rows: Rows) -> Array:
        columns = (column for each in self.interactions for column in each.evaluate(rows).T)
        return np.stack([s.internal(x) for s, x in zip(self.scales, columns, strict=True)]).T


@dataclass(frozen=True)
class Coefficient:
    """A linear weight. Its prior is normal(`mean`, `sd`), in internal units, unless...

    `hyper` names a parameter that is the weight itself (any other prior), or `ridge` names the
    parameter that multiplies `sd`. `centre` is the internal value of the column's zero, negated.
    """

    label: str
    term: str
    scale: Scale
    centre: float
    mean: float = 0.0
    sd: float = 0.0
    hyper: str | None = None
    ridge: str | None = None


@dataclass(frozen=True)
class LinearBlock:
    """The intercept, first if there is one, and all linear terms of one predictor."""

    predictor: str
    key: str
    coefficients: tuple[Coefficient, ...]
    intercept: bool

    name = "the linear terms"
    outer = None
    copies = 1
    even = True

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key,)

    @property
    def size(self) -> int:
        return len(self.coefficients)

    width = size

    def basis(self, features: Features) -> Array:
        return features[self.key]

    inner_basis = basis

    def log_variance(self, values: Values) -> Array:
        with np.errstate(divide="ignore"):
            log_sd = np.log([each.sd for each in self.coefficients])
            for ridge in {each.ridge for each in self.coefficients if each.ridge}:
                members = [each.ridge == ridge for each in self.coefficients]
                log_sd = log_sd + np.where(members, np.log(values[ridge])[..., None], 0)
        return 2 * log_sd

    def at_zero(self, weights: Array) -> Array:
        """What the centred columns add where every raw column is zero."""
        return -weights @ np.array([each.centre for each in self.coefficients])


Block = KernelBlock | LinearBlock
