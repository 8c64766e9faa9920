"""The training rows of one fit, as a least-squares problem on any basis."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from gpformula.arrays import Array, chunks, distinct_rows
from gpformula.columns import Rows, Source
from gpformula.design import Block, Design, KernelBlock, gaussian_statistics
from gpformula.design.compressed import CompressedBlock, may_compress, worth_compressing
from gpformula.design.fields.means import FieldStatistics
from gpformula.design.layout import FieldLayout, choose_layout, in_sparse_system
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.observations import Observations, Working
from gpformula.gaussian.rowwise import Rowwise
from gpformula.gaussian.whitened import WhitenedStatistics
from gpformula.kernels import Features
from gpformula.linalg import row_root

# A basis's directions whose sum of squares over the rows is below this share of the largest
# function's are not there at all: they are hardly above rounding error.
_RANK_TOLERANCE = 1e-14


def _at_distinct_inputs(block: KernelBlock, features: Features) -> dict[str, Array]:
    """The features of the inner basis's distinct rows."""
    inner = dict.fromkeys(key for kernel in block.inner for key in kernel.keys)
    count = len(features[block.keys[0]])
    first = distinct_rows((features[key] for key in inner), count)[1]
    return {key: features[key][first] for key in block.keys}


def _gram(block: Block, features: Features) -> Array:
    spans = chunks(len(features[block.keys[0]]), block.width)
    bases = (block.inner_basis({key: x[span] for key, x in features.items()}) for span in spans)
    return sum((x.T @ x for x in bases), np.zeros((block.width, block.width)))


def _gram_of_rows(design: Design, block: KernelBlock, rows: Rows) -> Array:
    return _gram(block, _at_distinct_inputs(block, design.features(rows, block.keys)))


class Training:
    """`elsewhere` has the features of further rows at which a compressed basis must hold."""

    def __init__(self, design: Design, source: Source, elsewhere: Sequence[Features] = ()) -> None:
        self._design, self.source, self._elsewhere = design, source, elsewhere

    @cached_property
    def observations(self) -> Observations:
        return Observations(self._design, self.source.rows)

    @property
    def rows(self) -> int:
        """How many there are once repeats are merged."""
        return self.source.n if self._design.likelihood.collapsible else self.observations.count

    def marginal(self, design: Design, working: Working | None) -> Marginal:
        """A likelihood that is not Gaussian is taken to be `working`."""
        if (layout := choose_layout(design, self.source.n)).residual is not None:
            return Marginal(WhitenedStatistics.of(layout, self.source.rows))
        if isinstance(layout, FieldLayout):
            return Marginal(FieldStatistics.of(layout, self.source.rows))
        if working is None:
            return Marginal(gaussian_statistics(design, self.source))
        return Marginal(Rowwise(design, self.observations).statistics(working))

    def _inputs(self, block: KernelBlock) -> dict[str, Array]:
        """Those of the rows at hand, and of `elsewhere`, each once."""
        if self._design.likelihood.collapsible:
            parts = [self._design.features(self.source.rows, block.keys), *self._elsewhere]
        else:
            parts = [self.observations.features, *self._elsewhere]
        joined = {key: np.concatenate([part[key] for part in parts]) for key in block.keys}
        return _at_distinct_inputs(block, joined)

    def compress(self, block: Block) -> Block:
        """The block on the span of its basis at the rows, if that is much smaller; or itself.

        Nothing is lost, whatever the hyperparameters. A wide boundary is then nearly free.
        """
        if not isinstance(block, KernelBlock) or not may_compress(block):
            return block
        if in_sparse_system(self._design, block):
            return block
        inputs = self._inputs(block)
        count = len(inputs[block.keys[0]])
        if not worth_compressing(block, min(count, block.least_rank)):
            return block
        if count < block.width and self.source.in_memory:
            basis = block.inner_basis(inputs)
            rows = basis[np.abs(basis).any(axis=1)]
        else:
            gram = _gram(block, inputs)
            if not self.source.in_memory:
                gram += self.source.reduce(
                    partial(_gram_of_rows, self._design, block), operator.add
                )
            rows = row_root(gram, _RANK_TOLERANCE)
        if not len(rows):
            return block
        compressed = CompressedBlock.of(block, rows, np.ones(block.width))
        return compressed if worth_compressing(block, compressed.width) else block

    def compressed(self, design: Design) -> Design:
        return replace(design, blocks=tuple(map(self.compress, design.blocks)))
