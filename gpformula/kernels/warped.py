"""A kernel whose length-scale changes along its input, on a basis that does not."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from gpformula.arrays import Array, chunks
from gpformula.kernels.base import Features, StanExpression, StanName, Values, fragment
from gpformula.kernels.truncated import Boxed
from gpformula.linalg import cholesky, diagonal

STRETCHES = 5
"""The parts of an input's range, over each of which the log length-scale changes evenly."""

WARP_SD = 0.5
"""The default prior sd of that change. With more, the slow parts of a curve have minor modes in
which they follow the noise, and a stationary curve loses a tenth in accuracy."""

NUGGET = 1e-8
"""Added to the knots' correlation matrix, here and in Stan, so that it has a Cholesky factor."""

# The cells of a stretch, over each of which the inverse length-scale is taken to be linear.
_CELLS = 8
# Where values cluster, cells are at most about this many times narrower than even ones. Between
# knots that are more uneven, a cubic spline overshoots.
_MOST_CROWDING = 25
# Knots of a survey and at most; and of a reference at least, without a warp and with one.
_SURVEY_K, _MOST_K, _LEAST_K = 64, 160, (8, 32)


def cell_edges(x: Array, low: float, high: float) -> tuple[float, ...]:
    """Spaced half by distance and half by rank, so that no cluster or gap goes without cells."""
    marks = np.unique(np.r_[low, np.quantile(np.unique(x), np.linspace(0, 1, 21))[1:-1], high])
    distance = np.diff(marks) / (high - low)
    shares = distance + np.minimum(1 / len(distance), 2 * _MOST_CROWDING * distance)
    return tuple(_evenly(marks, shares, STRETCHES * _CELLS + 1).tolist())


def _evenly(edges: Array | tuple[float, ...], shares: Array, count: int) -> Array:
    """Points from the first edge to the last, with as much of the cells' shares between any two."""
    total = np.r_[0, np.cumsum(shares)]
    return np.interp(np.linspace(0, total[-1], count), total, edges)


@dataclass(frozen=True, kw_only=True)
class Warped(Boxed):
    """k(x, x') = `spectrum`(|u(x) - u(x')|), where u is the integral of 1 / l(x).

    `warps` names the change of log l over each stretch, and the mean of log l over the `edges` of
    the cells is that of `lscales`. Beyond the ends l stays as it is. The weights are the function's
    values at `k` knots, between which it is a cubic spline. Cells get knots in proportion to their
    `lengths`, which are about their share of u at a mean length-scale of 1.

    Without `warps` it is stationary. Such are the other factors of a warped product, which on
    knots need several times fewer weights than on sines.
    """

    warps: tuple[str, ...]
    edges: tuple[float, ...]
    lengths: tuple[float, ...] = (2 / (STRETCHES * _CELLS),) * (STRETCHES * _CELLS)

    @property
    def parameters(self) -> tuple[str, ...]:
        return *self.lscales, *self.warps

    @property
    def size(self) -> int:
        return max(self.k[0], 2)

    @property
    def bends(self) -> tuple[float, ...]:
        """The ends of the stretches."""
        return self.edges[::_CELLS]

    @cached_property
    def knots(self) -> Array:
        return _evenly(self.edges, np.array(self.lengths), self.size)

    @cached_property
    def _cardinal(self) -> CubicSpline:
        return CubicSpline((self.knots - self.centre[0]) / self.unit[0], np.eye(self.size))

    def functions(self, features: Features) -> Array:
        """Beyond the knots they are held at their ends, for a forecast to replace."""
        x, ends = self.points(features)[:, 0], self._cardinal.x[[0, -1]]
        values = np.asarray(self._cardinal(inside := np.clip(x.real, *ends)))
        if np.iscomplexobj(x):
            return values + 1j * x.imag[:, None] * self._cardinal(inside, 1)
        return values

    @cached_property
    def ramps(self) -> Array:
        """Edges × stretches: from the warps to the log length-scale, less its mean."""
        ramps = np.clip(np.arange(len(self.edges))[:, None] / _CELLS - np.arange(STRETCHES), 0, 1)
        return ramps - ramps.mean(axis=0)

    def integrals(self, x: Array) -> Array:
        """Rows × edges: from 1 / l at the edges to u at these inputs, which may be complex."""
        edges, x = ((np.asarray(each) - self.centre[0]) / self.unit[0] for each in (self.edges, x))
        hats, inside = (
            make_interp_spline(edges, np.eye(len(edges)), 1),
            x.real.clip(*edges[[0, -1]]),
        )
        return np.asarray(hats.antiderivative()(inside) + (x - inside)[:, None] * hats(inside))

    @cached_property
    def _at_knots(self) -> Array:
        return self.integrals(self.knots)

    def rates(self, values: Values) -> Array:
        """(..., edges): 1 / l."""
        rates = np.ones(len(self.edges)) / np.asarray(values[self.lscales[0]])[..., None]
        if self.warps:
            rates *= np.exp(-np.stack([values[name] for name in self.warps], -1) @ self.ramps.T)
        return rates

    def between(self, u: Array) -> Array:
        """(..., points, points): their correlations, with the nugget."""
        matrix = self.spectrum.correlation(np.abs(u[..., :, None] - u[..., None, :]))
        diagonal(matrix)[...] += NUGGET
        return matrix

    def root(self, values: Values) -> Array:
        """(..., size, size): the Cholesky factor of the weights' correlation."""
        return cholesky(self.between(self.rates(values) @ self._at_knots.T))

    def stan_root(self, tag: str, refer: StanName) -> StanExpression:
        data: dict[str, Array | float] = {f"integrals_{tag}": self._at_knots}
        rates = f"rep_vector(1, cols_integrals_{tag})"
        if self.warps:
            data[f"ramps_{tag}"] = self.ramps
            rates = f"exp(-ramps_{tag} * [{', '.join(map(refer, self.warps))}]')"
        squares = f"squared_distances(integrals_{tag} * {rates} / {refer(self.lscales[0])})"
        between = self.spectrum.stan_correlation(squares, f"knots_{tag}")
        matrix = f"to_matrix({between.text}, rows_integrals_{tag}, rows_integrals_{tag})"
        return StanExpression(
            f"cholesky_decompose(add_diag({matrix}, {NUGGET}))",
            (fragment("squared_distances"),),
            data,
        ).using(between)

    def variance_of(self, basis: Array, values: Values) -> Array:
        u = self.rates(values) @ self._at_knots.T
        flat = u.reshape(-1, self.size)
        spans = chunks(len(flat), max(len(basis), self.size) * self.size)
        found = [np.vecdot(basis @ self.between(flat[span]), basis) for span in spans]
        return np.concatenate(found).reshape(*u.shape[:-1], len(basis))

    def covariance_of(self, basis: Array, values: Values) -> Array:
        return basis @ self.between(self._at_knots @ self.rates(values)) @ basis[0]

    def _correlation_with(self, origin: float, x: Array, values: Values) -> Array:
        spans = self.integrals(x) - self.integrals(np.array([origin]))
        return self.spectrum.at_squared((spans @ self.rates(values).T) ** 2)

    def exact_variance(self, features: Features, values: Values) -> Array | float:
        if self.onset is None:
            return 1.0
        return 2 - 2 * self._correlation_with(self.onset, features[self.inputs[0]], values)

    def transect(self, axis: int, values: Values) -> tuple[Array, dict[str, Array], Array]:
        x = np.linspace(middle := self.edges[len(self.edges) // 2], self.edges[-1], 200)
        return x - middle, {self.inputs[0]: x}, self._correlation_with(middle, x, values)

    def suited_to(self, values: Values) -> Self:
        rates = (self.rates(values) * np.asarray(values[self.lscales[0]])[..., None]).reshape(
            -1, len(self.edges)
        )
        lengths = (np.diff(self.integrals(np.array(self.edges)), axis=0) @ rates.T).max(axis=1)
        # Where the curve is slow its length-scale is little known, and may well be shorter.
        return replace(self, lengths=tuple(np.hypot(lengths, lengths.mean() / 2).tolist()))

    def survey(self, effort: float) -> Self:
        k = min(_SURVEY_K, 2 * self.distinct[0]) * effort
        return replace(self, auto_k=True).resized([max(k, 4)])

    def reference(self, short: Array, long: Array, effort: float) -> Self:
        k = sum(self.lengths) * self.spectrum.reach / (np.pi * short)
        k = effort * np.clip(k, _LEAST_K[bool(self.warps)], _MOST_K)
        return replace(self, auto_k=True).resized(np.maximum(k, 4))

    def half_waves(self, axis: int) -> float:
        return float(0.5 / np.diff(self.knots).min())

    def shortest(self) -> Array:
        return np.array([sum(self.lengths) / self.size])
