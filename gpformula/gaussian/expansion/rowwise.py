"""A design's bases at the training rows: the predictors, their transpose, and X'WX."""

from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpformula.arrays import Array, chunks
from gpformula.design import Design
from gpformula.gaussian.conditional import Conditional, Parts
from gpformula.gaussian.expansion.bases import Bases, Table
from gpformula.gaussian.expansion.observations import Observations, Working
from gpformula.gaussian.expansion.products import weighted_sums
from gpformula.gaussian.solvers.base import Solver
from gpformula.gaussian.solvers.choice import choose_layout
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.solvers.reducer import Reducer

# With more rows than this, a sum of their variances comes from so many draws of the weights.
_MANY_ROWS, _DRAWS = 4_000, 32


class _Products(NamedTuple):
    """Per predictor, its weights that are multiplied out row by row, with their basis.

    `lookup` gives the rest from the local weights, and from the values at their inputs of the
    discrete blocks, each `looked_up` by its columns and its table.
    """

    dense: list[tuple[Array, Array]]
    looked_up: list[tuple[slice, Array]]
    lookup: sparse.csr_array | None
    transposed: sparse.csr_array | None


class Predictors:
    """The linear map from a layout's weights to the predictors at some features."""

    def __init__(self, layout: Layout, bases: Bases) -> None:
        self.design, self.layout, self.bases, self.count = layout.design, layout, bases, bases.count
        self._level = layout.level(bases.features, self.count)

    def _lookup(self, tables: list[tuple[int, Table]]) -> sparse.csr_array:
        layout, rows, bases = self.layout, np.arange(self.count), self.bases
        entries, start = [], prod(layout.local_shape)
        local = (x for b, _, _ in layout.local_blocks() for x in bases.at(b, True, slice(None)))
        every = layout.places(self._level).T
        for predictor, column, places in zip(layout.predictor_of, local, every, strict=False):
            entries.append((column, predictor * self.count + rows, places))
        for predictor, (basis, cell) in tables:
            entries.append((np.ones(self.count), predictor * self.count + rows, start + cell))
            start += basis.shape[1]
        values, *positions = map(np.concatenate, zip(*entries, strict=True))
        shape = (len(self.design.predictors) * self.count, start)
        return sparse.csr_array((values, tuple(x.astype(np.int32) for x in positions)), shape=shape)

    @cached_property
    def _products(self) -> _Products:
        layout, bases, every = (
            self.layout,
            self.bases,
            np.arange(self.layout.global_width),
        )
        dense, tables, looked_up = [], [], []
        for number, predictor in enumerate(self.design.predictors):
            columns, parts = [every[:0]], [np.zeros((0, self.count))]
            for at, span in zip(layout.global_, layout.global_spans, strict=True):
                if (block := self.design.blocks[at]).predictor != predictor.name:
                    continue
                table = bases.table(block, False)
                if bases.is_discrete(block):
                    tables.append((number, table))
                    looked_up.append((span.columns, table.basis))
                else:
                    columns.append(every[span.columns])
                    parts.append(table.at(slice(None)))
            dense.append((np.concatenate(columns), np.concatenate(parts)))
        if not (tables or layout.local):
            return _Products(dense, [], None, None)
        lookup = self._lookup(tables)
        return _Products(dense, looked_up, lookup, lookup.T.tocsr())

    def predictors(self, weights: Parts) -> Array:
        """From draws × weights to predictors × draws × rows, in internal units."""
        dense, looked_up, lookup, _ = self._products
        draws = len(weights.global_)
        eta = np.empty((len(dense), draws, self.count))
        for each, (columns, basis) in zip(eta, dense, strict=True):
            np.matmul(weights.global_[:, columns], basis, out=each)
        if lookup is not None:
            values = [weights.global_[:, columns] @ basis for columns, basis in looked_up]
            found = lookup @ np.concatenate([weights.local.reshape(draws, -1), *values], 1).T
            eta += found.reshape(len(dense), -1, draws).mT
        return eta

    def transposed(self, by_row: Array | list[Array]) -> Parts:
        """The transpose of `predictors`."""
        dense, looked_up, _, transposed = self._products
        layout, draws = self.layout, len(by_row[0])
        global_, start = np.empty((draws, layout.global_width)), prod(layout.local_shape)
        for each, (columns, basis) in zip(by_row, dense, strict=True):
            global_[:, columns] = each @ basis.T
        if transposed is None:
            return Parts(global_, np.empty((draws, 1, 0)))
        totals = (transposed @ np.concatenate([each.T for each in by_row])).T
        local = totals[:, :start].reshape(draws, *layout.local_shape)
        for span, basis in looked_up:
            global_[:, span] = totals[:, start : (start := start + basis.shape[1])] @ basis.T
        return Parts(global_, local)

    def eta(self, weights: Array) -> Array:
        """`predictors` for weights in the design's order: one draw of them, or several."""
        eta = self.predictors(Parts(*self.layout.split(np.atleast_2d(weights))))
        return eta if weights.ndim > 1 else eta[:, 0]

    def pull_back(self, by_row: Array) -> Array:
        """The transpose of `eta`: from predictors × rows to one number per weight."""
        return self.layout.join(*self.transposed(by_row[:, None]))[0]


class Rowwise(Predictors):
    def __init__(self, design: Design, observations: Observations) -> None:
        super().__init__(choose_layout(design, observations.visited), observations.bases)
        self.observations, self._reducer = observations, Reducer(self.layout, self._level)

    def variance(self, conditional: Conditional, sums: Array | None = None) -> Array:
        """Of each predictor at each row; or of `sums` of them, as sums × predictors."""
        layout, bases, parts = self.layout, self.bases, []
        masks = layout.predictor_of == np.arange(len(self.design.predictors))[:, None]
        masks = masks if sums is None else sums @ masks
        for span in chunks(self.count, len(layout.predictor_of)):
            blocks = (
                (self.design.blocks[at], at in layout.local) for at in layout.local + layout.global_
            )
            matrix = np.concatenate(
                [np.zeros((0, span.stop - span.start)), *(bases.at(*each, span) for each in blocks)]
            ).T
            parts.append(
                [conditional.moments(matrix * mask, self._level[span])[1] for mask in masks]
            )
        return np.concatenate(parts, axis=1)

    def rough_variance(self, conditional: Conditional) -> Array:
        """The same, for sums over the rows: of many rows, from a few draws."""
        if self.count <= _MANY_ROWS:
            return self.variance(conditional)
        return np.square(self._deviations(conditional)).mean(axis=1)

    def rough_covariance(self, conditional: Conditional) -> Array:
        """As `rough_variance`, between the predictors too: predictors × predictors × rows."""
        if self.count > _MANY_ROWS:
            deviations = self._deviations(conditional)
            return np.asarray(np.einsum("pdn,qdn->pqn", deviations, deviations) / _DRAWS)
        each = np.eye(len(self.design.predictors))
        p, q = np.triu_indices(len(each))
        of_sums = np.empty((*each.shape, self.count))
        of_sums[p, q] = of_sums[q, p] = self.variance(conditional, each[p] + each[q])
        own = np.einsum("ppn->pn", of_sums) / 4
        return np.asarray((of_sums - own - own[:, None]) / 2)

    def _deviations(self, conditional: Conditional) -> Array:
        whitened = np.random.default_rng(0).standard_normal((_DRAWS, conditional.whitened_size))
        return self.predictors(conditional.weights(whitened, target=0.0))

    def solver(self, working: Working) -> Solver:
        reducer = self._reducer
        sums = weighted_sums(reducer.summed, reducer.level, self.bases, working)
        return reducer.solver(sums)
