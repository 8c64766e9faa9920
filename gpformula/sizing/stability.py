"""The test of a basis: how far the fitted function moves when another basis replaces it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpformula.arrays import Array
from gpformula.design import KernelBlock, Root
from gpformula.gaussian.compression.block import CompressedBlock
from gpformula.gaussian.conditional import Conditional
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.partial import Partial, Probed, probed
from gpformula.kernels import Values
from gpformula.sizing.probes import Probes

MOST_SHIFT, MOST_STRETCH = 0.5, 0.2
"""Past either of these, a basis is reported as a problem."""

# The same for an automatic basis, which is held to a stricter standard when it is chosen.
_AUTOMATIC_SHIFT, _AUTOMATIC_STRETCH = 0.1, 0.05


@dataclass(frozen=True)
class PosteriorShift:
    """The largest shift of the mean, in posterior sds, and the largest relative change of sd."""

    shift: float = 0.0
    stretch: float = 0.0

    @property
    def size(self) -> float:
        """1 is the most that an automatic basis may move."""
        return max(self.shift / _AUTOMATIC_SHIFT, self.stretch / _AUTOMATIC_STRETCH)

    @property
    def harmful(self) -> bool:
        return self.shift > MOST_SHIFT or self.stretch > MOST_STRETCH


@dataclass(frozen=True, eq=False)
class Curve:
    """The fitted function's conditional mean and sd at the probes, and the log evidence."""

    mean: Array
    sd: Array
    evidence: float

    def against(self, reference: "Curve") -> PosteriorShift:
        # Where the reference is certain, as outside a mask, differences are rounding error.
        floor = 1e-6 * reference.sd.max() + 1e-300
        sd = reference.sd + floor
        shift, stretch = np.abs(self.mean - reference.mean) / sd, np.abs((self.sd + floor) / sd - 1)
        return PosteriorShift(float(shift.max()), float(stretch.max()))


class Trial:
    """One basis, ready to give its fitted function at any hyperparameters."""

    def __init__(self, marginal: Marginal, probes: Probes) -> None:
        self.marginal, self._probes = marginal, probes

    @cached_property
    def _probed(self) -> Probed:
        return probed(
            self.marginal.layout, self._probes.features, self._probes.count, self._probes.skip
        )

    def _log_marginal(self, values: Values) -> tuple[float, Conditional | None]:
        return self.marginal.log_marginal(values)

    def evidence(self, values: Values) -> float:
        return self._log_marginal(values)[0]

    def curve(self, values: Values) -> Curve:
        (evidence, conditional), rows = self._log_marginal(values), self._probed
        if conditional is None:
            return Curve(np.zeros(len(rows.matrix)), np.ones(len(rows.matrix)), evidence)
        mean, variance = conditional.moments(rows.matrix, rows.level)
        variance += rows.variance * self.marginal.noise(values) ** 2
        return Curve(mean + rows.mean, np.sqrt(variance), evidence)


class TermTrial(Trial):
    """One term's basis, with the other terms integrated out."""

    def __init__(self, partial: Partial, probes: Probes) -> None:
        super().__init__(partial.marginal, probes)
        self.partial = partial

    @cached_property
    def _probed(self) -> Probed:
        return self.partial.probed(self._probes.features, self._probes.count)


class CutTrial(Trial):
    """A term with only its inner basis functions `kept`: a smaller k, at no cost in statistics."""

    def __init__(self, whole: TermTrial, kept: Array) -> None:
        self.marginal, self._whole, self._kept = whole.marginal, whole, kept

    @cached_property
    def _probed(self) -> Probed:
        return self._whole._probed

    def _root(self, at: int, values: Values) -> Root:
        block = self.marginal.design.blocks[at]
        if at != self._whole.partial.block:
            return block.root(values)
        assert isinstance(block, KernelBlock | CompressedBlock)
        return block.cut_root(values, self._kept)

    def _log_marginal(self, values: Values) -> tuple[float, Conditional | None]:
        roots = [self._root(at, values) for at in range(len(self.marginal.design.blocks))]
        return self.marginal.log_marginal(values, roots)
