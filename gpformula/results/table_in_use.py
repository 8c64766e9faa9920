"""The user's whole table, for results that ask for a column that the model does not read."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from gpformula.columns import NewRows, column_names, read_new
from gpformula.columns.tables import as_table, is_dask, open_table
from gpformula.design.inputs.quantities import Quantity
from gpformula.errors import Error
from gpformula.results.fitted import Fitted


def raw_column(data: Any, read: NewRows, name: object) -> pd.Index | None:
    """A column as it stands in `data`, at the rows that were read; None if there is none."""
    if not isinstance(name, str) or name not in column_names(data):
        return None
    table = open_table(data[[name]].compute() if is_dask(data) else as_table(data, [name]), [name])
    return pd.Index(table.cells[name].series)[read.complete]


class TableInUse:
    """A reference to the table, which is neither saved nor pickled with a fit."""

    def __init__(self, data: Any = None) -> None:
        if isinstance(data, pd.DataFrame):
            data = data.copy(deep=False)
        self._data = copy.copy(data) if isinstance(data, dict | list) else data

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return TableInUse, ()

    def _reread(self, fitted: Fitted) -> NewRows | None:
        """None unless the table still gives the rows that were fitted."""
        if self._data is None or is_dask(self._data):
            return None
        schema, old = fitted.design.schema, fitted.source.rows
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

    def column(self, fitted: Fitted, name: object) -> pd.Index | None:
        """Any column at the training rows, or None if it is not to be had."""
        read = self._reread(fitted)
        return None if read is None else raw_column(self._data, read, name)
