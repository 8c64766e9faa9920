"""Dealing rows into folds, by the rows alone: every fit to them gets the same folds."""

import numpy as np
import pandas as pd

from gpformula.arguments import whole_number
from gpformula.arrays import Array
from gpformula.columns import Rows, describe_rows
from gpformula.errors import DataError


def _shuffled(count: int) -> Array:
    # Unlike a Generator's methods, a bit generator's stream is the same in every NumPy.
    return np.argsort(np.random.PCG64(0).random_raw(count), kind="stable")


def codes_of(argument: str, values: pd.Index, index: pd.Index) -> Array:
    """Numbered as they first appear, however the model reads the column."""
    codes: Array = pd.factorize(values)[0]
    if (codes < 0).any():
        raise DataError(f"{argument} lacks a value in {describe_rows(index, codes < 0)}.")
    if not codes.any():
        name = repr(values.name) if isinstance(values.name, str) else argument
        raise DataError(f"{name} has one level, so holding it out would leave nothing to fit.")
    return codes


def check_whole(folds: Array, groups: Array, index: pd.Index) -> None:
    first = np.unique(groups, return_index=True)[1]
    if (apart := folds != folds[first][groups]).any():
        raise DataError(
            f"The folds divide a group, in {describe_rows(index, apart)}. Give each group one "
            "fold, or leave out folds= or group=."
        )


def assign_folds(rows: Rows, k: int, codes: Array | None) -> Array:
    """Each row's fold, from 0. `codes` are the rows' groups; if fewer than `k`, each is a fold."""
    if codes is None:
        return _shuffled(len(rows)) % whole_number("k", k, 2, len(rows))
    k = whole_number("k", k, 2)
    sizes = np.bincount(codes)
    order = _shuffled(len(sizes))
    filled, fold_of = np.zeros(min(k, len(sizes)), dtype=int), np.empty(len(sizes), dtype=int)
    for code in order[np.argsort(-sizes[order], kind="stable")]:
        fold_of[code] = filled.argmin()
        filled[fold_of[code]] += sizes[code]
    return fold_of[codes]
