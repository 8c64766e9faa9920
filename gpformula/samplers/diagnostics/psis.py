"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry 2024).

Written here because importing ArviZ is slow, brings matplotlib, and can fail.
"""

import math

import numpy as np
from scipy.special import exprel, softmax

from gpformula.arrays import Array

#: Above this k, no practical number of draws gives a reliable estimate.
_MOST_PARETO_K = 0.7
#: Draws; no shape can be fitted to a shorter tail.
_SHORTEST_TAIL = 5
#: The paper shrinks k towards 0.5 with the weight of ten draws.
_PRIOR_K, _PRIOR_DRAWS = 0.5, 10
#: The log of the smallest ratio to the largest, just above where exp underflows.
_LEAST_LOG_RATIO = -700.0
#: Log ratios that vary by less than this differ only by rounding.
_ROUNDING = 1e-8
#: Rows smoothed at a time, few enough for their working arrays to stay in cache.
_ROWS_AT_ONCE = 32


def pareto_k_threshold(draws: int) -> float:
    """The largest Pareto k at which so many draws give a reliable estimate."""
    return min(1 - 1 / math.log10(max(draws, 2)), _MOST_PARETO_K)


def smooth(log_ratios: Array, efficiency: float = 1.0) -> tuple[Array, Array]:
    """For rows × draws: normalised log weights, and each row's Pareto k.

    `efficiency` is the draws' effective share; dependent draws get a longer tail. k is zero where
    the ratios do not vary, and infinite where too few of the largest differ to fit a tail.
    """
    rows, draws = log_ratios.shape
    longest = math.ceil(min(draws / 5, 3 * math.sqrt(draws / efficiency)))
    weights, k = np.empty((rows, draws)), np.empty(rows)
    for start in range(0, rows, _ROWS_AT_ONCE):
        at = slice(start, start + _ROWS_AT_ONCE)
        ratios = log_ratios[at] - log_ratios[at].max(axis=1, keepdims=True)
        np.maximum(ratios, _LEAST_LOG_RATIO, out=ratios)
        k[at] = _smooth_tails(ratios, longest)
        weights[at] = ratios - np.log(np.exp(ratios).sum(axis=1, keepdims=True))
    return weights, k


def _smooth_tails(ratios: Array, longest: int) -> Array:
    """Replace each row's largest log ratios, which end at zero, by fitted quantiles. Returns k."""
    even = ratios.min(axis=1) >= -_ROUNDING
    k = np.where(even, 0.0, np.inf)
    if longest < _SHORTEST_TAIL:
        return k
    places = np.argpartition(ratios, -longest - 1, axis=1)[:, -longest - 1 :]
    order = np.take_along_axis(ratios, places, axis=1).argsort(axis=1)
    places = np.take_along_axis(places, order, axis=1)
    largest = np.exp(np.take_along_axis(ratios, places, axis=1))
    cutoff = largest[:, :1]
    # A chain that stays put repeats a ratio, and those tied with the cutoff are not in the tail.
    lengths = np.where(even, 0, np.count_nonzero(largest > cutoff, axis=1))
    for length in np.unique(lengths[lengths >= _SHORTEST_TAIL]):
        rows = np.flatnonzero(lengths == length)
        with np.errstate(all="ignore"):
            shape, scale = _fit_pareto(largest[rows, -length:] - cutoff[rows])
            exponential = -np.log1p(-(np.arange(length) + 0.5) / length)
            quantiles = scale[:, None] * exponential * exprel(shape[:, None] * exponential)
        fitted = np.isfinite(shape) & (scale > 0)
        rows = rows[fitted]
        k[rows] = shape[fitted]
        smoothed = np.log(np.minimum(cutoff[rows] + quantiles[fitted], 1.0))
        ratios[rows[:, None], places[rows, -length:]] = smoothed
    return k


def _fit_pareto(excess: Array) -> tuple[Array, Array]:
    """The generalised Pareto shape and scale of each sorted row, by Zhang and Stephens (2009).

    Given theta = shape / scale, the likeliest shape is the mean of log(1 + theta x). theta is
    averaged under that profile likelihood, over quantiles of their prior for it.
    """
    n = excess.shape[1]
    points = 30 + math.isqrt(n)
    quartile = excess[:, [int(n / 4 + 0.5) - 1]]
    grid = (np.sqrt(points / (np.arange(points) + 0.5)) - 1) / (3 * quartile) - 1 / excess[:, -1:]
    shapes = np.log1p(grid[:, :, None] * excess[:, None, :]).mean(axis=2)
    profile = n * (np.log(grid / shapes) - shapes)
    theta = (softmax(np.where(np.isnan(profile), -np.inf, profile), axis=1) * grid).sum(axis=1)
    shape = np.log1p(theta[:, None] * excess).mean(axis=1)
    return (n * shape + _PRIOR_DRAWS * _PRIOR_K) / (n + _PRIOR_DRAWS), shape / theta
