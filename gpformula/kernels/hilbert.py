"""The Hilbert-space approximation on a box (Solin and Särkkä 2020)."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Self

import numpy as np

from gpformula.arrays import Array
from gpformula.kernels.base import Features, StanExpression, StanName, Values
from gpformula.kernels.truncated import Boxed

SMALLEST_C = 1.2
LARGEST_C = 40.0
_SURVEY_K = {1: 256, 2: 30, 3: 12, 4: 7}
_MOST_K = {1: 10_000, 2: 4_000, 3: 2_000, 4: 1_500}


def _sines(angle: Array, k: int) -> Array:
    """sin(j angle) for j = 1..k, as k × rows, by a recurrence that is far cheaper than sin."""
    table = np.empty((k + 1, len(angle)), dtype=angle.dtype)
    table[0], table[1] = 0, np.sin(angle)
    twice_cosine = 2 * np.cos(angle)
    for j in range(2, k + 1):
        np.multiply(twice_cosine, table[j - 1], out=table[j])
        table[j] -= table[j - 2]
    return table[1:]


def _in_ellipsoid(orders: Array, k: tuple[int, ...]) -> Array:
    return (((orders - 1) / (np.array(k) - 0.5)) ** 2).sum(axis=1) <= 1


@dataclass(frozen=True, kw_only=True)
class Hilbert(Boxed):
    """φ_j(x) = Π_d sin(ω_jd (x_d + L_d)) / √L_d with ω = j π / (2 L), and variance S(ω_j).

    In internal units L = c × half_range. With `auto_k` only the
    frequencies inside the ellipsoid through the axes' top ones are kept: the spectrum is a
    function of the ellipsoidal radius, so the corners of the tensor product hold the least.
    """

    bounded = True

    def half_waves(self, axis: int) -> float:
        return self.k[axis] / (2 * self.c[axis] * self.half_range[axis])

    @property
    def _extent(self) -> Array:
        return np.divide(self.half_range, self.unit)

    @property
    def boundary(self) -> Array:
        return self._extent * self.c

    @cached_property
    def _orders(self) -> Array:
        orders = np.indices(self.k).reshape(len(self.k), -1).T + 1
        return orders[_in_ellipsoid(orders, self.k)] if self.auto_k else orders

    @cached_property
    def _omega_squared(self) -> Array:
        return (self._orders * np.pi / (2 * self.boundary)) ** 2

    @property
    def size(self) -> int:
        # A basis far past every limit is only counted, never listed.
        full = prod(self.k)
        return len(self._orders) if self.auto_k and full < 200_000 else full

    def functions(self, features: Features) -> Array:
        table = None
        for axis, key in enumerate(self.inputs):
            boundary = self.boundary[axis]
            x = (features[key] - self.centre[axis]) / self.unit[axis]
            sines = _sines((x + boundary) * (np.pi / (2 * boundary)), self.k[axis])
            sines *= boundary**-0.5
            if len(self.inputs) > 1:
                sines = sines[self._orders[:, axis] - 1]
            table = sines if table is None else table * sines
        assert table is not None
        return table.T

    def log_variance(self, values: Values) -> Array:
        lscale = np.stack([values[name] for name in self.lscales], axis=-1)
        q = lscale**2 @ self._omega_squared.T
        volume = np.log(lscale).sum(axis=-1, keepdims=True)
        return volume + self.spectrum.log_density(q, len(self.inputs))

    def stan(self, tag: str, refer: StanName) -> StanExpression:
        name, more = self.spectrum.stan()
        lscale = ", ".join(map(refer, self.lscales))
        return StanExpression(
            f"log_{name}_spectrum(omega_sq_{tag}, [{lscale}]'{more})",
            (self.spectrum.stan_functions(on_sphere=False),),
            {f"omega_sq_{tag}": self._omega_squared},
        )

    def survey(self, effort: float) -> Self:
        k = np.minimum(_SURVEY_K[len(self.k)], 3 * np.array(self.distinct)) * effort
        return replace(self, auto_k=True).resized(np.maximum(k, 3), [SMALLEST_C] * len(k))

    def reference(self, short: Array, long: Array, effort: float) -> Self:
        # Every spare function on one axis is paid for on all the others.
        spare = effort * (1.0, 0.7, 0.6, 0.55)[len(self.k) - 1]
        margin = max(self.spectrum.room * spare**0.75, 0.5)
        c = np.clip(1 + margin * long / self._extent, SMALLEST_C, LARGEST_C)
        top = spare * self.spectrum.reach / short
        k = np.minimum(top * 2 * c * self._extent / np.pi, effort * _MOST_K[len(self.k)])
        return replace(self, auto_k=True).resized(np.maximum(k, 2), c)

    def shortest(self) -> Array:
        return 1.3 * self.boundary / self.k

    def within(self, smaller: Self) -> Array:
        if smaller.auto_k:
            return _in_ellipsoid(self._orders, smaller.k)
        return np.asarray((self._orders <= smaller.k).all(axis=1))

    def transect(self, axis: int, values: Values) -> tuple[Array, dict[str, Array], Array]:
        lscale = float(values[self.lscales[axis]]) * self.unit[axis]
        distance = np.linspace(0, min(self.half_range[axis], 6 * lscale), 200)
        features = {
            key: centre + distance * (d == axis)
            for d, (key, centre) in enumerate(zip(self.inputs, self.centre, strict=True))
        }
        return distance, features, self.spectrum.correlation(distance / lscale)
