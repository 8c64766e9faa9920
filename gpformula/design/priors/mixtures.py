"""Scale mixtures: normal weights whose variances have a law of their own.

Given those variances the weights are integrated out like any others, and given the weights the
variances are drawn by a Gibbs step.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, gammaln

from gpformula.arrays import Array
from gpformula.kernels import Values


@dataclass(frozen=True)
class ScaleMixture(ABC):
    """`values[name]` has a multiplier for the variance of each of `levels`.

    The hyperparameters' space holds their logs over `width`. In Stan those logs are `log_NAME`.
    """

    name: str
    levels: int

    @property
    def parameters(self) -> tuple[str, ...]:
        """The scalar hyperparameters of the multipliers' law."""
        return ()

    def width(self, values: Values) -> Array:
        """About the logs' prior sd, with a last axis of one. Dividing by it undoes a funnel."""
        return np.ones(1)

    @property
    def stan_width(self) -> str:
        return "1"

    @abstractmethod
    def log_density(self, values: Values, logs: Array) -> Array:
        """Of each of these logs."""

    @property
    @abstractmethod
    def stan_density(self) -> str:
        """Of all the logs."""

    @abstractmethod
    def draw(self, values: Values, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        """Draws × levels of multipliers, from the prior."""

    @abstractmethod
    def given(self, values: Values, weights: Array, rng: np.random.Generator) -> Array:
        """Multipliers given draws × levels × members of weights, in units of their other scales."""

    def log_marginal(self, values: Values, weights: Array) -> Array:
        """Of such weights with the multipliers integrated out, if there are `parameters`."""
        raise NotImplementedError


@dataclass(frozen=True)
class StudentMixture(ScaleMixture):
    """Inverse-gamma(ν/2, ν/2) multipliers, which make the weights Student-t."""

    nu: str

    @property
    def parameters(self) -> tuple[str, ...]:
        return (self.nu,)

    def _half(self, values: Values) -> Array:
        return np.asarray(values[self.nu])[..., None] / 2

    def width(self, values: Values) -> Array:
        return self._half(values) ** -0.5

    @property
    def stan_width(self) -> str:
        return f"sqrt(2 / {self.nu})"

    def log_density(self, values: Values, logs: Array) -> Array:
        half = self._half(values)
        return np.asarray(half * (np.log(half) - logs - np.exp(-logs)) - gammaln(half))

    @property
    def stan_density(self) -> str:
        logs, half = f"log_{self.name}", f"{self.nu} / 2"
        return f"inv_gamma_lpdf(exp({logs}) | {half}, {half}) + sum({logs})"

    def draw(self, values: Values, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        return self._half(values) / rng.gamma(self._half(values), size=shape)

    def given(self, values: Values, weights: Array, rng: np.random.Generator) -> Array:
        nu, squares = 2 * self._half(values), np.vecdot(weights, weights)
        return np.asarray((nu + squares) / rng.chisquare(nu + weights.shape[-1], squares.shape))

    def log_marginal(self, values: Values, weights: Array) -> Array:
        half, members = self._half(values), weights.shape[-1] / 2
        tails = (half + members) * np.log1p(np.vecdot(weights, weights) / (2 * half))
        return -np.sum(tails + betaln(half, members) + members * np.log(half), axis=-1)


@dataclass(frozen=True)
class LaplaceMixture(ScaleMixture):
    """Exponential multipliers of mean 2, which make single weights double-exponential."""

    def log_density(self, values: Values, logs: Array) -> Array:
        return np.asarray(logs - np.exp(logs) / 2 - np.log(2))

    @property
    def stan_density(self) -> str:
        return f"exponential_lpdf(exp(log_{self.name}) | 0.5) + sum(log_{self.name})"

    def draw(self, values: Values, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        return rng.exponential(2, shape)

    def given(self, values: Values, weights: Array, rng: np.random.Generator) -> Array:
        """Their inverses are inverse Gaussian (Park and Casella 2008)."""
        return 1 / rng.wald(1 / np.maximum(np.abs(weights[..., 0]), 1e-6), 1)
