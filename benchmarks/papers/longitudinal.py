"""Timonen and Lähdesmäki: held-out density on simulated longitudinal data, as k grows."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from benchmarks.baselines import integrated_gp
from benchmarks.baselines.priors import Priors
from benchmarks.markdown import say, show
from benchmarks.papers.common import checks
from benchmarks.problems import Problem

FORMULA = "y ~ gp(age, k={k}, c=2) + gp(age, by=zs(group), k={k}, c=2)"
_TERMS = ("gp(age)", "gp(age, by=zs(group))")
_TRAIN, _TEST = 90, 150


def _kernel(data, shared_sd, shared_lscale, group_sd, group_lscale):
    age, group = data.age.to_numpy(), np.asarray(data.group)
    half_square = np.subtract.outer(age, age) ** 2 / 2
    zero_sum = np.where(group[:, None] == group, 1, -1 / 2)
    shared = shared_sd**2 * np.exp(-half_square / shared_lscale**2)
    return shared + group_sd**2 * zero_sum * np.exp(-half_square / group_lscale**2)


def _simulate(rng):
    n = _TRAIN + _TEST
    data = pd.DataFrame({"age": rng.uniform(0, 10, n), "group": np.resize(["a", "b", "c"], n)})
    covariance = _kernel(data, 1, 2, 1, 1) + 0.5**2 * np.eye(n)
    return data.assign(y=np.linalg.cholesky(covariance) @ rng.normal(size=n))


def _exact(options, data, priors):
    mean, sd = priors.arguments("normal", "Intercept")
    labels = [f"{kind}[{term}]" for term in _TERMS for kind in ("sdgp", "lscale")]
    y = data.y.to_numpy() - mean
    found = integrated_gp.posterior(
        np.eye(_TRAIN),
        y[:_TRAIN],
        lambda *hypers: sd**2 + _kernel(data, *hypers),
        [priors.distribution(label) for label in [*labels, "sigma"]],
        options.size(2000, 100),
        options.rng(),
    )
    return found.log_predictive(y[_TRAIN:]).mean(), found.ess


def run(options):
    data = _simulate(options.rng())
    train, test = data[:_TRAIN], data[_TRAIN:]
    exact, ess = _exact(options, data, Priors(Problem(FORMULA.format(k=4), train).model()))
    rows = []
    for k in options.size((4, 8, 12, 16, 24, 32), (24,)):
        fit, seconds = Problem(FORMULA.format(k=k), train).fit(options, draws=500)
        each = fit.log_likelihood(test)
        density = logsumexp(each, b=1 / len(each), axis=0).mean()
        row = {
            "Model": f"k={k}",
            "Log density per row": density,
            "Less exact GP's": density - exact,
        }
        rows.append(row | checks(fit, seconds))
    say(
        f"`{FORMULA}`; {_TRAIN} simulated rows in three groups, and {_TEST} held out. The exact GP "
        f"has the same priors (importance ESS {ess:.0f}). The source finds that the held-out "
        "density reaches the exact GP's as k grows."
    )
    show([*rows, {"Model": "exact GP", "Log density per row": exact}])
