"""The oracle: for every pair of kinds of term, the sampler's density is the dense one."""

import numpy as np
import pytest

from gpformula.gaussian.mode import normal_draws
from gpformula.gaussian.surrogates.base import MOST_ERROR
from gpformula.gaussian.training import Training
from gpformula.pilot.pilot import rough_pilot
from gpformula.samplers.settings import Settings
from gpformula.samplers.target.learning import LearnedTarget
from gpformula.threads import single_threaded_blas
from tests.oracle.models import KINDS, LIKELIHOODS, PAIRS, PLAIN, TIMES, model_of
from tests.oracle.targets import gaps_between_designs, gaps_from_dense

# The dense side leaves out directions of a prior sd below 1e-7, and a compressed root has a jitter
# of that order. With slopes of the log likelihood up to a few hundred, that is below this.
ROUNDING = 1e-3


def draw(target, points, rng, spread=1.0):
    given = target.given(points)
    return given.conditional.weights(
        spread * rng.standard_normal((len(points), given.conditional.whitened_size))
    )


@single_threaded_blas()
def check(model, spread=1.0):
    """Once the target has been refitted and narrowed to some draws, as in warm-up."""
    design, rows, rng = model._design, model._source.rows, np.random.default_rng(0)
    pilot = rough_pilot(design, Training(design, model._source))
    learned = LearnedTarget(pilot, Settings(cores=1, progress=False), rng)
    points = normal_draws(pilot.modes, 6, rng, 0.4)
    learned.refit(points, draw(learned.target, points, rng, spread))
    target = learned.target
    assert np.ptp(gaps_from_dense(target, rows, points[:3], rng, spread)) < ROUNDING
    if target.design.blocks != design.blocks:
        weights = target.layout.join(*draw(target, points, rng)).mean(axis=0)
        gaps = gaps_between_designs(target.design, design, rows, points[:3], weights)
        assert np.std(gaps) < (
            ROUNDING if learned.surrogate.marginal is pilot.marginal else MOST_ERROR
        )


@pytest.mark.parametrize("first", KINDS)
def test_a_gaussian_response(first):
    for pair in (pair for pair in PAIRS if pair[0] == first):
        if model := model_of(pair, PLAIN):
            check(model)


@pytest.mark.parametrize("first", KINDS)
def test_the_other_likelihoods(first):
    """Each kind meets each likelihood, first or second, beside partners that change."""
    names, at = list(LIKELIHOODS), KINDS.index(first)
    for step in range(1, len(KINDS) // 2 + 1):
        pair = first, KINDS[(at + step) % len(KINDS)]
        if model := model_of(pair, LIKELIHOODS[names[(2 * at + step) % len(names)]]):
            check(model)


@pytest.mark.parametrize("at", range(len(KINDS)), ids=KINDS)
def test_times_to_an_event(at):
    """Each kind meets two of the three, as the first term and as the second."""
    pair, likelihoods = (KINDS[at], KINDS[(at + 1) % len(KINDS)]), list(TIMES.values())
    # Rows with no event bound their hazard from above alone, and a normal draw can overflow it.
    if model := model_of(pair, likelihoods[at % len(likelihoods)]):
        check(model, spread=0.3)
