"""The sinh-arcsinh family of Jones and Pewsey (2009)."""

import math
from collections.abc import Collection

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import special

from gpformula.arrays import Array
from gpformula.families.base import WithGradient
from gpformula.families.builtin.continuous import Gaussian
from gpformula.families.builtin.skewed import Skewed, along_first_axis
from gpformula.families.parameters import Auxiliary, ParameterValues
from gpformula.families.response import Range
from gpformula.families.special import LOG_SQRT_2PI
from gpformula.families.stan.writer import Forms

# At a normal score of 8 the density is 1e-14 of its peak.
_REACH, _LEGENDRE = 8.0, leggauss(40)
_STAN_SCORE = "sinh(tail * asinh((y - mu) / sigma) - skew)"


class SinhArcsinh(Skewed):
    """sinh(tail * asinh((y - mu) / sigma) - skew) is standard normal.

    A positive skew lengthens the right tail, and a tail below 1 makes both heavier than a normal's.
    """

    name = "sinh_arcsinh"
    links = Gaussian.links
    auxiliary = (
        *Gaussian.auxiliary,
        Auxiliary("skew", link="identity", prior="normal(0, 1)"),
        Auxiliary("tail", prior="lognormal(0, 0.5)", lower=0.01, upper=100),
    )
    stan_density = Forms(rows="sinh_arcsinh_rows(y, mu, sigma, skew, tail)")
    stan_cdf = f"normal_below({_STAN_SCORE})"
    stan_ccdf = f"normal_below(-{_STAN_SCORE})"
    _widths = (("skew", 1.0),)
    _spreads = (("skew", 0.4), ("tail", 0.2))

    def _with_gradient(self, y: Array, p: ParameterValues, names: Collection[str]) -> WithGradient:
        x = (y - p.mu) / p.sigma
        square = 1 + x * x
        stretched = p.tail * np.arcsinh(x)
        z = np.sinh(stretched - p.skew)
        z2 = z * z
        slope = (1 + z2) / square
        density = 0.5 * (np.log(slope) - z2) + (p.log_tail - p.log_sigma - LOG_SQRT_2PI)
        if not names:
            return density, {}
        in_skew = z * z2 / np.sqrt(1 + z2)
        against_x = in_skew * p.tail / np.sqrt(square) + x / square
        gradient = {"mu": against_x / p.sigma, "sigma": against_x * x - 1, "skew": in_skew}
        if "tail" in names:
            gradient["tail"] = 1 - in_skew * stretched
        return density, gradient

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return special.log_ndtr(_normal_score(y, p))

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return special.log_ndtr(-_normal_score(y, p))

    def quantile(self, q: Array | float, p: ParameterValues) -> Array:
        return _response(special.ndtri(q), p)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return _response(rng.standard_normal(p.mu.shape), p)

    def mean(self, p: ParameterValues) -> Array:
        bessel = special.kv((1 / p.tail + 1) / 2, 0.25) + special.kv((1 / p.tail - 1) / 2, 0.25)
        size = bessel * math.exp(0.25) / math.sqrt(8 * math.pi)
        return p.mu + p.sigma * np.sinh(p.skew / p.tail) * size

    def _mean_between(self, within: Range, p: ParameterValues) -> Array:
        """By a Gauss-Legendre rule in the asinh of the normal score, as far as it has mass."""
        low, high = (_normal_score(end, p) for end in (within.lower, within.upper))
        peak, total, mass = np.clip(0, low, high), 0.0, 0.0
        reach = np.hypot(peak, _REACH)
        start, end = np.arcsinh(np.maximum(low, -reach)), np.arcsinh(np.minimum(high, reach))
        for node, weight in zip(*_LEGENDRE, strict=True):
            z = np.sinh(at := start + (end - start) * (node + 1) / 2)
            height = weight * np.exp(0.5 * (peak - z) * (peak + z)) * np.sqrt(1 + z * z)
            total, mass = total + height * np.sinh((at + p.skew) / p.tail), mass + height
        return np.asarray(p.mu + p.sigma * total / mass)

    def _nodes(self, p: ParameterValues) -> tuple[Array, Array]:
        """A trapezoid rule in the asinh of the normal score, in which the gradient is smooth."""
        z = np.sinh(along_first_axis(np.linspace(-2.4, 2.4, 21), p))
        return _response(z, p), np.exp(-0.5 * z * z) * np.hypot(1, z)

    def _width(self, p: ParameterValues) -> Array:
        return p.sigma / np.maximum(p.tail, 1)


def _normal_score(y: Array, p: ParameterValues) -> Array:
    return np.sinh(p.tail * np.arcsinh((y - p.mu) / p.sigma) - p.skew)


def _response(z: Array, p: ParameterValues) -> Array:
    return p.mu + p.sigma * np.sinh((np.arcsinh(z) + p.skew) / p.tail)
