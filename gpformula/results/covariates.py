"""The columns that a model predicts from: their names, levels, typical values and nesting."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import TimeColumn
from gpformula.design.inputs.groupings import Grouping
from gpformula.design.inputs.interactions import Dummies, Interaction, Slope
from gpformula.errors import DataError, Error, listing, suggestion
from gpformula.results.fitted import Fitted
from gpformula.results.terms import Term, columns_read, terms_of


def atoms_of(terms: Iterable[Term]) -> Iterator[Any]:
    """What the terms read, with interactions taken apart."""
    for term in terms:
        for feature in term.reads:
            whole = feature.interaction if isinstance(feature, Slope) else feature
            yield from whole.atoms if isinstance(whole, Interaction) else [whole]


def inputs_of(terms: Iterable[Term]) -> Iterator[Any]:
    """As `atoms_of`, with splines taken apart too."""
    return (each for atom in atoms_of(terms) for each in getattr(atom, "inputs", [atom]))


class Covariates:
    """Levels and ranges are learned from `rows`; means and quantiles from `random_rows`."""

    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self.design, self.rows = fitted, fitted.design, fitted.source.rows
        self.random_rows = fitted.source.random_rows
        self._terms = [term for term in terms_of(fitted.design).values() if term.kind != "series"]
        self.names = columns_read(self._terms)
        self.factors = list(dict.fromkeys(name for term in self._terms for name in term.factors))
        self._parents: dict[tuple[str, str], Array | None] = {}

    def name(self, argument: str, text: object, also: Iterable[str] = ()) -> str:
        """The column that the user wrote as `text`, with or without backticks."""
        known = list(dict.fromkeys([*self.names, *also]))
        if not isinstance(text, str):
            raise Error(f"{argument} takes a column's name, as a string, not {text!r}.")
        for name in (text, text.strip(), text.strip().removeprefix("`").removesuffix("`")):
            if name in known:
                return name
        raise DataError(
            f"{argument} names {text!r}, which is not a predictor of this model."
            f"{suggestion(text, known)} Its predictors are {listing(known, 30) or 'none'}."
        )

    def pair(self, argument: str, text: object) -> list[str]:
        """One column, or the two of "a:b"."""
        if not isinstance(text, str) or text in self.names:
            return [self.name(argument, text)]
        parts = re.findall(r"(?:`[^`]*`|[^:])+", text) or [text]
        names = [self.name(argument, part) for part in parts]
        if len(names) > 2:
            raise Error(f"{argument} takes one column or two, not {text!r}. Give a third as by=.")
        return names

    @cached_property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The training levels, then those that only a `gr` matrix has."""
        levels = {name: dict.fromkeys(self.rows.levels[name]) for name in self.factors}
        for atom in atoms_of(self._terms):
            if isinstance(atom, Grouping) and len(atom.factors) == 1:
                levels[atom.factors[0]].update(dict.fromkeys(atom.names))
        return {name: tuple(labels) for name, labels in levels.items()}

    def code(self, name: str, value: Any) -> int:
        label, levels = self.design.schema.factors[name].label(value), self.levels[name]
        if label not in levels:
            raise DataError(
                f"{name} has no level {label!r}.{suggestion(label, levels)} "
                f"It has {listing(levels)}."
            )
        return levels.index(label)

    def seen(self, name: str) -> Array:
        """The codes that occur in training."""
        return np.flatnonzero(np.bincount(self.rows.codes[name]))

    def reference(self, name: str) -> int:
        for atom in atoms_of(self._terms):
            if isinstance(atom, Dummies) and atom.factors == (name,) and atom.reference is not None:
                return self.levels[name].index(atom.grouping.names[atom.reference])
        return int(self.seen(name)[0])

    def known(self, name: str) -> Array:
        """The column's values, without those that the input of an onset lacks."""
        x = self.rows.numbers[name]
        return x[~np.isnan(x)] if name in self.design.schema.optional else x

    def whole(self, name: str) -> bool:
        """Whether the column holds whole numbers, or whole days, only."""
        x = self.known(name)
        return bool((x == np.round(x)).all())

    def mean(self, name: str) -> float:
        """For whole days a whole day, since a weekly term knows nothing of the hours between.

        The time from an event that some rows never have is held as missing.
        """
        if np.isnan(x := self.random_rows.numbers[name]).any():
            return np.nan
        mean = float(np.clip(x.mean(), x.min(), x.max()))
        is_time = isinstance(self.design.schema.numbers[name], TimeColumn)
        return float(round(mean)) if is_time and self.whole(name) else mean

    def numbers_of(self, name: str, codes: Array) -> Array:
        """What these levels stand for, in a column that is both a factor and a number."""
        schema = self.design.schema
        numbers = np.empty(len(self.levels[name]))
        numbers[self.rows.codes[name]] = self.rows.numbers[name]
        for code in np.setdiff1d(codes, self.seen(name)):
            value = schema.factors[name].display([self.levels[name][code]])[0]
            numbers[code] = schema.numbers[name].number(value)
        return numbers[codes]

    def shown(self, name: str, values: Array, coded: bool) -> pd.Index:
        if coded:
            return pd.Index(self.design.schema.factors[name].display(self.levels[name]))[values]
        return pd.Index(self.design.schema.numbers[name].display(values))

    def parents(self, fine: str, coarse: str) -> Array | None:
        """If each level of `fine` occurs with just one of `coarse`: that one's code, by level."""
        if (fine, coarse) not in self._parents:
            below, above = self.rows.codes[fine], self.rows.codes[coarse]
            parents = np.full(len(self.levels[fine]), self.reference(coarse))
            parents[below] = above
            nested = fine != coarse and np.ptp(above) > 0 and (parents[below] == above).all()
            self._parents[fine, coarse] = parents if nested else None
        return self._parents[fine, coarse]

    def nested(self, fine: str, coarse: str) -> bool:
        return {fine, coarse} <= self.levels.keys() and self.parents(fine, coarse) is not None

    def own_values(self, number: str, factor: str) -> Array | None:
        """By level, the number's mean, if it is a property of the levels, as a subject's age is.

        It is one if it is constant within them; or, for a factor after a bar, if most of its
        variance lies between them.
        """
        kinds = {t.kind for t in self._terms if any(factor in each for each in t.groupings)}
        if not kinds - {"linear"} or number not in self.rows.numbers:
            return None
        x, codes = self.rows.numbers[number], self.rows.codes[factor]
        sizes = np.bincount(codes, minlength=len(self.levels[factor]))
        means = np.full(len(sizes), self.mean(number))
        means[codes] = x
        if (means[codes] == x).all():
            return means
        means += np.bincount(codes, x - means[codes], len(sizes)) / np.maximum(sizes, 1)
        within = ((x - means[codes]) ** 2).sum() / (len(x) - np.count_nonzero(sizes))
        return means if "varying" in kinds and within < x.var() / 2 else None
