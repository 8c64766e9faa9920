"""The Box-Cox families: the LMS method of Cole and Green, and Rigby and Stasinopoulos's with a t.

z = ((y / mu)^power - 1) / (power * sigma) has a standard law, cut where y would not be positive:
below -limit for a positive power and above limit for a negative one, limit = 1 / (sigma |power|).
"""

import math
from collections.abc import Collection, Mapping

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from scipy import special

from gpformula.arrays import Array
from gpformula.families.base import WithGradient
from gpformula.families.builtin.continuous import Positive, Student, student_log_cdf
from gpformula.families.builtin.skewed import Skewed, along_first_axis
from gpformula.families.links import Link
from gpformula.families.moments import Moments
from gpformula.families.parameters import Auxiliary, ParameterValues
from gpformula.families.response import Range
from gpformula.families.special import LOG_SQRT_2PI, log_diff_exp
from gpformula.families.stan.writer import Forms

#: The share at each end that the mean leaves out. The whole mean is infinite for most negative
#: powers, and with a t for small positive ones too, through values that nobody will see.
TRIMMED = 1e-4
_LEGENDRE, _HERMITE = leggauss(24), hermegauss(10)
# A power of exactly 0 is taken as this, which spares a case. So it is in stan/box_cox.stan.
_LEAST_POWER = 1e-10
# Over a range of z this narrow, in widths of the density, the midpoint rule beats a difference.
_NARROW = 1e-4


class BoxCoxNormal(Skewed, Positive):
    """z is standard normal. mu is about the median, and sigma the coefficient of variation."""

    name = "box_cox_normal"
    auxiliary: tuple[Auxiliary, ...] = (
        Auxiliary("sigma", lower=1e-7),
        Auxiliary("power", link="identity", prior="normal(0, 2)"),
    )
    stan_density = Forms(rows="box_cox_normal_rows(y, log_mu, sigma, power)")
    stan_cdf = "box_cox_normal_below(log(y) - log_mu, sigma, power)"
    stan_ccdf = "box_cox_normal_below(log_mu - log(y), sigma, -power)"
    _trimmed_mean = True
    _widths = (("power", 1.0),)
    _spreads = (("power", 0.8),)

    # The standard law, which is symmetric.

    def _log_pdf(self, z: Array, p: ParameterValues) -> Array:
        return -0.5 * z * z - LOG_SQRT_2PI

    def _pull(self, z: Array, p: ParameterValues) -> Array:
        """Minus the derivative of `_log_pdf`."""
        return z

    def _log_below(self, z: Array, p: ParameterValues) -> Array:
        return special.log_ndtr(z)

    def _inverse(self, q: Array, p: ParameterValues) -> Array:
        return special.ndtri(q)

    def _lost(self, limit: Array, p: ParameterValues) -> Array:
        """The probability beyond the limit."""
        return special.ndtr(-limit)

    # The response.

    def _with_gradient(self, y: Array, p: ParameterValues, names: Collection[str]) -> WithGradient:
        power, log_y, limit = _power(p), np.log(y), _limit(p)
        log_ratio = log_y - p.log_mu
        grown = np.expm1(exponent := power * log_ratio)
        z, kept = grown / (power * p.sigma), 1 - self._lost(limit, p)
        density = self._log_pdf(z, p) + exponent - log_y - np.log(kept * p.sigma)
        if not names:
            return density, {}
        pull = self._pull(z, p)
        gradient = {"mu": pull * (grown + 1) / p.sigma - power}
        if len(names) > 1:
            edge = limit * np.exp(self._log_pdf(limit, p)) / kept
            gradient["sigma"] = pull * z + (edge - 1)
        if "power" in names:
            # The derivative of expm1(x) / x, by its series where the difference has no digits.
            bend = (exponent * (grown + 1) - grown) / (exponent * exponent)
            bend = np.where(np.abs(exponent) < 1e-4, 0.5 + exponent / 3, bend)
            gradient["power"] = log_ratio * (1 - pull * log_ratio * bend / p.sigma) + edge / power
        if "nu" in names:
            gradient["nu"] = _in_nu(z, limit, p)
        return density, gradient

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return self._log_tail(np.log(y) - p.log_mu, _power(p), p)

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return self._log_tail(p.log_mu - np.log(y), -_power(p), p)

    def _log_tail(self, log_ratio: Array, power: Array, p: ParameterValues) -> Array:
        limit = _limit(p)
        below = self._log_below(np.expm1(power * log_ratio) / (power * p.sigma), p)
        log_width = power * log_ratio + np.log(limit)
        width = np.exp(log_width)
        from_limit = np.where(
            width * (1 + limit) < _NARROW,
            log_width + self._log_pdf(width / 2 - limit, p),
            log_diff_exp(below, self._log_below(-limit, p)),
        )
        return np.minimum(np.where(power > 0, from_limit, below) - self._log_below(limit, p), 0)

    def quantile(self, q: Array | float, p: ParameterValues) -> Array:
        return _response(self._standard_quantile(q, self._lost(_limit(p), p), p), p) * p.mu

    def _standard_quantile(self, q: Array | float, lost: Array, p: ParameterValues) -> Array:
        """From the nearer tail."""
        side = np.where(np.greater(q, 0.5), -1, 1)
        beyond = np.minimum(q, 1 - q) * (1 - lost) + lost * (side * _power(p) > 0)
        return side * self._inverse(beyond, p)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return self.quantile(rng.random(p.mu.shape), p)

    def mean(self, p: ParameterValues) -> Array:
        lost = self._lost(_limit(p), p)
        low, high = (self._standard_quantile(q, lost, p) for q in (TRIMMED, 1 - TRIMMED))
        return p.mu * self._mean_ratio(low, high, p)

    def _mean_between(self, within: Range, p: ParameterValues) -> Array:
        """The same share is trimmed from the truncated response."""
        power = _power(p)
        low, high = (
            np.expm1(power * (np.log(np.maximum(end, 0)) - p.log_mu)) / (power * p.sigma)
            for end in (within.lower, within.upper)
        )
        side = np.where(low > 0, -1, 1)
        first, last = (np.exp(self._log_below(side * end, p)) for end in (low, high))
        cut = TRIMMED * (last - first)
        low, high = (side * self._inverse(q, p) for q in (first + cut, last - cut))
        return p.mu * self._mean_ratio(low, high, p)

    def _mean_ratio(self, low: Array, high: Array, p: ParameterValues) -> Array:
        """The mean of y / mu between two values of z, by a Gauss-Legendre rule.

        Its variable is asinh(log(y / mu) / sigma), in which heavy tails are short and y is finite.
        """
        power, total, mass = _power(p), 0.0, 0.0
        start, end = (np.arcsinh(np.log(_response(z, p)) / p.sigma) for z in (low, high))
        for node, weight in zip(*_LEGENDRE, strict=True):
            at = np.sinh(start + (end - start) * (node + 1) / 2)
            exponent = power * p.sigma * at
            z = np.expm1(exponent) / (power * p.sigma)
            height = weight * np.exp(self._log_pdf(z, p) + exponent) * np.sqrt(1 + at * at)
            total, mass = total + height * np.exp(p.sigma * at), mass + height
        return np.asarray(total / mass)

    def _nodes(self, p: ParameterValues) -> tuple[Array, Array]:
        """Those of the uncut law, bent smoothly back where they near the limit."""
        scores, weights = (along_first_axis(each, p) for each in _HERMITE)
        power, z = _power(p), -np.sign(scores) * self._inverse(special.ndtr(-np.abs(scores)), p)
        grown = power * p.sigma * z
        grown = np.where(grown < 0, grown / (1 + (grown / 0.95) ** 4) ** 0.25, grown)
        return np.exp(p.log_mu + np.clip(np.log1p(grown) / power, -30, 30)), weights

    def _width(self, p: ParameterValues) -> Array:
        return 1 / np.hypot(1 / p.sigma, p.power)

    def _typical(self, moments: Moments, link: Link) -> float:
        """The geometric mean, which a long tail moves little."""
        return math.exp(moments["log"].mean) * (
            moments["exposure"].mean if link.name == "log" else 1
        )

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        return {"sigma": max(moments["log"].sd, 1e-6)}


class BoxCoxT(BoxCoxNormal):
    """z has a t distribution with nu degrees of freedom."""

    name = "box_cox_t"
    auxiliary = (*BoxCoxNormal.auxiliary, Student.auxiliary[1])
    stan_density = Forms(rows="box_cox_t_rows(y, log_mu, sigma, power, nu)")
    stan_cdf = "box_cox_t_below(log(y) - log_mu, sigma, power, nu)"
    stan_ccdf = "box_cox_t_below(log_mu - log(y), sigma, -power, nu)"

    def _log_pdf(self, z: Array, p: ParameterValues) -> Array:
        constant = special.betaln(p.nu / 2, 0.5) + 0.5 * p.log_nu
        return -(p.nu + 1) / 2 * np.log1p(z * z / p.nu) - constant

    def _pull(self, z: Array, p: ParameterValues) -> Array:
        return (p.nu + 1) * z / (p.nu + z * z)

    def _log_below(self, z: Array, p: ParameterValues) -> Array:
        return student_log_cdf(np.atleast_1d(z), p.nu)

    def _inverse(self, q: Array, p: ParameterValues) -> Array:
        return special.stdtrit(p.nu, q)

    def _lost(self, limit: Array, p: ParameterValues) -> Array:
        return special.stdtr(p.nu, -limit)


def _power(p: ParameterValues) -> Array:
    return np.where(p.power == 0, _LEAST_POWER, p.power)


def _limit(p: ParameterValues) -> Array:
    return 1 / (p.sigma * np.abs(_power(p)))


def _response(z: Array, p: ParameterValues) -> Array:
    """y / mu."""
    power = _power(p)
    return np.exp(np.log1p(np.maximum(power * p.sigma * z, -1 + 1e-16)) / power)


def _in_nu(z: Array, limit: Array, p: ParameterValues) -> Array:
    """The gradient in log(nu - 1). That of the t's cdf has no closed form, and is a difference."""
    nu, step = p.nu, 1e-4
    gap = special.digamma((nu + 1) / 2) - special.digamma(nu / 2)
    own = gap - np.log1p(z * z / nu) + ((nu + 1) * z * z / (nu + z * z) - 1) / nu
    up, down = (special.stdtr(1 + (nu - 1) * math.exp(x), -limit) for x in (step, -step))
    return (nu - 1) / 2 * own - (np.log1p(-up) - np.log1p(-down)) / (2 * step)
