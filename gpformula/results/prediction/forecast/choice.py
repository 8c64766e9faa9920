"""The forecast that suits a block, and that of a curve which is zero at its onset."""

from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np

from gpformula.arrays import Array, runs
from gpformula.design import KernelBlock, WarpedBlock
from gpformula.gaussian.marginal import pick
from gpformula.kernels import Features, Values
from gpformula.results.prediction.forecast.term import (
    StationaryForecast,
    Training,
    beyond_data,
    open_kernels,
)
from gpformula.results.prediction.forecast.warped import WarpedForecast


class Forecast(Protocol):
    def at(self, features: Features, weights: Array, draws: Array, seed: int = 0) -> Array:
        """Rows × draws, at rows that are `beyond_data`. Any value will do for an unseen level.

        `weights` are all the draws, of which `draws` are wanted. `seed` sets new levels apart.
        """


@dataclass(frozen=True, eq=False)
class _FromOnset:
    """g(x) - g(onset) along the input `key`, where `free` and `forecast` are those of g."""

    free: KernelBlock
    forecast: Forecast
    key: str
    onset: float

    def at(self, features: Features, weights: Array, draws: Array, seed: int = 0) -> Array:
        block, x = self.free, features[self.key].real
        # Just past the onset, which the term's mask would otherwise switch off.
        past = np.maximum(self.onset + 1e-15 * (x - self.onset), np.nextafter(self.onset, x))
        start = {**features, self.key: past}
        basis, curves = block.inner_basis(start), block.curves(weights[draws])
        there = np.empty((len(x), len(draws)), dtype=basis.dtype)
        for level, rows in runs(start[block.outer.key] if block.outer else np.zeros(len(x), int)):
            there[rows] = basis[rows] @ curves[:, level].T
        if (far := beyond_data(block, start)).any():
            there[far] = self.forecast.at(pick(start, far), weights, draws, seed)
        return self.forecast.at(features, weights, draws, seed) - there


def forecast_of(block: KernelBlock, values: Values, training: Training | None) -> Forecast:
    """`values` are all the posterior's draws. Without `training` the block has seen no data."""
    for at, kernel in block.truncated.items():
        if kernel.onset is not None and kernel in open_kernels(block):
            free = block.with_kernel(at, replace(kernel, onset=None))
            forecast = forecast_of(free, values, training)
            return _FromOnset(free, forecast, kernel.inputs[0], kernel.onset)
    if block.knotted:
        return WarpedForecast(cast(WarpedBlock, block), values)
    return StationaryForecast(block, values, training)
