"""The solver of a layout whose weights are all global."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpformula.arrays import Array, where_chosen
from gpformula.compiler import Program
from gpformula.design import Root
from gpformula.gaussian.solvers.base import Solver, pooled_gram
from gpformula.gaussian.solvers.collapsed import CollapsedWriter
from gpformula.gaussian.solvers.sums import centred


@dataclass(frozen=True, eq=False)
class NoLocalWeights:
    """An `Elimination` of nothing."""

    sums: Array
    log_det: Array

    whitened_size = 0

    def standardised(self, global_: Array, whitened: Array) -> Array:
        return whitened[..., None, :]

    def weights(self, standardised: Array) -> Array:
        return standardised

    def pull_back(self, gradient: Array) -> tuple[Array, float]:
        return gradient[..., 0, :], 0.0

    def whitened_for(self, global_: Array, standardised: Array, fresh: Array) -> Array:
        return fresh

    def rows(self, matrix: Array, level: Array) -> tuple[Array, Array]:
        zeros = np.zeros(len(matrix))
        return np.column_stack([matrix, zeros]), zeros

    def gradient(self, global_: Array, covariance: Array) -> list[Array]:
        return []

    def shrinkage(self, covariance: Array) -> Array:
        return np.zeros((1, 0))

    def where(self, chosen: Array, other: Self) -> Self:
        return type(self)(
            where_chosen(chosen, self.sums, other.sums),
            where_chosen(chosen, self.log_det, other.log_det),
        )


@dataclass(frozen=True, eq=False)
class DenseSolver(Solver):
    sums: Array

    def eliminate(
        self, roots: Sequence[Root], precision: Array, subtracted: Array
    ) -> NoLocalWeights:
        sums = centred(self.sums, subtracted, self.layout.global_width)
        return NoLocalWeights(precision[..., None, None] * sums, np.zeros(precision.shape))

    @property
    def entries(self) -> int:
        return self.sums.size

    def gram(self, at: int) -> Array:
        return pooled_gram(self.layout, at, self.sums)

    def information(self) -> Array:
        return self.layout.join_totals(self.sums.diagonal()[:-1], np.zeros((1, 0)))

    def program(self) -> Program:
        writer = CollapsedWriter(self)
        summary = "The weights are integrated out; no term visits a row."
        return writer.collapse(writer.give_sums(self.sums), summary)
