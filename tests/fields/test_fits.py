"""Fits in the exact and the nearest-neighbour forms, and the choice of form."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gpformula as gpf
from gpformula.design.fields.forms import fields_of
from gpformula.gaussian.surrogates.emulator import Emulator
from gpformula.samplers import choice
from gpformula.samplers.settings import Settings
from tests import exact
from tests.exact import stationary, times
from tests.fields.test_densities import FORMS, TERMS, constants, repeated
from tests.models import MATRICES, model_of, pilot_as_given

QUIET = {"seed": 1, "progress": False}
ROUGH = times(stationary("matern32", x=0.08, u=0.08), sd=1)
FIXED = constants(sdgp=1, lscale=0.08)


def rough_map(n, seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"x": rng.random(n), "u": rng.random(n)})
    rows["f"] = np.linalg.cholesky(ROUGH(rows, rows) + 1e-9 * np.eye(n)) @ rng.normal(size=n)
    return rows.assign(
        y=rows["f"] + rng.normal(0, 0.3, n), count=rng.poisson(np.exp(1 + rows["f"]))
    )


def assert_close(table, mean, sd, shift=0.1, stretch=0.06):
    assert (np.abs(table["estimate"] - mean) <= shift * sd + 1e-5).all()
    np.testing.assert_allclose(table["sd"], sd, rtol=stretch, atol=1e-5)


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", TERMS)
def test_predictions_are_the_dense_gps(name, form):
    (term, correlation, fixed), rows = TERMS[name], repeated()
    new = exact.table(20, seed=1).assign(x=lambda t: 2 * t["x"] - 5)
    priors = constants(sdgp=1.7, sigma=0.6, **fixed) | {"Intercept": "normal(4, 2)"}
    formula = f"y ~ {term.replace('FORM', form)}"
    fit = gpf.fit(formula, rows, priors=priors, data2=MATRICES, **QUIET)
    covariance = exact.plus(times(correlation, sd=1.7), times(sd=2))
    mean, sd = exact.posterior(covariance, rows, rows["y"] - 4, 0.36, new)
    assert_close(fit.predict(new), mean + 4, sd)


@pytest.fixture(scope="module", params=['approx="exact"', "neighbours=40"])
def mapped(request):
    rows = rough_map(400)
    formula = f'y ~ 0 + gp(x, u, iso=True, cov="matern32", {request.param})'
    return rows, gpf.fit(formula, rows, priors=FIXED | constants(sigma=0.3), **QUIET)


def test_draws_are_joint_and_fixed_by_the_row(mapped):
    rows, fit = mapped
    new = pd.DataFrame(np.random.default_rng(2).uniform(0.7, 1.1, (300, 2)), columns=["x", "u"])
    draws = fit.predict_draws(new, seed=1)
    cross = ROUGH(new, rows)
    covariance = ROUGH(new, new) - cross @ np.linalg.solve(
        ROUGH(rows, rows) + 0.09 * np.eye(400), cross.T
    )
    assert draws.mean(axis=1).std() == pytest.approx(covariance.mean() ** 0.5, rel=0.12)
    assert_close(fit.predict(new), *exact.posterior(ROUGH, rows, rows["y"], 0.09, new), shift=0.15)
    np.testing.assert_allclose(fit.predict_draws(new[7:9], seed=2), draws[:, 7:9], atol=1e-9)


def test_loo_is_the_dense_gps(mapped):
    rows, fit = mapped
    precision = np.linalg.inv(ROUGH(rows, rows) + 0.09 * np.eye(400))
    sd = precision.diagonal() ** -0.5
    expected = norm.logpdf(precision @ rows["y"] * sd**2, scale=sd)
    assert np.abs(fit.loo().pointwise - expected).mean() < 0.01
    folds = fit.kfold(k=2)
    held, seen = (rows[folds._folds == k] for k in (0, 1))
    mean, sd = exact.posterior(ROUGH, seen, seen["y"], 0.09, held)
    expected = norm.logpdf(held["y"], mean, np.hypot(sd, 0.3))
    assert np.abs(np.asarray(folds.pointwise)[held.index] - expected).mean() < 0.01


def test_a_saved_fit_predicts_the_same(mapped, tmp_path):
    rows, fit = mapped
    fit.save(tmp_path / "map.gpf")
    loaded = gpf.load(tmp_path / "map.gpf")
    pd.testing.assert_frame_equal(loaded.predict(rows[:20]), fit.predict(rows[:20]))
    table = loaded.diagnostics().approximation
    assert table["ok"].all() and np.isinf(table["c"]).all()
    assert (table["k"] == 400).all() == (table["approx"] == "exact").all()
    assert loaded.diagnostics().ok


def test_emulated_chains_have_the_posterior_of_a_grid():
    rows = rough_map(300)
    model = gpf.Model(
        'y ~ gp(x, u, iso=True, cov="matern32", approx="exact")', rows, priors=constants(sigma=0.3)
    )
    fit, pilot = model.sample(**QUIET), model._basis.pilot
    assert "emulated" in repr(fit) and "not exact" in fit.diagnostics().notes[-1]
    mode, steps = pilot.modes[0], np.linspace(-5, 5, 15)
    grid = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)
    grid = mode.point + grid @ np.linalg.cholesky(mode.covariance).T
    shares = np.exp(pilot.marginal.densities(grid) - mode.density)
    mean = np.average(grid, 0, shares)
    sd = np.sqrt(np.average((grid - mean) ** 2, 0, shares))
    draws = pilot.design.space.point(fit._fitted.posterior.values)
    assert (np.abs(draws.mean(axis=0) - mean) < 0.1 * sd).all()
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.08)


def test_an_emulator_holds_where_its_nodes_nearly_coincide():
    model = gpf.Model('y ~ gp(x, u, cov="matern32", approx="exact")', rough_map(200))
    assert model.stan_code
    pilot, rng = model._basis.pilot, np.random.default_rng(0)
    mode = pilot.modes[0]
    nodes = rng.multivariate_normal(mode.point, 2.5 * mode.covariance, 150)
    nodes = np.vstack([nodes, nodes[:30] + rng.normal(0, 1e-5, (30, 4))])
    emulated = Emulator.of(pilot.marginal, pilot.modes, 1).extended(nodes).marginal
    points = rng.multivariate_normal(mode.point, mode.covariance, 20)
    np.testing.assert_allclose(
        emulated.densities(points), pilot.marginal.densities(points), rtol=0, atol=0.1
    )


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
@pytest.mark.parametrize("form", ['approx="exact"', "neighbours=5"])
def test_a_latent_field_is_the_gp_of_its_basis_under_both_samplers(form):
    rows = exact.table(40)
    new = pd.DataFrame({"x": np.linspace(-1, 12, 14)})

    def predicted(form, **options):
        formula, priors = (
            f'count ~ gp(x, cov="matern52", {form})',
            {"lscale": "lognormal(0.7, 0.3)"},
        )
        fit = gpf.fit(formula, rows, "poisson", priors=priors, chains=2, **QUIET, **options)
        return fit.predict(new, kind="linear")

    expected = predicted("k=60, c=3")
    for method in ("alternating", "nuts"):
        found = predicted(form, method=method, draws=600)
        assert_close(found, expected["estimate"], expected["sd"], shift=0.25, stretch=0.2)


@pytest.mark.parametrize("family, response", [("gaussian", "y"), ("poisson", "count")])
def test_a_far_input_makes_the_term_exact(family, response):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": np.r_[rng.random(80), 9999]})
    truth = np.sin(6 * np.pi * rows["x"])
    rows = rows.assign(y=truth + rng.normal(0, 0.2, 81), count=rng.poisson(np.exp(2 + truth)))
    with pytest.warns(gpf.ModelWarning, match="code for a missing value"):
        model = gpf.Model(f"{response} ~ gp(x)", rows, family)
    fit = model.sample(chains=2, **QUIET)
    assert fit.diagnostics().approximation["approx"].tolist() == ["exact"]
    error = (
        fit.predict(rows[:80], kind="linear")["estimate"] - truth[:80] - 2 * (family == "poisson")
    )
    assert np.sqrt(np.mean(error**2)) < 0.2


def test_a_long_rough_series_takes_neighbours_and_its_cycle_keeps_a_basis():
    rng, t = np.random.default_rng(0), np.arange(2000.0)
    walk = np.convolve(rng.normal(size=2040), 0.8 ** np.arange(41), "valid")
    rows = pd.DataFrame({"t": t, "y": walk + np.sin(2 * np.pi * t / 7) + rng.normal(0, 0.3, 2000)})
    model = gpf.Model('y ~ gp(t, cov="matern12") + gp(t, cov="periodic", period=7)', rows)
    design = model._basis.pilot.design
    assert [field.form for field in fields_of(design).values()] == ["nngp"]
    assert len(design.sized_kernels) == 1


def test_too_few_neighbours_are_a_problem():
    with pytest.warns(gpf.ModelWarning, match="needs more than 1 neighbours"):
        gpf.fit("y ~ gp(x, u, neighbours=1)", rough_map(300), chains=2, draws=300, **QUIET)


def test_what_cannot_be_fitted_is_refused_with_the_cure():
    rows = pd.DataFrame(np.random.default_rng(0).random((50_000, 2)), columns=["x", "y"])
    with pytest.raises(gpf.DataError, match=r'50,000 distinct inputs.*Use approx="nngp"'):
        gpf.Model('y ~ gp(x, approx="exact")', rows)
    with pytest.raises(gpf.FormulaError, match="a product has only one"):
        gpf.Model('y ~ gp(x, approx="exact"):gp(u, k=3)', exact.table())


def test_a_grid_with_little_noise_gets_its_mode():
    """Short differences of its density are rounding error, and once led far along the ridge."""
    x, u = (each.ravel() for each in np.meshgrid(*[np.linspace(0, 1, 30)] * 2))
    y = np.sin(3 * x) * np.cos(2 * u) + np.random.default_rng(0).normal(0, 1e-3, len(x))
    model = gpf.Model('y ~ gp(x, u, cov="matern32", neighbours=10)', {"x": x, "u": u, "y": y})
    assert model.stan_code
    marginal, far = model._basis.pilot.marginal, np.array([7.0, 4.0, 4.0, -5.0])
    steps = 0.02 * np.eye(4)
    slopes = (marginal.densities(far + steps) - marginal.densities(far - steps)) / 0.04
    np.testing.assert_allclose(marginal.density_and_gradient(far)[1], slopes, rtol=0.05, atol=3)


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
def test_a_small_surface_is_exact_and_can_be_drawn_and_reduced():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.random((150, 4)), columns=["x", "u", "w", "decoy"])
    rows["y"] = np.sin(7 * rows.x) * np.cos(5 * rows.u) + 2 * rows.w + rng.normal(0, 0.2, 150)
    fit = gpf.fit("y ~ gp(x, u) + w + decoy", rows, draws=200, **QUIET)
    assert set(fit.diagnostics().approximation["approx"]) == {"exact"}
    assert [ax.get_title() for ax in fit.diagnostics().plot().axes] == ["gp(x, u): exact"] * 2
    found, new = fit.reduce(), rows[:20].assign(x=lambda t: t.x + 0.01)
    assert sorted(found.selected) == ["gp(x, u)", "w"]
    refit = fit.update(found.formula).predict(new)
    assert_close(found.predict(new), refit["estimate"], refit["sd"], shift=0.4, stretch=0.25)


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
def test_a_latent_field_has_its_own_draws_at_its_sites_and_is_continuous_there():
    rows = exact.table(40)
    fit = gpf.fit('count ~ 0 + gp(x, approx="exact")', rows, "poisson", draws=100, **QUIET)
    at, beside = (fit.predict_draws(rows.assign(x=rows.x + h), kind="linear") for h in (0, 1e-6))
    stored = fit._fitted.design.predictors[0].scale.unit * fit._fitted.posterior.weights
    np.testing.assert_allclose(np.sort(at), np.sort(stored))
    assert (np.abs(at - beside).mean(axis=0) < 0.1 * at.std(axis=0)).all()


@pytest.mark.filterwarnings("ignore:This fit should not be trusted")
def test_a_field_without_a_derivative_says_so():
    x = np.random.default_rng(0).uniform(0, 1, (2, 40))
    rows, formula = (
        {"x": x[0], "z": x[1], "y": np.sin(x[0] * 50)},
        'y ~ z + gp(x, cov="matern12", approx="exact")',
    )
    fit = gpf.fit(formula, rows, chains=1, draws=20, seed=1, progress=False)
    fit.average_effects("z")
    for ask in (fit.slopes, fit.average_effects):
        with pytest.warns(gpf.ModelWarning, match="too rough to have a slope in x"):
            ask("x")


def test_nuts_is_charged_for_a_latent_root():
    x = np.random.default_rng(0).uniform(0, 1, 200)
    pilot = pilot_as_given(
        model_of('y ~ gp(x, approx="exact")', {"x": x, "y": 2 + np.sin(99 * x**2)}, "gamma")
    )
    assert choice.choose_samplers(pilot, Settings(seed=1))[0].name == "alternating"
