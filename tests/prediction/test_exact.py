"""With constant hyperparameters, predictions are the exact GP's."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpformula as gpf
from gpformula.columns import read_new
from tests import exact
from tests.models import fit_as_given, marginal_of, model_of, start_values

ROWS, NEW = exact.table(), exact.table(14, seed=1)
NOISE, DRAWS = 0.6, 2000
LEVEL = exact.times(sd=3)
BASE = {"sigma": f"constant({NOISE})", "Intercept": "normal(4, 3)"}
CURVE = exact.CASES["exp_quad"]


def expected_of(covariance, new=NEW, y=ROWS["y"], noise_variance=NOISE**2):
    mean, sd = exact.posterior(exact.plus(LEVEL, covariance), ROWS, y - 4, noise_variance, new)
    return 4 + mean, sd


def assert_within_monte_carlo_error(table, mean, sd, slack=0.0):
    np.testing.assert_array_less(np.abs(table["estimate"] - mean) / sd, 4.5 / DRAWS**0.5 + slack)
    np.testing.assert_allclose(table["sd"], sd, rtol=4.5 / (2 * DRAWS) ** 0.5 + slack)


def fit_case(name):
    case = exact.CASES[name]
    return fit_as_given(model_of(f"y ~ {case.terms}", ROWS, **BASE, **case.priors))


@pytest.mark.parametrize("name", exact.CASES)
def test_the_conditional_and_its_predictions(name):
    case = exact.CASES[name]
    model = model_of(f"y ~ {case.terms}", ROWS, **BASE, **case.priors)
    design, (mean, sd) = model._design, expected_of(case.covariance)
    # Conditioning magnifies an error in the prior by about the prior variance over the noise's.
    slack = case.error * case.covariance(ROWS, ROWS).max() / NOISE**2

    marginal, values = marginal_of(design, model._source), start_values(design)
    layout, scale, schema = marginal.layout, design.predictors[0].scale, design.schema
    features = design.features(
        read_new(NEW, schema, numbers=schema.numbers, factors=schema.factors).rows
    )
    evidence, conditional = marginal.log_marginal(values)
    found, variance = conditional.moments(
        layout.matrix(features, len(NEW)), layout.level(features, len(NEW))
    )
    np.testing.assert_array_less(np.abs(scale.data(found) - mean) / sd, slack)
    np.testing.assert_allclose(scale.unit * np.sqrt(variance), sd, rtol=slack)
    expected = exact.log_evidence(exact.plus(LEVEL, case.covariance), ROWS, ROWS["y"] - 4, NOISE**2)
    assert evidence == pytest.approx(expected, rel=slack)
    assert_within_monte_carlo_error(fit_as_given(model).predict(NEW), mean, sd, slack)


@pytest.mark.parametrize("terms", ["gp(x, by=h, k=26, c=2.3)", "gp(x, by=h)"])
def test_the_whole_way_through_the_public_interface(terms):
    fit = gpf.fit(f"y ~ {terms}", ROWS, priors=BASE | CURVE.priors, seed=1, progress=False)
    mean, sd = expected_of(exact.CASES["exp_quad by"].covariance)
    assert fit.method == "exact"
    assert_within_monte_carlo_error(fit.predict(NEW), mean, sd, 0 if "k=" in terms else 0.1)


def test_intervals_noise_and_log_likelihood():
    fit, (mean, sd) = fit_case("exp_quad"), expected_of(CURVE.covariance)
    table, draws = fit.predict(NEW, prob=0.8), fit.predict_draws(NEW)
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.quantile(draws, [0.1, 0.9], axis=0))
    np.testing.assert_allclose(table["sd"], draws.std(axis=0, ddof=1))
    noisy = fit.predict(NEW, kind="response", seed=1)
    assert_within_monte_carlo_error(noisy, mean, np.hypot(sd, NOISE))
    np.testing.assert_allclose(fit.log_likelihood(NEW), stats.norm.logpdf(NEW["y"], draws, NOISE))


@pytest.mark.parametrize(
    ("left", "noise_variance"),
    [
        ("y | weights(w)", NOISE**2 / ROWS["w"]),
        ("y | se(s)", ROWS["s"] ** 2),
        ("y | se(s, sigma=True)", ROWS["s"] ** 2 + NOISE**2),
        ("y | se(s) + weights(w)", ROWS["s"] ** 2 / ROWS["w"]),
    ],
)
def test_response_additions(left, noise_variance):
    priors = BASE | CURVE.priors
    if "se(s)" in left:
        del priors["sigma"]
    fit = fit_as_given(model_of(f"{left} ~ {CURVE.terms}", ROWS, **priors))
    expected = expected_of(CURVE.covariance, noise_variance=noise_variance)
    assert_within_monte_carlo_error(fit.predict(NEW), *expected)


def test_an_offset():
    fit = fit_as_given(
        model_of(f"y ~ {CURVE.terms} + offset(log(dose))", ROWS, **BASE, **CURVE.priors)
    )
    mean, sd = expected_of(CURVE.covariance, y=ROWS["y"] - ROWS["log_dose"])
    assert_within_monte_carlo_error(fit.predict(NEW), mean + NEW["log_dose"], sd)


def test_lognormal():
    rows = ROWS.assign(y=np.exp(ROWS["y"]))
    fit = fit_as_given(model_of(f"y ~ {CURVE.terms}", rows, "lognormal", **BASE, **CURVE.priors))
    assert_within_monte_carlo_error(fit.predict(NEW, kind="linear"), *expected_of(CURVE.covariance))
    eta = fit.predict_draws(NEW, kind="linear")
    np.testing.assert_allclose(fit.predict_draws(NEW), np.exp(eta + NOISE**2 / 2))


@pytest.mark.parametrize("prior", ["normal(0, 0.05)", "ridge(constant(0.05))"])
def test_linear_terms_have_their_prior_in_the_datas_units(prior):
    fit = fit_as_given(model_of("y ~ x + v", ROWS, **BASE, b=prior))
    means = ROWS[["x", "v"]].mean()
    covariance = exact.plus(LEVEL, *(exact.times(exact.linear(name), sd=0.05) for name in "xv"))
    origin = pd.DataFrame({"x": [0.0], "v": [0.0]})
    for new, found in ((NEW, fit.predict(NEW)), (origin, fit.summary().loc[["Intercept"]])):
        centred = (each[["x", "v"]] - means for each in (ROWS, new))
        mean, sd = exact.posterior(
            covariance, next(centred), ROWS["y"] - 4, NOISE**2, next(centred)
        )
        assert_within_monte_carlo_error(found, 4 + mean, sd)


@pytest.mark.parametrize(
    ("name", "new"),
    [
        ("bounds", NEW.assign(x=np.linspace(-3, 26, len(NEW)))),
        ("periodic", NEW.assign(x=NEW["x"] + 1e6)),
        ("gr", NEW.assign(g="d")),
        ("singular gr", NEW.assign(g="d")),
        ("related intercepts", NEW.assign(g="d")),
    ],
)
def test_where_there_are_no_data(name, new):
    expected = expected_of(exact.CASES[name].covariance, new)
    assert_within_monte_carlo_error(fit_case(name).predict(new), *expected)


def test_a_masked_term_is_exactly_zero_outside():
    draws = fit_case("gp x zs x mask").predict_draws(NEW, exclude=["Intercept"])
    assert (draws[:, NEW["h"] == "no"] == 0).all() and draws[:, NEW["h"] == "yes"].all()


@pytest.mark.parametrize("name", ["gp x zs", "zs x zs", "gp x zs x mask", "gp x gp x zs"])
def test_zero_sum_curves_sum_to_zero_in_every_draw(name):
    fit = fit_case(name)
    curves = [fit.predict_draws(NEW.assign(g=level), exclude=["Intercept"]) for level in "abc"]
    assert np.abs(sum(curves)).max() < 1e-12 < np.abs(curves).max()


def test_group_effects():
    table = fit_case("slopes").group_effects()
    assert list(table.columns) == ["term", "group", "level", "estimate", "sd", "lower", "upper"]
    assert list(table["term"]) == ["1|id"] * 6 + ["v|id"] * 6
    assert list(table["level"]) == 2 * list("pqrstu")
    members = pd.get_dummies(ROWS["id"]).to_numpy(float)
    x = np.column_stack([np.ones(len(ROWS)), members, members * ROWS[["v"]].to_numpy()])
    prior = np.r_[3, [exact.SDGP] * 6, [0.02 * exact.SDGP] * 6]
    covariance = np.linalg.inv(x.T @ x / NOISE**2 + np.diag(prior**-2))
    mean = covariance @ x.T @ (ROWS["y"] - 4) / NOISE**2
    assert_within_monte_carlo_error(table, mean[1:], np.sqrt(covariance.diagonal())[1:])


@pytest.mark.parametrize(
    ("name", "column"),
    [("slopes", "id"), ("nested", "g"), ("exp_quad by", "h"), ("by x compsym", "id")],
)
def test_new_levels_have_the_priors_covariance(name, column):
    new = NEW.assign(**{column: np.resize(["new", "other"], len(NEW))})
    draws = fit_case(name).predict_draws(new, exclude=["Intercept"], new_levels="sample", seed=1)
    expected = exact.CASES[name].covariance(new, new)
    sd = np.sqrt(expected.diagonal())
    error = (draws.T @ draws / DRAWS - expected) / np.outer(sd, sd)
    assert np.abs(error).max() < 4.5 * (2 / DRAWS) ** 0.5


def test_new_student_levels_are_student():
    priors = {"sd": "constant(2)", "nu[1|id]": "constant(1)"}
    model = model_of('y ~ (1 | gr(id, dist="student"))', ROWS, **priors)
    fit = model.sample(prior_only=True, seed=1, progress=False)
    new = pd.DataFrame({"id": ["p", "new"]})
    for draws in fit.predict_draws(new, terms=["1|id"], new_levels="sample", seed=1).T:
        assert stats.kstest(draws, stats.cauchy(scale=2).cdf).pvalue > 1e-3
