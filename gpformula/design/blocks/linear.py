"""The block of one predictor's intercept and linear terms."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design.blocks.base import ModelBlock
from gpformula.design.blocks.roots import DiagonalRoot, Root
from gpformula.design.inputs.interactions import Interaction
from gpformula.design.priors.mixtures import ScaleMixture
from gpformula.design.units import Scale
from gpformula.kernels import (
    Features,
    StanExpression,
    Values,
)


@dataclass(frozen=True)
class LinearMatrix:
    """The linear columns of one predictor, each standardised by its own scale."""

    interactions: tuple[Interaction, ...]
    scales: tuple[Scale, ...]

    @property
    def numbers(self) -> tuple[str, ...]:
        return tuple(name for each in self.interactions for name in each.numbers)

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(name for each in self.interactions for name in each.factors)

    def only(self, chosen: Array) -> "LinearMatrix":
        """The interactions whose columns are marked in `chosen`."""
        ends = np.cumsum([each.width for each in self.interactions])
        interactions = compress(self.interactions, chosen[ends - 1])
        return LinearMatrix(tuple(interactions), tuple(compress(self.scales, chosen)))

    def evaluate(self, rows: Rows) -> Array:
        columns = (column for each in self.interactions for column in each.evaluate(rows).T)
        return np.stack([s.internal(x) for s, x in zip(self.scales, columns, strict=True)]).T


@dataclass(frozen=True)
class Coefficient:
    """A linear weight. Its prior is normal(`mean`, `sd`), in internal units, unless...

    `ridge` names a parameter that multiplies `sd`, or `hyper` names one that is the weight itself:
    for a prior that is no scale mixture of normals.

    `centre` is the internal value of the column's zero, negated.
    """

    label: str
    term: str
    scale: Scale
    centre: float
    mean: float = 0.0
    sd: float = 0.0
    hyper: str | None = None
    ridge: str | None = None


@dataclass(frozen=True)
class LinearBlock(ModelBlock):
    """The intercept, first if there is one, and all linear terms of one predictor."""

    predictor: str
    key: str
    coefficients: tuple[Coefficient, ...]
    intercept: bool
    #: Each with the positions of the coefficients whose variances it multiplies.
    mixtures: tuple[tuple[ScaleMixture, tuple[int, ...]], ...] = ()

    name = "the linear terms"
    outer = None
    copies = 1
    exchangeable = True

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key,)

    @property
    def size(self) -> int:
        return len(self.coefficients)

    @property
    def width(self) -> int:
        return self.size

    def basis(self, features: Features) -> Array:
        return features[self.key]

    row_width, inner_basis, row_basis = width, basis, basis

    def near(self, values: Values) -> Self:
        return self

    @cached_property
    def _ridges(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.ridge for each in self.coefficients if each.ridge))

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        mixed = (name for m, _ in self.mixtures for name in (*m.parameters, *m.scales, m.name))
        return *self._ridges, *mixed

    @cached_property
    def mixed(self) -> dict[ScaleMixture, Array]:
        return {mixture: np.array(members)[:, None] for mixture, members in self.mixtures}

    @cached_property
    def fixed_sds(self) -> Array:
        return np.array([each.sd for each in self.coefficients])

    def root(self, values: Values) -> Root:
        sd = self.fixed_sds
        for ridge in self._ridges:
            members = [each.ridge == ridge for each in self.coefficients]
            sd = sd * np.where(members, np.asarray(values[ridge])[..., None], 1)
        for mixture, positions in self.mixed.items():
            own = mixture.factors(values, values[mixture.name])
            factors = np.ones((*own.shape[:-1], self.size))
            factors[..., positions[:, 0]] = own
            sd = sd * np.sqrt(factors)
        return DiagonalRoot.of(sd[..., None, :] ** 2)

    @property
    def term_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.term for each in self.coefficients))

    @property
    def pinned(self) -> dict[int, str]:
        return {at: each.hyper for at, each in enumerate(self.coefficients) if each.hyper}

    @property
    def prior_mean(self) -> Array:
        return np.array([each.mean for each in self.coefficients])

    def at_zero(self, weights: Array) -> Array:
        return -weights @ np.array([each.centre for each in self.coefficients])

    def report(self, values: Values, weights: Array) -> dict[str, Array]:
        columns = list(weights.T)
        if self.intercept:
            columns[0] = columns[0] + self.at_zero(weights)
        return {c.label: c.scale.data(x) for c, x in zip(self.coefficients, columns, strict=True)}

    def stan(self, tag: str) -> StanExpression:
        parts: list[str] = []
        data: dict[str, Array | float] = {}
        for ridge in dict.fromkeys(each.ridge for each in self.coefficients):
            name = f"{'ridge' if ridge else 'variance'}_{tag}"
            data[name] = np.array([c.sd**2 * (c.ridge == ridge) for c in self.coefficients])
            parts.append(f"square({ridge}) * {name}" if ridge else name)
        text = " + ".join(parts)
        for mixture, positions in self.mixtures:
            data[index := f"in_{mixture.name}"] = places = np.ones(self.size, dtype=int)
            places[list(positions)] += 1 + np.arange(mixture.levels)
            text = f"({text}) .* append_row(1, {mixture.stan_factors})[{index}]"
        return StanExpression(text, data=data)

    def stan_matrix(self, features: Features) -> Array:
        return self.basis(features)
