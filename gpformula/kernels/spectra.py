"""Stationary covariance functions and their spectral densities, in angular frequency."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from gpformula.arrays import Array


class Spectrum(ABC):
    """A covariance function with unit variance and unit length-scale."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """A frequency past which even informative data rarely see anything."""

    @property
    def room(self) -> float:
        """A distance from the boundary at which a fit no longer feels it."""
        return 4.0

    @abstractmethod
    def correlation(self, distance: Array) -> Array: ...

    @abstractmethod
    def log_density(self, q: Array, dimension: int) -> Array:
        """The log spectral density at squared frequency `q`."""

    @abstractmethod
    def tail(self, q: Array) -> Array:
        """The two-dimensional density's integral from `q` on, over its value at `q`."""

    @abstractmethod
    def stan(self) -> tuple[str, str]:
        """The name in the Stan functions for this spectrum, and their further arguments."""


@dataclass(frozen=True)
class ExpQuad(Spectrum):
    """k(r) = exp(-r² / 2), with density (2π)^(D/2) exp(-q / 2)."""

    @property
    def reach(self) -> float:
        return 7.0

    def correlation(self, distance: Array) -> Array:
        return np.exp(-0.5 * distance**2)

    def log_density(self, q: Array, dimension: int) -> Array:
        return 0.5 * dimension * np.log(2 * np.pi) - 0.5 * q

    def tail(self, q: Array) -> Array:
        return np.full_like(q, 2.0)

    def stan(self) -> tuple[str, str]:
        return "exp_quad", ""


@dataclass(frozen=True)
class Matern(Spectrum):
    """Density 2^D π^(D/2) Γ(ν + D/2) / Γ(ν) (2ν)^ν (2ν + q)^-(ν + D/2), for ν = 1/2, 3/2, 5/2."""

    nu: float

    @property
    def reach(self) -> float:
        return {0.5: 120.0, 1.5: 36.0, 2.5: 20.0}[self.nu]

    @property
    def room(self) -> float:
        return 1 + self.nu * 1.2

    def correlation(self, distance: Array) -> Array:
        r = np.sqrt(2 * self.nu) * np.abs(distance)
        return (1 + r * (self.nu > 1) + r**2 / 3 * (self.nu > 2)) * np.exp(-r)

    def log_density(self, q: Array, dimension: int) -> Array:
        nu, power = self.nu, self.nu + dimension / 2
        constant = dimension / 2 * np.log(4 * np.pi) + gammaln(power) - gammaln(nu)
        return constant + nu * np.log(2 * nu) - power * np.log(2 * nu + q)

    def tail(self, q: Array) -> Array:
        return (2 * self.nu + q) / self.nu

    def stan(self) -> tuple[str, str]:
        return "matern", f", {self.nu}"


SPECTRA: dict[str, Spectrum] = {
    "exp_quad": ExpQuad(),
    "matern12": Matern(0.5),
    "matern32": Matern(1.5),
    "matern52": Matern(2.5),
}
