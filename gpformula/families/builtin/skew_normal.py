"""Azzalini's skew-normal family, by its mean and standard deviation."""

import math
from collections.abc import Collection, Mapping

import numpy as np
from numpy.polynomial.laguerre import laggauss
from scipy import special

from gpformula.arrays import Array
from gpformula.families.base import WithGradient
from gpformula.families.builtin.continuous import Gaussian
from gpformula.families.builtin.skewed import Skewed, along_first_axis
from gpformula.families.links import IDENTITY
from gpformula.families.moments import Moments
from gpformula.families.parameters import Auxiliary, ParameterValues
from gpformula.families.quantiles import invert
from gpformula.families.special import LOG_SQRT_2PI, log1mexp, log_diff_exp
from gpformula.families.stan.writer import Forms

_HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)
_LOG_2 = math.log(2)
# Beyond this z² (1 + alpha²), a difference with Owen's T has lost two digits, and the Laguerre
# rule is good to twelve. stan/skew_normal.stan has the same rule.
_FAR, _LAGUERRE = 9.0, laggauss(12)


class SkewNormal(Skewed):
    """The standard form z has the density 2 φ(z) Φ(alpha z). y is z with mean mu and sd sigma."""

    name = "skew_normal"
    links = Gaussian.links
    auxiliary = (*Gaussian.auxiliary, Auxiliary("alpha", link="identity", prior="normal(0, 4)"))
    stan_density = Forms(rows="skew_normal_rows(y, mu, sigma, alpha)")
    stan_cdf = "skew_normal_below((y - mu) / sigma, alpha)"
    stan_ccdf = "skew_normal_below((mu - y) / sigma, -alpha)"
    _widths = (("alpha", 1.0),)
    _spreads = (("alpha", 2.0),)

    def _with_gradient(self, y: Array, p: ParameterValues, names: Collection[str]) -> WithGradient:
        alpha, (mean, sd), x = p.alpha, _moments(p.alpha), (y - p.mu) / p.sigma
        z = mean + sd * x
        tilt = special.log_ndtr(t := alpha * z)
        density = tilt - 0.5 * z * z + (np.log(2 * sd) - LOG_SQRT_2PI - p.log_sigma)
        if not names:
            return density, {}
        ratio = np.exp(-0.5 * t * t - LOG_SQRT_2PI - tilt)
        in_z = alpha * ratio - z
        gradient = {"mu": -in_z * sd / p.sigma, "sigma": -in_z * sd * x - 1}
        if "alpha" in names:
            in_mean = in_z * (1 - x * mean / sd) - mean / sd**2
            gradient["alpha"] = z * ratio + in_mean * _HALF_NORMAL_MEAN / np.hypot(1, alpha) ** 3
        return density, gradient

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return _log_below(_standard(y, p), p.alpha)

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return _log_below(-_standard(y, p), -p.alpha)

    def quantile(self, q: Array | float, p: ParameterValues) -> Array:
        """Found once for each alpha, which rows mostly share."""
        q, alpha = np.broadcast_arrays(np.atleast_1d(q), p.alpha)
        values = {"mu": np.zeros(q.shape), "sigma": np.ones(()), "alpha": alpha}
        standard = ParameterValues({name: (IDENTITY, x) for name, x in values.items()})
        return p.mu + p.sigma * invert(self, q, standard)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        folded, other = rng.standard_normal((2, *p.mu.shape))
        return _response((p.alpha * np.abs(folded) + other) / np.hypot(1, p.alpha), p)

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        (mean, sd), z = _moments(p.alpha), _standard(y, p)
        side = np.where(z < 0, 1, -1)  # the same difference, in the nearer tail
        tail = np.exp(_log_below(side * z, side * p.alpha))
        gap = side * (tail - special.ndtr(side * z * np.hypot(1, p.alpha)))
        return p.sigma / sd * (p.sigma / sd * np.exp(self.log_density(y, p)) + mean * gap)

    def _nodes(self, p: ParameterValues) -> tuple[Array, Array]:
        """A trapezoid rule that is densest at 0, where a large alpha puts an edge."""
        steepness = np.hypot(1, p.alpha)
        s = along_first_axis(np.linspace(-1, 1, 21), p) * np.arcsinh(5 * steepness)
        z = np.sinh(s) / steepness
        return _response(z, p), np.exp(-0.5 * z * z) * special.ndtr(p.alpha * z) * np.cosh(s)

    def _width(self, p: ParameterValues) -> Array:
        return p.sigma / np.hypot(1, p.alpha)

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        """Not 0, where the gradient in alpha vanishes whatever the data."""
        net = moments["net"]
        return {"alpha": math.copysign(1, net.high + net.low - 2 * net.mean)}


def _moments(alpha: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of the standard form."""
    mean = _HALF_NORMAL_MEAN * alpha / np.sqrt(1 + alpha * alpha)
    return mean, np.sqrt(1 - mean * mean)


def _standard(y: Array, p: ParameterValues) -> Array:
    mean, sd = _moments(p.alpha)
    return mean + sd * (y - p.mu) / p.sigma


def _response(z: Array, p: ParameterValues) -> Array:
    mean, sd = _moments(p.alpha)
    return p.mu + p.sigma * (z - mean) / sd


def _log_below(z: Array, alpha: Array) -> Array:
    """By F(z, a) + F(z, -a) = 2 Φ(z) and F(z, a) + F(-z, -a) = 1, from the light tail."""
    light = _log_light_tail(np.abs(z), np.abs(alpha))
    heavy = log_diff_exp(_LOG_2 + special.log_ndtr(-np.abs(z)), light)
    beyond = np.where((z < 0) == (alpha > 0), light, heavy)
    return np.where(z < 0, beyond, log1mexp(beyond))


def _log_light_tail(h: Array, alpha: Array) -> Array:
    """log P(Z < -h) for h and alpha from 0."""
    h, alpha = np.broadcast_arrays(h, alpha)
    result, far = np.empty(h.shape), h * h * (1 + alpha * alpha) > _FAR
    result[~far] = np.log(special.ndtr(-h[~far]) - 2 * special.owens_t(h[~far], alpha[~far]))
    h, alpha, total = h[far], alpha[far], 0.0
    rate = 1 + alpha * alpha
    for node, weight in zip(*_LAGUERRE, strict=True):
        t = np.sqrt(h * h + 2 * node / rate)
        total += weight * special.erfcx(alpha * t / math.sqrt(2)) / t
    result[far] = np.log(total / rate) - 0.5 * rate * h * h - LOG_SQRT_2PI
    return result
