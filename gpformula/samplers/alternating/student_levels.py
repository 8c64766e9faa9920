"""Gibbs steps for the variances that make levels Student-t, and for their degrees of freedom."""

import numpy as np
from scipy.special import betaln

from gpformula.arrays import Array
from gpformula.design import Design, Layout
from gpformula.design.priors.hypers import Mixing
from gpformula.gaussian.conditional import Parts

# Random-walk steps for the degrees of freedom, and their sd in the unconstrained space.
_STEPS, _STEP_SD = 3, 0.8


def _levels(layout: Layout, mixing: Mixing, standardised: Parts) -> Array:
    """A view of the levels' standardised weights: chains × levels × effects."""
    blocks = layout.design.blocks
    at = next(at for at, block in enumerate(blocks) if mixing.name in block.hyperparameters)
    if at in layout.own:
        return standardised.own[..., layout.own_columns[layout.own.index(at)]]
    columns, copies, width = layout.shared_spans[layout.shared.index(at)]
    return standardised.shared[:, columns].reshape(-1, copies, width)


def _degrees(
    layout: Layout, mixing: Mixing, point: Array, weights: Array, rng: np.random.Generator
) -> Array:
    """The point with ν updated given the levels, their variances integrated out."""
    space = layout.design.space
    if mixing.nu not in space.position:
        return point
    at, alone = space.position[mixing.nu], space.only([mixing.nu])

    squares, half = (weights**2).sum(axis=-1), weights.shape[-1] / 2

    def density(free: Array) -> Array:
        values, prior = alone.evaluate(free[:, None])
        nu = values[mixing.nu]
        tails = (nu / 2 + half) * np.log1p(squares / nu[:, None]).sum(axis=1)
        return prior - tails - mixing.levels * (betaln(nu / 2, half) + half * np.log(nu))

    point = point.copy()
    for _ in range(_STEPS):
        moved = point[:, at] + _STEP_SD * rng.standard_normal(len(point))
        accepted = density(moved) - density(point[:, at]) > -rng.standard_exponential(len(point))
        point[accepted, at] = moved[accepted]
    return point


def update_mixings(
    layout: Layout, point: Array, standardised: Parts, rng: np.random.Generator
) -> tuple[Array, Parts]:
    """A new point, and the same weights standardised at it."""
    space, standardised = layout.design.space, Parts(*map(np.array, standardised))
    for mixing in space.mixings:
        levels = _levels(layout, mixing, standardised)
        weights = levels * np.sqrt(space.values(point)[mixing.name])[..., None]
        point = _degrees(layout, mixing, point, weights, rng).copy()
        values = space.values(point)
        nu = values[mixing.nu][:, None]
        squares = (weights**2).sum(axis=-1)
        variances = (nu + squares) / rng.chisquare(nu + weights.shape[-1], squares.shape)
        point[:, space.spans[mixing.name]] = np.log(variances) / mixing.width(values)
        levels[...] = weights / np.sqrt(variances)[..., None]
    return point, standardised


def with_free_levels(design: Design, points: Array) -> Array:
    """With every Student-t level's prior sd at least the response's.

    An outlying level may have two modes, near the others and near its data. Some chains start from
    here, so that R-hat sees the second.
    """
    space, points = design.space, points.copy()
    values = space.values(points)
    for mixing in space.mixings:
        block = next(block for block in design.blocks if mixing.name in block.hyperparameters)
        raised = -np.log(np.minimum(block.root(values).variance[..., 0], 1))
        points[:, space.spans[mixing.name]] += raised / mixing.width(values)
    return points
