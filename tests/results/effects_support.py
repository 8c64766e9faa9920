"""Small, quick fits for the tests of effects and plots."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import gpformula as gpf

SUMMARY = ["estimate", "sd", "lower", "upper"]
KIN = pd.DataFrame(0.5 + 0.5 * np.eye(4), index=list("abcd"), columns=list("abcd"))


@cache
def table():
    rng, n = np.random.default_rng(5), 180
    x, z, station = rng.uniform(0.5, 4, n), rng.normal(size=n), np.arange(n) % 12
    g = rng.choice(list("abc"), n)
    f = np.sin(2 * x) + 0.4 * z + 0.5 * (g == "b")
    y = f + 0.3 * rng.normal(size=n)
    trials = rng.integers(5, 12, n)
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "w": rng.uniform(1, 2, n),
            "v": rng.uniform(size=n),
            "g": g,
            "h": rng.random(n) < 0.5,
            "visit": rng.integers(1, 6, n),
            "station": [f"s{each:02}" for each in station],
            "region": np.array(["west", "north", "east"])[station // 4],
            "date": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.permutation(n) * 5, "D"),
            "lon": rng.uniform(-170, 170, n),
            "lat": rng.uniform(-70, 70, n),
            "y": y,
            "positive": np.exp(y / 3),
            "share": 1 / (1 + np.exp(-y)),
            "count": rng.poisson(np.exp(f)),
            "n": trials,
            "yes": rng.binomial(trials, 1 / (1 + np.exp(-f))),
            "event": y > 0,
            "censored": (rng.random(n) < 0.3).astype(int),
            "grade": pd.cut(y, [-9, -0.4, 0.6, 9], labels=["low", "mid", "high"]),
        }
    )


def quick_fit(formula, data, family="gaussian", **options):
    """Too short to trust, which is no matter where a fit is compared with itself."""
    sampling = {"chains": 2, "cores": 1, "draws": 20, "warmup": 30, "max_treedepth": 4}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpf.ModelWarning)
        return gpf.fit(formula, data, family, seed=1, progress=False, **sampling | options)


@cache
def fitted(formula, family="gaussian", **options):
    """Formulas for other parameters follow a semicolon.

    Draws from the prior exercise a kernel as well as any others, and need no pilot.
    """
    options["prior_only"] = family == "gaussian" and "gp(" in formula and formula != PLAIN
    return quick_fit(formula.split(";"), table(), family, data2={"A": KIN}, **options)


NESTED = "y ~ gp(x, k=6, c=2) + gp(x, by=zs(region), k=6, c=2) + gp(x, by=zs(station), k=6, c=2)"
PLAIN = "y ~ gp(x, by=g, k=8, c=2) + z + h"
KERNELS = [
    PLAIN,
    'y ~ gp(x, cov="matern32", by=g, share=False, k=6, c=2)',
    'y ~ gp(x, cov="periodic", period=3, k=3):gp(z, k=3, c=2)',
    "y ~ gp(x, z, k=4, c=2) + gp(w, by=x, k=4, c=2)",
    "y ~ gp(x, z, w, v, k=2, c=2)",
    "y ~ gp(log(x), k=6, c=2):compsym(g) + gp(scale(x), k=4, c=2):mask(h, [True])",
    "y ~ gp(x, k=5, c=2):gr(g, cov=A) + gp(I(x * w), k=4, c=2)",
    "y ~ bs(x, df=5) + poly(z, 2):g + I(x**2):w + offset(log(x))",
    "y ~ cr(x, df=4) + te(x, z, df=3)",
]
FAMILIES = [
    ("count ~ gp(x, k=5, c=2) + g + offset(log(w))", "poisson", None),
    ("count ~ x + g; zi ~ x", "zero_inflated_poisson", None),
    ("yes | trials(n) ~ gp(x, k=5, c=2) + g", "binomial", "probit"),
    ("event ~ x + g", "bernoulli", "cloglog"),
    ("positive ~ x + g; sigma ~ gp(x, k=4, c=2) + z", "lognormal", None),
    ("positive ~ x + g", "gamma", "inverse"),
    ("share ~ x + g", "beta", None),
    ("grade ~ gp(x, k=5, c=2) + g", "cumulative", None),
    ("grade ~ gp(x, k=5, c=2) + g", "categorical", None),
]


def rows_of(data):
    """An effect's rows as `predict` takes them: one for all classes, and one trial each."""
    if "class" in data:
        data = data[data["class"] == data["class"].iloc[0]]
    return data.assign(n=data.get("n", 1))


def assert_summarises(data, draws, prob=0.95):
    flat = draws.reshape(len(draws), -1)
    ends = np.quantile(flat, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    expected = np.column_stack([flat.mean(axis=0), flat.std(axis=0, ddof=1), *ends])
    np.testing.assert_allclose(data[SUMMARY], expected, rtol=1e-4, atol=1e-6)
