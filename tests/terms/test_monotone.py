"""`gp(x, monotone=)`."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import gpformula as gpf
from gpformula.design.monotone.block import ramps
from gpformula.formula import parse, show_formula
from tests.compiler.support import check_collapsed, check_latent

OPTIONS = {"seed": 1, "cores": 1, "progress": False}
UP = 'gp(x, monotone="increasing")'
WIDE = pd.DataFrame({"x": np.linspace(-20, 30, 400)})


def ramp(x):
    return 2 * np.clip((x - 4) / 3, 0, 1)


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.uniform(0, 10, 150), "g": np.resize(["a", "b"], 150)})
    rows["z"] = rng.normal(size=150)
    return rows.assign(y=rng.normal(ramp(rows.x), 0.3), k=rng.poisson(np.exp(ramp(rows.x))))


@pytest.fixture(scope="module")
def fit(rows):
    return gpf.fit(f"y ~ {UP}", rows, target_accept=0.99, chains=2, **OPTIONS)


def test_ramps_are_integrals_of_the_interpolated_slope():
    knots, slopes = np.array([1.0, 2, 2.5, 5]), np.array([0.3, 2, 0, 1])
    x = np.array([-3, 1, 1.4, 2, 2.2, 4, 5, 9])
    exact = [integrate.quad(np.interp, 1, end, (knots, slopes), points=knots)[0] for end in x]
    np.testing.assert_allclose(4 * ramps(x, knots) @ slopes, exact, atol=1e-8)
    stepped = 4e20 * ramps(x + 1e-20j, knots).imag @ slopes
    np.testing.assert_allclose(stepped, np.interp(x, knots, slopes), atol=1e-12)


def test_every_draw_is_monotone_and_plateaus_are_flat(fit, tmp_path):
    fit.save(tmp_path / "fit.gpf")
    assert np.diff(gpf.load(tmp_path / "fit.gpf").predict_draws(WIDE)).min() > -1e-12
    assert fit.slopes("x").draws().min() >= 0
    curve = fit.conditional_effects("x").data
    assert (abs(curve.estimate - ramp(curve.x)) < 3 * curve.sd).mean() > 0.95
    # Over a plateau of 45 rows, a line's rise would have a standard error of 0.15.
    assert np.ptp(curve.estimate[curve.x < 3]) < 0.15
    assert list(fit.summary().index) == ["Intercept", f"sdgp[{UP}]", f"lscale[{UP}]", "sigma"]


def test_sdgp_is_the_sd_of_the_curve(fit):
    np.testing.assert_allclose(fit.predict_draws().std(axis=1), fit.draws()[f"sdgp[{UP}]"])


def test_other_answers(fit, rows):
    assert fit.relevance().estimate[UP] > 0.8
    assert fit.components().data.effect.unique().tolist() == [UP]
    # Leaving a row out can do little better than knowing the truth, or much worse.
    truth = -(((rows.y - ramp(rows.x)) / 0.3) ** 2).sum() / 2 - 150 * np.log(
        0.3 * (2 * np.pi) ** 0.5
    )
    assert -12 < fit.loo().elpd - truth < 3
    assert abs(fit.residuals().std() - 1) < 0.15


def test_levels_have_their_own_curves_and_constants(rows):
    rows = rows.assign(y=np.where(rows.g == "a", 5 - rows.y, rows.y - ramp(rows.x)))
    fit = gpf.fit(
        'y ~ gp(x, by=g, monotone="decreasing", k=8)', rows, target_accept=0.99, chains=2, **OPTIONS
    )
    for level, ends in (("a", [5, 3]), ("b", [0, 0])):
        assert np.diff(fit.predict_draws(WIDE.assign(g=level))).max() < 1e-12
        found = fit.predict(pd.DataFrame({"x": [1, 9], "g": level}))
        assert (abs(found.estimate - ends) < 4 * found.sd).all()
    with pytest.raises(gpf.DataError, match="defined for those alone"):
        fit.predict(WIDE.assign(g="c"), new_levels="sample")


def test_stan_has_the_same_density(rows):
    term = 'gp(x, by=g, monotone="decreasing", k=4, share=False, cov="exp_quad")'
    check_collapsed(gpf.Model(f"y ~ z + {term} + s(z, k=4)", rows, priors={"z": "gamma(2, 2)"}))
    check_latent(gpf.Model(f"k ~ {term}", rows, "negbinomial"))
    check_latent(gpf.Model([f"y ~ 0 + {UP}", f"sigma ~ {UP}"], rows))


def test_the_prior_is_monotone_too(rows):
    prior = gpf.fit(f"k ~ {UP}", rows, "poisson", prior_only=True, draws=100, **OPTIONS)
    assert np.diff(prior.predict_draws(WIDE, kind="linear")).min() > -1e-9


@pytest.mark.parametrize("shape", [lambda x: -x / 5, lambda x: np.sin(x / 3)])
def test_data_that_run_the_other_way_are_reported(rows, shape):
    rows = rows.assign(y=rows.y - ramp(rows.x) + shape(rows.x))
    with pytest.warns(gpf.ModelWarning, match="clearly fall from x = "):
        gpf.fit(f"y ~ {UP}", rows, chains=1, draws=200, **OPTIONS)


def test_it_prints_as_it_was_written():
    for text in (f"y ~ {UP}", 'y ~ gp(x, cov="exp_quad", monotone="decreasing")'):
        assert show_formula(parse(text)) == [text]


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("gp(x, monotone=True)", 'Write monotone="increasing"'),
        ('gp(x, monotone="increase")', "increasing"),
        ('gp(x, z, monotone="increasing")', "one input"),
        ('gp(x, c=2, monotone="increasing")', "c= cannot go with"),
        (f"{UP}:gp(z)", "one plain factor"),
        ('gp(x, by=z, monotone="increasing")', "nl=True"),
        ('gp(x, k=500, monotone="increasing")', "Lower k"),
    ],
)
def test_bad_input(rows, term, words):
    with pytest.raises(gpf.Error, match=words):
        gpf.Model(f"y ~ {term}", rows)
