"""Families whose mu is a probability."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import special

from gpformula.arrays import Array
from gpformula.families.base import Family, Score
from gpformula.families.moments import Moments
from gpformula.families.parameters import Auxiliary, ParameterValues
from gpformula.families.special import log_betainc, log_choose, softplus, trigamma
from gpformula.families.stan.writer import Forms

PHI = Auxiliary("phi", prior="lognormal(3, 3)", lower=1e-4, upper=1e8)


class Probability(Family):
    links = ("logit", "probit", "probit_approx", "cloglog", "cauchit", "identity", "log")
    _scale = "logit"


class PooledTrials(Probability):
    """The share of successes in a number of trials that the weights hold, without constants."""

    name = "binomial"
    support = "unit"
    stan_density = Forms(rows="y .* logit_mu - log1p_exp(logit_mu)")
    _concave_links = ("probit", "cloglog")

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        return y * p.logit_mu - softplus(p.logit_mu)

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        return _binomial_score(y, 1.0, p)


class Binomial(Probability):
    """y ~ Binomial(trials, mu)."""

    name = "binomial"
    support = "count"
    additions = ("trials", "cens", "trunc", "weights")
    # On stanli this is faster than binomial_logit_lpmf and than its _glm form.
    stan_density = Forms(rows="binomial_rows(to_vector(y), to_vector(trials), logit_mu)")
    stan_cdf = "log_inc_beta(trials - y, y + 1, -logit_mu)"
    stan_ccdf = "log_inc_beta(y + 1, trials - y, logit_mu)"
    _concave_links = PooledTrials._concave_links

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        return y * p.logit_mu - p.trials * softplus(p.logit_mu) + log_choose(p.trials, y)

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        below = log_betainc(p.trials - y, y + 1, -p.logit_mu)
        return np.where(y < p.trials, below, 0 * p.logit_mu)

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return log_betainc(y + 1, p.trials - y, p.logit_mu)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return rng.binomial(p.trials.astype(np.int64), p.mu)

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        return (p.trials - y) * p.mu * np.exp(self.log_density(y, p))

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        return _binomial_score(y, p.trials, p)

    def _pooled(self) -> Family:
        return PooledTrials()


def _binomial_score(y: Array, trials: Array | float, p: ParameterValues) -> Score:
    success, failure = special.expit(p.logit_mu), special.expit(-p.logit_mu)
    return {"mu": y * failure - (trials - y) * success}, {("mu", "mu"): trials * success * failure}


class Beta(Probability):
    """y ~ Beta(mu phi, (1 - mu) phi)."""

    name = "beta"
    support = "unit"
    auxiliary = (PHI,)
    additions = ("cens", "trunc", "weights")
    stan_density = Forms(rows="beta_rows(y, logit_mu, phi)")
    stan_cdf = "log_inc_beta(phi * mu, phi * inv_logit(-logit_mu), logit(y))"
    stan_ccdf = "log_inc_beta(phi * inv_logit(-logit_mu), phi * mu, -logit(y))"

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        a, b = beta_shapes(p)
        constant = special.gammaln(p.phi) - special.gammaln(a) - special.gammaln(b)
        return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) + constant

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return log_betainc(*beta_shapes(p), special.logit(y))

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        a, b = beta_shapes(p)
        return log_betainc(b, a, -special.logit(y))

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return sample_beta(rng, p)

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        return y * (1 - y) / p.phi * np.exp(self.log_density(y, p))

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        """With Fisher's information."""
        a, b = beta_shapes(p)
        in_a, in_b = np.log(y) - special.digamma(a), np.log1p(-y) - special.digamma(b)
        slope, curve_a, curve_b = a * b / p.phi, trigamma(a), trigamma(b)
        score: Score = (
            {"mu": slope * (in_a - in_b)},
            {("mu", "mu"): slope**2 * (curve_a + curve_b)},
        )
        if "phi" in modelled:
            score[0]["phi"] = a * in_a + b * in_b + p.phi * special.digamma(p.phi)
            score[1]["mu", "phi"] = slope * (a * curve_a - b * curve_b)
            score[1]["phi", "phi"] = a**2 * curve_a + b**2 * curve_b - p.phi**2 * trigamma(p.phi)
        return score

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        return {"phi": max(beta_precision(moments), 0.1)}


def beta_shapes(p: ParameterValues) -> tuple[Array, Array]:
    return p.phi * special.expit(p.logit_mu), p.phi * special.expit(-p.logit_mu)


def sample_beta(rng: np.random.Generator, p: ParameterValues) -> Array:
    a, b = beta_shapes(p)
    return rng.beta(np.maximum(a, 1e-300), np.maximum(b, 1e-300))


def beta_precision(moments: Moments) -> float:
    """The phi of the beta distribution that has the response's mean and variance."""
    share = moments["location"]
    return min(share.mean * (1 - share.mean) / share.sd**2 - 1, 1e7) if share.sd else 0.0
