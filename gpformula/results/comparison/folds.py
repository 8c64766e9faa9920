"""Dealing rows into folds, by the rows alone: every fit to them gets the same folds."""

import numpy as np
import pandas as pd

from gpformula.arguments import whole_number
from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.errors import DataError, listing, suggestion


def _shuffled(count: int) -> Array:
    # Unlike a Generator's methods, a bit generator's stream is the same in every NumPy.
    return np.argsort(np.random.PCG64(0).random_raw(count), kind="stable")


def _group_codes(rows: Rows, group: str) -> Array:
    """Numbered as they first appear, however the model reads the column."""
    columns = rows.numbers | rows.codes
    if not isinstance(group, str) or group not in columns:
        raise DataError(
            f"group must name a column that the model uses, and {group!r} is not one."
            f"{suggestion(str(group), columns)} The fit holds {listing(columns, 30)}."
        )
    codes = pd.factorize(columns[group])[0]
    if not codes.any():
        raise DataError(f"{group!r} has one level, so holding it out would leave nothing to fit.")
    return codes


def assign_folds(rows: Rows, k: int, group: str | None) -> Array:
    """Each row's fold, from 0. With fewer than `k` groups, each is a fold."""
    if group is None:
        return _shuffled(len(rows)) % whole_number("k", k, 2, len(rows))
    k, codes = whole_number("k", k, 2), _group_codes(rows, group)
    sizes = np.bincount(codes)
    order = _shuffled(len(sizes))
    filled, fold_of = np.zeros(min(k, len(sizes)), dtype=int), np.empty(len(sizes), dtype=int)
    for code in order[np.argsort(-sizes[order], kind="stable")]:
        fold_of[code] = filled.argmin()
        filled[fold_of[code]] += sizes[code]
    return fold_of[codes]
