"""The user's whole table, for results that ask for a column that the model does not read."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import (
    Imputations,
    NewRows,
    Rows,
    Schema,
    column_names,
    first_table,
    read_new,
)
from gpformula.columns.tables import as_table, is_dask, open_table
from gpformula.design.inputs.quantities import Quantity
from gpformula.errors import DataError, Error, listing, suggestion
from gpformula.results.fitted import Fitted


def _raw_column(data: Any, read: NewRows, name: object) -> pd.Index | None:
    """A column as it stands in `data`, at the rows that were read; None if there is none."""
    if not isinstance(name, str) or name not in column_names(data):
        return None
    table = open_table(data[[name]].compute() if is_dask(data) else as_table(data, [name]), [name])
    return pd.Index(table.cells[name].series)[read.complete]


@dataclass(frozen=True, eq=False)
class RowValues:
    """A value for each of some `rows`, from a column that the user names or gives.

    `data` is their table, if it is at hand. Each of `masks` marks them among a longer list of rows.
    """

    schema: Schema
    rows: Rows
    data: Any
    read: NewRows | None
    masks: tuple[Array, ...] = ()

    @classmethod
    def of_new(cls, fitted: Fitted, new: Any, read: NewRows) -> "RowValues":
        return cls(fitted.design.schema, read.rows, new, read)

    @property
    def index(self) -> pd.Index:
        return self.rows.index

    def named(self, argument: str, name: object) -> pd.Index:
        """A factor of the model keeps the order of its levels."""
        rows, schema = self.rows, self.schema
        if not isinstance(name, str):
            raise Error(f"{argument} takes a column's name, as a string, not {name!r}.")
        known = [*rows.numbers, *rows.codes, *(column_names(self.data) if self.read else ())]
        name = name if name in known else name.strip().removeprefix("`").removesuffix("`")
        if name in rows.codes:
            levels = schema.factors[name].display(rows.levels[name])
            return pd.Index(pd.Categorical.from_codes(rows.codes[name], levels), name=name)
        if name in rows.numbers:
            return pd.Index(schema.numbers[name].display(rows.numbers[name]), name=name)
        if self.read and (found := _raw_column(self.data, self.read, name)) is not None:
            return found.rename(name)
        known = [str(each) for each in dict.fromkeys(known)]
        holds = (
            f"The columns are {listing(known, 30)}."
            if self.read
            else f"This fit was loaded, or its table has changed, and it holds only "
            f"{listing(known, 30)}. Pass the rows as new=, or the values as an array."
        )
        raise DataError(
            f"{argument} names {name!r}, which is no column.{suggestion(name, known)} {holds}"
        )

    def of(self, argument: str, value: Any) -> pd.Index:
        """From a column's name, a Series that has the rows' index, or an array in their order."""
        if isinstance(value, str):
            return self.named(argument, value)
        sized = pd.api.types.is_list_like(value, allow_sets=False) and hasattr(value, "__len__")
        if not sized or isinstance(value, Mapping) or np.asarray(value, dtype=object).ndim != 1:
            raise Error(f"{argument} takes a column's name, or one value for each row.")
        labelled = isinstance(value, pd.Series) and value.index.is_unique and self.index.is_unique
        if labelled and self.index.isin(value.index).all():
            return pd.Index(value.loc[self.index])
        masks = [*self.masks, *([self.read.complete] if self.read else [])]
        for mask in (np.ones(len(self.rows), dtype=bool), *masks):
            if len(mask) == len(value):
                return pd.Index(value if isinstance(value, pd.Series) else list(value))[mask]
        raise DataError(
            f"{argument} has {len(value):,} values for {len(self.rows):,} rows. Give one for each "
            "row, or a Series with the data's index."
        )


class TableInUse:
    """A reference to the table, which is neither saved nor pickled with a fit."""

    def __init__(self, data: Any = None) -> None:
        #: If there are imputed tables, each one's; this one is then the first's.
        self.imputed = [TableInUse(x) for x in data.tables] if isinstance(data, Imputations) else []
        if isinstance(data := first_table(data), pd.DataFrame):
            data = data.copy(deep=False)
        self._data = copy.copy(data) if isinstance(data, dict | list) else data

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return TableInUse, ()

    def _reread(self, fitted: Fitted, old: Rows | None = None) -> NewRows | None:
        """None unless the table still gives the rows that were fitted."""
        if self._data is None or is_dask(self._data):
            return None
        schema, old = fitted.design.schema, old or fitted.source.rows
        try:
            new = read_new(self._data, schema, numbers=schema.numbers, factors=schema.factors)
        except Error:
            return None
        weights = fitted.design.outcome.parts.get("weights")
        if isinstance(weights, Quantity) and len(new.rows) > len(old):
            counted, complete = weights.unchecked(new.rows) != 0, new.complete.copy()
            complete[new.complete] = counted
            new = NewRows(new.rows.take(counted), complete, new.index)
        pairs = [(old.numbers, new.rows.numbers), (old.codes, new.rows.codes)]
        return new if all(np.array_equal(a[x], b[x]) for a, b in pairs for x in a) else None

    def unchanged(self, fitted: Fitted) -> Any:
        """The table, or None if it is gone or was altered in place."""
        return self._data if is_dask(self._data) or self._reread(fitted) else None

    def at(self, fitted: Fitted, rows: Rows) -> RowValues:
        """For the training rows, with or without those of weight 0."""
        aside = fitted.weightless if len(rows) == fitted.source.n else None
        masks = (~aside.mask,) if aside else ()
        return RowValues(fitted.design.schema, rows, self._data, self._reread(fitted, rows), masks)

    def column(self, fitted: Fitted, name: object) -> pd.Index | None:
        """Any column at the training rows, or None if it is not to be had."""
        read = self._reread(fitted)
        return None if read is None else _raw_column(self._data, read, name)
