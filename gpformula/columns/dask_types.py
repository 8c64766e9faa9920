"""The types of a Dask DataFrame's columns, where its reader of Parquet has changed them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from gpformula.columns.files.parquet import declared_types, partition_values


def with_true_types(frame: Any) -> Any:
    """The frame with each column as it was saved.

    Dask reads a column that partitions a folder as a Categorical, whatever it was. It announces a
    saved Categorical of numbers as one, but its partitions hold plain numbers.
    """
    categorical = [name for name, kind in frame.dtypes.items() if kind == "category"]
    if not categorical:
        return frame
    keys = _partition_columns(frame)
    restored = {name: keys.get(name) for name in categorical}
    return frame.map_partitions(_restore, restored, meta=frame._meta, enforce_metadata=False)


def _restore(part: pd.DataFrame, restored: Mapping[str, dict[Any, Any] | None]) -> pd.DataFrame:
    part = part.copy(deep=False)
    for name in restored.keys() & set(part.columns):
        column, values = part[name], restored[name]
        if column.dtype != "category":
            part[name] = column.astype("category")
        elif values and not column.cat.ordered and list(column.cat.categories) == list(values):
            part[name] = column.astype(object).map(values).infer_objects()
    return part


def _partition_columns(frame: Any) -> dict[str, dict[Any, Any]]:
    """For each that only the reader made a Categorical, the value of each category."""
    from dask.dataframe.utils import has_known_categories

    steps, found = list(frame.expr.walk()), {}
    for reader in (step for step in steps if type(step).__name__.startswith("ReadParquet")):
        local = isinstance(reader.path, str | os.PathLike) and os.path.isdir(reader.path)
        declared = declared_types(Path(reader.path)) if local else {}
        for name, column in pd.DataFrame(reader._meta).items():
            # The categories of a column that is stored in the files are not known beforehand.
            if column.dtype != "category" or not has_known_categories(column):
                continue
            texts = pd.Series(column.cat.categories.astype(str), dtype=object)
            values = partition_values(texts, declared.get(name, {}))
            if values.dtype != "category" and not any(_converts(step, name) for step in steps):
                found[name] = dict(zip(column.cat.categories, values.tolist(), strict=True))
    return found


def _converts(step: Any, name: str) -> bool:
    """Whether this step of the user's asks for the column's type."""
    if type(step).__name__ != "AsType":
        return False
    asked = step.operand("dtypes")
    return name in (asked if isinstance(asked, Mapping) else pd.DataFrame(step._meta))
