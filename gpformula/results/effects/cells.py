"""Rows divided by some columns, for sums and means within each part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from gpformula.arrays import Array
from gpformula.errors import DataError
from gpformula.results.panel import Dimension

#: Values of a number above which the parts are drawn as a curve.
_MOST_APART = 12


@dataclass(frozen=True, eq=False)
class Cells:
    """`places` is cells × dimensions, and `weights` rows × cells."""

    dimensions: list[Dimension]
    places: Array
    weights: sparse.csr_array

    @classmethod
    def of(cls, columns: Sequence[pd.Index], weights: Array, mean: bool) -> "Cells":
        """For a `mean` each cell's weights sum to one, and a cell without weight is left out."""
        dimensions, codes = [], [np.zeros(len(weights), dtype=int)]
        for column in columns:
            own, levels = pd.factorize(column, sort=True)
            if missing := (own < 0).sum():
                raise DataError(
                    f"by={column.name!r} lacks a value in {missing:,} rows. Fill them in."
                )
            dimensions.append(Dimension.of_labels(column.name, list(levels)))
            codes.append(own)
        rows = np.flatnonzero(weights) if mean else np.arange(len(weights))
        places, cell = np.unique(np.column_stack(codes)[rows], axis=0, return_inverse=True)
        cell, share = cell.ravel(), weights[rows]
        if mean:
            share = share / np.bincount(cell, share)[cell]
        matrix = sparse.csr_array((share, (rows, cell)), (len(weights), len(places)))
        matrix.eliminate_zeros()
        if columns and columns[0].dtype.kind in "iufmM":
            dimensions[0] = replace(dimensions[0], continuous=len(dimensions[0]) > _MOST_APART)
        return cls(dimensions, places[:, 1:], matrix)

    def shown(self, cells: Array | slice = slice(None)) -> dict[str, pd.Index]:
        return {x.name: x.shown[self.places[cells, at]] for at, x in enumerate(self.dimensions)}
