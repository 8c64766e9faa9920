"""Responses drawn given the linear predictor, with the log likelihood of the true values."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp

from benchmarks.calibration.terms import SERIES, series

_SIGMA, _SHAPE = ("sigma", "lognormal", -1, 0.4), ("shape", "lognormal", 1.5, 0.5)
_PHI = ("phi", "lognormal", 2.5, 0.4)


class Response(NamedTuple):
    """`left` is the formula's left side, and `formulas` are those of other parameters.

    `noise` has the formula's terms that describe the residuals, and are no part of the predictor.
    `terms` are further ones that are, and `predictor` is its true value if it is not the one given.
    """

    family: str
    y: np.ndarray
    log_likelihood: np.ndarray
    left: str = "y"
    formulas: tuple[str, ...] = ()
    noise: tuple[str, ...] = ()
    terms: tuple[str, ...] = ()
    predictor: np.ndarray | None = None


def _log_density(law, y):
    return law.logpmf(y) if hasattr(law.dist, "logpmf") else law.logpdf(y)


def _drawn(sim, family, law, **more):
    y = law.rvs(random_state=sim.rng)
    return Response(family, y, _log_density(law, y), **more)


def _negbinomial(sim, eta):
    shape = sim.parameter(*_SHAPE)
    return stats.nbinom(shape, shape / (shape + np.exp(eta)))


def _gamma(sim, eta):
    shape = sim.parameter(*_SHAPE)
    return stats.gamma(shape, scale=np.exp(eta) / shape)


def gaussian(sim, eta):
    return _drawn(sim, "gaussian", stats.norm(eta, sim.parameter(*_SIGMA)))


def changing_noise(sim, eta):
    sigma = np.exp(sim.linear("sigma_", ("normal", -1, 0.4), z=("normal", 0, 0.3)))
    return _drawn(sim, "gaussian", stats.norm(eta, sigma), formulas=("sigma ~ z",))


def serial_noise(sim, eta):
    correlated = sim.parameter(*_SIGMA) ** 2 * series(sim)
    y = eta + sim.normal(correlated)
    density = stats.multivariate_normal(eta, correlated).logpdf(y)
    return Response("gaussian", y, density, noise=(SERIES,))


def poisson(sim, eta):
    return _drawn(sim, "poisson", stats.poisson(np.exp(eta)))


def negbinomial(sim, eta):
    return _drawn(sim, "negbinomial", _negbinomial(sim, eta))


def gamma(sim, eta):
    return _drawn(sim, "gamma", _gamma(sim, eta))


def bernoulli(sim, eta):
    return _drawn(sim, "bernoulli", stats.bernoulli(expit(eta)))


def binomial(sim, eta):
    sim.table["n"] = 8
    return _drawn(sim, "binomial", stats.binom(8, expit(eta)), left="y | trials(n)")


def _between(sim, law, low, high=np.inf):
    """Draws given that they lie above `low` and at most at `high`, and their log densities."""
    above, beyond = law.sf(low), law.sf(high)
    y = law.isf(sim.rng.uniform(beyond, above))
    return y, _log_density(law, y) - np.log(above - beyond)


def _hurdle(sim, family, law):
    hu = sim.parameter("hu", "beta", 3, 7)
    y, density = _between(sim, law, 0)
    zero = sim.rng.random(len(y)) < hu
    return Response(family, y * ~zero, np.where(zero, np.log(hu), np.log1p(-hu) + density))


def hurdle_poisson(sim, eta):
    return _hurdle(sim, "hurdle_poisson", stats.poisson(np.exp(eta)))


def hurdle_negbinomial(sim, eta):
    return _hurdle(sim, "hurdle_negbinomial", _negbinomial(sim, eta))


def hurdle_gamma(sim, eta):
    return _hurdle(sim, "hurdle_gamma", _gamma(sim, eta))


def hurdle_lognormal(sim, eta):
    law = stats.lognorm(sim.parameter(*_SIGMA), scale=np.exp(eta))
    return _hurdle(sim, "hurdle_lognormal", law)


def _with_ends(sim, family, eta, zero, one):
    """A beta response that is exactly 0, or 1, with these probabilities."""
    phi = sim.parameter(*_PHI)
    law = stats.beta(phi * expit(eta), phi * expit(-eta))
    inner, u = law.rvs(random_state=sim.rng), sim.rng.random(len(eta))
    # A beta draw that rounds to an end would be mistaken for one.
    inner = inner.clip(np.finfo(float).tiny, np.nextafter(1, 0))
    ends, density = [u < zero, u > 1 - one], np.log1p(-zero - one) + law.logpdf(inner)
    y = np.select(ends, [0.0, 1.0], inner)
    return Response(family, y, np.select(ends, [np.log(zero), np.log(one)], density))


def zero_one_inflated_beta(sim, eta):
    zoi, coi = sim.parameter("zoi", "beta", 3, 7), sim.parameter("coi", "beta", 2, 2)
    return _with_ends(sim, "zero_one_inflated_beta", eta, zoi * (1 - coi), zoi * coi)


def ordered_beta(sim, eta):
    low = sim.parameter("cutzero", "normal", -1.5, 0.5)
    high = low + np.exp(sim.parameter("cutone", "normal", 1.3, 0.2))
    return _with_ends(sim, "ordered_beta", eta, expit(low - eta), expit(eta - high))


def tweedie(sim, eta):
    """A Poisson number of gamma amounts. The density sums over that number."""
    phi, p = sim.parameter("phi", "lognormal", 0, 0.4), sim.parameter("power", "uniform", 1.2, 1.8)
    rate, shape = np.exp((2 - p) * eta) / (phi * (2 - p)), (2 - p) / (p - 1)
    scale = phi * (p - 1) * np.exp((p - 1) * eta)
    y = sim.rng.gamma(shape * sim.rng.poisson(rate), scale)
    counts = np.arange(1, 100 + 3 * rate.max())[:, None]
    amounts = stats.gamma.logpdf(np.where(y > 0, y, 1), counts * shape, scale=scale)
    density = logsumexp(stats.poisson.logpmf(counts, rate) + amounts, axis=0)
    return Response("tweedie", y, np.where(y > 0, density, -rate))


def asym_laplace(sim, eta):
    sigma, q = sim.parameter(*_SIGMA), sim.parameter("quantile", "beta", 6, 4)
    law = stats.laplace_asymmetric(np.sqrt(q / (1 - q)), eta, sigma / np.sqrt(q * (1 - q)))
    return _drawn(sim, "asym_laplace", law)


def skew_normal(sim, eta):
    sigma, alpha = sim.parameter(*_SIGMA), sim.parameter("alpha", "normal", 0, 4)
    scale = sigma / stats.skewnorm.std(alpha)
    law = stats.skewnorm(alpha, eta - scale * stats.skewnorm.mean(alpha), scale)
    return _drawn(sim, "skew_normal", law)


def sinh_arcsinh(sim, eta):
    sigma, tail = sim.parameter(*_SIGMA), sim.parameter("tail", "lognormal", 0, 0.3)
    skew = sim.linear("skew_", ("normal", 0, 0.5), z=("normal", 0, 0.2))
    score = sim.rng.normal(size=len(eta))
    x = np.sinh((np.arcsinh(score) + skew) / tail)
    density = stats.norm.logpdf(score) + np.log(tail / sigma * np.hypot(1, score) / np.hypot(1, x))
    return Response("sinh_arcsinh", eta + sigma * x, density, formulas=("skew ~ z",))


def _box_cox(sim, family, eta, law, sigma, **more):
    power = sim.parameter("power", "normal", 0.3, 0.7)
    ends = (-1 / (sigma * power), np.inf) if power > 0 else (-np.inf, -1 / (sigma * power))
    score, density = _between(sim, law, *(end + 0 * eta for end in ends))
    log_ratio = np.log1p(power * sigma * score) / power
    density += (power - 1) * log_ratio - eta - np.log(sigma)
    return Response(family, np.exp(eta + log_ratio), density, **more)


def box_cox_normal(sim, eta):
    sigma = np.exp(sim.linear("sigma_", ("normal", -1.5, 0.4), z=("normal", 0, 0.3)))
    return _box_cox(sim, "box_cox_normal", eta, stats.norm(), sigma, formulas=("sigma ~ z",))


def box_cox_t(sim, eta):
    law = stats.t(sim.parameter("nu", "lognormal", 2, 0.4))
    return _box_cox(sim, "box_cox_t", eta, law, sim.parameter("sigma", "lognormal", -1.5, 0.4))


def truncated(sim, eta):
    law = stats.norm(eta, sim.parameter("sigma", "lognormal", 0, 0.3))
    return Response("gaussian", *_between(sim, law, -0.5, 3), "y | trunc(lb=-0.5, ub=3)")


def censored(sim, eta):
    """Of every other row only the whole part is known, and of any above 4 only that."""
    law = _gamma(sim, eta)
    y = law.rvs(random_state=sim.rng)
    kinds, low = [y > 4, np.arange(len(y)) % 2 == 0], np.floor(y)
    sim.table["c"], sim.table["upper"] = np.select(kinds, ["right", "interval"], "none"), low + 1
    with np.errstate(divide="ignore"):
        chances = law.logsf(4), np.log(law.cdf(low + 1) - law.cdf(low))
    density = np.select(kinds, chances, law.logpdf(y))
    return Response("gamma", np.select(kinds, [4, low], y), density, "y | cens(c, upper)")
