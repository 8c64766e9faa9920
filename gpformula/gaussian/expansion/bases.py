"""Blocks' bases at the training rows, each evaluated once at its distinct inputs."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpformula.arrays import Array, distinct_rows
from gpformula.design import Block
from gpformula.kernels import Features, row_product

# Looking up a row's value costs about as much as this many columns of a dense matrix, and setting
# that up as much as this many entries.
_LOOKUP_COLUMNS, _LOOKUP_ENTRIES = 10, 60_000
# A larger table is kept only for a likelihood that visits the rows at every step.
_MOST_KEPT = 2_000_000


class Table(NamedTuple):
    """A basis at its distinct inputs, as columns, and each row's input."""

    basis: Array
    cell: Array

    def at(self, span: slice) -> Array:
        """Functions × rows."""
        distinct = self.basis.shape[1] == len(self.cell)
        return self.basis[:, span] if distinct else self.basis.take(self.cell[span], axis=1)


class Bases:
    """A local block's basis is that of one level's weights; a global one's is whole."""

    def __init__(self, features: Features, count: int) -> None:
        self.features, self.count = features, count
        self._cells: dict[tuple[str, ...], tuple[Array, Array]] = {}
        self._tables: WeakKeyDictionary[Block, Array] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.features, self.count)

    def cells(self, keys: tuple[str, ...]) -> tuple[Array, Array]:
        """Each row's distinct input in these features, and a row of each."""
        if keys not in self._cells:
            self._cells[keys] = distinct_rows((self.features[key] for key in keys), self.count)
        return self._cells[keys]

    def _with_levels(self, block: Block, basis: Array, rows: Array | slice) -> Array:
        if block.outer is None:
            return basis
        level = block.outer.basis({block.outer.key: self.features[block.outer.key][rows]})
        return row_product([level, basis.T]).T

    def _evaluate(self, block: Block, rows: Array | slice) -> Array:
        return block.row_basis({key: self.features[key][rows] for key in block.keys}).T

    def table(self, block: Block, local: bool) -> Table:
        cell, first = self.cells(block.keys)
        if (basis := self._tables.get(block)) is None:
            basis = self._tables[block] = np.ascontiguousarray(self._evaluate(block, first))
        return Table(basis if local else self._with_levels(block, basis, first), cell)

    def at(self, block: Block, local: bool, span: slice) -> Array:
        """Functions × rows."""
        small = self.count * block.row_width <= _MOST_KEPT
        if small or block in self._tables or self.is_discrete(block):
            basis = self.table(block, True).at(span)
        else:
            basis = self._evaluate(block, span)
        return basis if local else self._with_levels(block, basis, span)

    def is_discrete(self, block: Block) -> bool:
        """Whether its inputs have so few values that working on those pays."""
        overhead = _LOOKUP_COLUMNS * self.count + _LOOKUP_ENTRIES
        if block.size * self.count < overhead:
            return False
        return block.size * (self.count - 2 * len(self.cells(block.keys)[1])) > overhead
