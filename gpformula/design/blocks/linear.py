"""The block of one predictor's intercept and linear terms."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design.blocks.roots import DiagonalRoot, Root
from gpformula.design.inputs.interactions import Interaction
from gpformula.design.units import Scale
from gpformula.kernels import (
    Features,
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

    `hyper` names a parameter that is the weight itself (any other prior), or `ridge` names the
    parameter that multiplies `sd`. `centre` is the internal value of the column's zero, negated.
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
class LinearBlock:
    """The intercept, first if there is one, and all linear terms of one predictor."""

    predictor: str
    key: str
    coefficients: tuple[Coefficient, ...]
    intercept: bool

    name = "the linear terms"
    outer = None
    copies = 1
    even = True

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

    def inner_basis(self, features: Features) -> Array:
        return self.basis(features)

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.ridge for each in self.coefficients if each.ridge))

    def root(self, values: Values) -> Root:
        sd = np.array([each.sd for each in self.coefficients])
        for ridge in self.hyperparameters:
            members = [each.ridge == ridge for each in self.coefficients]
            sd = sd * np.where(members, np.asarray(values[ridge])[..., None], 1)
        return DiagonalRoot.of(sd[..., None, :] ** 2)

    def at_zero(self, weights: Array) -> Array:
        """What the centred columns add where every raw column is zero."""
        return -weights @ np.array([each.centre for each in self.coefficients])
