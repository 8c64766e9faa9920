"""What every factor of a product kernel can answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from importlib.resources import files
from typing import TypeAlias

import numpy as np

from gpformula.arrays import Array

Features: TypeAlias = Mapping[str, Array]
"""Evaluated inputs by key, one entry per row. Complex entries carry a derivative."""

Values: TypeAlias = Mapping[str, Array]
"""Hyperparameters by name, in internal units. Leading axes are broadcast over."""

StanName: TypeAlias = Callable[[str], str]
"""Gives the Stan expression of a hyperparameter."""


@dataclass(frozen=True)
class StanExpression:
    """An expression, the function definitions it calls and the arrays it reads.

    Only a block's prior has a `setup`: statements that come before it.
    """

    text: str
    functions: tuple[str, ...] = ()
    data: dict[str, Array | float] = field(default_factory=dict)
    setup: tuple[str, ...] = ()

    def using(self, *parts: "StanExpression") -> "StanExpression":
        """With all that these parts of its text call, read and set up."""
        every = (*parts, self)
        return StanExpression(
            self.text,
            tuple(dict.fromkeys(function for part in every for function in part.functions)),
            {name: value for part in every for name, value in part.data.items()},
            tuple(line for part in every for line in part.setup),
        )


def fragment(name: str) -> str:
    return files("gpformula.kernels").joinpath(f"stan/{name}.stan").read_text(encoding="utf-8")


def row_product(bases: Sequence[Array]) -> Array:
    """Row-wise Kronecker product, the last factor's column changing fastest."""

    def pair(a: Array, b: Array) -> Array:
        return (a.T[:, None] * b.T[None]).reshape(a.shape[1] * b.shape[1], len(a)).T

    return reduce(pair, bases)


class Kernel(ABC):
    """A kernel as `basis @ diag(exp(log_variance)) @ basis.T`, with a basis fixed at training."""

    #: Whether it makes a curve of numbers, and whether that curve repeats.
    smooth = cyclic = False
    #: Of levels: whether they are independent draws, and whether they sum to zero.
    independent = sums_to_zero = False
    #: Whether it only multiplies the term: by a number, or by 0 or 1.
    scales = masks = False

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of basis functions."""

    @property
    @abstractmethod
    def keys(self) -> tuple[str, ...]:
        """The features that the basis reads."""

    @property
    def least_rank(self) -> float:
        """A low estimate of the basis's rank on the training rows."""
        return self.size

    @property
    def parameters(self) -> tuple[str, ...]:
        """The hyperparameters that the variances read."""
        return ()

    @abstractmethod
    def basis(self, features: Features) -> Array:
        """Rows × size."""

    def log_variance(self, values: Values) -> Array:
        """The weights' log prior variances, on a last axis of length `size`."""
        return np.zeros(self.size)

    def stan(self, tag: str, refer: StanName) -> StanExpression | None:
        """`log_variance` in Stan, or None if it is zero. `tag` makes data names unique."""
        return None

    def variance_of(self, basis: Array, values: Values) -> Array:
        """(..., rows): the prior variance of the function at these rows of a basis."""
        return np.exp(self.log_variance(values)) @ (basis**2).T
