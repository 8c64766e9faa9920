"""A whole term beyond its data: every draw, level and column of a product."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array, runs
from gpformula.design import KernelBlock
from gpformula.gaussian.marginal import pick
from gpformula.kernels import Boxed, Features, Hilbert, Values, row_product
from gpformula.results.prediction.forecast.box import Box
from gpformula.results.prediction.forecast.paths import WAVES, Paths, Waves

# The draws are halved this often by length-scale, and each group shares one factorisation.
_HALVINGS = 4

#: The features of the training rows, and the precision with which each sees the term.
Training = tuple[Features, Array]


def open_kernels(block: KernelBlock) -> tuple[Boxed, ...]:
    """The factors whose boundary is only a means of computing, since the user gave no `c`.

    A warped product has those on knots, and any other keeps its boundary.
    """
    if block.knotted:
        return block.knotted
    return tuple(kernel for kernel in block.inner if isinstance(kernel, Hilbert) and kernel.auto_c)


def beyond_data(block: KernelBlock, features: Features) -> Array:
    """Which rows lie outside the range of the data, and of any `bounds=`, in an open factor."""
    box = Box(open_kernels(block))
    return box.outside(box.points(features))


def halve(logs: Array, times: int) -> list[Array]:
    """Positions of draws with like hyperparameters, by halving along the most varied."""
    groups = [np.arange(len(logs))]
    for _ in range(times):
        ordered = (g[np.argsort(logs[g, logs[g].std(0).argmax()], kind="stable")] for g in groups)
        groups = [half for each in ordered for half in np.array_split(each, 2) if len(half)]
    return [np.sort(each) for each in groups]


class _Data(NamedTuple):
    """The point, level and mass of each informative row; and levels × columns of precision."""

    points: Array
    levels: Array
    mass: Array
    precision: Array


class _Group(NamedTuple):
    draws: Array
    paths: Paths


class StationaryForecast:
    """The exact GP continued from each draw of a block's weights, a fixed function of the row.

    The factors other than the open ones (levels, cycles, multipliers) have bases that hold
    everywhere. Each column of their product multiplies its own independent GP in the open inputs.
    """

    def __init__(self, block: KernelBlock, values: Values, training: Training | None) -> None:
        self.block, self._values, self._training = block, values, training
        self.box = Box(open_kernels(block))
        self._open = [at for at, kernel in enumerate(block.inner) if kernel in self.box.kernels]
        others = tuple(kernel for at, kernel in enumerate(block.inner) if at not in self._open)
        self._rest = replace(block, inner=others)
        self._seed = [*hashlib.sha256(f"{block.predictor} {block.name}".encode()).digest()]
        self._grouped: dict[int, list[_Group]] = {}

    def _columns(self, features: Features, rows: int) -> Array:
        return row_product([np.ones((rows, 1)), *(k.basis(features) for k in self._rest.inner)])

    def _levels(self, features: Features, rows: int) -> Array:
        outer = self.block.outer
        return np.zeros(rows, dtype=int) if outer is None else features[outer.key]

    @cached_property
    def _data(self) -> _Data:
        outer = self.block.outer
        precision = np.zeros((outer.levels if outer else 1, self._rest.width))
        if self._training is None:
            return _Data(np.empty((0, 0)), np.empty(0, dtype=int), np.empty(0), precision)
        features, weight = self._training
        squares = weight[:, None] * self._columns(features, len(weight)) ** 2
        levels, mass = self._levels(features, len(weight)), squares.sum(axis=1)
        np.add.at(precision, levels, squares)
        if not (outer and outer.independent):  # every copy mixes all the levels
            precision = np.broadcast_to(precision.mean(axis=0), precision.shape)
        seen = mass > 0
        return _Data(self.box.points(features)[seen], levels[seen], mass[seen], precision)

    def _variance(self, draws: Array, copies: Array) -> Array:
        """Draws × copies × columns."""
        values, outer = pick(self._values, draws), self.block.outer
        own = self.block.by_copy(values)
        if self.block.per_level:
            own = {name: each[:, copies] for name, each in own.items()}
        variance = own[self.block.amplitude][..., None] ** 2
        for kernel in self._rest.inner:
            variance = variance[..., None] * np.exp(kernel.log_variance(own))[..., None, :]
            variance = variance.reshape(*variance.shape[:2], -1)
        return variance * np.exp(outer.log_variance(values)[..., copies, None] if outer else 0.0)

    def _groups(self, copy: int) -> list[_Group]:
        """For the length-scales of one copy, or with `copy` 0 for those that all share."""
        if copy not in self._grouped:
            self._grouped[copy] = list(self._make_groups(copy))
        return self._grouped[copy]

    def _make_groups(self, copy: int) -> Iterator[_Group]:
        box, (points, levels, mass, precision) = self.box, self._data
        logs = np.log(box.lscales(self.block.by_copy(self._values))[:, copy])
        own = levels == copy if self.block.per_level else np.ones(len(levels), dtype=bool)
        sites, shares = np.empty((0, logs.shape[1])), np.empty(0)
        if own.any():
            short = np.exp(np.quantile(logs, 0.1, axis=0))
            sites, shares = box.summarise(points[own], mass[own], short)
        copies = np.array([copy]) if self.block.per_level else np.arange(self.block.copies)
        rng, groups = np.random.default_rng([copy, *self._seed]), halve(logs, _HALVINGS)
        for draws, place in zip(groups, rng.permutation(len(groups)), strict=True):
            lscale = np.exp(logs[draws].mean(axis=0))
            waves = Waves.draw(box, lscale, (place + 0.5) / len(groups), rng)
            most = float((self._variance(draws, copies) * precision[copies]).max())
            yield _Group(draws, Paths.of(box, lscale, waves, sites, shares, most))

    def _split(self, weights: Array) -> Array:
        """From draws × copies × width to draws × copies × columns × the open factors' basis."""
        factors = weights.reshape(*weights.shape[:2], *(k.size for k in self.block.inner))
        moved = np.moveaxis(factors, [2 + at for at in self._open], range(-len(self._open), 0))
        return moved.reshape(*weights.shape[:2], self._rest.width, -1)

    def _parts(self, levels: Array) -> Iterator[tuple[Array, Array]]:
        """Copies that are continued together, and the positions of the rows that read them."""
        if self.block.outer and self.block.outer.independent:
            yield from ((np.array([level]), rows) for level, rows in runs(levels) if level >= 0)
        else:
            yield np.arange(self.block.copies), np.arange(len(levels))

    def _curves(
        self, levels: Array, weights: Array, draws: Array, seed: int
    ) -> Iterator[tuple[Array, Array, Paths, Array, float]]:
        """Positions among the rows and among `draws`, with their paths, coefficients and signal."""
        block = self.block
        weights = weights.reshape(len(weights), block.copies, block.width)
        for copies, rows in self._parts(levels):
            groups = self._groups(copies[0] * block.per_level)
            # Groups have their own waves, so they can share the normals that weight them.
            shape = (max(len(each.draws) for each in groups), len(copies), self._rest.width, WAVES)
            normals = np.random.default_rng([seed, copies[0], *self._seed]).standard_normal(shape)
            for group in groups:
                if not len(asked := np.flatnonzero(np.isin(draws, group.draws))):
                    continue
                variance = self._variance(group.draws, copies)
                precision = self._data.precision[copies]
                own = self._split(weights[np.ix_(group.draws, copies)])
                curves = group.paths.coefficients(own, normals[: len(own)], variance, precision)
                curves = curves[np.searchsorted(group.draws, draws[asked])]
                signal = float(np.median((variance * precision).max(axis=2)))
                yield rows, asked, group.paths, curves, signal

    def at(
        self,
        features: Features,
        weights: Array,
        draws: Array,
        seed: int = 0,
        lift: Array | None = None,
    ) -> Array:
        """Rows × draws, at rows that are `beyond_data`. Rows of an unseen level get zero.

        `weights` are all the draws, of which `draws` are wanted. `seed` sets new levels apart.
        At the edge the paths meet the drawn functions plus any `lift`, which is rows × draws.
        """
        points = self.box.points(features)
        columns, levels = self._columns(features, len(points)), self._levels(features, len(points))
        found = np.zeros((len(points), len(draws)), dtype=np.result_type(points, columns))
        for rows, asked, paths, curves, signal in self._curves(levels, weights, draws, seed):
            (basis, pull), cells = paths.features(points[rows], signal), np.ix_(rows, asked)
            found[cells] = self._sum(curves, basis, columns[rows], levels[rows])
            if lift is not None:
                found[cells] += pull * lift[cells]
        return found

    def departures(self, features: Features, weights: Array) -> Array:
        """Rows × all draws, at training rows: the paths less the functions that they continue."""
        points, draws = self.box.points(features), np.arange(len(weights))
        columns, levels = self._columns(features, len(points)), self._levels(features, len(points))
        found = np.zeros((len(points), len(draws)))
        for rows, asked, paths, curves, _ in self._curves(levels, weights, draws, 0):
            basis = paths.departures(points[rows])
            found[np.ix_(rows, asked)] = self._sum(curves, basis, columns[rows], levels[rows])
        return found

    def covariance(
        self, features: Features, sites: Features, values: Values, points: Array
    ) -> Array:
        """Rows × sites, of the exact term. The open factors are at `points`, and not `features`."""
        block, others = self.block, self.box.points(sites)
        copy = self._levels(sites, len(others)) * block.per_level
        own = {name: each[copy] for name, each in block.by_copy(values).items()}
        found = self.box.correlation(points[:, None], others, self.box.lscales(own))
        for kernel in self._rest.kernels:
            if kernel.independent:
                found = found * (features[kernel.keys[0]][:, None] == sites[kernel.keys[0]])
                continue
            variance = np.exp(kernel.log_variance({**values, **own}))
            found = found * (kernel.basis(features) @ (kernel.basis(sites) * variance).T)
        return np.asarray(found * own[block.amplitude] ** 2)

    def _sum(self, curves: Array, basis: Array, columns: Array, levels: Array) -> Array:
        """Rows × draws, from draws × copies × columns × features."""
        outer, (draws, copies, _, width) = self.block.outer, curves.shape
        curves = curves.reshape(draws, copies, -1)
        if outer is None or outer.independent:
            levels = np.zeros_like(levels)
        else:
            curves = outer.to_levels(curves)
        total = np.empty((len(basis), draws), dtype=np.result_type(basis, columns))
        for level, rows in runs(levels):
            each = (basis[rows] @ curves[:, level].reshape(-1, width).T).reshape(
                len(rows), draws, -1
            )
            total[rows] = np.einsum("rdc,rc->rd", each, columns[rows])
        return total
