"""The horseshoe, R2D2 and heavy-tailed priors on coefficients."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import gpformula as gpf
from gpformula.gaussian.expansion.observations import Observations
from gpformula.gaussian.solvers.choice import choose_layout
from gpformula.results.reduction.divergences import divergence_for
from gpformula.results.reduction.projection import Projector
from gpformula.samplers.alternating import scan
from tests.compiler.support import check_collapsed, check_latent
from tests.models import fit_as_given, prior_fit

QUIET = {"seed": 1, "cores": 1, "progress": False}


def sparse(rows, columns, effects=(2.0, -1.0, 0.5)):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, columns)) + 0.7 * rng.normal(size=(rows, 1))
    eta = x[:, : len(effects)] @ effects
    table = pd.DataFrame(x * rng.uniform(0.1, 10, columns)).add_prefix("x")
    return table.assign(y=3 + eta + rng.normal(size=rows))


def horseshoe_variances(rng, count, rows, columns, sigma, s):
    """Of the standardised columns' coefficients, for expected=2; and the global scale."""
    tau = abs(rng.standard_cauchy((count, 1))) * 2 / (columns - 2) / np.sqrt(rows)
    plain = (tau * sigma * rng.standard_cauchy((count, columns))) ** 2
    slab = stats.invgamma(2, scale=2 * (2 * s) ** 2).rvs((count, 1), random_state=rng)
    return slab * plain / (slab + plain), tau[:, 0]


def r2d2_variances(rng, count, rows, columns, sigma, s):
    r2 = rng.beta(1, 1, (count, 1))
    return sigma**2 * r2 / (1 - r2) * rng.dirichlet(np.full(columns, 0.5), count), r2[:, 0]


PRIORS = {
    "horseshoe(expected=2)": (horseshoe_variances, "global[b]"),
    "r2d2()": (r2d2_variances, "R2[b]"),
}


def assert_means(fit, wanted, errors, transform=lambda draws: draws):
    """Within 4.5 Monte Carlo errors, of the fit and of the reference together."""
    draws, ess = transform(fit.draws()[wanted.index]), fit.summary()["ess_bulk"][wanted.index]
    assert (abs(draws.mean() - wanted) < 4.5 * np.sqrt(draws.var() / ess + errors**2)).all()


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(("rows", "columns", "strategy"), [(10, 40, " by row"), (12, 5, "")])
def test_the_posterior_is_that_of_weighted_draws_from_the_prior(
    prior, rows, columns, strategy, monkeypatch
):
    monkeypatch.setattr(scan, "_RUN", 24)
    table, rng, count = sparse(rows, columns), np.random.default_rng(1), 40_000
    priors = {"b": prior, "sigma": "lognormal(0.3, 0.3)", "Intercept": "normal(1, 2)"}
    fit = fit_as_given(gpf.Model("y ~ .", table, priors=priors), 450, cores=1)
    assert fit._fitted.posterior.strategy == "collapsed" + strategy
    x, gap = table.drop(columns="y"), table.y.to_numpy() - 1
    z, sigma = stats.zscore(x.to_numpy()), rng.lognormal(0.3, 0.3, (count, 1))
    variances, scale = PRIORS[prior][0](rng, count, rows, columns, sigma, table.y.std())
    covariance = np.tensordot(variances, z.T[:, :, None] * z.T[:, None], 1) + 4
    covariance += sigma[..., None] ** 2 * np.eye(rows)
    solved = np.linalg.solve(covariance, gap)
    weights = softmax(-(np.linalg.slogdet(covariance)[1] + solved @ gap) / 2)
    found = pd.DataFrame(variances * (solved @ z) / x.std(ddof=0).to_numpy(), columns=x.columns)
    logged = {"sigma": np.log(sigma[:, 0]), PRIORS[prior][1]: np.log(scale)}
    for values, transform in ((found.iloc[:, :5], lambda x: x), (pd.DataFrame(logged), np.log)):
        means = weights @ values
        assert_means(fit, means, np.sqrt(weights**2 @ (values - means) ** 2), transform)


@pytest.mark.parametrize("prior", PRIORS)
def test_counts_beside_groups_agree_with_nuts(prior):
    rng, table = np.random.default_rng(2), sparse(60, 5, (0.4, -0.2))
    eta = stats.zscore(table.x0) / 2 + np.resize([-0.5, 0, 0.5, 0.2], 60)
    table = table.assign(y=rng.poisson(np.exp(1 + eta)), g=np.resize(list("abcd"), 60))
    model = gpf.Model("y ~ . + (1 | g)", table, "poisson", priors={"b": prior})
    ours = fit_as_given(model, 450, cores=1, method="alternating")
    nuts = fit_as_given(model, 300, cores=1, method="nuts", target_accept=0.95, warmup=200)
    theirs = nuts.summary().drop(["slab[b]", "global[b]"], errors="ignore")
    assert_means(ours, theirs["estimate"], theirs["sd"] / np.sqrt(theirs["ess_bulk"]))
    for label in nuts.summary().index.difference(theirs.index):  # these have no variance
        logs, ess = np.log(nuts.draws()[[label]]), nuts.summary()["ess_bulk"][label]
        assert_means(ours, logs.mean(), logs.std() / np.sqrt(ess), np.log)


@pytest.mark.parametrize("prior", PRIORS)
def test_stan_has_the_density_with_more_columns_than_rows(prior):
    table, priors = sparse(8, 40), {"b": prior, "Intercept": "normal(1, 2)"}
    program = check_collapsed(gpf.Model("y ~ .", table, priors=priors), choose_layout)
    assert program.strategy == "collapsed by row"
    check_latent(gpf.Model("y ~ .", table.assign(y=table.y > 3), "bernoulli", priors=priors))


@pytest.mark.parametrize("prior", PRIORS)
def test_draws_from_the_prior(prior):
    table, rng, count = sparse(30, 10), np.random.default_rng(3), 4000
    priors = {"b": prior, "sigma": "constant(3)"}
    drawn = prior_fit(gpf.Model("y ~ .", table, priors=priors), count // 4).draws()["x4"]
    variances = PRIORS[prior][0](rng, count, 30, 10, 3, table.y.std())[0][:, 0]
    wanted = rng.normal(0, np.sqrt(variances)) / table.x4.std(ddof=0)
    assert stats.ks_2samp(drawn, wanted).pvalue > 1e-3


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ("cauchy(0, 0.0005)", stats.cauchy(0, 0.0005)),
        ("student_t(3, 0, 0.02)", stats.t(3, 0, 0.02)),
        ("double_exponential(0, 0.05)", stats.laplace(0, 0.05)),
    ],
)
def test_a_prior_in_conflict_with_the_data(prior, law):
    """The data say 0.9, give or take 0.2. The first two posteriors have a mode at each."""
    x = np.resize([-1.0, 1.0], 26)[:25]
    priors = {"x": prior, "sigma": "constant(1)"}
    fit = gpf.fit("y ~ 0 + x", {"x": x, "y": 0.9 * x}, priors=priors, **QUIET)
    grid = np.linspace(-1, 2.5, 350_001)
    mass = softmax(law.logpdf(grid) + stats.norm(0.9, 0.2).logpdf(grid))
    assert fit.diagnostics().ok
    assert_means(fit, pd.Series({"x": mass[grid > 0.2].sum()}), 0, lambda draws: draws > 0.2)


def test_a_double_exponential_prior_with_no_hyperparameter():
    table = sparse(40, 2, (1.0,)).assign(y=lambda rows: rows.y > 3)
    fit = gpf.fit("y ~ .", table, "bernoulli", priors={"b": "double_exponential(0, 1)"}, **QUIET)
    assert np.isfinite(fit.residuals().to_numpy(float)).all()
    assert "x0" in fit.reduce().selected


@pytest.mark.parametrize("prior", ["horseshoe(expected=1)", "cauchy(0, 0.001)"])
def test_a_column_that_was_shrunk_stands_in_for_its_twin(prior):
    rng = np.random.default_rng(4)
    table = pd.DataFrame(rng.normal(size=(200, 3)), columns=["a", "b", "c"])
    table = table.assign(b=table.a + table.b / 5, y=table.a + rng.normal(0, 0.3, 200))
    fit = fit_as_given(gpf.Model("y ~ .", table, priors={"b": prior}), 200, cores=1)
    assert abs(fit.draws()["b"].median()) < 0.05
    fitted = fit._fitted
    observations = Observations(fitted.design, fitted.source.rows, merge=False)
    projector = Projector(
        fitted, observations, divergence_for(fitted.design.likelihood), np.arange(50)
    )
    line = np.polyval(np.polyfit(table.b, table.y, 1), table.b)
    # The draws' own error is 0.3 / √200 for each of three coefficients.
    assert np.std(projector.project(["a", "c"]).eta["mu"].mean(axis=0) - line) < 0.04


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"b": "horseshoe(3)"}, "given by name"),
        ({"b": "horseshoe(expectd=2)"}, "Did you mean 'expected'"),
        ({"b": "horseshoe(expected=4)"}, "covers 4 coefficients"),
        ({"b": "horseshoe(expected=0)"}, "above 0 as expected"),
        ({"b": "horseshoe(expected=1, par_ratio=0.1)"}, "Keep one"),
        ({"b": "R2D2(mean_R2=1)"}, "between 0 and 1"),
        ({"b": "r2d2(cons_D2=0.001)"}, "at least 0.05"),
        ({"x0": "horseshoe()"}, 'class "b" only'),
        ({"sigma": "r2d2()"}, 'class "b" only'),
        ({"b": "horsehoe()"}, "Did you mean 'horseshoe'"),
    ],
)
def test_mistakes(priors, message):
    with pytest.raises(gpf.PriorError, match=message):
        gpf.Model("y ~ .", sparse(20, 4), priors=priors)


def test_more_columns_than_rows_without_shrinkage_names_the_cure():
    with pytest.warns(gpf.ModelWarning, match="horseshoe"):
        gpf.Model("y ~ .", sparse(8, 10))
