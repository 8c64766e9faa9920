"""Kernels on the levels of a factor: K = U diag(d) U', exactly."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array
from gpformula.kernels.base import Features, Kernel, StanExpression, StanName, Values, fragment


def _contrast_norms(levels: int) -> tuple[Array, Array]:
    order = np.arange(1.0, levels)
    return order, np.sqrt(order * (order + 1))


def _helmert_rows(codes: Array, levels: int) -> Array:
    """Rows of the orthonormal Helmert contrasts, which are the same under every LAPACK."""
    order, norms = _contrast_norms(levels)
    return ((codes[:, None] < order) - order * (codes[:, None] == order)) / norms


def _from_helmert(weights: Array) -> Array:
    """U @ weights on the axis before last, in time linear in the number of levels."""
    order, norms = _contrast_norms(weights.shape[-2] + 1)
    scaled = weights / norms[:, None]
    levels = np.zeros((*weights.shape[:-2], len(order) + 1, weights.shape[-1]))
    levels[..., :-1, :] = np.cumsum(scaled[..., ::-1, :], axis=-2)[..., ::-1, :]
    levels[..., 1:, :] -= order[:, None] * scaled
    return levels


@dataclass(frozen=True)
class LevelKernel(Kernel):
    """The feature `key` holds codes below `levels`; the basis is U[code]."""

    key: str
    levels: int

    separable = False
    """Whether levels are independent, up to a sum of zero, so that each is eliminated alone."""

    @property
    def size(self) -> int:
        return self.levels

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key,)

    @abstractmethod
    def to_levels(self, weights: Array) -> Array:
        """U @ weights, from (..., size, columns) to (..., levels, columns)."""

    @abstractmethod
    def stan_levels(self, tag: str, weights: str) -> StanExpression:
        """`to_levels` in Stan, where weights are columns × size."""

    def from_levels(self, curves: Array) -> Array:
        """U' @ curves; needed of separable kernels only."""
        raise NotImplementedError


@dataclass(frozen=True)
class Identity(LevelKernel):
    """1 within a level, 0 between."""

    separable = True
    independent = True

    def basis(self, features: Features) -> Array:
        return (np.arange(self.levels)[:, None] == features[self.key]).T.astype(float)

    def to_levels(self, weights: Array) -> Array:
        return weights

    def from_levels(self, curves: Array) -> Array:
        return curves

    def stan_levels(self, tag: str, weights: str) -> StanExpression:
        return StanExpression(weights)


@dataclass(frozen=True)
class ZeroSum(LevelKernel):
    """1 within a level, -1 / (C - 1) between: d = C / (C - 1) on the C - 1 contrasts."""

    separable = True
    sums_to_zero = True

    @property
    def size(self) -> int:
        return self.levels - 1

    def basis(self, features: Features) -> Array:
        return _helmert_rows(features[self.key], self.levels)

    def log_variance(self, values: Values) -> Array:
        return np.full(self.size, np.log(self.levels / self.size))

    def stan(self, tag: str, refer: StanName) -> StanExpression:
        return StanExpression(
            f"log_zero_sum_spectrum(levels_{tag})",
            (fragment("zero_sum"),),
            {f"levels_{tag}": self.levels},
        )

    def to_levels(self, weights: Array) -> Array:
        return _from_helmert(weights)

    def from_levels(self, curves: Array) -> Array:
        order, norms = _contrast_norms(self.levels)
        before = np.cumsum(curves[..., :-1, :], axis=-2)
        return (before - order[:, None] * curves[..., 1:, :]) / norms[:, None]

    def stan_levels(self, tag: str, weights: str) -> StanExpression:
        return StanExpression(f"from_helmert({weights})", (fragment("helmert"),))


@dataclass(frozen=True)
class CompoundSymmetry(LevelKernel):
    """1 within a level, ρ between: d = 1 + (C - 1) ρ on the constant, 1 - ρ on the contrasts."""

    rho: str

    @property
    def parameters(self) -> tuple[str, ...]:
        return (self.rho,)

    def basis(self, features: Features) -> Array:
        contrasts = _helmert_rows(features[self.key], self.levels)
        return np.column_stack([np.full(len(contrasts), self.levels**-0.5), contrasts])

    def log_variance(self, values: Values) -> Array:
        slopes = np.r_[self.levels - 1.0, -np.ones(self.levels - 1)]
        return np.log(np.maximum(1 + np.asarray(values[self.rho])[..., None] * slopes, 1e-300))

    def stan(self, tag: str, refer: StanName) -> StanExpression:
        return StanExpression(
            f"log_compsym_spectrum(levels_{tag}, {refer(self.rho)})",
            (fragment("compsym"),),
            {f"levels_{tag}": self.levels},
        )

    def to_levels(self, weights: Array) -> Array:
        return weights[..., :1, :] * self.levels**-0.5 + _from_helmert(weights[..., 1:, :])

    def stan_levels(self, tag: str, weights: str) -> StanExpression:
        return StanExpression(
            f"from_mean_and_helmert({weights})", (fragment("helmert"), fragment("mean_and_helmert"))
        )


@dataclass(frozen=True, eq=False)
class GivenCovariance(LevelKernel):
    """A user's matrix, as `root @ root.T`. The root is stored, since U is not unique."""

    root: Array

    @property
    def size(self) -> int:
        return int(self.root.shape[1])

    def basis(self, features: Features) -> Array:
        return self.root[features[self.key]]

    def to_levels(self, weights: Array) -> Array:
        return np.moveaxis(np.tensordot(self.root, weights, (1, -2)), 0, -2)

    def stan_levels(self, tag: str, weights: str) -> StanExpression:
        return StanExpression(f"{weights} * root_{tag}", data={f"root_{tag}": self.root.T})
