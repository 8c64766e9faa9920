"""Pick the wanted columns out of any container that users bring."""

from collections.abc import Collection, Hashable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns.dask_types import with_true_types
from gpformula.columns.files import is_path, read_file
from gpformula.columns.foreign import from_arrow, from_polars, library
from gpformula.columns.names import candidates, match_names
from gpformula.columns.schema import Schema
from gpformula.columns.types.cells import Cells
from gpformula.errors import DataError


@dataclass(frozen=True, eq=False)
class Table:
    """The wanted columns of a table or of one partition, with a copy of its index."""

    cells: dict[str, Cells]
    index: pd.Index

    def take(self, mask: Array) -> "Table":
        cells = {name: Cells(name, each.series.iloc[mask]) for name, each in self.cells.items()}
        return Table(cells, self.index[mask])


def is_dask(data: Any) -> bool:
    return hasattr(data, "__dask_graph__") and hasattr(data, "columns")


def as_table(
    data: Any, wanted: Sequence[str], trained: Schema | None = None, factors: Sequence[str] = ()
) -> Any:
    """The table in the file that `data` names; any other table as it is."""
    return read_file(data, wanted, trained, factors) if is_path(data) else data


def column_names(data: Any) -> tuple[str, ...]:
    """The names of the columns that a formula can use, which are those that are text."""
    return tuple(str(name) for name in _names(as_table(data, ())) if isinstance(name, str))


def other_columns(data: Any, named: Sequence[str], required: Sequence[str]) -> list[str]:
    """The columns that are not `named`, however loosely. Those `required` must be there."""
    names = _names(as_table(data, ()))
    texts = [name for name in names if isinstance(name, str)]
    if len(texts) < len(names):
        raise DataError(
            "'.' stands for all other columns, and some of their names are not text: use "
            "data.rename(columns=str)."
        )
    match_names(list(dict.fromkeys(required)), texts)
    taken = {name for column in named for name in candidates(column, texts)}
    return [name for name in texts if name not in taken]


def _find_columns(data: Any, wanted: Sequence[str], others: Collection[str]) -> dict[str, str]:
    """The table's name for each wanted column. One that it lacks or has twice is refused."""
    frame = data._meta if is_dask(data) else data
    index_names: Sequence[Hashable] = ()
    if isinstance(frame, pd.DataFrame) and (frame.index.name or frame.index.dtype.kind == "O"):
        index_names = frame.index.names
    return match_names(wanted, _names(data), index_names, others)


def dask_columns(frame: Any, wanted: Sequence[str], others: Collection[str] = ()) -> Any:
    """The wanted columns of a Dask DataFrame, under the wanted names."""
    names = _find_columns(frame, wanted, others)
    frame = with_true_types(frame[list(names.values())])
    loose = {found: name for name, found in names.items() if found != name}
    return frame.rename(columns=loose) if loose else frame


def open_table(data: Any, wanted: Sequence[str], others: Collection[str] = ()) -> Table:
    """The wanted columns of a container that fits in memory. `others`: the model's further ones."""
    empty = isinstance(data, list | tuple) and not data
    names = {name: name for name in wanted} if empty else _find_columns(data, wanted, others)
    columns, index = _pick(data, list(names.values()))
    cells = {name: Cells(name, columns[found]) for name, found in names.items()}
    return Table(cells, index.copy(deep=True))


def _names(data: Any) -> list[Hashable]:
    if isinstance(data, pd.DataFrame) or is_dask(data):
        return list(data.columns)
    if isinstance(data, Mapping | pd.Series):
        return list(data.keys())
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        return list(dict.fromkeys(name for row in data for name in row))
    if isinstance(data, np.ndarray) and data.dtype.names:
        return list(data.dtype.names)
    if library(data) == "polars" and hasattr(data, "collect_schema"):
        return list(data.collect_schema())
    if library(data) == "pyarrow" and hasattr(data, "column_names"):
        return list(data.column_names)
    raise DataError(
        "The data must be a table with named columns: a pandas, Polars, Arrow or Dask table, a "
        f"dict of columns or the path of a file, not {type(data).__name__}."
    )


def _pick(data: Any, wanted: Sequence[str]) -> tuple[Mapping[str, pd.Series], pd.Index]:
    if isinstance(data, pd.DataFrame):
        return {name: data[name] for name in wanted}, data.index
    if isinstance(data, pd.Series):
        index = pd.RangeIndex(1) if data.name is None else pd.Index([data.name])
        return {name: pd.Series([data[name]]) for name in wanted}, index
    if isinstance(data, Mapping):
        return _pick_from_mapping(data, wanted)
    if isinstance(data, list | tuple):
        columns = {name: _series(name, [row.get(name) for row in data]) for name in wanted}
        return columns, pd.RangeIndex(len(data))
    if hasattr(data, "collect"):
        import polars as pl

        # By position, since Polars takes some names for patterns.
        positions = [_names(data).index(name) for name in wanted]
        data = data.select(pl.nth(positions or [0])).collect()
    return {name: _series(name, data[name]) for name in wanted}, pd.RangeIndex(len(data))


def _pick_from_mapping(
    data: Mapping[str, Any], wanted: Sequence[str]
) -> tuple[Mapping[str, pd.Series], pd.Index]:
    columns = {name: _series(name, data[name]) for name in wanted if _is_column(data[name])}
    # Scalars are repeated to the length of the table, even if only unused columns show it.
    spare = (name for name in data if _is_column(data[name]) and hasattr(data[name], "__len__"))
    sized = columns or {name: data[name] for name in [next(spare, None)] if name is not None}
    if len({len(column) for column in sized.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(column):,}" for name, column in sized.items())
        raise DataError(f"The columns differ in length: {lengths}. Give each one value per row.")

    index = pd.RangeIndex(len(next(iter(sized.values()), [None])))
    indexed = [name for name in columns if isinstance(data[name], pd.Series | Mapping)]
    for name in indexed:
        index = columns[indexed[0]].index
        if not columns[name].index.equals(index):
            raise DataError(
                f"Columns {indexed[0]!r} and {name!r} have different indexes, so their rows could "
                "be paired by label or by position. Pass pandas.DataFrame(data) for the first, "
                "or each column's .to_numpy() for the second."
            )
    for name in wanted:
        if name not in columns:
            columns[name] = Cells.of_one(name, data[name]).series.repeat(len(index))
    return columns, index


def _is_column(value: Any) -> bool:
    return bool(pd.api.types.is_list_like(value))


def _series(name: str, column: Any) -> pd.Series:
    if isinstance(column, pd.Series):
        return column
    if isinstance(column, pd.Index):
        return pd.Series(column, dtype=column.dtype)
    if isinstance(column, Set) or len(getattr(column, "shape", ())) > 1:
        raise DataError(f"Column {name!r} must be a flat sequence, with one value per row.")
    if library(column) == "polars":
        return from_polars(column)
    if library(column) == "pyarrow":
        return from_arrow(column)
    if isinstance(column, np.ndarray):
        column = column.astype(column.dtype.newbyteorder("="), copy=False)
    # Left to pandas, a None would turn long integer ids into floats that cannot tell them apart.
    if isinstance(column, list | tuple) and any(value is None for value in column):
        return pd.Series(column, dtype=object)
    return pd.Series(column)
