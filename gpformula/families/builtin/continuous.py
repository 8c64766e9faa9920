"""Families for real and positive responses."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy import special

from gpformula.arrays import Array
from gpformula.families.base import Family, Score
from gpformula.families.links import Link
from gpformula.families.moments import Moments
from gpformula.families.parameters import Auxiliary, ParameterValues
from gpformula.families.special import (
    LOG_SQRT_2PI,
    log_betainc,
    log_gammainc,
    log_gammaincc,
    log_inv_cloglog,
    trigamma,
)
from gpformula.families.stan.writer import Forms

_SIGMA = Auxiliary("sigma", lower=1e-7, has_unit=True)
_STAN_LOG_HAZARD = "shape * (log(y) - log_mu + lgamma(1 + inv(shape)))"


class Gaussian(Family):
    """y ~ Normal(mu, sigma)."""

    name = "gaussian"
    links: tuple[str, ...] = ("identity", "log", "inverse", "softplus")
    auxiliary = (_SIGMA,)
    additions: tuple[str, ...] = ("cens", "trunc", "weights", "se")
    stan_density = Forms(total="normal_lpdf(y | mu, sigma)", rows="normal_rows(y, mu, sigma)")
    stan_cdf = "normal_below((y - mu) / sigma)"
    stan_ccdf = "normal_below((mu - y) / sigma)"
    _glm = ("identity", "normal_id_glm_lpdf(y | glm_x, glm_alpha, glm_beta, sigma)")
    _is_normal = True

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        return -0.5 * self._standardise(y, p) ** 2 - (p.log_sigma + LOG_SQRT_2PI)

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return special.log_ndtr(self._standardise(y, p))

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return special.log_ndtr(-self._standardise(y, p))

    def quantile(self, q: Array | float, p: ParameterValues) -> Array:
        return p.mu + p.sigma * special.ndtri(q)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return p.mu + p.sigma * rng.standard_normal(p.mu.shape)

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        return p.sigma**2 * np.exp(self.log_density(y, p))

    def _standardise(self, y: Array, p: ParameterValues) -> Array:
        return (self._location(y) - p.mu) / p.sigma

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        z = self._standardise(y, p)
        return (
            {"mu": z / p.sigma, "sigma": z**2 - 1},
            {("mu", "mu"): p.sigma**-2.0, ("sigma", "sigma"): 2.0},
        )

    def _width(self, p: ParameterValues) -> Array:
        return p.sigma


class Lognormal(Gaussian):
    """log(y) ~ Normal(mu, sigma)."""

    name = "lognormal"
    links = ("identity", "inverse")
    support = "positive"
    additions = ("cens", "trunc", "weights")
    stan_density = Forms(
        total="normal_lpdf(log(y) | mu, sigma) - sum(log(y))",
        rows="normal_rows(log(y), mu, sigma) - log(y)",
    )
    stan_cdf = "normal_below((log(y) - mu) / sigma)"
    stan_ccdf = "normal_below((mu - log(y)) / sigma)"
    _glm = (
        "identity",
        "normal_id_glm_lpdf(log(y) | glm_x, glm_alpha, glm_beta, sigma) - sum(log(y))",
    )

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        return super().log_density(y, p) - np.log(y)

    def mean(self, p: ParameterValues) -> Array:
        return np.exp(p.mu + p.sigma**2 / 2)

    def quantile(self, q: Array | float, p: ParameterValues) -> Array:
        return np.exp(super().quantile(q, p))

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return np.exp(super().sample(rng, p))

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        z = self._standardise(y, p)
        z = np.where(z > p.sigma / 2, p.sigma - z, z)  # the same difference, in the lower tail
        return self.mean(p) * (special.ndtr(z) - special.ndtr(z - p.sigma))

    def _location(self, y: Array) -> Array:
        return np.log(y)

    @property
    def _mu_bounds(self) -> tuple[float, float]:
        return -math.inf, math.inf


class Student(Family):
    """(y - mu) / sigma has a t distribution with nu degrees of freedom."""

    name = "student"
    _robust = True
    links = Gaussian.links
    auxiliary = (_SIGMA, Auxiliary("nu", link="logm1", prior="gamma(2, 0.1)", upper=1e6, start=10))
    additions = Gaussian.additions
    stan_density = Forms(
        total="student_t_lpdf(y | nu, mu, sigma)", rows="student_rows(y, mu, sigma, nu)"
    )
    stan_cdf = "student_below((y - mu) / sigma, nu)"
    stan_ccdf = "student_below((mu - y) / sigma, nu)"

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        constant = special.betaln(p.nu / 2, 0.5) + 0.5 * p.log_nu + p.log_sigma
        return -(p.nu + 1) / 2 * np.log1p(((y - p.mu) / p.sigma) ** 2 / p.nu) - constant

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return student_log_cdf((y - p.mu) / p.sigma, p.nu)

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return student_log_cdf((p.mu - y) / p.sigma, p.nu)

    def quantile(self, q: Array | float, p: ParameterValues) -> Array:
        return p.mu + p.sigma * special.stdtrit(p.nu, q)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return p.mu + p.sigma * rng.standard_t(p.nu, p.mu.shape)

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        return (p.nu * p.sigma**2 + (y - p.mu) ** 2) / (p.nu - 1) * np.exp(self.log_density(y, p))

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        """With Fisher's information, as the density is not log-concave."""
        z, nu = (y - p.mu) / p.sigma, p.nu
        weight = (nu + 1) / (nu + z**2)
        in_sigma = 2 * nu / (nu + 3)
        score: Score = (
            {"mu": weight * z / p.sigma, "sigma": weight * z**2 - 1},
            {("mu", "mu"): (nu + 1) / (nu + 3) / p.sigma**2, ("sigma", "sigma"): in_sigma},
        )
        if "nu" in modelled:
            gap = special.digamma((nu + 1) / 2) - special.digamma(nu / 2)
            score[0]["nu"] = (nu - 1) / 2 * (gap - np.log1p(z**2 / nu) + (weight * z**2 - 1) / nu)
            in_nu = (trigamma(nu / 2) - trigamma((nu + 1) / 2)) / 4
            in_nu -= (nu + 5) / (2 * nu * (nu + 1) * (nu + 3))
            cross = -2 * (nu - 1) / ((nu + 1) * (nu + 3))
            score[1]["sigma", "nu"] = cross
            # The floor guards against cancellation at large nu.
            score[1]["nu", "nu"] = np.maximum((nu - 1) ** 2 * in_nu, cross**2 / in_sigma)
        return score

    def _width(self, p: ParameterValues) -> Array:
        return p.sigma


def student_log_cdf(t: Array, nu: Array) -> Array:
    result = np.log(special.stdtr(nu, t))
    far = result < -600
    if far.any():
        t, nu = (np.broadcast_to(each, far.shape)[far] for each in (t, nu))
        result[far] = log_betainc(nu / 2, np.array(0.5), np.log(nu / t**2)) - math.log(2)
    return result


class Positive(Family):
    """A positive response with mean mu and a shape."""

    links = ("log", "identity", "inverse", "softplus")
    support = "positive"
    additions = ("cens", "trunc", "weights")
    _scale = "log"

    def _quantities(
        self, y: Array, offset: Array, link: Link, classes: Sequence[str]
    ) -> dict[str, Array]:
        log = np.log(y) - (offset if link.name == "log" else 0)
        return super()._quantities(y, offset, link, classes) | {"log": log}


class Gamma(Positive):
    """y ~ Gamma(shape, rate = shape / mu)."""

    name = "gamma"
    auxiliary = (Auxiliary("shape", prior="lognormal(1, 2.5)", lower=1e-4, upper=1e8),)
    stan_density = Forms(rows="gamma_rows(y, log_mu, shape)")
    stan_cdf = "log_inc_gamma(shape, log_shape + log(y) - log_mu, 0)"
    stan_ccdf = "log_inc_gamma(shape, log_shape + log(y) - log_mu, 1)"

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        log_ratio = np.log(y) - p.log_mu
        constant = p.shape * p.log_shape - special.gammaln(p.shape)
        return p.shape * (log_ratio - np.exp(log_ratio)) + constant - np.log(y)

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return log_gammainc(p.shape, p.log_shape + np.log(y) - p.log_mu)

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return log_gammaincc(p.shape, p.log_shape + np.log(y) - p.log_mu)

    def quantile(self, q: Array | float, p: ParameterValues) -> Array:
        return p.mu * (special.gammaincinv(p.shape, q) / p.shape)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return rng.gamma(p.shape, p.mu / p.shape)

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        return y * p.mu / p.shape * np.exp(self.log_density(y, p))

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        ratio, shape = y / p.mu, p.shape
        score: Score = ({"mu": shape * (ratio - 1)}, {("mu", "mu"): shape * ratio})
        if "shape" in modelled:
            gap = p.log_shape - special.digamma(shape)
            score[0]["shape"] = shape * (gap + 1 + (np.log(y) - p.log_mu) - ratio)
            score[1]["shape", "shape"] = shape * (shape * trigamma(shape) - 1)
        return score

    def _width(self, p: ParameterValues) -> Array:
        return 1 / np.sqrt(1 + p.shape)

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        # The variance of log(y) is trigamma(shape), about 1 / shape + 1 / (2 shape^2).
        variance = max(moments["log"].sd ** 2, 1e-7)
        return {"shape": (1 + math.sqrt(1 + 2 * variance)) / (2 * variance)}


class Weibull(Positive):
    """y ~ Weibull(shape, scale = mu / Gamma(1 + 1 / shape))."""

    name = "weibull"
    auxiliary = (Auxiliary("shape", prior="lognormal(0.5, 1.5)", lower=1e-3, upper=1e5),)
    stan_density = Forms(rows="weibull_rows(y, log_mu, shape)")
    stan_cdf = f"log_inv_cloglog({_STAN_LOG_HAZARD})"
    stan_ccdf = Forms(row=f"-exp({_STAN_LOG_HAZARD})", rows="-exp(weibull_z(y, log_mu, shape))")

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        z = self._log_cumulative_hazard(y, p)
        return z - np.exp(z) + p.log_shape - np.log(y)

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return log_inv_cloglog(self._log_cumulative_hazard(y, p))

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return -np.exp(self._log_cumulative_hazard(y, p))

    def quantile(self, q: Array | float, p: ParameterValues) -> Array:
        z = np.log(-np.log1p(-q))
        return np.exp(p.log_mu - special.gammaln(1 + 1 / p.shape) + z / p.shape)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        z = np.log(rng.standard_exponential(p.mu.shape))
        return np.exp(p.log_mu - special.gammaln(1 + 1 / p.shape) + z / p.shape)

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        hazard, a = np.exp(self._log_cumulative_hazard(y, p)), 1 + 1 / p.shape
        below = -np.expm1(-hazard) - special.gammainc(a, hazard)
        return p.mu * np.where(hazard < 1, below, special.gammaincc(a, hazard) - np.exp(-hazard))

    def _log_cumulative_hazard(self, y: Array, p: ParameterValues) -> Array:
        return p.shape * (np.log(y) - p.log_mu + special.gammaln(1 + 1 / p.shape))

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        """With the Gauss-Newton curvature, whose mean is Fisher's information."""
        z = self._log_cumulative_hazard(y, p)
        hazard = np.exp(z)
        in_shape = z - special.digamma(1 + 1 / p.shape)
        return (
            {"mu": p.shape * (hazard - 1), "shape": 1 + (1 - hazard) * in_shape},
            {
                ("mu", "mu"): hazard * p.shape**2,
                ("mu", "shape"): -hazard * p.shape * in_shape,
                ("shape", "shape"): 1 + hazard * in_shape**2,
            },
        )

    def _width(self, p: ParameterValues) -> Array:
        return 1 / p.shape

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        # The sd of log(y) is 1.28 / shape. The second term keeps an outlier's hazard moderate.
        log = moments["log"]
        return {"shape": 1 / max(log.sd / 1.28, (log.high - log.mean) / 10, 1e-4)}
