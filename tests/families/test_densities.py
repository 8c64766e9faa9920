"""Densities, means and draws against SciPy."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

from gpformula.families import Response
from tests.families.cases import choose, every_likelihood, make
from tests.families.twins import DISTRIBUTIONS, between

INVERSE_LINKS = {
    "identity": lambda x: x,
    "log": np.exp,
    "inverse": np.reciprocal,
    "sqrt": np.square,
    "softplus": lambda x: np.log1p(np.exp(x)),
    "logit": special.expit,
    "probit": stats.norm.cdf,
    "probit_approx": lambda x: special.expit(0.07056 * x**3 + 1.5976 * x),
    "cloglog": stats.gumbel_l.cdf,
    "cauchit": stats.cauchy.cdf,
}
NATURAL = {
    "nu": lambda x: 1 + np.exp(x),
    **dict.fromkeys(["zi", "hu", "zoi", "coi", "quantile"], special.expit),
    **dict.fromkeys(["cutzero", "cutone", "alpha", "skew", "power"], lambda x: x),
}
OWN_NATURAL = {"tweedie": {"power": lambda x: 1.01 + 0.98 * special.expit(x)}}


def reference(case):
    """Each row's unweighted log density and its mean without truncation, from SciPy."""
    likelihood, response, eta = case.likelihood, case.response, case.eta
    name, inverse, y = likelihood.family.name, INVERSE_LINKS[likelihood.link], response.y
    if likelihood.per_class:
        if name == "cumulative":
            below = inverse(np.array(list(case.scalars.values())) - eta["mu"][:, None])
            shares = np.diff(below, prepend=0, append=1)
        else:
            shares = special.softmax(np.column_stack([0 * y, *eta.values()]), axis=1)
        return np.log(shares[np.arange(len(y)), y.astype(int)]), shares

    natural = NATURAL | OWN_NATURAL.get(name, {})
    values = {key: natural.get(key, np.exp)(eta[key]) for key in likelihood.modelled}
    values |= {"mu": inverse(eta["mu"]), **case.scalars}
    if response.se is not None:
        values["sigma"] = np.sqrt(values.get("sigma", 0) ** 2 + response.se**2)
    if response.trials is not None:
        values["trials"] = response.trials
    law, whole = DISTRIBUTIONS[name](**values), likelihood.kind != "continuous"
    none = np.full(len(y), np.inf)
    lb, ub = (-none, none) if response.lb is None else (response.lb - whole, response.ub)
    density = (law.pmf if whole else law.pdf)(y)
    if response.cens is not None:
        lower = np.where(response.cens > 0, y, -np.inf)
        upper = np.select([response.cens == 1, response.cens == 2], [np.inf, response.upper], y)
        within = between(law, np.maximum(lower, lb), np.minimum(upper, ub))
        density = np.where(response.cens == 0, density, within)
    return np.log(density / between(law, lb, ub)), law.mean()


@every_likelihood
def test_numpy_equals_scipy(likelihood):
    case = make(likelihood)
    density, mean = reference(case)
    weights = 1 if case.response.weights is None else case.response.weights
    found = likelihood.log_density(*case.arguments)
    np.testing.assert_allclose(found, weights * density, rtol=1e-8, atol=1e-12)
    whole = replace(case.response, lb=None, ub=None)
    np.testing.assert_allclose(likelihood.mean(whole, case.eta, case.scalars), mean, 1e-8)


@every_likelihood
def test_draws_have_the_stated_mean(likelihood):
    case, count = make(likelihood, n=4), 4000
    eta = {name: np.tile(values, (count, 1)) for name, values in case.eta.items()}
    new = replace(case.response, y=None)
    draws = likelihood.sample(new, eta, case.scalars, np.random.default_rng(2))
    if likelihood.per_class:
        draws = draws[..., None] == np.arange(len(likelihood.classes))
    error = draws.mean(axis=0) - likelihood.mean(new, case.eta, case.scalars)
    assert (np.abs(error) < 4.5 * draws.std(axis=0) / np.sqrt(count) + 1e-9).all()


@every_likelihood
def test_the_cdf_limits_enclose_the_probability_and_make_draws_uniform(likelihood):
    case = make(likelihood, n=1000)
    below, at = likelihood.cdf_limits(*case.arguments)
    above = likelihood.cdf_limits(*case.arguments, above=True)
    np.testing.assert_allclose(np.add((below, at), above), 1, atol=1e-9)
    wide = ~likelihood.support.has_density(case.response.y)
    if case.response.cens is None:
        spread = below + np.random.default_rng(3).random(1000) * (at - below)
        assert stats.kstest(spread, "uniform").pvalue > 1e-4
    else:
        wide |= case.response.cens != 0
    np.testing.assert_allclose(at - below, wide * np.exp(reference(case)[0]), atol=1e-9)


@every_likelihood
@pytest.mark.parametrize("q", [1e-6, 0.1, 0.5, 0.97])
def test_a_quantile_is_the_least_value_that_reaches_its_share(likelihood, q):
    """By the distribution function, which other tests hold to SciPy's."""
    if "cens" in likelihood.additions or not likelihood.has_quantiles:
        return
    case = make(likelihood)
    eta = {name: np.tile(values, (2, 1)) for name, values in case.eta.items()}
    found = likelihood.quantile(q, replace(case.response, y=None), eta, case.scalars)
    before, through = likelihood.cdf_limits(
        replace(case.response, y=found[1]), case.eta, case.scalars
    )
    assert found.shape == (2, 24)
    assert (before < q * (1 + 1e-6)).all() and (through > q * (1 - 1e-6)).all()
    assert likelihood.kind == "continuous" or (found == np.round(found)).all()


@every_likelihood
def test_several_draws_at_once(likelihood):
    case, factors = make(likelihood), np.array([[1.0], [1.05], [0.95]])
    eta = {name: factors * values for name, values in case.eta.items()}
    scalars = {name: factors * value for name, value in case.scalars.items()}
    last = {name: v[2] for name, v in eta.items()}, {name: v[2, 0] for name, v in scalars.items()}
    for method in (likelihood.log_density, likelihood.mean):
        expected = method(case.response, *last)
        np.testing.assert_allclose(method(case.response, eta, scalars)[2], expected)
    assert likelihood.sample(case.response, eta, scalars, np.random.default_rng(0)).shape == (3, 24)
    for name in likelihood.parameter_names:
        expected = likelihood.parameter(name, *last)
        np.testing.assert_allclose(likelihood.parameter(name, eta, scalars)[2], expected)


@every_likelihood
def test_pickles(likelihood):
    assert pickle.loads(pickle.dumps(likelihood)) == likelihood


@every_likelihood
def test_extreme_predictors_give_no_nan(likelihood):
    case = make(likelihood)
    for extreme in (-1e4, -40.0, 0.0, 40.0, 1e4):
        eta = case.eta | {likelihood.predictors[0]: np.full(24, extreme)}
        assert (likelihood.log_density(case.response, eta, case.scalars) < np.inf).all()
        likelihood.sample(case.response, eta, case.scalars, np.random.default_rng(0))


@pytest.mark.parametrize(
    "family", ["gamma", "weibull", "zero_inflated_poisson", "binomial", "beta"]
)
def test_a_mean_outside_its_range(family):
    case = make(choose(family, "identity"))
    case.eta["mu"][:3] = -0.5
    density = case.likelihood.log_density(*case.arguments)
    draws = case.likelihood.sample(*case.arguments, np.random.default_rng(0))
    assert (density[:3] == -np.inf).all() and np.isfinite(density[3:]).all()
    assert np.isnan(draws[:3]).all() and np.isfinite(draws[3:]).all()


@pytest.mark.parametrize(
    ("family", "y", "eta", "scalars", "code", "end"),
    [
        ("gaussian", 60, 0, {"sigma": 1}, 1, 62),
        ("student", -80, 0, {"sigma": 1, "nu": 5000}, -1, -82),
        ("gamma", 400, 0, {"shape": 2.5}, 1, 420),
        ("gamma", 0.001, 0, {"shape": 300}, -1, 0.0008),
        ("weibull", 0.001, 0, {"shape": 200}, -1, 0.0008),
        ("beta", 0.9, -2, {"phi": 900}, 1, 0.92),
        ("poisson", 400, 0, {}, 1, 500),
        ("poisson", 10, 8, {}, -1, -1),
        ("negbinomial", 900, 0, {"shape": 3}, 1, 1000),
        ("binomial", 900, -3, {}, 1, 1000),
        ("binomial", 20, 3, {}, -1, -1),
    ],
)
def test_tails_that_underflow_equal_the_summed_density(family, y, eta, scalars, code, end):
    likelihood = choose(family, additions=["cens"])

    def density(values, cens=0):
        ones = np.ones(np.size(values))
        trials = 1000 * ones if family == "binomial" else None
        response = Response(values * ones, trials=trials, cens=cens * ones)
        return likelihood.log_density(response, {"mu": eta * ones}, scalars)

    lower, upper = sorted([y, end])
    if likelihood.kind == "count":
        expected = special.logsumexp(density(np.arange(lower, upper) + 1))
    else:
        area = integrate.quad(lambda v: np.exp(density(v) - density(y))[0], lower, upper)[0]
        expected = density(y)[0] + np.log(area)
    assert expected < -745
    assert density(y, code)[0] == pytest.approx(expected, abs=1e-6)


@every_likelihood
def test_gaussian_form(likelihood):
    case = make(likelihood)
    form = likelihood.gaussian_form(case.response)
    assert (form is not None) == likelihood.collapsible
    if form is not None:
        (z, precision, constant), sigma = form, case.scalars.get("sigma", 1)
        count = 24 if case.response.weights is None else case.response.weights.sum()
        total = (
            constant - count * np.log(sigma) - precision @ (z - case.eta["mu"]) ** 2 / sigma**2 / 2
        )
        assert total == pytest.approx(likelihood.log_density(*case.arguments).sum())


@every_likelihood
def test_merged_rows_differ_by_a_constant(likelihood):
    case, cell = make(likelihood), np.append(0, 1 + np.arange(23) % 4)
    merged = likelihood.merged(case.response, cell)
    allowed = likelihood.family.name in ("bernoulli", "binomial", "poisson")
    assert (merged is not None) == (allowed and not {"cens", "trunc"} & set(likelihood.additions))
    if merged is not None:
        gaps = [
            likelihood.log_density(case.response, {"mu": eta[cell]}, {}).sum()
            - merged[0].log_density(merged[1], {"mu": eta}, {}).sum()
            for eta in (case.eta["mu"][:5], case.eta["mu"][5:10])
        ]
        assert gaps[0] == pytest.approx(gaps[1], abs=1e-9)
