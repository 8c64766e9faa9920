"""Default priors, scales and starting values."""

from dataclasses import replace

import numpy as np
import pytest

from gpformula import DataError
from gpformula.families import Response
from tests.families.cases import choose, every_likelihood, make


def assert_starts_finite(likelihood, response, offset):
    moments = likelihood.summarise(response, offset)
    scaling, parameters = likelihood.scaling(moments, "y"), likelihood.parameters(moments, "y")
    assert tuple(scaling) == likelihood.predictors
    assert all(0 < spread < np.inf for _, spread in scaling.values())
    assert all(p.lower < p.start < p.upper for p in parameters)
    eta = {
        name: np.full(len(response.y), centre) + (name in likelihood.main_predictors) * offset
        for name, (centre, _) in scaling.items()
    }
    scalars = {p.name: p.start for p in parameters}
    assert np.isfinite(likelihood.log_density(response, eta, scalars)).all()
    assert all(np.isfinite(d).all() for d in likelihood.derivatives(response, eta, scalars))
    return parameters


@every_likelihood
def test_the_start_has_finite_density(likelihood):
    case = make(likelihood)
    wide = 0.45 if likelihood.link == "identity" and "logit" in likelihood.family.links else 3
    for offset in (0.0, np.linspace(-wide, wide, 24)):
        parameters = assert_starts_finite(likelihood, case.response, offset)
        assert [p.name for p in parameters] == list(case.scalars)


@every_likelihood
def test_chunks_add_up(likelihood):
    response, offset = make(likelihood).response, np.linspace(0, 0.1, 24)
    cuts = [slice(0, 0), slice(0, 1), slice(1, 9), slice(9, 24)]
    a, b, c, d = (likelihood.summarise(response.take(rows), offset[rows]) for rows in cuts)
    whole = likelihood.scaling(likelihood.summarise(response, offset), "y")
    for name, pair in likelihood.scaling(a + b + c + d, "y").items():
        assert pair == pytest.approx(whole[name])


@pytest.mark.parametrize(
    ("family", "link", "y"),
    [
        ("gaussian", "log", [-3, -1, 0.5]),
        ("gaussian", "inverse", [-1, 0, 1]),
        ("gaussian", "softplus", [1e6, 2e6, 4e6]),
        ("gamma", "log", [1e-30, 1, 1e9]),
        ("weibull", "log", [1e9, 1e9 + 1, 1e9 + 3]),
        ("beta", "logit", [1e-9, 0.5, 1 - 1e-9]),
        ("poisson", "log", [0, 0, 0]),
        ("poisson", "identity", [4, 4, 4]),
        ("zero_inflated_negbinomial", "sqrt", [0, 0, 0]),
        ("bernoulli", "log", [1, 1, 1]),
        ("cumulative", "logit", [0, 0, 3]),
    ],
)
def test_awkward_responses(family, link, y):
    assert_starts_finite(choose(family, link), Response(np.array(y, dtype=float)), 0.0)


def test_a_small_variance_about_a_large_mean():
    noise, likelihood = np.random.default_rng(0).normal(size=1000), choose("gaussian")
    first, second = (likelihood.summarise(Response(1e9 + half), 0.0) for half in np.split(noise, 2))
    centre, spread = likelihood.scaling(first + second, "y")["mu"]
    assert (centre - 1e9, spread) == pytest.approx((noise.mean(), noise.std()), abs=1e-6)
    (sigma,) = likelihood.parameters(first + second, "y")
    assert (sigma.unit, sigma.lower) == (spread, 1e-7 * spread)
    assert sigma.prior == f"student_t(3, 0, {spread})"


@pytest.mark.parametrize(("link", "power"), [("identity", 1), ("inverse", -1)])
@pytest.mark.parametrize("family", ["gaussian", "gamma", "weibull"])
def test_scales_follow_the_unit(family, link, power):
    likelihood = choose(family, link)
    response = make(likelihood).response
    before, after = (
        np.array(likelihood.scaling(likelihood.summarise(r, 0.0), "y")["mu"])
        for r in (response, replace(response, y=1000 * response.y))
    )
    np.testing.assert_allclose(after, before * 1000.0**power)


def test_a_rate_is_the_total_count_over_the_total_exposure():
    likelihood = choose("poisson")
    moments = likelihood.summarise(Response(np.array([1.0, 29.0])), np.log([10, 990]))
    assert likelihood.scaling(moments, "y")["mu"] == pytest.approx((np.log(0.03), 1))


def test_thresholds():
    likelihood = choose("cumulative")
    parameters = likelihood.parameters(likelihood.summarise(Response(np.arange(4.0)), 0.0), "y")
    assert [p.label for p in parameters] == ["Intercept[1]", "Intercept[2]", "Intercept[3]"]
    assert [p.after for p in parameters] == [None, parameters[0].name, parameters[1].name]
    assert [p.start for p in parameters] == pytest.approx(np.log([1 / 3, 1, 3]))


@pytest.mark.parametrize(
    ("family", "link", "response", "offset", "message"),
    [
        ("gaussian", None, Response(np.full(3, 0.1)), 0.0, "'height' is constant"),
        ("gamma", None, Response(np.full(3, 0.1)), 0.0, "'height' is constant"),
        ("gaussian", None, Response(np.arange(3.0)), np.arange(3.0), "less its offset"),
        ("poisson", None, Response(np.ones(3), weights=np.zeros(3)), 0.0, "no row with weight"),
        ("bernoulli", "identity", Response(np.ones(3)), np.arange(3.0), "offset of 'height'"),
    ],
)
def test_nothing_to_start_from(family, link, response, offset, message):
    likelihood = choose(family, link)
    with pytest.raises(DataError, match=message):
        likelihood.scaling(likelihood.summarise(response, offset), "height")
