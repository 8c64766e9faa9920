"""Special functions on the log scale, finite far into the tails."""

from collections.abc import Callable

import numpy as np
from scipy import special

from gpformula.arrays import Array

LOG_SQRT_2PI = 0.5 * float(np.log(2 * np.pi))

# The continued fractions serve only where the probability underflows, and converge fast there.
_UNDERFLOW = 1e-280
_TERMS = 30


def softplus(x: Array) -> Array:
    """log(1 + exp(x)), several times faster than np.logaddexp."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0."""
    return np.where(x > -1, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def trigamma(x: Array) -> Array:
    return special.zeta(2, x)


def log_choose(n: Array, k: Array) -> Array:
    return -np.log1p(n) - special.betaln(n - k + 1, k + 1)


def log_gammainc(a: Array, x: Array) -> Array:
    """Log of the regularised lower incomplete gamma function."""

    def tail(a: Array, x: Array) -> Array:
        return a * np.log(x) - x - special.gammaln(a + 1) + np.log(special.hyp1f1(1, a + 1, x))

    return _log_or_tail(special.gammainc, tail, a, x)


def log_gammaincc(a: Array, x: Array) -> Array:
    """Log of the regularised upper incomplete gamma function."""

    def tail(a: Array, x: Array) -> Array:
        fraction = x + 2 * _TERMS + 1 - a
        for m in range(_TERMS, 0, -1):
            fraction = x + 2 * m - 1 - a - m * (m - a) / fraction
        return a * np.log(x) - x - special.gammaln(a) - np.log(fraction)

    return _log_or_tail(special.gammaincc, tail, a, x)


def log_betainc(a: Array, b: Array, x: Array) -> Array:
    """Log of the regularised incomplete beta function."""

    def tail(a: Array, b: Array, x: Array) -> Array:
        fraction = np.ones_like(x)
        for m in range(_TERMS, -1, -1):
            even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
            odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
            fraction = 1 + odd / (1 + even / fraction)
        return a * np.log(x) + b * np.log1p(-x) - special.betaln(a, b) - np.log(a * fraction)

    return _log_or_tail(special.betainc, tail, a, b, x)


def _log_or_tail(
    probability: Callable[..., Array], log_tail: Callable[..., Array], *arguments: Array
) -> Array:
    value = probability(*arguments)
    result = np.log(value)
    tiny = value < _UNDERFLOW
    if tiny.any():
        result[tiny] = log_tail(*(np.broadcast_to(x, tiny.shape)[tiny] for x in arguments))
    return result
