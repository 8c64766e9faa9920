import warnings

import numpy as np
import pytest
from scipy import stats

import gpformula as gpf
from gpformula.gaussian.compression.block import CompressedBlock
from gpformula.samplers import choice
from gpformula.samplers.nuts import sampler as nuts
from gpformula.samplers.nuts.sampler import choose_program
from gpformula.samplers.settings import Settings
from tests.models import pilot_as_given
from tests.samplers.support import QUIET, assert_same_posterior, rippled, wave

SMALL = "gp(x, k=14, c=1.6)"
SEEDS = [(1, 7), (2, 7), (2, 8)]


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "negbinomial")])
def test_laplace_agrees_with_nuts(response, family):
    model = gpf.Model(f"{response} ~ {SMALL}", wave(), family, priors=priors_for(family))
    quick, sampled = (model.sample(method=name, **QUIET) for name in ("laplace", "nuts"))
    assert (quick.method, sampled.method) == ("laplace", "nuts")
    sampler = quick.diagnostics().sampler
    assert sampler["pareto_k"] < 0.7
    assert quick.summary()["r_hat"].isna().all()
    assert_same_posterior(quick, sampled, min(sampler["importance_ess"], 400))


def priors_for(family):
    return {"shape": "lognormal(3, 0.5)"} if family == "negbinomial" else {}


def test_every_method_matches_quadrature_over_the_exact_posterior():
    y = np.random.default_rng(0).normal(3, 2, 6)
    priors = {"Intercept": "normal(0, 4)", "sigma": "lognormal(0, 1)"}
    grid = np.linspace(0.05, 40, 4000)
    likelihood = [stats.multivariate_normal(cov=16 + s**2 * np.eye(6)).pdf(y) for s in grid]
    mass = np.cumsum(stats.lognorm(1).pdf(grid) * likelihood)
    quartiles = np.interp([0.25, 0.5, 0.75], mass / mass[-1], grid)
    for method in ("alternating", "nuts", "laplace"):
        sigma = gpf.fit("y ~ 1", {"y": y}, priors=priors, method=method, **QUIET).draws()["sigma"]
        below = [(sigma < each).mean() for each in quartiles]
        np.testing.assert_allclose(below, [0.25, 0.5, 0.75], atol=0.05)


def test_pareto_k_sees_a_poor_gaussian_for_the_weights():
    """One binary row per level: the hyperparameter is fixed, so only joint weights can fail."""
    rows = {"id": np.arange(400), "y": np.arange(400) % 2}
    priors = {"sd": "constant(8)"}
    with pytest.warns(gpf.ModelWarning, match='Pareto k .* method="nuts"'):
        fit = gpf.fit("y ~ (1 | id)", rows, "bernoulli", priors=priors, method="laplace", **QUIET)
    assert not fit.diagnostics().ok


def test_auto_takes_laplace_for_a_large_collapsed_model_only(monkeypatch):
    rough = 'y ~ gp(x, cov="matern32", k={}, c=1.2)'
    pilots = [pilot_as_given(gpf.Model(rough.format(k), wave(1000))) for k in (30, 900)]
    times = [choice.SAMPLERS["alternating"].seconds(pilot, Settings()) for pilot in pilots]
    monkeypatch.setattr(choice, "MAX_CHAIN_SECONDS", np.mean(times))
    for pilot, first in zip(pilots, ("alternating", "laplace"), strict=True):
        assert choice.choose_samplers(pilot, Settings())[0].name == first
    monkeypatch.setattr(choice, "MAX_CHAIN_SECONDS", 0)
    assert gpf.fit(f"count ~ {SMALL}", wave(), "poisson", **QUIET).method == "alternating"


def test_auto_falls_back_on_chains_when_laplace_fails_its_checks(monkeypatch):
    monkeypatch.setattr(choice, "MAX_CHAIN_SECONDS", 0)
    monkeypatch.setattr("gpformula.samplers.diagnostics.psis._MOST_PARETO_K", -np.inf)
    fit = gpf.fit(f"y ~ {SMALL}", wave(), **QUIET)
    assert fit.method == "alternating"
    assert '"laplace" was tried first' in " ".join(fit.diagnostics().notes)


def test_constant_hyperparameters_need_no_sampler():
    priors = {"sdgp": "constant(1)", "lscale": "constant(0.15)", "sigma": "constant(0.3)"}
    fit = gpf.fit("y ~ gp(x)", wave(), priors=priors, **QUIET)
    assert fit.method == "exact"
    assert fit.diagnostics().ok
    assert fit.summary().loc["sigma", ["estimate", "sd"]].tolist() == pytest.approx([0.3, 0])


@pytest.mark.parametrize("seed", range(3))
def test_chains_start_at_every_plausible_mode(seed):
    rows, priors, _ = rippled(seed)
    pilot = gpf.Model("y ~ gp(x, k=90, c=2)", rows, priors=priors)._basis.pilot
    starts = nuts._starts(pilot, choose_program(pilot), 200, np.random.default_rng(seed))
    unit = pilot.design.space.by_name["lscale_2"].scale.unit
    short = [unit * start["lscale_2"] < 0.08 for start in starts]
    assert np.mean(short) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("method", ["alternating", "nuts", "laplace"])
def test_a_seed_fixes_the_draws_whatever_the_cores(method):
    model = gpf.Model(f"y ~ {SMALL}", wave())
    fits = [model.sample(method=method, cores=n, seed=s, progress=False) for n, s in SEEDS]
    first, again, other = (fit.predict_draws() for fit in fits)
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_a_wide_block_is_restored_once_for_equal_hyperparameters(monkeypatch):
    rng = np.random.default_rng(0)
    rows = {"a": rng.random(130), "b": rng.random(130), "y": rng.normal(size=130)}
    priors = {"lscale": "constant(0.1)", "sdgp": "constant(1)", "sigma": "constant(0.5)"}
    calls, restore = [], CompressedBlock.restore
    monkeypatch.setattr(CompressedBlock, "restore", lambda *x: calls.append(1) or restore(*x))
    model = gpf.Model("y ~ 0 + gp(a, b, k=24, c=1.6, iso=True)", rows, priors=priors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpf.ModelWarning)
        found = model.sample(draws=500, **QUIET).predict({"a": [0.3, 0.6], "b": [0.5, 0.2]})
    assert 0 < len(calls) < 5
    x = np.column_stack([np.r_[0.3, 0.6, rows["a"]], np.r_[0.5, 0.2, rows["b"]]])
    kernel = np.exp(-0.5 * np.square((x[:, None] - x) / 0.1).sum(axis=2))
    weights = np.linalg.solve(kernel[2:, 2:] + 0.25 * np.eye(130), kernel[2:, :2])
    sd = np.sqrt(1 - (weights * kernel[2:, :2]).sum(axis=0))
    np.testing.assert_allclose(found["estimate"], rows["y"] @ weights, atol=0.1 * sd.max())
    np.testing.assert_allclose(found["sd"], sd, rtol=0.06)
