"""The array type that every stage shares, and small tools for arrays."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

_CHUNK_ENTRIES = 500_000
# Just under the largest block from which glibc's allocator learns.
_KEPT_BYTES = 31 * 2**20


def keep_freed_memory() -> None:
    """Make and free one large array, without touching it.

    glibc hands freed memory back to the system unless it has seen a larger block freed. Fetching
    that again for every temporary array can take a fifth of a fit. Elsewhere this does nothing.
    """
    np.empty(_KEPT_BYTES, dtype=np.uint8)


def chunks(rows: int, width: int, entries: int = _CHUNK_ENTRIES) -> Iterator[slice]:
    """Spans of rows whose matrices are small, but tall enough for BLAS."""
    step = max(entries // max(width, 1), 512)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def runs(codes: Array) -> Iterator[tuple[int, Array]]:
    """Each code that occurs, with the positions at which it does."""
    order = np.argsort(codes, kind="stable")
    for positions in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        if len(positions):
            yield int(codes[positions[0]]), positions


def where_chosen(chosen: Array, new: Array, old: Array) -> Array:
    """Along the first axis, `new` where `chosen` and otherwise `old`."""
    return new if new is old else np.where(chosen.reshape(-1, *[1] * (new.ndim - 1)), new, old)


def distinct_rows(features: Iterable[Array], rows: int) -> tuple[Array, Array]:
    """Codes for the distinct rows of these features, and the first row with each code."""
    cell, count = np.zeros(rows, dtype=np.int64), 1
    for column in (column for each in features for column in each.reshape(rows, -1).T):
        codes, values = pd.factorize(column)
        if count > 1:
            codes, values = pd.factorize(cell * len(values) + codes)
        cell, count = codes, len(values)
        if count == rows:
            break
    # Codes are given in the order in which they first occur.
    return cell, np.flatnonzero(np.diff(np.maximum.accumulate(cell), prepend=-1))
