"""Linear terms under the horseshoe and R2D2, drawn from their priors as `terms` are."""

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.calibration.responses import Response
from benchmarks.calibration.simulate import ROWS


def _noise(sim, noise):
    return sim.parameter("sigma", "lognormal", -1, 0.4) if noise else 1.0


def _terms(sim, sds):
    """Correlated columns of unequal spread. The first three coefficients are watched."""
    shape, names = (ROWS, len(sds)), [f"c{at}" for at in range(len(sds))]
    x = (sim.rng.normal(size=shape) + 0.7 * sim["z"][:, None]) * sim.rng.uniform(0.5, 2, len(sds))
    slopes = sim.rng.normal(0, sds) / x.std(axis=0)
    sim.table = pd.concat([sim.table, pd.DataFrame(x, columns=names)], axis=1)
    sim.truth |= dict(zip(names[:3], slopes, strict=False))
    level = sim.parameter("Intercept", "normal", 0, 0.5)
    sim.truth["Intercept"] -= x.mean(axis=0) @ slopes
    return " + ".join(names), level + (x - x.mean(axis=0)) @ slopes


def horseshoe(sim, columns, noise=True, slab=(2, 2)):
    sim.priors["b"] = "horseshoe(expected=3)"
    tau = abs(stats.cauchy(0, 3 / (columns - 3) / np.sqrt(ROWS)).rvs(random_state=sim.rng))
    sim.truth["global[b]"] = tau
    plain = tau * _noise(sim, noise) * stats.cauchy.rvs(size=columns, random_state=sim.rng)
    return _terms(sim, (plain**-2 + 1 / sim.parameter("slab[b]", "inv_gamma", *slab)) ** -0.5)


def log_horseshoe(sim):
    return horseshoe(sim, 20, noise=False, slab=(4, 0.5))


def r2d2(sim, columns=20, noise=True):
    sim.priors["b"] = "r2d2(mean_R2=0.5, prec_R2=6)"
    r2 = sim.truth["R2[b]"] = sim.rng.beta(3, 3)
    shares = sim.rng.dirichlet(np.full(columns, 0.5))
    return _terms(sim, _noise(sim, noise) * np.sqrt(shares * r2 / (1 - r2)))


def gaussian(sim, eta):
    """With the sigma that scaled the coefficients."""
    law = stats.norm(eta, sim.truth["sigma"])
    return Response("gaussian", y := law.rvs(random_state=sim.rng), law.logpdf(y))
