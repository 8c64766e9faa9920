"""A target whose large sparse Gaussian is interpolated, and not factorised at each proposal.

What the interpolant misses joins the remainder, so the draws are still exact.
"""

from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement
from typing import cast

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Root
from gpformula.gaussian.conditional import Parts
from gpformula.gaussian.mode import Mode
from gpformula.gaussian.solvers.each_point import EachPoint
from gpformula.gaussian.surrogates.interpolated import Interpolated, Table, saved_seconds
from gpformula.samplers.target.quadratic import Quadratic
from gpformula.samplers.target.target import Given, Target

# Nodes stand this many sds from the middle, which is best for a quadratic under a normal law.
_NODE_SDS = 3**0.5
# The nodes grow as the square of the dimension.
_MOST_DIMENSION = 5
# The interpolant is tried in so many directions, at these sds beyond a typical draw's distance. It
# holds while the gradient of its error has a sum of squares below the last number.
_DIRECTIONS, _RADII, _ROUGH = 6, (1.0, 2.0, 3.0, 4.5, 7.0), 2.0


class _Stencil:
    """The nodes of a quadratic in some coordinates about a mode, and their shares at any point."""

    def __init__(self, centre: Mode, coordinates: Array) -> None:
        self._middle, self._coordinates = centre.point, coordinates
        self._root = np.linalg.cholesky(centre.part(coordinates).covariance)
        self._inverse, axes = np.linalg.inv(self._root), np.eye(len(coordinates))
        steps = _NODE_SDS * np.array([*axes, *((a + b) / 2**0.5 for a, b in combinations(axes, 2))])
        self.nodes = self.points(np.vstack([0 * axes[:1], steps, -steps]))
        self._to_shares = np.linalg.pinv(self._powers(self.nodes))

    def points(self, steps: Array) -> Array:
        """So many sds from the middle."""
        points = np.tile(self._middle, (len(steps), 1))
        points[:, self._coordinates] += steps @ self._root.T
        return points

    def steps(self, points: Array) -> Array:
        return np.asarray((points - self._middle)[:, self._coordinates] @ self._inverse.T)

    def _powers(self, points: Array) -> Array:
        pairs = combinations_with_replacement([np.ones(len(points)), *self.steps(points).T], 2)
        return np.column_stack([a * b for a, b in pairs])

    def shares(self, points: Array) -> Array:
        return self._powers(points) @ self._to_shares


class InterpolatedTarget(Target):
    """Further than `radius` sds from the middle it factorises, so the tails mix as well."""

    def __init__(self, plain: Target, stencil: _Stencil, table: Table, radius: float) -> None:
        super().__init__(plain.solver, plain.remainder)
        self._stencil, self._table, self.radius = stencil, table, radius

    @property
    def seconds(self) -> float:
        return super().seconds - saved_seconds(self.solver)

    def _eliminate(self, point: Array, roots: Sequence[Root], quadratic: Quadratic) -> EachPoint:
        near = np.linalg.norm(self._stencil.steps(point), axis=1) < self.radius
        table, members = self._table, []
        for at, shares in enumerate(self._stencil.shares(point)):
            local, precision = (
                [roots[block].at(at) for block in self.layout.local],
                quadratic.precision[at],
            )
            solved = table.between(shares) if near[at] else table.anew(local, precision)
            members.append(Interpolated(table, solved, local, precision, quadratic.subtracted[at]))
        return EachPoint(members)

    def error(self, given: Given, weights: Parts, whitened: Array) -> tuple[Array, Parts, Array]:
        """What the interpolant misses; its gradient in the weights, and the rest of that in e."""
        centred = np.column_stack(
            [weights.global_ - given.conditional.prior_mean, -np.ones(len(whitened))]
        )
        members = cast(Sequence[Interpolated], cast(EachPoint, given.conditional.local).members)
        found = map(Interpolated.error, members, centred, weights.local)
        value, *gradient = map(np.array, zip(*found, strict=True))
        local = whitened * (np.arange(whitened.shape[1]) >= self.layout.global_width)
        return value + np.vecdot(local, local) / 2, Parts(*gradient), local

    def _remainder(
        self, given: Given, weights: Parts, whitened: Array, gradient: bool
    ) -> tuple[Array, Array | None]:
        assert self.remainder is not None
        error, slope, local = self.error(given, weights, whitened)
        value, more = self.remainder(weights, given.quadratic, gradient)
        if more is None:
            return value + error, None
        return value + error, given.conditional.pull_back(Parts(*map(np.add, slope, more))) + local


@np.errstate(all="ignore")
def _radius(plain: Target, stencil: _Stencil, table: Table, rng: np.random.Generator) -> float:
    """Within which the interpolant is quick to sample on; zero if that is too little."""
    target, held = InterpolatedTarget(plain, stencil, table, np.inf), 0.0
    directions = rng.standard_normal((_DIRECTIONS // 2, stencil.steps(stencil.nodes).shape[1]))
    directions = np.vstack([directions, -directions])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for radius in directions.shape[1] ** 0.5 + np.array(_RADII):
        given = target.given(stencil.points(radius * directions))
        whitened = rng.standard_normal((len(directions), given.conditional.whitened_size))
        _, slope, local = target.error(given, given.conditional.weights(whitened), whitened)
        gradient = given.conditional.pull_back(slope) + local
        if not np.vecdot(gradient, gradient).mean() < _ROUGH:
            break
        held = float(radius)
    return held


def worth_interpolating(plain: Target) -> bool:
    return 2 * saved_seconds(plain.solver) > plain.solver.seconds


def interpolated(plain: Target, centre: Mode, workers: int, rng: np.random.Generator) -> Target:
    """The same posterior on an interpolant about `centre`, if that pays and holds."""
    design, blocks = plain.design, [block for block, _, _ in plain.layout.local_blocks()]
    names = [*(name for block in blocks for name in block.hyperparameters), *design.scalars]
    coordinates = design.space.coordinates(names)
    possible = not (plain.exact or design.space.mixings) and 0 < len(coordinates) <= _MOST_DIMENSION
    if not (possible and worth_interpolating(plain)):
        return plain
    stencil = _Stencil(centre, coordinates)
    roots = ([block.root(design.space.values(x)) for block in blocks] for x in stencil.nodes)
    nodes = list(zip(roots, plain.quadratic(stencil.nodes).precision, strict=True))
    table = Table.of(plain.solver, nodes, workers)
    if table is None or not (radius := _radius(plain, stencil, table, rng)):
        return plain
    return InterpolatedTarget(plain, stencil, table, radius)
