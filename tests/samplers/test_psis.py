"""Pareto smoothing, against ArviZ and against tails of known shape."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from gpformula.results.storage.export import import_arviz
from gpformula.samplers.diagnostics.psis import pareto_k_threshold, smooth


def by_arviz(log_ratios, efficiency):
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.psislw(log_ratios, efficiency)
    from arviz_stats.base import array_stats

    weights, k = zip(*(array_stats.psislw(-row, efficiency) for row in log_ratios), strict=True)
    return np.array(weights), np.array(k)


# At these sizes the length of the tail is a whole number; ArviZ 0.23 and 1.x round it differently.
@pytest.mark.parametrize(("draws", "efficiency"), [(100, 1.0), (3600, 1.0), (3600, 0.25)])
def test_weights_and_shapes_are_those_of_arviz(draws, efficiency):
    ratios = np.random.default_rng(0).normal(size=(40, draws)) * np.geomspace(0.01, 8, 40)[:, None]
    for found, expected in zip(
        smooth(ratios, efficiency), by_arviz(ratios, efficiency), strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_a_known_tail_is_recovered_even_if_draws_repeat(shape, repeats):
    quantiles = stats.genpareto.ppf((np.arange(100_000) + 0.5) / 100_000, shape)
    weights, k = smooth(np.log(np.repeat(quantiles, repeats))[None])
    assert k[0] == pytest.approx(shape, abs=0.02)
    assert logsumexp(weights) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("ratios", "k"),
    [
        ([3.0], 0),
        ([0.0, 1.0], np.inf),
        (np.full(500, -4.0), 0),
        (np.r_[np.zeros(497), 1, 2, 3], np.inf),
        (np.r_[np.full(499, -np.inf), 0], np.inf),
    ],
)
def test_ratios_without_a_tail_are_left_as_they_are(ratios, k):
    weights, found = smooth(np.array([ratios]))
    assert found == [k]
    np.testing.assert_allclose(np.exp(weights[0]), np.exp(ratios - logsumexp(ratios)), atol=1e-300)


def test_the_threshold_rises_with_the_draws():
    found = [pareto_k_threshold(draws) for draws in (10, 100, 1000, 4000)]
    assert found == pytest.approx([0, 0.5, 2 / 3, 0.7])
    assert pareto_k_threshold(1) < 0
