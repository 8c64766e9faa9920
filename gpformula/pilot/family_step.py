"""The pilot's step for a family's own parameters, which the least-squares problem hides."""

from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array
from gpformula.gaussian.expansion.newton import Expanded
from gpformula.gaussian.expansion.rowwise import Rowwise
from gpformula.gaussian.mode import Mode
from gpformula.pilot.modes import inverse_curvature

# Of finite differences, in the unconstrained space.
_STEP = 0.01


@dataclass(frozen=True, eq=False)
class FamilyStep:
    """`response` says how the weights' conditional mode moves with each of the parameters."""

    mode: Mode
    response: Array


def step_family(rowwise: Rowwise, expanded: Expanded, mode: Mode, longest: float) -> FamilyStep:
    """One Newton step on Laplace's approximation, in which the weights follow along."""
    space, eta = rowwise.design.space, expanded.eta
    held = np.flatnonzero(~expanded.marginal.movable)
    conditional = expanded.marginal.log_marginal(space.values(mode.point))[1]
    if not len(held) or conditional is None:
        return FamilyStep(mode, np.zeros((rowwise.design.size, len(held))))
    steps = _STEP * np.eye(space.dimension)[held]

    def height(step: Array) -> float:
        values, prior = space.evaluate(mode.point + step)
        return float(rowwise.observations.log_likelihood(eta, values) + prior)

    here = height(0 * steps[0])
    ahead, behind = (np.array([height(sign * step) for step in steps]) for sign in (1, -1))
    gradient, hessian = (ahead - behind) / (2 * _STEP), np.diag(2 * here - ahead - behind)
    for i, j in zip(*np.triu_indices(len(held), 1), strict=True):
        hessian[i, j] = hessian[j, i] = ahead[i] + ahead[j] - here - height(steps[i] + steps[j])
    covariance, coupling = rowwise.rough_covariance(conditional), []
    for at, step in enumerate(steps):
        up, down = (
            rowwise.observations.derivatives(eta, space.values(mode.point + s))
            for s in (step, -step)
        )
        gradient[at] -= 0.5 * np.vdot(up[1] - down[1], covariance) / (2 * _STEP)
        coupling.append(rowwise.pull_back((up[0] - down[0]) / (2 * _STEP)))
    if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
        return FamilyStep(mode, np.zeros((rowwise.design.size, len(held))))
    response = conditional.solve(np.transpose(coupling))
    inverse = inverse_curvature(hessian / _STEP**2 - coupling @ response)
    move = inverse @ gradient
    point, covariance = mode.point.copy(), mode.covariance.copy()
    point[held] += move * longest / max(longest, np.abs(move).max())
    covariance[np.ix_(held, held)] = inverse
    return FamilyStep(Mode(point, mode.density, covariance), response)
