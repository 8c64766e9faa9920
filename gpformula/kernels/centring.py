"""The rows over which a product's curves average zero."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from gpformula.arrays import Array, chunks
from gpformula.kernels.base import Features, Kernel


@dataclass(frozen=True, eq=False)
class Centring(Kernel):
    """A factor of 1, which has its block take from the `gp()`'s basis its mean in each cell.

    A cell is a combination of the features `levels`. `rows` has those and the `inputs` at the
    distinct training rows, which occur `counts` times. A cell without any has the mean of all.
    """

    inputs: tuple[str, ...]
    levels: tuple[str, ...]
    rows: dict[str, Array]
    counts: Array

    @classmethod
    def of(cls, inputs: Sequence[str], levels: Sequence[str], features: Features) -> Self:
        counts = pd.DataFrame({key: features[key] for key in (*inputs, *levels)}).value_counts()
        rows = {key: counts.index.get_level_values(key).to_numpy() for key in (*inputs, *levels)}
        return cls(tuple(inputs), tuple(levels), rows, counts.to_numpy())

    @property
    def size(self) -> int:
        return 1

    @property
    def keys(self) -> tuple[str, ...]:
        return *self.inputs, *self.levels

    def basis(self, features: Features) -> Array:
        return np.ones((len(features[self.inputs[0]]), 1))

    def pooled(self) -> Self:
        """For a new level."""
        return replace(self, levels=())

    def _codes(self, features: Features) -> Array:
        codes = np.zeros(len(features[self.inputs[0]]), dtype=np.int64)
        for key in self.levels:
            last = self.rows[key].max()
            codes = codes * (last + 3) + features[key].clip(-1, last + 1).astype(np.int64) + 1
        return codes

    def means(self, kernel: Kernel) -> tuple[pd.Index, Array]:
        """The cells, and the mean of the kernel's basis in each; last, that of all rows."""
        cell, cells = pd.factorize(self._codes(self.rows))
        members = sparse.csc_array((self.counts, (cell, np.arange(len(cell)))))
        sums, sizes = np.zeros((len(cells), kernel.size)), members.sum(axis=1)
        for span in chunks(len(cell), kernel.size):
            sums += members[:, span] @ kernel.basis({k: x[span] for k, x in self.rows.items()})
        return pd.Index(cells), np.vstack([sums / sizes[:, None], sums.sum(axis=0) / sizes.sum()])

    def at(self, means: tuple[pd.Index, Array], features: Features) -> Array:
        """Each row's own, of what `means` gave."""
        return means[1][means[0].get_indexer(self._codes(features))]
