"""Terms that share an input, beyond their data, where those have pinned only their sum.

A term's path departs from its drawn function, also on the data, to restore what the basis lacks.
Alone that is right. But where another term could take its place, the departures must cancel. So:

1. At some training rows, most of them near the edge, the departures of all terms are summed.
2. Each term takes back its share of that sum, as its exact posterior mean would (Matheron's rule).
3. What the terms have thereby traded at the edge fades at one rate, and so never shows in the sum.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from gpformula.arrays import Array
from gpformula.design import KernelBlock
from gpformula.gaussian.marginal import pick
from gpformula.kernels import Features, Values
from gpformula.results.prediction.forecast.box import Box
from gpformula.results.prediction.forecast.choice import forecast_of
from gpformula.results.prediction.forecast.term import (
    StationaryForecast,
    Training,
    halve,
    open_kernels,
)

_MOST_SITES, _HALVINGS = 400, 3
#: The least noise at a site, as a share of its prior variance, which keeps the factors sound.
_LEAST_NOISE = 1e-10


class _Group(NamedTuple):
    """Draws that share `values`, with the sites' weights in them: for the sum, and per term."""

    draws: Array
    values: Values
    joint: Array
    own: list[Array]


def _sites(
    forecasts: Sequence[StationaryForecast], training: Training, values: Values
) -> tuple[Array, Array]:
    """A systematic sample of the rows, and the precision that each stands for."""
    features, precision = training
    chance = np.zeros(len(precision))
    for each in forecasts:
        points = each.box.points(features)
        scale = np.minimum(
            each.box.lscales(each.block.by_copy(values)).min(axis=0), np.ptp(points, 0)
        )
        depth = (np.minimum(points - points.min(0), points.max(0) - points) / scale).min(axis=1)
        near = precision.clip(0) / (1 + depth) ** 2
        chance += near / (near.sum() or 1)
    order = np.lexsort(points.T)
    order = order[chance[order] > 0]
    if len(order) > _MOST_SITES:
        chance *= _MOST_SITES / chance.sum()
        crossings = np.diff(np.floor(np.r_[0, np.cumsum(chance[order])] + 0.5))
        order, precision = order[crossings > 0], precision / chance.clip(1e-300, 1)
    return order, precision[order]


class _Coupling:
    """`weights` has all the draws of each term's, and `training` the features of all terms."""

    def __init__(
        self,
        forecasts: Sequence[StationaryForecast],
        weights: Sequence[Array],
        values: Values,
        training: Training,
    ) -> None:
        self._forecasts, self._weights = forecasts, weights
        names = [name for each in forecasts for name in each.block.hyperparameters]
        values = {name: values[name] for name in names if values[name].ndim == 1}
        chosen, precision = _sites(
            forecasts, training, {k: np.median(x) for k, x in values.items()}
        )
        self._sites = sites = pick(training[0], chosen)
        gaps = [each.departures(sites, w) for each, w in zip(forecasts, weights, strict=True)]
        logs = np.log(np.abs(np.column_stack(list(values.values()))).clip(1e-12))
        self._groups = []
        for draws in halve(logs, _HALVINGS):
            shared = {name: np.median(x[draws]) for name, x in values.items()}
            parts = [x.covariance(sites, sites, shared, x.box.points(sites)) for x in forecasts]
            noise = np.diag(1 / precision + _LEAST_NOISE * np.sum(parts, axis=0).diagonal())
            joint, *own = (
                cho_solve(cho_factor(part + noise), gap[:, draws])
                for part, gap in [
                    (np.sum(parts, axis=0), np.sum(gaps, axis=0)),
                    *zip(parts, gaps, strict=True),
                ]
            )
            self._groups.append(_Group(draws, shared, joint, own))

    def _fading(self, distances: Features, values: Values) -> Array:
        """Rows × 1: the product of all terms' correlations, at so far past the edge by input."""
        product = np.ones(1)
        for each in self._forecasts:
            lscale = each.box.lscales(each.block.by_copy(values)).mean(axis=0)
            for key in distances.keys() & each.box.extent.keys():
                product = product * each.box.correlation_along(key, distances[key], lscale)
        return product[:, None]

    def at(self, forecast: StationaryForecast, features: Features, draws: Array) -> Array:
        """Rows × draws of one of the terms, as `Forecast.at`."""
        term, box = self._forecasts.index(forecast), forecast.box
        points, others = box.points(features), [x for x in self._forecasts if x is not forecast]
        # Past the edge in an input of its own, a term has nothing to trade.
        shared = [any(key in each.box.extent for each in others) for key in box.keys]
        edge = box.nearest(points)
        border = np.where(shared, edge, points)
        ends = zip(box.features(points).items(), box.features(border).values(), strict=True)
        distances = {key: x - end for (key, x), end in ends}
        kind = np.result_type(float, *features.values())
        lift, change = np.zeros((2, len(points), len(draws)), dtype=kind)
        for group in self._groups:
            if len(asked := np.flatnonzero(np.isin(draws, group.draws))):
                places = np.searchsorted(group.draws, draws[asked])
                joint, own = group.joint[:, places], group.own[term][:, places]
                at = partial(forecast.covariance, features, self._sites, group.values)
                at_edge = at(edge)
                traded = (at_edge if all(shared) else at(border)) @ (own - joint)
                lift[:, asked] = at_edge @ own
                change[:, asked] = (
                    -(at(points) @ joint) - self._fading(distances, group.values) * traded
                )
        return np.asarray(forecast.at(features, self._weights[term], draws, lift=lift) + change)


def _sharing_inputs(block: KernelBlock, blocks: Sequence[KernelBlock]) -> list[KernelBlock]:
    """Those of `blocks` that a chain of open inputs, with the same limits, joins to this one."""
    extents = {x.name: set(Box(open_kernels(x)).extent.items()) for x in blocks}
    reached = extents[block.name]
    for _ in extents:
        reached = reached.union(*(each for each in extents.values() if each & reached))
    return [each for each in blocks if extents[each.name] & reached]


def continued(
    block: KernelBlock,
    weights: Mapping[KernelBlock, Array],
    values: Values,
    training: Callable[[list[str]], Training] | None,
) -> dict[str, Callable[..., Array]]:
    """By name, this block and those that go on with it, as functions of features and `draws`.

    `weights` has the draws of all the predictor's blocks. `training` gives any with these features.
    """
    opened = filter(open_kernels, weights)
    plain = [x for x in opened if isinstance(forecast_of(x, values, None), StationaryForecast)]
    blocks = _sharing_inputs(block, plain) if training and block in plain else [block]
    seen = training([key for each in blocks for key in each.keys]) if training else None
    if seen is None or len(blocks) == 1:
        return {block.name: partial(forecast_of(block, values, seen).at, weights=weights[block])}
    alone = [StationaryForecast(each, values, seen) for each in blocks]
    coupling = _Coupling(alone, [weights[each] for each in blocks], values, seen)
    return {each.block.name: partial(coupling.at, each) for each in alone}
