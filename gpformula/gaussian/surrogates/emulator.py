"""The surrogate of a field's whitened cross-products, interpolated between a few nodes.

They depend on the length-scales and on the amplitude's ratio to the noise alone, however many other
terms the model has, and they are smooth in those. What is interpolated is their Cholesky factor,
with its diagonal in logs, so that they stay positive definite.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Self, cast

import numpy as np
from scipy import special, stats
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from gpformula.arrays import Array
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.mode import Mode
from gpformula.gaussian.solvers.field import FieldSolver
from gpformula.gaussian.solvers.site_means import SiteMeans, Whitened
from gpformula.kernels import CompoundSymmetry
from gpformula.linalg import cholesky
from gpformula.threads import spread

# The polynomial under the spline, and the nodes to each of its coefficients.
_DEGREE, _NODES_PER_COEFFICIENT = 3, 2.5
# Distances to the nearest node, in sds of the nodes and as a root mean square over the dimensions.
# Beyond the nodes a cubic can rise again, and a chain would stick in that false mode. So past the
# first distance the log density is lowered by up to `_PENALTY`, and past the second it is -inf.
_TRUSTED, _REACH = 0.63, 0.9
_PENALTY = 20.0
# The nodes are at most this many times as spread out as the posterior. In the unconstrained space,
# none lies further from its mode than the second number.
_SPREAD, _LONGEST_STEP = 1.8, 5.0
_MOST_ROUNDS = 16
# It is tested at draws that are spread out by this factor, since later ones reach further.
_TESTED_SPREAD = 1.1
# The points and the degrees of freedom of the Student-t from which rough draws are resampled, and
# the largest weights that are cut to the next.
_TRIES, _FREEDOM, _CUT_WEIGHTS = 1500, 4, 10
# The nodes grow as the cube of the dimension, and each holds a matrix.
_MOST_DIMENSION, _MOST_ENTRIES = 7, 3e7
# With a factorisation cheaper than this many nominal seconds, interpolation saves nothing.
_LEAST_SECONDS = 4e-4


def _relative(marginal: Marginal, points: Array) -> Array:
    """What the field's whitening depends on, at points of the whole model."""
    solver, values = cast(FieldSolver, marginal.solver), marginal.design.space.values(points)
    return solver.relative(solver.means.block.root(values), marginal.noise(values) ** -2)


@dataclass(frozen=True, eq=False)
class Emulator:
    """The sites' columns are those of `orthonormal` times `mixture`.

    For each of `nodes`, a row of `table` has the factor of the orthonormal columns, with a unit
    diagonal and times `mixture`; then the logs of its diagonal; then the log determinant. It starts
    with `count` nodes, and a round adds half as many.
    """

    true: Marginal
    modes: Sequence[Mode]
    workers: int
    count: int
    orthonormal: SiteMeans
    mixture: Array
    nodes: Array
    table: Array

    @classmethod
    def of(cls, true: Marginal, modes: Sequence[Mode], workers: int) -> Self | None:
        """Without nodes; None unless the model has a field that makes emulation pay."""
        if not isinstance(solver := true.solver, FieldSolver):
            return None
        means, mode = solver.means, modes[0].point
        middle = _relative(true, mode)
        changes = ~np.isclose(_relative(true, mode + 0.1 * np.eye(len(mode))), middle, atol=0)
        dimension = int(min(changes.any(axis=0).sum(), changes.any(axis=1).sum()))
        count = int(_NODES_PER_COEFFICIENT * comb(dimension + _DEGREE, _DEGREE))
        slow = means.block.seconds(len(solver.scatter)) > _LEAST_SECONDS
        if not (
            slow and 0 < dimension <= _MOST_DIMENSION and 2 * count * solver.entries < _MOST_ENTRIES
        ):
            return None
        columns, mixture = np.linalg.qr(means.columns)
        empty = np.empty((0, middle.size)), np.empty((0, mixture.size + len(mixture) + 1))
        orthonormal = SiteMeans(means.block, columns, means.weight)
        return cls(true, modes, workers, count, orthonormal, mixture, *empty)

    @property
    def _solver(self) -> FieldSolver:
        return cast(FieldSolver, self.true.solver)

    @cached_property
    def marginal(self) -> Marginal:
        return Marginal(replace(self._solver, emulator=self))

    @property
    def description(self) -> str:
        name = self.orthonormal.block.name
        return f"The factorisations of {name} were emulated from {len(self.nodes)} true ones"

    @np.errstate(all="ignore")
    def _row(self, relative: Array) -> Array:
        sums, log_det = self.orthonormal.one(relative)
        factor = cholesky(sums)
        unit = (factor / factor.diagonal()).T @ self.mixture
        return np.r_[unit.ravel(), np.log(factor.diagonal()), log_det]

    def extended(self, points: Array) -> Self:
        """With the true values at these points of the whole model, where they can be computed."""
        nodes = np.unique(_relative(self.true, points), axis=0)
        nodes = nodes[~(nodes[:, None] == self.nodes).all(axis=2).any(axis=1)]
        found = spread(self._row, list(nodes), self.workers, self._solver.seconds)
        table = np.reshape(list(found), (len(nodes), self.table.shape[1]))
        sound = np.isfinite(table).all(axis=1)
        nodes, table = np.vstack([self.nodes, nodes[sound]]), np.vstack([self.table, table[sound]])
        return replace(self, nodes=nodes, table=table)

    @cached_property
    def _positive(self) -> Array:
        block = self._solver.means.block
        kernels = (kernel for kernel in block.term.kernels if isinstance(kernel, CompoundSymmetry))
        signed = [name for kernel in kernels for name in block.term.names_of(kernel.rho)]
        return ~np.isin(block.hyperparameters, signed)

    def _logs(self, relative: Array) -> Array:
        return np.where(self._positive, np.log(np.maximum(relative, 1e-300)), relative)

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        """The nodes' centre, and the map that gives them unit covariance where they vary."""
        logs = self._logs(self.nodes)
        _, sd, axes = np.linalg.svd((logs - logs.mean(axis=0)) / len(logs) ** 0.5, False)
        varies = sd > 1e-9
        return logs.mean(axis=0), axes[varies].T / sd[varies]

    def _standard(self, relative: Array) -> Array:
        return np.asarray((self._logs(relative) - self._axes[0]) @ self._axes[1])

    @cached_property
    def _spline(self) -> RBFInterpolator:
        """Of the table itself: each node's weight would be lost to rounding if two are close."""
        nodes = self._standard(self.nodes)
        return RBFInterpolator(nodes, self.table, kernel="quintic", degree=_DEGREE)

    def _distance(self, relative: Array) -> Array:
        """To the nearest node."""
        nodes = self._spline.y
        return np.asarray(
            cdist(self._standard(relative), nodes).min(axis=1) / nodes.shape[1] ** 0.5
        )

    @np.errstate(all="ignore")
    def __call__(self, relative: Array) -> Whitened:
        batch, flat = relative.shape[:-1], relative.reshape(-1, relative.shape[-1])
        found = self._spline(self._standard(flat))
        beyond = np.maximum(self._distance(flat) - _TRUSTED, 0) / (_REACH - _TRUSTED)
        found[:, -1] += 2 * _PENALTY * beyond**2
        found[~(beyond < 1)] = np.nan
        unit, logs, log_det = np.split(found, [self.mixture.size, -1], axis=1)
        root = (unit.reshape(-1, *self.mixture.shape) * np.exp(logs)[..., None]).reshape(
            *batch, *self.mixture.shape
        )
        return Whitened(root.mT @ root, log_det.reshape(batch))

    def doubt(self, points: Array) -> Array:
        """Draws at the edge of its reach would have gone further."""
        distance = self._distance(_relative(self.true, points))
        return np.where(distance < 0.9 * _TRUSTED, distance, np.inf)

    def _first_nodes(self, rng: np.random.Generator) -> Array:
        """A typical one lies one sd further out than a typical draw."""
        found, sds = [], min(1 + self.nodes.shape[1] ** -0.5, _SPREAD)
        for mode in self.modes:
            uniform = (
                stats.qmc.Halton(len(mode.point), seed=rng).random(self.count).clip(1e-9, 1 - 1e-9)
            )
            steps = sds * special.ndtri(uniform) @ np.linalg.cholesky(mode.covariance).T
            steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
            found += [mode.point[None], mode.point + steps]
        return np.concatenate(found)

    def _further_nodes(self, draws: Array, rng: np.random.Generator) -> Array:
        """Among the draws and a little beyond: a few at random, and then each time the furthest."""
        some = draws[rng.choice(len(draws), min(len(draws), 30 * self.count), replace=False)]
        some = some + rng.uniform(0, _SPREAD - 1.2, (len(some), 1)) * (some - draws.mean(axis=0))
        places = self._standard(_relative(self.true, some))
        chosen = list(range(min(self.count // 6, len(some))))
        gaps = cdist(places, np.vstack([self._spline.y, places[chosen]])).min(axis=1)
        for _ in range(self.count // 3):
            chosen.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, cdist(places, places[chosen[-1:]])[:, 0])
        return some[chosen]

    def _rough_draws(self, rng: np.random.Generator) -> Array:
        """By importance resampling in the field's hyperparameters and the noise.

        They show where it is wrong far sooner than chains would, which stick in false modes.
        """
        design, mode = self.true.design, self.modes[0]
        own = design.space.coordinates(
            [*self.orthonormal.block.hyperparameters, design.noise or ""]
        )
        root = np.linalg.cholesky(mode.covariance[np.ix_(own, own)])
        law = stats.multivariate_t(np.zeros(len(own)), df=_FREEDOM, seed=rng)
        steps = law.rvs(_TRIES).reshape(_TRIES, len(own))
        points = mode.point + steps @ np.linalg.solve(root, mode.covariance[own])
        weights = special.softmax(self.marginal.densities(points) - law.logpdf(steps))
        weights = np.minimum(weights, np.sort(weights)[-_CUT_WEIGHTS])
        return points[rng.choice(_TRIES, _TRIES, p=weights / weights.sum())]

    def to_refine(self, failed: bool) -> "Emulator | None":
        """Nodes are too costly to add unless it has."""
        return self if failed else None

    def refinements(self, points: Array | None) -> Iterator[tuple["Emulator", Array]]:
        emulator, draws, rng = self, points, np.random.default_rng(len(self.nodes))
        for _ in range(_MOST_ROUNDS):
            nodes = self._first_nodes(rng) if draws is None else emulator._further_nodes(draws, rng)
            if len((emulator := emulator.extended(nodes)).nodes) < 0.6 * self.count:
                return
            draws = emulator._rough_draws(rng) if points is None else points
            yield emulator, draws + (_TESTED_SPREAD - 1) * (draws - draws.mean(axis=0))
