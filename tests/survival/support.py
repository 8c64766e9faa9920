import numpy as np
import pandas as pd

import gpformula as gpf


def fit(formula, data, family="cox", **options):
    return gpf.fit(formula, data, family, **{"seed": 1, "cores": 1, "progress": False} | options)


def lives(n=120, seed=0):
    """Weibull times of shape 1.5, with a log hazard ratio of 0.7 for x, and uniform censoring."""
    rng = np.random.default_rng(seed)
    x, end = rng.normal(size=n), rng.uniform(0.3, 3, n)
    time = (rng.exponential(size=n) / np.exp(0.7 * x)) ** (1 / 1.5)
    return pd.DataFrame(
        {
            "time": np.minimum(time, end),
            "status": (time < end).astype(int),
            "x": x,
            "g": rng.choice(["a", "b"], n),
            "centre": rng.integers(8, size=n),
        }
    )
