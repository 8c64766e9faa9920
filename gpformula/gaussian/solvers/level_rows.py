"""A least-squares problem on as few rows as each level takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gpformula.arrays import Array
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.solvers.sums import Sums


def _patterns(design_sums: Array) -> tuple[Array, Array]:
    """Groups levels whose cross-products agree to rounding; also a level of each group."""
    flat = design_sums.reshape(len(design_sums), -1)
    fingerprint = flat @ np.cos(np.arange(flat.shape[1]))
    order = np.argsort(fingerprint, kind="stable")
    pattern, witnesses = np.empty(len(flat), dtype=int), [order[0]]
    for level in order:
        first = flat[witnesses[-1]]
        if np.abs(flat[level] - first).max() > 1e-13 * np.abs(first).max():
            witnesses.append(level)
        pattern[level] = len(witnesses) - 1
    if len(witnesses) == len(flat):
        return np.arange(len(flat)), np.arange(len(flat))
    return pattern, np.array(witnesses)


def _reduced_rows(sums: Array, most: int) -> Array:
    """Per level, rows R with R[:, :local]' R = sums: a pivoted Cholesky factor, on all at once."""
    levels, local_width, width = sums.shape
    every = np.arange(levels)
    left = np.diagonal(sums, axis1=1, axis2=2).copy()
    tolerance = 1e-12 * left.max(axis=1)
    rows = np.zeros((levels, min(local_width, most), width))
    for step in range(rows.shape[1]):
        pivot = left.argmax(axis=1)
        size = left[every, pivot]
        alive = size > tolerance
        if not alive.any():
            return rows[:, : max(step, 1)]
        row = sums[every, pivot] - (rows[every, :step, pivot][:, None] @ rows[:, :step])[:, 0]
        rows[:, step] = row * (alive / np.sqrt(np.where(alive, size, 1)))[:, None]
        left -= rows[:, step, :local_width] ** 2
        left[every, pivot] = 0
    return rows


@dataclass(frozen=True, eq=False)
class LevelRows:
    """Level c has the rows [local[p], cross[p]] with p = pattern[c], and their `targets[c]`.

    `rest` holds the cross-products of [global, shifts, target] in what the local columns cannot
    explain. `cross` has the global and the shift columns.
    """

    rest: Array
    local: Array
    cross: Array
    targets: Array
    pattern: Array

    @classmethod
    def of(cls, layout: Layout, sums: Sums, find_patterns: bool) -> Self:
        """With `find_patterns`, levels whose rows are equal share them."""
        width = layout.local_width
        pattern = witnesses = np.arange(layout.levels)
        if find_patterns and layout.exchangeable and layout.levels > 1:
            pattern, witnesses = _patterns(sums.local[:, :, :-1])
            sums.local[:, :, :-1] = sums.local[witnesses[pattern], :, :-1]  # so that pivots agree
        rows = _reduced_rows(sums.local, layout.rows * len(layout.design.predictors))
        explained = rows[:, :, width:].reshape(-1, len(sums.global_))
        rest = sums.global_ - explained.T @ explained
        if layout.local_mean is not None:
            rows[:, :, -1] -= rows[:, :, :width] @ layout.local_mean
        parts = rows[witnesses, :, :width], rows[witnesses, :, width:-1], rows[:, :, -1].copy()
        return cls(rest, *parts, pattern)

    @property
    def ranks(self) -> Array:
        """Per pattern, the rows that are not padding."""
        return np.asarray(self.local.any(axis=2).sum(axis=1))

    @cached_property
    def members(self) -> Array:
        return np.bincount(self.pattern)

    @cached_property
    def _by_pattern(self) -> tuple[Array, Array]:
        return np.argsort(self.pattern, kind="stable"), np.cumsum(self.members) - self.members

    def totals(self, by_level: Array) -> Array:
        """From (..., levels, columns) to the sum over each pattern's levels."""
        if len(self.members) == len(self.pattern):
            return by_level
        order, starts = self._by_pattern
        return np.add.reduceat(by_level[..., order, :], starts, axis=-2)

    def by_level(self, rows: Array, matrices: Array) -> Array:
        """Each level's row, of (..., levels, a), times its pattern's matrix, of (..., a, b)."""
        if len(self.members) == 1:
            return rows @ matrices[..., 0, :, :]
        if len(self.members) < len(self.pattern):
            matrices = matrices[..., self.pattern, :, :]
        if rows.ndim == matrices.ndim == 3:
            return (rows.swapaxes(0, 1) @ matrices).swapaxes(0, 1)
        return np.einsum("...i,...ij->...j", rows, matrices)
