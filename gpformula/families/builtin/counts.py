"""Families for counts without an upper limit."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import special

from gpformula.arrays import Array
from gpformula.families.base import Family, Score
from gpformula.families.moments import Moments
from gpformula.families.parameters import Auxiliary, ParameterValues
from gpformula.families.special import (
    log_betainc,
    log_gammainc,
    log_gammaincc,
    softplus,
    trigamma,
)
from gpformula.families.stan.writer import Forms

# NumPy draws no larger Poisson count, and a vague prior can ask for one.
_LARGEST_RATE = 1e18


class _Count(Family):
    links = ("log", "identity", "sqrt", "softplus")
    support = "count"
    additions: tuple[str, ...] = ("cens", "trunc", "weights")
    _scale = "log"


class Counts(_Count):
    """A count family with what zero inflation and a hurdle need to know of its zeros."""

    stan_density: Forms
    stan_cdf: str
    stan_ccdf: str
    #: `_log_zero` in Stan, valid for one row and for a vector of rows.
    _stan_zero: str

    def _log_zero(self, p: ParameterValues) -> Array:
        """The log probability of 0."""
        raise NotImplementedError

    def _sample_positive(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        """A draw given that it is not 0: the first event of the process, and those that follow."""
        raise NotImplementedError

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        raise NotImplementedError

    def _score_at_zero(self, p: ParameterValues, modelled: Collection[str]) -> Score:
        """The gradient at 0, and Fisher's information."""
        # The curvature is linear in y, so its mean is that at mu.
        expected = self._score(p.mu, p, modelled)[1]
        at_zero = self._score(np.zeros(1), p, modelled)[0]
        if "shape" in modelled:
            # The information on shape is approximate. This floor keeps it semi-definite when the
            # zeros' share is taken out.
            room = np.expm1(-self._log_zero(p)) - at_zero["mu"] ** 2 / expected["mu", "mu"]
            floor = np.where(room > 0, at_zero["shape"] ** 2 / room, 0)
            expected["shape", "shape"] = np.maximum(expected["shape", "shape"], floor)
        return at_zero, expected


class PooledCounts(_Count):
    """The mean of a number of Poisson counts that the weights hold, without constants."""

    name = "poisson"
    support = "positive"
    additions = ("weights",)
    stan_density = Forms(rows="y .* log_mu - mu")
    _concave_links = ("softplus",)

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        return y * p.log_mu - p.mu

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        return {"mu": y - p.mu}, {("mu", "mu"): p.mu}

    def _pooled(self) -> Family:
        return self


class Poisson(Counts):
    """y ~ Poisson(mu)."""

    name = "poisson"
    # On stanli this is faster than poisson_log_lpmf and than its _glm form.
    stan_density = Forms(
        total="dot_product(to_vector(y), log_mu) - sum(mu) - sum(lgamma(to_vector(y) + 1))",
        rows="poisson_rows(to_vector(y), log_mu)",
    )
    stan_cdf = "poisson_tail(y, log_mu, 0)"
    stan_ccdf = "poisson_tail(y, log_mu, 1)"
    _stan_zero = "-mu"
    _concave_links = PooledCounts._concave_links

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        return y * p.log_mu - p.mu - special.gammaln(y + 1)

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return log_gammaincc(y + 1, p.log_mu)

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return log_gammainc(y + 1, p.log_mu)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return rng.poisson(np.minimum(p.mu, _LARGEST_RATE))

    def _log_zero(self, p: ParameterValues) -> Array:
        return -p.mu

    def _sample_positive(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        rest = p.mu + np.log1p(rng.random(p.mu.shape) * np.expm1(-p.mu))
        return 1 + rng.poisson(np.clip(rest, 0, _LARGEST_RATE))

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        return np.exp(p.log_mu + self.log_density(y, p))

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        return {"mu": y - p.mu}, {("mu", "mu"): p.mu}

    def _pooled(self) -> Family:
        return PooledCounts()


class NegativeBinomial(Counts):
    """A count with mean mu and variance mu + mu^2 / shape."""

    name = "negbinomial"
    auxiliary = (Auxiliary("shape", prior="inv_gamma(0.4, 0.3)", lower=1e-4, upper=1e6),)
    # On stanli this is faster than neg_binomial_2_log_lpmf and than its _glm form.
    stan_density = Forms(rows="negbinomial_rows(to_vector(y), log_mu, shape)")
    stan_cdf = "log_inc_beta(shape, y + 1, log_shape - log_mu)"
    stan_ccdf = "log_inc_beta(y + 1, shape, log_mu - log_shape)"
    _stan_zero = "-shape .* log1p_exp(log_mu - log_shape)"

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        odds = p.log_mu - p.log_shape
        ways = -np.log(y + p.shape) - special.betaln(p.shape, y + 1)
        return ways + y * odds - (y + p.shape) * softplus(odds)

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return log_betainc(p.shape, y + 1, p.log_shape - p.log_mu)

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return log_betainc(y + 1, p.shape, p.log_mu - p.log_shape)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return rng.poisson(np.minimum(rng.gamma(p.shape, p.mu / p.shape), _LARGEST_RATE))

    def _log_zero(self, p: ParameterValues) -> Array:
        return -p.shape * softplus(p.log_mu - p.log_shape)

    def _sample_positive(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        # The wait for the first event tells of the gamma rate at which the others come.
        log_none = np.log1p(rng.random(p.mu.shape) * np.expm1(self._log_zero(p)))
        wait = p.shape * np.expm1(-log_none / p.shape)
        rest = rng.standard_gamma(p.shape + 1, wait.shape) * (p.mu - wait) / (p.shape + wait)
        return 1 + rng.poisson(np.fmin(np.maximum(rest, 0), _LARGEST_RATE))

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        return (1 + y / p.shape) * np.exp(p.log_mu + self.log_density(y, p))

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        odds, shape = p.log_mu - p.log_shape, p.shape
        share, rest = special.expit(odds), special.expit(-odds)
        in_mu = y * rest - shape * share
        score: Score = ({"mu": in_mu}, {("mu", "mu"): (y + shape) * share * rest})
        if "shape" in modelled:
            gap = special.digamma(y + shape) - special.digamma(shape)
            score[0]["shape"] = shape * (gap - softplus(odds)) - in_mu
            # Fisher's information has no closed form. This meets it at small and at large mu.
            limit = shape * (shape * trigamma(shape) - 1)
            knee = np.sqrt(2 * limit * shape * (shape + 1))
            score[1]["shape", "shape"] = limit / (1 + knee / p.mu) ** 2
        return score

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        mean, variance = moments["location"].mean, moments["location"].sd ** 2
        return {"shape": min(max(mean**2 / (variance - mean), 0.2), 20) if variance > mean else 20}
