"""Draws and means of a response that is confined to a range."""

import numpy as np

from gpformula.arrays import Array
from gpformula.families.base import Family
from gpformula.families.parameters import ParameterValues
from gpformula.families.quantiles import invert
from gpformula.families.ranges import log_between
from gpformula.families.response import SUPPORTS, Range

# Rounds of rejection before the cdf is inverted, which costs about as much as this many draws.
_REJECTIONS = 60
# The closed form of a mean serves while its terms are at most this many times their sum.
_MOST_CANCELLATION = 1e5
# Probabilities below exp(this) are too near underflow for the closed form.
_LEAST_LOG_PROBABILITY = -650.0
# The double-exponential rule on (0, infinity): distances from 1e-10 to 1e10, in spreads.
_STEP = 0.1
_TIMES = _STEP * np.arange(-34, 35)
_NODES = np.exp(np.pi / 2 * np.sinh(_TIMES))
_WEIGHTS = _STEP * np.pi / 2 * np.cosh(_TIMES) * _NODES
# Counts this near the centre are summed one by one. Further out the sum is nearly an integral.
_SUMMED_COUNTS = 200
_NEGLIGIBLE = 1e-13


def sample_between(
    family: Family, within: Range, p: ParameterValues, rng: np.random.Generator
) -> Array:
    """By rejection, and where that is slow by inverting the cdf."""
    draws = np.array(family.sample(rng, p), dtype=float)
    missed = ~within.holds(draws)
    within, p, places = within.where(missed), p._where(missed), np.flatnonzero(missed)
    for _ in range(_REJECTIONS):
        if not len(places):
            return draws
        tried = family.sample(rng, p)
        draws.flat[places] = tried
        missed = ~within.holds(tried)
        within, p, places = within.where(missed), p._where(missed), places[missed]
    if len(places):
        draws.flat[places] = invert(family, rng.random(len(places)), p, within)
    return draws


def mean_between(family: Family, within: Range, p: ParameterValues) -> Array:
    """E(Y | lower < Y <= upper): in closed form where that is accurate, else by quadrature."""
    if (own := family._mean_between(within, p)) is not None:
        return own
    mean = np.array(np.broadcast_to(family.mean(p), p._shape), dtype=float)
    lower, upper = (_excess(family, end, p) for end in (within.lower, within.upper))
    log_total = log_between(family, within, p)
    total = np.exp(log_total)
    result = mean + (lower - upper) / total
    size = np.abs(mean) + (lower + upper) / total
    accurate = (size < _MOST_CANCELLATION * np.abs(result)) & (log_total > _LEAST_LOG_PROBABILITY)
    bounded = (within.lower > -np.inf) | (within.upper < np.inf)
    if (rest := ~accurate & bounded & np.isfinite(log_total)).any():
        result[rest] = _integrated_mean(family, within.where(rest), p._where(rest))
    return np.clip(result, within.lower, within.upper)


def _excess(family: Family, at: Array, p: ParameterValues) -> Array:
    result = np.zeros(p._shape)
    if len(rows := np.flatnonzero(np.isfinite(at))):
        result[..., rows] = family._excess(at[rows], p._take(rows))
    return result


def _integrated_mean(family: Family, within: Range, p: ParameterValues) -> Array:
    """A centre, plus the area under the ccdf above it, less that under the cdf below it."""
    support, log_total = SUPPORTS[family.support], log_between(family, within, p)
    if support.closed and (within.lower < 0).any():
        # A point mass at 0 adds nothing to the mean, and would hide the spread of the rest.
        positive = Range(np.maximum(within.lower, 0), within.upper)
        share = np.exp(log_between(family, positive, p) - log_total)
        return np.where(share > 0, share * _integrated_mean(family, positive, p), 0.0)
    # Any centre and spread give the same integral.
    first, last = (invert(family, share, p, within) for share in (0.2, 0.8))
    centre = np.floor((first + last) / 2) if support.whole else (first + last) / 2
    spread = np.maximum(last - first, 1.0 if support.whole else 1e-7 * np.abs(centre))
    top = np.minimum(within.upper, p.trials if "trials" in family.additions else support.upper)
    bottom = np.maximum(within.lower + support.whole, support.lower)

    def area(side: int, length: Array) -> Array:
        def height(distance: Array | float) -> Array:
            at = centre + side * distance
            at = np.floor(at) if support.whole else at
            tail = Range(at, within.upper) if side > 0 else Range(within.lower, at)
            share = np.exp(log_between(family, tail, p) - log_total)
            return np.where((distance < length) & (share > 0), share, 0.0)

        total, start = np.zeros(p._shape), _SUMMED_COUNTS if support.whole else 0
        for count in range(start):
            total += (found := height(count + 0.5))
            if not (found > _NEGLIGIBLE).any():
                return total
        rest = np.maximum(length - start, 0)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            squeeze = 1 / (1 + spread * node / rest)  # maps (0, infinity) to (0, rest)
            found = height(start + spread * node * squeeze)
            total += np.where(found > 0, found * spread * weight * squeeze**2, 0.0)
            if not (found * node > _NEGLIGIBLE).any() and node > 1:
                break
        return total

    return centre + area(1, top - centre) - area(-1, centre - bottom)
