"""A sampler is one class and one entry in the registry, and cannot skip a check."""

import numpy as np
import pytest

import gpformula as gpf
from gpformula.samplers.base import Attempt
from gpformula.samplers.choice import SAMPLERS
from gpformula.samplers.posterior import Posterior
from gpformula.samplers.weight_draws import draw_weights
from tests.samplers.support import QUIET, assert_same_posterior, wave


class RandomWalk:
    """For a Gaussian response."""

    name = "walk"

    def __init__(self, step):
        self.step = step

    def seconds(self, pilot, settings):
        return settings.total * pilot.marginal.layout.seconds

    def sample(self, pilot, settings, rng, allowance):
        marginal, (mode, *_) = pilot.marginal, pilot.modes
        root = np.linalg.cholesky(mode.covariance).T
        point = mode.point + rng.standard_normal((settings.chains, len(root))) @ root
        here, points = marginal.densities(point), []
        for _ in range(settings.draws):
            moved = point + self.step * rng.standard_normal(point.shape) @ root
            there = marginal.densities(moved)
            accepted = there - here > -rng.exponential(size=len(here))
            point, here = np.where(accepted[:, None], moved, point), np.where(accepted, there, here)
            points.append(point)
        values = pilot.design.space.values(np.concatenate(np.swapaxes(points, 0, 1)))
        weights = draw_weights(marginal, values, np.ones(settings.total, dtype=int), rng, 1)
        return Attempt(Posterior(values, weights, settings, self.name, "collapsed"))


def test_a_new_sampler_gives_a_whole_fit(monkeypatch, tmp_path):
    monkeypatch.setitem(SAMPLERS, "walk", RandomWalk(2.4))
    model = gpf.Model("y ~ x", wave())
    fit = model.sample(method="walk", draws=2000, **QUIET)
    assert_same_posterior(fit, model.sample(**QUIET), 1000)
    fit.save(tmp_path / "walk.gpf")
    assert "walk (collapsed)" in repr(gpf.load(tmp_path / "walk.gpf"))


def test_its_chains_are_checked(monkeypatch):
    monkeypatch.setitem(SAMPLERS, "walk", RandomWalk(0.01))
    with pytest.warns(gpf.ModelWarning, match="disagree on sigma"):
        gpf.fit("y ~ x", wave(), method="walk", draws=200, **QUIET)
