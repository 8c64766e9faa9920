"""Sufficient statistics of a least-squares problem, summed over chunks of rows."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from gpformula.arrays import Array, chunks, distinct_rows, runs
from gpformula.columns import Rows, Source
from gpformula.design.design import Design
from gpformula.design.layout import Layout, SparseLayout, choose_layout
from gpformula.design.sparse_system import Cells, SparseRows

# With more multiplications than this to a level, a loop over levels beats a sparse product.
_PRODUCTS_FOR_A_LOOP = 20_000


@dataclass(frozen=True)
class Sums:
    """Cross-products of the columns [own, shared, target].

    `own` has, per level, the own columns against all; `shared` has the rest against themselves.
    """

    own: Array
    shared: Array
    count: float = 0.0
    constant: float = 0.0

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.own + other.own,
            self.shared + other.shared,
            self.count + other.count,
            self.constant + other.constant,
        )


def cross_products(
    layout: Layout,
    pieces: Iterator[tuple[Array, Array]],
    count: float = 0.0,
    constant: float = 0.0,
    shifts: int = 0,
) -> Sums:
    """`pieces` yields weighted rows of [own, shared, any `shifts`, target], and their levels."""
    own_width, rest = layout.own_width, layout.shared_width + shifts + 1
    own, shared = np.zeros((layout.levels, own_width, own_width + rest)), np.zeros((rest, rest))
    for matrix, level in pieces:
        shared += matrix[:, own_width:].T @ matrix[:, own_width:]
        if not own_width:
            continue
        matrix = np.ascontiguousarray(matrix)
        if own_width * matrix.size > _PRODUCTS_FOR_A_LOOP * layout.levels:
            for code, positions in runs(level):
                part = matrix[positions]
                own[code] += part[:, :own_width].T @ part
            continue
        places = (level[:, None] * own_width + np.arange(own_width)).ravel()
        entries = matrix[:, :own_width].ravel(), places, own_width * np.arange(len(level) + 1)
        by_level = sparse.csc_array(entries, shape=(layout.levels * own_width, len(level)))
        own += (by_level @ matrix).reshape(own.shape)
    return Sums(own, shared, count, constant)


@dataclass(frozen=True, eq=False)
class Statistics:
    """The same least-squares problem on as few rows as it takes.

    Level c is reduced to the rows [own[p], cross[p]] with p = pattern[c], and their `targets[c]`;
    `ranks[p]` of them are not padding. `rest` holds the cross-products of [shared, target] in what
    the own columns cannot explain. The log likelihood is
    constant - count log(noise) - (sum of squared residuals) / (2 noise²).

    Any shift columns, whose coefficients are known, follow the shared ones in `rest` and `cross`.
    For a sparse layout, the levels are its `cells`.
    """

    layout: Layout
    rest: Array
    own: Array
    cross: Array
    targets: Array
    pattern: Array
    ranks: Array
    count: float
    constant: float
    cells: Cells | None = None

    @classmethod
    def dense(cls, layout: Layout, sums: Array, count: float, constant: float) -> "Statistics":
        """For a layout without own weights."""
        return reduce_sums(layout, Sums(np.zeros((1, 0, len(sums))), sums, count, constant), False)

    def with_own(self, at: int) -> "Statistics":
        """From a layout without own weights, to one whose single level owns this block."""
        columns = np.arange(len(self.rest))
        own = columns[self.layout.shared_spans[at].columns]
        rest = np.delete(columns, own)
        parts = self.rest[np.ix_(own, np.r_[own, rest])][None], self.rest[np.ix_(rest, rest)]
        layout = Layout(self.layout.design, self.layout.rows, (at,))
        return reduce_sums(layout, Sums(*parts, self.count, self.constant), False)

    @cached_property
    def members(self) -> Array:
        return np.bincount(self.pattern)

    @property
    def entries(self) -> int:
        """About the size of the arrays of one elimination."""
        if self.cells:
            return int(self.rest.size + 10 * self.cells.system.pattern.work[1] + self.cross.size)
        return self.rest.size + 3 * (self.own.size + self.cross.size) + self.targets.size

    @cached_property
    def sparse_rows(self) -> SparseRows:
        assert self.cells is not None
        others = np.concatenate([self.cross, self.targets[..., None]], axis=-1)
        return self.cells.rows(self.own, others, self.rest)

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

    def centred(self, known: Array) -> tuple[Array, Array]:
        """`rest` and `targets` once the target has lost `known` times the other columns.

        `known` is the shared weights' prior mean, and then the coefficients of the shift columns.
        """
        width = self.layout.shared_width
        if width + 1 == len(self.rest) and not known.any():
            return self.rest, self.targets
        rest = np.empty((*known.shape[:-1], width + 1, width + 1))
        rest[..., :-1, :-1] = self.rest[:width, :width]
        column = self.rest[-1] - known @ self.rest[:-1]
        rest[..., -1, :-1] = rest[..., :-1, -1] = column[..., :width]
        rest[..., -1, -1] = column[..., -1] - np.vecdot(column[..., :-1], known)
        if not self.targets.size:
            return rest, self.targets
        fitted = np.tensordot(known, self.cross, (-1, -1))
        return rest, self.targets - fitted[..., self.pattern, :]

    def gram(self, at: int) -> Array:
        """X'WX of this block's inner basis: the sum of that of its copies."""
        layout = self.layout
        if at in layout.own:
            rows = self.own[:, :, layout.own_columns[layout.own.index(at)]]
            return np.einsum("p,pij,pik->jk", self.members, rows, rows, optimize=True)
        columns, copies, width = layout.shared_spans[layout.shared.index(at)]
        rows = self.cross[:, :, columns] * np.sqrt(self.members)[:, None, None]
        rows, own = rows.reshape(-1, width), self.rest[columns, columns]
        return rows.T @ rows + np.einsum("cicj->ij", own.reshape(copies, width, copies, width))

    @cached_property
    def information(self) -> Array:
        """Each weight's diagonal entry of X'WX, evened out over zero-sum contrasts."""
        shared = np.diag(self.rest)[:-1] + self.members @ (self.cross**2).sum(axis=1)
        own = (self.own**2).sum(axis=1)[self.pattern]
        if self.cells:
            own = np.bincount(self.cells.places.ravel(), own.ravel(), self.layout.own_shape[1])[
                None
            ]
        own[:, self.layout.zero_sum] *= 1 - 1 / self.layout.levels  # the rest is on the constant
        return self.layout.join_totals(shared, own)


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
    """Per level, rows R with R[:, :own]' R = sums: a pivoted Cholesky factor, on all at once."""
    levels, own_width, width = sums.shape
    every = np.arange(levels)
    left = np.diagonal(sums, axis1=1, axis2=2).copy()
    tolerance = 1e-12 * left.max(axis=1)
    rows = np.zeros((levels, min(own_width, most), width))
    for step in range(rows.shape[1]):
        pivot = left.argmax(axis=1)
        size = left[every, pivot]
        alive = size > tolerance
        if not alive.any():
            return rows[:, : max(step, 1)]
        row = sums[every, pivot] - (rows[every, :step, pivot][:, None] @ rows[:, :step])[:, 0]
        rows[:, step] = row * (alive / np.sqrt(np.where(alive, size, 1)))[:, None]
        left -= rows[:, step, :own_width] ** 2
        left[every, pivot] = 0
    return rows


def reduce_sums(layout: Layout, sums: Sums, find_patterns: bool) -> Statistics:
    own_width = layout.own_width
    pattern = witnesses = np.arange(layout.levels)
    rows = np.zeros((1, 0, len(sums.shared)))
    if own_width:
        if find_patterns and layout.even and layout.levels > 1:
            pattern, witnesses = _patterns(sums.own[:, :, :-1])
            sums.own[:, :, :-1] = sums.own[witnesses[pattern], :, :-1]  # so that pivots agree
        rows = _reduced_rows(sums.own, layout.rows * len(layout.design.predictors))
    explained = rows[:, :, own_width:].reshape(-1, len(sums.shared))
    own = rows[witnesses, :, :own_width]
    return Statistics(
        layout,
        sums.shared - explained.T @ explained,
        own,
        rows[witnesses, :, own_width:-1],
        rows[:, :, -1].copy(),
        pattern,
        own.any(axis=2).sum(axis=1),
        sums.count,
        sums.constant,
    )


class Reducer:
    """Reduces any weighting of the same rows, which are at these levels of the layout.

    `level` is what goes with each row to `statistics`.
    """

    def __init__(self, layout: Layout, level: Array) -> None:
        self.layout, self._by_level, self.level, self._cells = layout, layout, level, None
        if isinstance(layout, SparseLayout):
            self.level, first = distinct_rows([level], len(level))
            most = int(np.bincount(self.level).max())
            self._by_level = Layout(layout.design, most, layout.own, None, len(first))
            depth = min(layout.own_width, most * len(layout.design.predictors))
            self._cells = Cells(layout, layout.places(level[first]), depth)

    def statistics(
        self,
        pieces: Iterator[tuple[Array, Array]],
        count: float = 0.0,
        constant: float = 0.0,
        shifts: int = 0,
    ) -> Statistics:
        """The arguments are those of `cross_products`."""
        sums = cross_products(self._by_level, pieces, count, constant, shifts)
        reduced = reduce_sums(self._by_level, sums, False)
        return replace(reduced, layout=self.layout, cells=self._cells) if self._cells else reduced


def gaussian_rows(design: Design, rows: Rows) -> tuple[Array, Array, float, float]:
    """For a collapsible likelihood: the internal target, its precision, count and constant."""
    (predictor,) = design.predictors
    response = design.outcome.evaluate(rows)
    form = design.likelihood.gaussian_form(response)
    assert form is not None
    target, precision, constant = form
    offset = predictor.offset(design.features(rows, predictor.offsets.values()))
    count = float(len(rows) if response.weights is None else response.weights.sum())
    noise_unit = design.space.by_name[design.noise].scale.unit if design.noise else 1.0
    precision = np.broadcast_to(precision * (predictor.scale.unit / noise_unit) ** 2, target.shape)
    constant -= count * np.log(noise_unit)
    return predictor.scale.internal(target - offset), precision, count, constant


def _gaussian_sums(layout: Layout, rows: Rows) -> Sums:
    design = layout.design
    target, precision, count, constant = gaussian_rows(design, rows)

    def pieces() -> Iterator[tuple[Array, Array]]:
        for span in chunks(len(rows), layout.own_width + layout.shared_width):
            features, size = design.features(rows.take(span)), span.stop - span.start
            matrix = layout.matrix(features, size, spare=1)
            matrix[:, -1] = target[span]
            if (precision[span] != 1).any():
                matrix *= np.sqrt(precision[span])[:, None]
            yield matrix, layout.level(features, size)

    return cross_products(layout, pieces(), count, constant)


def gaussian_matrix(layout: Layout, rows: Rows) -> tuple[Array, Array, float, float]:
    """All the weighted rows of [own, shared, target] at once, their levels, count and constant."""
    features = layout.design.features(rows)
    matrix = layout.matrix(features, len(rows), spare=1)
    matrix[:, -1], precision, count, constant = gaussian_rows(layout.design, rows)
    matrix *= np.sqrt(precision)[:, None]
    return matrix, layout.level(features, len(rows)), count, constant


def gaussian_statistics(
    design: Design, source: Source, choose: Callable[[Design, int], Layout] = choose_layout
) -> Statistics:
    layout = choose(design, source.n)
    if isinstance(layout, SparseLayout):
        matrix, level, count, constant = gaussian_matrix(layout, source.rows)
        reducer = Reducer(layout, level)
        return reducer.statistics(iter([(matrix, reducer.level)]), count, constant)
    return reduce_sums(layout, source.reduce(partial(_gaussian_sums, layout), operator.add), True)
