"""A warped term beyond its data, where it keeps the length-scale of the nearest end."""

import hashlib
from functools import cached_property
from math import prod

import numpy as np

from gpformula.arrays import Array, chunks, runs
from gpformula.design import WarpedBlock
from gpformula.gaussian.marginal import pick
from gpformula.kernels import Features, Values, Warped, row_product
from gpformula.kernels.warped import NUGGET

# Random cosines in a path of the prior. Each draw has its own, so few are enough.
_WAVES = 32
# Knots further from the end than this many say next to nothing more of what lies beyond it.
_NEAREST = 24


def _gains(kernel: Warped, x: Array, u: Array) -> Array:
    """Draws × rows × knots: from a function at the knots to its mean at `x`.

    `u` is draws × the warped knots and then rows.
    """
    size = kernel.size
    gains = np.tile(kernel.functions({kernel.inputs[0]: x}), (len(u), 1, 1))
    sides = (
        (x.real < kernel.edges[0], slice(_NEAREST)),
        (x.real > kernel.edges[-1], slice(-_NEAREST, None)),
    )
    for rows, near in (side for side in sides if side[0].any()):
        knots, points = u[:, :size][:, near].real, u[:, size:][:, rows]
        between = kernel.spectrum.at_squared((points[:, None] - knots[..., None]) ** 2)
        gains[:, rows] = 0
        gains[:, rows, near] = np.linalg.solve(kernel.between(knots), between).mT
    return gains


class WarpedForecast:
    """The weights are values of the exact GP, so a path of its prior is conditioned on them.

    Each draw has its own warp, and each column of the other factors its own path. A path is a sum
    of random cosines, each a product of one along every input.
    """

    def __init__(self, block: WarpedBlock, values: Values) -> None:
        self._block, self._values = block, values
        self._seed = [*hashlib.sha256(f"{block.predictor} {block.name}".encode()).digest()]

    @cached_property
    def _waves(self) -> tuple[Array, list[Array]]:
        """Draws × waves of heights; and for each input, of frequencies and of three phases.

        The first input has a frequency from each stratum, and its tail more than its share.
        """
        rng, count = np.random.default_rng(self._seed), len(next(iter(self._values.values())))
        u = (np.arange(_WAVES) + 1 - rng.random((count, 1))) / _WAVES
        tails, found = u**2, []
        for kernel in self._block.knotted:
            phases = rng.uniform(0, 2 * np.pi, (3, *u.shape))
            found.append(np.array([kernel.spectrum.frequency_beyond(tails, 1), *phases]))
            tails = 1 - rng.random(u.shape)
        return np.sqrt(2 * u / _WAVES), found

    def _features(self, inputs: list[Array], draws: Array, copy: int) -> Array:
        """Draws × rows × features: the gains of the weights, then what the knots miss of a wave."""
        block, (height, waves) = self._block, self._waves
        own, gains = block.by_copy(pick(self._values, draws)), np.ones((1, 1, 1))
        exact = foretold = height[draws, None]
        for kernel, x, wave in zip(block.knotted, inputs, waves, strict=True):
            u = kernel.rates(own)[:, copy] @ kernel.integrals(np.r_[kernel.knots, x]).T
            frequency, phase, step, start = wave[:, draws, None]
            values, gain = 2**0.5 * np.cos(u[..., None] * frequency + phase), _gains(kernel, x, u)
            # Over the knots, this last wave is white noise.
            nugget = (2 * NUGGET) ** 0.5 * np.cos(np.arange(kernel.size)[:, None] * step + start)
            exact = exact * values[:, kernel.size :]
            foretold = foretold * (gain @ (values[:, : kernel.size] + nugget))
            gains = (gains[..., None] * gain[..., None, :]).reshape(*gain.shape[:2], -1)
        return np.concatenate([gains, exact - foretold], axis=-1)

    def _coefficients(self, weights: Array, copies: Array, draws: Array, seed: int) -> Array:
        """Draws × copies × columns × features."""
        block, rng = self._block, np.random.default_rng([seed, copies[0], *self._seed])
        known = weights.reshape(len(weights), block.copies, block.rest.width, -1)
        normals = rng.standard_normal((len(weights), len(copies), block.rest.width, _WAVES))[draws]
        variance = block.rest.variance(pick(self._values, draws))[
            :, copies * (not block.exchangeable)
        ]
        waves = np.sqrt(variance)[..., None] * normals
        return np.concatenate([known[np.ix_(draws, copies)], waves], axis=-1)

    def at(self, features: Features, weights: Array, draws: Array, seed: int = 0) -> Array:
        block, outer = self._block, self._block.outer
        inputs = [features[kernel.inputs[0]] for kernel in block.knotted]
        ones = np.ones((len(inputs[0]), 1))
        columns = row_product([ones, *(kernel.basis(features) for kernel in block.rest.inner)])
        found = np.zeros((len(ones), len(draws)), dtype=np.result_type(*inputs, columns))
        if mixed := outer and not outer.independent:
            every = self._coefficients(weights, np.arange(block.copies), draws, seed)
            every = outer.to_levels(every.swapaxes(1, 2)).swapaxes(1, 2)
        knots = prod(kernel.size for kernel in block.knotted)
        for level, rows in runs(features[outer.key] if outer else np.zeros(len(ones), dtype=int)):
            if level < 0:
                continue
            own = np.array([level])
            curves = (
                every[:, level] if mixed else self._coefficients(weights, own, draws, seed)[:, 0]
            )
            for span in chunks(len(draws), (len(rows) + _NEAREST) * (knots + _WAVES)):
                values = self._features(
                    [x[rows] for x in inputs], draws[span], level * block.per_level
                )
                found[rows, span] = np.einsum("drc,rc->rd", values @ curves[span].mT, columns[rows])
        return found
