"""Rows of weight 0, which are set aside before anything is learned from a table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns.needs import Need
from gpformula.columns.reading import assemble, complete_rows, find_gaps
from gpformula.columns.rows import Rows, Weightless
from gpformula.columns.schema import Schema
from gpformula.columns.tables import Table, open_table
from gpformula.errors import DataError


@dataclass(frozen=True)
class Weight:
    """The rows' weight: `evaluate` computes it from the numbers that `needs` name."""

    needs: tuple[Need, ...]
    evaluate: Callable[[Rows], Array]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(need.column for need in self.needs))

    def is_zero(self, table: Table, schema: Schema) -> Array:
        """Which rows have weight 0. One whose weight is missing has not."""
        floats = {name: schema.numbers[name].read(table.cells[name]) for name in self.columns}
        zero = self.evaluate(Rows(floats, {}, {}, table.index)) == 0
        return zero & complete_rows(table, find_gaps(table, floats, ()))


def without_weightless(weight: Weight, schema: Schema, part: pd.DataFrame) -> pd.DataFrame:
    """A partition of a Dask DataFrame, less its rows of weight 0."""
    return part[~weight.is_zero(open_table(part, weight.columns), schema)]


def read_weightless(table: Table, zero: Array, schema: Schema) -> Weightless | None:
    """The complete rows of weight 0, read as new rows are; None if they cannot be."""
    aside, counted = table.take(zero), table.take(~zero)
    try:
        floats = {name: each.read_new(aside.cells[name]) for name, each in schema.numbers.items()}
        floats = {name: np.where(np.isinf(x), np.nan, x) for name, x in floats.items()}
        complete = complete_rows(aside, find_gaps(aside, floats, schema.factors, schema.optional))
        rows = assemble(aside, floats, schema.factors, complete)
    except DataError:
        return None
    floats = {name: each.read(counted.cells[name]) for name, each in schema.numbers.items()}
    kept = np.empty(len(zero), bool)
    kept[zero] = complete
    kept[~zero] = complete_rows(
        counted, find_gaps(counted, floats, schema.factors, schema.optional)
    )
    return Weightless(rows, zero[kept]) if len(rows) else None
