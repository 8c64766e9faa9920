"""The posterior in terms of the hyperparameters θ and the whitened weights e.

The weights are the draw that e gives from the conditional Gaussian of a quadratic likelihood. Then

    log p(θ, e) = log prior(θ) + log evidence(θ) - |e|² / 2 + remainder(θ, weights)

where the remainder is whatever the quadratic misses. The weights have their exact posterior however
poor the quadratic is, and with no remainder e is independent of θ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array, where_chosen
from gpformula.design import Root, cost
from gpformula.gaussian.conditional import Conditional, Parts
from gpformula.gaussian.solvers.base import Elimination, Solver
from gpformula.samplers.target.quadratic import Quadratic, Remainder

# No entry of the remainder's gradient counts for more than this. A start far out in the tail would
# otherwise be thrown so far that no move from it is ever accepted.
_STEEPEST = 6.0
# A larger remainder has cancelled against the evidence, and left their sum to rounding error.
_LARGEST = 1e10


class Given(NamedTuple):
    """Per chain, what follows from θ."""

    quadratic: Quadratic
    conditional: Conditional
    evidence: Array

    def where(self, chosen: Array, other: "Given") -> "Given":
        if other is self:
            return self
        return Given(
            self.quadratic.where(chosen, other.quadratic),
            self.conditional.where(chosen, other.conditional),
            np.where(chosen, self.evidence, other.evidence),
        )


class Placed(NamedTuple):
    """Per chain: e, its weights, the remainder, and if asked the remainder's gradient in e."""

    whitened: Array
    weights: Parts
    remainder: Array
    gradient: Array | None = None

    def where(self, chosen: Array, other: "Placed") -> "Placed":
        gradient = None
        if self.gradient is not None and other.gradient is not None:
            gradient = where_chosen(chosen, self.gradient, other.gradient)
        return Placed(
            where_chosen(chosen, self.whitened, other.whitened),
            Parts(*map(where_chosen, [chosen] * 2, self.weights, other.weights)),
            np.where(chosen, self.remainder, other.remainder),
            gradient,
        )


class Target:
    """Every array has the chains on its first axis."""

    def __init__(self, solver: Solver, remainder: Remainder | None = None) -> None:
        self.solver, self.layout, self.remainder = solver, solver.layout, remainder
        self.design = design = solver.layout.design
        names = {*design.scalars, *design.pinned_reads}
        self._space, self._coordinates = design.space.only(names), design.space.coordinates(names)
        self._mean = design.fixed_mean[self.layout.global_index]
        place = {at: column for column, at in enumerate(self.layout.global_index)}
        self._pinned = [place[at] for at in design.pinned]

    @property
    def exact(self) -> bool:
        """Whether the conditional Gaussian is the weights' true conditional."""
        return self.remainder is None

    @property
    def seconds(self) -> float:
        return evaluation_seconds(self.solver)

    def quadratic(self, point: Array) -> Quadratic:
        values, noise = self._space.values(point[:, self._coordinates]), self.design.noise
        mean = np.repeat(self._mean[None], len(point), axis=0)
        if self._pinned:
            mean[:, self._pinned] = self.design.pinned_values(values)
        if self.remainder is None:
            return Quadratic(values[noise] ** -2 if noise else np.ones(len(point)), mean, {})
        precision, shifts = self.remainder.adjustment(point)
        scalars = {name: x[:, None] for name, x in self.design.family_values(values).items()}
        return Quadratic(precision, np.concatenate([mean, shifts], axis=1), scalars)

    def _eliminate(self, point: Array, roots: Sequence[Root], quadratic: Quadratic) -> Elimination:
        return self.solver.eliminate(roots, quadratic.precision, quadratic.subtracted)

    def _given(
        self, quadratic: Quadratic, local: Elimination, roots: Sequence[Root], mean: Array
    ) -> Given:
        conditional = Conditional(self.solver, local, roots, mean)
        evidence = conditional.log_marginal + self.solver.count / 2 * np.log(quadratic.precision)
        return Given(quadratic, conditional, evidence)

    def given(self, point: Array, roots: Sequence[Root] | None = None) -> Given:
        """`roots` are those at this point, if they are at hand."""
        if roots is None:
            roots = [
                root.stacked(len(point))
                for root in self.design.roots(self.design.space.values(point))
            ]
        quadratic = self.quadratic(point)
        mean = quadratic.subtracted[:, : len(self._mean)]
        return self._given(quadratic, self._eliminate(point, roots, quadratic), roots, mean)

    def with_roots(self, given: Given, roots: Sequence[Root]) -> Given:
        """At a point that differs in the roots of global blocks alone."""
        return self._given(
            given.quadratic, given.conditional.local, roots, given.conditional.prior_mean
        )

    def _remainder(
        self, given: Given, weights: Parts, whitened: Array, gradient: bool
    ) -> tuple[Array, Array | None]:
        if self.remainder is None:
            return np.zeros(len(whitened)), None
        value, in_weights = self.remainder(weights, given.quadratic, gradient)
        return value, None if in_weights is None else given.conditional.pull_back(in_weights)

    def place(self, given: Given, whitened: Array, gradient: bool = False) -> Placed:
        weights = given.conditional.weights(whitened)
        value, slope = self._remainder(given, weights, whitened, gradient)
        slope = None if slope is None else np.fmax(np.fmin(slope, _STEEPEST), -_STEEPEST)
        return Placed(whitened, weights, np.where(abs(value) < _LARGEST, value, -np.inf), slope)


def evaluation_seconds(solver: Solver) -> float:
    """The nominal arithmetic of one chain's density at a new point: roots, solver and rows."""
    layout = solver.layout
    return (
        cost.CALLS + solver.seconds + 2 * cost.dense(layout.global_width) + layout.visit_seconds / 2
    )
