"""What a solver answers: a least-squares problem, whose local weights it integrates out.

The conditional Gaussian eliminates a layout's local weights first, by whichever solver suits their
structure, and then the global ones as one dense matrix.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from gpformula.arrays import Array
from gpformula.compiler import Program
from gpformula.design import Root, cost
from gpformula.gaussian.solvers.layout import Layout


class Elimination(Protocol):
    """The local weights' Gaussian, given the global ones.

    Local weights are levels × local width. `global_` holds the global weights less their prior
    mean, and then -1 for the target; or 0, which leaves the target out. A draw is linear in
    standard normals, the whitened weights. Leading axes, such as one over chains, are carried
    through; `rows`, `gradient` and `shrinkage` take none.
    """

    @property
    def sums(self) -> Array:
        """The cross-products of [global columns, target] that the local weights leave."""

    @property
    def log_det(self) -> Array:
        """Of the local weights' conditional precision over their prior precision."""

    @property
    def whitened_size(self) -> int:
        """The standard normals in one draw. There may be more of them than weights."""

    def standardised(self, global_: Array, whitened: Array) -> Array:
        """A draw of z, where the weights are `root @ z`. It is linear in its arguments."""

    def weights(self, standardised: Array) -> Array: ...

    def pull_back(self, gradient: Array) -> tuple[Array, Array | float]:
        """A gradient in the local weights, as one in the whitened and one in the global weights."""

    def whitened_for(self, global_: Array, standardised: Array, fresh: Array) -> Array:
        """The whitened weights that give this draw. `fresh` normals fill in the rest."""

    def rows(self, matrix: Array, level: Any) -> tuple[Array, Array]:
        """For rows of [local, global] columns: rows that `global_` multiplies to give their
        conditional means, and their conditional variances.
        """

    def gradient(self, global_: Array, covariance: Array) -> list[Array]:
        """Per local block, the log marginal likelihood's gradient in the covariance of its z."""

    def shrinkage(self, covariance: Array) -> Array:
        """Per local weight, one minus its conditional variance over its prior variance."""

    def where(self, chosen: Array, other: Self) -> Self:
        """Along the leading axis, this one where `chosen` and otherwise the other."""


@dataclass(frozen=True, eq=False)
class Solver(ABC):
    """The log likelihood is constant - count log(noise) - (sum of squared residuals) / (2 noise²).

    The columns are the layout's local and global ones, any shifts of the target, and the target.
    """

    layout: Layout
    count: float
    constant: float

    #: Whether its eliminations have a gradient in the local blocks' roots and the noise.
    differentiable: ClassVar[bool] = True
    #: Whether the rows' errors are independent.
    independent: ClassVar[bool] = True

    @abstractmethod
    def eliminate(self, roots: Sequence[Root], precision: Array, subtracted: Array) -> Elimination:
        """For every block's root, and rows of this precision.

        `subtracted` has the global weights' prior mean and then the shifts' coefficients: the
        target loses so much of each column.
        """

    @property
    @abstractmethod
    def entries(self) -> int:
        """About the size of the arrays of one elimination."""

    @abstractmethod
    def gram(self, at: int) -> Array:
        """X'WX of this block's inner basis, summed over its copies; zero if it is not fixed."""

    def local_quadratic(self, at: int, weights: Array, local: Array) -> tuple[Array, Array]:
        """For a local block of a layout with one level: its `gram`, and X'W times the residuals.

        Those are the target less the other columns times `weights`, and the local weights' part.
        """
        raise NotImplementedError

    @abstractmethod
    def program(self) -> Program | None:
        """Stan's program with the weights integrated out, if Stan can do that."""

    @property
    def seconds(self) -> float:
        """The nominal time of one evaluation of the marginal likelihood."""
        return self.layout.seconds

    @property
    def moments_seconds(self) -> float:
        """That of an evaluation which is ready to give the variances of rows."""
        return self.seconds

    def stan_seconds(self, layout: Layout) -> float:
        """That of a gradient in Stan, where the design's own blocks have this layout."""
        return cost.stan_gradient(layout.seconds)

    def information(self) -> Array | None:
        """Each weight's diagonal entry of X'WX, if Stan can whiten the weights by that."""
        return None

    def freedom(self, local: Elimination) -> float:
        """The degrees of freedom of what is integrated out without having weights."""
        return 0.0

    def decorrelated(self, matrix: Array, roots: Sequence[Root]) -> tuple[Array, Array | float]:
        """What each training row of [X, y] adds to all the others, and the factor on its precision.

        Unless the rows are `independent`, it needs them all, in their order.
        """
        return matrix, 1.0


def pooled_gram(layout: Layout, at: int, sums: Array) -> Array:
    """A global block's part of the global columns' cross-products, summed over its copies."""
    columns, copies, width = layout.global_spans[layout.global_.index(at)]
    return np.asarray(np.einsum("cicj->ij", sums[columns, columns].reshape((copies, width) * 2)))
