"""Cross-validation, against refits, closed forms and ArviZ; and the ranking of models."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import gpformula as gpf
from gpformula.gaussian.solvers.choice import choose_layout
from gpformula.results.comparison import densities
from gpformula.results.comparison.folds import assign_folds
from gpformula.results.storage.export import import_arviz
from gpformula.samplers.diagnostics.psis import smooth

pytestmark = pytest.mark.filterwarnings("ignore:This fit should not be trusted")
few_draws = pytest.mark.filterwarnings("ignore:The sampler had trouble", "ignore:loo.. is unreli")


def _table(n, groups):
    rng = np.random.default_rng(5)
    code = np.arange(n) % groups
    rows = pd.DataFrame({"x": rng.uniform(0, 6, n), "id": code}, index=100 + np.arange(n))
    rows["y"] = 30 + 5 * (np.sin(rows["x"]) + rng.normal(size=groups)[code] + rng.normal(0, 0.5, n))
    rows["w"], rows["s"] = rng.choice([0, 0.5, 1, 2], n), rng.uniform(2, 4, n)
    rows["count"] = rng.poisson(np.exp(0.5 + rows["x"] / 4))
    return rows


SMALL, LONG = _table(20, 4), _table(520, 260)


def fitted(formula, rows=SMALL, family="gaussian", draws=500, seed=1, **options):
    return gpf.fit(
        formula, rows, family, chains=2, draws=draws, seed=seed, progress=False, **options
    )


def exact_scores(rows, y, noise, folds, weights):
    """Of y ~ x + (1 | id) with the priors `FIXED`: each fold by conditioning one large normal."""
    x, group = (rows["x"] - rows["x"].mean()).to_numpy(), rows["id"].to_numpy()
    prior = 50**2 + 2**2 * np.outer(x, x) + 4**2 * (group[:, None] == group)
    scores = np.zeros(len(rows))
    for at in np.flatnonzero(weights)[:20]:
        kept = (folds != folds[at]) & (weights > 0)
        total = prior[np.ix_(kept, kept)] + np.diag(noise[kept] ** 2 / weights[kept])
        gain = np.linalg.solve(total, prior[kept, at])
        mean, sd = gain @ y[kept], np.sqrt(prior[at, at] - gain @ prior[kept, at])
        f, step = np.linspace(*(y[at] + noise[at] * np.array([-30, 30])), 4001, retstep=True)
        logs = weights[at] * stats.norm.logpdf(y[at], f, noise[at]) + stats.norm.logpdf(f, mean, sd)
        scores[at] = logsumexp(logs) + np.log(step)
    return scores[:20]


FIXED = {"Intercept": "normal(0, 50)", "b": "normal(0, 2)", "sd": "constant(4)"}


@pytest.mark.parametrize("rows", [SMALL, LONG], ids=["dense", "by level"])
@pytest.mark.parametrize("left", ["y", "y | weights(w)", "y | se(s) + weights(w)", "exp(y)"])
def test_given_the_hyperparameters_the_scores_are_exact(rows, left, monkeypatch):
    monkeypatch.setattr(densities, "_CHUNK_ENTRIES", 1)
    family = "lognormal" if left == "exp(y)" else "gaussian"
    priors = FIXED | ({} if "se" in left else {"sigma": "constant(3)"})
    fit = fitted(f"{left} ~ x + (1 | id)", rows, family, priors=priors, draws=5)
    assert bool(choose_layout(fit._fitted.design, len(rows)).local) == (rows is LONG)
    every, rows = rows.index, rows[rows["w"] > 0] if "weights" in left else rows
    y, ones = rows["y"].to_numpy(), np.ones(len(rows))
    noise = rows["s"].to_numpy() if "se" in left else 3 * ones
    weights = rows["w"].to_numpy() if "weights" in left else ones
    jacobian = -y[:20] * (family == "lognormal")
    for score in (fit.loo(), fit.kfold(3), fit.kfold(3, group="id")):
        folds = np.arange(len(rows)) if score._folds is None else score._folds
        expected = exact_scores(rows, y, noise, folds, weights) + jacobian
        np.testing.assert_allclose(score.pointwise[rows.index[:20]], expected, atol=1e-6)
        assert score.pointwise.index.equals(every) and not score.pointwise.drop(rows.index).any()


@few_draws
@pytest.mark.parametrize(
    ("formula", "rows", "family", "priors"),
    [
        ("y ~ gp(x, k=8, c=1.5, bounds=(0, 6))", SMALL, "gaussian", {"sdgp": "normal(0, 6)"}),
        ("y | weights(w) ~ x + (1 | id)", SMALL, "gaussian", {"sd": "normal(0, 6)"}),
        ("y ~ x + (1 | id)", LONG, "gaussian", {}),
        ("count ~ x", SMALL, "poisson", {}),
    ],
    ids=["collapsed", "weights", "by level", "poisson"],
)
def test_loo_agrees_with_refitting_without_the_row(formula, rows, family, priors):
    fit = fitted(formula, rows, family, 500, priors=priors)
    pointwise, same_priors = fit.loo().pointwise, fit.model.priors["prior"].to_dict()
    for label in (pointwise.idxmin(), pointwise[pointwise < 0].index[0]):
        refit = fitted(formula, rows.drop(label), family, 500, priors=same_priors)
        draws = refit.log_likelihood(rows.loc[[label]])
        assert pointwise[label] == pytest.approx(logsumexp(draws) - np.log(draws.size), abs=0.2)


@pytest.fixture(scope="module")
def counts():
    return fitted("count ~ x", family="poisson")


def test_loo_agrees_with_arviz_and_with_as_many_folds_as_rows(counts):
    ours, theirs = counts.loo(), import_arviz().loo(counts.to_arviz(), pointwise=True)
    pointwise = theirs.loo_i if hasattr(theirs, "loo_i") else theirs.elpd_i
    np.testing.assert_allclose(ours.pointwise, pointwise, atol=0.01)
    np.testing.assert_allclose(ours.pareto_k, theirs.pareto_k, atol=0.1)
    assert ours.se == pytest.approx(theirs.se, rel=0.04)  # ArviZ 0.23 divides by n
    assert ours.elpd == pytest.approx(ours.pointwise.sum())
    assert ours.pointwise.index.equals(SMALL.index)
    assert f"{ours.elpd:.1f}" in repr(ours) and "Pareto k" in ours._repr_html_()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The sampler had trouble")
        refitted = counts.kfold(len(SMALL))
    assert refitted.elpd == pytest.approx(ours.elpd, abs=0.4)
    assert refitted.pareto_k is None and "20-fold" in repr(refitted)


@pytest.mark.parametrize("efficiency", [1.0, 0.3])
def test_smoothing_finds_the_shape_of_a_pareto_tail(efficiency):
    shapes = np.array([0.2, 0.5, 0.9])
    ratios = -shapes[:, None] * np.log((np.arange(4000) + 0.5) / 4000)
    weights, k = smooth(np.vstack([ratios, np.zeros(4000)]), efficiency)
    np.testing.assert_allclose(k, [*shapes, 0], atol=0.05)
    np.testing.assert_allclose(np.exp(weights).sum(axis=1), 1)
    assert (np.diff(weights) <= 0).all()


def test_an_influential_row_warns_once_at_the_callers_line():
    fit = fitted("count ~ x", SMALL.assign(count=[200, *SMALL["count"][1:]]), "poisson")
    with pytest.warns(gpf.ModelWarning, match=r"index 100.*kfold") as caught:
        assert fit.loo().pareto_k[100] > 0.7
        assert "kfold" in repr(fit.loo())
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(("draws", "warned"), [(50, True), (500, False)])
def test_the_threshold_for_pareto_k_follows_the_draws(counts, draws, warned, monkeypatch):
    def at_six_tenths(ratios, efficiency):
        return smooth(ratios, efficiency)[0], np.full(len(ratios), 0.6)

    monkeypatch.setattr("gpformula.results.comparison.leave_one_out.smooth", at_six_tenths)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        score = counts.model.sample(chains=2, draws=draws, seed=1, progress=False).loo()
    said = " ".join(str(each.message) for each in caught)
    assert ("Pareto k is above 0.5 " in said and "draws=2000" in said) == warned
    assert ("use kfold()" in repr(score)) == warned


def test_a_leverage_that_rounds_to_one_is_reported():
    rows = SMALL.assign(alone=1.0 * (SMALL.index == 103))
    fit = fitted("y ~ 0 + alone", rows, priors={"b": "normal(0, 1e7)", "sigma": "constant(3)"})
    with pytest.warns(gpf.ModelWarning, match=r"1 row \(index 103\)"):
        assert np.isfinite(fit.loo().elpd)


@few_draws
def test_large_models_use_fewer_draws(monkeypatch):
    fit = fitted("y ~ x + (1 | id)", LONG, draws=150)
    full = fit.loo()
    monkeypatch.setattr(densities, "_MOST_SECONDS", 0)
    thin = gpf.Fit(fit.model, fit._fitted).loo()
    assert 0 < abs(thin.elpd - full.elpd) < 1


def test_folds_are_even_keep_groups_whole_and_depend_on_the_rows_alone():
    as_factor = gpf.Model("y ~ (1 | id)", LONG)._source.rows
    codes = pd.factorize(LONG["id"])[0]
    assert np.ptp(np.bincount(assign_folds(as_factor, 7, None))) == 1
    folds = assign_folds(as_factor, 7, codes)
    assert np.ptp(np.bincount(folds)) == 2
    assert (pd.Series(folds).groupby(LONG["id"].to_numpy()).nunique() == 1).all()
    assert assign_folds(as_factor, 1000, codes).max() == 259


@pytest.fixture(scope="module")
def curves():
    model = gpf.Model("count ~ gp(x, k=5, c=1.5) + (1 | id)", SMALL, "poisson")
    return model.sample(chains=1, cores=1, draws=100, seed=1, progress=False)


@few_draws
def test_threads_and_processes_give_the_same_numbers(curves):
    expected = curves.kfold(2, "id").pointwise
    assert np.isfinite(expected).all()
    processes = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    for executor in (ThreadPoolExecutor(2), processes):
        with executor:
            assert curves.kfold(2, "id", executor).pointwise.equals(expected)


@few_draws
def test_a_dask_client_gives_the_same_numbers(curves):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        found = curves.kfold(2, executor=client.get_executor())
        with pytest.raises(gpf.Error, match="get_executor"):
            curves.kfold(2, executor=client)
    assert found.pointwise.equals(curves.kfold(2).pointwise)


def test_troubled_folds_warn_once(curves):
    with pytest.warns(gpf.ModelWarning, match="trouble in 2 of 2 folds") as caught:
        curves.kfold(2)
    assert len(caught) == 1


@few_draws
@pytest.mark.parametrize("family", ["cumulative", "categorical"])
def test_a_fold_may_hold_all_of_a_class(family):
    rows = SMALL.assign(grade=[3, *np.resize([1, 2], 19)])
    assert np.isfinite(fitted("grade ~ x", rows, family, draws=50).kfold(2).elpd)


def test_folds_and_groups_come_from_any_column_or_array():
    rows = SMALL.assign(x=SMALL["x"].mask(np.arange(20) == 3))
    options = {"priors": FIXED | {"sigma": "constant(3)"}, "draws": 5}
    with pytest.warns(gpf.ModelWarning):
        fit = fitted("y ~ x + (1 | id)", rows, **options)
        plain = fitted("y ~ x", rows, priors={"sigma": "constant(3)"}, draws=5)
    kept, own = rows.dropna(), np.arange(20) // 7
    ones = np.ones(19)
    expected = exact_scores(kept, kept["y"].to_numpy(), 3 * ones, np.delete(own, 3), ones)
    for folds in (own, np.delete(own, 3), pd.Series(own, rows.index)[::-1]):
        np.testing.assert_allclose(fit.kfold(folds=folds).pointwise, expected, atol=1e-6)
    scores = {"with": fit.kfold(2, "id"), "without": plain.kfold(2, "id")}
    assert len(gpf.compare(scores | {"array": plain.kfold(2, rows["id"].tolist())})) == 3


def test_a_gaussian_group_is_scored_by_its_joint_density():
    """All else is fixed, so nothing is left to Monte Carlo error."""
    values = {"sd": 2, "sdgp": 3, "lscale": 1, "sigma": 0.3}
    priors = {name: f"constant({value})" for name, value in values.items()}
    fit = fitted("y ~ 0 + gp(x, by=C(id), k=40, c=4) + (1 | id)", priors=priors, draws=5)
    score = fit.kfold(2, "id", joint=True)
    for level, rows in SMALL.groupby("id"):
        gaps = np.subtract.outer(*[rows["x"].to_numpy()] * 2)
        covariance = 4 + 9 * np.exp(-(gaps**2) / 2) + 0.09 * np.eye(len(rows))
        expected = stats.multivariate_normal(cov=covariance).logpdf(rows["y"])
        assert score.pointwise[level] == pytest.approx(expected, rel=1e-3)
    assert score.se == pytest.approx(len(score.pointwise) ** 0.5 * score.pointwise.std())
    with pytest.raises(gpf.DataError, match="different folds"):
        gpf.compare({"joint": score, "by row": fit.kfold(2, "id")})


@few_draws
def test_a_group_of_counts_is_scored_by_the_integral_over_its_effect():
    priors = {"sd": "constant(2)"}
    fit = fitted("count ~ 0 + (1 | id)", family="poisson", priors=priors, draws=250)
    score, grid = fit.kfold(2, "id", joint=True), np.linspace(-12, 12, 2401)
    for level, counts in SMALL.groupby("id")["count"]:
        logs = stats.poisson.logpmf(counts.to_numpy()[:, None], np.exp(grid)).sum(axis=0)
        expected = np.log(np.trapezoid(np.exp(logs) * stats.norm.pdf(grid, 0, 2), grid))
        assert score.pointwise[level] == pytest.approx(expected, abs=0.05)


def test_what_cannot_be_cross_validated(counts):
    for k in (1, 21, 2.5):
        with pytest.raises(gpf.Error, match="k must be a whole number from 2 to 20"):
            counts.kfold(k)
    for arguments, message in [
        ({"group": "ids"}, "Did you mean 'id'"),
        ({"folds": [1, 2]}, "2 values for 20 rows"),
        ({"folds": 5}, "one value for each row"),
        ({"folds": [1] * 20}, "one level"),
        ({"folds": [1, None] * 10}, "lacks a value in 10 rows"),
        ({"folds": np.arange(20), "group": "id"}, "divide a group"),
        ({"joint": True}, "Give group="),
    ]:
        with pytest.raises(gpf.Error, match=message):
            counts.kfold(**arguments)
    prior = fitted("y ~ x", prior_only=True)
    for method in (prior.loo, prior.kfold):
        with pytest.raises(gpf.Error, match="prior_only"):
            method()


@few_draws
def test_compare_ranks_and_pairs_the_rows(counts):
    flat = fitted("count ~ 1", family="negbinomial", seed=2)
    table = gpf.compare({"flat": flat, "slope": counts.loo()})
    assert list(table.index) == ["slope", "flat"]
    gaps = flat.loo().pointwise - counts.loo().pointwise
    expected = {
        "elpd": [counts.loo().elpd, flat.loo().elpd],
        "se": [counts.loo().se, flat.loo().se],
        "elpd_diff": [0, gaps.sum()],
        "se_diff": [0, np.sqrt(20) * gaps.std()],
    }
    pd.testing.assert_frame_equal(table[list(expected)], pd.DataFrame(expected, table.index))
    assert len(gpf.compare({"flat": flat.kfold(2), "slope": counts.kfold(2)})) == 2


def quick(left, family="gaussian", rows=SMALL):
    extra = {"late": rows["y"] > 35, "n": 30, "m": 40, "one": 1, "bit": rows["y"] // 30}
    return fitted(f"{left} ~ 1", rows.assign(**extra), family, draws=30)


@few_draws
@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (["y"], ["y", "gaussian", SMALL[1:]], "different rows, 20 and 19"),
        (["y"], ["y", "gaussian", SMALL[::-1]], "another order"),
        (["y"], ["y", "gaussian", SMALL.assign(y=SMALL["y"] + 1)], "different values"),
        (["y"], ["log(y)"], r"y and log\(y\)"),
        (["y"], ["y | weights(s)"], "different weights"),
        (["y"], ["y | weights(w)"], "different rows, 20 and 16.*weight 0"),
        (["y"], ["y | cens(late)"], "different censoring"),
        (["count"], ["count", "poisson"], "density"),
        (["count | trials(n)", "binomial"], ["count | trials(m)", "binomial"], "trials"),
        (["y"], ["y", "lognormal"], None),
        (["y | se(s)"], ["y | weights(one)", "student"], None),
        (["late", "bernoulli"], ["late", "categorical"], None),
        (["bit", "bernoulli"], ["bit | trials(one)", "binomial"], None),
    ],
)
def test_compare_needs_the_same_rows_and_response(first, second, message):
    fits = {"a": quick(*first), "b": quick(*second)}
    if message is None:
        assert len(gpf.compare(fits)) == 2
    else:
        with pytest.raises(gpf.DataError, match=f"'a' and 'b' cannot be compared.*{message}"):
            gpf.compare(fits)


@few_draws
def test_compare_refuses_other_mistakes(counts):
    two = counts.kfold(2)
    mistakes = {
        "takes a dict": [counts, counts],
        "at least two": {"a": counts},
        "'b' is a Model": {"a": counts, "b": counts.model},
        "the other by kfold": {"a": counts, "b": two},
        "different folds": {"a": counts.kfold(3), "b": two},
    }
    for message, fits in mistakes.items():
        with pytest.raises(gpf.Error, match=message):
            gpf.compare(fits)


def test_kfold_warns_when_one_row_dominates_the_score():
    y = np.random.default_rng(0).normal(size=30)
    y[4] = 500
    fit = gpf.fit("y ~ 1", {"y": y}, method="laplace", seed=1, progress=False)
    with pytest.warns(gpf.ModelWarning, match=r"dominated by 1 row \(index 4\)"):
        fit.kfold(k=3)


def test_compare_names_and_flags_the_model_that_it_warns_of():
    y = np.append(np.random.default_rng(0).poisson(3, 29), 90)
    data, options = {"y": y}, {"seed": 1, "progress": False, "cores": 1}
    free = gpf.fit("y ~ 1", data, "poisson", **options)
    with pytest.warns(gpf.ModelWarning, match="Pareto k"):
        scored = free.loo()
    fixed = gpf.fit("y ~ 1", data, "poisson", priors={"Intercept": "normal(1, 0.001)"}, **options)
    for given in (free, scored):
        with pytest.warns(gpf.ModelWarning) as said:
            table = gpf.compare({"fixed": fixed, "free": given})
        (message,) = (str(each.message) for each in said)
        assert message.startswith("loo() is unreliable") and message.endswith("model 'free'.")
        assert table["warnings"].to_dict() == {"fixed": 0, "free": 1}
