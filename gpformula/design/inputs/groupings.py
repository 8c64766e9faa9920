"""Levels of a factor, or of a combination of factors, as codes."""

import operator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import Rows, Source, describe_rows
from gpformula.errors import DataError, listing, suggestion


def _combinations(factors: tuple[str, ...], rows: Rows) -> tuple[Array, list[tuple[str, ...]]]:
    """Per row a code, and per code its labels."""
    codes = np.zeros(len(rows), dtype=np.int64)
    for name in factors:
        codes = pd.factorize(codes * len(rows.levels[name]) + rows.codes[name])[0]
    witness = np.empty(codes.max(initial=-1) + 1, dtype=np.int64)
    witness[codes] = np.arange(len(rows))
    labels = ([rows.levels[name][code] for code in rows.codes[name][witness]] for name in factors)
    return codes, list(zip(*labels, strict=True))


@dataclass(frozen=True)
class Grouping:
    """Codes rows by position in `levels`, each a label per factor; an unseen level gets -1."""

    factors: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]

    numbers = ()

    @property
    def text(self) -> str:
        return ":".join(self.factors)

    @property
    def names(self) -> list[str]:
        return [":".join(level) for level in self.levels]

    @cached_property
    def _codes(self) -> dict[tuple[str, ...], int]:
        return {level: code for code, level in enumerate(self.levels)}

    def evaluate(self, rows: Rows) -> Array:
        codes, labels = _combinations(self.factors, rows)
        return np.array([self._codes.get(label, -1) for label in labels], dtype=np.int64)[codes]

    def labels_at(self, rows: Rows) -> list[str]:
        codes, labels = _combinations(self.factors, rows)
        return [":".join(labels[code]) for code in codes]

    def unseen(self, rows: Rows, cure: str) -> DataError:
        bad = self.evaluate(rows) < 0
        labels = list(dict.fromkeys(self.labels_at(rows.take(bad))))
        return DataError(
            f"{self.text} has the unseen level {listing(labels)} in "
            f"{describe_rows(rows.index, bad)}.{suggestion(labels[0], self.names)} "
            f"The model knows {listing(self.names)}. {cure}"
        )


def _present(factors: tuple[str, ...], rows: Rows) -> set[tuple[str, ...]]:
    return set(_combinations(factors, rows)[1])


def learn_grouping(factors: tuple[str, ...], source: Source) -> Grouping:
    known = [source.rows.levels[name] for name in factors]
    if len(factors) == 1:
        return Grouping(factors, tuple((label,) for label in known[0]))
    ranks = [{label: rank for rank, label in enumerate(labels)} for labels in known]
    present = source.reduce(partial(_present, factors), operator.or_)
    ordered = sorted(present, key=lambda level: [r[x] for r, x in zip(ranks, level, strict=True)])
    return Grouping(factors, tuple(ordered))
