"""A design's bases at the training rows: the predictors, their transpose, and X'WX."""

from collections.abc import Iterator
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpformula.arrays import Array, chunks
from gpformula.design import Block, Design, Statistics, choose_layout
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.design.statistics import Reducer
from gpformula.gaussian.conditional import Conditional, Parts
from gpformula.gaussian.observations import Observations, Working
from gpformula.kernels import row_product

# Looking up a row's value costs about as much as this many columns of a dense matrix, and setting
# that up as much as this many entries.
_LOOKUP_COLUMNS, _LOOKUP_ENTRIES = 10, 60_000


class _Table(NamedTuple):
    """A shared block's basis at its distinct inputs, as columns, and each row's input."""

    predictor: int
    columns: slice
    basis: Array
    cell: Array


class _Products(NamedTuple):
    """Per predictor, its weights that are multiplied out row by row, with their basis.

    `lookup` gives the rest from the own weights and the values of `looked_up` at their inputs.
    """

    dense: list[tuple[Array, Array]]
    looked_up: list[_Table]
    lookup: sparse.csr_array | None
    transposed: sparse.csr_array | None


class Rowwise:
    def __init__(self, design: Design, observations: Observations) -> None:
        self.design, self.observations, self.count = design, observations, observations.count
        self.layout = layout = choose_layout(design, self.count)
        self._level = layout.level(observations.features, self.count)
        names = [predictor.name for predictor in design.predictors]
        self._own = [self._own_table(design.blocks[at]) for at in layout.own]
        self._reducer = Reducer(layout, self._level)
        self._shared = []
        for at, span in zip(layout.shared, layout.shared_spans, strict=True):
            block = design.blocks[at]
            basis, cell, first = observations.table(block)
            if block.outer is not None:
                level = {block.outer.key: observations.features[block.outer.key][first]}
                basis = row_product([block.outer.basis(level), basis.T]).T
            self._shared.append(_Table(names.index(block.predictor), span.columns, basis, cell))

    def _own_table(self, block: Block) -> tuple[Array, Array]:
        if isinstance(block, SparseBlock):
            return block.multiplier(self.observations.features)[None], np.arange(self.count)
        return self.observations.table(block)[:2]

    def _pieces(self, spare: int = 0) -> Iterator[tuple[slice, Array]]:
        """Spans of rows with their `Layout.matrix`, transposed."""
        tables = [*self._own, *((table.basis, table.cell) for table in self._shared)]
        width = len(self.layout.predictor_of)
        for span in chunks(self.count, width):
            piece, start = np.empty((width + spare, span.stop - span.start)), 0
            for basis, cell in tables:
                distinct = basis.shape[1] == self.count
                part = basis[:, span] if distinct else basis.take(cell[span], axis=1)
                piece[start : (start := start + len(basis))] = part
            yield span, piece

    def _lookup(self, tables: list[_Table]) -> sparse.csr_array:
        layout, rows = self.layout, np.arange(self.count)
        entries, start = [], prod(layout.own_shape)
        own = (column[cell] for basis, cell in self._own for column in basis)
        every = layout.places(self._level).T
        for predictor, column, places in zip(layout.predictor_of, own, every, strict=False):
            entries.append((column, predictor * self.count + rows, places))
        for predictor, _, basis, cell in tables:
            entries.append((np.ones(self.count), predictor * self.count + rows, start + cell))
            start += basis.shape[1]
        values, *positions = map(np.concatenate, zip(*entries, strict=True))
        shape = (len(self.design.predictors) * self.count, start)
        return sparse.csr_array((values, tuple(x.astype(np.int32) for x in positions)), shape=shape)

    @cached_property
    def _products(self) -> _Products:
        def worth_a_lookup(table: _Table) -> bool:
            saved = len(table.basis) * self.count - table.basis.size
            return saved > _LOOKUP_COLUMNS * self.count + _LOOKUP_ENTRIES

        everything, dense = np.arange(self.layout.shared_width), []
        for predictor in range(len(self.design.predictors)):
            tables = [t for t in self._shared if t.predictor == predictor and not worth_a_lookup(t)]
            columns = np.concatenate([everything[:0], *(everything[t.columns] for t in tables)])
            bases = (table.basis[:, table.cell] for table in tables)
            dense.append((columns, np.concatenate([np.zeros((0, self.count)), *bases])))
        looked_up = list(filter(worth_a_lookup, self._shared))
        if not (looked_up or self._own):
            return _Products(dense, [], None, None)
        lookup = self._lookup(looked_up)
        return _Products(dense, looked_up, lookup, lookup.T.tocsr())

    def predictors(self, weights: Parts) -> Array:
        """From draws × weights to predictors × draws × rows, in internal units."""
        dense, looked_up, lookup, _ = self._products
        draws = len(weights.shared)
        eta = np.empty((len(dense), draws, self.count))
        for each, (columns, basis) in zip(eta, dense, strict=True):
            np.matmul(weights.shared[:, columns], basis, out=each)
        if lookup is not None:
            values = [weights.shared[:, table.columns] @ table.basis for table in looked_up]
            for at, row in enumerate(np.concatenate([weights.own.reshape(draws, -1), *values], 1)):
                eta[:, at] += (lookup @ row).reshape(len(dense), -1)
        return eta

    def transposed(self, by_row: Array | list[Array]) -> Parts:
        """The transpose of `predictors`."""
        dense, looked_up, _, transposed = self._products
        layout, draws = self.layout, len(by_row[0])
        shared, start = np.empty((draws, layout.shared_width)), prod(layout.own_shape)
        for each, (columns, basis) in zip(by_row, dense, strict=True):
            shared[:, columns] = each @ basis.T
        if transposed is None:
            return Parts(shared, np.empty((draws, 1, 0)))
        stacked = by_row[0] if len(by_row) == 1 else np.concatenate(by_row, axis=1)
        totals = np.array([transposed @ row for row in stacked])
        own = totals[:, :start].reshape(draws, *layout.own_shape)
        for _, span, basis, _ in looked_up:
            shared[:, span] = totals[:, start : (start := start + basis.shape[1])] @ basis.T
        return Parts(shared, own)

    def eta(self, weights: Array) -> Array:
        """`predictors` for weights in the design's order: one draw of them, or several."""
        eta = self.predictors(Parts(*self.layout.split(np.atleast_2d(weights))))
        return eta if weights.ndim > 1 else eta[:, 0]

    def pull_back(self, by_row: Array) -> Array:
        """The transpose of `eta`: from predictors × rows to one number per weight."""
        return self.layout.join(*self.transposed(by_row[:, None]))[0]

    def variance(self, conditional: Conditional) -> Array:
        """Of each predictor at each row."""
        masks = self.layout.predictor_of == np.arange(len(self.design.predictors))[:, None]
        parts = [
            [conditional.moments(piece.T * mask, self._level[span])[1] for mask in masks]
            for span, piece in self._pieces()
        ]
        return np.concatenate(parts, axis=1)

    def statistics(self, working: Working) -> Statistics:
        targets, of = [*working.shifts, working.target], self.layout.predictor_of

        def weighted() -> Iterator[tuple[Array, Array]]:
            count = len(self.design.predictors)
            for span, piece in self._pieces(spare=len(targets)):
                for k in range(count):
                    scaled, root = piece if count == 1 else piece.copy(), working.root[span, :, k].T
                    scaled[: len(of)] *= root if count == 1 else root[of]
                    scaled[len(of) :] = [target[span, k] for target in targets]
                    yield scaled.T, self._reducer.level[span]

        return self._reducer.statistics(weighted(), shifts=len(working.shifts))
