"""Each family as a SciPy distribution, or built from them."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, special, stats


@dataclass
class Mixed:
    """Masses at 0 and at 1, and `weight` times a law."""

    law: object
    weight: object
    zero: object
    one: object = 0.0

    def pdf(self, y):
        inside = self.weight * self.law.pdf(np.where((y == 0) | (y == 1), 0.5, y))
        return np.select([y == 0, y == 1], [self.zero, self.one], inside)

    def pmf(self, y):
        return self.weight * self.law.pmf(y) + self.zero * (y == 0)

    def mean(self):
        return self.weight * self.law.mean() + self.one


class Compound:
    """A Poisson number of gamma amounts, up to 80 of them."""

    def __init__(self, mu, phi, power):
        number = np.arange(1, 81)[:, None]
        self.counts = stats.poisson(mu ** (2 - power) / (phi * (2 - power)))
        scale = phi * (power - 1) * mu ** (power - 1)
        self.sums = stats.gamma(number * (2 - power) / (power - 1), scale=scale)
        self.shares = self.counts.pmf(number)

    def pdf(self, y):
        inside = (self.shares * self.sums.pdf(np.where(y > 0, y, 1))).sum(axis=0)
        return np.where(y > 0, inside, self.counts.pmf(0))

    def cdf(self, y):
        return (self.shares * self.sums.cdf(y)).sum(axis=0) + (y >= 0) * self.counts.pmf(0)

    def mean(self):
        return (self.shares * self.sums.mean()).sum(axis=0)


class Transformed:
    """An increasing function `inverse` of a law, which is cut to the function's domain.

    The mean leaves out a share `trimmed` at each end.
    """

    def __init__(self, law, forward, slope, inverse, ends=(-np.inf, np.inf), trimmed=0.0):
        self.law, self.forward, self.slope, self.inverse = law, forward, slope, inverse
        self.below, self.mass = law.cdf(ends[0]), law.cdf(ends[1]) - law.cdf(ends[0])
        self.trimmed = trimmed

    def pdf(self, y):
        return self.law.pdf(self.forward(y)) * self.slope(y) / self.mass

    def cdf(self, y):
        return (self.law.cdf(self.forward(y)) - self.below) / self.mass

    def ppf(self, q):
        return self.inverse(self.law.ppf(self.below + q * self.mass))

    def mean(self):
        if not self.trimmed:
            return integrate.quad_vec(lambda z: self.inverse(z) * self.law.pdf(z), -12, 12)[0]
        # Over the normal score of the share below.
        end, (nodes, weights) = -special.ndtri(self.trimmed), special.roots_legendre(80)
        weights = weights * stats.norm.pdf(end * nodes)
        return np.average([self.ppf(special.ndtr(end * x)) for x in nodes], 0, weights)


def skew_normal(mu, sigma, alpha):
    mean, variance = stats.skewnorm.stats(alpha)
    scale = sigma / np.sqrt(variance)
    return stats.skewnorm(alpha, mu - scale * mean, scale)


def sinh_arcsinh(mu, sigma, skew, tail):
    def inner(y):
        return tail * np.arcsinh((y - mu) / sigma) - skew

    return Transformed(
        stats.norm(),
        lambda y: np.sinh(inner(y)),
        lambda y: tail * np.cosh(inner(y)) / np.hypot(sigma, y - mu),
        lambda z: mu + sigma * np.sinh((np.arcsinh(z) + skew) / tail),
    )


def box_cox(mu, sigma, power, nu=None):
    return Transformed(
        stats.norm() if nu is None else stats.t(nu),
        lambda y: special.boxcox(np.maximum(y, 0) / mu, power) / sigma,
        lambda y: (y / mu) ** power / (y * sigma),
        lambda z: mu * special.inv_boxcox(sigma * z, power),
        [special.boxcox(end, power) / sigma for end in (0.0, np.inf)],
        trimmed=1e-4,
    )


def between(law, lower, upper):
    """P(lower < Y <= upper)."""
    if isinstance(law, Mixed):
        zero, one = ((lower < at) & (at <= upper) for at in (0, 1))
        return law.weight * between(law.law, lower, upper) + law.zero * zero + law.one * one
    return law.cdf(upper) - law.cdf(lower)


def gamma(mu, shape):
    return stats.gamma(shape, scale=mu / shape)


def lognormal(mu, sigma):
    return stats.lognorm(sigma, scale=np.exp(mu))


def beta(mu, phi):
    return stats.beta(mu * phi, (1 - mu) * phi)


def negbinomial(mu, shape):
    return stats.nbinom(shape, shape / (shape + mu))


def hurdle_counts(law, hu):
    weight = (1 - hu) / law.sf(0)
    return Mixed(law, weight, hu - weight * law.pmf(0))


def ordered_beta(mu, phi, cutzero, cutone):
    latent = stats.logistic(special.logit(mu))
    zero, one = latent.cdf(cutzero), latent.sf(cutzero + np.exp(cutone))
    return Mixed(beta(mu, phi), 1 - zero - one, zero, one)


def asym_laplace(mu, sigma, quantile):
    kappa = np.sqrt(quantile / (1 - quantile))
    return stats.laplace_asymmetric(kappa, mu, sigma / np.sqrt(quantile * (1 - quantile)))


DISTRIBUTIONS = {
    "gaussian": lambda mu, sigma: stats.norm(mu, sigma),
    "student": lambda mu, sigma, nu: stats.t(nu, mu, sigma),
    "asym_laplace": asym_laplace,
    "skew_normal": skew_normal,
    "sinh_arcsinh": sinh_arcsinh,
    "box_cox_normal": box_cox,
    "box_cox_t": box_cox,
    "lognormal": lognormal,
    "gamma": gamma,
    "weibull": lambda mu, shape: stats.weibull_min(shape, scale=mu / special.gamma(1 + 1 / shape)),
    "hurdle_lognormal": lambda mu, sigma, hu: Mixed(lognormal(mu, sigma), 1 - hu, hu),
    "hurdle_gamma": lambda mu, shape, hu: Mixed(gamma(mu, shape), 1 - hu, hu),
    "tweedie": Compound,
    "beta": beta,
    "zero_one_inflated_beta": lambda mu, phi, zoi, coi: Mixed(
        beta(mu, phi), 1 - zoi, zoi * (1 - coi), zoi * coi
    ),
    "ordered_beta": ordered_beta,
    "bernoulli": lambda mu: stats.bernoulli(mu),
    "binomial": lambda mu, trials: stats.binom(trials, mu),
    "beta_binomial": lambda mu, phi, trials: stats.betabinom(trials, mu * phi, (1 - mu) * phi),
    "poisson": lambda mu: stats.poisson(mu),
    "negbinomial": negbinomial,
    "zero_inflated_poisson": lambda mu, zi: Mixed(stats.poisson(mu), 1 - zi, zi),
    "zero_inflated_negbinomial": lambda mu, shape, zi: Mixed(negbinomial(mu, shape), 1 - zi, zi),
    "hurdle_poisson": lambda mu, hu: hurdle_counts(stats.poisson(mu), hu),
    "hurdle_negbinomial": lambda mu, shape, hu: hurdle_counts(negbinomial(mu, shape), hu),
}
