"""Fits in the state-space form: Stan, predictions, the choice of the form, and refusals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpformula as gpf
from gpformula.compiler import rowwise_program
from gpformula.gaussian.solvers.markov import layout
from gpformula.sizing import budget, markov
from gpformula.sizing.markov import with_cheaper_markov
from tests.compiler.support import load
from tests.markov.cases import COVS, TIMES, matern, quiet_fit, table, term
from tests.oracle.dense import Dense

FIXED = {"sdgp[f]": 1.2, "lscale[f, x]": 0.3, "lscale[f, t]": 2.5, "sigma": 0.3}
PRIORS = {label: f"constant({value})" for label, value in FIXED.items()}
#: Before, at, between and after the training times; the last three lie beyond the data in space.
NEW = pd.DataFrame(
    {
        "x": [0.5, 0.5, 0.5, 0.5, 0.6, 0.5, 0.5, 0.3, 0.5, 0.5, 1.5, 1.5, 1.5],
        "t": [-2, -0.7, 2.5, 4.1, 4.3, 5, 9.4, 10, 11, 300, 3, 4.5, 10],
    }
)


def exact_posterior(cov, data, new):
    both = pd.concat([data, new])
    x, t = (both[name].to_numpy() for name in "xt")
    in_space = np.exp(-(((x[:, None] - x) / FIXED["lscale[f, x]"]) ** 2) / 2)
    prior = FIXED["sdgp[f]"] ** 2 * in_space * matern(cov, (t[:, None] - t) / FIXED["lscale[f, t]"])
    n = len(data)
    gain = np.linalg.solve(prior[:n, :n] + FIXED["sigma"] ** 2 * np.eye(n), prior[:n, n:]).T
    return gain @ data["y"], prior[n:, n:] - gain @ prior[:n, n:]


@pytest.fixture(scope="module", params=COVS)
def fixed(request):
    formula = f"y ~ 0 + {term(request.param, 'gp(x)')}"
    return request.param, quiet_fit(formula, table(), priors=PRIORS)


def test_joint_draws_at_any_time_and_place_are_the_exact_gps(fixed):
    """The draws are independent, so 4.5 standard errors bound all the 100 comparisons."""
    cov, fit = fixed
    draws, (mean, covariance) = fit.predict_draws(NEW), exact_posterior(cov, table(), NEW)
    # The sizing allows a basis to move the mean by 0.1 sd, and the sd by 5%.
    error, sd = 4.5 / np.sqrt(len(draws)), np.sqrt(covariance.diagonal())
    assert (abs(draws.mean(axis=0) - mean) / sd).max() < 0.1 + error
    assert abs((np.cov(draws.T) - covariance) / np.outer(sd, sd)).max() < 0.1 + error * np.sqrt(2)
    steps = np.diff(np.eye(len(NEW)), axis=0)
    wanted = np.sqrt((steps @ covariance @ steps.T).diagonal())
    np.testing.assert_allclose(np.diff(draws).std(axis=0), wanted, rtol=0.05 + error)


def test_a_row_has_the_same_draws_whatever_else_is_asked_and_once_saved(fixed, tmp_path):
    fit = fixed[1]
    fit.save(tmp_path / "field.gpf")
    draws, again = fit.predict_draws(NEW), gpf.load(tmp_path / "field.gpf")
    np.testing.assert_allclose(again.predict_draws(NEW[::-3]), draws[:, ::-3], atol=1e-9)
    totals = fit.aggregate(NEW.assign(late=NEW["t"] > 9), by="late").draws()
    np.testing.assert_allclose(totals[:, 1], draws[:, NEW["t"] > 9].sum(axis=1), atol=1e-9)


def test_slopes_in_time_are_those_of_the_exact_gp(fixed):
    cov, fit = fixed
    if cov == "matern12":
        with pytest.warns(gpf.ModelWarning, match="too rough to have a slope"):
            fit.slopes("t", conditions={"t": [2.0, 5.3]})
        return
    found = fit.slopes("t", conditions={"x": 0.5, "t": [2.0, 5.3]}).data
    ends = pd.DataFrame({"x": 0.5, "t": np.add.outer(found["t"].to_numpy(), [-1e-3, 1e-3]).ravel()})
    (mean, covariance), slope = exact_posterior(cov, table(), ends), np.kron(np.eye(2), [-500, 500])
    sd, error = np.sqrt((slope @ covariance @ slope.T).diagonal()), 4.5 / np.sqrt(4000)
    assert (abs(found["estimate"] - slope @ mean) / sd).max() < 0.1 + error
    np.testing.assert_allclose(found["sd"], sd, rtol=0.05 + error)


def test_a_new_level_is_a_path_from_the_prior():
    formula = 'y ~ 0 + gp(t, by=g, cov="matern32", approx="markov", name="f")'
    priors = {"sdgp": "constant(2)", "lscale": "constant(3)", "sigma": "constant(0.3)"}
    fit, t = quiet_fit(formula, table(), priors=priors), np.array([-1, 3, 4.4, 7, 12])
    draws = fit.predict_draws({"t": t, "g": ["new"] * 5}, new_levels="sample", seed=1)
    wanted = matern("matern32", (t[:, None] - t) / 3)
    np.testing.assert_allclose(np.cov(draws.T) / 4, wanted, atol=4.5 * np.sqrt(2 / len(draws)))


@pytest.mark.parametrize("cov", COVS)
def test_stan_has_the_same_density(cov):
    model = gpf.Model(f"count ~ v + {term(cov, 'gp(x, by=zs(g), k=3, c=2)')}", table(), "poisson")
    design, rows, rng = model._design, model._source.rows, np.random.default_rng(0)
    stan, dense, gaps = load(rowwise_program(design, rows)), Dense(design, rows), []
    for point in design.space.start() + rng.normal(0, 0.5, (3, design.space.dimension)):
        (values, prior), z = design.space.evaluate(point), rng.normal(0, 0.5, design.size)
        weights = design.mean(values) + dense.root(values) @ z
        density = prior + stats.norm.logpdf(z).sum() + dense.log_likelihood(values, weights)
        gaps.append(stan.log_prob_grad(np.r_[point, z])[0] - density)
    # Stan's innovations have variances of at least 1e-9, with a rounding error of 1e-16.
    assert np.ptp(gaps) < 1e-6


def test_nuts_and_the_default_agree_on_counts():
    formula, data = (
        f"count ~ v + {term('matern12', 'gp(x, k=3, c=1.5)')}",
        table(24, times=TIMES[3:7]),
    )
    ours, stans = (
        quiet_fit(formula, data, "poisson", draws=250, method=method).summary()
        for method in ("auto", "nuts")
    )
    error = ours["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / stans["ess_bulk"])
    assert (abs(ours["estimate"] - stans["estimate"]) < 4.5 * error).all()


def test_the_sphere_and_dates_beside_a_second_field_in_a_hurdle():
    data, field = (
        table(),
        'gp(lon, lat, domain="sphere", k=1):gp(day, cov="matern12", approx="markov")',
    )
    data = data.assign(
        lon=300 * data["x"], lat=20 * data["v"], day=pd.to_datetime(data["t"], unit="D")
    )
    formulas = [f"count ~ {field}", f"hu ~ {field}"]
    fit = quiet_fit(formulas, data, "hurdle_poisson", chains=2, draws=20, warmup=20)
    here = fit.predict_draws(data)
    # Within a second, a path with a length-scale of days hardly moves.
    later = fit.predict_draws(data.assign(day=data["day"] + pd.Timedelta("1s")))
    assert 0 < np.median(abs(later / here - 1)) < 0.02
    assert np.corrcoef(here.mean(axis=0), data["count"])[0, 1] > 0.3


def forms(formula, data):
    model = gpf.Model(formula, data)
    return {type(x).__name__ for x in with_cheaper_markov(model._design, model._source).blocks}


def test_auto_takes_the_form_where_it_is_cheaper_and_possible():
    product = 'gp(x):gp(t, cov="matern12")'
    data = table(1000, times=np.arange(20.0))
    assert "MarkovBlock" in forms(f"y ~ {product}", data)
    assert "MarkovBlock" not in forms(f"y ~ {product}", table(12))
    assert "MarkovBlock" not in forms(f"y ~ {product} + ar(t, gr=g)", data)
    assert "MarkovBlock" not in forms(f"y ~ {product}", table(5000, times=np.arange(5000.0)))
    assert "MarkovBlock" not in forms('y ~ gp(t, cov="matern12")', data)


def test_auto_gives_the_form_up_where_its_basis_fails_and_a_field_is_possible(monkeypatch):
    x, t = np.indices((90, 3)).reshape(2, -1)
    steps = np.random.default_rng(0).normal(size=(90, 3))
    data = pd.DataFrame(
        {"x": x, "t": t, "y": (steps.cumsum(0).cumsum(1) + steps[::-1] / 3).ravel()}
    )
    formula = 'y ~ gp(x, cov="matern12"):gp(t, cov="matern12")'
    monkeypatch.setattr(budget, "MOST_WEIGHTS", 260)
    monkeypatch.setattr(markov, "_EVALUATIONS", 1_000)
    assert "MarkovBlock" in forms(formula, data)
    assert type(gpf.Model(formula, data)._basis.pilot.design.blocks[1]).__name__ == "CollapsedField"


def test_a_large_field_keeps_fewer_draws_unless_their_number_is_given(monkeypatch):
    monkeypatch.setattr(layout, "_MOST_DRAWN", 64 * 1300)
    formula = f"y ~ 0 + {term('matern12')}"
    fit = quiet_fit(formula, table(), priors=PRIORS)
    assert len(fit.predict_draws(NEW[:1])) == 1200
    assert "1,200 draws were kept" in " ".join(fit.diagnostics().notes)
    assert len(quiet_fit(formula, table(), priors=PRIORS, draws=900).predict_draws(NEW[:1])) == 3600


MARKOV = 'gp(t, cov="matern12", approx="markov")'


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ('gp(t, approx="markov")', 'needs cov="matern12"'),
        ('gp(t, x, cov="matern12", approx="markov")', "takes one input"),
        ('gp(t, cov="matern12", approx="markov", k=5)', "k= belongs to"),
        ('gp(t, cov="matern12", approx="markov", onset=1)', "needs a basis"),
        ('gp(t, by=g, share=False, cov="matern12", approx="markov")', "Leave out share=False"),
        (f'gp(x, cov="matern12", approx="markov"):{MARKOV}', "twice"),
        (f'gp(x, approx="exact"):{MARKOV}', "exact and markov"),
        (f"{MARKOV} + {term('matern32')}", "the same input and cov"),
        (f"{MARKOV} + ar(row)", r"beside ar\(row\)"),
        (f'{MARKOV} + gp(x, approx="nngp")', 'beside approx="nngp"'),
        (f"gp(x, v, k=120):{MARKOV}", "limit is 100,000.*fewer distinct times"),
    ],
)
def test_what_it_cannot_fit_is_refused(right, message):
    with pytest.raises(gpf.Error, match=message):
        gpf.Model(f"y ~ {right}", table().assign(row=range(60)))
