"""Gradients and curvatures, and what Newton's method makes of them."""

import numpy as np
import pytest
import statsmodels.api as sm

from gpformula.families import Response
from gpformula.families.likelihood.fused import fuse
from tests.families.cases import choose, every_likelihood, make


def slope(function, eta, name, step=1e-4):
    up, down = (function(eta | {name: eta[name] + shift}) for shift in (step, -step))
    return (up - down) / (2 * step)


def minus_hessian(case):
    def gradient(eta):
        return case.likelihood.derivatives(case.response, eta, case.scalars)[0]

    return -np.array([slope(gradient, case.eta, name) for name in case.likelihood.predictors])


def newton(case, design, start):
    """The maximum likelihood coefficients, and the number of steps taken."""
    likelihood = case.likelihood

    def at(method, coefficients):
        eta = dict(zip(likelihood.predictors, coefficients @ design.T, strict=True))
        return method(case.response, eta, case.scalars)

    current = start
    for steps in range(100):
        gradient, curvature = at(likelihood.derivatives, current)
        gradient = (gradient @ design).ravel()
        hessian = np.einsum("pqn,ni,nj->piqj", curvature, design, design)
        step = np.linalg.solve(hessian.reshape(len(gradient), -1), gradient)
        if step @ gradient < 1e-8:
            return current, steps
        step, value = step.reshape(current.shape), at(likelihood.log_density, current).sum()
        while not at(likelihood.log_density, current + step).sum() >= value:
            step /= 2
        current = current + step
    raise AssertionError("no convergence")


def regress(case):
    """Fit each predictor on an intercept and the true first predictor, from the default start."""
    likelihood = case.likelihood
    scaling = likelihood.scaling(likelihood.summarise(case.response, 0.0), "y")
    design = sm.add_constant(case.eta[likelihood.predictors[0]])
    start = np.array([[centre, 0.0] for centre, _ in scaling.values()])
    return design, *newton(case, design, start)


@every_likelihood
def test_gradient_and_positive_curvature(likelihood):
    case = make(likelihood)
    gradient, curvature = likelihood.derivatives(*case.arguments)

    def density(eta):
        return likelihood.log_density(case.response, eta, case.scalars)

    expected = [slope(density, case.eta, name, 1e-6) for name in likelihood.predictors]
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-6)
    assert np.linalg.eigvalsh(curvature.T).min() > -1e-12


@pytest.mark.parametrize(
    ("family", "link", "additions"),
    [
        *((name, None, ["cens", "weights"]) for name in ("gaussian", "lognormal", "gamma")),
        *((name, None, ["cens"]) for name in ("weibull", "poisson", "negbinomial", "binomial")),
        *(
            (name, link, [])
            for name in ("bernoulli", "binomial", "cumulative")
            for link in ("logit", "probit", "cloglog")
        ),
        ("poisson", "softplus", []),
        ("categorical", None, ["weights"]),
    ],
)
def test_log_concave_curvature_is_the_hessian(family, link, additions):
    case = make(choose(family, link, additions=additions))
    curvature = case.likelihood.derivatives(*case.arguments)[1]
    np.testing.assert_allclose(curvature, minus_hessian(case), rtol=1e-5, atol=1e-6)


@every_likelihood
def test_curvature_is_right_on_average_and_newton_converges(likelihood):
    kinked, truncated = likelihood.family.name == "asym_laplace", "trunc" in likelihood.additions
    if "cens" in likelihood.additions and (likelihood.modelled or kinked):
        return  # The rows' censoring is arbitrary, so a model of nu or zi need not have a maximum.
    case = make(likelihood, n=1500)
    if case.response.cens is None:
        gradient, curvature = likelihood.derivatives(*case.arguments)
        if kinked:  # Fisher's information is the variance of the gradient.
            weights = 1 if case.response.weights is None else np.maximum(case.response.weights, 0.1)
            actual = (gradient**2 / weights).mean(axis=-1)
        else:
            actual = np.diag(minus_hessian(case).mean(axis=-1))
        ratio = np.diag(curvature.mean(axis=-1)) / actual
        # Under truncation the information on a second parameter is that of the whole family, less
        # the truncation's own curvature, which is only a guide.
        low, high = (1 / 3, 3) if truncated and likelihood.modelled else (0.55, 1.45)
        assert ((low < ratio) & (ratio < high)).all()
    if not kinked:
        assert regress(case)[2] <= (15 if not likelihood.modelled else 60 if truncated else 30)


@pytest.mark.parametrize("family", ["skew_normal", "sinh_arcsinh", "box_cox_normal", "box_cox_t"])
@pytest.mark.parametrize("link", ["identity", "log"])
def test_the_samplers_single_pass_agrees(family, link):
    modelled = [each.name for each in choose(family).family.auxiliary]
    case = make(likelihood := choose(family, link, modelled, ["weights"]))
    eta = {name: values[None].copy() for name, values in case.eta.items()}
    total, gradient = fuse(likelihood, case.response, np.ones(len(eta)))(eta, {}, True)
    assert total == pytest.approx(likelihood.log_density(*case.arguments).sum())
    np.testing.assert_allclose(np.vstack(gradient), likelihood.derivatives(*case.arguments)[0])


links = sm.families.links


@pytest.mark.parametrize(
    ("family", "link", "peer"),
    [
        ("gaussian", "log", sm.families.Gaussian(links.Log())),
        ("gamma", "log", sm.families.Gamma(links.Log())),
        ("poisson", "log", sm.families.Poisson()),
        ("negbinomial", "log", sm.families.NegativeBinomial(alpha=1 / 2.3)),
        ("bernoulli", "probit", sm.families.Binomial(links.Probit())),
        ("bernoulli", "cloglog", sm.families.Binomial(links.CLogLog())),
    ],
)
def test_agrees_with_statsmodels(family, link, peer):
    case = make(choose(family, link), n=300)
    design, coefficients, _ = regress(case)
    expected = sm.GLM(case.response.y, design, peer).fit().params
    np.testing.assert_allclose(coefficients[0], expected, atol=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "student"])
@pytest.mark.parametrize(("shift", "unit"), [(0, 1e9), (0, 1e-9), (1e9, 1)])
def test_any_unit(family, shift, unit):
    case = make(choose(family, additions=["cens", "trunc"]))
    gradient, curvature = case.likelihood.derivatives(*case.arguments)
    ends = {
        name: shift + unit * getattr(case.response, name) for name in ("y", "upper", "lb", "ub")
    }
    moved = case.likelihood.derivatives(
        Response(**ends, cens=case.response.cens),
        {"mu": shift + unit * case.eta["mu"]},
        case.scalars | {"sigma": unit * case.scalars["sigma"]},
    )
    np.testing.assert_allclose(moved[0] * unit, gradient, atol=1e-5)
    np.testing.assert_allclose(moved[1] * unit**2, curvature, atol=1e-5)


def test_beta_binomial_with_many_trials_is_beta():
    shares, eta = np.array([0.3, 0.5, 0.62]), {"mu": np.array([-0.7, 0.1, 0.4])}
    many = Response(shares * 1e7, trials=np.full(3, 1e7))
    actual = choose("beta_binomial").derivatives(many, eta, {"phi": 200.0})
    expected = choose("beta").derivatives(Response(shares), eta, {"phi": 200.0})
    for a, b in zip(actual, expected, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-4)
