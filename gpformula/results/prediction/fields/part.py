"""What a field adds to its predictor."""

import numpy as np
from scipy import sparse

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design import KernelBlock
from gpformula.design.fields import FieldBlock
from gpformula.results.prediction.extrapolation import check_range
from gpformula.results.prediction.fields.draws import FieldDraws
from gpformula.results.prediction.new_levels import one_level, prior_variance
from gpformula.results.prediction.parts import Part, leading

_SPANNING_DRAWS = 200


class FieldPart(Part[FieldBlock]):
    @property
    def _term(self) -> KernelBlock:
        return self.block.term

    def check_inputs(self, rows: Rows) -> None:
        super().check_inputs(rows)
        check_range(self.fitted, self._term, rows, boxed=False)

    def columns(self, rows: Rows) -> sparse.csc_array:
        """It has no basis, so its posterior draws stand for one."""
        count, at = self.fitted.posterior.count, self.fitted.design.blocks.index(self.block)
        draws = np.unique(np.arange(_SPANNING_DRAWS) * count // _SPANNING_DRAWS)
        return sparse.csc_array(leading(FieldPart(self.fitted, at, (), draws, None).at(rows)))

    def variance(self, rows: Rows) -> Array:
        block = one_level(self._term)
        features = self.fitted.design.features(rows, block.keys)
        return prior_variance(block, features, len(rows), self.values, self.block.factors)

    def at(self, rows: Rows) -> Array:
        memo, key = self.fitted.memo, (FieldDraws, self.block.name)
        if key not in memo:
            memo[key] = FieldDraws(self.fitted, self.fitted.design.blocks.index(self.block))
        found: Array = memo[key].at(rows, self.draws, self.seed)
        return found
