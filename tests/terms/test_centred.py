"""`gp(center=True)`, against the dense GP less its mean over each level's training rows."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from tests.exact import table
from tests.models import model_of
from tests.prediction.test_forecasts import assert_near
from tests.results.effects_support import quick_fit

ROWS, SIGMA, LSCALE = table(90), 0.3, 2
ROWS["y"] = np.sin(ROWS["x"]) + (ROWS["g"] == "b") + np.random.default_rng(0).normal(0, SIGMA, 90)
NEW = table(9, seed=1).assign(x=[1, 3, 5, 8, 10.2, 11, 13, 1e3, -1.0])


def centred(a, b):
    """The covariance of f(x) less the mean of f over the level's rows."""

    def shares(rows):
        own = (rows["g"].to_numpy()[:, None] == ROWS["g"].to_numpy()).astype(float)
        return np.hstack([np.eye(len(rows)), -own / own.sum(axis=1, keepdims=True)])

    gaps = np.subtract.outer(np.r_[a["x"], ROWS["x"]], np.r_[b["x"], ROWS["x"]])
    same = a["g"].to_numpy()[:, None] == b["g"].to_numpy()
    return same * (shares(a) @ np.exp(-(gaps**2) / (2 * LSCALE**2)) @ shares(b).T)


@cache
def fitted(common=False):
    values = {"sdgp": 1, "lscale": LSCALE, "sigma": SIGMA}
    priors = {name: f"constant({value})" for name, value in values.items()}
    formula = "y ~ 0 + g + gp(x, by=g, center=True)" + " + gp(x)" * common
    return model_of(formula, ROWS, b="normal(0, 2)", **priors).sample(seed=1, progress=False)


@pytest.mark.parametrize("common", [False, True])
def test_it_is_the_dense_centred_gp_within_the_data_and_beyond(common):
    def covariance(a, b):
        same = a["g"].to_numpy()[:, None] == b["g"].to_numpy()
        gaps = np.subtract.outer(a["x"].to_numpy(), b["x"].to_numpy())
        return centred(a, b) + 4 * same + common * np.exp(-(gaps**2) / (2 * LSCALE**2))

    gain = np.linalg.solve(covariance(ROWS, ROWS) + SIGMA**2 * np.eye(90), covariance(ROWS, NEW)).T
    spread = covariance(NEW, NEW) - gain @ covariance(ROWS, NEW)
    assert_near(fitted(common).predict_draws(NEW), gain @ ROWS["y"].to_numpy(), spread)


def test_the_coefficient_is_the_levels_mean_and_a_loaded_fit_agrees(tmp_path):
    fit = fitted()
    means = fit.aggregate(by="g", how="mean").draws()
    np.testing.assert_allclose(means, fit.draws()[["g[a]", "g[b]", "g[c]"]], atol=1e-9)
    assert not [note for note in fit.diagnostics().notes if "absorb" in note]
    fit.save(tmp_path / "fit.gpf")
    pd.testing.assert_frame_equal(gpf.load(tmp_path / "fit.gpf").predict(NEW), fit.predict(NEW))


@pytest.mark.parametrize(
    "term, by",
    [
        ("gp(x, center=True)", None),
        ("gp(x, u, by=g, center=True, k=4)", "g"),
        ("gp(x, by=g, share=False, center=True, k=6)", "g"),
        ("gp(x, by=zs(g):h, center=True, k=5)", ["g", "h"]),
        ('gp(x, by=mask(h, ["yes"]), cov="periodic", period=7, center=True)', "h"),
    ],
)
@pytest.mark.parametrize("response, family", [("y", "gaussian"), ("count", "poisson")])
def test_every_curve_averages_zero(term, by, response, family):
    fit = quick_fit(f"{response} ~ {term}", ROWS, family)
    options = {"kind": "linear", "exclude": "Intercept"}
    assert fit.predict_draws(**options).std() > 1e-3
    np.testing.assert_allclose(fit.aggregate(by=by, **options).draws(), 0, atol=1e-8)


def test_a_new_level_is_centred_over_all_rows_and_can_be_averaged_over():
    priors = {"sdgp": "constant(0.7)", "lscale": "constant(2)"}
    model = model_of("count ~ 0 + gp(x, by=g, center=True)", ROWS, "poisson", **priors)
    fit, rows = model.sample(prior_only=True, seed=1, progress=False), pd.concat([ROWS, NEW])
    drawn = fit.predict_draws(rows.assign(g="new"), kind="linear", new_levels="sample", seed=1)
    np.testing.assert_allclose(drawn[:, :90].mean(axis=1), 0, atol=1e-9)
    average = fit.predict_draws(NEW, groups={"g": "average"})[0]
    np.testing.assert_allclose(2 * np.log(average), drawn[:, 90:].var(axis=0), rtol=0.1)


@pytest.mark.parametrize(
    "term, message",
    [
        ('gp(x, center=True, approx="exact")', "needs a basis"),
        ("gp(x, center=True, neighbours=5)", "needs a basis"),
        ("gp(x, center=True):gp(u)", "takes one gp"),
        ("gp(x, center=True, onset=1)", "without an onset"),
    ],
)
def test_refusals(term, message):
    with pytest.raises(gpf.FormulaError, match=message):
        gpf.Model(f"y ~ {term}", ROWS)
