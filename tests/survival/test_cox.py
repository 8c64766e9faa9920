"""The likelihood of a Cox model, its quadrature, and the results that are made from it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import gpformula as gpf
from gpformula.design.survival import baseline
from gpformula.design.survival.quadrature import place_nodes
from gpformula.gaussian.expansion.observations import Observations
from gpformula.gaussian.expansion.rowwise import Rowwise
from gpformula.gaussian.training import Training
from gpformula.pilot.pilot import rough_pilot
from gpformula.samplers.settings import Settings
from gpformula.samplers.target.learning import LearnedTarget
from gpformula.samplers.target.proportional import ProportionalRemainder
from gpformula.samplers.target.quadratic import Remainder
from tests.samplers.support import assert_same_posterior
from tests.survival.support import fit, lives

DATA = lives()
DATA["entry"] = DATA["time"] * np.resize([0, 0.2, 0.5], len(DATA))
FORMULA = "Surv(entry, time, status) ~ gp(time, by=x) + strata(g) + (1 | centre)"


@pytest.fixture(scope="module")
def plain():
    return fit("Surv(time, status) ~ x + g", DATA)


@pytest.fixture(scope="module")
def rich():
    return fit(FORMULA, DATA)


def test_the_likelihood_of_a_row_is_the_integral_of_its_hazard(rich):
    """Linear steps of a twentieth of the range miss a smooth hazard by well under 2%."""
    rows = DATA[DATA["entry"] > DATA["time"].min()][:6]
    for at, found in zip(rows.index, rich.log_likelihood(rows).T, strict=True):
        times = np.linspace(rows.entry[at], rows.time[at], 50)
        hazard = rich.predict_draws(DATA.loc[[at] * 50].assign(time=times), kind="mu")
        expected = np.trapezoid(hazard, times)
        gap = found - (rows.status[at] * np.log(hazard[:, -1]) - expected)
        assert abs(gap.mean()) < 0.02 * (1 + expected.mean())


def test_the_rows_log_likelihoods_sum_to_what_was_sampled(rich):
    fitted = rich._fitted
    observations = Observations(fitted.design, fitted.source.rows, merge=False)
    eta = Rowwise(fitted.design, observations).eta(fitted.posterior.weights[:5])
    each = observations.likelihood.log_density(
        observations.response, observations.on_link_scale(eta), {}
    )
    row = fitted.design.observations(fitted.source.rows).row
    np.testing.assert_allclose([np.bincount(row, x) for x in each], rich.log_likelihood()[:5])


@pytest.mark.parametrize(
    "right", ["x + (1 | centre) + offset(x / 3)", "x + strata(g) + gp(time, by=C(status))"]
)
def test_the_factorised_remainder_is_the_plain_one(right):
    model, rng = (
        gpf.Model(f"Surv(entry, time, status) ~ {right}", DATA, "cox"),
        np.random.default_rng(0),
    )
    pilot = rough_pilot(model._design, Training(model._design, model._source))
    target = LearnedTarget(pilot, Settings(cores=1, progress=False), rng).target
    fast = target.remainder
    assert isinstance(fast, ProportionalRemainder)
    given = target.given(np.tile(pilot.modes[0].point, (3, 1)))
    weights = given.conditional.weights(rng.standard_normal((3, given.conditional.whitened_size)))
    (value, slopes), (expected, wanted) = (
        each(weights, given.quadratic, True)
        for each in (fast, Remainder(fast.rowwise, fast.adjustment))
    )
    for a, b in zip((value, *slopes), (expected, *wanted), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-7)


def test_it_agrees_with_nuts():
    model = gpf.Model("Surv(entry, time, status) ~ x + g", DATA[:60], "cox")
    options = {"seed": 1, "cores": 1, "progress": False}
    nuts = model.sample(method="nuts", chains=2, draws=600, target_accept=0.95, **options)
    assert_same_posterior(model.sample(**options), nuts, ess=300)


def test_cutting_a_row_in_two_changes_nothing(plain):
    first = DATA.assign(entry=0.0, time=DATA["time"] / 3, status=0)
    halves = pd.concat([first, DATA.assign(entry=first["time"])], ignore_index=True)
    design = gpf.Model("Surv(entry, time, status) ~ x + g", halves, "cox")
    cut = replace(design._design, row_map=plain._fitted.design.row_map)
    totals = []
    for each, source in ((cut, design._source), (plain._fitted.design, plain._fitted.source)):
        _, response, inputs, row, _ = each.observations(source.rows)
        sums = pd.DataFrame({"events": response.y * response.weights, "time": response.weights})
        totals.append(sums.groupby([row % len(DATA), inputs.numbers["time"]]).sum())
    pd.testing.assert_frame_equal(*totals)
    np.testing.assert_allclose(totals[0].groupby(level=0).sum(), DATA[["status", "time"]])


def test_nodes_that_are_too_few_are_doubled(monkeypatch):
    monkeypatch.setattr(baseline, "first_count", lambda response: 3)
    refined = fit("Surv(time, status) ~ x", lives(300))
    assert any("nodes in time" in note for note in refined.diagnostics().notes)
    assert len(refined._fitted.design.row_map.nodes) > 3


def test_nodes_do_not_fall_between_tied_times():
    model = gpf.Model("Surv(time, status) ~ x", DATA.assign(time=np.ceil(3 * DATA.time)), "cox")
    response = model._design.outcome.evaluate(model._source.rows)
    assert set(place_nodes(response, 100)) == set(response.values)


def test_effects_are_hazard_ratios(plain):
    draws = plain.draws()
    by_level = plain.conditional_effects("g")
    np.testing.assert_allclose(by_level.draws(), np.c_[np.ones(4000), np.exp(draws["g[T.b]"])])
    np.testing.assert_allclose(plain.contrasts("g").draws()[:, 0], np.exp(draws["g[T.b]"]))
    new = pd.DataFrame({"x": [DATA["x"].mean() + 2], "g": "a"})
    np.testing.assert_allclose(plain.predict_draws(new)[:, 0], np.exp(2 * draws["x"]))
    np.testing.assert_allclose(plain.slopes("x", kind="linear").draws()[:, 0], draws["x"])
    assert by_level.plot().axes[0].get_ylabel() == "hazard ratio"
    for refused in (plain.r2, plain.relevance, lambda: plain.predict(kind="mean")):
        with pytest.raises(gpf.Error, match="restricted_mean"):
            refused()


@pytest.mark.parametrize("new", [None, DATA[:2].drop(columns=["time", "entry", "status"])])
def test_the_kinds_of_curve_agree(rich, new):
    times = np.linspace(0, DATA["time"].max(), 201)
    kinds = ("survival", "hazard", "cumulative_hazard", "restricted_mean")
    curves = (rich.survival(new, times, kind=kind).draws() for kind in kinds)
    # Each kind may use another number of draws, and all begin with the first.
    survival, hazard, cumulative, mean = (x[0].reshape(-1, 201) for x in curves)
    assert len(survival) == (1 if new is None else 2)
    np.testing.assert_allclose(survival, np.exp(-cumulative))
    for integrand, integral in ((hazard, cumulative), (survival, mean)):
        found = cumulative_trapezoid(integrand, times, initial=0)
        np.testing.assert_allclose(found, integral, rtol=2e-3, atol=1e-3)


def test_by_sets_each_level_in_every_row(plain):
    found = plain.survival(times=[0.5, 1], by="g")
    assert list(found.data) == ["effect", "time", "g", "estimate", "sd", "lower", "upper"]
    each = [plain.survival(DATA.assign(g=g), [0.5, 1]).draws() for g in "ab"]
    expected = np.hstack([x.reshape(4000, -1, 2).mean(axis=1) for x in each])
    np.testing.assert_allclose(found.draws(), expected)
    lines = plain.survival(by="g").plot().axes[0].lines
    assert [line.get_drawstyle() for line in lines] == ["default", "steps-post"] * 2


def test_a_row_is_one_observation_in_the_checks(rich, plain):
    assert rich.loo().pointwise.index.equals(DATA.index)
    assert stats.kstest(rich.residuals(seed=1), "norm").pvalue > 0.001
    expected = plain.survival(DATA[:1], DATA["time"][0], kind="cumulative_hazard").data["estimate"]
    assert plain.residuals("response")[0] == pytest.approx(DATA["status"][0] - expected[0])
    *replicates, observed = rich.pp_check(seed=1).axes[0].lines
    at_1 = [np.interp(1, *line.get_data()) for line in replicates]
    assert min(at_1) < np.interp(1, *observed.get_data()) < max(at_1)
    assert abs(plain.kfold(3).elpd - plain.loo().elpd) < 6
    assert "time" not in [ax.get_xlabel() for ax in rich.plot_residuals().axes]


def test_a_saved_fit_gives_the_same_curves(rich, tmp_path):
    rich.save(tmp_path / "cox.gpf")
    new = DATA[["x", "g"]][:2]
    a, b = (x.survival(new, groups="zero") for x in (rich, gpf.load(tmp_path / "cox.gpf")))
    pd.testing.assert_frame_equal(a.data, b.data)


def test_a_smooth_of_time_alone_is_the_baseline():
    labels = gpf.Model("Surv(time / 7, status) ~ gp(log(time))", DATA, "cox").priors.index
    assert list(labels) == ["Intercept", "sdgp[gp(log(time))]", "lscale[gp(log(time))]"]


def test_times_past_the_follow_up_are_named(plain):
    with pytest.warns(gpf.ModelWarning, match="times has 40 past"):
        plain.survival(times=[1, 40])
    with pytest.warns(gpf.ModelWarning, match=r"past that in 1 row \(index 1\)"):
        plain.log_likelihood(DATA[:2].assign(time=[1, 40]))
