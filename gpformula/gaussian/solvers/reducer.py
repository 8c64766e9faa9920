"""From the cross-products of weighted rows to the solver that their layout calls for."""

import numpy as np

from gpformula.arrays import Array, distinct_rows
from gpformula.gaussian.solvers.base import Solver
from gpformula.gaussian.solvers.by_level import LevelSolver
from gpformula.gaussian.solvers.dense import DenseSolver
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.solvers.level_rows import LevelRows
from gpformula.gaussian.solvers.markov import MarkovLayout, MarkovSolver
from gpformula.gaussian.solvers.sparse import SparseSolver
from gpformula.gaussian.solvers.sparse_layout import SparseLayout
from gpformula.gaussian.solvers.sparse_system import Cells
from gpformula.gaussian.solvers.sums import Sums, cross_products


def level_solver(layout: Layout, sums: Sums, find_patterns: bool = False) -> Solver:
    if not layout.local_width:
        return DenseSolver(layout, sums.count, sums.constant, sums.global_)
    return LevelSolver(layout, sums.count, sums.constant, LevelRows.of(layout, sums, find_patterns))


class Reducer:
    """Serves any weighting of the same rows, which are at these levels of the layout.

    Their sums are taken by the levels of `summed`, and `level` has each row's. For a sparse layout
    those are the cells: the rows that touch the same local weights.
    """

    def __init__(self, layout: Layout, level: Array) -> None:
        self.layout, self.summed, self.level, self._cells = layout, layout, level, None
        if isinstance(layout, MarkovLayout):
            self.summed, self.level = layout.by_time, level // layout.order
        if isinstance(layout, SparseLayout):
            self.level, first = distinct_rows([level], len(level))
            most = int(np.bincount(self.level).max())
            self.summed = Layout(layout.design, most, layout.local, None, len(first))
            depth = min(layout.local_width, most * len(layout.design.predictors))
            self._cells = Cells(layout, layout.places(level[first]), depth)

    def solver(self, sums: Sums, find_patterns: bool = False) -> Solver:
        if isinstance(self.layout, MarkovLayout):
            return MarkovSolver.of(self.layout, sums)
        if self._cells is None:
            return level_solver(self.layout, sums, find_patterns)
        reduced = LevelRows.of(self.summed, sums, False)
        others = np.concatenate([reduced.cross, reduced.targets[..., None]], axis=-1)
        rows = self._cells.rows(reduced.local, others, reduced.rest)
        return SparseSolver(self.layout, sums.count, sums.constant, self._cells.system, rows)

    def of_matrix(self, matrix: Array, level: Array) -> Solver:
        """For weighted rows of [local, global, target], at these levels of `summed`."""
        return self.solver(cross_products(self.summed, [(matrix, level)]))
