"""From the columns asked for to the values that each takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from gpformula.arrays import Array
from gpformula.errors import Error
from gpformula.results.covariates import Covariates
from gpformula.results.effects.spacing import along, few_values, is_logged
from gpformula.results.panel import Dimension
from gpformula.results.terms import Term

CURVE, _SURFACE = (100, 20_000), (50, 120)
_ROWS = 100_000
_FEWEST_ON_SURFACE = 4


@dataclass(frozen=True)
class Spread:
    """Chooses values to suit `terms`, for the columns that are not `given` theirs."""

    covariates: Covariates
    terms: Sequence[Term]
    given: Mapping[str, Sequence[Any]]

    def is_number(self, name: str) -> bool:
        return name not in self.covariates.factors or any(name in t.numbers for t in self.terms)

    def is_coded(self, name: str) -> bool:
        return not self.is_number(name) or any(name in term.factors for term in self.terms)

    def at(self, name: str, values: Array, continuous: bool = False) -> Dimension:
        coded = self.is_coded(name)
        if continuous:
            numbers = self.covariates.numbers_of(name, values) if coded else values
            order = np.argsort(numbers)
            shown = self.covariates.shown(name, numbers[order], False)
            logged = numbers.min() > 0 and is_logged(self.terms, name)
            return Dimension(name, values[order], shown, coded, len(values) > 1, None, logged)
        return Dimension(name, values, self.covariates.shown(name, values, coded), coded)

    def _settled(self, name: str) -> Array | None:
        """The values given, or a factor's levels."""
        covariates, coded = self.covariates, self.is_coded(name)
        if name not in self.given:
            return covariates.seen(name) if coded else None
        values = (
            covariates.code(name, x) if coded else covariates.design.schema.numbers[name].number(x)
            for x in self.given[name]
        )
        return np.array(list(dict.fromkeys(values)))

    def discrete(self, name: str) -> Dimension:
        values = self._settled(name)
        return self.at(name, few_values(self.covariates, name) if values is None else values)

    def _continuous(self, name: str, points: tuple[int, int]) -> Dimension:
        values = self._settled(name)
        if values is None:
            values = along(self.covariates, self.terms, name, points)
        return self.at(name, values, continuous=True)

    def _fills_axis(self, name: str) -> bool:
        if not self.is_number(name):
            return False
        if name in self.given:
            return len(self.given[name]) >= _FEWEST_ON_SURFACE
        return len(np.unique(self.covariates.known(name))) >= _FEWEST_ON_SURFACE

    def dimensions(self, axes: Sequence[str], others: Sequence[str] = ()) -> list[Dimension]:
        """Of `axes`, a number goes first and two make a surface; the rest take a few values."""
        names = [*axes, *others]
        if len(set(names)) < len(names):
            raise Error(f"{max(names, key=names.count)} is asked for twice. Name each column once.")
        ranked = sorted(
            axes, key=lambda name: (not self._fills_axis(name), not self.is_number(name))
        )
        count = min(sum(map(self._fills_axis, ranked)), 2)
        if not count and ranked and self.is_number(ranked[0]):
            count = 1
        rest = [self.discrete(name) for name in (*ranked[count:], *others)]
        least, most = _SURFACE if count == 2 else CURVE
        affordable = int((_ROWS / prod(map(len, rest))) ** (1 / max(count, 1)))
        points = least, min(most, max(affordable, least))
        return [*(self._continuous(name, points) for name in ranked[:count]), *rest]
