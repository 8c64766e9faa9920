"""What a field adds to its predictor."""

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design.fields import FieldBlock
from gpformula.results.prediction.extrapolation import check_range
from gpformula.results.prediction.fields.draws import FieldDraws
from gpformula.results.prediction.new_levels import check_levels
from gpformula.results.prediction.parts import Part


class FieldPart(Part[FieldBlock]):
    def check(self, rows: Rows) -> None:
        check_levels(self.fitted.design, self.block.term, rows, may_sample=self.seed is not None)
        check_range(self.fitted, self.block.term, rows, boxed=False)

    def at(self, rows: Rows) -> Array:
        memo, key = self.fitted.memo, (FieldDraws, self.block.name)
        if key not in memo:
            memo[key] = FieldDraws(self.fitted, self.fitted.design.blocks.index(self.block))
        found: Array = memo[key].at(rows, self.draws, self.seed)
        return found
