"""A comparison of times is fair only if the baselines sample the package's posterior."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import problems
from benchmarks.baselines import dense_levels, textbook
from benchmarks.baselines.priors import Priors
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
        assert a.std() == pytest.approx(b.std(), rel=0.25), label
