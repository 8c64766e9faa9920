"""gp(x, warp=True), against the exact GP of a warp that is integrated numerically."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid

import gpformula as gpf
from tests.compiler.support import check_collapsed, check_latent
from tests.exact import table
from tests.models import model_of
from tests.terms.support import check_programs

QUIET = {"seed": 1, "progress": False, "cores": 1}
WARPS, SD, LSCALE, SIGMA = [-0.8, -0.6, 0.9, 0.7, -0.2], 1.2, 1.3, 0.3
FIXED = {f"warp[f, {j}]": f"constant({each})" for j, each in enumerate(WARPS, start=1)}
FIXED |= {"sdgp": f"constant({SD})", "lscale": f"constant({LSCALE})", "sigma": f"constant({SIGMA})"}
RNG = np.random.default_rng(0)
# Evenly spaced inputs have evenly spaced stretches.
ROWS = pd.DataFrame({"x": np.linspace(0, 10, 201), "g": np.resize(list("abc"), 201)})
ROWS["z"] = RNG.permutation(np.linspace(0, 2, 201))
ROWS["y"] = np.tanh(4 * (ROWS.x - 4)) + RNG.normal(0, SIGMA, 201)
NEW = pd.DataFrame({"x": [-9, -0.7, 0.4, 3.9, 7, 10.01, 10.8, 12, 40], "g": "b", "z": 1.0})


def warped(x):
    """The integral of 1 / l, for a log l that is straight between 0, 2, ..., 10."""
    grid, bends, logs = (
        np.linspace(-10, 50, 60_001),
        np.arange(0, 11, 2),
        np.r_[0, np.cumsum(WARPS)],
    )
    log_l = np.interp(grid, bends, logs) - np.interp(np.linspace(0, 10, 41), bends, logs).mean()
    return np.interp(x, grid, cumulative_trapezoid(np.exp(-log_l) / LSCALE, grid, initial=0))


def exp_quad(a, b):
    return np.exp(-(np.subtract.outer(a, b) ** 2) / 2)


def curve(a, b):
    return exp_quad(warped(a.x), warped(b.x))


def matern(a, b):
    r = np.sqrt(5) * np.abs(np.subtract.outer(warped(a.x), warped(b.x)))
    return (1 + r + r**2 / 3) * np.exp(-r)


def from_zero(a, b):
    u, v = (warped(np.r_[0, np.maximum(each.x, 0)]) for each in (a, b))
    k = exp_quad(u, v)
    return (k - k[:1] - k[:, :1] + 1)[1:, 1:]


def same(a, b):
    return np.equal.outer(a.g.to_numpy(), b.g.to_numpy())


def along_z(a, b):
    return exp_quad(a.z.to_numpy() / LSCALE, b.z.to_numpy() / LSCALE)


TERMS = {
    'gp(x, warp=True, name="f")': curve,
    'gp(x, warp=True, cov="matern52", name="f")': matern,
    'gp(x, warp=True, onset=0, name="f")': from_zero,
    'gp(x, warp=True, by=g, name="f")': lambda a, b: curve(a, b) * same(a, b),
    'gp(x, warp=True, by=zs(g), name="f")': lambda a, b: curve(a, b) * (1.5 * same(a, b) - 0.5),
    'gp(x, warp=True, name="f"):gp(z)': lambda a, b: curve(a, b) * along_z(a, b),
}


@pytest.mark.filterwarnings("ignore:This fit should not be trusted yet. f leaves structure")
@pytest.mark.filterwarnings("ignore:The series only rose")
@pytest.mark.parametrize("term", TERMS)
def test_it_is_the_exact_gp_within_the_data_and_beyond(term, tmp_path):
    kernel, new = TERMS[term], NEW.assign(z=np.resize([1.0, 3.5, -1], len(NEW)))
    new = new[new.x > 0] if "onset" in term else new
    gpf.fit(f"y ~ 0 + {term}", ROWS, priors=FIXED, draws=500, **QUIET).save(tmp_path / "fit.gpf")
    found = gpf.load(tmp_path / "fit.gpf").predict(new)
    between = SD**2 * kernel(ROWS, new)
    gain = np.linalg.solve(SD**2 * kernel(ROWS, ROWS) + SIGMA**2 * np.eye(len(ROWS)), between)
    sd = np.sqrt((SD**2 * kernel(new, new) - between.T @ gain).diagonal())
    # A basis may move the mean by 0.1 sd and the sd by 5%; the rest is Monte Carlo error.
    np.testing.assert_allclose(found["estimate"] / sd, ROWS.y @ gain / sd, atol=0.2)
    np.testing.assert_allclose(found["sd"], sd, rtol=0.12)


def test_a_new_level_has_the_prior_covariance():
    term = 'gp(x, warp=True, by=g, name="f")'
    fit = gpf.fit(f"y ~ 0 + {term}", ROWS, priors=FIXED, **QUIET)
    drawn = fit.predict_draws(NEW.assign(g="new"), new_levels="sample", seed=1)
    np.testing.assert_allclose(np.cov(drawn.T) / SD**2, curve(NEW, NEW), atol=0.1)


@pytest.fixture(scope="module")
def fit():
    return gpf.fit("y ~ gp(x, warp=True)", ROWS, **QUIET)


def test_a_step_is_followed_better_than_without_a_warp(fit):
    plain, truth = gpf.fit("y ~ gp(x)", ROWS, **QUIET), np.tanh(4 * (ROWS.x - 4))
    errors = [np.std(each.predict()["estimate"] - truth) for each in (fit, plain)]
    assert errors[0] < errors[1]
    assert "a forecast keeps the length-scale of the nearest end" in repr(fit)
    assert fit.diagnostics().plot().axes and fit.components().plot().axes


@pytest.mark.parametrize(("phase", "suggested"), [(3 * ROWS.x, False), (40 / (ROWS.x + 2), True)])
def test_a_warp_is_suggested_for_a_chirp_and_not_for_a_sine(phase, suggested):
    rows = ROWS.assign(y=ROWS.y - np.tanh(4 * (ROWS.x - 4)) + np.sin(phase))
    notes = gpf.fit("y ~ gp(x)", rows, **QUIET).diagnostics().notes
    assert any("With warp=True" in note for note in notes) == suggested


def test_it_agrees_with_nuts(fit):
    ours, nuts = fit.summary(), fit.model.sample(method="nuts", chains=2, **QUIET).summary()
    error = np.sqrt(sum(each["sd"] ** 2 / each["ess_bulk"] for each in (ours, nuts)))
    assert ((ours["estimate"] - nuts["estimate"]).abs() < 4 * error).all()


def test_slopes_are_those_of_the_curve_beyond_the_data_too(fit):
    x = np.array([-0.5, 3.9, 11.0])
    up, down = (fit.predict({"x": x + step})["estimate"] for step in (1e-3, -1e-3))
    slopes = fit.slopes("x", conditions={"x": list(x)}).data["estimate"]
    np.testing.assert_allclose(slopes, (up - down) / 2e-3, atol=1e-3)


def test_too_few_knots_are_reported():
    with pytest.warns(gpf.ModelWarning, match=r"needs k >= \d+ \(k=5"):
        gpf.fit('y ~ gp(x, warp=True, k=5, name="f")', ROWS, priors=FIXED, draws=200, **QUIET)


def test_stan_has_the_same_density():
    check_programs('gp(x, by=zs(g), warp=True, onset=1, cov="matern32", k=4)', table())


@pytest.mark.parametrize(
    "term",
    [
        'gp(x, by=g, share=False, warp=True, cov="matern", nu=1, k=4)',
        'gp(x, by=compsym(g), warp=True, k=3):gp(z, k=3):gp(u, cov="periodic", period=2, k=1)',
    ],
)
def test_stan_has_the_same_root_for_each_level(term):
    check_collapsed(model_of(f"y ~ {term}", table()))
    check_latent(model_of(f"count ~ {term}", table(), "poisson"))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("gp(x, z, warp=True)", "takes one input"),
        ('gp(x, warp=True, approx="nngp")', "needs a basis"),
        ("gp(x, warp=True, c=2)", "no boundary"),
        ('gp(x, warp=True, cov="periodic", period=2)', "cannot be warped"),
        ("gp(x, warp=True):gp(z, warp=True)", "Only one"),
        ('gp(x, warp=True):gp(z, cov="matern12", approx="markov")', "warp need hsgp"),
    ],
)
def test_bad_input(term, message):
    with pytest.raises(gpf.FormulaError, match=message):
        gpf.Model(f"y ~ {term}", ROWS)
