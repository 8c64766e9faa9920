"""A sparse elimination without a factorisation: its parts, interpolated between a few nodes.

The Gaussian is then only close to the weights' conditional. Its map from the whitened weights is
triangular, so the Jacobian is known, and `Interpolated.error` gives what a sampler must correct.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, NoReturn, Self, cast

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Root
from gpformula.gaussian.solvers.base import Solver
from gpformula.gaussian.solvers.sparse import (
    SparseSolver,
    centring,
    conditional_precision,
    root_of_precision,
)
from gpformula.gaussian.solvers.sparse_layout import SparseLayout
from gpformula.gaussian.surrogates.inverse_root import InverseRoot, coefficients
from gpformula.linalg import cholesky
from gpformula.sparse_linalg import Factor
from gpformula.threads import spread

# The share of their own sums of squares that keeps collinear columns positive definite.
_RIDGE = 1e-8


def saved_seconds(solver: Solver) -> float:
    """The nominal time of an evaluation that interpolating saves; none for most solvers."""
    if not isinstance(layout := solver.layout, SparseLayout) or layout.zero_sums:
        return 0.0
    return layout.seconds - layout.interpolated_seconds


class Solved(NamedTuple):
    """The `entries` of the inverse root, and the `rest` of an elimination.

    That is the log pivots, the local weights that best stand in for each other column, and a root
    of the cross-products that they leave.
    """

    entries: Array
    rest: Array


def _factor(solver: SparseSolver, roots: Sequence[Root], precision: Array) -> Factor:
    entries = conditional_precision(solver, roots, precision)
    return Factor(solver.system.pattern, entries)


@np.errstate(all="ignore")
def _solved(solver: SparseSolver, roots: Sequence[Root], precision: Array) -> Solved:
    """With all the coefficients as entries."""
    factor, rows = _factor(solver, roots, precision), solver.rows
    fits = factor.solve(precision * rows.cross)
    ridge = np.diag(_RIDGE * (rows.sums.diagonal() + _RIDGE))
    left = cholesky(precision * (rows.sums + ridge - fits @ rows.cross.T))
    return Solved(coefficients(factor), np.r_[np.log(factor.pivots), fits.ravel(), left.ravel()])


@dataclass(frozen=True, eq=False)
class Table:
    """The arrays of `nodes` have a row for each."""

    solver: SparseSolver
    root: InverseRoot
    nodes: Solved

    @classmethod
    def of(
        cls, given: Solver, nodes: Sequence[tuple[Sequence[Root], Array]], workers: int
    ) -> Self | None:
        """A node is the local blocks' roots and the rows' precision, the first in the middle.

        None if one of them has no factor.
        """
        solver, seconds = cast(SparseSolver, given), given.seconds
        found = list(spread(lambda node: _solved(solver, *node), nodes, workers, seconds))
        if not np.isfinite(rest := np.array([each.rest for each in found])).all():
            return None
        squares = reduce(np.add, (each.entries**2 for each in found)) / len(found)
        root = InverseRoot.of(_factor(solver, *nodes[0]), squares)
        return cls(solver, root, Solved(np.array([x.entries[root.kept] for x in found]), rest))

    def between(self, shares: Array) -> Solved:
        return Solved(shares.astype(np.float32) @ self.nodes.entries, shares @ self.nodes.rest)

    def anew(self, roots: Sequence[Root], precision: Array) -> Solved:
        """By a factorisation, for a point far from the nodes."""
        entries, rest = _solved(self.solver, roots, precision)
        return Solved(entries[self.root.kept], rest)


class Interpolated:
    """An `Elimination` at one point, for drawing alone."""

    def __init__(
        self,
        table: Table,
        solved: Solved,
        roots: Sequence[Root],
        precision: Array,
        subtracted: Array,
    ) -> None:
        solver, self._entries = table.solver, solved.entries.astype(float)
        self._rows, self._precision, self._root = solver.rows, precision, table.root
        self._entries[table.root.diagonal] = 1  # free of rounding error
        columns, self.whitened_size = self._rows.cross.shape
        log_pivots, fits, left = np.split(solved.rest, [self.whitened_size, -(columns**2)])
        self._centre = centring(solver, subtracted)
        self._sd, self._fits = np.exp(-log_pivots / 2), fits.reshape(columns, -1)
        left = self._centre @ left.reshape(columns, columns)
        self.sums = left @ left.T
        self._true, self._true_transposed, log_det = root_of_precision(solver, roots, precision)
        self.log_det = np.asarray(log_pivots.sum() - log_det)

    def standardised(self, global_: Array, whitened: Array) -> Array:
        drawn = self._root.times(self._entries, self._sd * whitened)
        return (drawn - global_ @ self._centre @ self._fits)[None]

    def weights(self, standardised: Array) -> Array:
        return standardised

    def pull_back(self, gradient: Array) -> tuple[Array, Array]:
        in_whitened = self._sd * self._root.transposed_times(self._entries, gradient[0])
        return in_whitened, -self._centre[:-1] @ (self._fits @ gradient[0])

    def error(self, global_: Array, local: Array) -> tuple[float, Array, Array]:
        """The true quadratic less this one, but for the whitened local weights' part.

        Also its gradient in the global weights and in the local ones.
        """
        rows, about, white = self._rows, global_ @ self._centre, self._true @ local[0]
        across = self._precision * about @ rows.cross
        pull = self._precision * (rows.sums @ about + rows.cross @ local[0])
        explained = self.sums @ global_
        value = global_ @ explained - white @ white - across @ local[0] - about @ pull
        in_local = -(self._true_transposed @ white) - across
        return value / 2, (explained - self._centre @ pull)[:-1], in_local[None]

    def where(self, chosen: Array, other: Self) -> Self:
        return self if chosen else other

    def _only_draws(self, *arguments: object, **named: object) -> NoReturn:
        raise TypeError("An interpolated elimination only draws.")

    whitened_for = rows = gradient = shrinkage = _only_draws
