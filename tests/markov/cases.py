"""Small tables in space and time, and the exact covariance on them."""

import warnings

import numpy as np
import pandas as pd

import gpformula as gpf

COVS = ["matern12", "matern32", "matern52"]
TIMES = np.array([0.0, 1, 1.01, 2.5, 3, 7, 7.75, 9])


def matern(cov, lags):
    r = np.abs(lags) * np.sqrt({"matern12": 1, "matern32": 3, "matern52": 5}[cov])
    return np.exp(-r) * {"matern12": 1, "matern32": 1 + r, "matern52": 1 + r + r**2 / 3}[cov]


def table(rows=60, stations=None, times=TIMES, seed=0):
    """Times are irregular, and the sites differ at each."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=rows) if stations is None else rng.choice(rng.random(stations), rows)
    t, v = rng.permutation(np.resize(times, rows)), rng.normal(size=rows)
    mean = np.sin(4 * x + t / 2) + 0.3 * v
    return pd.DataFrame(
        {"x": x, "t": t, "v": v, "g": rng.choice(list("abc"), rows)}
        | {"y": rng.normal(mean, 0.3), "count": rng.poisson(np.exp(1 + mean))}
    )


def term(cov, space="gp(x, k=8, c=2)"):
    return f'{space}:gp(t, cov="{cov}", approx="markov", name="f")'


def quiet_fit(formula, data, family="gaussian", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpf.ModelWarning)
        return gpf.fit(formula, data, family, seed=1, cores=1, progress=False, **options)
