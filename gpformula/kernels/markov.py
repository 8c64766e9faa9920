"""A Matérn kernel of one input as a Markov process (Hartikainen and Särkkä 2010).

With ν = order - 1/2 and time in units of lscale / √(2ν), the state is the function and its first
order - 1 derivatives. It follows (d/dt + 1)^order f = white noise.
"""

from dataclasses import dataclass
from functools import cache
from math import comb, factorial
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from gpformula.arrays import Array
from gpformula.kernels.base import Features, Kernel, Values
from gpformula.kernels.spectra import Matern

#: The order of each smoothness that has this form.
ORDERS = {0.5: 1, 1.5: 2, 2.5: 3}
JITTER = 1e-9
"""Added to the variance of every innovation, here and in Stan, so that times may nearly tie."""

# After this long the state is forgotten. Longer steps would only make subnormal numbers.
_FORGOTTEN = 70.0


class Dynamics(NamedTuple):
    """Over a step s the state is multiplied by exp(-s) Σ_k powers[k] s^k.

    Its innovation has the covariance Σ_k shares[k] P(k + 1, 2s), with P the regularised gamma.
    """

    drift: Array
    powers: Array
    shares: Array

    @property
    def stationary(self) -> Array:
        return np.asarray(self.shares.sum(axis=0))


@cache
def dynamics(order: int) -> Dynamics:
    drift = np.eye(order, k=1)
    drift[-1] -= [comb(order, k) for k in range(order)]
    nilpotent = drift + np.eye(order)
    powers = np.array([np.linalg.matrix_power(nilpotent, k) / factorial(k) for k in range(order)])
    shares = np.zeros((2 * order - 1, order, order))
    for i, j in np.ndindex(order, order):
        shares[i + j] += (
            np.outer(powers[i, :, -1], powers[j, :, -1]) * factorial(i + j) / 2 ** (i + j)
        )
    return Dynamics(drift, powers, shares / shares[:, 0, 0].sum())


def transitions(order: int, steps: Array) -> tuple[Array, Array]:
    """Per step, order × order: the state's multiplier, and its innovation's covariance."""
    _, powers, shares = dynamics(order)
    steps = np.minimum(steps, _FORGOTTEN)[..., None]
    multiplier = (np.exp(-steps) * steps ** np.arange(order)) @ powers.reshape(order, -1)
    covariance = gammainc(np.arange(1, 2 * order), 2 * steps) @ shares.reshape(len(shares), -1)
    shape = *steps.shape[:-1], order, order
    return multiplier.reshape(shape), covariance.reshape(shape) + JITTER * np.eye(order)


@dataclass(frozen=True, eq=False)
class Markov(Kernel):
    """The factor along `key` of a product whose weights have a state at each of the `times`.

    It adds nothing to the basis or to the variances. Its `lscale` is in `unit`s.
    """

    key: str
    lscale: str
    order: int
    unit: float
    times: Array

    smooth = True

    @property
    def size(self) -> int:
        return 1

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key,)

    @property
    def parameters(self) -> tuple[str, ...]:
        return (self.lscale,)

    @property
    def stationary(self) -> Matern:
        return Matern(self.order - 0.5)

    def basis(self, features: Features) -> Array:
        return np.ones((len(features[self.key]), 1))

    def rate(self, values: Values) -> Array:
        """What turns a difference of times into a step."""
        return np.asarray(np.sqrt(2 * self.order - 1) / (self.unit * values[self.lscale]))

    def nearest(self, times: Array) -> Array:
        """The positions of the nearest of its own times."""
        return np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times.real)
