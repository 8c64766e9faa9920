"""Scale mixtures: normal weights whose variances have a law of their own.

Given those variances the weights are integrated out like any others, and given the weights the
variances are drawn by a Gibbs step. The horseshoe and R2D2 also have scales that all their weights
share, which move as a term's hyperparameters do.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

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

    #: Whether `given` can draw the multipliers.
    conjugate: ClassVar[bool] = True

    @property
    def parameters(self) -> tuple[str, ...]:
        """The scalar hyperparameters of the multipliers' law."""
        return ()

    @property
    def scales(self) -> tuple[str, ...]:
        """The scalar hyperparameters that `factors` reads."""
        return ()

    @property
    def scanned(self) -> tuple[str, ...]:
        """Those of `scales` that the multipliers tie down, and that must move with them."""
        return ()

    @property
    def powers(self) -> dict[str, float]:
        """The steps in unconstrained `scales` that add one to the log of every weight's sd."""
        return {}

    def unit(self, values: Values) -> Array:
        """A small multiplier's factor over that multiplier, with a last axis of one."""
        return np.ones(1)

    def factors(self, values: Values, multipliers: Array) -> Array:
        """What the weights' variances are multiplied by, at the `unit` of these values."""
        return self.unit(values) * multipliers

    @property
    def stan_factors(self) -> str:
        return f"exp(log_{self.name})"

    def chain(self, values: Values, slopes: Array) -> Array:
        """A gradient in the logs of the factors, as one in those of the multipliers."""
        return slopes

    def shifts(self, old: Array, new: Array) -> dict[str, Array]:
        """The steps in unconstrained `scales` that keep `unit` as it was, for these logs."""
        return {}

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
    def draw(self, values: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draws × levels of multipliers, from the prior."""

    def given(self, values: Values, weights: Array, rng: np.random.Generator) -> Array:
        """Multipliers given draws × levels × members of weights, in units of their other scales."""
        raise NotImplementedError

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

    def draw(self, values: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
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

    def draw(self, values: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.exponential(2, shape)

    def given(self, values: Values, weights: Array, rng: np.random.Generator) -> Array:
        """Their inverses are inverse Gaussian (Park and Casella 2008)."""
        return 1 / rng.wald(1 / np.maximum(np.abs(weights[..., 0]), 1e-6), 1)


def _column(values: Values, name: str | None) -> Array:
    return np.asarray(values[name])[..., None] if name else np.ones(1)


@dataclass(frozen=True)
class Horseshoe(ScaleMixture):
    """The regularised horseshoe (Piironen and Vehtari 2017).

    A multiplier is λ², with λ half-Student-t on `df` degrees of freedom. Its weight's precision is
    1 / (λ `tau` `noise`)² + 1 / `slab`.
    """

    df: str
    tau: str
    slab: str
    noise: str | None

    conjugate = False

    @property
    def parameters(self) -> tuple[str, ...]:
        return (self.df,)

    @property
    def scales(self) -> tuple[str, ...]:
        return self.tau, self.slab, *filter(None, [self.noise])

    @property
    def scanned(self) -> tuple[str, ...]:
        return self.tau, self.slab

    @property
    def powers(self) -> dict[str, float]:
        return {self.tau: 1, self.slab: 2}

    def unit(self, values: Values) -> Array:
        return np.square(_column(values, self.tau) * _column(values, self.noise))

    def factors(self, values: Values, multipliers: Array) -> Array:
        plain = self.unit(values) * multipliers
        return np.asarray(plain / (1 + plain / _column(values, self.slab)))

    @property
    def stan_factors(self) -> str:
        unit = f"square({self.tau} * {self.noise or 1})"
        return f"inv(exp(-log_{self.name}) / {unit} + inv({self.slab}))"

    def chain(self, values: Values, slopes: Array) -> Array:
        return np.asarray(slopes / (1 + self.unit(values) * values[self.name] / values[self.slab]))

    def width(self, values: Values) -> Array:
        return np.full(1, 2.0)

    @property
    def stan_width(self) -> str:
        return "2"

    def log_density(self, values: Values, logs: Array) -> Array:
        df = _column(values, self.df)
        constant = np.log(df) / 2 + betaln(0.5, df / 2)
        return np.asarray(logs / 2 - (df + 1) / 2 * np.log1p(np.exp(logs) / df) - constant)

    @property
    def stan_density(self) -> str:
        logs = f"log_{self.name}"
        return f"student_t_lpdf(exp({logs} / 2) | {self.df}, 0, 1) + sum({logs}) / 2"

    def draw(self, values: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return np.square(rng.standard_t(_column(values, self.df), shape))


@dataclass(frozen=True)
class R2D2(ScaleMixture):
    """Variances that share out `noise`² R² / (1 - R²) by a Dirichlet law (Zhang and others 2022).

    The shares are gamma multipliers, of shape `concentration`, over their sum.
    """

    concentration: str
    r2: str
    noise: str | None

    conjugate = False

    @property
    def parameters(self) -> tuple[str, ...]:
        return (self.concentration,)

    @property
    def scales(self) -> tuple[str, ...]:
        return self.r2, *filter(None, [self.noise])

    @property
    def powers(self) -> dict[str, float]:
        return {self.r2: 2}

    def unit(self, values: Values) -> Array:
        r2, total = _column(values, self.r2), values[self.name].sum(axis=-1, keepdims=True)
        return np.asarray(_column(values, self.noise) ** 2 * r2 / (1 - r2) / total)

    @property
    def stan_factors(self) -> str:
        odds = f"{self.r2} / (1 - {self.r2})"
        return f"square({self.noise or 1.0}) * {odds} * softmax(log_{self.name})"

    def chain(self, values: Values, slopes: Array) -> Array:
        return np.asarray(slopes - slopes.sum() * values[self.name] / values[self.name].sum())

    def shifts(self, old: Array, new: Array) -> dict[str, Array]:
        return {self.r2: np.log(np.exp(new).sum(axis=-1) / np.exp(old).sum(axis=-1))}

    def width(self, values: Values) -> Array:
        return np.sqrt(2 / _column(values, self.concentration))

    @property
    def stan_width(self) -> str:
        return f"sqrt(2 / {self.concentration})"

    def log_density(self, values: Values, logs: Array) -> Array:
        shape = _column(values, self.concentration)
        return np.asarray(shape * logs - np.exp(logs) - gammaln(shape))

    @property
    def stan_density(self) -> str:
        logs = f"log_{self.name}"
        return f"gamma_lpdf(exp({logs}) | {self.concentration}, 1) + sum({logs})"

    def draw(self, values: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.gamma(_column(values, self.concentration), size=shape)
