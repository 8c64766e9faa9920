"""Stan's log density and gradient against NumPy's."""

from dataclasses import replace

import numpy as np
import pytest
import stanli

from gpformula.families import FAMILIES
from tests.families.cases import Case, choose, every_likelihood, make
from tests.stanc import assert_nothing_deprecated


def write(case, glm=None):
    names = {name: f"eta_{i}" for i, name in enumerate(case.likelihood.predictors)}
    return case.likelihood.stan(case.response, names | {s: f"{s}_0" for s in case.scalars}, glm)


def in_stan(case, glm=None):
    """The target and its gradient in the predictors, with every input a Stan parameter."""
    likelihood, n = case.likelihood, len(case.response.y)
    text = write(case, glm)
    parameters = [f"vector[N] eta_{i};" for i in range(len(case.eta))]
    parameters += [f"real {name}_0;" for name in case.scalars]
    code = "\n".join(
        [
            *("functions {", text.functions, "}"),
            *("data {", "int N;", "matrix[N, N] X;", *text.declarations, "}"),
            *("parameters {", *parameters, "}"),
            *("model {", *text.statements, "}"),
        ]
    )
    assert_nothing_deprecated(code)
    model = stanli.Model(stan_code=code, data={"N": n, "X": np.eye(n), **text.data})
    etas = [case.eta[name] for name in likelihood.predictors]
    target, gradient = model.log_prob_grad(np.concatenate([*etas, list(case.scalars.values())]))
    assert np.isfinite(gradient).all()
    return target, gradient[: n * len(etas)].reshape(-1, n)


def assert_agrees(case, glm=None):
    target, gradient = in_stan(case, glm)
    assert target == pytest.approx(case.likelihood.log_density(*case.arguments).sum(), rel=1e-9)
    expected = case.likelihood.derivatives(*case.arguments)[0]
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-6)


@every_likelihood
def test_stan_equals_numpy(likelihood):
    assert_agrees(make(likelihood, n=12))


@pytest.mark.parametrize("family", ["gaussian", "lognormal", "bernoulli"])
@pytest.mark.parametrize("alpha", ["0.0", "rep_vector(0, N)"])
def test_glm_forms(family, alpha):
    case, glm = make(choose(family)), ("X", alpha, "eta_0")
    assert write(case, glm).uses_glm
    assert_agrees(case, glm)


@every_likelihood
def test_the_predictor_is_used_unless_the_glm_form_is(likelihood):
    text = write(make(likelihood), ("X", "alpha", "coefficients"))
    statements = " ".join(text.statements)
    assert text.uses_glm == ("coefficients" in statements) == ("eta_0" not in statements)


@every_likelihood
def test_text_does_not_depend_on_the_data(likelihood):
    few, many = write(make(likelihood, n=2)), write(make(likelihood, n=50))
    assert replace(few, data={}) == replace(many, data={})


@pytest.mark.parametrize("family", [name for name, f in FAMILIES.items() if "cens" in f.additions])
@pytest.mark.parametrize("additions", [["cens"], ["cens", "weights"]])
@pytest.mark.parametrize("code", [0, -1])
def test_some_kinds_of_censoring_absent(family, additions, code):
    case = make(choose(family, additions=additions), n=6)
    case.response.cens[:] = code
    assert_agrees(case)


@pytest.mark.parametrize("family", ["zero_inflated_negbinomial", "cumulative", "categorical"])
@pytest.mark.parametrize("value", [0, 1])
def test_one_value_only(family, value):
    case = make(choose(family), n=5)
    case.response.y[:] = value
    assert_agrees(case)


@pytest.mark.parametrize("family", ["cumulative", "categorical"])
@pytest.mark.parametrize("count", [2, 3])
def test_few_classes(family, count):
    case = make(replace(choose(family), classes=("a", "b", "c")[:count]))
    assert_agrees(case)


@pytest.mark.parametrize(
    ("family", "link"),
    [("bernoulli", "probit"), ("binomial", "logit"), ("cumulative", "probit"), ("poisson", "log")],
)
def test_far_predictors(family, link):
    case = make(choose(family, link))
    case.eta["mu"] = np.linspace(-30, 30, 24)
    assert_agrees(case)


@pytest.mark.parametrize("family", ["bernoulli", "binomial", "cumulative"])
def test_the_probit_holds_where_its_probability_underflows(family):
    case = make(choose(family, "probit"))
    case.eta["mu"] = np.linspace(-60, 60, 24)
    assert_agrees(case)


@pytest.mark.parametrize("family", ["gaussian", "lognormal"])
def test_far_censoring(family):
    case = make(choose(family, additions=["cens"]))
    case.eta["mu"] = np.linspace(-50, 50, 24)
    assert_agrees(case)


@pytest.mark.parametrize(("family", "name"), [("beta_binomial", "phi"), ("negbinomial", "shape")])
def test_a_modelled_dispersion_cannot_run_off(family, name):
    case = make(choose(family, modelled=[name]))
    case.eta[name][:] = 70
    target, gradient = in_stan(case)
    limit = choose({"phi": "binomial", "shape": "poisson"}[name])
    assert target == pytest.approx(limit.log_density(*case.arguments).sum(), abs=1e-3)
    assert not gradient[1].any()


@pytest.mark.parametrize("family", ["bernoulli", "binomial", "poisson"])
@pytest.mark.parametrize("link", [None, "identity"])
def test_merged_rows(family, link):
    case = make(choose(family, link, additions=["weights"]))
    likelihood, response = case.likelihood.merged(case.response, np.arange(24) % 5)
    assert_agrees(Case(likelihood, response, {"mu": case.eta["mu"][:5]}, {}))
