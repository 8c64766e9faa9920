"""Rows that have been read, and how messages point at rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpformula.arrays import Array

_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Rows:
    """Finite rows, complete but for optional numbers, sharing no memory with the user's table.

    `codes` point into `levels`, which holds the training levels and then any unseen labels.
    """

    numbers: dict[str, Array]
    codes: dict[str, Array]
    levels: dict[str, tuple[str, ...]]
    index: pd.Index

    def __len__(self) -> int:
        return len(self.index)

    def take(self, which: ArrayLike | slice) -> "Rows":
        """The rows at these positions, in this slice or under this boolean mask."""
        picked = which if isinstance(which, slice) else np.asarray(which)
        if not isinstance(picked, slice) and picked.size == 0:
            picked = picked.astype(np.intp)
        return Rows(
            {name: values[picked] for name, values in self.numbers.items()},
            {name: codes[picked] for name, codes in self.codes.items()},
            self.levels,
            self.index[picked],
        )


@dataclass(frozen=True, eq=False)
class NewRows:
    """The complete rows of a table, and where they stand among all its rows."""

    rows: Rows
    complete: Array
    index: pd.Index


@dataclass(frozen=True, eq=False)
class Weightless:
    """Training rows of weight 0, kept only to be predicted. `mask` marks them among all."""

    rows: Rows
    mask: Array

    def among(self, counted: Rows) -> Rows:
        """These rows and those that count, in the table's order."""
        places = np.concatenate([np.flatnonzero(~self.mask), np.flatnonzero(self.mask)])
        return stack(counted, self.rows).take(np.argsort(places))


@dataclass(frozen=True)
class Culprits:
    """A number of rows and the index of the first few."""

    count: int
    first: tuple[str, ...]

    @classmethod
    def among(cls, index: pd.Index, bad: Array) -> Self:
        positions = np.flatnonzero(bad)
        return cls(len(positions), tuple(_shown(label) for label in index[positions[:_SHOWN]]))

    def __add__(self, other: "Culprits") -> "Culprits":
        return Culprits(self.count + other.count, (self.first + other.first)[:_SHOWN])

    def __bool__(self) -> bool:
        return self.count > 0

    def __str__(self) -> str:
        if not self:
            return "0 rows"
        rows = "1 row" if self.count == 1 else f"{self.count:,} rows"
        more = ", ..." if self.count > len(self.first) else ""
        return f"{rows} (index {', '.join(self.first)}{more})"


def describe_rows(index: pd.Index, bad: Array) -> str:
    """The rows where `bad` is true, as in "3 rows (index 4, 17, 20)"."""
    return str(Culprits.among(index, bad))


def relevel(rows: Rows, levels: dict[str, tuple[str, ...]]) -> Rows:
    """The same rows, coded against other levels that include theirs."""
    codes = {}
    for name, old in rows.levels.items():
        position = {label: code for code, label in enumerate(levels[name])}
        codes[name] = np.array([position[label] for label in old], np.intp)[rows.codes[name]]
    return Rows(rows.numbers, codes, levels, rows.index)


def stack(top: Rows, bottom: Rows) -> Rows:
    """One set of rows above the other, with the levels of both."""
    levels = {
        name: tuple(dict.fromkeys(labels + bottom.levels[name]))
        for name, labels in top.levels.items()
    }
    bottom = relevel(bottom, levels)
    return Rows(
        {name: np.concatenate([top.numbers[name], bottom.numbers[name]]) for name in top.numbers},
        {name: np.concatenate([top.codes[name], bottom.codes[name]]) for name in top.codes},
        levels,
        top.index.append(bottom.index) if len(top) else bottom.index,
    )


def _shown(label: object) -> str:
    if isinstance(label, tuple):
        return f"({', '.join(map(_shown, label))})"
    return repr(str(label)) if isinstance(label, str) else str(label)
