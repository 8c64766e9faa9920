"""The solver of correlated residuals: rows that are whitened anew at each point."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from scipy import sparse

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.compiler import Program
from gpformula.compiler.sparse import whitened_sums
from gpformula.design import Root, cost
from gpformula.design.blocks.residual import Lagged, ResidualBlock, sources
from gpformula.gaussian.solvers.base import Elimination, Solver
from gpformula.gaussian.solvers.collapsed import CollapsedWriter
from gpformula.gaussian.solvers.each_point import EachPoint
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.solvers.reducer import Reducer
from gpformula.gaussian.solvers.sums import gaussian_matrix


class _WithDeterminant:
    """An elimination of whitened rows, whose log determinant has the whitening's too."""

    def __init__(self, plain: Elimination, log_det: Array) -> None:
        self._plain, self.log_det = plain, plain.log_det - log_det

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # as when it is unpickled
            raise AttributeError(name)
        return getattr(self._plain, name)


@dataclass(frozen=True, eq=False)
class WhitenedSolver(Solver):
    """`plain` is the solver of the rows before whitening, which span the same columns."""

    plain: Solver
    lagged: Lagged
    reducer: Reducer
    rows: Rows

    differentiable = independent = False

    @classmethod
    def of(cls, layout: Layout, rows: Rows) -> Self:
        assert layout.residual is not None
        block = cast(ResidualBlock, layout.design.blocks[layout.residual])
        whitening = block.whitening(layout.design.features(rows, block.keys))
        matrix, level, count, constant = gaussian_matrix(layout, rows)
        reducer = Reducer(layout, level)
        plain, lagged = (
            reducer.of_matrix(matrix, reducer.level),
            Lagged.of(whitening, matrix, reducer.level),
        )
        return cls(layout, count, constant, plain, lagged, reducer, rows)

    def _coefficients(self, roots: Sequence[Root]) -> tuple[Array, Array]:
        assert self.layout.residual is not None
        return self.lagged.whitening.coefficients(roots[self.layout.residual].array[0])

    def eliminate(self, roots: Sequence[Root], precision: Array, subtracted: Array) -> Elimination:
        if precision.ndim:
            return EachPoint.of(self, roots, precision, subtracted)
        coefficients, log_det = self._coefficients(roots)
        # The determinant alone reports a point that is out of bounds.
        white = self.lagged.whitened(np.nan_to_num(coefficients))
        plain = self.reducer.of_matrix(white, self.lagged.level)
        return cast(
            Elimination, _WithDeterminant(plain.eliminate(roots, precision, subtracted), log_det)
        )

    @property
    def entries(self) -> int:
        return self.plain.entries

    def gram(self, at: int) -> Array:
        return self.plain.gram(at)

    def decorrelated(self, matrix: Array, roots: Sequence[Root]) -> tuple[Array, Array]:
        """With Q the residuals' precision, row i adds (Q[X, y])ᵢ / Qᵢᵢ, of precision Qᵢᵢ."""
        whitening = self.lagged.whitening
        entries = self._coefficients(roots)[0][sources(whitening.starts, np.diff(whitening.indptr))]
        root = sparse.csr_array((entries, whitening.indices, whitening.indptr))
        factor = np.bincount(whitening.indices, entries**2)
        return root.T @ (root @ matrix) / factor[:, None], factor

    def _in_stan(self, layout: Layout) -> Layout | None:
        """Stan eliminates whitened rows as one matrix, which a sparse block would not fit in."""
        return None if self.plain.information() is None else Layout(layout.design, layout.rows)

    def stan_seconds(self, layout: Layout) -> float:
        dense = self._in_stan(layout)
        return cost.stan_gradient(dense.seconds) if dense else self.plain.stan_seconds(layout)

    def program(self) -> Program | None:
        if (layout := self._in_stan(self.layout)) is None:
            return None
        dense = self.of(layout, self.rows)
        writer = CollapsedWriter(dense)
        writer.model += whitened_sums(writer, layout.design, dense.lagged)
        return writer.collapse("sums", "The rows are whitened, and the weights integrated out.")
