"""Every repeat and fallback is announced and noted, and no surrogate passes unchecked."""

from dataclasses import replace

import numpy as np
import pytest

import gpformula as gpf
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.surrogates import base
from gpformula.gaussian.surrogates.emulator import Emulator
from gpformula.samplers.alternating import Alternating
from gpformula.samplers.base import Attempt, Remedy
from gpformula.samplers.choice import SAMPLERS
from tests.samplers.support import QUIET, wave


class Flawed(Alternating):
    """Its first run has a problem, and its remedy has this price."""

    def __init__(self, price):
        self.price = price

    def sample(self, *arguments):
        sound = super().sample(*arguments).posterior
        remedy = Remedy("It was mended.", self.price, lambda: Attempt(sound))
        return Attempt(replace(sound, problems=("It is flawed.",)), remedy)


def test_a_remedy_is_shown_and_noted(monkeypatch, capsys):
    monkeypatch.setitem(SAMPLERS, "alternating", Flawed(1.0))
    found = gpf.fit("y ~ x", wave(), method="alternating", seed=1).diagnostics()
    assert "It was mended." in found.notes
    assert "It is flawed." not in found.problems
    assert "It was mended.\n" in capsys.readouterr().err


def test_a_remedy_beyond_the_budget_leaves_the_problem_in_the_fit(monkeypatch):
    monkeypatch.setitem(SAMPLERS, "alternating", Flawed(1e9))
    with pytest.warns(gpf.ModelWarning, match="It is flawed"):
        fit = gpf.fit("y ~ x", wave(), method="alternating", **QUIET)
    assert not fit.diagnostics().ok


FIELD = 'y ~ gp(x, cov="matern32", approx="exact")'


def test_an_emulated_fit_is_not_called_exact():
    fit = gpf.fit(FIELD, wave(400), **QUIET)
    assert "the draws are not exact" in " ".join(fit.diagnostics().notes)
    assert "emulated" in repr(fit)


def test_giving_up_an_emulator_is_shown_and_noted(monkeypatch, capsys):
    monkeypatch.setattr(Emulator, "refinements", lambda self, points: iter(()))
    with pytest.warns(gpf.ModelWarning):
        fit = gpf.fit(FIELD, wave(400), method="alternating", chains=1, draws=10, warmup=0, seed=1)
    assert "No emulator of the field" in " ".join(fit.diagnostics().notes)
    assert "No emulator of the field" in capsys.readouterr().err


class Shifted:
    """A surrogate whose log density is off by this function of the points."""

    def __init__(self, true, gap):
        self.true, self.marginal, self.gap = true, self, gap

    def densities(self, points):
        return Marginal.densities(self.true, points) + self.gap(points[:, 0])

    def doubt(self, points):
        return np.abs(points[:, 0])


@pytest.mark.parametrize(
    ("gap", "holds"),
    [
        (lambda x: 5 + 0 * x, True),
        (lambda x: x, False),
        (lambda x: 9.0 * (abs(x) > 2.4), False),
        (lambda x: np.where(abs(x) > 2.4, np.nan, 0), False),
    ],
    ids=["constant", "tilted", "in the tails", "NaN in the tails"],
)
def test_the_test_of_a_surrogate(gap, holds):
    rng, true = np.random.default_rng(0), gpf.Model("y ~ x", wave())._basis.pilot.marginal
    off = base.error(Shifted(true, gap), rng.normal(size=(4000, 1)), 1, rng)
    assert (off < base.MOST_ERROR) == holds
