"""Whole fits of every family, against the truth and against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit, softmax
from scipy.special import gamma as gamma_function
from scipy.stats import nbinom, skewnorm
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import gpformula as gpf
from gpformula.families import FAMILIES
from tests.samplers.support import QUIET

TRIALS = 12


def classes(rng, probabilities):
    return (rng.random((len(probabilities), 1)) > probabilities.cumsum(axis=1)).sum(axis=1)


def ordinal(eta):
    return np.diff(expit(np.array([-np.inf, -0.5, 1, np.inf]) - eta[:, None]), axis=1)


def nominal(eta):
    return softmax(np.column_stack([0 * eta, eta, -eta]), axis=1)


def negbinomial(rng, eta):
    return rng.poisson(rng.gamma(4, np.exp(1 + eta) / 4))


def proportion(rng, eta):
    return rng.beta(15 * expit(eta), 15 * expit(-eta))


def rate(eta):
    return np.exp(1 + eta)


def positive(rng, mu, shape=1e9):
    law = nbinom(shape, shape / (shape + mu))
    return law.ppf(rng.uniform(law.pmf(0), 1))


def positive_mean(eta, shape=1e9):
    return rate(eta) / nbinom(shape, shape / (shape + rate(eta))).sf(0)


def hurdle(respond, mean):
    return (
        lambda rng, eta: respond(rng, eta) * (rng.random(len(eta)) > 0.25),
        lambda eta: 0.75 * mean(eta),
    )


# A response given the predictor, and its mean.
RESPONSES = {
    "gaussian": (lambda rng, eta: rng.normal(eta, 0.5), lambda eta: eta),
    "student": (lambda rng, eta: eta + 0.4 * rng.standard_t(4, len(eta)), lambda eta: eta),
    "lognormal": (lambda rng, eta: rng.lognormal(eta, 0.6), lambda eta: np.exp(eta + 0.18)),
    "gamma": (lambda rng, eta: rng.gamma(4, rate(eta) / 4), rate),
    "weibull": (lambda rng, eta: rng.weibull(2, len(eta)) * rate(eta) / gamma_function(1.5), rate),
    "beta": (proportion, expit),
    "bernoulli": (lambda rng, eta: rng.binomial(1, expit(eta)), expit),
    "binomial": (lambda rng, eta: rng.binomial(TRIALS, expit(eta)), lambda x: TRIALS * expit(x)),
    "beta_binomial": (
        lambda rng, eta: rng.binomial(TRIALS, proportion(rng, eta)),
        lambda eta: TRIALS * expit(eta),
    ),
    "poisson": (lambda rng, eta: rng.poisson(rate(eta)), rate),
    "negbinomial": (negbinomial, rate),
    "zero_inflated_poisson": (
        lambda rng, eta: rng.poisson(rate(eta)) * (rng.random(len(eta)) > 0.25),
        lambda eta: 0.75 * rate(eta),
    ),
    "zero_inflated_negbinomial": (
        lambda rng, eta: negbinomial(rng, eta) * (rng.random(len(eta)) > 0.25),
        lambda eta: 0.75 * rate(eta),
    ),
    "hurdle_poisson": hurdle(lambda rng, eta: positive(rng, rate(eta)), positive_mean),
    "hurdle_negbinomial": hurdle(
        lambda rng, eta: positive(rng, rate(eta), 4), lambda eta: positive_mean(eta, 4)
    ),
    "hurdle_gamma": hurdle(lambda rng, eta: rng.gamma(4, rate(eta) / 4), rate),
    "hurdle_lognormal": hurdle(
        lambda rng, eta: rng.lognormal(eta, 0.6), lambda x: np.exp(x + 0.18)
    ),
    "zero_one_inflated_beta": (
        lambda rng, eta: np.choose(
            rng.choice(3, len(eta), p=[0.1, 0.1, 0.8]), [0, 1, proportion(rng, eta)]
        ),
        lambda eta: 0.1 + 0.8 * expit(eta),
    ),
    "ordered_beta": (
        lambda rng, eta: np.choose(
            np.digitize(rng.logistic(eta), [-2, 2]), [0, proportion(rng, eta), 1]
        ),
        lambda eta: expit(eta - 2) + (expit(eta + 2) - expit(eta - 2)) * expit(eta),
    ),
    "tweedie": (  # with phi 1 and power 1.5, each amount is exponential
        lambda rng, eta: rng.gamma(rng.poisson(2 * np.sqrt(rate(eta))), np.sqrt(rate(eta)) / 2),
        rate,
    ),
    "asym_laplace": (lambda rng, eta: rng.laplace(eta, 0.5), lambda eta: eta),
    "skew_normal": (
        lambda rng, eta: eta + 0.8 * skewnorm.rvs(4, size=len(eta), random_state=rng),
        lambda eta: eta + 0.8 * skewnorm.mean(4),
    ),
    "sinh_arcsinh": (  # with skew 0.4 and tail 1, the mean of the noise is sinh(0.4) E sqrt(1 + z²)
        lambda rng, eta: eta + 0.5 * np.sinh(np.arcsinh(rng.normal(size=len(eta))) + 0.4),
        lambda eta: eta + 0.5 * np.sinh(0.4) * 1.35453,
    ),
    "box_cox_normal": (  # with sigma 0.3 and power 0.5
        lambda rng, eta: rate(eta) * (1 + 0.15 * rng.normal(size=len(eta))) ** 2,
        lambda eta: rate(eta) * (1 + 0.15**2),
    ),
    "box_cox_t": (
        lambda rng, eta: rate(eta) * (1 + 0.1 * rng.standard_t(6, len(eta))) ** 2,
        lambda eta: rate(eta) * (1 + 0.1**2 * 1.5),
    ),
    "cumulative": (lambda rng, eta: classes(rng, ordinal(eta)), ordinal),
    "categorical": (lambda rng, eta: classes(rng, nominal(eta)), nominal),
}


def left_side(family):
    return f"y | trials({TRIALS})" if family in ("binomial", "beta_binomial") else "y"


def assert_covers(predicted, truth, most_error):
    z = (predicted["estimate"] - truth) / predicted["sd"]
    assert np.sqrt(np.mean(z**2)) < 2
    assert np.sqrt(np.mean((predicted["estimate"] - truth) ** 2)) < most_error * np.std(truth)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_curve_is_recovered_with_an_automatic_basis_and_no_warning(family):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 400)
    respond, mean = RESPONSES[family]
    fit = gpf.fit(
        f"{left_side(family)} ~ gp(x)", {"x": x, "y": respond(rng, np.sin(x))}, family, **QUIET
    )
    assert_covers(fit.predict(), mean(np.sin(x)).ravel(), 0.5)


def test_changing_noise_is_recovered():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 400)
    sigma = 30 * np.exp(np.cos(x / 2))
    fit = gpf.fit(
        ["y ~ gp(x)", "sigma ~ gp(x)"], {"x": x, "y": rng.normal(100 * np.sin(x), sigma)}, **QUIET
    )
    assert_covers(fit.predict(), 100 * np.sin(x), 0.2)
    assert_covers(fit.predict(kind="sigma"), sigma, 0.3)


def test_censoring_does_not_bias_the_curve():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 400)
    time = rng.lognormal(np.sin(x), 0.6)
    side = np.select([time > 2, time < 0.3], ["right", "left"], "none")
    rows = {"x": x, "time": time.clip(0.3, 2), "side": side}
    fit = gpf.fit("time | cens(side) ~ gp(x)", rows, "lognormal", **QUIET)
    assert_covers(fit.predict(kind="linear"), np.sin(x), 0.2)


def glm(family):
    return lambda y, X: sm.GLM(y, X, family).fit()


def inflated_negbinomial(y, X):
    """From its default start, statsmodels' optimiser runs off to a negative dispersion."""
    start = [*sm.ZeroInflatedPoisson(y, X).fit(disp=0).params, 0.3]
    return sm.ZeroInflatedNegativeBinomialP(y, X).fit(start_params=start, maxiter=200, disp=0)


links = sm.families.links
PEERS = {
    ("gaussian", None): glm(sm.families.Gaussian()),
    ("lognormal", None): lambda y, X: sm.OLS(np.log(y), X).fit(),
    ("gamma", None): glm(sm.families.Gamma(links.Log())),
    ("beta", None): lambda y, X: BetaModel(y, X).fit(disp=0),
    ("bernoulli", None): glm(sm.families.Binomial()),
    ("bernoulli", "probit"): glm(sm.families.Binomial(links.Probit())),
    ("bernoulli", "cloglog"): glm(sm.families.Binomial(links.CLogLog())),
    ("binomial", None): lambda y, X: glm(sm.families.Binomial())(np.c_[y, TRIALS - y], X),
    ("poisson", None): glm(sm.families.Poisson()),
    ("poisson", "sqrt"): glm(sm.families.Poisson(links.Sqrt())),
    ("poisson", "identity"): glm(sm.families.Poisson(links.Identity())),
    ("negbinomial", None): lambda y, X: sm.NegativeBinomial(y, X).fit(disp=0),
    ("zero_inflated_poisson", None): lambda y, X: sm.ZeroInflatedPoisson(y, X).fit(disp=0),
    ("zero_inflated_negbinomial", None): inflated_negbinomial,
    ("cumulative", None): lambda y, X: OrderedModel(y, X[["x", "z"]], distr="logit").fit(
        method="bfgs", disp=0
    ),
    ("categorical", None): lambda y, X: sm.MNLogit(y, X).fit(disp=0),
}


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(("family", "link"), PEERS)
def test_linear_terms_agree_with_statsmodels(family, link):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"Intercept": 1.0, "x": rng.uniform(2, 6, 1000), "z": rng.integers(0, 2, 1000)}
    )
    y = pd.Series(RESPONSES[family][0](rng, (0.3 * X["x"] - 0.4 * X["z"] - 1).to_numpy()))
    formula = f"{left_side(family)} ~ x + z"
    ours = gpf.fit(formula, X.assign(y=y), family, link=link, **QUIET).summary()
    peer = PEERS[family, link](y, X)
    estimates, errors = peer.params, peer.bse
    if family == "categorical":
        labels = [f"mu{code}_{name}" for name in X for code in (1, 2)]
        estimates, errors = (pd.Series(t.to_numpy().ravel(), labels) for t in (estimates, errors))
    if family == "cumulative":
        estimates, errors = (t.rename({"0/1": "Intercept[1]"}) for t in (estimates, errors))
    shared = ours.index.intersection(estimates.index)
    assert len(shared) >= 3
    assert (abs(ours["estimate"] - estimates)[shared] < 0.2 * errors[shared]).all()
    np.testing.assert_allclose(ours["sd"][shared], errors[shared], rtol=0.12)
