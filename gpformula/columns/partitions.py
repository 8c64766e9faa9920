"""Fold over the partitions of a Dask DataFrame, on whichever scheduler is active."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from gpformula.columns.tables import Table, open_table
from gpformula.errors import DataError

T = TypeVar("T")


def fold(
    frame: Any, function: Callable[[Table, int], list[T]], combine: Callable[[T, T], T]
) -> list[T]:
    """Combine neighbouring partitions' results pairwise, so that the order is fixed.

    `function` gets a partition and its number. It returns a list of one result, or of none to
    skip the partition; so does the fold.
    """
    from dask import delayed

    # Bound into the callables, the arguments are not searched by Dask for collections.
    apply = delayed(partial(_apply, function, list(frame.columns)), name="read", pure=False)
    merge = delayed(partial(_merge, combine), name="combine", pure=False)
    tasks = [apply(part, number) for number, part in enumerate(frame.to_delayed())]
    while len(tasks) > 1:
        merged = [merge(left, right) for left, right in zip(tasks[::2], tasks[1::2], strict=False)]
        tasks = merged + tasks[2 * len(merged) :]
    results: list[T] = compute(tasks[0])
    return results


def compute(collection: Any) -> Any:
    """Compute a Dask collection, with a fault in the data raised as a plain DataError."""
    try:
        return collection.compute()
    except DataError as error:
        # The multiprocessing scheduler wraps an error and appends the traceback to its message.
        raise getattr(error, "exception", error) from None
    except ValueError as error:
        if type(error).__name__ == "ArrowInvalid" and re.search(
            "truncated|was different", str(error)
        ):
            raise DataError(
                "Dask took the column types from the first Parquet file, and a later file does not "
                "fit them. Pass the folder's path in place of the Dask DataFrame, or give "
                f"read_parquet(..., dataset={{'schema': ...}}). Arrow says: {error}"
            ) from None
        if "Mismatched dtypes" not in str(error):
            raise
        raise DataError(
            "Dask guessed the column types from the start of the file, and later rows do not fit "
            f"them. Read those columns as text, with read_csv(..., dtype=str). Dask says: {error}"
        ) from None


def _apply(
    function: Callable[[Table, int], list[T]], columns: list[str], part: pd.DataFrame, number: int
) -> list[T]:
    return function(open_table(part, columns), number) if len(part.index) else []


def _merge(combine: Callable[[T, T], T], left: list[T], right: list[T]) -> list[T]:
    return [combine(left[0], right[0])] if left and right else left or right
