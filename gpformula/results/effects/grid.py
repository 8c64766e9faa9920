"""Rows for an effect: some columns crossed, and the others held."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from math import prod

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design.inputs.groupings import Grouping
from gpformula.errors import DataError, listing
from gpformula.results.covariates import Covariates, atoms_of
from gpformula.results.effects.spacing import box_limits
from gpformula.results.panel import Dimension, abridged, value_text
from gpformula.results.terms import Term, columns_read

_MOST_ROWS = 5_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """`places` is rows × dimensions. `shown` has every column of `rows` in its own type."""

    dimensions: tuple[Dimension, ...]
    places: Array
    rows: Rows
    shown: dict[str, pd.Index]

    def held(self) -> list[str]:
        """Sentences on the columns that are not dimensions."""
        varied = {each.name for each in self.dimensions}
        others = {name: x for name, x in self.shown.items() if name not in varied}
        fixed = {name: value_text(x[0]) for name, x in others.items() if len(x.unique()) == 1}
        values = ", ".join(f"{name} = {text}" for name, text in fixed.items())
        return [f"Held fixed: {values}."] * bool(values) + [
            f"{name} is matched to each level: {abridged([*map(value_text, x.unique())])}."
            for name, x in others.items()
            if name not in fixed
        ]


def _held_level(covariates: Covariates, name: str, codes: Mapping[str, Array], size: int) -> Array:
    """The reference level, or if that lies outside a row's coarser levels, the first inside."""
    level = np.full(size, reference := covariates.reference(name))
    coarser = [other for other in codes if covariates.nested(name, other)]
    if coarser:
        candidates = np.r_[reference, covariates.seen(name)][::-1]
        parents = np.array([covariates.parents(name, other) for other in coarser])[:, candidates]
        first = dict(zip(map(tuple, parents.T), candidates, strict=True))
        wanted = zip(*(codes[other] for other in coarser), strict=True)
        level[:] = [first.get(key, reference) for key in wanted]
    return level


def _hold_factors(
    covariates: Covariates, names: Iterable[str], codes: dict[str, Array], size: int
) -> None:
    asked, waiting = list(codes), []
    for name in (name for name in names if name not in asked):
        found = ((covariates.parents(fine, name), codes[fine]) for fine in asked)
        implied = next((parents[fine] for parents, fine in found if parents is not None), None)
        if implied is None:
            waiting.append(name)
        else:
            codes[name] = implied
    for name in sorted(waiting, key=lambda name: len(covariates.levels[name])):
        codes[name] = _held_level(covariates, name, codes, size)


def _held_number(covariates: Covariates, name: str, asked: Mapping[str, Array], size: int) -> Array:
    """Its mean; but a subject that is asked for has its own."""
    for factor in sorted(asked, key=lambda factor: -len(covariates.levels[factor])):
        if (own := covariates.own_values(name, factor)) is not None:
            return own[asked[factor]]
    return np.full(size, covariates.mean(name))


def _possible(
    covariates: Covariates, terms: Sequence[Term], rows: Rows, asked: Iterable[str]
) -> Array:
    """Not nested levels that never meet, nor numbers that combine to leave a term's range."""
    design, keep = covariates.design, np.ones(len(rows), dtype=bool)
    for fine, coarse in permutations(asked, 2):
        if (parents := covariates.parents(fine, coarse)) is not None:
            untrained = rows.codes[fine] >= len(covariates.rows.levels[fine])
            keep &= untrained | (parents[rows.codes[fine]] == rows.codes[coarse])
    for atom in atoms_of(terms):
        if (
            isinstance(atom, Grouping)
            and len(atom.factors) > 1
            and {*atom.factors} <= {*rows.codes}
        ):
            keep &= atom.evaluate(rows) >= 0
    for key, low, high, _ in box_limits(terms):
        if len(set(design.inputs[key].numbers)) > 1:
            x = design.inputs[key].evaluate(rows)
            keep &= (low <= x) & (x <= high)
    return keep


def build_grid(
    covariates: Covariates,
    terms: Sequence[Term],
    dimensions: Sequence[Dimension],
    fixed: Sequence[Dimension] = (),
    extra: Iterable[str] = (),
) -> Grid:
    """The first dimension runs fastest. `fixed` ones have one value; `extra` names numbers."""
    sizes = [len(each) for each in dimensions]
    names = [each.name for each in (*dimensions, *fixed)]
    if (size := prod(sizes)) > _MOST_ROWS:
        raise DataError(
            f"A grid over {listing(names)} has {size:,} rows; the limit is {_MOST_ROWS:,}. "
            "Choose some of the levels, as in conditions={column: [...]}."
        )
    places = np.indices(sizes[::-1]).reshape(len(sizes), -1)[::-1].T
    numbers: dict[str, Array] = {}
    codes: dict[str, Array] = {}
    for at, each in enumerate((*dimensions, *fixed)):
        values = each.values[places[:, at]] if at < len(sizes) else each.values.repeat(size)
        (codes if each.coded else numbers)[each.name] = values
    asked = list(codes)
    _hold_factors(covariates, dict.fromkeys(f for t in terms for f in t.factors), codes, size)
    for name in (*(name for term in terms for name in term.numbers), *extra):
        if name in codes:
            numbers[name] = covariates.numbers_of(name, codes[name])
        elif name not in numbers:
            numbers[name] = _held_number(covariates, name, {x: codes[x] for x in asked}, size)
    rows = Rows(numbers, codes, covariates.levels, pd.RangeIndex(size))
    keep = _possible(covariates, terms, rows, asked)
    if not keep.any():
        raise DataError(
            f"These values of {listing(names)} never occur together in the data, so the model "
            "has no effect for them. Change or drop the conditions."
        )
    rows = rows.take(keep)
    shown = {
        name: covariates.shown(name, (rows.numbers | rows.codes)[name], name in codes)
        for name in dict.fromkeys([*names, *columns_read(terms), *extra])
    }
    return Grid(tuple(dimensions), places[keep], rows, shown)
