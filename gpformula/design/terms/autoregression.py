"""Autoregression as a block: of a Gaussian response's residuals, or as a latent series."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Schema
from gpformula.design.blocks.residual import Parameters, ResidualBlock, padded
from gpformula.design.blocks.roots import VARIANCE_FLOOR
from gpformula.design.blocks.sparse import RootPattern, SparseBlock, SparseRoot, StanField
from gpformula.design.inputs.steps import MOST_STEPS, TimeSteps
from gpformula.design.terms.stationary import Innovations
from gpformula.kernels import Features, StanExpression, Values
from gpformula.kernels.base import fragment


def codes_of(steps: Array) -> Array:
    """One integer for each row of a `TimeSteps` feature, which sorts by group and then by time."""
    return steps[:, 0] * MOST_STEPS + steps[:, 1]


def coefficients_of(names: tuple[str, ...], values: Values) -> Array:
    return np.stack([values[name] for name in names], axis=-1)


def _step(name: str, kind: str, steps: TimeSteps, schema: Schema) -> dict[str, str]:
    rounded = ", to which the times are rounded" if steps.rounds else ""
    return {"Step": f"{steps.length(schema)}{rounded}; {name} is {kind}"}


@dataclass(frozen=True, eq=False)
class ResidualAr(ResidualBlock):
    """`key` is a `TimeSteps` feature, and `phi` names the coefficients."""

    name: str
    predictor: str
    key: str
    phi: tuple[str, ...]
    within: tuple[str, ...]

    serial = True

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key,)

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return self.phi

    def facts(self, inputs: Mapping[str, Any], schema: Schema) -> dict[str, str]:
        return _step(self.name, "of the residuals", inputs[self.key], schema)

    def whitening(self, features: Features) -> Innovations:
        group, time = features[self.key].T
        return Innovations.of(group, time, len(self.phi))

    def root(self, values: Values) -> Parameters:
        return Parameters(coefficients_of(self.phi, values)[..., None, :])


@dataclass(frozen=True, eq=False)
class LatentAr(SparseBlock):
    """It has a weight at each of `steps`, which are sorted. `sd` names the innovations'."""

    name: str
    predictor: str
    key: str
    phi: tuple[str, ...]
    sd: str
    steps: Array

    serial = True

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key,)

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return *self.phi, self.sd

    @cached_property
    def _innovations(self) -> Innovations:
        return Innovations.of(self.steps[:, 0], self.steps[:, 1], len(self.phi))

    @cached_property
    def pattern(self) -> RootPattern:
        return RootPattern(self._innovations.indptr, self._innovations.indices, len(self.steps))

    def facts(self, inputs: Mapping[str, Any], schema: Schema) -> dict[str, str]:
        kind = f"latent, at {len(self.steps):,} times"
        return _step(self.name, kind, inputs[self.key], schema)

    def sites(self, features: Features) -> Array:
        return codes_of(self.steps).searchsorted(codes_of(features[self.key]))

    def root(self, values: Values) -> SparseRoot:
        found, log_det = self._innovations.coefficients(coefficients_of(self.phi, values))
        variance = np.square(values[self.sd]) + VARIANCE_FLOOR
        entries = (found / np.sqrt(variance)[..., None])[..., self._innovations.source]
        return SparseRoot.of(self.pattern, entries, log_det - len(self.steps) * np.log(variance))

    def stan_field(self, tag: str) -> StanField:
        rows = self._innovations
        found = rows.stan(tag, f"[{', '.join(self.phi)}]'")
        names = f"lag_row_{tag}", f"lag_coefficient_{tag}"
        prior = StanExpression(
            f"whitened_prior(u_{tag}, {found.text}, {', '.join(names)}, n_u_{tag})",
            (*found.functions, fragment("whiten"), fragment("whitened_prior")),
            found.data
            | dict(zip(names, padded(rows.indptr, rows.indices, rows.source), strict=True)),
        )
        return StanField(len(self.steps), StanExpression(f"{self.sd} * u_{tag}"), prior)
