"""A product kernel evaluated exactly, between pairs of points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpformula.arrays import Array
from gpformula.design.blocks.kernel import KernelBlock
from gpformula.kernels import (
    CompoundSymmetry,
    Features,
    Identity,
    Kernel,
    LevelKernel,
    Spectrum,
    Truncated,
    Values,
    ZeroSum,
)

Points = list[Array]
"""For each of a term's kernels, rows × coordinates: a position, a level's code or a multiplier."""


def _coordinates(kernel: Kernel, features: Features) -> Array:
    if isinstance(kernel, Truncated):
        return kernel.points(features)
    if isinstance(kernel, LevelKernel):
        return features[kernel.key][:, None]
    return kernel.basis(features)


def points_of(term: KernelBlock, features: Features) -> Points:
    return [_coordinates(kernel, features) for kernel in term.kernels]


@dataclass(frozen=True, eq=False)
class Distances:
    """One stationary factor: by length-scale, the squared distances along its axes."""

    spectrum: Spectrum
    squares: dict[str, Array]

    @cached_property
    def _lengths(self) -> Array | None:
        """With one length-scale and no complex step, the root need be taken only once."""
        first, *more = self.squares.values()
        return None if more or np.iscomplexobj(first) else np.sqrt(first)

    def correlation(self, lscales: Values) -> Array:
        if self._lengths is not None:
            return self.spectrum.correlation(self._lengths / lscales[next(iter(self.squares))])
        scaled = sum(square * lscales[name] ** -2.0 for name, square in self.squares.items())
        return self.spectrum.at_squared(np.asarray(scaled))


class Pairs:
    """What the hyperparameters do not change of the kernel between `a[i]` and `b[j]`.

    `i` and `j` are broadcast together. The kernel is the squared amplitude, times `constant`, each
    of `distances`' correlations, and each `rho` where its levels `differ`.
    """

    def __init__(self, term: KernelBlock, a: Points, i: Array, b: Points, j: Array) -> None:
        self.term, self.shape = term, np.broadcast_shapes(i.shape, j.shape)
        self.constant: Array | None = None
        self.distances: list[Distances] = []
        self.differ: dict[str, Array] = {}
        #: Whose hyperparameters each pair has, if the levels have their own.
        self.copy: Array | int = a[0][i, 0] if term.per_level else 0
        for kernel, x, y in zip(term.kernels, a, b, strict=True):
            if isinstance(kernel, Truncated):
                squares: dict[str, Array] = {}
                for name, first, second in zip(kernel.point_lscales, x.T, y.T, strict=True):
                    square = np.square(first[i] - second[j])
                    squares[name] = squares[name] + square if name in squares else square
                self.distances.append(Distances(kernel.stationary, squares))
            elif isinstance(kernel, CompoundSymmetry):
                self.differ[kernel.rho] = x[i, 0] != y[j, 0]
            else:
                factor = _fixed(kernel, x[i, 0], y[j, 0])
                self.constant = factor if self.constant is None else self.constant * factor

    def __call__(self, values: Values) -> Array:
        """At one value of the hyperparameters."""
        own = {name: each[self.copy] for name, each in self.term.by_copy(values).items()}
        first, *more = (each.correlation(own) for each in self.distances)
        covariance = first * own[self.term.amplitude] ** 2
        for factor in more if self.constant is None else (*more, self.constant):
            covariance = covariance * factor
        for rho, differ in self.differ.items():
            covariance = covariance * np.where(differ, own.get(rho, values.get(rho, 0.0)), 1.0)
        return np.asarray(covariance)


def _fixed(kernel: Kernel, x: Array, y: Array) -> Array:
    if isinstance(kernel, Identity):
        return np.asarray(x == y, dtype=float)
    if isinstance(kernel, ZeroSum):
        return np.where(x == y, 1.0, -1 / (kernel.levels - 1))
    if isinstance(kernel, LevelKernel):
        root = kernel.basis({kernel.key: np.arange(kernel.levels)})
        return np.asarray((root @ root.T)[x, y])
    return np.asarray(x * y)


def variances(term: KernelBlock, points: Points) -> Pairs:
    """Each point paired with itself."""
    every = np.arange(len(points[0]))
    return Pairs(term, points, every, points, every)
