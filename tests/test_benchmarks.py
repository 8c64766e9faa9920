"""A comparison of times is fair only if the baselines sample the package's posterior."""

from dataclasses import replace

import numpy as np
import pytest
import stanli
from scipy.stats import iqr

from benchmarks import problems
from benchmarks.baselines import dense_levels, textbook
from benchmarks.baselines.priors import Priors
from benchmarks.baselines.programs import load
from benchmarks.command import Options
from benchmarks.speed.contenders import hyperparameter_draws
from benchmarks.speed.runs import standard_gap

SMALL = Options(quick=True)


def card(response):
    problem, curves = problems.card(SMALL, response)
    curves = replace(curves, k=6)
    return replace(problem, formula=curves.formula, data=problem.data.head(60)), curves


@pytest.mark.parametrize(
    ("baseline", "case"),
    [
        pytest.param(textbook, lambda: card("y"), id="gaussian"),
        pytest.param(textbook, lambda: card("count"), id="poisson"),
        pytest.param(textbook, lambda: problems.election(SMALL), id="election"),
        pytest.param(dense_levels, lambda: problems.weather(SMALL), id="weather"),
    ],
)
def test_baseline_has_the_posterior_of_the_package(baseline, case):
    problem, curves = case()
    fit, _ = problem.fit(Options(), draws=400, target_accept=0.9)
    ours = hyperparameter_draws(fit)
    theirs, _ = baseline.sample(problem, curves, Priors(fit.model), seed=1, draws=400, warmup=200)
    assert theirs.keys() == ours.keys()
    for label in ours:
        a, b = np.log(ours[label]), np.log(theirs[label])
        assert abs(standard_gap(a, b)) < 4, label
        # Not the sd: for an amplitude that may be near zero, a few draws decide that of its log.
        assert iqr(a) == pytest.approx(iqr(b), rel=0.25), label


def test_the_hand_collapsed_density_is_the_packages_but_for_a_constant():
    problem, curves = problems.weather(SMALL)
    model, sd = problem.model(), problem.data[["temperature", "day"]].std()
    ours = stanli.Model(stan_code=model.stan_code, data=model.stan_data)
    theirs = load("by_level", dense_levels.stan_data(problem.data, curves))
    y = np.log(model.stan_data["unit_sigma"] / sd["temperature"])
    x = np.log(model.stan_data["unit_lscale_2"] / sd["day"])
    gaps = [
        ours.log_prob_grad(at)[0]
        - theirs.log_prob_grad(np.r_[at[0:6:2] + y, at[1:6:2] + x, at[6] + y])[0]
        for at in np.random.default_rng(1).normal(-1, 0.5, (10, 7))
    ]
    assert np.ptp(gaps) < 1e-3
