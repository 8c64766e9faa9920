"""Backtests against refits done by hand, and the warning of a forecast that turns back."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import gpformula as gpf
from gpformula.results.comparison.backtests import crps
from tests.results.effects_support import quick_fit

pytestmark = pytest.mark.filterwarnings("ignore:.*refits gave a warning", "ignore:.*hardly a draw")


@cache
def panel():
    """Three series of months, of which one starts late."""
    rng, months = np.random.default_rng(0), pd.date_range("2015-01-01", periods=48, freq="MS")
    rows = pd.DataFrame({"date": np.tile(months, 3), "id": np.repeat([*"abc"], 48)})
    rows["t"] = np.tile(np.arange(48), 3)
    rows["y"] = rows["t"] / 10 + np.repeat([0, 1, -1], 48) + rng.normal(0, 0.5, 144)
    rows["count"], rows["lost"] = rng.poisson(np.exp(rows["y"] / 2)), rng.random(144) < 0.3
    rows["grade"] = rng.integers(0, 3, 144)
    return rows[(rows["id"] != "c") | (rows["t"] > 38)].sample(frac=1, random_state=1)


@cache
def fitted(formula, family="gaussian"):
    return quick_fit(formula, panel(), family, draws=100)


@pytest.mark.parametrize("terms", ["t + (1 | id)", "t + gp(t, k=5) + ar(t, gr=id)"])
def test_each_forecast_is_that_of_a_fit_to_the_past_alone(terms):
    rows, score = panel(), fitted(f"y ~ {terms}").backtest("t", 6, origins=2)
    assert score.pointwise.groupby("origin")["ahead"].max().to_dict() == {35: 6, 41: 6}
    future = rows.query("35 < t <= 41")
    past = quick_fit(f"y ~ {terms}", rows.query("t <= 35"), draws=100)
    found, options = score.pointwise.query("origin == 35"), {"new_levels": "sample", "seed": 1}
    assert found.index.equals(future.index)
    np.testing.assert_allclose(found["estimate"], past.predict(future, **options)["estimate"])
    drawn = past.predict(future, kind="response", **options)
    np.testing.assert_allclose(found[["lower", "upper"]], drawn[["lower", "upper"]])
    if "ar(" in terms:  # a row alone is given no other new row
        logs = np.hstack([past.log_likelihood(future[at : at + 1]) for at in range(len(future))])
    else:
        sigma = past.draws()[["sigma"]].to_numpy()
        logs = stats.norm.logpdf(future["y"], past.predict_draws(future, **options), sigma)
    np.testing.assert_allclose(found["elpd"], logsumexp(logs, axis=0) - np.log(200))


def test_the_crps_is_that_of_a_normal():
    z, draws = np.array([-2.0, 0, 1]), stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    np.testing.assert_allclose(crps(np.tile(draws, 3), z), exact, atol=1e-3)


def test_summaries_plots_and_comparisons_on_dates(tmp_path):
    fitted("y ~ date + (1 | id)").save(tmp_path / "fit.gpf")
    line = gpf.load(tmp_path / "fit.gpf").backtest("date", "92D", origins=3)
    table, overall = line.pointwise, line.summary(None).iloc[0]
    assert len(line.summary()) == 3 and line.summary()["rows"].sum() == len(table)
    assert overall["error"] == pytest.approx(table.eval("(estimate - observed) ** 2").mean() ** 0.5)
    assert overall["cover"] == table.eval("lower <= observed <= upper").mean()
    assert line.elpd == pytest.approx(table["elpd"].sum()) and "cover" in repr(line)
    assert len(line.plot().axes[0].collections) == 3
    flat = fitted("y ~ 1").backtest("date", 92, origins=table["origin"].astype(str).unique())
    ranks = gpf.compare({"flat": flat, "line": line})
    assert ranks.index.tolist() == ["line", "flat"]
    gaps = (flat.pointwise["elpd"] - table["elpd"]).groupby(table["origin"]).sum()
    assert ranks.loc["flat", "se_diff"] == pytest.approx(3**0.5 * gaps.std())
    with pytest.raises(gpf.DataError, match="one is a backtest"):
        gpf.compare({"line": line, "loo": fitted("y ~ 1")})


@pytest.mark.parametrize(
    "formula, family",
    [
        ("count ~ ar(t, gr=id)", "poisson"),
        ("grade ~ t", "cumulative"),
        ("y | cens(lost) ~ t", "student"),
    ],
)
def test_other_families(formula, family):
    score = fitted(formula, family).backtest("t", 4, origins=[40])
    assert np.isfinite(score.summary(None)).all(axis=None) and np.isnan(score.se)
    unknown = panel()["lost"][score.pointwise.index] & ("cens" in formula)
    assert score.pointwise["crps"].isna().equals(unknown.rename("crps"))


@pytest.mark.parametrize(
    "arguments, options, message",
    [
        (("id", 3), {}, "a number or a date"),
        (("day", 3), {}, "no column"),
        (("t", 0), {}, "units of t above 0"),
        (("date", 12), {}, "is in days, and the times are 31 apart"),
        (("t", 60), {}, "shorter horizon"),
        (("t", 3), {"origins": ["soon"]}, "not a time like"),
        (("t", 6), {"origins": [35]}, "backtest from 35 failed.*unseen level 'c'"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(gpf.Error, match=message):
        fitted("y ~ t + id").backtest(*arguments, **options)


@pytest.mark.parametrize("sign, word", [(1, "rose"), (-1, "fell")])
def test_a_forecast_that_turns_back_is_warned_of(sign, word):
    t, noise = np.arange(60), np.random.default_rng(0).normal(0, 0.2, 60)
    rows, future = {"t": t, "y": sign * t / 6 + noise, "wave": np.sin(t / 6) + noise}, {"t": [120]}
    options = {"priors": {"lscale": "constant(10)"}, "draws": 100}
    fit = quick_fit("y ~ gp(t)", rows, **options)
    with pytest.warns(gpf.ModelWarning, match=f"only {word} along t"):
        fit.predict(future)
    fit.predict({"t": [60]})
    for formula in ("y ~ t + gp(t)", "wave ~ gp(t)"):
        quick_fit(formula, rows, **options).predict(future)
    # Whole numbers that were measured, such as temperatures, are no series.
    measured = np.random.default_rng(1).normal(30, 12, 200).round().clip(0, 59).astype(int)
    quick_fit("y ~ gp(t)", pd.DataFrame(rows).iloc[measured], **options).predict(future)
