"""Families for counts without an upper limit."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from gpformula.arrays import Array
from gpformula.families.base import Family, Score
from gpformula.families.links import Link
from gpformula.families.moments import Moments
from gpformula.families.parameters import Auxiliary, Values
from gpformula.families.response import OBSERVED, Response
from gpformula.families.special import (
    log_betainc,
    log_gammainc,
    log_gammaincc,
    softplus,
    trigamma,
)
from gpformula.families.stancode import Forms, Part, Writer

# NumPy draws no larger Poisson count, and a vague prior can ask for one.
_LARGEST_RATE = 1e18


class _Count(Family):
    links = ("log", "identity", "sqrt", "softplus")
    support = "count"
    additions: tuple[str, ...] = ("cens", "weights")
    _scale = "log"


class PooledCounts(_Count):
    """The mean of a number of Poisson counts that the weights hold, without constants."""

    name = "poisson"
    support = "positive"
    additions = ("weights",)
    stan_density = Forms(rows="y .* log_mu - mu")
    _concave_links = ("softplus",)

    def log_density(self, y: Array, p: Values) -> Array:
        return y * p.log_mu - p.mu

    def _score(self, y: Array, p: Values, modelled: Collection[str]) -> Score:
        return {"mu": y - p.mu}, {("mu", "mu"): p.mu}


class Poisson(_Count):
    """y ~ Poisson(mu)."""

    name = "poisson"
    # On stanli this is faster than poisson_log_lpmf and than its _glm form.
    stan_density: Forms = Forms(
        total="dot_product(to_vector(y), log_mu) - sum(mu) - sum(lgamma(to_vector(y) + 1))",
        rows="poisson_rows(to_vector(y), log_mu)",
        fragment="poisson",
    )
    stan_cdf: str = "poisson_lcdf(y | mu)"
    stan_ccdf = "poisson_lccdf(y | mu)"
    _stan_zero = "-mu"
    _concave_links = PooledCounts._concave_links

    def log_density(self, y: Array, p: Values) -> Array:
        return y * p.log_mu - p.mu - special.gammaln(y + 1)

    def log_cdf(self, y: Array, p: Values) -> Array:
        return log_gammaincc(y + 1, p.mu)

    def log_ccdf(self, y: Array, p: Values) -> Array:
        return log_gammainc(y + 1, p.mu)

    def sample(self, rng: np.random.Generator, p: Values) -> Array:
        return rng.poisson(np.minimum(p.mu, _LARGEST_RATE))

    def _score(self, y: Array, p: Values, modelled: Collection[str]) -> Score:
        return {"mu": y - p.mu}, {("mu", "mu"): p.mu}

    def _pooled(self) -> Family:
        return PooledCounts()


class NegativeBinomial(_Count):
    """A count with mean mu and variance mu + mu^2 / shape."""

    name = "negbinomial"
    auxiliary = (Auxiliary("shape", prior="inv_gamma(0.4, 0.3)", lower=1e-4, upper=1e6),)
    # On stanli this is faster than neg_binomial_2_log_lpmf and than its _glm form.
    stan_density: Forms = Forms(
        rows="negbinomial_rows(to_vector(y), log_mu, shape)", fragment="negbinomial"
    )
    stan_cdf: str = "neg_binomial_2_lcdf(y | mu, shape)"
    stan_ccdf = "neg_binomial_2_lccdf(y | mu, shape)"
    _stan_zero = "-shape .* log1p_exp(log_mu - log_shape)"

    def log_density(self, y: Array, p: Values) -> Array:
        odds = p.log_mu - p.log_shape
        ways = -np.log(y + p.shape) - special.betaln(p.shape, y + 1)
        return ways + y * odds - (y + p.shape) * softplus(odds)

    def log_cdf(self, y: Array, p: Values) -> Array:
        return log_betainc(p.shape, y + 1, special.expit(p.log_shape - p.log_mu))

    def log_ccdf(self, y: Array, p: Values) -> Array:
        return log_betainc(y + 1, p.shape, special.expit(p.log_mu - p.log_shape))

    def sample(self, rng: np.random.Generator, p: Values) -> Array:
        return rng.poisson(np.minimum(rng.gamma(p.shape, p.mu / p.shape), _LARGEST_RATE))

    def _score(self, y: Array, p: Values, modelled: Collection[str]) -> Score:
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


class ZeroInflated(_Count):
    """0 with probability zi, and otherwise a draw from another count family."""

    def __init__(self, counts: Poisson | NegativeBinomial) -> None:
        self._counts = counts
        self.name = f"zero_inflated_{counts.name}"
        zi = Auxiliary("zi", link="logit", prior="beta(1, 1)", start=0.25)
        self.auxiliary = (*counts.auxiliary, zi)
        self.stan_density = Forms(
            rows=f"log1m_inv_logit(logit_zi) + {counts.stan_density.rows}",
            fragment=counts.stan_density.fragment,
        )
        self.stan_cdf = _stan_inflated(counts.stan_cdf)
        self.stan_ccdf = f"log1m_inv_logit(logit_zi) + {counts.stan_ccdf}"

    def log_density(self, y: Array, p: Values) -> Array:
        count = self._counts.log_density(y, p)
        return np.where(y == 0, np.logaddexp(p.logit_zi, count), count) - softplus(p.logit_zi)

    def log_cdf(self, y: Array, p: Values) -> Array:
        return np.logaddexp(p.logit_zi, self._counts.log_cdf(y, p)) - softplus(p.logit_zi)

    def log_ccdf(self, y: Array, p: Values) -> Array:
        return self._counts.log_ccdf(y, p) - softplus(p.logit_zi)

    def mean(self, p: Values) -> Array:
        return (1 - p.zi) * p.mu

    def sample(self, rng: np.random.Generator, p: Values) -> Array:
        return self._counts.sample(rng, p) * (rng.random(p.mu.shape) >= p.zi)

    def _score(self, y: Array, p: Values, modelled: Collection[str]) -> Score:
        log_zero = self._counts.log_density(np.zeros(1), p)
        # The chance that a zero is an extra one, and that this row is one.
        extra_if_zero = special.expit(p.logit_zi - log_zero)
        extra = np.where(y == 0, extra_if_zero, 0)
        own, observed = self._counts._score(y, p, modelled)
        gradient = {name: (1 - extra) * value for name, value in own.items()}
        curvature: dict[tuple[str, str], Array | float]
        if "zi" not in modelled:
            curvature = {pair: (1 - extra) * value for pair, value in observed.items()}
            for name, slope in own.items():
                # Minus the Hessian has the factor 1 - doubt, which can be negative.
                doubt = extra * slope**2 / np.maximum(observed[name, name], 1e-300)
                curvature[name, name] *= np.exp(-doubt)
            return gradient, curvature

        # Fisher's information. The counts' curvature is linear in y, so its mean is that at mu.
        expected = self._counts._score(p.mu, p, modelled)[1]
        at_zero = self._counts._score(np.zeros(1), p, modelled)[0]
        if "shape" in modelled:
            # The information on shape is approximate. This floor keeps the whole semi-definite.
            room = np.expm1(-log_zero) - at_zero["mu"] ** 2 / expected["mu", "mu"]
            floor = np.where(room > 0, at_zero["shape"] ** 2 / room, 0)
            expected["shape", "shape"] = np.maximum(expected["shape", "shape"], floor)
        hidden = (1 - p.zi) * np.exp(log_zero) * extra_if_zero
        gradient["zi"] = extra - p.zi
        curvature = {(name, "zi"): hidden * slope for name, slope in at_zero.items()}
        for a, b in combinations_with_replacement(at_zero, 2):
            information = (1 - p.zi) * expected.get((a, b), 0.0)
            curvature[a, b] = information - hidden * at_zero[a] * at_zero[b]
        curvature["zi", "zi"] = -p.zi * extra_if_zero * (1 - p.zi) * np.expm1(log_zero)
        return gradient, curvature

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        return self._counts._starts(moments)

    def _write_stan(
        self, writer: Writer, response: Response, link: Link, classes: Sequence[str]
    ) -> None:
        zero = response.values == 0
        observed = True if response.cens is None else response.cens == OBSERVED
        at_zero = Forms(rows=_stan_inflated(self._counts._stan_zero))
        writer.add(
            [
                Part(at_zero, "zero_counts", observed & zero),
                Part(self.stan_density, "positive_counts", observed & ~zero),
            ]
        )
        if response.cens is not None:
            writer.add(self._censored_parts(response.cens))


def _stan_inflated(log_probability: str) -> str:
    """log(zi + (1 - zi) * probability)."""
    return f"log_inv_logit(logit_zi) + log1p_exp({log_probability} - logit_zi)"
