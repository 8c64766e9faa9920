"""ar() and car() as a user meets them: fits, predictions, comparisons, Stan, and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import gpformula as gpf
from gpformula.errors import DataError, FormulaError, PriorError
from gpformula.formula import parse, show_formula
from gpformula.results.comparison.folds import assign_folds
from tests.compiler.support import load
from tests.dependent import AREAS, PAIRS, W, ar_covariance, car_covariance, panel
from tests.results.effects_support import quick_fit

pytestmark = pytest.mark.filterwarnings("ignore:This fit should not be trusted")

ROWS, QUICK = panel(), {"seed": 1, "progress": False, "chains": 2}
PHI, SIGMA = [0.5, 0.3], 0.8
FIXED = {"ar[1]": "constant(0.5)", "ar[2]": "constant(0.3)", "Intercept": "normal(1, 3)"}


def near(draws, mean, covariance):
    """Within five Monte Carlo standard errors, for independent draws."""
    sd, error = np.sqrt(covariance.diagonal()), 5 / np.sqrt(len(draws))
    np.testing.assert_allclose(draws.mean(axis=0) / sd, mean / sd, atol=error)
    found = np.cov(draws.T) - covariance
    np.testing.assert_allclose(found / np.outer(sd, sd), 0, atol=error * np.sqrt(2))


def kriged(covariance, y):
    """Of the last rows given the first, whose prior mean is 1."""
    n = len(y)
    gain = np.linalg.solve(covariance[:n, :n], covariance[:n, n:]).T
    return 1 + gain @ (y - 1), covariance[n:, n:] - gain @ covariance[:n, n:]


def unseen_times():
    """Gaps, forecasts, times before the start, and a new series."""
    grid = [(g, t) for g in ("a00", "a01", "new") for t in (*range(-2, 12), 40)]
    grid = pd.DataFrame(grid, columns=["g", "t"]).sample(frac=1, random_state=0)
    return grid[~pd.MultiIndex.from_frame(grid).isin(pd.MultiIndex.from_frame(ROWS[["g", "t"]]))]


@pytest.fixture(scope="module")
def residual():
    priors = FIXED | {"sigma": f"constant({SIGMA})"}
    return gpf.fit("y ~ ar(t, gr=g, p=2)", ROWS, priors=priors, **QUICK)


def test_forecasts_continue_from_the_residuals_jointly(residual):
    new = unseen_times()
    mean, covariance = kriged(9 + ar_covariance(pd.concat([ROWS, new]), PHI, SIGMA), ROWS.y.values)
    near(residual.predict_draws(new, kind="response", seed=1), mean, covariance)
    np.testing.assert_allclose(residual.predict(new).estimate, mean, atol=0.05)
    alone = residual.predict_draws(new, kind="response", exclude="ar(t, gr=g)", seed=1)
    assert alone.var() == pytest.approx(ar_covariance(ROWS, PHI, SIGMA)[0, 0], rel=0.1)


def test_the_log_likelihood_sums_to_the_joint_one_and_residuals_are_innovations(residual):
    level, covariance = residual.draws()["Intercept"], ar_covariance(ROWS, PHI, SIGMA)
    expected = stats.multivariate_normal(cov=covariance).logpdf(ROWS.y - level.iloc[0])
    assert residual.log_likelihood()[0].sum() == pytest.approx(expected)
    order = np.lexsort((ROWS.t, ROWS.g))
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])
    white = np.linalg.solve(root, ROWS.y.values[order] - level.mean())
    np.testing.assert_allclose(residual.residuals(seed=1).values[order], white, atol=0.25)


def test_loo_and_kfold_condition_on_all_the_other_rows(residual):
    covariance = 9 + ar_covariance(ROWS, PHI, SIGMA)
    precision = np.linalg.inv(covariance)
    scale = precision.diagonal() ** -0.5
    expected = stats.norm(0, scale).logpdf(precision @ (ROWS.y - 1) * scale**2)
    np.testing.assert_allclose(residual.loo().pointwise, expected, rtol=1e-6)

    scored = residual.kfold(k=2)
    folds = assign_folds(residual.model._source.rows, 2, None)
    order, held = np.argsort(folds, kind="stable"), folds == folds.max()
    mean, left = kriged(covariance[np.ix_(order, order)], ROWS.y[~held].values)
    expected = stats.norm(mean, np.sqrt(left.diagonal())).logpdf(ROWS.y[held])
    np.testing.assert_allclose(scored.pointwise[held], expected, atol=0.1)


def test_a_latent_series_is_predicted_by_its_conditional():
    priors, new = FIXED | {"sderr": f"constant({SIGMA})"}, pd.concat([unseen_times(), ROWS[:3]])
    fit = gpf.fit("y | se(s) ~ ar(t, gr=g, p=2)", ROWS.assign(s=0.7), priors=priors, **QUICK)
    covariance = 9 + ar_covariance(pd.concat([ROWS, new]), PHI, SIGMA)
    covariance[np.diag_indices(len(ROWS))] += 0.49
    near(fit.predict_draws(new, new_levels="sample", seed=1), *kriged(covariance, ROWS.y.values))
    with pytest.raises(DataError, match="new_levels"):
        fit.predict(new)


@pytest.mark.parametrize("kind", ["escar", "icar", "bym2"])
def test_areas_are_predicted_with_and_without_data(kind):
    priors = {"sdcar": "constant(1.5)", "sigma": "constant(2)", "Intercept": "normal(1, 3)"}
    priors |= {} if kind == "icar" else {"rhocar": "constant(0.8)"}
    model = gpf.Model(f"y ~ car(W, gr=g, type='{kind}')", ROWS, priors=priors, data2={"W": W})
    fit, new, prior = model.sample(**QUICK), {"g": AREAS}, 9 + car_covariance(kind, 1.5, 0.8)
    area = np.r_[ROWS.g.map(AREAS.index), :16]
    covariance = prior[np.ix_(area, area)]
    covariance[np.diag_indices(len(ROWS))] += 4
    near(fit.predict_draws(new), *kriged(covariance, ROWS.y.values))
    near(model.sample(prior_only=True, draws=200, **QUICK).predict_draws(new), np.ones(16), prior)
    with pytest.raises(DataError, match="unseen level"):
        fit.predict({"g": ["elsewhere"]})


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + ar(t, gr=g, p=3) + (1 | h)",
        "y ~ ar(t, gr=g) + car(W, gr=g)",
        "y ~ car(W, gr=g, type='bym2')",
        "y | se(s) ~ ar(t, gr=g, p=2) + car(W, gr=g, type='icar')",
    ],
)
def test_stan_has_the_same_posterior(formula):
    """Stan's density is quadratic in its other parameters, so they can be integrated out."""
    model = gpf.Model(formula, ROWS[ROWS.t < 5].assign(s=0.7), data2={"W": W})
    stan, marginal, space = load(model._program), model._basis.pilot.marginal, model._design.space
    size = sum(shape[0] for shape in model._program.whitened.values())
    points = space.start() + np.random.default_rng(0).normal(0, 0.2, (3, space.dimension))
    found = []
    for point in points:
        density, slope = stan.log_prob_grad(np.r_[point, np.zeros(size)])
        moved = [stan.log_prob_grad(np.r_[point, step])[1] for step in np.eye(size)]
        curvature = (slope - np.reshape(moved, (size, len(slope))))[:, len(point) :]
        slope = slope[len(point) :]
        peak = slope @ np.linalg.solve(curvature, slope) - np.linalg.slogdet(curvature)[1]
        found.append(density + peak / 2)
    assert np.ptp(found - marginal.densities(points)) < 1e-6


@pytest.mark.parametrize(
    ("formula", "family", "method"),
    [
        ("n ~ x + car(W, gr=g, type='bym2') + ar(t, gr=g)", "negbinomial", "alternating"),
        (["y ~ x + (1 | h)", "sigma ~ car(W, gr=g)"], "gaussian", "nuts"),
        ("y ~ gp(x) + ar(t, gr=g) + (1 | g)", "gaussian", "alternating"),
    ],
)
def test_a_fit_answers_every_question(formula, family, method, tmp_path):
    settings = QUICK | {"draws": 12, "warmup": 6, "method": method}
    fit = gpf.fit(formula, ROWS, family, data2={"W": W}, **settings)
    assert fit.method == method
    fit.save(tmp_path / "fit.gpf")
    again, new = gpf.load(tmp_path / "fit.gpf"), ROWS[:9].assign(t=12)
    for each in (again, pickle.loads(pickle.dumps(fit))):
        pair = (x.predict(new, kind="response", seed=1) for x in (fit, each))
        pd.testing.assert_frame_equal(*pair)
    for table in (fit.residuals(seed=1), fit.r2(), fit.log_likelihood()):
        assert np.isfinite(np.asarray(table)).all()
    for answer in (fit.conditional_effects(), fit.components(), fit.average_effects()):
        assert len(answer.plot().axes)
    fit.relevance()


def test_bym2_with_counts_agrees_with_nuts():
    rows = ROWS.groupby("g", as_index=False).n.sum()
    model = gpf.Model("n ~ car(W, gr=g, type='bym2')", rows, "poisson", data2={"W": W})
    ours, nuts = (
        model.sample(method=method, draws=400, **QUICK).summary()
        for method in ("alternating", "nuts")
    )
    error = np.sqrt(ours.sd**2 / ours.ess_bulk + nuts.sd**2 / nuts.ess_bulk)
    assert (np.abs(ours.estimate - nuts.estimate) < 4 * error).all()


def test_prior_draws_are_stationary():
    fit = gpf.fit("y ~ ar(t, gr=g, p=2)", ROWS, prior_only=True, draws=500, **QUICK)
    first, second = np.random.default_rng(0).normal(size=(2, 100_000))
    inside = (np.abs(second) < 1) & (np.abs(first) < 1 - second)
    expected = np.array([first[inside], second[inside]])
    near(fit.draws()[["ar[1]", "ar[2]"]].values, expected.mean(axis=1), np.cov(expected))


@pytest.mark.parametrize(
    "times",
    [
        10 + 5 * np.arange(40),
        np.round(1990 + np.arange(40) / 12, 3),
        pd.date_range("2000-01-31", periods=40, freq="ME"),
        pd.date_range("2000-01-01", periods=40, freq="QS"),
        pd.date_range("2021-03-01", periods=40, tz="Europe/Oslo"),
        pd.date_range("2021-03-01", periods=40, freq="15min"),
    ],
)
def test_the_step_is_that_of_the_data(times):
    kept = np.delete(np.arange(40), [3, 7, 8, 20])
    model = gpf.Model("y ~ ar(t)", pd.DataFrame({"t": times[kept], "y": ROWS.y[:36].values}))
    (steps,) = model._design.features(model._source.rows, ["steps of ar(t)"]).values()
    assert steps[:, 1].tolist() == kept.tolist()


def test_neighbours_come_in_three_forms():
    pairs = pd.DataFrame([(AREAS[a], AREAS[b]) for a, b in PAIRS])
    lists = {area: list(W.columns[W[area] > 0]) for area in AREAS}
    for given in (W.iloc[::-1], pairs, lists):
        graph = gpf.Model("y ~ car(W, gr=g)", ROWS, data2={"W": given})._design.blocks[1].graph
        np.testing.assert_array_equal(graph.adjacency.toarray(), W)


def test_the_terms_are_printed_as_written_and_may_share_a_column_s_name():
    text = 'y ~ ar + car + ar(t, gr=g:h, p=2) + car(W, gr=g, type="bym2")'
    assert list(show_formula(parse(text))) == [text]
    model = gpf.Model("y ~ ar + ar(t, gr=g)", ROWS.assign(ar=ROWS.x))
    assert list(model.priors.index) == ["Intercept", "ar", "ar[1]", "sigma"]


@pytest.mark.parametrize(
    ("formula", "given", "error", "message"),
    [
        ("y ~ ar(x)", {}, DataError, "regular steps"),
        ("y ~ x:ar(t)", {}, FormulaError, "only be added"),
        ("y ~ ar(t, gr=g) + ar(t, gr=g:h)", {}, FormulaError, "one ar"),
        ("y ~ ar(t, gr=g)", {"priors": {"ar": "constant(1)"}}, PriorError, "stationary"),
        ("y ~ car(W)", {}, FormulaError, "gr="),
        ("y ~ car(W, gr=g)", {}, DataError, "data2"),
        ("y ~ car(W, gr=g)", {"data2": {"W": W.values}}, DataError, "label an array"),
        ("y ~ car(W, gr=g)", {"data2": {"W": W.iloc[1:, 1:]}}, DataError, "lacks the level.*a00"),
        ("y ~ car(W, gr=g)", {"data2": {"W": W / (1 + W.sum())}}, DataError, "not symmetric"),
        ("y ~ car(W, gr=g)", {"data2": {"W": -W}}, DataError, "positive weight"),
        ("y ~ car(W, gr=g)", {"data2": {"W": 0 * W}}, DataError, "No two areas"),
    ],
)
def test_bad_input_names_its_cause(formula, given, error, message):
    with pytest.raises(error, match=message):
        gpf.Model(formula, ROWS, **given)


@pytest.mark.parametrize(
    ("times", "later"),
    [
        (pd.date_range("2020-03-20", periods=60, freq="6h").tz_localize("Europe/Berlin"), 56),
        (pd.date_range("2020-01-05", periods=90, freq="7D").as_unit("ms").asi8, 86),
        (pd.date_range("2020-01-01", periods=40, freq="30D"), 5),
        (pd.date_range("2020-01-01", periods=40, freq="28D"), 2),
        (pd.date_range("2020-07-01", periods=40, freq="MS"), 3),
        (pd.date_range("2020-06-30", periods=40, freq="ME"), 3),
        (pd.date_range("2017-01-01", periods=40, freq="YS"), 4),
    ],
)
def test_the_step_of_a_short_series_holds_for_later_times(times, later):
    rows = pd.DataFrame({"t": times, "y": np.random.default_rng(0).normal(size=len(times))})
    design = gpf.Model("y ~ ar(t)", rows[:later])._design
    every = gpf.Model("y ~ ar(t)", rows)._source.rows
    assert design.features(every)["steps of ar(t)"][:, 1].tolist() == list(range(len(rows)))


def test_uneven_hours_are_not_taken_for_summer_time():
    hours = [0, 3, 7, 10, 12, 15]
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(hours, "h")
    model = gpf.Model("y ~ ar(t)", {"t": times, "y": np.sin(hours)})
    assert model._design.features(model._source.rows)["steps of ar(t)"][:, 1].tolist() == hours


def counts_with_an_effect_per_row(rows=120):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": range(rows), "x": rng.uniform(0, 3, rows)})
    return table.assign(k=rng.poisson(np.exp(1 + table.x / 2 + rng.normal(0, 0.7, rows))))


def test_a_latent_series_counts_in_average_effects_and_stands_in_for_no_predictor():
    fit = gpf.fit("k ~ x + ar(t)", counts_with_an_effect_per_row(), "poisson", draws=200, **QUICK)
    slopes = fit.draws()["x"] * fit.predict_draws().mean(axis=1)
    assert fit.average_effects("x").data["estimate"].item() == pytest.approx(slopes.mean())
    assert "x" in fit.reduce().selected


def test_weights_that_would_let_a_series_absorb_the_noise_are_refused():
    rows = ROWS.assign(w=1 + (np.arange(len(ROWS)) % 10 == 0))
    with pytest.raises(DataError, match="Scale the weights to a mean of 1"):
        gpf.Model("y | weights(w) ~ ar(t, gr=g)", rows)
    assert gpf.Model("y | weights(w) ~ ar(t, gr=g)", rows.assign(w=rows.w / rows.w.mean()))


def test_the_log_likelihood_of_new_rows_is_given_all_earlier_ones():
    rng = np.random.default_rng(8)
    data = pd.DataFrame({"t": np.tile(np.arange(30), 4), "id": np.repeat([*"abcd"], 30)})
    data["y"] = signal.lfilter([1], [1, -0.8], rng.normal(size=120))
    training = data[(data["id"] < "c") & (data["t"] < 20) & (data["t"] != 7)]
    fit = quick_fit("y ~ ar(t, gr=id)", training)
    a, phi, s = (fit.draws()[c].to_numpy()[:, None] for c in ("Intercept", "ar[1]", "sigma"))
    y, first = data["y"].to_numpy(), (data["t"] == 0).to_numpy()
    mean = a + phi * (np.roll(y, 1) - a) * ~first
    expected = stats.norm.logpdf(y, mean, s / np.sqrt(1 - phi**2 * first))
    shuffled, later = rng.permutation(120), data.index.difference(training.index)
    for rows in (shuffled, later, [25, 20, 21, 22, 23, 24]):
        np.testing.assert_allclose(fit.log_likelihood(data.loc[rows]), expected[:, rows])
    np.testing.assert_allclose(fit.log_likelihood(training), fit.log_likelihood())
    # Two values for one time are alternatives, and neither tells of the next.
    found = fit.log_likelihood(data.loc[[20, 20, 21]].assign(y=[0, 1, y[21]]))
    np.testing.assert_allclose(found[:, 2:], fit.log_likelihood(data.loc[[21]]))
