"""Truncation and interval censoring: means, draws, and whole fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import gpformula as gpf
from gpformula.families import FAMILIES, Response
from gpformula.results.plots.replicates import turnbull
from gpformula.results.product_limit import kaplan_meier
from tests.families.cases import choose, make
from tests.families.test_own_family import Geometric, Logistic
from tests.samplers.support import QUIET

WITH_CDF = [name for name, family in FAMILIES.items() if "trunc" in family.additions]


class BoundedGeometric(Geometric):
    additions = ("trunc",)
    stan_ccdf = "(y + 1) * log_inv_logit(log_mu)"
    stan_cdf = f"log1m_exp({stan_ccdf})"

    def log_ccdf(self, y, p):
        return -(y + 1) * np.log1p(1 / p.mu)

    def log_cdf(self, y, p):
        return np.log(-np.expm1(self.log_ccdf(y, p)))


def moments_of_the_density(case, row):
    """The total probability and the mean, by summing or integrating the truncated density."""
    likelihood, support = case.likelihood, case.likelihood.support
    low = max(case.response.lb[row], support.lower)
    high = min(case.response.ub[row], support.upper)

    def weighted(y):
        at = np.full(np.size(y), row)
        response = replace(case.response.take(at), y=np.atleast_1d(y))
        eta = {name: values[at] for name, values in case.eta.items()}
        density = np.exp(likelihood.log_density(response, eta, case.scalars))
        return np.array([density, y * density]).sum(axis=1)

    if support.whole:
        top = 400 if case.response.trials is None else case.response.trials[row]
        return weighted(np.arange(low, min(high, top) + 1))
    ends = [end for end in (0.0, 1.0) if support.closed and low <= end <= high]
    masses = sum(weighted(end) for end in ends if not support.has_density(np.array(end)))
    middle = np.clip(case.eta["mu"][row], low, high) if low < 0 or high > 1 else (low + high) / 2
    pieces = [(a, b) for a, b in ((low, middle), (middle, high)) if a < b]
    return masses + sum(integrate.quad_vec(weighted, *each, epsrel=1e-7)[0] for each in pieces)


@pytest.mark.parametrize("family", [*WITH_CDF, Logistic, BoundedGeometric])
def test_the_truncated_density_sums_to_one_and_has_the_stated_mean(family):
    case = make(choose(family, additions=["trunc"]), n=3)
    if case.likelihood.support.upper == 1:  # smooth at the ends, for the quadrature
        case.scalars["phi"] = 15.0
    total, mean = np.transpose([moments_of_the_density(case, row) for row in range(3)])
    np.testing.assert_allclose(total, 1, rtol=1e-6)
    if str(family).startswith("box_cox"):  # whose mean is trimmed
        ends = (case.likelihood.quantile(q, *case.arguments) for q in (1e-4, 1 - 1e-4))
        inner = replace(case, response=replace(case.response, lb=next(ends), ub=next(ends)))
        mean = [moments_of_the_density(inner, row)[1] for row in range(3)]
    np.testing.assert_allclose(case.likelihood.mean(*case.arguments), mean, rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "mu", "scalars", "bounds", "law"),
    [
        ("gaussian", 0, {"sigma": 1}, (50, np.inf), stats.truncnorm(50, np.inf)),
        ("gaussian", 0, {"sigma": 1}, (-9, -8), stats.truncnorm(-9, -8)),
        ("gaussian", 1e6, {"sigma": 2}, (1e6 + 80, np.inf), stats.truncnorm(40, np.inf, 1e6, 2)),
        ("gamma", 0, {"shape": 1}, (900, 903), stats.truncexpon(3, 900)),
        ("gamma", 40, {"shape": 1}, (-np.inf, 1), stats.uniform()),
        ("hurdle_gamma", 0, {"shape": 1, "hu": 0.9}, (900, np.inf), stats.expon(900)),
        (Logistic, 0, {"sigma": 1}, (40, np.inf), stats.expon(40)),
        ("negbinomial", 0, {"shape": 1}, (2000, np.inf), stats.geom(0.5, 1999)),
        (BoundedGeometric, 0, {}, (30, np.inf), stats.geom(0.5, 29)),
        (BoundedGeometric, np.log(999), {}, (9000, np.inf), stats.geom(0.001, 8999)),
    ],
)
def test_bounds_far_in_a_tail(family, mu, scalars, bounds, law):
    likelihood, count = choose(family, additions=["trunc"]), 2000
    response = Response(None, lb=np.array(bounds[:1], float), ub=np.array(bounds[1:], float))
    mean = likelihood.mean(response, {"mu": np.array([mu], float)}, scalars)
    assert mean[0] == pytest.approx(law.mean(), abs=1e-3 * law.std())
    rng = np.random.default_rng(0)
    draws = likelihood.sample(response, {"mu": np.full((count, 1), mu, float)}, scalars, rng)[:, 0]
    below, at = law.cdf(draws - likelihood.support.whole), law.cdf(draws)
    assert stats.kstest(below + rng.random(count) * (at - below), "uniform").pvalue > 1e-3


def assert_near_maximum_likelihood(fit, log_likelihood):
    """For a model with an intercept, a slope and one positive parameter."""
    summary = fit.summary()
    summary = summary.loc[["Intercept", "x", *summary.index.difference(["Intercept", "x"])]]
    found = optimize.minimize(
        lambda v: -log_likelihood(*v).sum(), [0.1, 0.1, 1], method="Nelder-Mead"
    )
    assert (abs(summary["estimate"] - found.x) < 0.4 * summary["sd"]).all()


@pytest.mark.parametrize("method", ["auto", "nuts"])
def test_a_truncated_fit_agrees_with_scipy(method):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=800), "low": rng.choice([-np.inf, 0, 0.5], 800)})
    rows["y"] = rng.normal(0.5 + rows["x"], 0.8)
    rows = rows[(rows["y"] > rows["low"]) & (rows["y"] < 2)]
    fit = gpf.fit("y | trunc(lb=low, ub=2) ~ x", rows, method=method, **QUIET)

    def law(a, b, sigma, rows=rows):
        mu = a + b * rows["x"].to_numpy()
        return stats.truncnorm((rows["low"].to_numpy() - mu) / sigma, (2 - mu) / sigma, mu, sigma)

    assert_near_maximum_likelihood(fit, lambda *v: law(*v).logpdf(rows["y"]))
    new = pd.DataFrame({"x": [-1.0, 3.0], "low": [0.5, -np.inf]})
    expected = law(*fit.summary().loc[["Intercept", "x", "sigma"], "estimate"], new).mean()
    np.testing.assert_allclose(fit.predict(new)["estimate"], expected, atol=0.01)
    draws = fit.predict_draws(new, kind="response", seed=1)
    assert draws.max() <= 2 and draws[:, 0].min() >= 0.5


def test_an_interval_censored_fit_agrees_with_scipy_and_keeps_rows_without_an_upper_end():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    time = rng.lognormal(0.5 + 0.5 * x, 0.7)
    kind = np.where(time > 4, "right", np.resize(["interval", "interval", "none"], 400))
    y = np.where(kind == "none", time, np.floor(time).clip(max=4))
    upper = np.where(kind == "interval", y + 1, np.nan)
    rows = pd.DataFrame({"x": x, "y": y, "kind": kind, "upper": upper})
    fit = gpf.fit("y | cens(kind, upper) ~ x", rows, "lognormal", **QUIET)

    def log_likelihood(a, b, sigma):
        law = stats.lognorm(sigma, scale=np.exp(a + b * x))
        within = law.sf(y) - law.sf(np.nan_to_num(upper, nan=np.inf))
        return np.log(np.where(kind == "none", law.pdf(y), within))

    assert (y == 0).any() and len(fit.predict()) == 400
    assert_near_maximum_likelihood(fit, log_likelihood)
    assert fit.pp_check().axes[0].get_legend().texts[0].get_text() == "observed (Turnbull)"
    rows.loc[np.argmax(kind == "interval"), "upper"] = np.nan
    with pytest.raises(gpf.DataError, match="upper end 'upper' must be above the response"):
        gpf.Model("y | cens(kind, upper) ~ x", rows, "lognormal")


def test_turnbull_is_kaplan_meier_without_intervals():
    rng = np.random.default_rng(0)
    y, event = rng.exponential(size=60), rng.random(60) < 0.7
    ends, share = turnbull(np.where(event, np.nextafter(y, 0), y), np.where(event, y, np.inf))
    times, expected = kaplan_meier(y, event)
    np.testing.assert_allclose(share[np.isin(ends, times)], expected, atol=1e-6)


def test_a_censored_negbinomial_fits_poisson_counts_in_stan():
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    y = rng.poisson(np.exp(1.5 + 0.5 * x))
    rows = {"x": x, "y": np.minimum(y, 7), "c": y > 7}
    slope = (
        gpf.fit("y | cens(c) ~ x", rows, "negbinomial", method="nuts", **QUIET).summary().loc["x"]
    )
    assert abs(slope["estimate"] - 0.5) < 3 * slope["sd"] < 0.3
