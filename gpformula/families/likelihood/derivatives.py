"""The gradient and curvature of each row's log probability in the linear predictors."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gpformula.arrays import Array
from gpformula.families.base import Family, Score
from gpformula.families.likelihood.differences import differentiate
from gpformula.families.likelihood.mapping import Etas, ParameterMap, Scalars
from gpformula.families.likelihood.probabilities import log_kept, log_probability
from gpformula.families.parameters import ParameterValues
from gpformula.families.response import Response

# Truncation takes curvature away. Where the family's is an average over responses, the difference
# can pass 0, so this share of it is always left.
_LEAST_CURVATURE_KEPT = 0.01


def derivatives(
    mapping: ParameterMap, response: Response, eta: Etas, scalars: Scalars
) -> tuple[Array, Array]:
    """From the family's own score where it has one, and otherwise by finite differences."""
    values = mapping.values(response, eta, scalars)
    score = mapping.family._score(response.values, values, mapping.modelled)
    if score is None:
        return _differences(log_probability, mapping, response, eta, scalars)
    gradient, curvature = _chain(mapping, score, response, eta, values)
    if response.truncated:
        slope, bend = _differences(log_kept, mapping, response, eta, scalars)
        left = 1 - np.einsum("ppn->pn", bend) / np.einsum("ppn->pn", curvature)
        root = np.sqrt(np.where(np.isfinite(left), np.maximum(left, _LEAST_CURVATURE_KEPT), 1))
        gradient, curvature = gradient - slope, curvature * root * root[:, None]
    if response.cens is not None and response.cens.any():
        rows = np.flatnonzero(response.cens)
        some = {name: each[..., rows] for name, each in eta.items()}
        gradient[:, rows], curvature[:, :, rows] = _differences(
            log_probability, mapping, response.take(rows), some, scalars
        )
    return gradient, curvature


def _chain(
    mapping: ParameterMap, score: Score, response: Response, eta: Etas, values: ParameterValues
) -> tuple[Array, Array]:
    """Carry the family's derivatives to the predictors."""
    names, scale = mapping.predictors, mapping.family._scale
    slopes = {name: mapping.links[name].slope(scale, eta[name]) for name in mapping.main}
    for name in mapping.modelled:
        slopes[name] = eta[name] < mapping.ceilings[name]
    if response.se is not None and "sigma" in mapping.modelled:
        slopes["sigma"] = (np.exp(eta["sigma"]) / values.sigma) ** 2

    gradient = np.array([score[0][name] * slopes[name] for name in names])
    curvature = np.zeros((len(names), *gradient.shape))
    for (a, b), value in score[1].items():
        if a in slopes and b in slopes:
            i, j = names.index(a), names.index(b)
            curvature[i, j] = curvature[j, i] = value * slopes[a] * slopes[b]

    if mapping.link.name in mapping.family._concave_links:
        # The link's own bend completes the Hessian.
        slope, step = partial(mapping.link.slope, scale), 1e-4
        bend = (slope(eta["mu"] + step) - slope(eta["mu"] - step)) / (2 * step)
        curvature[0, 0] = np.maximum(curvature[0, 0] - score[0]["mu"] * bend, 0)
    return gradient, curvature


def _differences(
    function: Callable[[Family, Response, ParameterValues], Array],
    mapping: ParameterMap,
    response: Response,
    eta: Etas,
    scalars: Scalars,
) -> tuple[Array, Array]:
    """Derivatives by finite differences, with minus the Hessian's diagonal, clipped at 0."""
    names, family = mapping.predictors, mapping.family
    gradient = np.empty((len(names), len(response.values)))
    curvature = np.zeros((len(names), *gradient.shape))
    for i, name in enumerate(names):
        link = mapping.links[name]
        known = dict(family._widths).get(name, 1.0 if link.unitless else np.inf)
        width = np.full(gradient.shape[1], known)
        if name not in mapping.modelled:
            own = family._width(mapping.values(response, eta, scalars))
            width = np.fmin(width, own / np.abs(link.slope(family._scale, eta[name])))

        def moved(to: Array, name: str = name) -> Array:
            return function(family, response, mapping.values(response, {**eta, name: to}, scalars))

        gradient[i], bend = differentiate(moved, np.asarray(eta[name], dtype=float), width)
        curvature[i, i] = np.maximum(bend, 0)
    return gradient, curvature
