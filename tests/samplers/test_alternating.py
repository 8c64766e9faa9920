"""The alternating sampler against NUTS, quadrature and SciPy: in the bulk and in the tails."""

import _thread
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import gpformula as gpf
from gpformula.design.priors.laws import LAWS
from gpformula.design.priors.prior import Prior
from gpformula.families import FAMILIES
from gpformula.families.likelihood.fused import _Differenced, fuse
from gpformula.fitting import draw_posterior
from gpformula.gaussian.mode import Mode
from gpformula.results.fitted import Fitted
from gpformula.samplers.alternating import adaptation, chains, sampler, sweep
from gpformula.samplers.diagnostics.convergence import convergence
from gpformula.samplers.proposal import Proposal
from gpformula.samplers.settings import Settings
from tests.models import model_of, pilot_as_given
from tests.samplers.support import QUIET, rippled, wave
from tests.samplers.test_families import RESPONSES, left_side

CURVE = "gp(x, k=8, c=1.8)"
SHARES = np.array([0.03, 0.25, 0.5, 0.75, 0.97])
PRIORS = {"sdgp": "normal(0, 1)", "lscale": "lognormal(-1, 0.4)"}


# On so few rows NUTS takes minutes to explore these families' limits.
DISPERSIONS = {name: {"shape": "lognormal(2, 0.7)"} for name in FAMILIES if "negbin" in name} | {
    "beta_binomial": {"phi": "lognormal(2, 0.7)"},
    "tweedie": {"phi": "lognormal(0, 0.3)", "power": "uniform(1.3, 1.7)"},
}


def drawn(model, pilot, method, **options):
    """Chains × draws × columns: every parameter, and the fit at a few rows."""
    settings = Settings(chains=2, cores=1, method=method, **QUIET | options)
    fit = gpf.Fit(model, Fitted(pilot.design, model._source, draw_posterior(pilot, settings)))
    table = fit.draws()
    table = table.loc[:, table.std() > 1e-12]
    fitted = fit.predict_draws(kind="linear")[:, :3].reshape(len(table), -1)
    return np.column_stack([table, fitted]).reshape(2, settings.draws, -1)


def largest_gap(ours, theirs):
    """Between the shares of draws below the pooled quantiles, in Monte Carlo errors."""
    pooled, variance, gap = np.concatenate([ours, theirs], axis=1), 0, 0
    cuts = np.quantile(pooled, SHARES, axis=(0, 1))
    for sign, draws in ((1, ours), (-1, theirs)):
        below = (draws[:, :, None] < cuts).reshape(*draws.shape[:2], -1).astype(float)
        gap = gap + sign * below.mean(axis=(0, 1))
        variance = variance + 1 / np.nan_to_num(convergence(below)[1], nan=below[..., 0].size)
    spread = np.repeat(SHARES * (1 - SHARES), ours.shape[2])
    return np.abs(gap / np.sqrt(spread * variance)).max()


def assert_same_as_nuts(model, monkeypatch, ways=("as chosen", "group by group")):
    pilot = pilot_as_given(model)
    theirs = drawn(model, pilot, "nuts", draws=700, target_accept=0.9)
    for way in ways:
        if way == "group by group":
            monkeypatch.setattr(adaptation, "_LEAST_JOINT", 1.0)
        monkeypatch.setattr(sampler, "_MOST_REPEATS", 0)
        assert largest_gap(drawn(model, pilot, "alternating", draws=800, warmup=150), theirs) < 4.5


def simulated(family, rows=50):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, rows)
    return pd.DataFrame({"x": x, "y": RESPONSES[family][0](rng, np.sin(5 * x))})


@pytest.mark.parametrize("family", [name for name in FAMILIES if name in RESPONSES])
def test_each_family(family, monkeypatch):
    own = DISPERSIONS.get(family, {})
    rows = simulated(family, 8 if family == "tweedie" else 50)  # its series is slow in Stan
    model = model_of(f"{left_side(family)} ~ {CURVE}", rows, family, **PRIORS | own)
    assert_same_as_nuts(model, monkeypatch, ["as chosen"])


def grouped(groups, size):
    rng = np.random.default_rng(1)
    g = np.repeat(np.arange(groups), size)
    x, v = rng.uniform(0, 1, (2, len(g)))
    eta = np.sin(5 * x) + rng.standard_t(3, groups)[g]
    return pd.DataFrame(
        {
            "g": [f"g{each}" for each in g],
            "h": np.where(v < 0.5, "a", "b"),
            "x": x,
            "v": v,
            "y": rng.normal(eta, 0.4 + 0.4 * x),
            "noise": rng.normal(size=len(g)),
            "yes": rng.binomial(1, expit(eta)),
            "count": rng.poisson(np.exp(1 + eta.clip(max=3) / 2)),
            "rare": rng.poisson(np.exp(eta.clip(max=3) - 2.5)),
        }
    )


STUDENT = '(1 | gr(g, dist="student"))'
EXPLICIT = {
    "Intercept": "student_t(3, 0, 1)",
    "x": "double_exponential(0, 0.3)",
    "v": "gamma(2, 4)",
}
HARD = {
    "no signal": (f"noise ~ {CURVE} + gp(v, k=8, c=1.8)", "gaussian", PRIORS, (10, 5)),
    "binary data in small groups": ("yes ~ x + (1 | g)", "bernoulli", {}, (40, 3)),
    "mostly zero counts": (f"rare ~ {CURVE}", "poisson", PRIORS, (20, 4)),
    "a formula for sigma": ([f"y ~ {CURVE}", f"sigma ~ {CURVE}"], "gaussian", PRIORS, (15, 5)),
    "zero-sum levels": (f"count ~ {CURVE} + gp(x, by=zs(g), k=4, c=2)", "poisson", PRIORS, (30, 4)),
    "unshared levels": ("y ~ gp(x, by=h, share=False, k=8, c=1.8)", "gaussian", PRIORS, (10, 5)),
    "student levels": (f"y ~ x + {STUDENT}", "gaussian", {}, (12, 4)),
    "student levels of counts": (f"count ~ x + {STUDENT}", "poisson", {}, (12, 4)),
    "other priors": ("y ~ x + v + (1 | g)", "gaussian", EXPLICIT, (8, 4)),
    "other priors of counts": ("count ~ x + v", "negbinomial", EXPLICIT, (8, 4)),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_posteriors(name, monkeypatch):
    formula, family, priors, shape = HARD[name]
    assert_same_as_nuts(model_of(formula, grouped(*shape), family, **priors), monkeypatch)


@pytest.mark.parametrize("least_joint", [adaptation._LEAST_JOINT, 1.0])
def test_the_comparison_catches_a_missing_proposal_density(least_joint, monkeypatch):
    model = model_of(f"y ~ {CURVE}", simulated("poisson"), "poisson", **PRIORS)
    pilot = pilot_as_given(model)
    right = drawn(model, pilot, "alternating")
    monkeypatch.setattr(adaptation, "_LEAST_JOINT", least_joint)
    monkeypatch.setattr(Proposal, "log_density", lambda self, points: np.zeros(len(points)))
    assert largest_gap(drawn(model, pilot, "alternating"), right) > 4.5


def test_two_modes_get_their_shares_of_the_exact_gps_posterior():
    """A faint ripple is either signal or noise. Only the length-scale is free."""
    rows, priors, share = rippled(0)
    fit = gpf.fit("y ~ gp(x)", rows, priors=priors, **QUIET)
    by_chain = (fit.draws()["lscale[gp(x)]"] < 0.08).groupby("chain").mean()
    assert fit.method == "alternating"
    np.testing.assert_allclose(by_chain, share, atol=0.1)


@pytest.mark.parametrize("least_joint", [adaptation._LEAST_JOINT, 1.0])
def test_threads_do_not_change_the_draws(least_joint, monkeypatch):
    monkeypatch.setattr(adaptation, "_LEAST_JOINT", least_joint)
    monkeypatch.setattr(chains, "_MOST_STACKED", 2)
    monkeypatch.setattr("gpformula.threads._WORTH_A_THREAD", 0)
    pilot = pilot_as_given(model_of(f"y ~ {CURVE}", simulated("gamma"), "gamma"))
    monkeypatch.setattr(sampler, "_MOST_SPREAD", 1)
    settings = Settings(method="alternating", draws=60, warmup=60, **QUIET)
    one, three = (draw_posterior(pilot, replace(settings, cores=n)) for n in (1, 3))
    np.testing.assert_array_equal(one.weights, three.weights)


@pytest.mark.parametrize("least_joint", [adaptation._LEAST_JOINT, 1.0])
def test_ctrl_c_ends_every_thread(least_joint, monkeypatch):
    monkeypatch.setattr(adaptation, "_LEAST_JOINT", least_joint)
    monkeypatch.setattr(chains, "_MOST_STACKED", 2)
    model, calls, original = gpf.Model(f"count ~ {CURVE}", wave(), "poisson"), [], sweep.Stack.sweep

    def counted(stack):
        calls.append(None)
        if len(calls) == 300:
            _thread.interrupt_main()
        original(stack)

    monkeypatch.setattr(sweep.Stack, "sweep", counted)
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        model.sample(draws=100_000, warmup=60, cores=2, **QUIET)
    assert len(calls) < 4000
    assert threading.active_count() == before


def test_auto_falls_back_on_nuts_when_the_chains_do_not_mix(monkeypatch):
    monkeypatch.setattr(adaptation, "_LEAST_JOINT", 1.0)
    monkeypatch.setattr(sweep.Stack, "_propose", lambda *_: None)
    model = gpf.Model("y ~ x", wave())
    fit = model.sample(chains=2, draws=500, **QUIET)
    assert fit.method == "nuts"
    assert '"alternating" was tried first' in " ".join(fit.diagnostics().notes)
    with pytest.warns(gpf.ModelWarning, match="should not be trusted"):
        assert model.sample(chains=2, draws=500, method="alternating", **QUIET).method != "nuts"


@pytest.mark.parametrize("option", [{"target_accept": 0.9}, {"max_treedepth": 12}])
def test_an_option_of_nuts_asks_for_nuts(option):
    assert gpf.fit("y ~ x", wave(), chains=2, **option, **QUIET).method == "nuts"


def test_results_have_the_shape_that_they_have_after_nuts():
    model = gpf.Model("count ~ x", wave(cycles=0.25), "poisson")
    ours, theirs = (model.sample(method=name, chains=2, **QUIET) for name in ("auto", "nuts"))
    assert ours.method == "alternating"
    assert list(ours.diagnostics().sampler.index) == list(theirs.diagnostics().sampler.index)
    kinds = [
        {k: (x.shape, x.dtype.kind) for k, x in f._fitted.posterior.stats.items()}
        for f in (ours, theirs)
    ]
    assert kinds[0] == kinds[1]


def test_progress_shows_from_the_pilot_on(capsys):
    gpf.fit("y ~ gp(x)", wave(), seed=1)
    log = capsys.readouterr().err
    assert 0 <= log.find("Pilot") < log.find("Sampling")


def test_a_proposal_draws_from_its_own_density():
    rng = np.random.default_rng(0)
    banana = rng.normal(size=(600, 2))
    banana[:, 1] = 0.3 * banana[:, 1] + banana[:, 0] ** 2
    proposal = Proposal.learned([Mode(np.zeros(2), 0.0, np.eye(2))], banana)
    parts = zip(proposal.centres, proposal.roots, proposal.freedom, proposal.shares, strict=True)
    points = proposal.draw(rng, 40_000)
    density = sum(
        share * stats.multivariate_t(c, r @ r.T, nu).pdf(points) for c, r, nu, share in parts
    )
    np.testing.assert_allclose(proposal.log_density(points), np.log(density), atol=1e-9)
    inside = (np.abs(points - [0, 0.5]) < 0.5).all(axis=1)
    assert np.mean(inside / density) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("name", LAWS)
def test_each_priors_density_is_scipys(name):
    prior = Prior(name, (0.7, 2.3, 1.6)[: len(LAWS[name].arguments.split())])
    x = prior.distribution.ppf([0.001, 0.3, 0.999])
    np.testing.assert_allclose(prior.log_density(x), prior.distribution.logpdf(x), atol=1e-10)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "family", ["bernoulli", "binomial", "poisson", "negbinomial", "gamma", "student", "gaussian"]
)
def test_a_written_out_likelihood_is_the_familys(family, weighted):
    rng, rows = np.random.default_rng(0), simulated(family).assign(w=np.arange(50) % 3 + 0.5)
    left = (
        left_side(family) + ((" + " if family == "binomial" else " | ") + "weights(w)") * weighted
    )
    model = model_of([f"{left} ~ x"] + ["sigma ~ x"] * (family == "gaussian"), rows, family)
    design, likelihood = model._design, model._design.likelihood
    response, units = design.outcome.evaluate(model._source.rows), np.ones(len(design.predictors))
    eta = {name: rng.normal(size=(3, 50)) for name in likelihood.predictors}
    scalars = {name: rng.uniform(1.5, 6, (3, 1)) for name in design.scalars}
    written = fuse(likelihood, response, units)
    assert not isinstance(written, _Differenced)
    expected, slopes = _Differenced(likelihood, response, units)(eta, scalars, True)
    total, gradients = written({name: x.copy() for name, x in eta.items()}, scalars, True)
    np.testing.assert_allclose(np.diff(total), np.diff(expected), rtol=1e-10)
    np.testing.assert_allclose(gradients, slopes, rtol=1e-4, atol=1e-4)


def test_a_proposal_reaches_along_the_tail_of_one_log_sd():
    rng = np.random.default_rng(0)
    draws = np.column_stack([np.log(np.abs(rng.normal(0.5, 0.3, 500))), rng.normal(size=(500, 3))])
    proposal = Proposal.learned([Mode(np.zeros(4), 0.0, np.eye(4))], draws)
    sd = np.exp(logs := np.linspace(-5, 0, 11))
    exact = np.log(stats.foldnorm(0.5 / 0.3, scale=0.3).pdf(sd) * sd) + 3 * stats.norm.logpdf(0)
    assert (exact - proposal.log_density(np.outer(logs, [1, 0, 0, 0]))).max() < np.log(10)


def test_a_run_that_narrowly_fails_goes_on_and_keeps_every_second_draw(monkeypatch):
    model = model_of(f"y ~ {CURVE}", simulated("poisson"), "poisson", **PRIORS)
    first = model.sample(method="alternating", draws=501, **QUIET).draws()
    verdicts = iter([1.5, 0.0])
    monkeypatch.setattr(
        "gpformula.samplers.alternating.sampler.shortfall", lambda *_: next(verdicts)
    )
    longer = model.sample(method="alternating", draws=501, **QUIET).draws()
    first, longer = (each["sdgp[gp(x)]"].to_numpy().reshape(4, 501) for each in (first, longer))
    np.testing.assert_array_equal(longer[:, :250], first[:, 1::2])
    assert len(np.setdiff1d(longer[:, 250:], first)) > 400


def test_a_huge_response_does_not_slow_a_median_regression():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=100)
    y = np.r_[999, rng.normal(1 + 2 * x[1:], 0.3)]
    fit = gpf.fit("y ~ x", {"x": x, "y": y}, "asym_laplace", method="alternating", **QUIET)
    assert fit._fitted.posterior.stats["n_steps"].max() <= 6
    assert abs(fit.summary().loc["x", "estimate"] - 2) < 0.5


def test_rounding_error_makes_no_false_mode_far_out():
    """There a quadratic scaled to the family's parameters and its remainder are both huge."""
    model = model_of(f"y ~ {CURVE}", simulated("sinh_arcsinh"), "sinh_arcsinh", **PRIORS)
    pilot, rng = pilot_as_given(model), np.random.default_rng(0)
    target, mode = sampler.LearnedTarget(pilot, Settings(), rng).target, pilot.modes[0]
    points = rng.multivariate_normal(mode.point, mode.covariance, 2000) - mode.point
    with np.errstate(all="ignore"):
        given = target.given(mode.point + points * np.repeat([1, 15], 1000)[:, None])
        e = rng.standard_normal((2000, given.conditional.whitened_size))
        near, far = np.split(given.evidence + target.place(given, e).remainder, 2)
    # No likelihood of 50 rows is 1,000 above its best.
    assert np.nanmax(far) < near.max() + 1000
