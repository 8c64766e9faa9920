"""Read a table under a schema."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns.partitions import compute
from gpformula.columns.rows import Culprits, NewRows, Rows
from gpformula.columns.schema import Schema
from gpformula.columns.tables import Table, as_table, dask_columns, is_dask, open_table
from gpformula.columns.types.factors import FactorColumn, check_level_count
from gpformula.errors import DataError


def read_new(
    data: Any, schema: Schema, *, numbers: Iterable[str], factors: Iterable[str]
) -> NewRows:
    """Read the named columns of new rows as they were read at training."""
    numbers, factors = list(numbers), list(factors)
    wanted = list(dict.fromkeys(numbers + factors))
    data, others = as_table(data, wanted, schema), [*schema.numbers, *schema.factors]
    if is_dask(data):
        data = compute(dask_columns(data, wanted, others))
    table = open_table(data, wanted, others)
    floats = {name: schema.numbers[name].read_new(table.cells[name]) for name in numbers}
    complete = complete_rows(table, find_gaps(table, floats, factors, schema.optional))
    refuse_infinities(find_infinities(floats, complete, table.index))
    rows = assemble(table, floats, {name: schema.factors[name] for name in factors}, complete)
    return NewRows(rows, complete, table.index)


def find_gaps(
    table: Table, floats: dict[str, Array], factors: Iterable[str], optional: Collection[str] = ()
) -> dict[str, Array]:
    """Which rows lack a value that they need, by column."""
    gaps = {name: table.cells[name].distinct[0] < 0 for name in factors}
    # Whatever is missing as a level is missing as a number too.
    return gaps | {name: np.isnan(x) for name, x in floats.items() if name not in optional}


def complete_rows(table: Table, gaps: dict[str, Array]) -> Array:
    complete = np.ones(len(table.index), bool)
    for gap in gaps.values():
        complete &= ~gap
    return complete


def find_infinities(
    floats: dict[str, Array], complete: Array, index: pd.Index
) -> dict[str, Culprits]:
    return {
        name: Culprits.among(index, np.isinf(values) & complete) for name, values in floats.items()
    }


def refuse_infinities(infinities: dict[str, Culprits]) -> None:
    for name, rows in infinities.items():
        if rows:
            raise DataError(
                f"Column {name!r} is infinite in {rows}. Correct those values, or replace them "
                "with NaN to treat them as missing."
            )


def assemble(
    table: Table, floats: dict[str, Array], factors: Mapping[str, FactorColumn], complete: Array
) -> Rows:
    """The complete rows. A factor that has no levels yet takes all those met, up to the limit."""
    keep = slice(None) if complete.all() else complete
    codes, levels = {}, {}
    for name, factor in factors.items():
        positions, values = table.cells[name].distinct
        positions = positions[keep]
        used = np.flatnonzero(np.bincount(positions, minlength=len(values)))
        if not factor.levels:
            check_level_count(name, len(used))
        known = {label: code for code, label in enumerate(factor.levels)}
        lookup = np.zeros(len(values), np.intp)
        lookup[used] = [known.setdefault(text, len(known)) for text in factor.labels(values[used])]
        codes[name], levels[name] = lookup[positions], tuple(known)
    numbers = {name: values[keep] for name, values in floats.items()}
    return Rows(numbers, codes, levels, table.index[keep])


def read_checked(table: Table, schema: Schema) -> Rows:
    """The complete rows of a table that training has already checked."""
    floats = {name: column.read(table.cells[name]) for name, column in schema.numbers.items()}
    complete = complete_rows(table, find_gaps(table, floats, schema.factors, schema.optional))
    return assemble(table, floats, schema.factors, complete)
