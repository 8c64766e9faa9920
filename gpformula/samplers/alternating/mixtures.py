"""Gibbs steps for the multipliers of scale mixtures, and for the parameters of their laws."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Design
from gpformula.design.priors.hypers import Space
from gpformula.design.priors.mixtures import ScaleMixture
from gpformula.gaussian.mode import Mode

# Random-walk steps for a law's parameters, and their sd in the unconstrained space.
_STEPS, _STEP_SD = 3, 0.8


def _walk(
    space: Space, mixture: ScaleMixture, point: Array, weights: Array, rng: np.random.Generator
) -> None:
    """Moves the law's parameters given the weights, with the multipliers integrated out."""
    at, alone = space.coordinates(mixture.parameters), space.only(mixture.parameters)

    def density(free: Array) -> Array:
        values, prior = alone.evaluate(free)
        return prior + mixture.log_marginal(values, weights)

    for _ in range(_STEPS if len(at) else 0):
        moved = point[:, at] + _STEP_SD * rng.standard_normal((len(point), len(at)))
        accepted = density(moved) - density(point[:, at]) > -rng.standard_exponential(len(point))
        point[np.ix_(accepted, at)] = moved[accepted]


def update_mixtures(
    design: Design, point: Array, z: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """From chains × standardised weights: a new point, and the same weights standardised at it."""
    space, point, z = design.space, point.copy(), z.copy()
    for mixture, (at, members) in design.mixed.items():
        if not mixture.conjugate:
            continue
        positions = design.spans[at].start + members
        weights = z[:, positions] * np.sqrt(space.values(point)[mixture.name])[..., None]
        _walk(space, mixture, point, weights, rng)
        multipliers = mixture.given(values := space.values(point), weights, rng)
        point[:, space.spans[mixture.name]] = np.log(multipliers) / mixture.width(values)
        z[:, positions] = weights / np.sqrt(multipliers)[..., None]
    return point, z


def following(design: Design, modes: Sequence[Mode], draws: Array) -> list[Mode]:
    """With the shrinkage priors' scales and the family's parameters where the chains have got to.

    `draws` are chains × sweeps × coordinates. The modes widen along the way that those went.
    """
    scales = [name for mixture in design.mixed for name in mixture.scales]
    if not len(at := design.space.coordinates([*scales, *design.scalars])):
        return list(modes)
    own = draws[..., at]
    spread = np.cov(own.reshape(-1, len(at)).T) + np.diag(modes[0].covariance.diagonal()[at]) / 2
    part = Mode(own[:, -1].mean(axis=0), 0.0, spread)
    return [replace(mode.with_part(at, part), density=mode.density) for mode in modes]


def with_free_levels(design: Design, points: Array) -> Array:
    """With the prior sd of every weight in a mixture at least the response's.

    An outlying weight may have two modes, near its prior's centre and near its data. Some chains
    start from here, so that R-hat sees the second.
    """
    space, points = design.space, points.copy()
    values = space.values(points)
    for mixture, (at, members) in design.mixed.items():
        if mixture.scales:  # freeing them all would say nothing of any one
            continue
        variance = (
            design.blocks[at].root(values).variance.reshape(len(points), design.blocks[at].size)
        )
        raised = -np.log(np.minimum(variance[:, members[:, 0]], 1))
        points[:, space.spans[mixture.name]] += raised / mixture.width(values)
    return points
