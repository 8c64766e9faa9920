"""The least-squares problem of correlated residuals: rows that are whitened anew at each point."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design import Layout, Root, Statistics
from gpformula.design.blocks.residual import Lagged, ResidualBlock
from gpformula.design.statistics import Reducer, gaussian_matrix


@dataclass(frozen=True, eq=False)
class WhitenedStatistics(Statistics):
    """Its own fields are those of the rows before whitening, which span the same columns."""

    lagged: Lagged = field(kw_only=True)
    reducer: Reducer = field(kw_only=True)

    @classmethod
    def of(cls, layout: Layout, rows: Rows) -> Self:
        assert layout.residual is not None
        block = layout.design.blocks[layout.residual]
        assert isinstance(block, ResidualBlock)
        whitening = block.whitening(layout.design.features(rows, block.keys))
        matrix, level, count, constant = gaussian_matrix(layout, rows)
        reducer = Reducer(layout, level)
        plain = reducer.statistics(iter([(matrix, reducer.level)]), count, constant)
        lagged = Lagged.of(whitening, matrix, reducer.level)
        return cls(**vars(plain), lagged=lagged, reducer=reducer)

    def at(self, roots: Sequence[Root]) -> tuple[Statistics, Array]:
        """At one point; also the whitening's log determinant."""
        assert self.layout.residual is not None
        parameters = roots[self.layout.residual].array[0]
        coefficients, log_det = self.lagged.whitening.coefficients(parameters)
        # The determinant alone reports a point that is out of bounds.
        white = self.lagged.whitened(np.nan_to_num(coefficients))
        found = self.reducer.statistics(iter([(white, self.lagged.level)]))
        return replace(found, layout=self.layout), log_det
