"""Planning the transport map: which weights are whitened together, and by what quadratic.

The best-informed weights go first, in one dense stage. Terms with many levels follow, a stage each
whose levels share a factorisation, and the rest are mapped one by one. Each stage's quadratic has
the later stages integrated out, at the pilot's mode.
"""

from collections.abc import Sequence

import numpy as np

from gpformula.arrays import Array
from gpformula.compiler import DiagonalStage, FullStage, Stage
from gpformula.design import VARIANCE_FLOOR
from gpformula.inference.marginal import Conditional
from gpformula.inference.pilot import Pilot
from gpformula.inference.stability import lscale_ends

_INFORMED = 0.5
_LEAST_CORE = 100
_WIDEST_RUN = 150
_SAMPLED_RUNS = 6
_MOST_PULL = 1_000_000


def _covariance_columns(conditional: Conditional, index: Array, size: int) -> Array:
    units = np.zeros((size, len(index)))
    units[index, np.arange(len(index))] = 1
    return conditional.solve(units)


class _Planner:
    def __init__(self, pilot: Pilot) -> None:
        self.pilot, self.design, self.values = pilot, pilot.design, pilot.values
        design = self.design
        self.explicit = np.array(list(design.explicit), dtype=int)
        self.variance = design.variance(self.values)
        ends = [end for site in design.sites for end in lscale_ends(pilot, site)]
        points = np.array([*(mode.point for mode in pilot.modes), *ends])
        self.widest = (
            design.variance(design.space.values(points)).reshape(len(points), -1).max(axis=0)
        )
        self.information = (
            pilot.marginal.statistics.information / pilot.marginal.noise(self.values) ** 2
        )
        self.centre = pilot.marginal.conditional(self.values).mean - design.fixed_mean
        # How later weights follow earlier ones does not depend on the earlier ones' prior.
        self.loose = self._conditional(self.explicit, 1.0, self.explicit[:0])

    def _conditional(self, index: Array, variance: Array | float, given: Array) -> Conditional:
        changed = self.variance.copy()
        changed[given], changed[index] = VARIANCE_FLOOR, variance
        return self.pilot.marginal.conditional(self.values, changed)

    def _threshold_response(self) -> Array:
        """The derivative of the weights' mode in the thresholds themselves."""
        space, point, names = self.design.space, self.pilot.modes[0].point, self.design.thresholds
        if not names or self.pilot.response is None:
            return np.zeros((self.design.size, len(names)))
        steps = 1e-6 * np.eye(space.dimension)[~self.pilot.marginal.movable]
        moved = space.values(point + steps)
        jacobian = np.array([(moved[name] - self.values[name]) / 1e-6 for name in names])
        return self.pilot.response @ np.linalg.pinv(jacobian)

    def _regression(self, index: Array, given: Array) -> Array:
        """The conditional mean of these weights, as columns: at zero, then per known value."""
        columns = _covariance_columns(self.loose, given, self.design.size)
        sd = np.sqrt(columns[given, np.arange(len(given))])
        slopes = np.linalg.solve(columns[given] / np.outer(sd, sd), (columns[index] / sd).T).T / sd
        response = self._threshold_response()
        slopes = np.hstack([slopes, response[index] - slopes @ response[given]])
        known = np.r_[self.centre[given], [self.values[name] for name in self.design.thresholds]]
        return np.column_stack([self.centre[index] - slopes @ known, slopes])

    def full(self, runs: Array, given: Array, variance: Array | float) -> Stage:
        """`runs` is copies × width; `variance` is a prior wide enough to show the curvature."""
        sample = runs[np.unique(np.linspace(0, len(runs) - 1, _SAMPLED_RUNS).astype(int))]
        sd = np.sqrt(np.broadcast_to(variance, runs.shape[1]))
        whitened = np.zeros((len(sd), len(sd)))
        for run in sample:
            columns = _covariance_columns(
                self._conditional(run, sd**2, given), run, self.design.size
            )
            whitened += np.linalg.inv(columns[run] / np.outer(sd, sd)) / len(sample)
        curvatures, axes = np.linalg.eigh((whitened + whitened.T) / 2)
        gram = (axes * np.maximum(curvatures - 1, 0)) @ axes.T / np.outer(sd, sd)
        mean = self._regression(runs.ravel(), given).reshape(*runs.shape, -1)
        slope = ((gram + np.diag(1 / self.variance[runs[0]])) @ mean).reshape(runs.size, -1)
        return FullStage(runs.ravel(), gram, slope[:, 0], given, slope[:, 1:])

    def diagonal(self, index: Array, given: Array) -> Stage:
        shrinkage = self._conditional(index, self.widest[index], given).shrinkage[index]
        gram = shrinkage / np.maximum(1 - shrinkage, 1e-12) / self.widest[index]
        gram = np.clip(gram, 0, self.information[index])
        slope = (gram + 1 / self.variance[index])[:, None] * self._regression(index, given)
        return DiagonalStage(index, gram, slope[:, 0], given, slope[:, 1:])


def plan_transport(pilot: Pilot, most_core: int | None = None) -> Sequence[Stage] | None:
    """None where a transport would not pay: no weight is informed, or the map is too large."""
    planner, design = _Planner(pilot), pilot.design
    if most_core is None:
        # The core's factorisation may cost about as much as the likelihood does.
        entries = pilot.source.n * sum(block.width for block in design.blocks)
        most_core = max(_LEAST_CORE, int(1.5 * entries ** (1 / 3)))
    strength = planner.widest * planner.information
    strength[planner.explicit] = 0
    if not (strength > _INFORMED).any():
        return None
    everything, replicated = np.arange(design.size), []
    for at in sorted(range(len(design.blocks)), key=lambda at: -design.blocks[at].size):
        block, span = design.blocks[at], design.spans[at]
        if (strength > _INFORMED).sum() > most_core and block.copies > 2:
            if block.even and 1 < block.width <= _WIDEST_RUN:
                replicated.insert(0, everything[span].reshape(block.copies, block.width))
            if block.width == 1 or (block.even and block.width <= _WIDEST_RUN):
                strength[span] = 0
    core = np.sort(
        np.argsort(-strength, kind="stable")[: min(most_core, (strength > _INFORMED).sum())]
    )
    first = np.r_[planner.explicit, core]
    if (design.size - len(first)) * len(first) > 5 * _MOST_PULL:
        return None
    stages = [planner.full(core[None], planner.explicit, planner.widest[core])] if len(core) else []
    done = first
    for runs in replicated:
        given = done if runs.size * len(done) < _MOST_PULL else first
        stages.append(planner.full(runs, given, planner.widest[runs[0]].max()))
        done = np.r_[done, runs.ravel()]
    if len(rest := np.setdiff1d(everything, done)):
        stages.append(planner.diagonal(rest, done if len(rest) * len(done) < _MOST_PULL else first))
    return stages
