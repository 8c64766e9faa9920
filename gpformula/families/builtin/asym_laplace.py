"""The asymmetric Laplace family, for quantile regression."""

from collections.abc import Collection

import numpy as np

from gpformula.arrays import Array
from gpformula.families.base import Family, Score
from gpformula.families.parameters import Auxiliary, ParameterValues
from gpformula.families.stan.writer import Forms


class AsymmetricLaplace(Family):
    """mu is the response's `quantile`, and the log density falls linearly on each side of it."""

    name = "asym_laplace"
    links = ("identity", "log", "inverse", "softplus")
    auxiliary = (
        # For a normal response, sigma is 0.4 standard deviations at the median, and less elsewhere.
        Auxiliary("sigma", lower=1e-7, start=0.4, has_unit=True),
        Auxiliary("quantile", link="logit", prior="constant(0.5)", lower=1e-6, upper=1 - 1e-6),
    )
    additions = ("cens", "trunc", "weights")
    stan_density = Forms(rows="asym_laplace_rows(y, mu, sigma, quantile)")
    stan_cdf = "asym_laplace_below((y - mu) / sigma, quantile)"
    stan_ccdf = "asym_laplace_below((mu - y) / sigma, 1 - quantile)"

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        z, q = (y - p.mu) / p.sigma, p.quantile
        return z * ((z < 0) - q) + (np.log(q * (1 - q)) - p.log_sigma)

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return _log_below((y - p.mu) / p.sigma, p.quantile)

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return _log_below((p.mu - y) / p.sigma, 1 - p.quantile)

    def mean(self, p: ParameterValues) -> Array:
        return p.mu + p.sigma * (1 / p.quantile - 1 / (1 - p.quantile))

    def quantile(self, q: Array | float, p: ParameterValues) -> Array:
        own = p.quantile
        z = np.where(q < own, np.log(q / own) / (1 - own), -np.log((1 - q) / (1 - own)) / own)
        return p.mu + p.sigma * z

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        up, down = rng.standard_exponential((2, *p.mu.shape))
        return p.mu + p.sigma * (up / p.quantile - down / (1 - p.quantile))

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        gap = y - self.mean(p)
        above = np.exp(self.log_ccdf(y, p)) * (gap + p.sigma / p.quantile)
        below = np.exp(self.log_cdf(y, p)) * (p.sigma / (1 - p.quantile) - gap)
        return np.where(y < p.mu, below, above)

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        """With Fisher's information, since the second derivative in mu is 0 but for the kink."""
        z, q = (y - p.mu) / p.sigma, p.quantile
        slope, both = q - (z < 0), q * (1 - q)
        return (
            {"mu": slope / p.sigma, "sigma": slope * z - 1, "quantile": 1 - 2 * q - both * z},
            {
                ("mu", "mu"): both / p.sigma**2,
                ("sigma", "sigma"): 1.0,
                ("quantile", "quantile"): 1 - 2 * both,
                ("mu", "quantile"): -both / p.sigma,
                ("sigma", "quantile"): 2 * q - 1,
            },
        )

    def _width(self, p: ParameterValues) -> Array:
        return p.sigma / 100  # so that a finite difference seldom straddles the kink


def _log_below(z: Array, q: Array) -> Array:
    return np.where(z < 0, np.log(q) + (1 - q) * z, np.log1p((q - 1) * np.exp(-q * np.abs(z))))
