"""The layout of terms whose conditional precision is sparse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpformula.arrays import Array
from gpformula.design import cost
from gpformula.design.blocks.base import Block
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.design.design import Design
from gpformula.gaussian.solvers.layout import Layout, whitened_apart
from gpformula.kernels import Features, Identity

# Beside a sparse block, a term with this many levels is sparse too: a global weight costs a solve.
_LEAST_SPARSE_LEVELS = 10


@dataclass(frozen=True)
class SparseLayout(Layout):
    """The local weights are one vector, with a sparse precision. Each block has its levels."""

    description = " sparse"
    adds_up = False

    @cached_property
    def local_index(self) -> Array:
        spans = (self.design.spans[at] for at in self.local)
        return np.concatenate([np.arange(span.start, span.stop) for span in spans])

    @property
    def local_shape(self) -> tuple[int, int]:
        return 1, len(self.local_index)

    def level(self, features: Features, rows: int) -> Array:
        """Rows × local blocks: the first local weight that the row touches in each."""
        firsts, start = [], 0
        for block, _, _ in self.local_blocks():
            if isinstance(block, SparseBlock):
                firsts.append(start + block.sites(features))
            else:
                assert block.outer is not None
                firsts.append(start + block.width * features[block.outer.key])
            start += block.size
        return np.column_stack(firsts)

    def places(self, level: Array) -> Array:
        widths = (columns.stop - columns.start for columns in self.local_columns)
        return np.hstack([level[:, at, None] + np.arange(n) for at, n in enumerate(widths)])

    def split(self, weights: Array) -> tuple[Array, Array]:
        return weights[..., self.global_index], weights[..., None, self.local_index]

    def join(self, global_: Array, local: Array) -> Array:
        weights = np.empty((*global_.shape[:-1], self.design.size))
        weights[..., self.global_index] = global_
        start = 0
        for block, span, _ in self.local_blocks():
            weights[..., span] = local[..., 0, start : (start := start + block.size)]
        return weights

    def join_totals(self, global_: Array, local: Array) -> Array:
        return self.join(global_, local)

    @property
    def zero_sums(self) -> int:
        """How many sums of local weights are held to zero."""
        blocks = (block for block, _, _ in self.local_blocks() if isinstance(block, SparseBlock))
        return sum(len(block.pattern.sums) for block in blocks)

    @cached_property
    def _work(self) -> tuple[float, float]:
        """About the multiplications of a factorisation, and its entries."""
        products, entries = 0.0, float(self.rows * self.local_width)
        for block, _, _ in self.local_blocks():
            if isinstance(block, SparseBlock):
                more = block.pattern.precision.work
            else:
                more = block.size * block.width**2, block.size * block.width
            products, entries = products + more[0], entries + more[1]
        return products, entries

    @property
    def _solver_seconds(self) -> float:
        (products, entries), width = self._work, self.global_width
        return cost.dense(width) + cost.sparse(products, entries, width + 2 * self.zero_sums + 3)

    @property
    def interpolated_seconds(self) -> float:
        """Of an evaluation whose factor is interpolated."""
        width = self.global_width
        return cost.dense(width) + cost.interpolated(self._work[1], self.local_shape[1], width)

    @property
    def numbers(self) -> float:
        width = float(self.local_width + self.global_width)
        return self.rows * self.local_width * width + float(self.global_width) ** 2


def in_sparse_system(design: Design, block: Block) -> bool:
    """Whether the block is eliminated by the sparse solver, which needs its root's inverse."""
    if isinstance(block, SparseBlock):
        return True
    return (
        isinstance(block.outer, Identity)
        and block.exchangeable
        and block.copies >= _LEAST_SPARSE_LEVELS
        and any(isinstance(each, SparseBlock) for each in design.blocks)
        and whitened_apart(design, block.outer.key)
    )
