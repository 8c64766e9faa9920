"""Counts out of a number of trials, more spread than binomial ones."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import special

from gpformula.arrays import Array
from gpformula.families.base import Score
from gpformula.families.builtin.proportions import (
    PHI,
    Probability,
    beta_precision,
    beta_shapes,
    sample_beta,
)
from gpformula.families.moments import Moments
from gpformula.families.parameters import ParameterValues
from gpformula.families.special import log1mexp, trigamma
from gpformula.families.stan.writer import Forms

# 1 less a tail keeps all but two of its digits while the tail's log is below this.
_MOST_LOG_TAIL = -0.01
# The number of terms that are held at once.
_BLOCK = 200_000
# From here on Stirling's series is exact to rounding, and a difference of log-gammas is not.
_STIRLING = 1e5


class BetaBinomial(Probability):
    """y ~ Binomial(trials, q), with q ~ Beta(mu phi, (1 - mu) phi)."""

    name = "beta_binomial"
    support = "count"
    auxiliary = (PHI,)
    additions = ("trials", "cens", "trunc", "weights")
    stan_cdf = "beta_binomial_below(y, trials, phi * mu, phi * inv_logit(-logit_mu))"
    stan_ccdf = "beta_binomial_below(trials - y - 1, trials, phi * inv_logit(-logit_mu), phi * mu)"
    stan_density = Forms(rows="beta_binomial_rows(to_vector(y), to_vector(trials), logit_mu, phi)")

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        a, b = beta_shapes(p)
        return (
            _log_multichoose(a, y)
            + _log_multichoose(b, p.trials - y)
            - _log_multichoose(p.phi, p.trials)
        )

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return _log_below(y, p.trials, *beta_shapes(p))

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        a, b = beta_shapes(p)
        return _log_below(p.trials - y - 1, p.trials, b, a)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return rng.binomial(p.trials.astype(np.int64), sample_beta(rng, p))

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        return (p.trials - y) * (p.mu + y / p.phi) * np.exp(self.log_density(y, p))

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        """With the Gauss-Newton curvature in mu, and a normal approximation's in phi."""
        (a, b), n, phi = beta_shapes(p), p.trials, p.phi
        in_a = special.digamma(a + y) - special.digamma(a)
        in_b = special.digamma(b + (n - y)) - special.digamma(b)
        curve = (trigamma(a) - trigamma(a + y)) + (trigamma(b) - trigamma(b + (n - y)))
        slope = a * b / phi
        score: Score = ({"mu": slope * (in_a - in_b)}, {("mu", "mu"): slope**2 * curve})
        if "phi" in modelled:
            in_total = special.digamma(phi + n) - special.digamma(phi)
            score[0]["phi"] = a * in_a + b * in_b - phi * in_total
            score[1]["phi", "phi"] = n * (n - 1.0) * phi / (2 * (n + phi) ** 2 * (phi + 1))
        return score

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        return {"phi": min(max(beta_precision(moments), 2.0), 1e4)}


def _log_multichoose(a: Array, k: Array) -> Array:
    """log(Gamma(a + k) / (Gamma(a) k!))."""
    result = -np.log(a + k) - special.betaln(a, k + 1)
    if np.any(large := a > _STIRLING):
        rising = (a + k - 0.5) * np.log1p(k / a) + k * (np.log(a) - 1) - k / (12 * a * (a + k))
        result = np.where(large, rising - special.gammaln(k + 1), result)
    return result


def _log_below(y: Array, n: Array, a: Array, b: Array) -> Array:
    """log P(Y <= y): 1 less the other tail if that has fewer terms and leaves enough digits."""
    y, n, a, b = np.broadcast_arrays(y, n, a, b)
    result, long = np.zeros(y.shape), 2 * y > n
    result[long] = _log_sum((n - y - 1)[long], n[long], b[long], a[long])
    direct = ~(result < _MOST_LOG_TAIL)
    result = log1mexp(result)
    result[direct] = _log_sum(y[direct], n[direct], a[direct], b[direct])
    return result


def _log_sum(y: Array, n: Array, a: Array, b: Array) -> Array:
    """Of the probabilities of 0 to y, each from the one before, for flat arrays."""
    term = _log_multichoose(b, n) - _log_multichoose(a + b, n)
    total, done = np.where(y < 0, -np.inf, term), 0
    while len(at := np.flatnonzero(y > done)):
        k = done + np.arange(min(max(_BLOCK // len(at), 1), y[at].max() - done))[:, None]
        ratios = (n[at] - k) * (a[at] + k) / ((k + 1) * (b[at] + (n[at] - k - 1)))
        terms = np.where(k < y[at], term[at] + np.cumsum(np.log(ratios), axis=0), -np.inf)
        most = np.maximum(total[at], terms.max(axis=0))
        total[at] = most + np.log(np.exp(total[at] - most) + np.exp(terms - most).sum(axis=0))
        term[at], done = terms[-1], done + len(k)
    return total
