"""Training rows that stay in a Dask DataFrame, and the sample that stands in for them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from gpformula.arrays import Array
from gpformula.columns.partitions import fold
from gpformula.columns.reading import read_checked
from gpformula.columns.rows import Rows, stack
from gpformula.columns.schema import Schema
from gpformula.columns.tables import Table
from gpformula.columns.types.factors import check_level_count
from gpformula.errors import DataError

T = TypeVar("T")

SAMPLE_ROWS = 20_000
_CHANGED = (
    "The Dask DataFrame gives other rows than when the model was built. "
    "Keep its files unchanged, or call .persist() on it first."
)


@dataclass(frozen=True, eq=False)
class DaskSource:
    """Rows that are read again, partition by partition, for each reduction.

    `drawn` has the positions in `rows` of those drawn at random.
    """

    frame: Any
    schema: Schema
    n: int
    rows: Rows
    drawn: Array

    @property
    def in_memory(self) -> bool:
        return False

    @property
    def random_rows(self) -> Rows:
        return self.rows.take(self.drawn)

    def reduce(self, function: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        results = fold(self.frame, partial(_visit, self.schema, function), partial(_join, combine))
        if not results or results[0][0] != self.n:
            raise DataError(_CHANGED)
        return results[0][1]


def _visit(
    schema: Schema, function: Callable[[Rows], T], table: Table, number: int
) -> list[tuple[int, T]]:
    rows = read_checked(table, schema)
    if any(rows.levels[name] != factor.levels for name, factor in schema.factors.items()):
        raise DataError(_CHANGED)
    return [(len(rows), function(rows))] if len(rows) else []


def _join(combine: Callable[[T, T], T], left: tuple[int, T], right: tuple[int, T]) -> tuple[int, T]:
    return left[0] + right[0], combine(left[1], right[1])


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows with the lowest random keys, and those that show an extreme or a level.

    The samples of two parts add up to the sample of their union.
    """

    rows: Rows
    keys: Array

    @classmethod
    def draw(cls, rows: Rows, seed: int) -> Self:
        return cls._thinned(rows, np.random.default_rng(seed).random(len(rows)))

    @property
    def drawn(self) -> Array:
        """The positions of the rows that are here for their keys, whatever they show."""
        return np.sort(np.argsort(self.keys)[:SAMPLE_ROWS])

    def __add__(self, other: "Sample") -> "Sample":
        rows = stack(self.rows, other.rows)
        for name, levels in rows.levels.items():
            check_level_count(name, len(levels))
        return self._thinned(rows, np.concatenate([self.keys, other.keys]))

    @classmethod
    def _thinned(cls, rows: Rows, keys: Array) -> Self:
        if len(rows) <= SAMPLE_ROWS:
            return cls(rows, keys)
        keep = keys < np.partition(keys, SAMPLE_ROWS)[SAMPLE_ROWS]
        for values in rows.numbers.values():
            keep[[values.argmin(), values.argmax()]] = True
        for name, codes in rows.codes.items():
            # A level's lowest key is mostly among those kept already, so this adds few rows.
            lowest = np.full(len(rows.levels[name]), np.inf)
            np.minimum.at(lowest, codes, keys)
            keep |= keys == lowest[codes]
        return cls(rows.take(keep), keys[keep])
