"""Terms without a `c` beyond their data, against the dense exact GP."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from tests.exact import (
    MATRICES,
    given,
    linear,
    mask,
    periodic,
    plus,
    same,
    stationary,
    table,
    times,
)
from tests.models import fit_as_given, model_of
from tests.results.saved.make import HERE

ROWS, SIGMA = table(90), 0.3
ROWS["v"] /= 40
# Both ends of x's range of 0 to 10, from a fraction of a length-scale to very many.
NEW = table(12, seed=1).assign(x=[10.1, 10.5, 11, 12, 13, 15, 1e6, -0.3, -1, -2, -4, 9.0])
X, TWO = stationary(x=2), {"lscale": 2}
CASES = {
    "gp(x)": (X, TWO),
    'gp(x, cov="matern32")': (stationary("matern32", x=2), TWO),
    "gp(x, bounds=(-1, 11))": (X, TWO),
    "gp(x, u)": (stationary(x=4, u=4), {"lscale": 4}),
    'gp(x, cov="matern52"):gp(u)': (
        times(stationary("matern52", x=4), stationary(u=4)),
        {"lscale": 4},
    ),
    'gp(u, cov="periodic", period=3):gp(x)': (times(periodic("u", 3, 2), X), TWO),
    "gp(x, by=v)": (times(X, linear("v")), TWO),
    "gp(x, by=g)": (times(X, same("g")), TWO),
    "gp(x):zs(g)": (times(X, same("g", -1 / 2)), TWO),
    "gp(x):gr(g, cov=A)": (times(X, given("g", MATRICES["A"])), TWO),
    "gp(x, by=h):compsym(g)": (times(X, same("h"), same("g", 0.6)), TWO | {"rho": 0.6}),
    'gp(x, by=h, share=False, name="f")': (
        plus(times(X, mask("h", "no")), times(stationary(x=5), mask("h", "yes"), sd=2)),
        {"lscale[f, no]": 2, "lscale[f, yes]": 5, "sdgp[f, yes]": 2},
    ),
}
MASKED = {
    'gp(x, name="f") + gp(x)': (
        plus(stationary(x=5), times(stationary(x=0.3), sd=0.4)),
        {"lscale[f]": 5, "lscale[gp(x)]": 0.3, "sdgp[gp(x)]": 0.4},
    ),
}
# The second term can stand in for the first, whose basis is cut to a function or two.
TREND = stationary(x=3)
SHARED = {
    f'gp(x, name="f", approx="hsgp") + gp({inputs}, approx="hsgp")': (
        plus(TREND, other),
        {"lscale[f]": 3, "lscale": lscale, "sigma": 0.02},
    )
    for inputs, other, lscale in [
        ("x", stationary(x=1.5), 1.5),
        ("x, by=g", times(X, same("g")), 2),
        ("x, u", stationary(x=3, u=3), 3),
    ]
}


@cache
def fitted(terms):
    """A fit to a draw of the exact model, and that model's posterior at any rows."""
    term, constants = (CASES | MASKED | SHARED)[terms]
    covariance = plus(term, times())
    total = covariance(ROWS, ROWS) + constants.get("sigma", SIGMA) ** 2 * np.eye(len(ROWS))
    y = np.linalg.cholesky(total) @ np.random.default_rng(0).normal(size=len(ROWS))
    priors = {k: f"constant({v})" for k, v in ({"sdgp": 1, "sigma": SIGMA} | constants).items()}
    model = model_of(f"y ~ {terms}", ROWS.assign(y=y), Intercept="normal(0, 1)", **priors)

    def posterior(new):
        gain = np.linalg.solve(total, covariance(ROWS, new)).T
        return gain @ y, covariance(new, new) - gain @ covariance(ROWS, new)

    return model.sample(seed=1, progress=False), posterior


def assert_near(draws, mean, covariance):
    """A forecast magnifies the 0.1 sd in the mean and 5% in the sd that a basis is allowed."""
    sd = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=0.3)
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.1)


@pytest.mark.parametrize("terms", CASES)
def test_forecasts_are_jointly_those_of_the_exact_gp(terms):
    fit, posterior = fitted(terms)
    draws, (mean, covariance) = fit.predict_draws(NEW), posterior(NEW)
    assert_near(draws, mean, covariance)
    sd = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose(np.corrcoef(draws.T), covariance / np.outer(sd, sd), atol=0.15)


@pytest.mark.parametrize("terms", MASKED)
def test_a_trend_that_a_faster_term_masks_keeps_its_band(terms):
    fit, posterior = fitted(terms)
    assert_near(fit.predict_draws(NEW), *posterior(NEW))


@pytest.mark.parametrize("terms", SHARED)
def test_terms_that_share_an_input_go_on_as_their_sum_does(terms):
    fit, posterior = fitted(terms)
    assert_near(fit.predict_draws(NEW), *posterior(NEW))
    for alone in ({"terms": "f"}, {"exclude": "f"}):
        inside, outside = (fit.predict_draws(NEW.assign(x=10 + h), **alone) for h in (0, 1e-9))
        np.testing.assert_allclose(outside, inside, atol=1e-6)
    slope = fit.slopes("x", conditions={"x": [10.5]})
    above, below = (fit.predict_draws(slope.data.assign(x=10.5 + h)) for h in (1e-4, -1e-4))
    np.testing.assert_allclose(slope.draws(), (above - below) / 2e-4, atol=1e-4)


@pytest.mark.parametrize("terms", CASES | SHARED)
def test_a_draw_depends_on_neither_the_seed_nor_the_other_rows_and_draws(terms):
    fit, _ = fitted(terms)
    alone = fit.predict_draws(NEW.iloc[[3]], seed=2, ndraws=8)
    np.testing.assert_allclose(alone, fit.predict_draws(NEW, seed=1)[::500, [3]], atol=1e-9)


@pytest.mark.parametrize("terms", ["gp(x, u)", "gp(x, by=g)", 'gp(x, cov="matern32")'])
def test_every_draw_is_continuous_at_the_edge(terms):
    fit, _ = fitted(terms)
    inside, outside = (fit.predict_draws(NEW.assign(x=10 + step)) for step in (0, 1e-9))
    np.testing.assert_allclose(outside, inside, atol=1e-6)


@pytest.mark.parametrize("along", ["x", "u"])
def test_slopes_beyond_the_data_are_those_of_the_draws(along):
    (fit, _), held = fitted("gp(x, u)"), {"x": {"u": 11.0}, "u": {"x": 12.0}}[along]
    slopes = fit.slopes(along, conditions=held).data.iloc[1:-1:10]
    above, below = (
        fit.predict_draws(pd.DataFrame({along: slopes[along] + step, **held}))
        for step in (1e-5, -1e-5)
    )
    differences = (above - below) / 2e-5
    np.testing.assert_allclose(slopes["estimate"], differences.mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(slopes["sd"], differences.std(axis=0), rtol=1e-3)


def test_a_new_level_has_the_exact_prior_beyond_the_data():
    fit, _ = fitted("gp(x, by=g)")
    new = pd.DataFrame({"x": [10, 10 + 1e-9, 11, 14, 15, 15], "g": [*"ppppp", "q"]})
    draws = fit.predict_draws(new, exclude=["Intercept"], new_levels="sample", seed=1)
    np.testing.assert_allclose(draws[:, 0], draws[:, 1], atol=1e-6)
    np.testing.assert_allclose(np.cov(draws.T), times(X, same("g"))(new, new), atol=0.15)


def test_each_draw_of_the_prior_goes_on_with_its_own_hyperparameters():
    model = model_of("y ~ 0 + gp(x)", ROWS, lscale="lognormal(0.7, 0.5)")
    fit = model.sample(prior_only=True, seed=1, progress=False)
    sdgp, lscale = (fit.draws()[f"{name}[gp(x)]"].to_numpy() for name in ("sdgp", "lscale"))
    a, b = fit.predict_draws({"x": [100.0, 101.0]}).T / sdgp
    assert a.std() == pytest.approx(1, abs=0.05)
    for half in (lscale < 2, lscale >= 2):
        expected = 2 - 2 * np.exp(-0.5 / lscale[half] ** 2)
        assert np.mean((a - b)[half] ** 2 / expected) == pytest.approx(1, abs=0.12)


def test_counts_are_forecast_as_by_a_basis_that_reaches_that_far():
    priors = {"sdgp": "constant(0.7)", "lscale": "constant(2)"}
    open_ended, wide = (
        model_of(f"count ~ {terms}", ROWS, "poisson", **priors)
        .sample(method="laplace", seed=1, progress=False)
        .predict_draws(NEW.drop(6), kind="linear")
        for terms in ("gp(x)", "gp(x, k=40, c=4)")
    )
    assert_near(open_ended, wide.mean(axis=0), np.cov(wide.T))


def test_a_loaded_fit_forecasts_as_it_did(tmp_path):
    fit, _ = fitted("gp(x, by=g)")
    fit.save(tmp_path / "fit.gpf")
    pd.testing.assert_frame_equal(gpf.load(tmp_path / "fit.gpf").predict(NEW), fit.predict(NEW))


def test_a_fit_of_the_first_format_keeps_its_boundary():
    with pytest.raises(gpf.DataError, match="past the boundary"):
        gpf.load(HERE / "ordinal.gpf").predict({"x": [1e3]})


def test_phases_that_no_row_has_are_warned_of():
    days = pd.DataFrame(
        {"day": pd.date_range("2020-01-01", periods=1095), "y": np.arange(1095) % 5}
    )
    winters = days[days["day"].dt.month.isin([12, 1, 2])]
    model = model_of('y ~ gp(day, cov="periodic", period=365.25, k=3)', winters)
    fit = fit_as_given(model, draws=50)
    fit.predict({"day": ["2030-01-15", "2030-03-10"]})
    with pytest.warns(gpf.ModelWarning, match=r"cover 25% of the cycle.* 1 row \(index 1\)"):
        fit.predict({"day": ["2030-01-15", "2030-07-01"]})


@pytest.mark.parametrize("by", ["g", 'mask(g, ["b"])'])
def test_another_level_does_not_vouch_for_a_phase(by):
    days = np.r_[np.arange(0, 365, 10), np.arange(0, 90, 3)]
    rows = {"day": days, "g": ["a"] * 37 + ["b"] * 30, "y": np.sin(days**2)}
    model = model_of(f'y ~ gp(day, cov="periodic", period=365, k=3, by={by})', rows)
    fit = fit_as_given(model, draws=50)
    fit.predict({"day": [220, 45], "g": ["a", "b"]})
    with pytest.warns(gpf.ModelWarning, match=r"cover 24% of the cycle.* 1 row \(index 1\)"):
        fit.predict({"day": [220, 220], "g": ["a", "b"]})
