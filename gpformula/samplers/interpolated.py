"""A target whose large sparse Gaussian is interpolated, and not factorised at each proposal.

What the interpolant misses joins the remainder, so the draws are still exact.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, combinations_with_replacement
from typing import cast

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Layout, Root
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.design.layout import SparseLayout
from gpformula.gaussian.conditional import Conditional, Parts
from gpformula.gaussian.each_point import EachPoint
from gpformula.gaussian.interpolated import Interpolated, Table
from gpformula.pilot.modes import Mode
from gpformula.samplers.target import Frame, Target

# Nodes stand this many sds from the middle, which is best for a quadratic under a normal law.
_NODE_SDS = 3**0.5
# The priors' roots are tabulated this many sds to either side.
_TABULATED_SDS = 3.5
# The nodes grow as the square of the dimension.
_MOST_DIMENSION = 5
# The interpolant is tried in so many directions, at these sds beyond a typical draw's distance. It
# holds while the kick that its error gives has a sum of squares below the last number.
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

    def extremes(self, sds: float) -> Array:
        """Of the points so many sds from the middle, the highest and lowest in each coordinate."""
        steps = sds * self._root / np.linalg.norm(self._root, axis=1, keepdims=True)
        return self.points(np.vstack([steps, -steps]))

    def steps(self, points: Array) -> Array:
        return np.asarray((points - self._middle)[:, self._coordinates] @ self._inverse.T)

    def _powers(self, points: Array) -> Array:
        pairs = combinations_with_replacement([np.ones(len(points)), *self.steps(points).T], 2)
        return np.column_stack([a * b for a, b in pairs])

    def shares(self, points: Array) -> Array:
        return self._powers(points) @ self._to_shares


class _MapRemainder:
    def value(self, weights: Parts, frame: Frame) -> Array:
        return self.with_gradient(weights, frame)[0]

    def with_gradient(self, weights: Parts, frame: Frame) -> tuple[Array, Parts]:
        assert isinstance(frame.own, EachPoint)
        shared = weights.shared - frame.known[:, : weights.shared.shape[1]]
        shared = np.column_stack([shared, -np.ones(len(shared))])
        members = cast(Sequence[Interpolated], frame.own.members)
        found = map(Interpolated.error, members, shared, weights.own)
        value, *gradient = map(np.array, zip(*found, strict=True))
        return value, Parts(*gradient)


class InterpolatedTarget(Target):
    """Further than `radius` sds from the middle it factorises, so the tails mix as well."""

    def __init__(self, plain: Target, stencil: _Stencil, table: Table, radius: float) -> None:
        layout = replace(plain.layout, interpolated=True)  # type: ignore[call-arg]
        remainders = [*plain.remainders, _MapRemainder()]
        super().__init__(replace(plain.statistics, layout=layout), remainders, plain.adjustment)
        self._stencil, self._table, self.radius = stencil, table, radius

    def _eliminated(
        self, point: Array, roots: Sequence[Root], precision: Array, known: Array
    ) -> EachPoint:
        near = np.linalg.norm(self._stencil.steps(point), axis=1) < self.radius
        table, members = self._table, []
        for at, shares in enumerate(self._stencil.shares(point)):
            own = [roots[block].at(at) for block in self.layout.own]
            solved = table.between(shares) if near[at] else table.anew(own, precision[at])
            members.append(Interpolated(table, solved, own, precision[at], known[at]))
        return EachPoint(members)

    def remainder(self, frame: Frame, weights: Parts, noise: Array) -> Array:
        own = noise[:, self.layout.shared_width :]
        return super().remainder(frame, weights, noise) + np.vecdot(own, own) / 2

    def _remainder_and_kick(
        self, frame: Frame, conditional: Conditional, weights: Parts, noise: Array
    ) -> tuple[Array, Array]:
        total, kick = super()._remainder_and_kick(frame, conditional, weights, noise)
        own = noise[:, self.layout.shared_width :]
        kick[:, self.layout.shared_width :] += own
        return total + np.vecdot(own, own) / 2, kick


@np.errstate(all="ignore")
def _radius(plain: Target, stencil: _Stencil, table: Table, rng: np.random.Generator) -> float:
    """Within which the interpolant holds; zero if that is too little to be of use."""
    quadratic = Target(plain.statistics, (), plain.adjustment)
    target, held = InterpolatedTarget(quadratic, stencil, table, np.inf), 0.0
    directions = rng.standard_normal((_DIRECTIONS // 2, stencil.steps(stencil.nodes).shape[1]))
    directions = np.vstack([directions, -directions])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for radius in directions.shape[1] ** 0.5 + np.array(_RADII):
        points = stencil.points(radius * directions)
        roots = target.design.roots(target.design.space.values(points))
        frame = target.frame(points, roots)
        conditional = target.conditional(frame, roots)
        noise = rng.standard_normal((len(points), conditional.noise_size))
        kick = target.evaluate(frame, conditional, noise).kick
        if not np.vecdot(kick, kick).mean() < _ROUGH:
            break
        held = float(radius)
    return held


def _coordinates(layout: Layout) -> Array:
    """Those that the own weights' elimination depends on."""
    names = [name for block, _, _ in layout.own_blocks() for name in block.hyperparameters]
    return layout.design.space.coordinates([*names, *layout.design.scalars])


def worth_interpolating(layout: Layout) -> bool:
    design = layout.design
    if not isinstance(layout, SparseLayout) or design.likelihood.collapsible:
        return False
    if design.space.mixings or not 0 < len(_coordinates(layout)) <= _MOST_DIMENSION:
        return False
    return not layout.zero_sums and 2 * replace(layout, interpolated=True).seconds < layout.seconds


def _with_quick_roots(plain: Target, stencil: _Stencil) -> Target:
    design = plain.design
    values = design.space.values(stencil.extremes(_TABULATED_SDS))
    for at, block in enumerate(design.blocks):
        if isinstance(block, SparseBlock):
            design = design.with_block(at, block.near(values))
    statistics = replace(plain.statistics, layout=replace(plain.layout, design=design))
    return Target(statistics, plain.remainders, plain.adjustment)


def interpolated(plain: Target, centre: Mode, workers: int, rng: np.random.Generator) -> Target:
    """The same posterior on an interpolant about `centre`, if that pays and holds."""
    if not worth_interpolating(plain.layout):
        return plain
    stencil, nodes = _Stencil(centre, _coordinates(plain.layout)), []
    plain = _with_quick_roots(plain, stencil)
    design, layout = plain.design, plain.layout
    for point, precision in zip(stencil.nodes, plain.rows_at(stencil.nodes)[0], strict=True):
        values = design.space.values(point)
        nodes.append(([block.root(values) for block, _, _ in layout.own_blocks()], precision))
    table = Table.of(plain.statistics, nodes, workers)
    if table is None or not (radius := _radius(plain, stencil, table, rng)):
        return plain
    return InterpolatedTarget(plain, stencil, table, radius)
