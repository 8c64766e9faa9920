"""reduce(): the projection against direct optimisation, and the choice on known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import gpformula as gpf
from gpformula.formula import parse
from gpformula.gaussian.expansion.observations import Observations
from gpformula.results.reduction import scoring
from gpformula.results.reduction.candidates import candidates_of, formula_without
from gpformula.results.reduction.divergences import divergence_for
from gpformula.results.reduction.projection import Projector, projected_fit
from tests.results.effects_support import KIN, quick_fit, table

LONGER = {"draws": 100, "warmup": 100, "max_treedepth": 8}


def projection(fit, dropped):
    """The divergence per draw, and the projected draws as a fit."""
    fitted = fit._fitted
    kind, draws = divergence_for(fitted.design.likelihood), np.arange(fitted.posterior.count)
    observations = Observations(fitted.design, fitted.source.rows, merge=False)
    found = Projector(fitted, observations, kind, draws).project(dropped)
    return found.kl, gpf.Fit(fit.model, projected_fit(fitted, kind, [found]))


def test_a_gaussian_projection_is_least_squares_and_moves_the_rest_to_sigma():
    data, wide = table().assign(z=lambda d: d["z"] + d["x"] + 50), "normal(0, 1000)"
    fit = quick_fit("y ~ x + z + g", data, priors={"b": wide, "Intercept": wide})
    kl, small = projection(fit, {"z", "g"})
    mu, X = fit.predict_draws(), np.column_stack([np.ones(len(data)), data["x"]])
    coefficients, squares = np.linalg.lstsq(X, mu.T)[:2]
    sigma = np.sqrt(fit.draws()["sigma"] ** 2 + squares / len(data))
    np.testing.assert_allclose(small.draws()[["Intercept", "x"]], coefficients.T, atol=1e-6)
    np.testing.assert_allclose(small.draws()["sigma"], sigma)
    np.testing.assert_allclose(kl, len(data) * np.log(sigma / fit.draws()["sigma"]))


def test_the_change_of_a_flexible_term_is_penalised_by_its_prior():
    data = table()
    priors = {"sd": "constant(0.1)", "sigma": "constant(1)"}
    fit = quick_fit("y | se(w) ~ 0 + z + (1 | station)", data, priors={"sd": priors["sd"]})
    Z = pd.get_dummies(data["station"]).to_numpy(float)
    covariance = 0.1**2 * Z @ Z.T
    lost, own = (fit.predict_draws(terms=[name]) for name in ("z", "1|station"))
    taken = lost @ np.linalg.solve(covariance + np.diag(data["w"] ** 2), covariance)
    np.testing.assert_allclose(projection(fit, {"z"})[1].predict_draws(), own + taken, atol=1e-6)


@pytest.mark.parametrize(
    ("left", "family", "link", "inverse", "divergence"),
    [
        ("count", "poisson", "log", np.exp, special.kl_div),
        (
            "yes | trials(n)",
            "binomial",
            "probit",
            special.ndtr,
            lambda a, b: table()["n"].to_numpy() * stats.entropy([a, 1 - a], [b, 1 - b]),
        ),
    ],
)
def test_a_projection_minimises_the_divergence(left, family, link, inverse, divergence):
    wide, x = "normal(0, 30)", table()["x"].to_numpy()
    priors = {"b": wide, "Intercept": wide}
    fit = quick_fit(f"{left} ~ x + z + g", table(), family, link=link, priors=priors)
    kl, small = projection(fit, {"z", "g"})
    mu = fit.predict_draws(kind="mu")[3]
    best = optimize.minimize(lambda b: divergence(mu, inverse(b[0] + b[1] * x)).sum(), [0, 0])
    np.testing.assert_allclose(small.draws()[["Intercept", "x"]].iloc[3], best.x, atol=2e-3)
    assert kl[3] == pytest.approx(best.fun, rel=1e-4)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("positive ~ z + g", "gamma"),
        ("positive ~ z + g", "lognormal"),
        ("count ~ z + g", "negbinomial"),
        ("grade ~ z + g", "categorical"),
        (["y ~ z + g", "sigma ~ x"], "gaussian"),
    ],
)
def test_the_divergence_is_the_expected_loss_of_log_density(formula, family):
    """With responses simulated from one draw; a shape stays the full model's in `kl`."""
    data = table()
    priors = {"shape": "constant(8)"} if family in ("gamma", "negbinomial") else {}
    fit = quick_fit(formula, data, family, priors=priors, chains=1, draws=1)
    kl, small = projection(fit, {"z", "mumid_z", "muhigh_z"})
    if priors:
        assert small.draws()["shape"].item() < 8
        small._fitted.scalars["shape"][:] = 8
    many, name = pd.concat([data] * 300), parse(formula).left.response.name
    y = fit.predict_draws(many, kind="response", seed=1)[0]
    many[name] = data["grade"].cat.categories[y] if name == "grade" else y
    losses = (fit.log_likelihood(many) - small.log_likelihood(many)).reshape(300, -1).sum(axis=1)
    assert kl.item() == pytest.approx(losses.mean(), abs=4 * stats.sem(losses))
    assert kl.item() > 10 * stats.sem(losses)


@pytest.mark.parametrize(
    ("left", "family"), [("y", "gaussian"), ("count", "poisson"), ("grade", "categorical")]
)
def test_the_true_terms_are_found(left, family):
    formula = f"{left} ~ w + gp(v, k=8, c=2) + z + (1 | station) + gp(x, k=12, c=2) + g"
    fit = quick_fit(formula, table(), family, **LONGER)
    found = fit.reduce()
    assert sorted(found.selected) == ["g", "gp(x)", "z"]
    assert parse(found.formula) == parse(f"{left} ~ z + gp(x, k=12, c=2) + g")
    path = found.path
    assert len(path) == 7
    assert (path["kl"].diff()[1:] < 0).all()
    np.testing.assert_allclose(path[["kl", "elpd_diff", "se_diff"]].iloc[-1], 0)
    assert (path["elpd_diff"] + path["se_diff"] >= 0).idxmax() == 3
    some = table()[["x", "z", "g"]]
    assert np.corrcoef(found.predict(some)["estimate"], fit.predict()["estimate"])[0, 1] > 0.98
    assert sorted(fit.reduce(search="relevance").selected) == sorted(found.selected)


def test_smooth_monotonic_and_correlated_terms_are_candidates():
    formula = "y ~ s(x, k=8) + mo(visit) + mo(visit):g + (1 + z | station)"
    fit = quick_fit(formula, table(), draws=50, max_treedepth=5)
    found = fit.reduce()
    names = {"s(x)", "mo(visit)", "mo(visit):g", "1|station", "z|station"}
    assert set(found.path["term"][1:]) == names
    assert {"s(x)", "z|station"} <= set(found.selected)
    gpf.Model(found.formula, table())
    # One of two correlated effects goes, and the other stays.
    effects = projection(fit, {"1|station"})[1].group_effects().groupby("term")["sd"].max()
    assert effects["1|station"] == 0 < effects["z|station"]
    steps = fit.average_effects("visit").data["contrast"]
    assert steps.tolist() == [f"{level} - 1" for level in range(2, 6)]


@pytest.fixture(scope="module")
def crossed():
    data = table().assign(y=lambda d: d["y"] + 3 * (d["v"] - 0.5) * np.where(d["h"], 1, -1))
    data["v"] -= 0.5
    data["s"] = np.where(data["h"], 1.0, -1.0)
    return quick_fit("y ~ sin(2 * x) + w + v * s + z", data, **LONGER)


def test_a_product_brings_its_main_effects_unless_asked(crossed):
    assert crossed.reduce(["w", "v", "s", "v:s"]).selected[2:] == ["v:s"]
    found = crossed.reduce(["w", "v", "s", "v:s"], hierarchy=False)
    assert found.path["term"].tolist()[:2] == ["Intercept + sin(2 * x) + z", "v:s"]
    assert found.kept == ["Intercept", "sin(2 * x)", "z"]


def test_the_scores_are_those_of_leave_one_out_and_of_refits(crossed, monkeypatch):
    found = crossed.reduce("z", seed=1)
    refit = crossed.update(". ~ . - z", draws=500)
    np.testing.assert_allclose(found.path["elpd"], [refit.loo().elpd, crossed.loo().elpd], atol=3)
    monkeypatch.setattr(scoring, "_BATCH_ENTRIES", 5_000)
    pd.testing.assert_frame_equal(crossed.reduce("z", seed=1).path, found.path, rtol=1e-3)


def test_it_prints_and_plots(crossed):
    found = crossed.reduce()
    for text in (repr(found), found._repr_html_()):
        assert "← selected" in text
    ax = found.plot().axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()[1:3]] == [
        f"+ {term}" for term in found.selected[:2]
    ]


@pytest.mark.parametrize(
    ("names", "left"),
    [
        (["1|station"], "`sigma` + gp(x, k=4) + gr(g, cov=A) + (0 + z + g || station)"),
        (["g[T.b]|station", "sigma"], "gp(x, k=4) + gr(g, cov=A) + (1 + z || station)"),
        (None, "1"),
    ],
)
def test_the_formula_without_some_terms(names, left):
    right = "sigma + gp(x, k=4) + gr(g, cov=A) + (1 + z + g || station)"
    data = table().assign(sigma=table()["v"])
    design = gpf.Model([f"y ~ {right} + offset(w)", "sigma ~ x"], data, data2={"A": KIN})._design
    found = formula_without(design, candidates_of(design, names))
    assert parse(found) == parse([f"y ~ {left} + offset(w)", "sigma ~ x"])


@pytest.mark.parametrize(
    ("formula", "family", "arguments", "message"),
    [
        ("y ~ x", "student", {}, "exponential families: gaussian"),
        ("y | cens(censored) ~ x", "gaussian", {}, r"a response with cens\(\)"),
        ("y ~ 1", "gaussian", {}, "no term to choose"),
        ("y ~ x", "gaussian", {"terms": ["Intercept"]}, "always keeps 'Intercept'"),
        ("y ~ x", "gaussian", {"terms": ["xx"]}, "Did you mean 'x'"),
        ("y ~ x", "gaussian", {"search": "backward"}, "search must be one of"),
    ],
)
def test_refusals(formula, family, arguments, message):
    with pytest.raises(gpf.Error, match=message):
        quick_fit(formula, table(), family).reduce(**arguments)


def test_a_row_that_is_left_out_has_no_part_in_its_projection():
    data = table()[:60]
    fit = quick_fit("y | se(w) ~ 0 + z + (1 | station)", data, priors={"sd": "constant(2)"})
    fitted, Z = fit._fitted, pd.get_dummies(data["station"]).to_numpy(float)
    observations = Observations(fitted.design, fitted.source.rows, merge=False)
    projector = Projector(fitted, observations, divergence_for(fitted.design.likelihood), [0, 1])
    lost, own = (fit.predict_draws(terms=[name])[:2] for name in ("z", "1|station"))
    covariance = 4 * Z @ Z.T
    noisy = covariance + np.diag(data["w"] ** 2)
    for row in range(len(data)):
        rest = np.arange(len(data)) != row
        own[:, row] += lost[:, rest] @ np.linalg.solve(noisy[rest][:, rest], covariance[rest, row])
    np.testing.assert_allclose(projector.project({"z"}, left_out=True).eta["mu"], own, atol=1e-6)
