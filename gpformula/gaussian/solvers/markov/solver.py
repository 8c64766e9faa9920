"""Eliminating weights that are Markov in time: the Kalman smoother, in its information form.

1. Scale the basis by the prior sds, so that every function's states have the same prior.
2. Where the rows span far fewer directions than there are functions, as a few stations do, turn
   to those. The other directions keep their prior.
3. The precision is then the prior's, which joins neighbouring times, plus each time's X'WX. It is
   block tridiagonal, and one banded Cholesky factorisation serves all that follows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
from scipy.linalg import block_diag

from gpformula.arrays import Array, runs
from gpformula.banded import BlockTridiagonal
from gpformula.design import Root, cost
from gpformula.design.blocks.markov import Innovations, MarkovRoot
from gpformula.gaussian.solvers.base import Elimination, Solver, pooled_gram
from gpformula.gaussian.solvers.each_point import EachPoint
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.solvers.markov.layout import MarkovLayout
from gpformula.gaussian.solvers.sums import Sums, centred
from gpformula.linalg import row_root

# A direction of the basis with less than this share of the largest sum of squares is not spanned.
_RANK_TOLERANCE = 1e-13
# Stan samples these weights non-centred, which takes about so many times the steps.
_UNWHITENED = 16
# The blocks of the inverse make an evaluation about so many times as long.
_WITH_INVERSE = 5


def _side_by_side(blocks: Sequence[Array]) -> Array:
    return np.asarray(block_diag(*blocks)) if blocks[1:] else blocks[0]


def _slanted(matrices: Array) -> Array:
    """The lower band of each symmetric matrix."""
    size = matrices.shape[-1]
    row, distance = np.ogrid[:size, :size]
    inside = row + distance < size
    return matrices.reshape(-1, size**2).take((row * (size + 1) + distance) * inside, 1) * inside


@dataclass(frozen=True, eq=False)
class MarkovSolver(Solver):
    """Per time, `grams` has the basis against itself and `cross` the other columns against it.

    If there are `spans`, both are of each block's basis times those orthonormal columns.
    """

    grams: Array
    cross: Array
    sums: Array
    spans: list[Array]

    @classmethod
    def of(cls, layout: MarkovLayout, sums: Sums) -> Self:
        width, spans = layout.local_width, []
        grams, cross = sums.local[..., :width], sums.local[..., width:].transpose(2, 0, 1)
        pooled = grams.sum(axis=0)
        rows = [row_root(pooled[own, own], _RANK_TOLERANCE) for own in layout.local_columns]
        narrow, whole = (
            cost.markov(len(grams), layout.order, width, rank, 0)
            for rank in (sum(map(len, rows)), width)
        )
        if all(map(len, rows)) and narrow < whole:
            span = _side_by_side(spans := [np.linalg.qr(each.T)[0] for each in rows])
            grams, cross = span.T @ grams @ span, cross @ span
        return cls(layout, sums.count, sums.constant, grams, cross.copy(), sums.global_, spans)

    @cached_property
    def directions(self) -> Sequence[slice]:
        """Each local block's, among the columns of `grams`."""
        ends = np.cumsum([0, *(span.shape[1] for span in self.spans)])
        return list(map(slice, ends[:-1], ends[1:])) or self.layout.local_columns

    @cached_property
    def bands(self) -> Array:
        return _slanted(self.grams)

    def eliminate(self, roots: Sequence[Root], precision: Array, subtracted: Array) -> Elimination:
        if precision.ndim:
            return EachPoint.of(self, roots, precision, subtracted)
        local = [cast(MarkovRoot, roots[at]) for at in self.layout.local]
        return Smoother(self, local, precision, subtracted)

    @property
    def entries(self) -> int:
        layout = self.layout
        factor = 2 * layout.levels**2 // len(self.grams) * self.grams[0].size
        return self.sums.size + factor + layout.design.size * len(self.sums)

    @property
    def moments_seconds(self) -> float:
        return _WITH_INVERSE * self.seconds + 2 * cost.CALLS * len(self.grams)

    def gram(self, at: int) -> Array:
        return pooled_gram(self.layout, at, self.sums)

    def program(self) -> None:
        """Stan samples the states."""

    def stan_seconds(self, layout: Layout) -> float:
        entries = layout.rows * layout.local_width + 20 * layout.design.size
        return _UNWHITENED * cost.stan_gradient(cost.ENTRY * entries + cost.CALLS * layout.levels)


class _Covariances(NamedTuple):
    """Of the states given the global weights, per time.

    `own` has each part of the state among the directions. `within` has the parts among
    themselves, per direction, and `across` the same with the time before.
    """

    own: Array
    within: Array
    across: Array


class Smoother:
    """An `Elimination` at one point. Its z are the states of functions with unit variance."""

    def __init__(
        self, solver: MarkovSolver, roots: list[MarkovRoot], precision: Array, subtracted: Array
    ) -> None:
        self._solver, self._roots, self._precision = solver, roots, precision
        self._priors, width = [root.innovations for root in roots], solver.layout.global_width
        self._sds = np.concatenate([root.sds[0] for root in roots])
        (times, rank, _), order = solver.grams.shape, roots[0].time.order
        self._shape, self.whitened_size = (times, order, rank), times * order * len(self._sds)
        band = np.zeros((*self._shape, (2 * order - 1) * rank + 1))
        target = solver.cross[-1] - np.tensordot(subtracted, solver.cross[:-1], 1)
        cross = precision * np.concatenate([solver.cross[:width], target[None]])
        #: Orthonormal directions of z that the rows see, unless they see all.
        self._seen: Array | None = None
        if not solver.spans:
            scale = _slanted(precision * np.outer(self._sds, self._sds))
            np.multiply(solver.bands, scale, out=band[:, 0, :, :rank])
            self._cross = cross * self._sds
        else:
            pairs = zip(roots, solver.spans, strict=True)
            factors = zip(*(np.linalg.qr(root.sds.T * span) for root, span in pairs), strict=True)
            seen, mixture = (_side_by_side(each) for each in factors)
            signs = np.copysign(1, mixture.diagonal())  # so that draws move smoothly with θ
            self._seen, mixture = seen * signs, mixture * signs[:, None]
            self._grams = precision * mixture @ solver.grams @ mixture.T
            band[:, 0, :, :rank], self._cross = _slanted(self._grams), cross @ mixture.T
        log_det = 0.0
        for prior, own in zip(self._priors, solver.directions, strict=True):
            band[:, :, own, ::rank] += prior.precision()[:, :, None]
            log_det += (own.stop - own.start) * prior.log_det
        self._factor = BlockTridiagonal(band.reshape(-1, band.shape[-1]), order * rank)
        self.log_det = np.asarray(self._factor.log_det - log_det)
        right = np.zeros((width + 1, *self._shape))
        right[:, :, 0] = self._cross
        #: Per global column and then the target, the whitened states that best stand in for it.
        self._white = white = self._factor.solve(right.reshape(width + 1, -1))
        self.sums = precision * centred(solver.sums, subtracted, width) - white @ white.T

    def _runs(self, flat: Array) -> Array:
        return flat.reshape(*flat.shape[:-1], self._solver.layout.levels, -1)

    def _by_block(self, runs: Array, apply: Callable[[Innovations, Array], Array]) -> Array:
        pairs = zip(self._priors, self._solver.layout.local_columns, strict=True)
        return np.concatenate([apply(prior, runs[..., own]) for prior, own in pairs], axis=-1)

    def _parts(self, runs: Array) -> tuple[Array, Array | None]:
        """Along the directions that the rows see, flattened; and what is left."""
        if self._seen is None:
            return runs.reshape(*runs.shape[:-2], -1), None
        seen = runs @ self._seen
        return seen.reshape(*runs.shape[:-2], -1), runs - seen @ self._seen.T

    def _whole(self, seen: Array, rest: Array | None, transposed: bool = False) -> Array:
        """The inverse of `_parts`, with the rest taken through the prior."""
        if self._seen is None or rest is None:
            return self._runs(seen)
        unseen = self._by_block(rest, lambda prior, x: prior.states(x, transposed))
        return self._runs(seen) @ self._seen.T + unseen

    def standardised(self, global_: Array, whitened: Array) -> Array:
        seen, rest = self._parts(self._runs(whitened))
        return self._whole(self._factor.solve(seen - global_ @ self._white, True), rest)

    def weights(self, standardised: Array) -> Array:
        return standardised * self._sds

    def pull_back(self, gradient: Array) -> tuple[Array, Array]:
        seen, rest = self._parts(gradient * self._sds)
        seen = self._factor.solve(seen)
        whitened = self._whole(seen, rest, transposed=True)
        return whitened.reshape(*seen.shape[:-1], -1), -(seen @ self._white[:-1].T)

    def whitened_for(self, global_: Array, standardised: Array, fresh: Array) -> Array:
        seen, rest = self._parts(standardised)
        whitened = self._runs(self._factor.transposed_times(seen) + global_ @ self._white)
        if self._seen is not None and rest is not None:
            whitened = whitened @ self._seen.T + self._by_block(rest, Innovations.of)
        return whitened.reshape(fresh.shape)

    @cached_property
    def _fits(self) -> Array:
        return self._factor.solve(self._white, True).reshape(-1, *self._shape)

    @cached_property
    def _covariances(self) -> _Covariances:
        times, order, rank = self._shape
        own = np.empty((times, order, rank, rank))
        within, across = np.empty((2, times, order, order, rank))
        for at, block, below in self._factor.inverse_blocks():
            block, below = (x.reshape(order, rank, order, rank) for x in (block, below))
            own[at] = np.einsum("aiaj->aij", block)
            within[at], across[at] = (x.diagonal(0, 1, 3) for x in (block, below))
        return _Covariances(own, within, across[:-1])

    def rows(self, matrix: Array, level: Array) -> tuple[Array, Array]:
        local, global_ = np.hsplit(matrix, [len(self._sds)])
        seen, rest = self._parts((local * self._sds)[:, None])
        left = np.pad(global_, ((0, 0), (0, 1)))
        variance = np.zeros(len(matrix)) if rest is None else np.vecdot(rest, rest)[:, 0]
        for at, rows in runs(level // self._shape[1]):
            left[rows] -= seen[rows] @ self._fits[:, at, 0].T
            variance[rows] += np.vecdot(seen[rows] @ self._covariances.own[at, 0], seen[rows])
        return left, variance

    def gradient(self, global_: Array, covariance: Array) -> list[Array]:
        """By Fisher's identity. The sds are taken to scale the basis, and not the prior."""
        second = np.outer(global_, global_)
        second[:-1, :-1] += covariance
        fits, (own, within, across) = self._fits, self._covariances
        moved, rank = np.tensordot(second, fits, 1), self._shape[-1]
        within = within + np.einsum("ctai,ctbi->tabi", fits, moved)
        across = across + np.einsum("ctai,ctbi->tabi", fits[:, 1:], moved[:, :-1])
        values, moved = (x[:, :, 0].swapaxes(0, 1) for x in (fits, moved))
        squares = own[:, 0] + values.mT @ moved
        pull = np.tensordot(self._cross.swapaxes(0, 1), moved, ((0, 1), (0, 1)))
        if self._seen is None:
            bend = np.einsum("tij,tij->ij", self._solver.grams, squares) @ self._sds
            in_sds = pull.diagonal() - self._precision * self._sds * bend
        else:
            bend = self._grams.reshape(-1, rank).T @ squares.reshape(-1, rank)
            in_sds = np.vecdot(self._seen @ (pull - bend), self._seen)
        found, solver = [], self._solver
        blocks = zip(self._priors, solver.layout.local_columns, solver.directions, strict=True)
        for prior, columns, own_directions in blocks:
            in_rate = prior.slope(within[..., own_directions], across[..., own_directions])
            found.append(np.append(in_sds[columns], in_rate)[None] / 2)
        return found

    def shrinkage(self, covariance: Array) -> Array:
        seen = np.eye(len(self._sds)) if self._seen is None else self._seen
        prior = np.hstack([root.variance for root in self._roots]) / self._sds**2
        fits = self._fits[:-1] @ seen.T
        variance = np.vecdot(seen @ self._covariances.own, seen)
        variance += (fits * np.tensordot(covariance, fits, 1)).sum(axis=0)
        return np.asarray(np.vecdot(seen, seen) - variance.reshape(prior.shape) / prior)

    def where(self, chosen: Array, other: Self) -> Self:
        return self if chosen else other
