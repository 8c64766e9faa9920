"""Kernels whose basis has a size to choose."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gpformula.arrays import Array
from gpformula.kernels.base import Features, Kernel, Values
from gpformula.kernels.spectra import Spectrum


@dataclass(frozen=True, kw_only=True)
class Truncated(Kernel):
    """A kernel whose basis is cut from an infinite series, and so has a size to choose.

    `k`, `c` and `lscales` hold one entry per axis; an axis's top frequency goes as `k / c`.
    A kernel without a boundary keeps `c` at 1. With `auto_form` the exact kernel may take the
    basis's place: it is the `stationary` covariance between `points`.

    With an `onset`, the function of one input is g(x) - g(onset), for a stationary g.
    """

    inputs: tuple[str, ...]
    lscales: tuple[str, ...]
    k: tuple[int, ...]
    c: tuple[float, ...] = (1.0,)
    auto_k: bool = True
    auto_c: bool = False
    auto_form: bool = field(default=False, compare=False)
    onset: float | None = None

    bounded, smooth = False, True

    @property
    def keys(self) -> tuple[str, ...]:
        return self.inputs

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.lscales))

    @property
    def least_rank(self) -> float:
        return float(self.size / np.prod(self.c))

    @property
    def axes(self) -> tuple[str, ...]:
        """What each entry of `k` belongs to, for reports."""
        return (", ".join(self.inputs),)

    @property
    def distinct_axes(self) -> tuple[int, ...]:
        """The first axis of each length-scale."""
        return tuple(map(self.lscales.index, dict.fromkeys(self.lscales)))

    @property
    def frequency(self) -> Array:
        return np.divide(self.k, self.c)

    def half_waves(self, axis: int) -> float:
        """Of the fastest basis function, per unit of an input."""
        raise NotImplementedError

    def resized(self, k: Sequence[float] | Array, c: Sequence[float] | Array | None = None) -> Self:
        margins = self.c if c is None or not self.bounded else tuple(float(each) for each in c)
        return replace(self, k=tuple(max(1, int(np.ceil(each - 1e-9))) for each in k), c=margins)

    def suited_to(self, values: Values) -> Self:
        """With its functions placed for these hyperparameters, if they have places to choose."""
        return self

    @abstractmethod
    def functions(self, features: Features) -> Array:
        """Rows × size: the basis of the stationary function."""

    def basis(self, features: Features) -> Array:
        if self.onset is None:
            return self.functions(features)
        return self.functions(features) - self.functions({self.inputs[0]: np.array([self.onset])})

    def covariance_of(self, basis: Array, values: Values) -> Array:
        """With the first row, at one value of the hyperparameters."""
        return basis @ (np.exp(self.log_variance(values)) * basis[0])

    def exact_variance(self, features: Features, values: Values) -> Array | float:
        """Rows × draws, without the basis."""
        if self.onset is None:
            return 1.0
        start = self.points({self.inputs[0]: np.array([self.onset])})
        squares = ((self.points(features) - start) ** 2).sum(axis=1, keepdims=True)
        return 2 - 2 * self.stationary.at_squared(squares / values[self.lscales[0]] ** 2)

    @property
    @abstractmethod
    def stationary(self) -> Spectrum: ...

    @property
    @abstractmethod
    def point_lscales(self) -> tuple[str, ...]:
        """The length-scale of each coordinate of `points`."""

    @abstractmethod
    def points(self, features: Features) -> Array:
        """Rows × coordinates, in the length-scales' internal units."""

    @abstractmethod
    def survey(self, effort: float) -> Self:
        """A basis for a first look: high frequencies at the cost of a close boundary."""

    @abstractmethod
    def reference(self, short: Array, long: Array, effort: float) -> Self:
        """A basis with room to spare for length-scales between `short` and `long`, per axis.

        However short they are, a small enough `effort` gives a small basis.
        """

    @abstractmethod
    def shortest(self) -> Array:
        """Per axis, about the shortest length-scale that this basis can express."""

    def within(self, smaller: Self) -> Array:
        """Which of these basis functions one with a smaller `k` also has; for a diagonal root."""
        raise NotImplementedError

    @abstractmethod
    def transect(self, axis: int, values: Values) -> tuple[Array, dict[str, Array], Array]:
        """Distances from a central point, the features at them, and the exact correlation."""

    def variance_at(self, features: Features, values: Values) -> Array:
        """Per row, the share of the exact kernel's variance that the basis holds."""
        return self.variance_of(self.functions(features), values)


@dataclass(frozen=True, kw_only=True)
class Boxed(Truncated):
    """A kernel whose basis serves the box `centre` ± `half_range`.

    Internally, inputs are measured from `centre` in `unit`s. `seen` is each input's training range
    and `distinct` its (capped) count of distinct values.
    """

    spectrum: Spectrum
    centre: tuple[float, ...]
    half_range: tuple[float, ...]
    unit: tuple[float, ...]
    seen: tuple[tuple[float, float], ...]
    distinct: tuple[int, ...]

    @property
    def axes(self) -> tuple[str, ...]:
        return self.inputs

    @property
    def stationary(self) -> Spectrum:
        return self.spectrum

    @property
    def point_lscales(self) -> tuple[str, ...]:
        return self.lscales

    def points(self, features: Features) -> Array:
        return (np.column_stack([features[key] for key in self.inputs]) - self.centre) / self.unit
