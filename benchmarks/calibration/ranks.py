"""One replication's ranks, and the test of many for uniformity."""

import warnings
from contextlib import ExitStack

import numpy as np
import pandas as pd
from scipy import stats

import gpformula as gpf
from benchmarks.calibration.patches import watch_regimes
from benchmarks.calibration.scenarios import SCENARIOS
from benchmarks.calibration.simulate import Simulation

KEPT, WATCHED_ROWS = 100, (0, 29)
# The alternating sampler thins a short run itself, and steps four chains at the cost of one.
_STACKED = {"chains": 4, "draws": KEPT // 4, "warmup": 60}
_THINNED = {"chains": 1, "draws": KEPT * 4}


def _fit(scenario, sim, formulas, family):
    """The fit, and the name of the way in which it was drawn."""
    options = _THINNED if scenario.method in ("nuts", "laplace") else _STACKED
    with ExitStack() as stack:
        for patch in filter(None, (scenario.force, scenario.error)):
            stack.enter_context(patch())
        regimes = stack.enter_context(watch_regimes())
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", gpf.ModelWarning)  # so short a run has a low ESS
        given = {"priors": sim.priors, "data2": sim.data2, "nl": bool(sim.parameters)}
        model = gpf.Model([*formulas, *sim.parameters], sim.table, family, **given)
        seed = int(sim.rng.integers(2**31))
        fit = model.sample(method=scenario.method, cores=1, seed=seed, progress=False, **options)
    return fit, regimes[-1] if fit.method == "alternating" else fit.method


def replicate(name, replication):
    """The way of sampling, and per quantity the true value's rank, spread evenly over (0, 1)."""
    scenario = SCENARIOS[name]
    sim = Simulation(np.random.default_rng([replication, *name.encode()]))
    texts, parts = zip(*(term(sim) for term in (scenario.linear, *scenario.others)), strict=True)
    response = scenario.respond(sim, eta := sum(parts))
    sim.table["y"] = response.y
    eta = eta if response.predictor is None else response.predictor
    formulas = [
        f"{response.left} ~ {' + '.join(texts + response.terms + response.noise)}",
        *response.formulas,
    ]
    try:
        fit, way = _fit(scenario, sim, formulas, response.family)
    except Exception as error:
        error.add_note(f"In replication {replication} of {name}.")
        raise
    draws, linear = fit.draws(), fit.predict_draws(kind="linear", exclude=response.noise or None)
    truth = sim.truth | {"log likelihood": response.log_likelihood.sum()}
    draws["log likelihood"] = fit.log_likelihood().sum(axis=1)
    for row in WATCHED_ROWS:
        truth[f"eta[{row}]"], draws[f"eta[{row}]"] = eta[row], linear[:, row]
    below = (draws[list(truth)].iloc[:: len(draws) // KEPT] < pd.Series(truth)).sum()
    return way, (below + sim.rng.random(len(below))) / (KEPT + 1)


def uniformity(ranks):
    """Two-sided p-values, by quantity and kind of fault, for replications × quantities of ranks.

    The normal scores of uniform ranks are standard normal. A biased posterior moves their mean,
    and one of the wrong width their spread. Testing those two has more power than a histogram.
    """
    scores, count = stats.norm.ppf(ranks), len(ranks)
    shares = {
        "mean": stats.norm.cdf(scores.mean(axis=0) * np.sqrt(count)),
        "spread": stats.chi2.cdf(scores.var(axis=0) * count, count - 1),
    }
    shares = pd.DataFrame(shares, index=ranks.columns).stack()
    return 2 * np.minimum(shares, 1 - shares)
