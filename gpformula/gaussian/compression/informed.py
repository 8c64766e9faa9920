"""The directions of a block that the data inform."""

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Block
from gpformula.gaussian.compression.block import (
    RANK_TOLERANCE,
    CompressedBlock,
    compressible,
    whole_of,
    worth_compressing,
)
from gpformula.gaussian.marginal import Marginal
from gpformula.kernels import Values
from gpformula.linalg import row_root

# Fewer draws than this do not show how the spectrum varies.
_DRAWS_FOR_SPECTRA = 50


class Informed:
    """Of the block `at` of a marginal, which may already be compressed."""

    def __init__(self, marginal: Marginal, at: int) -> None:
        self._marginal, self.present = marginal, marginal.design.blocks[at]
        self.whole, self._rows = compressible(marginal.design, self.present), np.zeros((0, 0))
        if self.whole:
            self._rows = row_root(marginal.solver.gram(at), RANK_TOLERANCE)
            if isinstance(self.present, CompressedBlock):
                self._rows = self._rows @ self.present.projection

    def _relative_variance(self, values: Values) -> Array:
        """Draws × width: the largest of the copies' prior variances, over the noise's."""
        variance = whole_of(self.present).root(values).variance.max(axis=-2)
        return variance / self._marginal.noise(values)[:, None] ** 2

    def block(self, values: Values, dropped: float) -> Block:
        """Without directions whose information is at most `dropped`, at all of these draws."""
        if not (self.whole and len(self._rows)):
            return self.present
        bound = self._relative_variance(values).max(axis=0)
        if not np.isfinite(bound).all():
            return self.present
        block = CompressedBlock.of(self.whole, self._rows, bound, dropped)
        narrower = 0 < block.width < self.present.width
        if not (narrower and worth_compressing(self.whole, block.width)):
            return self.present
        variance = self.whole.root(values).variance
        if len(variance) < _DRAWS_FOR_SPECTRA:
            return block
        # So much on every direction is a hundredth of the information that may be dropped.
        tolerance = dropped / 100 / block.width**0.5 * self._marginal.noise(values).min() ** 2
        return block.for_spectra(variance.reshape(-1, self.whole.width), float(tolerance))

    def lost(self, block: Block, values: Values) -> Array | float:
        """Per draw, the information that such a block leaves out."""
        if block is self.present or not isinstance(block, CompressedBlock):
            return 0.0
        left_out = (self._rows**2).sum(axis=0) - (block.projection**2).sum(axis=0)
        return self._relative_variance(values) @ left_out
