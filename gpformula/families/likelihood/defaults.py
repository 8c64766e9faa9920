"""Default priors, scales and starting values, from the moments of the response."""

import numpy as np

from gpformula.arrays import Array
from gpformula.errors import DataError
from gpformula.families.likelihood.mapping import ParameterMap
from gpformula.families.moments import Moments
from gpformula.families.parameters import Parameter
from gpformula.families.response import SUPPORTS, Response


def summarise(
    mapping: ParameterMap, classes: tuple[str, ...], response: Response, offset: Array | float
) -> Moments:
    y, weights = response.centred(SUPPORTS[mapping.family.support]).per_trial()
    offset = np.broadcast_to(offset, y.shape)
    return mapping.family._moments(y, weights, offset, mapping.link, classes)


def scaling(mapping: ParameterMap, moments: Moments, name: str) -> dict[str, tuple[float, float]]:
    starts = _at_start(mapping, moments, name)
    main = mapping.family._scaling(moments, mapping.link, name)
    found = dict(zip(mapping.main, main, strict=True))
    for other in mapping.modelled:
        link, start = mapping.links[other], starts[other]
        spread = dict(mapping.family._spreads).get(other, 1.0 if link.unitless else start.unit)
        found[other] = link.forward(start.start), spread
    return found


def scalar_parameters(mapping: ParameterMap, moments: Moments, name: str) -> tuple[Parameter, ...]:
    every = _at_start(mapping, moments, name).values()
    scalars = [each for each in every if each.name not in mapping.modelled]
    return (*scalars, *mapping.family._thresholds(moments, mapping.link))


def _at_start(mapping: ParameterMap, moments: Moments, name: str) -> dict[str, Parameter]:
    """Every auxiliary parameter, as it would be without a formula."""
    family = mapping.family
    continuous = not SUPPORTS[family.support].whole
    if not moments.rows:
        raise DataError(f"The response {name!r} has no row with weight or trials above 0.")
    family._check_moments(moments, name)
    if not mapping.auxiliary and not continuous:
        return {}
    net = moments["net"]
    if continuous and net.low == net.high:
        less = "" if net == moments["location"] else ", less its offset,"
        raise DataError(
            f"The response {name!r}{less} is constant, and a {family.name} model needs it to vary."
        )
    starts = family._starts(moments)
    return {
        key: family._adapt(
            auxiliary._scalar(net.sd or 1.0, starts.get(key, auxiliary._start)), moments
        )
        for key, auxiliary in mapping.auxiliary.items()
    }
