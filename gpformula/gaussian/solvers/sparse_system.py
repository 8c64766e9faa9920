"""What stays fixed of the local weights' sparse system, whatever the hyperparameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpformula.arrays import Array
from gpformula.design.blocks.base import Block
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.gaussian.solvers.layout import Layout
from gpformula.sparse_linalg import Pattern


class System(NamedTuple):
    """`root` has the pattern of the priors' rows and then the data's, and `pattern` of root'root.

    The priors' terms go to `prior_slots` of that, and each cell's lower triangle to `cell_slots`.
    """

    root: sparse.csr_array
    transposed: sparse.csc_array
    pattern: Pattern
    prior_slots: Array
    cell_slots: Array
    sums: Array


def _prior_pattern(block: Block) -> tuple[Array, Array, Array, Array]:
    """The lengths and the columns of the rows of R, and the places of the terms of R'R."""
    if isinstance(block, SparseBlock):
        pattern = block.pattern
        first, second = (pattern.indices[each] for each in pattern.pairs)
        return np.diff(pattern.indptr), pattern.indices, first, second
    starts = block.width * np.arange(block.copies)[:, None]
    rows, columns = ((starts + each).ravel() for each in np.tril_indices(block.width))
    return np.tile(np.arange(block.width) + 1, block.copies), columns, rows, columns


@dataclass(frozen=True, eq=False)
class Cells:
    """Rows that touch the same local weights, `places[c]`, make up cell c. It has `depth` rows."""

    layout: Layout
    places: Array
    depth: int

    @cached_property
    def system(self) -> System:
        size, start, parts, sums = self.layout.local_shape[1], 0, [], []
        for block, _, _ in self.layout.local_blocks():
            lengths, *places = _prior_pattern(block)
            parts.append((lengths, *(each + start for each in places)))
            if isinstance(block, SparseBlock):
                sums.append(
                    np.pad(block.pattern.sums, ((0, 0), (start, size - start - block.size)))
                )
            start += block.size
        lengths, columns, first, second = map(np.concatenate, zip(*parts, strict=True))
        cells, width = self.places.shape
        lengths = np.r_[lengths, np.full(cells * self.depth, width)]
        columns = np.r_[columns, np.repeat(self.places, self.depth, axis=0).ravel()]
        root = sparse.csr_array(
            (np.ones(len(columns)), columns, np.r_[0, np.cumsum(lengths)]), (len(lengths), size)
        )
        rows, others = (self.places[:, each].ravel() for each in np.tril_indices(width))
        pattern = Pattern(size, np.r_[first, rows], np.r_[second, others])
        prior_slots, cell_slots = np.split(pattern.slots, [len(first)])
        return System(root, root.T, pattern, prior_slots, cell_slots, np.concatenate(sums))

    def rows(self, local: Array, others: Array, rest: Array) -> "SparseRows":
        """From cells × rows × columns of the local weights and of the others, and what is left."""
        system, flat = self.system, others.reshape(-1, others.shape[-1])
        lower = slice(None), *np.tril_indices(local.shape[-1])
        gram = np.bincount(
            system.cell_slots, (local.mT @ local)[lower].ravel(), system.pattern.count
        )
        cross = np.zeros((system.pattern.size, others.shape[-1]))
        np.add.at(cross, self.places, local.mT @ others)
        entries = np.pad(local, ((0, 0), (0, self.depth - local.shape[1]), (0, 0))).ravel()
        return SparseRows(entries, gram, np.ascontiguousarray(cross.T), rest + flat.T @ flat)


class SparseRows(NamedTuple):
    """For local columns A and the others B, the target last: the entries of A, A'A, B'A and B'B."""

    entries: Array
    gram: Array
    cross: Array
    sums: Array
