"""Planning the transport map: which weights are whitened together, and by what quadratic.

Weights that the data say little about come first, non-centred. The well-informed core follows in
one dense stage, given those. Terms with many levels come last: a stage each, whose levels share a
factorisation, or else weight by weight. Each stage's quadratic has the later stages integrated out
at the pilot's mode, so with no such terms the core's is right at any hyperparameters. A block with
a dense root is never split: it has a stage of its own, after the core.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpformula.arrays import Array
from gpformula.compiler import DiagonalStage, FullStage, RootStage, Stage
from gpformula.design import VARIANCE_FLOOR
from gpformula.design.blocks.roots import DiagonalRoot, Root
from gpformula.gaussian.conditional import Conditional
from gpformula.gaussian.expansion.rowwise import Rowwise
from gpformula.pilot.pilot import Pilot

# A weight is informed if its prior variance times the data's precision for it is above this.
_INFORMED = 0.5
# A dense stage of this many weights costs little beside any likelihood.
_LEAST_CORE = 80
# Levels share a factorisation up to this many weights each; it is averaged over so many of them.
_WIDEST_RUN, _SAMPLED_RUNS = 150, 6
# The most entries of a stage's dependence on earlier ones.
_MOST_PULL = 1_000_000
# Of a forward difference in a threshold.
_STEP = 1e-4


class _Planner:
    """`widest` is each weight's largest prior variance over the plausible hyperparameters."""

    def __init__(self, pilot: Pilot, information: Array) -> None:
        self.pilot, self.design, self.values = pilot, pilot.design, pilot.values
        self.marginal = marginal = pilot.uncompressed
        design = self.design
        self.variance = design.variance(self.values)
        roots = enumerate(design.roots(self.values))
        self.dense = {at: root for at, root in roots if root.axes == 2}
        ends = [end for ends in pilot.ends.values() for end in ends]
        points = np.array([*(mode.point for mode in pilot.modes), *ends])
        self.widest = design.variance(design.space.values(points)).reshape(len(points), -1).max(0)
        self.information = information / marginal.noise(self.values) ** 2
        self.centre = marginal.conditional(self.values).mean - design.fixed_mean

    def _conditional(self, index: Array, variance: Array | float, given: Array) -> Conditional:
        changed = self.variance.copy()
        changed[given], changed[index] = VARIANCE_FLOOR, variance
        roots: list[Root] = []
        for at, (block, span) in enumerate(zip(self.design.blocks, self.design.spans, strict=True)):
            if at in self.dense and span.start not in index and span.start not in given:
                roots.append(self.dense[at])
                continue
            runs = changed[span].reshape(block.copies, block.width)
            alike = block.exchangeable and at in self.marginal.layout.local
            roots.append(DiagonalRoot(np.sqrt(runs[:1] if alike else runs)))
        conditional = self.marginal.log_marginal(self.values, roots)[1]
        if conditional is None:
            raise np.linalg.LinAlgError
        return conditional

    def _covariance_columns(self, conditional: Conditional, index: Array) -> Array:
        units = np.zeros((self.design.size, len(index)))
        units[index, np.arange(len(index))] = 1
        return conditional.solve(units)

    @cached_property
    def _threshold_response(self) -> Array:
        """The derivative of the weights' mode in each threshold."""
        names, observations = self.design.thresholds, self.pilot.training.observations
        if not names:
            return np.zeros((self.design.size, 0))
        rowwise, conditional = (
            Rowwise(self.design, observations),
            self.marginal.conditional(self.values),
        )
        eta = rowwise.eta(conditional.mean)
        here = observations.derivatives(eta, self.values)[0]
        moved = (self.values | {name: self.values[name] + _STEP} for name in names)
        changes = (observations.derivatives(eta, values)[0] - here for values in moved)
        return conditional.solve(np.transpose([rowwise.pull_back(x / _STEP) for x in changes]))

    def _regression(self, index: Array, given: Array) -> Array:
        """The conditional mean of these weights, as columns: at zero, then per known value."""
        # How later weights follow earlier ones does not depend on the earlier ones' own prior.
        columns = self._covariance_columns(self._conditional(given, 1.0, given[:0]), given)
        slopes = np.linalg.solve(columns[given], columns[index].T).T
        response = self._threshold_response
        slopes = np.hstack([slopes, response[index] - slopes @ response[given]])
        known = np.r_[self.centre[given], [self.values[name] for name in self.design.thresholds]]
        return np.column_stack([self.centre[index] - slopes @ known, slopes])

    def full(self, runs: Array, given: Array, variance: Array) -> Stage:
        """`runs` is copies × width; `variance` is a prior wide enough to show the curvature."""
        conditional = self._conditional(runs, variance, given)
        sample = runs[np.unique(np.linspace(0, len(runs) - 1, _SAMPLED_RUNS).astype(int))]
        scale = np.sqrt(np.outer(variance, variance))
        whitened = np.mean(
            [np.linalg.inv(self._covariance_columns(conditional, r)[r] / scale) for r in sample], 0
        )
        curvatures, axes = np.linalg.eigh((whitened + whitened.T) / 2)
        gram = (axes * np.maximum(curvatures - 1, 0)) @ axes.T / scale
        mean = self._regression(runs.ravel(), given).reshape(*runs.shape, -1)
        for at, root in self.dense.items():
            if self.design.spans[at].start == runs[0, 0]:
                in_prior = np.linalg.solve(root.array.mT, np.linalg.solve(root.array, mean))
                slope = (gram @ mean + in_prior).reshape(runs.size, -1)
                return RootStage(runs.ravel(), gram, slope[:, 0], given, slope[:, 1:], at)
        slope = ((gram + np.diag(1 / self.variance[runs[0]])) @ mean).reshape(runs.size, -1)
        return FullStage(runs.ravel(), gram, slope[:, 0], given, slope[:, 1:])

    def diagonal(self, index: Array, given: Array, least: float = 0.0) -> Stage:
        """Weights that the data shrink by less than `least` stay non-centred."""
        shrinkage = self._conditional(index, self.variance[index], given).shrinkage()[index]
        gram = shrinkage / np.maximum(1 - shrinkage, 1e-12) / self.variance[index]
        gram = np.clip(gram, 0, self.information[index]) * (shrinkage >= least)
        slope = (gram + 1 / self.variance[index])[:, None] * self._regression(index, given)
        slope[shrinkage < least] = 0
        return DiagonalStage(index, gram, slope[:, 0], given, slope[:, 1:])


@dataclass(frozen=True, eq=False)
class _Partition:
    weak: Array
    core: Array
    replicated: list[Array]
    levelled: Array


def _partition(planner: _Planner, pinned: Array, most_core: int) -> _Partition:
    design, own = planner.design, planner.marginal.layout.local
    strength = planner.widest * planner.information
    strength[pinned] = 0
    everything, replicated, levelled = np.arange(design.size), [], [pinned[:0]]
    for at in sorted(range(len(design.blocks)), key=lambda at: -design.blocks[at].size):
        block, span = design.blocks[at], design.spans[at]
        crowded = (strength > _INFORMED).sum() > most_core and block.copies > 2
        dense = at in planner.dense
        if not dense and (block.outer is None or not (crowded or at in own)):
            continue
        if dense or (block.exchangeable and 1 < block.width <= _WIDEST_RUN):
            replicated.append(everything[span].reshape(block.copies, block.width))
        elif block.width == 1 or at in own:
            levelled.append(everything[span])
        else:
            continue
        strength[span] = 0
    count = min(most_core, int((strength > _INFORMED).sum()))
    core = np.sort(np.argsort(-strength, kind="stable")[:count])
    placed = np.concatenate([pinned, core, *levelled, *(runs.ravel() for runs in replicated)])
    weak = np.setdiff1d(everything, placed)
    return _Partition(weak, core, replicated[::-1], np.concatenate(levelled))


def plan_transport(pilot: Pilot, most_core: int | None = None) -> Sequence[Stage] | None:
    """None if it would not pay: no weight is informed, or the map is sparse or too large."""
    if (information := pilot.uncompressed.solver.information()) is None:
        return None
    try:
        return _plan(_Planner(pilot, information), most_core)
    except np.linalg.LinAlgError:
        return None


def _plan(planner: _Planner, most_core: int | None) -> Sequence[Stage] | None:
    pilot, design = planner.pilot, planner.design
    if most_core is None:
        # The core's factorisation may cost about as much as the likelihood does.
        entries = pilot.source.n * sum(block.width for block in design.blocks)
        most_core = max(_LEAST_CORE, int(1.2 * entries ** (1 / 3)))
    done = np.array(list(design.pinned), dtype=int)
    parts = _partition(planner, done, most_core)
    first = np.r_[done, parts.core]
    if len(done) + len(parts.weak) == design.size or design.size * len(first) > 5 * _MOST_PULL:
        return None
    stages = []
    if len(parts.weak):
        stages.append(planner.diagonal(parts.weak, done, least=0.7))
        done = np.r_[done, parts.weak]
    if len(parts.core):
        stages.append(planner.full(parts.core[None], done, planner.widest[parts.core]))
        done = np.r_[done, parts.core]
    for runs in parts.replicated:
        given = done if runs.size * len(done) < _MOST_PULL else first
        stages.append(planner.full(runs, given, np.full(runs.shape[1], planner.widest[runs].max())))
        done = np.r_[done, runs.ravel()]
    if len(parts.levelled):
        given = done if len(parts.levelled) * len(done) < _MOST_PULL else first
        stages.append(planner.diagonal(parts.levelled, given))
    return stages
