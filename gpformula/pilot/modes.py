"""Finding the modes of the hyperparameters' posterior, and the curvature at them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from gpformula.arrays import Array
from gpformula.errors import SamplingError
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.mode import Mode

# In the unconstrained space: a longer step may leave the region where factorisations are sound.
_LONGEST_STEP = 1.5
# A flat direction is given this curvature, which is about that of the widest default prior.
_LEAST_CURVATURE = 0.3
# A mode this far below the best in log density is dropped.
_PLAUSIBLE_GAP = 5.0
_MOST_MODES = 4
# The share of the posterior that makes a mode weighty.
_WEIGHTY = 0.2


def inverse_curvature(hessian: Array) -> Array:
    """A covariance from minus a Hessian, kept finite along flat or upturned directions."""
    size = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1.0))
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2 / np.outer(size, size))
    axes /= size[:, None]
    variances = np.minimum(
        1 / np.maximum(np.abs(curvatures), 1e-12), 1 / (_LEAST_CURVATURE * (axes**2).sum(axis=0))
    )
    return (axes * variances) @ axes.T


def first_guess(marginal: Marginal) -> Mode:
    design = marginal.design
    variances = np.full(design.space.dimension, 0.25)
    if design.noise in design.space.position:
        variances[design.space.position[design.noise]] = 0.5 / max(marginal.solver.count, 2)
    return Mode(design.space.start(), -np.inf, np.diag(variances))


def maximise(marginal: Marginal, start: Mode, steps: int = 150, tolerance: float = 1e-3) -> Mode:
    """BFGS with short steps, which stay where the factorisations are sound.

    It resumes from `start`'s curvature: one basis's mode is usually close to the next one's.
    On the everyday benchmark's pilots SciPy's L-BFGS-B, whitened by that same curvature, found the
    same modes with a quarter more evaluations.
    """
    moving = marginal.movable & ~marginal.design.space.modeless
    point, inverse = start.point, start.covariance * np.outer(moving, moving)
    held = start.covariance * np.outer(~moving, ~moving)
    density, gradient = marginal.density_and_gradient(point)
    for _ in range(steps if np.isfinite(density) else 0):
        step = inverse @ gradient
        if step @ gradient < tolerance:
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(10):
            higher, slope = marginal.density_and_gradient(point + step)
            if higher >= density + 1e-4 * (step @ gradient):
                break
            step *= 0.3
        else:
            break
        change = gradient - slope
        if (bend := step @ change) > 1e-8 * abs(step @ gradient):
            mapped = inverse @ change
            inverse = inverse + (1 + change @ mapped / bend) * np.outer(step, step) / bend
            inverse -= (np.outer(mapped, step) + np.outer(step, mapped)) / bend
        else:
            inverse = 2 * inverse
        point, density, gradient = point + step, higher, slope
    return Mode(point, density, inverse + held)


def with_curvature(marginal: Marginal, mode: Mode) -> Mode:
    """BFGS's estimate replaced by differences of the gradient; a mixing's is taken as diagonal."""
    space, movable = marginal.design.space, marginal.movable
    hessian = np.zeros((space.dimension, space.dimension))
    values = space.values(mode.point)
    for mixing in space.mixings:
        span = space.spans[mixing.name]
        hessian[span, span] = np.eye(mixing.levels) * (1 + mixing.width(values) ** 2 / 4)
    gradient = marginal.density_and_gradient(mode.point)[1]
    for at in np.flatnonzero(movable[: len(space.free)]):
        step = np.zeros(space.dimension)
        step[at] = np.clip(0.05 * np.sqrt(mode.covariance[at, at]), 1e-4, 0.02)
        column = (gradient - marginal.density_and_gradient(mode.point + step)[1]) / step[at]
        column[space.modeless] = 0
        hessian[:, at] = column
        hessian[at, len(space.free) :] = column[len(space.free) :]
    covariance = mode.covariance.copy()
    covariance[np.ix_(movable, movable)] = inverse_curvature(hessian[np.ix_(movable, movable)])
    return Mode(mode.point, mode.density, covariance)


def plausible(modes: Sequence[Mode], gap: float = _PLAUSIBLE_GAP) -> list[Mode]:
    """The distinct modes that are nearly as high as the best, best first."""
    ranked = sorted((m for m in modes if np.isfinite(m.density)), key=lambda m: -m.density)
    if not ranked:
        raise SamplingError(
            "The posterior density is not finite at any starting point. Check that the priors are "
            "in the data's units, and that no constant(...) rules the data out."
        )
    kept: list[Mode] = []
    for mode in ranked:
        if mode.density > ranked[0].density - gap and all(map(mode.apart_from, kept)):
            kept.append(mode)
    return kept[:_MOST_MODES]


def weighty(modes: Sequence[Mode]) -> list[Mode]:
    """Those that hold enough of the posterior to be seen in its central intervals."""
    shares = softmax([mode.log_mass for mode in modes])
    return [mode for mode, share in zip(modes, shares, strict=True) if share >= _WEIGHTY]
