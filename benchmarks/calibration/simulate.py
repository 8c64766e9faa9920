"""Parameters and data from the prior, with exact covariances and no code of the package's."""

import numpy as np
import pandas as pd
from scipy.special import expit

ROWS, LEVELS = 60, 15
WATCHED_ROWS = (0, 29)
PRIORS = {
    "Intercept": "normal(0.5, 0.5)",
    "b": "normal(0, 0.3)",
    "sdgp": "lognormal(-0.5, 0.4)",
    "lscale": "lognormal(0.9, 0.3)",
}


def _correlation(x, lscale):
    return np.exp(-0.5 * ((x[:, None] - x) / lscale) ** 2)


def _gp(rng, truth, name, x, between=1.0):
    sdgp, lscale = rng.lognormal(-0.5, 0.4), rng.lognormal(0.9, 0.3)
    truth |= {f"sdgp[{name}]": sdgp, f"lscale[{name}]": lscale}
    covariance = sdgp**2 * _correlation(x, lscale) * between
    return np.linalg.cholesky(covariance + 1e-10 * np.eye(len(x))) @ rng.normal(size=len(x))


def latent(rng, levels=False):
    """The table, the linear predictor and the true parameters."""
    x, z = np.sort(rng.uniform(0, 10, ROWS)), rng.normal(size=ROWS)
    level = np.arange(ROWS) % LEVELS
    truth = {"z": rng.normal(0, 0.3)}
    # The intercept's prior holds with the linear predictors at their means.
    truth["Intercept"] = rng.normal(0.5, 0.5) - truth["z"] * z.mean()
    eta = truth["Intercept"] + truth["z"] * z + _gp(rng, truth, "f", x)
    if levels:
        eta += _gp(rng, truth, "g", x, np.where(level[:, None] == level, 1, -1 / (LEVELS - 1)))
    return pd.DataFrame({"x": x, "z": z, "id": level, "n": 8}), eta, truth


def gaussian(rng, table, eta, truth):
    truth["sigma"] = rng.lognormal(-1, 0.4)
    return rng.normal(eta, truth["sigma"])


def changing_noise(rng, table, eta, truth):
    truth["sigma_z"] = rng.normal(0, 0.3)
    truth["sigma_Intercept"] = rng.normal(-1, 0.4) - truth["sigma_z"] * table["z"].mean()
    return rng.normal(eta, np.exp(truth["sigma_Intercept"] + truth["sigma_z"] * table["z"]))


def poisson(rng, table, eta, truth):
    return rng.poisson(np.exp(eta))


def binomial(rng, table, eta, truth):
    return rng.binomial(table["n"], expit(eta))


def negbinomial(rng, table, eta, truth):
    shape = truth["shape"] = rng.lognormal(1.5, 0.4)
    return rng.poisson(rng.gamma(shape, np.exp(eta) / shape))


def gamma(rng, table, eta, truth):
    shape = truth["shape"] = rng.lognormal(1.5, 0.4)
    return rng.gamma(shape, np.exp(eta) / shape)
