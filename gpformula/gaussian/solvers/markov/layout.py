"""The layout of terms in the state-space form."""

from dataclasses import dataclass
from typing import Self, cast

from gpformula.arrays import Array
from gpformula.design import Design, cost
from gpformula.design.blocks.markov import MarkovBlock
from gpformula.gaussian.solvers.layout import Layout
from gpformula.kernels import Features

# The most draws × weights that a fit keeps, which take 240 MB.
_MOST_DRAWN = 3e7
# A dense basis is narrowed before it is sampled. This one is not, and so counts for more.
_UNNARROWED = 3


@dataclass(frozen=True)
class MarkovLayout(Layout):
    """The local blocks share their times and their order.

    The levels are their copies: each time's values, and the derivatives of those.
    """

    description = " in state space"
    adds_up = False

    @classmethod
    def of(cls, design: Design, rows: int) -> Self | None:
        local = {at: x for at, x in enumerate(design.blocks) if isinstance(x, MarkovBlock)}
        if not local:
            return None
        first = local[min(local)]
        return cls(design, rows, tuple(local), first.time.key, first.copies)

    @property
    def blocks(self) -> list[MarkovBlock]:
        return [cast(MarkovBlock, self.design.blocks[at]) for at in self.local]

    @property
    def order(self) -> int:
        return self.blocks[0].time.order

    @property
    def _rank(self) -> int:
        """The most directions that the rows can span."""
        return sum(min(block.width, block.places) for block in self.blocks)

    @property
    def by_time(self) -> Layout:
        """That of the sums, which the derivatives have no part in."""
        return Layout(self.design, self.rows, self.local, self.key, self.levels // self.order)

    def level(self, features: Features, rows: int) -> Array:
        return self.blocks[0].copy_of(features)

    @property
    def sizing_seconds(self) -> float:
        return _UNNARROWED * self.seconds

    @property
    def most_draws(self) -> float:
        return _MOST_DRAWN / self.design.size

    @property
    def _solver_seconds(self) -> float:
        times = self.levels // self.order
        own = cost.markov(times, self.order, self.local_width, self._rank, self.global_width)
        return cost.dense(self.global_width) + own

    @property
    def row_seconds(self) -> float:
        wide = self.global_width
        return cost.PRODUCT * (5e3 + wide**2 + self._rank * (2 * self.local_width + wide))

    @property
    def visit_seconds(self) -> float:
        """Each row meets its time's weights through a sparse matrix."""
        if not (rest := super().visit_seconds):
            return 0.0
        return rest + 2 * cost.ENTRY * self.rows * self.local_width

    @property
    def numbers(self) -> float:
        """The statistics, or else the factor."""
        return max(self.by_time.numbers, self.levels * (2 * self.order - 1) * self._rank**2)
