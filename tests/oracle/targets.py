"""The density that a sampler really draws from, held against the dense one."""

import numpy as np

from gpformula.gaussian.conditional import Conditional
from tests.oracle.dense import Dense


def _spread(target, given, whitened, weights):
    """Weights × whitened weights: the linear part of the target's map, for a stack of one."""
    layout, (precision, subtracted, _), stack = target.layout, given.quadratic, given.conditional
    roots, units = [root.at(0) for root in stack.roots], np.eye(whitened.size)
    local = target.solver.eliminate(roots, np.asarray(precision[0]), subtracted[0])
    one = Conditional(target.solver, local, roots, stack.prior_mean[0])
    if one.whitened_size == whitened.size:  # all columns at once, if that gives the same map
        spread = layout.join(*one.weights(units, 0.0)).T
        if np.allclose(one.mean + spread @ whitened[0], weights, rtol=1e-7, atol=1e-9):
            return spread
    return np.array([layout.join(*stack.weights(unit, 0.0))[0] for unit in units[:, None]]).T


def gaps_from_dense(target, rows, points, rng, size=1.0):
    """Its log density less the dense one of its own blocks, at each point and a draw of weights.

    The target says that the weights are normal under its quadratic, and weighs that law by the
    prior, the evidence and the remainder. The dense density over that law must be the same weight.
    """
    dense, gaps = Dense(target.design, rows), []
    for point in points:
        given = target.given(point[None])
        whitened = size * rng.standard_normal((1, given.conditional.whitened_size))
        placed = target.place(given, whitened)
        weights = target.layout.join(*placed.weights)[0]
        spread = _spread(target, given, whitened, weights)
        claimed = target.design.space.evaluate(point)[1] + given.evidence + placed.remainder
        gaps.append(
            claimed[0] - dense.log_ratio(point, weights, weights - spread @ whitened[0], spread)
        )
    return np.array(gaps)


def gaps_between_designs(cheap, whole, rows, points, weights):
    """Of the dense evidence on compressed or tabulated blocks, less that on the model's own.

    The likelihood is its expansion about these weights of the cheap blocks.
    """
    first, second, gaps = Dense(cheap, rows), Dense(whole, rows), []
    centre = first.eta(weights)
    for values in map(whole.space.values, points):
        scalars = {name: float(x) for name, x in whole.family_values(values).items()}
        expansion = (
            centre,
            *second.likelihood.derivatives(second.response, second.with_inputs(centre), scalars),
        )
        gaps.append(first.evidence(values, *expansion) - second.evidence(values, *expansion))
    return np.array(gaps)
