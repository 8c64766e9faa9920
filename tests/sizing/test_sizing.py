import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.gaussian_process.kernels import RBF, Matern

import gpformula as gpf
from gpformula import fitting
from gpformula.pilot.pilot import run_pilot
from gpformula.sizing.basis import Basis
from tests.samplers.support import QUIET, rippled, wave

ROWS, NOISE = 300, 0.2
KERNELS = {
    "exp_quad": RBF,
    "matern52": lambda lscale: Matern(lscale, nu=2.5),
    "matern32": lambda lscale: Matern(lscale, nu=1.5),
    "matern12": lambda lscale: Matern(lscale, nu=0.5),
}
INPUTS = {
    "even": lambda rng: rng.uniform(0, 1, ROWS),
    "clumped": lambda rng: rng.choice([0.05, 0.3, 0.38, 0.9], ROWS) + rng.normal(0, 0.03, ROWS),
    "skewed": lambda rng: rng.lognormal(0, 0.9, ROWS) / 12,
}


def path(cov, lscale):
    def draw(x, rng):
        covariance = KERNELS[cov](lscale)(x[:, None]) + 1e-9 * np.eye(len(x))
        return np.linalg.cholesky(covariance) @ rng.normal(size=len(x))

    return cov, draw


SIGNALS = {
    "nothing": ("exp_quad", lambda x, rng: 0 * x),
    "straight": ("exp_quad", lambda x, rng: 3 * x),
    "three cycles": ("exp_quad", lambda x, rng: np.sin(19 * x)),
    "forty cycles": ("exp_quad", lambda x, rng: np.sin(250 * x)),
    "ripple on a trend": ("exp_quad", lambda x, rng: 4 * x + 0.4 * np.sin(150 * x)),
    "smooth": path("matern52", 0.1),
    "rough": path("matern32", 0.08),
    "roughest": path("matern12", 1.0),
}


def distance_from_exact(model, kernel_at, inputs, y):
    """At the pilot's hyperparameters: the largest gap to the exact GP's mean, in its sds."""
    pilot = model._basis.pilot
    design, layout = pilot.design, pilot.marginal.layout
    found = {h.label: float(h.scale.data(pilot.values[h.name])) for h in design.space.hypers}
    centre, spread = map(float, re.findall(r"[-\d.e]+(?=[,)])", model.priors["prior"]["Intercept"]))
    prior = found["sdgp[f]"] ** 2 * kernel_at(found)(inputs) + spread**2
    gain = np.linalg.solve(prior + found["sigma"] ** 2 * np.eye(len(y)), prior)
    mean, sd = centre + (y - centre) @ gain, np.sqrt(np.diag(prior - prior @ gain))
    features = design.features(model._source.rows)
    ours = pilot.marginal.conditional(pilot.values).moments(
        layout.matrix(features, len(y)), layout.level(features, len(y))
    )[0]
    return np.max(abs(design.predictors[0].scale.data(ours) - mean) / sd), found["sigma"]


@pytest.mark.parametrize("spread", INPUTS)
@pytest.mark.parametrize("signal", SIGNALS)
def test_an_automatic_basis_gives_the_exact_gp_and_the_noise(signal, spread):
    rng = np.random.default_rng(0)
    (cov, curve), x = SIGNALS[signal], INPUTS[spread](rng)
    y = curve(x, rng) + rng.normal(0, NOISE, ROWS)
    model = gpf.Model(f'y ~ gp(x, cov="{cov}", name="f")', {"x": x, "y": y})
    gap, sigma = distance_from_exact(model, lambda h: KERNELS[cov](h["lscale[f]"]), x[:, None], y)
    assert gap < 0.25
    assert sigma == pytest.approx(NOISE, rel=0.2)


def test_two_inputs_are_sized_apart_and_pruned():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(0, 1, (400, 2)) * [1, 1e4]
    y = np.sin(14 * inputs[:, 0]) + inputs[:, 1] / 5e3 + rng.normal(0, NOISE, 400)
    model = gpf.Model('y ~ gp(a, b, name="f")', {"a": inputs[:, 0], "b": inputs[:, 1], "y": y})
    exact = lambda h: RBF([h["lscale[f, a]"], h["lscale[f, b]"]])  # noqa: E731
    assert distance_from_exact(model, exact, inputs, y)[0] < 0.25
    (kernel,) = model._basis.pilot.design.sized_kernels.values()
    assert kernel.frequency[0] > 2 * kernel.frequency[1]
    assert kernel.size < 0.9 * np.prod(kernel.k)


def test_a_k_that_hides_the_signal_is_reported_with_a_cure_that_works():
    rows = wave(400, cycles=15)
    with pytest.warns(gpf.ModelWarning, match=r"gp\(x\) needs k >= \d+ .*\(k=8\b") as caught:
        fit = gpf.fit("y ~ gp(x, k=8, c=1.5)", rows, method="laplace", **QUIET)
    assert len(caught) == 1
    (row,) = fit.diagnostics().approximation.itertuples()
    assert (row.k, row.c, row.ok, fit.diagnostics().ok) == (8, 1.5, False, False)
    cure = f"y ~ gp(x, k={row.k_needed}, c={max(row.c, row.c_needed)})"
    cured = gpf.fit(cure, rows, method="laplace", **QUIET)
    assert cured.summary().loc["sigma", "estimate"] == pytest.approx(0.3, rel=0.1)


def test_a_tight_boundary_is_reported():
    rows = wave(1000).assign(y=lambda d: d["y"] - d["truth"] + 8 * d["x"])
    with pytest.warns(gpf.ModelWarning, match=r"c >= [\d.]+ \(.*c=1.01 "):
        gpf.fit("y ~ gp(x, k=40, c=1.01)", rows, method="laplace", **QUIET)


def test_only_the_term_at_fault_is_blamed():
    rows = wave(500, cycles=8).assign(z=np.random.default_rng(5).uniform(size=500))
    rows["y"] += np.sin(5 * rows["z"])
    model = gpf.Model("y ~ gp(z, k=20, c=2.5) + gp(x, k=6, c=1.5)", rows)
    assert [verdict.ok for verdict in model._basis.checks] == [True, False]


@pytest.mark.parametrize(("given", "field", "value"), [("k=25", "k", 25), ("c=2.5", "c", 2.5)])
def test_what_the_user_gave_stays_while_the_rest_is_chosen(given, field, value):
    fit = gpf.fit(f"y ~ gp(x, {given})", wave(), method="laplace", **QUIET)
    assert fit.diagnostics().approximation[field].item() == value
    assert np.sqrt(np.mean((fit.predict()["estimate"] - wave()["truth"]) ** 2)) < 0.1


def test_bounds_keep_the_prior_variance_out_to_their_ends():
    priors = {"Intercept": "constant(0)", "sdgp": "constant(1)", "lscale": "constant(0.15)"}
    fit = gpf.fit("y ~ gp(x, bounds=(0, 3))", wave(), priors=priors, **QUIET)
    np.testing.assert_allclose(fit.predict({"x": [2.0, 3.0]})["sd"], 1, rtol=0.1)


def test_variance_kept_is_the_share_of_the_spectrum_in_the_basis():
    rows = wave().assign(y=lambda d: d["y"] - d["truth"])
    priors = {"sdgp": "constant(2)", "lscale": "constant(0.02)"}
    fit = gpf.fit("y ~ gp(x, k=24, c=1.5)", rows, priors=priors, prior_only=True, **QUIET)
    (row,) = fit.diagnostics().approximation.itertuples()
    top = 24.5 * np.pi / (1.5 * np.ptp(rows["x"]))
    assert row.variance_kept == pytest.approx(2 * norm.cdf(0.02 * top) - 1, rel=0.02)
    assert row.sdgp_adjusted == pytest.approx(2 * row.variance_kept**0.5)


def undersized(rows):
    """An automatic basis as if the pilot had cut it far too short."""
    basis = gpf.Model("y ~ gp(x)", rows)._basis
    design = basis.pilot.design
    small = design.resized(
        {site: kernel.resized([5]) for site, kernel in design.sized_kernels.items()}
    )
    return Basis(basis.asked, run_pilot(small, basis.pilot.training), basis.sizing, basis.checks)


def test_a_basis_that_fails_in_the_posterior_is_enlarged_and_says_so():
    settings = fitting.Settings(method="laplace", **QUIET)
    basis, posterior, verdicts = fitting.fit_basis(undersized(wave(cycles=4)), settings)
    assert "enlarged" in posterior.notes[0]
    assert verdicts[0].ok
    assert posterior.weights.shape[1] == basis.pilot.design.size > 12


def test_a_basis_that_cannot_be_enlarged_is_a_problem(monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_ENLARGEMENTS", 0)
    settings = fitting.Settings(method="laplace", **QUIET)
    basis, posterior, verdicts = fitting.fit_basis(undersized(wave(cycles=4)), settings)
    assert not verdicts[0].ok
    assert basis.checks[0].ok  # other draws of the same model are judged afresh
    assert "enlarged" not in " ".join(posterior.notes)


def test_the_pilot_is_lazy_and_deterministic():
    first, second = (gpf.Model("count ~ gp(x)", wave(), "poisson") for _ in range(2))
    assert "lscale[gp(x)]" in repr(first)
    assert first._known_basis is None
    assert first.stan_code == second.stan_code
    np.testing.assert_equal(first.stan_data, second.stan_data)


def test_trend_and_seasons_on_dates_are_recovered():
    rng = np.random.default_rng(0)
    days = np.arange(1100)
    truth = days / 500 + np.sin(2 * np.pi * days / 365.25) + 0.5 * (days % 7 > 4)
    rows = pd.DataFrame({"date": pd.date_range("2020-01-06", periods=len(days))})
    rows["y"] = rng.normal(truth, 0.3)
    seasons = (f'gp(date, cov="periodic", period={period})' for period in (365.25, 7))
    fit = gpf.fit(f"y ~ gp(date) + {' + '.join(seasons)}", rows, **QUIET)
    assert np.sqrt(np.mean((fit.predict()["estimate"] - truth) ** 2)) < 0.06


@pytest.mark.parametrize("seed", range(3))
def test_a_basis_must_hold_every_weighty_mode_not_only_the_smooth_one(seed):
    rows, priors, _ = rippled(seed, 0.4)
    formulas = (f"y ~ gp(x, k={k}, c=2.5)" for k in (12, 140))
    small, large = (gpf.Model(formula, rows, priors=priors)._basis for formula in formulas)
    assert len(small.sizing.pilot.modes) > 1
    assert (small.checks[0].ok, large.checks[0].ok) == (False, True)


def test_under_the_size_limit_the_reference_basis_is_no_coarser_than_the_given_one(monkeypatch):
    monkeypatch.setattr("gpformula.sizing.budget.MOST_AUTOMATIC", 100)
    rng = np.random.default_rng(0)
    x, z = rng.uniform(0, 1, (2, 1000))
    rows = {"x": x, "z": z, "y": rng.normal(np.sin(4 * x) * np.cos(3 * z), 0.1)}
    basis = gpf.Model('y ~ gp(x, z, k=14, c=1.2, iso=True, cov="matern12")', rows)._basis
    (given,), (term,) = basis.asked.sized_kernels.values(), basis.sizing.terms.values()
    assert (term.reference.kernel.frequency > given.frequency).all()


def test_draws_from_the_prior_say_that_their_basis_is_untested():
    fit = gpf.fit("y ~ gp(x, k=2, c=1.05)", wave(), prior_only=True, **QUIET)
    assert "nothing to test a basis on" in fit.diagnostics().notes[0]


def test_three_harmonics_suffice_for_a_week_of_whole_days():
    rng = np.random.default_rng(0)
    day = np.arange(400)
    rows = {"day": day, "y": rng.normal(np.sin(day / 80) + 3 * (day % 7 == 5), 0.2)}
    model = gpf.Model('y ~ gp(day) + gp(day, cov="periodic", period=7, k=3)', rows)
    assert [verdict.ok for verdict in model._basis.checks] == [True, True]


@pytest.mark.parametrize("noise", [1e-3, 1e-4])
def test_data_with_very_little_noise_are_fitted(noise):
    rows = wave(noise=noise)
    fit = gpf.fit("y ~ gp(x)", rows, **QUIET)
    assert fit.summary().loc["sigma", "estimate"] == pytest.approx(noise, rel=0.2)
    assert (fit.predict()["estimate"] - rows["truth"]).abs().max() < 3 * noise


def test_many_terms_are_sized_against_narrow_stand_ins_for_each_other():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(size=(300, 7)), columns=list("abcdefg"))
    rows["y"] = rng.normal(np.sin(25 * rows["a"]) + 2 * rows["b"], NOISE)
    model = gpf.Model("y ~ " + " + ".join(f"gp({x})" for x in "abcdefg"), rows)
    pilot = model._basis.pilot
    found = {h.label: float(h.scale.data(pilot.values[h.name])) for h in pilot.design.space.hypers}
    prior = (2.5 * rows["y"].std()) ** 2 + sum(
        found[f"sdgp[gp({x})]"] ** 2 * RBF(found[f"lscale[gp({x})]"])(rows[[x]]) for x in "abcdefg"
    )
    gain = np.linalg.solve(prior + found["sigma"] ** 2 * np.eye(300), prior)
    mean = rows["y"].mean() + (rows["y"] - rows["y"].mean()) @ gain
    matrix = pilot.marginal.layout.matrix(pilot.design.features(model._source.rows), 300)
    ours = pilot.marginal.conditional(pilot.values).moments(matrix, np.zeros(300, int))[0]
    gaps = (pilot.design.predictors[0].scale.data(ours) - mean) / np.diag(
        prior - prior @ gain
    ) ** 0.5
    assert np.abs(gaps).max() < 0.25
