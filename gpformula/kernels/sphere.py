"""Gaussian processes on the globe, in real spherical harmonics."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legval

from gpformula.arrays import Array
from gpformula.kernels.base import Features, StanExpression, StanName, Values
from gpformula.kernels.spectra import Spectrum
from gpformula.kernels.truncated import Truncated

EARTH_RADIUS_KM = 6371.0088
# The normalising sum runs term by term to this degree, and as an integral from there on.
_SUMMED = 256
_MOST_K = 1_000


def directions(lon: Array, lat: Array) -> Array:
    """Points in degrees as unit vectors, rows × 3."""
    lon, lat = lon * (np.pi / 180), lat * (np.pi / 180)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _harmonics(lon: Array, lat: Array, top: int) -> Array:
    """Orthonormal real harmonics as columns × rows; degree n fills n² to (n + 1)² - 1."""
    table = np.empty(((top + 1) ** 2, len(lon)), dtype=np.result_type(lon, lat))
    sine, cosine = np.sin(lat), np.cos(lat)
    sectoral = np.full_like(sine, (4 * np.pi) ** -0.5)
    for m in range(top + 1):
        if m:
            sectoral = sectoral * cosine * np.sqrt(1 + 0.5 / m)
        waves = np.sqrt(2) * np.stack([np.cos(m * lon), np.sin(m * lon)])
        before, legendre = np.zeros_like(sine), sectoral
        for n in range(m, top + 1):
            if n > m:
                up = np.sqrt((4 * n**2 - 1) / (n**2 - m**2))
                down = np.sqrt(((n - 1) ** 2 - m**2) / (4 * (n - 1) ** 2 - 1))
                before, legendre = legendre, up * (sine * legendre - down * before)
            middle = n**2 + n
            if m:
                table[[middle + m, middle - m]] = legendre * waves
            else:
                table[middle] = legendre
    return table


@dataclass(frozen=True, kw_only=True)
class Sphere(Truncated):
    """k(θ) = Σ_n v_n (2n + 1) / (4π) P_n(cos θ), with v_n ∝ S(√(n (n + 1))) in two dimensions.

    The whole series sums to one at θ = 0. Inputs are in degrees, the length-scale in radians.
    """

    spectrum: Spectrum

    def half_waves(self, axis: int) -> float:
        return self.k[0] / 180

    @property
    def size(self) -> int:
        return (self.k[0] + 1) ** 2

    @property
    def _degrees(self) -> Array:
        return np.repeat(np.arange(self.k[0] + 1), 2 * np.arange(self.k[0] + 1) + 1)

    def functions(self, features: Features) -> Array:
        lon, lat = (features[key] * (np.pi / 180) for key in self.inputs)
        return _harmonics(lon, lat, self.k[0]).T

    def _by_degree(self, values: Values, top: int) -> Array:
        square = np.asarray(values[self.lscales[0]])[..., None] ** 2
        n = np.arange(max(top, _SUMMED) + 1.0)
        log_density = self.spectrum.log_density(square * n * (n + 1), 2)
        edge = square * (_SUMMED + 0.5) * (_SUMMED + 1.5)
        tail = np.exp(self.spectrum.log_density(edge, 2)) * self.spectrum.tail(edge) / square
        head = ((2 * n + 1) * np.exp(log_density))[..., : _SUMMED + 1].sum(axis=-1, keepdims=True)
        return log_density[..., : top + 1] - np.log((head + tail) / (4 * np.pi))

    def log_variance(self, values: Values) -> Array:
        return self._by_degree(values, self.k[0])[..., self._degrees]

    def stan(self, tag: str, refer: StanName) -> StanExpression:
        name, more = self.spectrum.stan()
        return StanExpression(
            f"log_sphere_{name}({_SUMMED}, {refer(self.lscales[0])}{more})[degree_{tag}]",
            (self.spectrum.stan_functions(on_sphere=True),),
            {f"degree_{tag}": self._degrees + 1},
        )

    @property
    def stationary(self) -> Spectrum:
        return self.spectrum

    @property
    def point_lscales(self) -> tuple[str, ...]:
        return self.lscales * 3

    def points(self, features: Features) -> Array:
        """Distances are then chords, which gives the series' covariance at short length-scales."""
        return directions(*(features[key] for key in self.inputs))

    def survey(self, effort: float) -> Self:
        return self.resized([max(3, 28 * effort)])

    def reference(self, short: Array, long: Array, effort: float) -> Self:
        return self.resized(2 + effort * np.minimum(0.8 * self.spectrum.reach / short, _MOST_K))

    def shortest(self) -> Array:
        return np.array([2 / self.k[0]])

    def within(self, smaller: Self) -> Array:
        return self._degrees <= smaller.k[0]

    def transect(self, axis: int, values: Values) -> tuple[Array, dict[str, Array], Array]:
        angle = np.linspace(0, min(np.pi, 6 * float(values[self.lscales[0]])), 200)
        n = np.arange(20_001)
        series = np.exp(self._by_degree(values, len(n) - 1)) * (2 * n + 1) / (4 * np.pi)
        features = {self.inputs[0]: np.degrees(angle), self.inputs[1]: np.zeros_like(angle)}
        return angle * EARTH_RADIUS_KM, features, legval(np.cos(angle), series)
