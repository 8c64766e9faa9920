"""Fits to several imputed tables."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from benchmarks.imputed import impute, missing_at_random
from gpformula import pooling
from gpformula.fitting import fit_basis
from gpformula.results.checks.diagnostics import Diagnostics

QUIET = {"seed": 1, "cores": 1, "progress": False}
SHORT = QUIET | {"chains": 2, "draws": 50}


def three_tables():
    """The imputed values of z disagree, and one of x lies far beyond the first table's."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.uniform(0, 6, 60), "z": rng.normal(size=60)})
    rows = rows.assign(g=np.resize(list("abc"), 60), spare=rng.normal(size=60), t=np.arange(60))
    rows["y"] = np.sin(rows.x) + rows.z + rng.normal(0, 0.4, 60)
    tables = [rows.assign(z=rows.z.mask(rows.index < 20, rows.z * by)) for by in (1, 0.5, 2)]
    tables[2].loc[0, ["x", "g"]] = 9.0, "b"
    return tables


TABLES = three_tables()


@pytest.fixture(scope="module")
def pooled():
    return gpf.fit_imputed("y ~ gp(x) + z + g", TABLES, chains=2, **QUIET)


def test_the_draws_are_those_of_each_table_under_the_first_ones_priors():
    fit = gpf.fit_imputed("y ~ z", TABLES, priors={"sigma": "constant(0.8)"}, **QUIET)
    prior = float(fit.model.priors.loc["z", "prior"].removeprefix("normal(0, ")[:-1])
    assert prior == pytest.approx(2.5 * TABLES[0].y.std(ddof=0) / TABLES[0].z.std(ddof=0), rel=1e-3)
    for table, draws in zip(TABLES, np.split(fit.draws()["z"].to_numpy(), 3), strict=True):
        x = np.column_stack([np.ones(60), table.z - TABLES[0].z.mean()])
        priors = np.diag([(2.5 * table.y.std()) ** -2, prior**-2])
        covariance = np.linalg.inv(x.T @ x / 0.64 + priors)
        mean, sd = covariance[1] @ x.T @ (table.y - table.y.mean()) / 0.64, covariance[1, 1] ** 0.5
        assert draws.mean() == pytest.approx(mean, abs=4.5 * sd / np.sqrt(4000))
        assert draws.std() == pytest.approx(sd, rel=4.5 / np.sqrt(8000))


def test_dropping_rows_is_biased_and_imputing_is_not():
    rng = np.random.default_rng(1)
    rows = missing_at_random(2000, rng)
    with pytest.warns(gpf.ModelWarning, match="Dropped .*fit_imputed"):
        dropped = gpf.fit("y ~ x + z", rows, **SHORT | {"draws": 1000}).summary().loc["x"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpf.ModelWarning)  # so short a run has a low ESS
        kept = (
            gpf.fit_imputed("y ~ x + z", impute(rows, 10, rng), method="laplace", **SHORT)
            .summary()
            .loc["x"]
        )
    assert abs(dropped["estimate"] - 1) > 3 * dropped["sd"]
    assert abs(kept["estimate"] - 1) < 3 * kept["sd"]


def test_convergence_is_judged_within_each_table(pooled):
    by_table = pooled.draws()["z"].to_numpy().reshape(3, -1)
    assert np.ptp(by_table.mean(axis=1)) > 2 * by_table.std(axis=1).max()
    assert pooled.diagnostics().ok
    assert pooled.summary()["r_hat"].max() < 1.01
    assert pooled.diagnostics().sampler["draws"] == 6000
    assert "3, imputed" in repr(pooled)


def test_a_table_whose_chains_disagree_is_named(pooled):
    fitted = pooled._fitted
    weights = fitted.posterior.weights.copy()
    weights[2000:3000, 1] += 1
    broken = replace(fitted, posterior=replace(fitted.posterior, weights=weights))
    assert Diagnostics(broken).problems[0].startswith("In tables[1]: The chains disagree")


def test_one_basis_spans_every_table(pooled):
    (kernel,) = pooled._fitted.design.sized_kernels.values()
    assert kernel.seen[0][1] == 9
    assert all(each.design is pooled._fitted.design for each in pooled._fitted.by_table)


def test_scores_pair_each_draw_with_its_own_table(pooled):
    each = [pooled.log_likelihood(table)[2000 * at :][:2000] for at, table in enumerate(TABLES)]
    np.testing.assert_allclose(pooled.log_likelihood(), np.concatenate(each))


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
def test_cross_validation_is_the_mean_over_the_tables():
    priors = {"sigma": "constant(0.8)", "Intercept": "normal(0, 2)", "z": "normal(0, 2)"}
    tables = [each.assign(z=each.z - each.z.mean()) for each in TABLES]
    fit = gpf.fit_imputed("y ~ z", tables, priors=priors, **SHORT)
    alone = [gpf.fit("y ~ z", each, priors=priors, **SHORT) for each in tables]
    for score in (gpf.Fit.loo, lambda each: each.kfold(3)):
        wanted = np.mean([score(each).pointwise for each in alone], axis=0)
        np.testing.assert_allclose(score(fit).pointwise, wanted, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
def test_results_and_a_saved_fit(pooled, tmp_path):
    pooled.save(tmp_path / "pooled.gpf")
    loaded = gpf.load(tmp_path / "pooled.gpf")
    pd.testing.assert_frame_equal(loaded.summary(), pooled.summary())
    pd.testing.assert_frame_equal(loaded.predict(), pooled.predict(TABLES[0]))
    assert loaded.diagnostics().notes == pooled.diagnostics().notes
    assert loaded.to_arviz().log_likelihood["y"].shape == (6, 1000, 60)
    assert np.isfinite(loaded.conditional_effects("x").data["estimate"]).all()
    assert 0.5 < loaded.r2()["estimate"].iloc[0] < 1
    assert "z" in loaded.reduce().selected
    for fit, changes in [
        (loaded, {"formula": ". ~ z"}),
        (pooled, {"formula": ". ~ z + spare"}),
        (loaded, {"formula": ". ~ z", "data": TABLES}),
    ]:
        assert len(fit.update(draws=20, **changes).draws()) == 3 * 2 * 20
    assert len(pooled.update(". ~ z", TABLES[0], draws=20).draws()) == 2 * 20


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ('y ~ z + gp(t, approx="exact")', {}),
        ("y ~ s(x, k=5) + ar(t)", {"method": "laplace"}),
        ("I(y > 0) ~ . - t + (1 | g)", {"family": "bernoulli", "priors": {"b": "horseshoe()"}}),
    ],
)
def test_other_models(formula, options):
    tables = [each[:30] for each in TABLES[1:]]
    fit = gpf.fit_imputed(formula, tables, warmup=10, **SHORT | {"draws": 10} | options)
    assert fit.predict_draws(tables[1]).shape == (40, 30)
    assert np.isfinite(fit.log_likelihood()).all()


def test_tables_cut_from_a_long_one():
    long = pd.concat([each.assign(copy=at) for at, each in enumerate(TABLES)], ignore_index=True)
    tables = (table for _, table in long.groupby("copy"))
    fit = gpf.fit_imputed("y ~ z", tables, priors={"sigma": "constant(1)"}, **QUIET)
    assert fit.predict().index.equals(TABLES[0].index)


@pytest.mark.parametrize(
    ("terms", "second", "message"),
    [
        ("z", TABLES[1][1:], "It has 59 rows to fit, and tables.0. has 60"),
        ("z", TABLES[1][::-1], "index differs in 60 rows"),
        ("g", TABLES[1].replace({"g": {"c": "d"}}), "levels of 'g' differ.*'c', 'd'"),
        ("g", TABLES[1].assign(g=1.5), "'g' is of another type"),
        ("z", TABLES[1].drop(columns="z"), "no column 'z'"),
        ("log(x)", TABLES[1].assign(x=TABLES[1].x - 1), "log.x. is infinite or undefined"),
        ('gp(x, approx="exact")', TABLES[2], 'cannot be imputed. Use approx="hsgp"'),
    ],
)
def test_tables_that_differ_are_refused_by_name(terms, second, message):
    with pytest.raises(gpf.DataError, match=rf"In tables\[1\]: .*{message}"):
        gpf.fit_imputed(f"y ~ {terms}", [TABLES[0], second])


@pytest.mark.parametrize("tables", [TABLES[0], TABLES[:1], [], "rows.csv", None])
def test_anything_but_several_tables_is_refused(tables):
    with pytest.raises(gpf.DataError, match="at least two completed tables"):
        gpf.fit_imputed("y ~ z", tables)


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
def test_a_basis_that_one_posterior_enlarges_is_enlarged_for_all(monkeypatch):
    sizes = []

    def enlarging(basis, settings):
        ((site, kernel),) = basis.pilot.design.sized_kernels.items()
        sizes.append(kernel.k[0])
        if len(sizes) == 2:
            larger = basis.pilot.design.resized({site: kernel.resized([kernel.k[0] + 5])})
            basis = pooling._on(larger, basis)
        return fit_basis(basis, settings)

    monkeypatch.setattr(pooling, "fit_basis", enlarging)
    fit = gpf.fit_imputed("y ~ gp(x) + z", TABLES[:2], method="laplace", **SHORT)
    assert fit.diagnostics().approximation["k"].tolist() == [sizes[0] + 5]
    first, second = np.split(fit.predict_draws({"x": [1.5], "z": 0}), 2)
    assert abs(first.mean() - second.mean()) < 2 * first.std()
