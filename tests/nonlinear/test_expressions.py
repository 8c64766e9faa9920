"""An expression's value, Jacobian and Stan code, each against something independent."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import gpformula as gpf
from gpformula.design.inputs.quantities import FUNCTIONS
from gpformula.design.nonlinear.operations import OPERATIONS
from gpformula.formula import parse, show_formula
from tests.compiler.support import check_latent

RNG = np.random.default_rng(0)
X = np.r_[0, 0, RNG.uniform(0.1, 2, 18)]
ROWS = pd.DataFrame({"x": X, "y": RNG.uniform(1, 2, 20), "k": RNG.poisson(2, 20), "n": 9})
ROWS["grade"] = np.arange(20) % 3 + 1
PRIORS = {"a_Intercept": "normal(0.4, 0.1)", "b_Intercept": "normal(0.3, 0.1)"}
#: Each in the formula's spelling and in NumPy's.
CASES = {
    "a * x / (b + x) - -a ^ 2 + 1 / 2": lambda a, b, x: a * x / (b + x) + a**2 + 0.5,
    "log(a) + log2(b) + log10(a + x) + log1p(b) + sqrt(b + x) + abs(x - a) + I(b)": (
        lambda a, b, x: (
            np.log(a) + np.log2(b) + np.log10(a + x) + np.log1p(b) + (b + x) ** 0.5 + abs(x - a) + b
        )
    ),
    "sin(a * x) + cos(b) * tan(a) + tanh(b * x) + expm1(a) + logit(a)": lambda a, b, x: (
        np.sin(a * x) + np.cos(b) * np.tan(a) + np.tanh(b * x) + np.expm1(a) + special.logit(a)
    ),
    "inv_logit(a - x) + softplus(b * x) + min(a, x) + max(b, 1.2) + 2 ^ a": lambda a, b, x: (
        special.expit(a - x) + np.logaddexp(0, b * x) + np.fmin(a, x) + np.fmax(b, 1.2) + 2**a
    ),
    "a * scale(x) + b": lambda a, b, x: a * (x - x.mean()) / x.std(ddof=1) + b,
    # What is not finite on the way, at x = 0 or in the branch that is not taken.
    "1 / (1 + exp(b * (log(x) - a)))": lambda a, b, x: 1 / (1 + np.exp(b * (np.log(x) - a))),
    "1 / (1 + exp(b * (a - log(x))))": lambda a, b, x: 1 / (1 + np.exp(b * (a - np.log(x)))),
    "1 / (1 + (x / a) ^ b)": lambda a, b, x: 1 / (1 + (x / a) ** b),
    "1 / (1 + (a / x) ^ b)": lambda a, b, x: 1 / (1 + (a / x) ** b),
    "1 / (1 + (x / a) ^ -b)": lambda a, b, x: 1 / (1 + (x / a) ** -b),
    "b / (1 + a / x)": lambda a, b, x: b * x / (x + a),
    "sqrt(a * x) + b": lambda a, b, x: np.sqrt(a * x) + b,
    "where(x > a, (x - a) ^ b, 0) + (x <= b)": lambda a, b, x: np.fmax(x - a, 0) ** b + (x <= b),
    "where(x > 1, b * log(x - 1), a)": lambda a, b, x: np.where(x > 1, b * np.log(x - 1), a),
}


def model_of(expression, left="y", *more, **options):
    formulas = [f"{left} ~ {expression}", "a ~ 1", "log(b) ~ 1", *more]
    return gpf.Model(formulas, ROWS, nl=True, priors=PRIORS, **options)


def test_every_function_has_a_derivative_and_a_stan_form():
    assert OPERATIONS.keys() == FUNCTIONS.keys()


@pytest.mark.parametrize("expression", CASES)
@np.errstate(all="ignore")
def test_value_jacobian_and_stan(expression):
    model, exact = model_of(expression), CASES[expression]
    design, a, log_b = model._design, np.full(20, 0.45), np.full(20, 0.25)
    eta = design.features(model._source.rows, design.likelihood.inputs) | {"a": a, "b": log_b}
    value, slopes = design.likelihood.map.with_slopes(eta, ("a", "b"))
    np.testing.assert_allclose(value, exact(a, np.exp(log_b), X), rtol=1e-12)
    for slope, (da, db) in zip(slopes, 1e-6 * np.eye(2), strict=True):
        rise = exact(a + da, np.exp(log_b + db), X) - exact(a - da, np.exp(log_b - db), X)
        np.testing.assert_allclose(slope, rise / 2e-6, atol=1e-7)
    check_latent(model)
    assert parse(design.formula, nl=True) == parse(show_formula(parse(design.formula, True)), True)


@pytest.mark.parametrize(
    ("left", "family", "more"),
    [
        ("y", "gaussian", ["sigma ~ x"]),
        ("y | cens(x > 1)", "weibull", []),
        ("y | trunc(lb=0.5)", "student", []),
        ("k | trials(n)", "binomial", []),
        ("k", "zero_inflated_poisson", ["zi ~ x"]),
        ("grade", "cumulative", []),
    ],
)
def test_families(left, family, more):
    model = model_of("a * x / (b + x)", left, *more, family=family)
    check_latent(model)
    design, rows = model._design, model._source.rows
    likelihood, response = design.likelihood, design.outcome.evaluate(rows)
    eta = design.features(rows, likelihood.inputs)
    eta |= {name: np.linspace(0.2, 0.6, 20) for name in likelihood.predictors}
    scalars = design.family_values(design.space.values(design.space.start()))
    gradient, curvature = likelihood.derivatives(response, eta, scalars)
    for name, slope in zip(likelihood.predictors, gradient, strict=True):
        up, down = (
            likelihood.log_density(response, eta | {name: eta[name] + step}, scalars)
            for step in (1e-5, -1e-5)
        )
        np.testing.assert_allclose(slope, (up - down) / 2e-5, atol=1e-5)
    assert np.linalg.eigvalsh(curvature.T).min() > -1e-10


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        (["y ~ a * exp(-rate * x)", "a ~ 1"], r"'rate' is neither(?s:.*)\n {17}\^{4}\n"),
        (["y ~ a * x", "a + c ~ 1"], r"'c' is never used(?s:.*)a \+ c ~ 1\n {8}\^$"),
        (["y ~ a * x", "a + log(c) ~ 1"], "'c' is never used"),
        (["y ~ a * x + c", "a + log(c) ~ 1"], r'log\(c\):\n    priors=\{"c_Intercept": "normal'),
        (["y ~ 2 * x"], "needs a parameter"),
        (["y ~ a * gp(x)", "a ~ 1"], r"f ~ 0 \+ gp"),
        (["y ~ plogis(a * x)", "a ~ 1"], "write inv_logit"),
        (["y ~ max(a)", "a ~ 1"], r"write max\(a, b\)"),
        (["y ~ scale(a * x)", "a ~ 1"], "takes columns"),
        (["y ~ a * x", "sqrt(a) ~ 1"], r"log\(a\) or logit\(a\)"),
        (["y ~ a * x", "a ~ 1", "log(a) ~ x"], "two formulas"),
        (["y ~ a + sigma * x", "a + sigma ~ 1"], "parameter of the gaussian family. Rename"),
        (["y ~ a * log(x)", "a ~ 1"], r"log\(x\) is infinite or undefined in 2 rows"),
        (["y ~ 1 + sqrt(x - a)", "a ~ 1"], r"sqrt\(x - a\) is infinite.* rows.*where a = 0.4\."),
    ],
)
def test_bad_input(formulas, words):
    with pytest.raises(gpf.Error, match=words):
        gpf.Model(formulas, ROWS, nl=True, priors={"a_Intercept": "normal(0.4, 1)"})


def test_one_expression_cannot_serve_several_classes():
    with pytest.raises(gpf.FormulaError, match="one for each class"):
        model_of("a + b * x", "grade", family="categorical")
