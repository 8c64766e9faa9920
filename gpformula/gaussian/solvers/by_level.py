"""Eliminating each level's weights alone.

Level c has rows y_c = A F z_c + B w + noise, so given the global w its covariance is the small
matrix V = A F F'A' + σ² I. Weights that sum to zero over the C levels have covariance δ - 1/C in z:
they are independent ones, conditioned on their sum.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gpformula.arrays import Array, runs, where_chosen
from gpformula.compiler import Program
from gpformula.design import Root, cost
from gpformula.gaussian.solvers.base import Solver, pooled_gram
from gpformula.gaussian.solvers.collapsed import CollapsedWriter
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.solvers.level_rows import LevelRows
from gpformula.gaussian.solvers.levels_stan import level_lines
from gpformula.gaussian.solvers.sums import centred
from gpformula.linalg import cholesky, diagonal, inverse_lower, log_determinant

# With at least this many rows to a pattern, a loop over patterns beats a copy for each row.
_ROWS_FOR_A_LOOP = 20


def _flat(stack: Array) -> Array:
    """Patterns × rows as one axis."""
    return stack.reshape(*stack.shape[:-3], stack.shape[-3] * stack.shape[-2], stack.shape[-1])


def _each_row(rows: Array, matrices: Array, pattern: Array) -> Array:
    """Each row times its pattern's matrix."""
    if len(rows) < _ROWS_FOR_A_LOOP * len(matrices):
        return (rows[:, None] @ matrices[pattern])[:, 0]
    product = np.empty((len(rows), matrices.shape[-1]))
    for code, positions in runs(pattern):
        product[positions] = rows[positions] @ matrices[code]
    return product


def _scaled_rows(
    layout: Layout, reduced: LevelRows, roots: Sequence[Root], batch: tuple[int, ...]
) -> Array:
    """A F, for each pattern."""
    scaled = np.empty((*batch, *reduced.local.shape))
    for columns, root in zip(layout.local_columns, roots, strict=True):
        rows = reduced.local[:, :, columns]
        if root.copies == 1:
            _flat(scaled)[..., columns] = root.transposed_times(_flat(rows))
        else:
            scaled[..., columns] = root.transposed_matmul(rows.mT).mT
    return scaled


def _whitened_sums(
    layout: Layout, reduced: LevelRows, whiten: Array, scaled: Array, targets: Array
) -> Array:
    """The cross-products of [zero-sum, global, target] under each level's V⁻¹."""
    zero, width = layout.zero_sum, layout.global_width
    columns = np.empty((*scaled.shape[:-1], len(zero) + width + 1))
    columns[..., : len(zero)] = whiten @ scaled[..., zero]
    np.matmul(whiten, reduced.cross[..., :width], out=columns[..., len(zero) : -1])
    white = reduced.by_level(targets, whiten.mT)
    if len(reduced.members) == layout.levels:
        columns[..., -1] = white
        return _flat(columns).mT @ _flat(columns)
    # A pattern's levels enter as their mean, plus their scatter about it.
    columns[..., -1] = means = reduced.totals(white) / reduced.members[:, None]
    columns *= np.sqrt(reduced.members)[:, None, None]
    products = _flat(columns).mT @ _flat(columns)
    products[..., -1, -1] += ((white - means[..., reduced.pattern, :]) ** 2).sum(axis=(-2, -1))
    return products


@dataclass(frozen=True, eq=False)
class ByLevel:
    """An `Elimination`. Per pattern, `whiten` is V's inverse root and `scaled` is A F.

    `common` is a root of the inverse covariance of the sums that are held to zero, and `link` gives
    minus their whitened mean from the global weights.
    """

    layout: Layout
    reduced: LevelRows
    roots: tuple[Root, ...]
    sums: Array
    log_det: Array
    noise_sd: Array
    whiten: Array
    scaled: Array
    targets: Array
    common: Array
    link: Array

    @classmethod
    def of(
        cls,
        layout: Layout,
        reduced: LevelRows,
        roots: Sequence[Root],
        precision: Array,
        subtracted: Array,
    ) -> Self:
        rest, targets = centred(reduced.rest, subtracted, layout.global_width), reduced.targets
        if subtracted.any():
            targets = (
                targets - np.tensordot(subtracted, reduced.cross, (-1, -1))[..., reduced.pattern, :]
            )
        root_precision = np.sqrt(precision)[..., None, None, None]
        scaled = _scaled_rows(layout, reduced, roots, precision.shape)
        inner = scaled @ scaled.mT
        inner *= root_precision**2
        diagonal(inner)[...] += 1
        factors = cholesky(inner)
        whiten = inverse_lower(factors)
        whiten *= root_precision
        targets = np.broadcast_to(targets, (*precision.shape, *targets.shape[-2:]))
        products = _whitened_sums(layout, reduced, whiten, scaled, targets)
        z, levels = len(layout.zero_sum), layout.levels
        sums = precision[..., None, None] * rest + products[..., z:, z:]
        log_det = log_determinant(factors) @ reduced.members
        common, link = products[..., :z, :z], products[..., :z, z:]
        if z:
            factor = cholesky(np.eye(z) - common / levels)
            common = inverse_lower(factor).mT / np.sqrt(levels)
            link = common.mT @ link
            sums += link.mT @ link
            log_det = log_det + log_determinant(factor)
        noise_sd = 1 / root_precision[..., 0]
        return cls(
            layout,
            reduced,
            tuple(roots),
            sums,
            log_det,
            noise_sd,
            whiten,
            scaled,
            targets,
            common,
            link,
        )

    def where(self, chosen: Array, other: Self) -> Self:
        names = ("sums", "log_det", "noise_sd", "whiten", "scaled", "targets", "common", "link")
        arrays: dict[str, Any] = {
            n: where_chosen(chosen, getattr(self, n), getattr(other, n)) for n in names
        }
        roots = (a.where(chosen, b) for a, b in zip(self.roots, other.roots, strict=True))
        return replace(self, roots=tuple(roots), **arrays)

    @cached_property
    def local(self) -> Array:
        """Neither the evidence nor a draw needs this product, the costliest of a wide level."""
        return np.asarray(self.whiten @ self.scaled)

    @property
    def whitened_size(self) -> int:
        return self.layout.levels * sum(self.scaled.shape[-2:])

    @property
    def _blocks(self) -> Iterator[tuple[slice, Root]]:
        return zip(self.layout.local_columns, self.roots, strict=True)

    @property
    def _cross(self) -> Array:
        return self.reduced.cross[..., : self.layout.global_width]

    def _unexplained(self, global_: Array) -> Array:
        """Each level's targets less what the global weights give."""
        fitted = global_[..., :-1] @ _flat(self._cross).T
        fitted = fitted.reshape(*global_.shape[:-1], *self._cross.shape[:2])
        return -global_[..., -1:, None] * self.targets - fitted[..., self.reduced.pattern, :]

    def _split(self, whitened: Array) -> tuple[Array, Array]:
        """Into a draw of z from its prior, and one of each row's standardised error."""
        by_level = whitened.reshape(*whitened.shape[:-1], self.layout.levels, -1)
        return by_level[..., : self.scaled.shape[-1]], by_level[..., self.scaled.shape[-1] :]

    def _solved(self, x: Array) -> Array:
        """Each level's V⁻¹ times its row."""
        return self.reduced.by_level(self.reduced.by_level(x, self.whiten.mT), self.whiten)

    def _covariance_times(self, x: Array) -> Array:
        """By each level's conditional covariance of z, before any sum is held to zero."""
        by_level = self.reduced.by_level
        return x - by_level(self._solved(by_level(x, self.scaled.mT)), self.scaled)

    def _pull_of_sums(self, x: Array) -> Array:
        """The zero-sum entries' sums over their covariance, in those entries of each level."""
        zero, pull = self.layout.zero_sum, np.zeros(x.shape)
        pull[..., zero] = x[..., zero].sum(axis=-2, keepdims=True) @ self.common @ self.common.mT
        return pull

    def standardised(self, global_: Array, whitened: Array) -> Array:
        """By Matheron's rule, and then with the sums put to zero."""
        by_level, (prior, errors) = self.reduced.by_level, self._split(whitened)
        residual = self._unexplained(global_) - self.noise_sd * errors
        residual = residual - by_level(prior, self.scaled.mT)
        drawn = prior + by_level(self._solved(residual), self.scaled)
        if self.common.size:
            drawn -= self._covariance_times(self._pull_of_sums(drawn))
        return drawn

    def _by_block(self, x: Array, transposed: bool) -> Array:
        product = np.empty(x.shape)
        for columns, root in self._blocks:
            times = root.transposed_times if transposed else root.times
            product[..., columns] = times(x[..., columns])
        return product

    def weights(self, standardised: Array) -> Array:
        return self._by_block(standardised, transposed=False)

    def pull_back(self, gradient: Array) -> tuple[Array, Array]:
        by_level, gradient = self.reduced.by_level, self._by_block(gradient, transposed=True)
        if self.common.size:
            gradient -= self._pull_of_sums(self._covariance_times(gradient))
        by_row = -self._solved(by_level(gradient, self.scaled.mT))
        whitened = np.concatenate(
            [gradient + by_level(by_row, self.scaled), self.noise_sd * by_row], -1
        )
        batch = gradient.shape[:-2]
        global_ = self.reduced.totals(by_row).reshape(*batch, -1) @ _flat(self._cross)
        return whitened.reshape(*batch, -1), global_

    def whitened_for(self, global_: Array, standardised: Array, fresh: Array) -> Array:
        gap, (prior, errors) = standardised - self.standardised(global_, fresh), self._split(fresh)
        moved = self.reduced.by_level(self.weights(gap), self.reduced.local.mT)
        return np.concatenate([prior + gap, errors - moved / self.noise_sd], -1).reshape(
            fresh.shape
        )

    def rows(self, matrix: Array, level: Array) -> tuple[Array, Array]:
        local, global_ = np.hsplit(matrix, [self.local.shape[-1]])
        scaled, pattern = np.empty(local.shape), self.reduced.pattern[level]
        for columns, root in self._blocks:
            each = root if root.copies == 1 else type(root)(root.array[level])
            scaled[:, columns] = each.transposed_times(local[:, columns])
        seen = _each_row(scaled, self.local.mT, pattern)
        by_row = _each_row(seen, self.whiten, pattern)
        global_ = global_ - _each_row(by_row, self._cross, pattern)
        left = np.column_stack([global_, -np.vecdot(by_row, self.targets[level])])
        variance = np.vecdot(scaled, scaled) - np.vecdot(seen, seen)
        if self.common.size:
            zero = self.layout.zero_sum
            tied = (scaled[:, zero] - _each_row(seen, self.local[..., zero], pattern)) @ self.common
            left += tied @ self.link
            variance -= np.vecdot(tied, tied)
        return left, variance

    def _explained(self, covariance: Array) -> tuple[Array, Array]:
        """Per pattern, E such that `local' E` is z's prior covariance less its conditional one.

        That is for independent levels. To sum to zero they take a common part of "variance" -1/C,
        whose conditional covariance, over that, comes second.
        """
        layout, follow = self.layout, self.common @ self.link[:, :-1]
        cross = follow @ covariance
        common = cross @ follow.T - self.common @ self.common.T
        wide = np.concatenate([self.whiten @ self._cross, self.local[..., layout.zero_sum]], axis=2)
        spread = _flat(wide) @ np.block([[covariance, cross.T], [cross, common]])
        explained = self.local - (spread.reshape(wide.shape) @ wide.mT) @ self.local
        return explained, -layout.levels * common

    def shrinkage(self, covariance: Array) -> Array:
        layout, (explained, common) = self.layout, self._explained(covariance)
        local = (self.local * explained).sum(axis=1)[self.reduced.pattern]
        local[:, layout.zero_sum] += (1 - common.diagonal()) / layout.levels
        return local

    def gradient(self, global_: Array, covariance: Array) -> list[Array]:
        layout, reduced, zero = self.layout, self.reduced, self.layout.zero_sum
        explained, common = self._explained(covariance)
        centre = self.common @ (self.link @ global_)
        mean = self.standardised(global_, np.zeros(self.whitened_size))
        mean[:, zero] -= centre
        common -= layout.levels * np.outer(centre, centre) + np.eye(len(zero))
        explained *= reduced.members[:, None, None]
        found = []
        for columns, root in self._blocks:
            parts = mean[:, None, columns], self.local[..., columns], explained[..., columns]
            z, local, left = (_flat(each)[None] if root.copies == 1 else each for each in parts)
            excess = root.products(z, z) - root.products(local, left)
            if len(tied := np.flatnonzero((zero >= columns.start) & (zero < columns.stop))):
                excess += root.products(np.eye(len(tied)), common[np.ix_(tied, tied)])
            found.append(excess / 2)
        return found


@dataclass(frozen=True, eq=False)
class LevelSolver(Solver):
    reduced: LevelRows

    def eliminate(self, roots: Sequence[Root], precision: Array, subtracted: Array) -> ByLevel:
        local = [roots[at] for at in self.layout.local]
        return ByLevel.of(self.layout, self.reduced, local, precision, subtracted)

    @property
    def entries(self) -> int:
        rows = self.reduced
        return rows.rest.size + 3 * (rows.local.size + rows.cross.size) + rows.targets.size

    def gram(self, at: int) -> Array:
        layout, reduced = self.layout, self.reduced
        scale = np.sqrt(reduced.members)[:, None, None]
        if at in layout.local:
            rows = _flat(scale * reduced.local[:, :, layout.local_columns[layout.local.index(at)]])
            return np.asarray(rows.T @ rows)
        columns, _, width = layout.global_spans[layout.global_.index(at)]
        rows = (scale * reduced.cross[:, :, columns]).reshape(-1, width)
        return np.asarray(rows.T @ rows + pooled_gram(layout, at, reduced.rest))

    @cached_property
    def _local_gram(self) -> Array:
        return np.asarray(self.reduced.local[0].T @ self.reduced.local[0])

    def local_quadratic(self, at: int, weights: Array, local: Array) -> tuple[Array, Array]:
        reduced, own = self.reduced, self.layout.local_columns[self.layout.local.index(at)]
        fitted = weights @ reduced.cross[0].T + local[:, 0] @ reduced.local[0].T
        return self._local_gram[own, own], (reduced.targets[0] - fitted) @ reduced.local[0, :, own]

    def information(self) -> Array:
        """Evened out over zero-sum contrasts."""
        layout, reduced = self.layout, self.reduced
        global_ = reduced.rest.diagonal()[:-1] + reduced.members @ (reduced.cross**2).sum(axis=1)
        local = (reduced.local**2).sum(axis=1)[reduced.pattern]
        local[:, layout.zero_sum] *= 1 - 1 / layout.levels  # the rest is on the constant
        return layout.join_totals(global_, local)

    def stan_seconds(self, layout: Layout) -> float:
        """Levels with equal rows share a factorisation."""
        distinct = len(self.reduced.members) / self.layout.levels if layout.key else 1.0
        return cost.stan_gradient(layout.seconds * max(distinct, 1 / layout.levels) ** 0.5)

    def program(self) -> Program:
        writer = CollapsedWriter(self)
        sums = writer.give_sums(self.reduced.rest)
        lines, more = level_lines(writer, self.layout, self.reduced)
        writer.model += lines
        return writer.collapse(
            f"{sums} + {more}", "The weights are integrated out, level by level."
        )
