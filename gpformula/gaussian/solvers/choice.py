"""Which solver a design gets. A new solver is listed here, and nowhere else."""

from gpformula.columns import Rows
from gpformula.design import Design, cost
from gpformula.gaussian.solvers.base import Solver
from gpformula.gaussian.solvers.field import FieldSolver
from gpformula.gaussian.solvers.layout import Layout, level_layouts
from gpformula.gaussian.solvers.markov import MarkovLayout
from gpformula.gaussian.solvers.site_means import FieldLayout
from gpformula.gaussian.solvers.sparse_layout import SparseLayout, in_sparse_system
from gpformula.gaussian.solvers.whitened import WhitenedSolver

#: The most weights in one dense matrix.
MOST_GLOBAL = 8_000


def choose_layout(design: Design, rows: int, revisits: int = 0) -> Layout:
    """The one that some block needs; or else the cheapest way to split the weights.

    A sampler that moves a few terms at a time `revisits` the global weights alone so often.
    """
    if field := FieldLayout.of(design, rows):
        return field
    if markov := MarkovLayout.of(design, rows):
        return markov
    if sparse := [at for at, b in enumerate(design.blocks) if in_sparse_system(design, b)]:
        return SparseLayout(design, rows, tuple(sparse))
    options = (each for each in level_layouts(design, rows) if each.local_width <= MOST_GLOBAL)
    return min(
        [Layout(design, rows), *options],
        key=lambda each: each.seconds + revisits * cost.dense(each.global_width),
    )


def whitening_solver(layout: Layout, rows: Rows) -> Solver | None:
    """For a term without weights, which whitens a Gaussian response's rows; None without one."""
    if isinstance(layout, FieldLayout):
        return FieldSolver.of(layout, rows)
    return None if layout.residual is None else WhitenedSolver.of(layout, rows)
