"""The boxed factors of a product as one stationary kernel, and points that stand for the data."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from gpformula.arrays import Array
from gpformula.kernels import Boxed, Features, Values, row_product

# Each of them costs a row and a column of every group's eigendecomposition.
_MOST_POINTS = 400
# In length-scales: their spacing at the edge, and the depth from which it grows quadratically.
_SPACING, _DEPTH = 0.1, 2.0


@dataclass(frozen=True)
class Box:
    """Points are rows × inputs, in the kernels' internal units, as length-scales are."""

    kernels: tuple[Boxed, ...]

    @cached_property
    def _axes(self) -> list[slice]:
        ends = np.cumsum([0, *(len(kernel.inputs) for kernel in self.kernels)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def _joined(self, field: str) -> Array:
        return np.concatenate([getattr(kernel, field) for kernel in self.kernels])

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        """The data's range, or any `bounds=`: where the basis was tested."""
        unit, half = self._joined("unit"), self._joined("half_range")
        low, high = self._joined("seen").T - self._joined("centre")
        return np.minimum(low, -half) / unit, np.maximum(high, half) / unit

    @property
    def keys(self) -> list[str]:
        """The input of each column of the points."""
        return [key for kernel in self.kernels for key in kernel.inputs]

    @cached_property
    def extent(self) -> dict[str, tuple[float, ...]]:
        """By input, the limits in the data's units, to a millionth of the range."""
        (low, high), unit, centre = self._limits, self._joined("unit"), self._joined("centre")
        ends = np.column_stack([low * unit + centre, high * unit + centre])
        digits = 6 - np.floor(np.log10(np.ptp(ends, axis=1))).astype(int)
        return {k: tuple(x.round(d)) for k, x, d in zip(self.keys, ends, digits, strict=True)}

    def points(self, features: Features) -> Array:
        columns = [features[key] for key in self.keys]
        return (np.column_stack(columns) - self._joined("centre")) / self._joined("unit")

    def outside(self, points: Array) -> Array:
        return np.asarray((self.nearest(points.real) != points.real).any(axis=1))

    def nearest(self, points: Array) -> Array:
        """The nearest points of the box. A complex step survives along its faces."""
        clipped = np.clip(points.real, *self._limits)
        return np.where(clipped == points.real, points, clipped)

    def lscales(self, values: Values) -> Array:
        return np.stack([values[name] for k in self.kernels for name in k.lscales], axis=-1)

    def features(self, points: Array) -> dict[str, Array]:
        raw = points * self._joined("unit") + self._joined("centre")
        return dict(zip(self.keys, raw.T, strict=True))

    def basis(self, points: Array) -> Array:
        raw = points * self._joined("unit") + self._joined("centre")
        return row_product(
            [
                kernel.basis(dict(zip(kernel.inputs, raw[:, axes].T, strict=True)))
                for kernel, axes in zip(self.kernels, self._axes, strict=True)
            ]
        )

    def prior_sd(self, lscale: Array) -> Array:
        """Of the weights of `basis`, at unit amplitude."""
        names = [name for kernel in self.kernels for name in kernel.lscales]
        values = dict(zip(names, lscale[:, None], strict=True))
        return row_product([np.exp(k.log_variance(values) / 2) for k in self.kernels])[0]

    def correlation(self, a: Array, b: Array, lscale: Array) -> Array:
        """The exact kernel between points, whose leading axes are broadcast."""
        a, b = a / lscale, b / lscale
        squares = (
            sum((a[..., d] - b[..., d]) ** 2 for d in range(s.start, s.stop)) for s in self._axes
        )
        return np.asarray(
            prod(
                k.spectrum.at_squared(np.asarray(q))
                for k, q in zip(self.kernels, squares, strict=True)
            )
        )

    def correlation_along(self, key: str, distance: Array, lscale: Array) -> Array:
        """Between points that are so far apart in one input, in the data's units."""
        step = np.array([each == key for each in self.keys]) / self._joined("unit")
        return self.correlation(distance[:, None] * step, 0 * step, lscale)

    def frequencies(self, tails: Array, rng: np.random.Generator) -> Array:
        """Frequencies at unit length-scales. The first factor's lengths have these tail masses."""
        parts = []
        for kernel in self.kernels:
            direction = rng.standard_normal((len(tails), len(kernel.inputs)))
            length = kernel.spectrum.frequency_beyond(tails, len(kernel.inputs))
            parts.append(direction * (length / np.linalg.norm(direction, axis=1))[:, None])
            tails = 1 - rng.random(len(tails))
        return np.hstack(parts)

    def summarise(self, points: Array, mass: Array, lscale: Array) -> tuple[Array, Array]:
        """A few of the data's points, closest together by the edge, and the share of each.

        They are picked one by one, each the furthest from those before for the spacing wanted
        there. A point's share is that of the `mass` of the rows nearest to it.
        """
        low, high = self._limits
        scale = np.minimum(lscale, high - low)
        scaled = points / scale
        depth = np.minimum(scaled - scaled.min(axis=0), scaled.max(axis=0) - scaled).min(axis=1)
        # A rough kernel's basis has detail far below the length-scale, which matters at the edge.
        finest = (self._joined("boundary") / self._joined("k") / scale).min()
        wanted = np.minimum(_SPACING * (1 + (depth / _DEPTH) ** 2), finest + depth / 4) ** 2
        chosen = [int(depth.argmin())]
        square, owner = np.full(len(points), np.inf), np.zeros(len(points), dtype=int)
        while True:
            new = sum((column - column[chosen[-1]]) ** 2 for column in scaled.T)
            owner[new < square] = len(chosen) - 1
            square = np.minimum(square, new)
            furthest = int((square / wanted).argmax())
            if len(chosen) == _MOST_POINTS or square[furthest] < wanted[furthest] / 4:
                return points[chosen], np.bincount(owner, mass) / mass.sum()
            chosen.append(furthest)
