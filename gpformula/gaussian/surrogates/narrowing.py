"""The surrogate of cheaper blocks: each on just the directions that the data inform somewhere in
its posterior, or with its root tabulated there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpformula.arrays import Array, chunks
from gpformula.gaussian.compression.informed import Informed
from gpformula.gaussian.expansion.observations import Working
from gpformula.gaussian.marginal import Marginal, pick
from gpformula.gaussian.mode import Mode, normal_draws
from gpformula.gaussian.solvers.choice import choose_layout
from gpformula.gaussian.training import Training

# The information that may be left out of one term, as it is tried in turn.
_DROPPED = (0.04, 0.005, 1e-4, 1e-6)
# The draws are spread out by this factor, so that the bound on the variances covers the tails.
_SPREAD = 1.5
_BOUNDING_DRAWS = 400
# About so many terms are moved with each factorisation.
_TERMS_TO_A_VISIT = 3


@dataclass(frozen=True, eq=False)
class Narrowed:
    """`tried` counts the refinements that have already proved too rough."""

    true: Marginal
    marginal: Marginal
    training: Training
    working: Working | None
    modes: Sequence[Mode]
    tried: int = 0

    description = ""

    @cached_property
    def _informed(self) -> list[Informed]:
        return [Informed(self.true, at) for at in range(len(self.true.design.blocks))]

    def doubt(self, points: Array) -> Array:
        """The information that is left out."""
        values, lost = self.true.design.space.values(points), np.zeros(len(points))
        for informed, block in zip(self._informed, self.marginal.design.blocks, strict=True):
            for span in chunks(len(points), informed.whole.size) if informed.whole else ():
                lost[span] += informed.lost(block, pick(values, span))
        return lost

    def to_refine(self, failed: bool) -> "Narrowed":
        return replace(self, tried=self.tried + failed)

    def refinements(self, points: Array | None) -> Iterator[tuple["Narrowed", Array]]:
        """The last is the true marginal itself."""
        design = self.true.design
        if points is None:
            points = normal_draws(self.modes, _BOUNDING_DRAWS // 4, np.random.default_rng(0))
        some = points[:: -(-len(points) // _BOUNDING_DRAWS)]
        extremes = points[np.r_[points.argmin(axis=0), points.argmax(axis=0)]]
        spread = some + (_SPREAD - 1) * (some - some.mean(axis=0))
        around = np.concatenate([some, spread, extremes, [mode.point for mode in self.modes]])
        values = design.space.values(around)
        for tried, dropped in list(enumerate(_DROPPED))[self.tried :]:
            blocks = [each.block(values, dropped) for each in self._informed]
            blocks = [block if tried else block.near(values) for block in blocks]
            if tuple(blocks) == design.blocks:
                break
            narrow = replace(design, blocks=tuple(blocks))
            revisits = sum(bool(block.hyperparameters) for block in blocks) // _TERMS_TO_A_VISIT
            layout = choose_layout(narrow, self.training.rows, revisits)
            marginal = self.training.marginal(narrow, self.working, layout)
            yield replace(self, marginal=marginal), spread
        yield replace(self, marginal=self.true), points
