"""Quantiles of any family, by inverting its distribution function.

Each row keeps a bracket around its answer. A continuous response takes Newton's steps on the log
of the nearer tail, and a count takes steps that double until they pass the answer. A step that
leaves the bracket gives way to bisection, which on the bits of a float ends within 64 rounds.
"""

import numpy as np

from gpformula.arrays import Array
from gpformula.families.base import Family
from gpformula.families.parameters import ParameterValues
from gpformula.families.ranges import LOG_HALF, log_between
from gpformula.families.response import SUPPORTS, Range

_STEPS, _BISECTIONS = 30, 64
# A tail whose log is this near the target is one Newton step from rounding error.
_CLOSE = 1e-10
# So that a count's cdf reaches a share that it equals but for rounding.
_ROUNDING = 1e-12
_SIGN = np.int64(-(2**63))


def invert(
    family: Family, q: Array | float, p: ParameterValues, within: Range | None = None
) -> Array:
    """The least value with a share `q` at or below it, of the response `within` a range."""
    support, every = SUPPORTS[family.support], np.ones(p._shape, bool)
    within = (within or Range(np.array(-np.inf), np.array(np.inf))).where(every)
    q, p = np.broadcast_to(q, every.shape).ravel(), p._where(every)
    high, target = _target(family, q, p, within)
    top = p.trials if "trials" in family.additions else support.upper
    left, right = np.maximum(within.lower, support.lower), np.minimum(within.upper, top)
    x = np.zeros(len(q)) if family._per_class else family.mean(p)
    near = np.where(x >= right, right - 1e-3 * np.abs(right), left + 1e-3 * np.abs(left))
    for other in (near, _middle(left, right)):
        x = np.where((x > left) & (x < right), x, other)
    if support.whole:
        left = np.where(within.lower < 0, -1.0, left)
        x = np.maximum(np.floor(x), left + 1)
    elif support.closed:
        at_zero = (within.lower < 0) & _compare(family, 0 * left, p, high, target)[0]
        right, x = np.where(at_zero, 0.0, right), np.where(at_zero, 0.0, x)
        if support.upper < np.inf:
            last = np.nextafter(right, 0)
            at_top = (right == support.upper) & ~_compare(family, last, p, high, target)[0]
            x = np.where(at_top, last, x)
    result, places, going = np.full(len(q), np.nan), np.flatnonzero(every), np.isfinite(target)
    for number in range(_STEPS + _BISECTIONS):
        places, high, target = places[going], high[going], target[going]
        x, left, right = x[going], left[going], right[going]
        if not len(places):
            break
        reached, tail = _compare(family, x, p := p._where(going), high, target)
        left, right = np.where(reached, left, x), np.where(reached, x, right)
        if support.whole:
            middle = np.minimum(np.floor(_middle(left + 1, right)), right - 1)
            step = x + np.where(reached, -1, 1) * np.ceil(np.sqrt(x + 1) * 2.0**number / 2)
            close = np.zeros(len(x), bool)
        else:
            middle, gap = _middle(left, right), np.where(high, tail - target, target - tail)
            move = gap * np.exp(tail - family.log_density(x, p))
            step = x * np.exp(move / x) if support.lower == 0 else x + move
            close = (np.abs(gap) < _CLOSE) & (step >= left) & (step <= right)
        result[places] = np.where(close, step, right)
        going = ~close & (middle > left) & (middle < right)
        x = np.where((step > left) & (step < right) & (number < _STEPS), step, middle)
    return result.reshape(every.shape)


def _target(family: Family, q: Array, p: ParameterValues, within: Range) -> tuple[Array, Array]:
    """Whether the upper tail is the nearer one, and the log probability that it must have."""
    log_total, none = log_between(family, within, p), np.full(len(q), np.inf)
    has_lower, has_upper = within.lower > -np.inf, within.upper < np.inf
    below = log_between(family, Range(-none, np.where(has_lower, within.lower, none)), p)
    above = log_between(family, Range(np.where(has_upper, within.upper, -none), none), p)
    below = np.logaddexp(np.where(has_lower, below, -none), np.log(q) + log_total)
    above = np.logaddexp(np.where(has_upper, above, -none), np.log1p(-q) + log_total)
    high = below > LOG_HALF
    return high, np.where(np.isfinite(log_total), np.where(high, above, below), np.nan)


def _compare(
    family: Family, x: Array, p: ParameterValues, high: Array, target: Array
) -> tuple[Array, Array]:
    """Whether each `x` is at least its quantile, and its log tail."""
    tail = log_between(family, Range(np.where(high, x, -np.inf), np.where(high, np.inf, x)), p)
    slack = _ROUNDING * SUPPORTS[family.support].whole
    reached = np.where(high, tail <= target + slack, tail >= target - slack)
    # A cdf that overflows does so far out, on the side that the sign gives.
    return np.where(np.isnan(tail), x > 0, reached), tail


def _middle(left: Array, right: Array) -> Array:
    """The float with as many floats on either side."""
    a, b = (np.ascontiguousarray(x + 0.0, dtype=float).view(np.int64) for x in (left, right))
    a, b = (np.where(bits < 0, _SIGN - bits, bits) for bits in (a, b))
    rank = (a >> 1) + (b >> 1) + ((a | b) & 1)
    return np.where(rank < 0, _SIGN - rank, rank).view(float)
