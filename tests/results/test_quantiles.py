"""Quantiles of the response, centile charts, and z-scores of new rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpformula as gpf
from tests.families.test_own_family import Geometric, Logistic
from tests.families.twins import box_cox

OPTIONS = {"chains": 2, "cores": 1, "draws": 200, "seed": 1, "progress": False}
CENTILES = [0.03, 0.25, 0.5, 0.75, 0.97]
pytestmark = pytest.mark.filterwarnings("ignore:This fit should not be trusted")


def table(n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(0, 2, n), "g": rng.choice(["a", "b"], n), "n": 20})
    data["y"] = box_cox(np.exp(1 + data["x"]), 0.1 + 0.1 * data["x"], -0.5).ppf(rng.random(n))
    data["count"] = rng.binomial(20, 0.2 + 0.3 * data["x"])
    return data.assign(id=np.arange(n) % 20, t=np.arange(n), s=rng.uniform(1, 2, n))


@pytest.fixture(scope="module")
def chart():
    return gpf.fit(["y ~ x + g", "sigma ~ x"], table(), "box_cox_normal", **OPTIONS)


def law_of(fit, new):
    return box_cox(*(fit.predict_draws(new, kind=name) for name in ("mu", "sigma", "power")))


def test_quantiles_are_those_of_each_draw(chart):
    new = table(5, 1)
    expected = law_of(chart, new).ppf(0.97)
    np.testing.assert_allclose(chart.predict_draws(new, kind="quantile", q=0.97), expected)
    several = chart.predict(new, kind="quantile", q=[0.5, 0.97])
    assert list(several["q"]) == [0.5, 0.97] * 5
    np.testing.assert_allclose(several["estimate"].iloc[1::2], expected.mean(axis=0))


def test_z_scores_of_new_rows(chart):
    new = table(6, 1).set_axis(list("abcdef"))
    expected = stats.norm.ppf(law_of(chart, new).cdf(new["y"].to_numpy()).mean(axis=0))
    found = chart.residuals(new=new.assign(x=new["x"].mask(new.index == "c")))
    assert list(found.index) == list("abcdef") and np.isnan(found["c"])
    np.testing.assert_allclose(found.drop("c"), np.delete(expected, 2))
    plain = chart.residuals("response", new=new)
    np.testing.assert_allclose(plain, new["y"] - chart.predict(new)["estimate"])
    with pytest.raises(gpf.DataError, match="no column 'y'"):
        chart.residuals(new=new.drop(columns="y"))


def test_a_centile_chart(chart):
    effects = chart.conditional_effects("x", by="g", kind="quantile", q=CENTILES)
    draws = effects.draws().reshape(400, -1, 5)
    assert (np.diff(draws, axis=2) > 0).all()
    upper = effects.data.query("q == 0.97")
    expected = chart.predict(upper, kind="quantile", q=0.97)
    np.testing.assert_allclose(upper["estimate"], expected["estimate"])
    axes = effects.plot(points=True).axes
    assert [len(ax.lines) for ax in axes] == [5, 5]
    assert sum(len(ax.collections[0].get_offsets()) for ax in axes) == 400
    nine = chart.conditional_effects("x", kind="quantile", q=np.arange(1, 10) / 10).plot()
    assert len(nine.axes) == 1 and len(nine.axes[0].get_legend().texts) == 9


def test_every_effect_takes_a_quantile(chart):
    def at(x, g):
        return chart.predict_draws({"x": x, "g": g}, kind="quantile", q=0.9)

    options = {"kind": "quantile", "q": 0.9}
    slope = chart.slopes("x", conditions={"x": [1.0], "g": "a"}, **options).draws()
    np.testing.assert_allclose(slope, (at(1.0001, "a") - at(0.9999, "a")) / 2e-4, rtol=1e-6)
    gap = chart.contrasts("g", conditions={"x": 1.0}, **options).draws()
    np.testing.assert_allclose(gap, at(1.0, "b") - at(1.0, "a"))
    x = table()["x"]
    mean = chart.average_effects("g", **options).draws()[:, 0]
    np.testing.assert_allclose(mean, (at(x, "b") - at(x, "a")).mean(axis=1))
    both = chart.average_effects(kind="quantile", q=[0.1, 0.9]).data.set_index(["effect", "q"])
    assert both.loc[("g", 0.9), "estimate"] == pytest.approx(mean.mean())


def test_counts_keep_their_trials():
    fit = gpf.fit("count | trials(n) ~ x", table(), "binomial", **OPTIONS)
    effects = fit.conditional_effects("x", kind="quantile", q=0.9)
    mu = fit.predict_draws(effects.data, kind="mu")
    np.testing.assert_array_equal(effects.draws(), stats.binom(20, mu).ppf(0.9))
    with pytest.raises(gpf.Error, match="moves in steps"):
        fit.slopes("x", kind="quantile", q=0.9)


def test_a_users_family_gets_quantiles_from_its_cdf():
    fit, new = gpf.fit("y ~ x", table(60), Logistic, **OPTIONS), table(3, 1)
    law = stats.logistic(*(fit.predict_draws(new, kind=name) for name in ("mu", "sigma")))
    np.testing.assert_allclose(fit.predict_draws(new, kind="quantile", q=0.01), law.ppf(0.01))
    with pytest.raises(gpf.Error, match="want of log_cdf"):
        gpf.fit("count ~ x", table(60), Geometric, **OPTIONS).predict(kind="quantile", q=0.5)


def test_classes_that_are_numbers_keep_their_values():
    data = table(100).assign(stars=lambda t: 10 * np.digitize(t["y"], [5, 10]) + 10)
    fit = gpf.fit("stars ~ x", data, "cumulative", **OPTIONS)
    below = fit.predict_draws(data[:9]).cumsum(axis=2)
    found = fit.predict_draws(data[:9], kind="quantile", q=0.7)
    np.testing.assert_array_equal(found, 10 + 10 * (below < 0.7).sum(axis=2))


def test_the_noise_of_a_series_and_of_known_errors_counts():
    data = table(120).assign(y=lambda t: np.sin(t["t"] / 3) + 0.1 * t["s"])
    for formula, new in (
        ("y ~ ar(t)", pd.DataFrame({"t": [120, 200], "y": [0.7, 1.0]})),
        ("y | se(s, sigma=True) ~ 1", pd.DataFrame({"s": [0.1, 5], "y": [0.7, 1.0]})),
    ):
        fit = gpf.fit(formula, data, **OPTIONS | {"draws": 1000})
        drawn = fit.predict_draws(new, kind="response", seed=1)
        below = (drawn < fit.predict_draws(new, kind="quantile", q=0.9)).mean(axis=0)
        np.testing.assert_allclose(below, 0.9, atol=4 * np.sqrt(0.09 / 2000))
        place = stats.norm.cdf(fit.residuals(new=new))
        np.testing.assert_allclose(place, (drawn < [0.7, 1]).mean(axis=0), atol=4 * 0.5 / 2000**0.5)


def test_a_mean_that_a_few_draws_dominate_is_named():
    y = box_cox(1, 0.7, -0.3).ppf(np.random.default_rng(0).random(40))
    fit = gpf.fit("y ~ 1", {"y": y}, "box_cox_normal", **OPTIONS)
    with pytest.warns(gpf.ModelWarning, match="Ask for the median") as said:
        fit.predict()
    assert len(said) == 1


def test_groups():
    fit, new = gpf.fit("y ~ x + (1 | id)", table(100), **OPTIONS), table(2, 1).assign(id=99)
    with pytest.raises(gpf.Error, match="no quantile of the population"):
        fit.predict(new, kind="quantile", q=0.9, groups="average")
    typical = fit.predict(new, kind="quantile", q=0.5, groups="zero")
    np.testing.assert_allclose(typical, fit.predict(new, groups="zero"))
    assert np.isfinite(fit.residuals(new=new, new_levels="sample", seed=1)).all()


def test_the_parameter_of_a_quantile_regression_keeps_its_name():
    priors = {"quantile": "constant(0.8)"}
    fit = gpf.fit("y ~ x", table(60), "asym_laplace", priors=priors, **OPTIONS)
    np.testing.assert_allclose(fit.predict(kind="quantile")["estimate"], 0.8)
    np.testing.assert_allclose(fit.predict(kind="quantile", q=0.8), fit.predict())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "quantile"}, "q=0.97"),
        ({"kind": "quantile", "q": []}, "q=0.97"),
        ({"kind": "quantile", "q": 97}, "between 0 and 1"),
        ({"kind": "quantile", "q": [0.5, 1]}, "between 0 and 1"),
        ({"kind": "mean", "q": 0.5}, "goes with"),
    ],
)
def test_mistakes(chart, options, message):
    with pytest.raises(gpf.Error, match=message):
        chart.predict(**options)
