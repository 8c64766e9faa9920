"""Trying bases for one kernel, while every other term stays as it is."""

from dataclasses import dataclass, field, replace

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Design, GpFactor, KernelPosition
from gpformula.gaussian.expansion.observations import Working
from gpformula.gaussian.mode import Mode
from gpformula.gaussian.partial import Partial
from gpformula.gaussian.training import Training
from gpformula.kernels import Truncated
from gpformula.sizing.probes import Probes
from gpformula.sizing.stability import CutTrial, TermTrial, Trial


@dataclass(frozen=True, eq=False)
class Focus:
    """`design` has the other terms' present bases, and `compressed` the same compressed.

    Their hyperparameters are held at `mode`.
    """

    training: Training
    working: Working | None
    probes: Probes
    design: Design
    compressed: Design
    mode: Mode
    place: KernelPosition
    _trials: dict[Truncated, TermTrial] = field(default_factory=dict)

    def factor(self, kernel: Truncated) -> GpFactor:
        return GpFactor(
            self.design.block_at(self.place).with_kernel(self.place.position, kernel), kernel
        )

    def trial(self, kernel: Truncated) -> TermTrial:
        if kernel not in self._trials:
            block = self.training.compress(self.factor(kernel).block)
            design = self.compressed.with_block(self.place.block, block)
            whole = self.training.marginal(design, self.working)
            partial = Partial(whole, self.place.block, design.space.values(self.mode.point))
            self._trials[kernel] = TermTrial(partial, self.probes)
        return self._trials[kernel]

    def cut(self, kernel: Truncated, smaller: Truncated) -> Trial:
        """The trial of a basis that differs from `kernel` in a smaller k alone."""
        if self.factor(kernel).block.dense:  # whose smaller bases are no part of the larger
            return self.trial(smaller)
        kept = self.factor(kernel).block.spread(self.place.position, kernel.within(smaller))
        return CutTrial(self.trial(kernel), kept)

    def keeping(self, *kernels: Truncated) -> "Focus":
        """Without the memory that the trials of other kernels take."""
        return replace(self, _trials={k: x for k, x in self._trials.items() if k in kernels})

    @property
    def coordinates(self) -> Array:
        """Those of a whole point that belong to the term or the noise."""
        names = [*self.design.block_at(self.place).hyperparameters, self.design.noise or ""]
        return self.design.space.coordinates(names)

    def lscale_range(self, points: list[Array]) -> tuple[Array, Array]:
        """Per axis, the shortest and the longest length-scale at these whole points."""
        factor, values = (
            self.design.factor_at(self.place),
            self.design.space.values(np.array(points)),
        )
        axes = range(len(factor.kernel.k))
        found = [np.array([values[name] for name in factor.lscales(axis)]) for axis in axes]
        return np.array([each.min() for each in found]), np.array([each.max() for each in found])
