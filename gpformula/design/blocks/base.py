"""What every block answers.

A block's weights are `copies` runs of `width`: one run of the inner basis for each basis function
of the outer factor. Keeping the outer factor apart is what spares every later stage the dense
rows × weights matrix.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from gpformula.arrays import Array, distinct_rows
from gpformula.columns import Schema
from gpformula.design.blocks.roots import Root
from gpformula.design.priors.mixtures import ScaleMixture, StudentMixture
from gpformula.kernels import (
    Features,
    Kernel,
    LevelKernel,
    StanExpression,
    Truncated,
    Values,
    row_product,
)
from gpformula.kernels.base import fragment


class Block(Protocol):
    """All that the solvers, the pilot and the samplers know of a term."""

    @property
    def name(self) -> str: ...

    @property
    def predictor(self) -> str: ...

    @property
    def keys(self) -> tuple[str, ...]:
        """The features that the basis reads."""

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        """The names that the root reads."""

    @property
    def outer(self) -> LevelKernel | None:
        """The factor of levels whose every basis function has a copy of the inner basis."""

    @property
    def exchangeable(self) -> bool:
        """Whether all copies have the same prior."""

    @property
    def copies(self) -> int: ...

    @property
    def width(self) -> int:
        """The weights of one copy."""

    @property
    def size(self) -> int: ...

    @property
    def row_width(self) -> int:
        """The weights that one row touches."""

    def inner_basis(self, features: Features) -> Array:
        """Rows × width."""

    def row_basis(self, features: Features) -> Array:
        """Rows × `row_width`: what multiplies the weights that each row touches."""

    def basis(self, features: Features) -> Array:
        """Rows × size."""

    def root(self, values: Values) -> Root:
        """Of each copy's prior covariance; only one if the block is `exchangeable`."""

    def near(self, values: Values) -> Self:
        """Itself, or a quicker block that is close to it within the range of these draws."""


def level_name(name: str, level: int) -> str:
    """The name of one level's own copy of a hyperparameter."""
    return f"{name}_at_{level + 1}"


class Piece(NamedTuple):
    """A named term: some columns of a block's inner basis, and the features that they read.

    A varying term's weight, over `unit`, is its effect per unit of its column.
    """

    name: str
    columns: slice
    keys: tuple[str, ...]
    unit: float = 1.0


class ModelBlock(ABC):
    """A `Block` that a formula gave, with what the design and the compiler ask of it.

    In Stan, `tag` makes the names of its data unique, `M_TAG` is its size, and hyperparameters go
    by their own names.
    """

    name: str
    predictor: str
    #: Whether `root` gives a `DenseRoot`.
    dense: ClassVar[bool] = False
    #: Whether its copies are correlated, by `stan_linked` in Stan.
    linked: ClassVar[bool] = False

    @property
    @abstractmethod
    def term_names(self) -> tuple[str, ...]:
        """The names by which users ask for its parts."""

    @property
    def pinned(self) -> dict[int, str]:
        """The weights that the hyperparameters fix, by position; each has one of its own."""
        return {}

    @property
    def pinned_reads(self) -> tuple[str, ...]:
        """The hyperparameters that fix them."""
        return tuple(self.pinned.values())

    def pinned_values(self, values: Values) -> Array:
        """(..., pinned weights)."""
        return np.stack([values[name] for name in self.pinned.values()], axis=-1)

    def stan_pinned(self, tag: str) -> StanExpression:
        return StanExpression(f"[{', '.join(self.pinned.values())}]'")

    @property
    def mixed(self) -> dict[ScaleMixture, Array]:
        """For each scale mixture, levels × members: the positions of the weights that it scales."""
        return {}

    @property
    def fixed_sds(self) -> Array | None:
        """If its scale mixtures scale single weights, the sds that they multiply."""
        return None

    @property
    def prior_mean(self) -> Array | float:
        return 0.0

    @property
    def truncated(self) -> dict[int, Truncated]:
        """The inner kernels whose basis is to be sized, by position."""
        return {}

    def at_zero(self, weights: Array) -> Array | float:
        """What its centred columns add where every raw column is zero."""
        return 0.0

    def report(self, values: Values, weights: Array) -> dict[str, Array]:
        """By label, draws of the parameters that are computed from others, in the data's units."""
        return {}

    def facts(self, inputs: Mapping[str, Any], schema: Schema) -> dict[str, str]:
        """By heading, what the data have settled that the formula does not show."""
        return {}

    @abstractmethod
    def stan(self, tag: str) -> StanExpression:
        """If `dense`, the root (of copy `c` unless `exchangeable`); else all variances."""

    def stan_linked(self, tag: str, weights: str) -> StanExpression:
        """If it is `linked`, its weights from independent ones with its variances."""
        return StanExpression(weights)

    def stan_matrix(self, features: Features) -> Array | None:
        """Its basis, if a likelihood may take that whole, as Stan's GLMs do."""
        return None

    def stan_term(
        self, tag: str, weights: str, features: Features, unit: float
    ) -> StanExpression | None:
        """`unit` times its value at every row, unless it has a `stan_matrix` or no weights."""
        return None


class TermBlock(ModelBlock):
    """A block other than the linear terms, with what the results ask of it.

    A subclass is a frozen dataclass. It has a basis, a root, and that root in Stan.
    """

    outer: LevelKernel | None = None
    #: What makes the levels of `outer` Student-t.
    mixing: StudentMixture | None = None
    #: The kernels that the inner basis is a product of, if it is one.
    inner: tuple[Kernel, ...] = ()
    #: Whether each level of `outer` has hyperparameters of its own, so that there are no others.
    per_level: bool = False
    #: Whether the levels of `outer` are groups, whose effects are departures from a population.
    varying: bool = False
    #: Whether it is noise along time, which has no place in an effect.
    serial: ClassVar[bool] = False

    @property
    @abstractmethod
    def keys(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def hyperparameters(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def width(self) -> int: ...

    @abstractmethod
    def inner_basis(self, features: Features) -> Array: ...

    @abstractmethod
    def root(self, values: Values) -> Root: ...

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        return self.inner if self.outer is None else (self.outer, *self.inner)

    @property
    def copies(self) -> int:
        return 1 if self.outer is None else self.outer.size

    @property
    def size(self) -> int:
        return self.copies * self.width

    @property
    def exchangeable(self) -> bool:
        """Whether all copies have the same prior."""
        return (self.outer is None or self.outer.separable) and not (self.per_level or self.mixing)

    @property
    def mixed(self) -> dict[ScaleMixture, Array]:
        return {self.mixing: np.arange(self.size).reshape(self.copies, -1)} if self.mixing else {}

    @property
    def pieces(self) -> tuple[Piece, ...]:
        """The terms that users can ask for by name."""
        return (Piece(self.name, slice(None), self.keys),)

    @property
    def term_names(self) -> tuple[str, ...]:
        return tuple(piece.name for piece in self.pieces)

    def basis(self, features: Features) -> Array:
        inner = self.inner_basis(features)
        return inner if self.outer is None else row_product([self.outer.basis(features), inner])

    @property
    def row_width(self) -> int:
        return self.width

    def row_basis(self, features: Features) -> Array:
        return self.inner_basis(features)

    def near(self, values: Values) -> Self:
        return self

    def curves(self, weights: Array) -> Array:
        """From (..., size) to the inner basis's weights per level, (..., levels, width)."""
        runs = weights.reshape(*weights.shape[:-1], self.copies, self.width)
        return runs if self.outer is None else self.outer.to_levels(runs)

    def new_level(self, values: Values, rng: np.random.Generator) -> Array:
        """Draws × width: the weights of one more level of `outer`, from their prior."""
        count = len(values[self.hyperparameters[0]])
        if self.mixing is not None:
            values = {**values, self.mixing.name: self.mixing.draw(values, rng, (count, 1))}
        return self.root(values).times(rng.standard_normal((count, 1, self.width)))[:, 0]

    def stan_term(
        self, tag: str, weights: str, features: Features, unit: float
    ) -> StanExpression | None:
        """Evaluated at its distinct inputs, then indexed."""
        columns = [features[key] for key in self.keys]
        cell, first = distinct_rows(columns, len(columns[0]))
        basis = unit * self.inner_basis({key: features[key][first] for key in self.keys})
        level = features[self.outer.key][first] if self.outer else np.zeros(len(first), dtype=int)
        # Cells outside a mask all stand for zero, so one of them serves.
        alike = np.arange(len(first))
        if (blank := ~basis.any(axis=1)).any():
            alike[blank] = blank.argmax()
        kept = np.unique(alike)
        kept = kept[np.argsort(level[kept], kind="stable")]
        place = np.empty(len(first), dtype=int)
        place[kept] = np.arange(len(kept))
        name, index = f"basis_{tag}", f"cell_{tag}"
        data: dict[str, Array | float] = {name: basis[kept], index: place[alike][cell] + 1}
        if self.outer is None:
            return StanExpression(f"({name} * {weights})[{index}]", data=data)
        runs = f"to_matrix({weights}, cols_{name}, M_{tag} %/% cols_{name})"
        curves = self.outer.stan_levels(tag, runs)
        if self.width == 1:
            text = f"({name}[:, 1] .* to_vector({curves.text})[level_{tag}])[{index}]"
            data[f"level_{tag}"] = level[kept] + 1
            return StanExpression(text, data=data).using(curves)
        data[f"ends_{tag}"] = np.bincount(level[kept] + 1, minlength=self.outer.levels + 1).cumsum()
        text = f"by_level({name}, {curves.text}, ends_{tag})[{index}]"
        return StanExpression(text, (fragment("by_level"),), data).using(curves)
