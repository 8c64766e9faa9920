"""Eliminations that take one point at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn, Self

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Root
from gpformula.gaussian.solvers.base import Elimination, Solver


@dataclass(frozen=True, eq=False)
class EachPoint:
    """An `Elimination` with a leading axis, from one without it for each point."""

    members: Sequence[Elimination]

    @classmethod
    def of(cls, solver: Solver, roots: Sequence[Root], precision: Array, subtracted: Array) -> Self:
        subtracted = np.broadcast_to(subtracted, (len(precision), subtracted.shape[-1]))
        each = ([root.at(at) for root in roots] for at in range(len(precision)))
        return cls(list(map(solver.eliminate, each, map(np.asarray, precision), subtracted)))

    @cached_property
    def sums(self) -> Array:
        return np.array([each.sums for each in self.members])

    @cached_property
    def log_det(self) -> Array:
        return np.array([each.log_det for each in self.members])

    @property
    def whitened_size(self) -> int:
        return self.members[0].whitened_size

    def standardised(self, global_: Array, whitened: Array) -> Array:
        parts = zip(self.members, global_, whitened, strict=True)
        return np.array([each.standardised(*given) for each, *given in parts])

    def weights(self, standardised: Array) -> Array:
        parts = zip(self.members, standardised, strict=True)
        return np.array([each.weights(given) for each, given in parts])

    def pull_back(self, gradient: Array) -> tuple[Array, Array]:
        found = [each.pull_back(x) for each, x in zip(self.members, gradient, strict=True)]
        whitened, global_ = (np.array(each) for each in zip(*found, strict=True))
        return whitened, global_.reshape(len(found), -1)

    def whitened_for(self, global_: Array, standardised: Array, fresh: Array) -> Array:
        parts = zip(self.members, global_, standardised, fresh, strict=True)
        return np.array([each.whitened_for(*given) for each, *given in parts])

    def _takes_one_point(self, *arguments: object, **named: object) -> NoReturn:
        raise TypeError("This takes one point.")

    rows = gradient = shrinkage = _takes_one_point

    def where(self, chosen: Array, other: Self) -> Self:
        parts = zip(chosen, self.members, other.members, strict=True)
        return type(self)([new if taken else old for taken, new, old in parts])
