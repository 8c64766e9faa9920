"""A family defined outside the package."""

import pickle

import numpy as np
import pytest
from scipy import special

import gpformula as gpf
from gpformula import FormulaError
from gpformula.families import Family, Response
from tests.families.cases import choose, make
from tests.families.test_defaults import assert_starts_finite
from tests.families.test_stan import assert_agrees


class Logistic(Family):
    name = "logistic"
    links = ("identity", "log")
    auxiliary = (Family.Auxiliary("sigma", has_unit=True),)
    additions = ("cens", "weights", "se")
    stan_functions = "real own_lpdf(real y, real m, real s) { return logistic_lpdf(y | m, s); }"
    stan_density = "own_lpdf(y | mu, sigma)"
    stan_cdf = "log_inv_logit((y - mu) / sigma)"
    stan_ccdf = "log_inv_logit((mu - y) / sigma)"

    def log_density(self, y, p):
        return self.log_cdf(y, p) + self.log_ccdf(y, p) - p.log_sigma

    def log_cdf(self, y, p):
        return special.log_expit((y - p.mu) / p.sigma)

    def log_ccdf(self, y, p):
        return special.log_expit((p.mu - y) / p.sigma)

    def sample(self, rng, p):
        return rng.logistic(p.mu, p.sigma)


class Geometric(Family):
    name = "geometric"
    links = ("log", "identity")
    support = "count"
    stan_density = "neg_binomial_2_log_lpmf(y | log_mu, 1)"

    def log_density(self, y, p):
        return y * p.log_mu - (y + 1) * np.log1p(p.mu)

    def sample(self, rng, p):
        return rng.geometric(1 / (1 + p.mu)) - 1


@pytest.mark.parametrize(
    "likelihood",
    [
        choose(Logistic),
        choose(Logistic(), "log", ["sigma"], ["cens", "weights", "se"], keep_sigma=True),
        choose(Geometric),
        choose(Geometric, "identity", additions=["weights"]),
    ],
)
def test_works_like_a_built_in(likelihood):
    case = make(likelihood)
    assert_agrees(case)
    assert_starts_finite(likelihood, case.response, 0.0)
    assert pickle.loads(pickle.dumps(likelihood)) == likelihood


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (0, 1e9), (0, 1e-9), (1e9, 1)])
@pytest.mark.parametrize("centre", [0, 0.3])
def test_derivatives_in_any_unit(shift, unit, centre):
    y = shift + unit * np.array([-300, -8, -2, -0.5, 0, 0.3, 1, 4, 40])
    eta = np.full(len(y), shift + unit * centre, dtype=float)
    gradient, curvature = choose(Logistic).derivatives(Response(y), {"mu": eta}, {"sigma": unit})
    share = special.expit((y - eta) / unit)
    np.testing.assert_allclose(gradient[0] * unit, 2 * share - 1, atol=1e-6)
    np.testing.assert_allclose(curvature[0, 0] * unit**2, 2 * share * (1 - share), atol=1e-6)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"name": ""}, "needs a name"),
        ({"name": "poisson"}, "built in"),
        ({"links": "log"}, "tuple"),
        ({"support": "whole"}, "support 'whole'"),
        ({"stan_density": ""}, "must define stan_density"),
        ({"sample": Family.sample}, "must define sample"),
        ({"additions": ("cens",)}, "must define stan_cdf"),
        ({"additions": ("se",)}, "called sigma"),
        ({"auxiliary": ("shape",)}, "Family.Auxiliary"),
        ({"auxiliary": (Family.Auxiliary("a_b"),)}, "letters and digits"),
        ({"auxiliary": (Family.Auxiliary("y"),)}, "taken"),
        ({"auxiliary": (Family.Auxiliary("a", link="exp"),)}, "unknown link"),
        ({"auxiliary": (Family.Auxiliary("a", start=-1),)}, "between its bounds"),
    ],
)
def test_incomplete_families(members, message):
    with pytest.raises(FormulaError, match=message):
        choose(type("Mine", (Geometric,), members))


def test_a_name_that_was_built_in_later_stays_free(tmp_path):
    class Own(Logistic):
        name = "skew_normal"

    rows = {"y": np.random.default_rng(0).logistic(size=50)}
    gpf.fit("y ~ 1", rows, Own, seed=1, cores=1, progress=False).save(tmp_path / "own.gpf")
    loaded = gpf.load(tmp_path / "own.gpf", family=Own)
    assert list(loaded.summary().index) == ["Intercept", "sigma"]
