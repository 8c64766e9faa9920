"""Shares of variance, against their definition worked out from the predictions."""

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from gpformula.results.prediction import latent

pytestmark = pytest.mark.filterwarnings("ignore:This fit should not be trusted")


def _table(n=240):
    rng = np.random.default_rng(3)
    rows = pd.DataFrame({name: rng.uniform(-2, 2, n) for name in ("x", "z", "junk")})
    signal = np.sin(2 * rows["x"]) + 0.4 * rows["z"]
    rows["y"], rows["n"] = signal + rng.normal(0, 0.5, n), rng.integers(1, 30, n)
    rows["hits"] = rng.binomial(rows["n"], 1 / (1 + np.exp(-signal)))
    rows["grade"] = np.digitize(rows["y"], [-0.5, 0.5])
    rows["count"] = rng.poisson(np.exp(rows["y"] / 2))
    rows["w"] = rng.integers(0, 4, n)
    return rows


ROWS = _table()


def fitted(formula, family="gaussian", rows=ROWS, **options):
    return gpf.fit(formula, rows, family, chains=2, draws=100, seed=1, progress=False, **options)


def by_definition(fit, y, mean, terms, weights=None):
    """`y` is rows × classes, and `mean` draws × rows × classes."""

    def scatter(x):
        centred = x - np.average(x, 1, weights, keepdims=True)
        return np.average(centred**2, 1, weights)

    residual = np.average((y - mean) ** 2, 1, weights).sum(axis=1)
    noise = residual / (residual + scatter(mean).sum(axis=1))
    variances = np.array([scatter(fit.predict_draws(kind="linear", terms=[t])) for t in terms])
    return np.vstack([variances / variances.sum(axis=0) * (1 - noise), noise])


@pytest.fixture(scope="module")
def fit():
    return fitted("y ~ z + gp(x) + gp(junk)")


def test_shares_sum_to_one_and_junk_gets_nearly_none(fit):
    table = fit.relevance()
    assert list(table.index) == ["z", "gp(x)", "gp(junk)", "noise"]
    assert list(table) == ["estimate", "sd", "lower", "upper"]
    assert table["estimate"].sum() == pytest.approx(1)
    assert table.loc["gp(junk)", "estimate"] < 0.01
    assert table.loc["noise", "estimate"] == pytest.approx(0.25 / ROWS["y"].var(), abs=0.05)


def test_the_interval_follows_the_definition_whatever_the_chunks(fit, monkeypatch):
    terms, y = ["z", "gp(x)", "gp(junk)"], ROWS[["y"]].to_numpy()
    shares = by_definition(fit, y, fit.predict_draws()[..., None], terms)
    monkeypatch.setattr(latent, "_CHUNK_ENTRIES", 1)
    table = fit.relevance(prob=0.5)
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.quantile(shares, [0.25, 0.75], 1))


@pytest.mark.parametrize(
    ("response", "family", "y", "weights"),
    [
        ("y | weights(w)", "gaussian", ROWS[["y"]], ROWS["w"]),
        ("count", "poisson", ROWS[["count"]], None),
        ("hits | trials(n)", "binomial", ROWS[["hits"]] / ROWS[["n"]].to_numpy(), ROWS["n"]),
        ("grade", "cumulative", np.eye(3)[ROWS["grade"]], None),
    ],
    ids=["weights", "counts", "trials", "classes"],
)
def test_each_kind_of_response(response, family, y, weights):
    fit = fitted(f"{response} ~ x + z + offset(junk / 10)", family)
    table, mean = fit.relevance(), np.atleast_3d(fit.predict_draws())
    mean = mean / ROWS[["n"]].to_numpy() if family == "binomial" else mean
    assert len(table) == 4
    shares = by_definition(fit, np.asarray(y), mean, table.index[:-1], weights)
    np.testing.assert_allclose(table["estimate"], shares.mean(axis=1))


def test_each_class_has_its_own_terms():
    table = fitted("C ~ z + junk", "categorical", ROWS.assign(C=ROWS["grade"])).relevance()
    assert list(table.index) == ["mu1_z", "mu1_junk", "mu2_z", "mu2_junk", "noise"]
    assert table["estimate"].drop("noise").idxmax() == "mu2_z"


def test_censoring_does_not_hide_noise():
    whole = fitted("y ~ sin(2 * x) + z").relevance()
    code = np.select([ROWS["y"] > 0.5, ROWS["y"] < -1], [1, -1])
    rows = ROWS.assign(y=ROWS["y"].clip(-1, 0.5), code=code)
    cut = fitted("y | cens(code) ~ sin(2 * x) + z", rows=rows).relevance()
    np.testing.assert_allclose(cut["estimate"], whole["estimate"], atol=0.05)


def test_another_parameters_formula_is_not_credited_to_the_terms():
    rows = ROWS.assign(count=(ROWS["n"] % 3 + 8) * (ROWS["x"] > ROWS["z"] / 4))
    table = fitted(["count ~ junk", "zi ~ x"], "zero_inflated_poisson", rows).relevance()
    assert list(table.index) == ["junk", "noise"]
    assert table.loc["junk", "estimate"] < 0.02


def test_names_and_empty_models():
    table = fitted("y ~ noise", rows=ROWS.assign(noise=ROWS["z"])).relevance()
    assert list(table.index) == ["`noise`", "noise"]
    assert fitted("y ~ 1").relevance()["estimate"].to_dict() == {"noise": 1}


def test_refusals(fit):
    with pytest.raises(gpf.Error, match="prob must be"):
        fit.relevance(prob=95)
    with pytest.raises(gpf.Error, match="prior_only"):
        fitted("y ~ x", prior_only=True).relevance()
