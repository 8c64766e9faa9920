"""Sufficient statistics of a least-squares problem, summed over chunks of rows."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gpformula.arrays import Array, chunks, runs
from gpformula.columns import Rows, Source
from gpformula.design.design import Design
from gpformula.design.layout import Layout, choose_layout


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
    layout: Layout, pieces: Iterator[tuple[Array, Array]], count: float = 0.0, constant: float = 0.0
) -> Sums:
    """`pieces` yields weighted rows of [own, shared, target], and their levels."""
    own_width, rest = layout.own_width, layout.shared_width + 1
    own, shared = np.zeros((layout.levels, own_width, own_width + rest)), np.zeros((rest, rest))
    for matrix, level in pieces:
        shared += matrix[:, own_width:].T @ matrix[:, own_width:]
        if own_width:
            matrix = np.ascontiguousarray(matrix)
            for code, positions in runs(level):
                part = matrix[positions]
                own[code] += part[:, :own_width].T @ part
    return Sums(own, shared, count, constant)


@dataclass(frozen=True, eq=False)
class Statistics:
    """The same least-squares problem on as few rows as it takes.

    Level c is reduced to the rows [own[p], cross[p]] with p = pattern[c], and their `targets[c]`;
    `ranks[p]` of them are not padding. `rest` holds the cross-products of [shared, target] in what
    the own columns cannot explain. The log likelihood is
    constant - count log(noise) - (sum of squared residuals) / (2 noise²).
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

    @cached_property
    def members(self) -> Array:
        return np.bincount(self.pattern)

    @cached_property
    def information(self) -> Array:
        """Each weight's diagonal entry of X'WX, evened out over zero-sum contrasts."""
        shared = np.diag(self.rest)[:-1] + self.members @ (self.cross**2).sum(axis=1)
        own = (self.own**2).sum(axis=1)[self.pattern]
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
    rows = np.zeros((1, 0, layout.shared_width + 1))
    if own_width:
        if find_patterns and layout.even and layout.levels > 1:
            pattern, witnesses = _patterns(sums.own[:, :, :-1])
            sums.own[:, :, :-1] = sums.own[witnesses[pattern], :, :-1]  # so that pivots agree
        rows = _reduced_rows(sums.own, layout.rows * len(layout.design.predictors))
    explained = rows[:, :, own_width:].reshape(-1, layout.shared_width + 1)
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


def gaussian_statistics(
    design: Design, source: Source, choose: Callable[[Design, int], Layout] = choose_layout
) -> Statistics:
    layout = choose(design, source.n)
    return reduce_sums(layout, source.reduce(partial(_gaussian_sums, layout), operator.add), True)
