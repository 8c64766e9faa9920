"""Penalised splines, against mgcv's bases and SciPy's smoothing spline."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import make_smoothing_spline

import gpformula as gpf
from gpformula.formula import parse, show_formula
from tests.exact import table
from tests.models import model_of
from tests.terms.support import check_programs

QUIET = {"seed": 1, "progress": False}
ROWS = table()
STEP = np.arange(1, 121)
FIXED = pd.DataFrame(
    {"x": np.round(10 * (STEP * 0.618034 % 1) ** 2, 2), "z": np.round(3 * np.sin(STEP), 2)}
).assign(y=lambda rows: np.sin(rows.x) + 0.3 * np.cos(STEP**2), g=np.resize(list("abc"), 120))

# From mgcv 1.8-41 on FIXED. Z is each penalty's matrix from smooth2random(smoothCon(absorb.cons =
# TRUE, diagonal.penalty = TRUE, modCon = 3)), less its projection on the unpenalised columns and
# the constant. These are the trace of Z Z' and its entry (1, 2).
MGCV = {
    "s(x)": [(5.604059, -0.03188265)],
    "s(x, k=25)": [(12.5407, -0.07120658)],
    's(x, bs="cr")': [(61498.93, -350.8824)],
    's(x, bs="cc")': [(5618.382, -30.84094)],
    "s(x, z)": [(15.86815, -0.05795583)],
    't2(x, z, k=(6, 4), bs=("cc", "tp"))': [
        (1.469628, -0.01237896),
        (0.03189179, 0.0001434818),
        (1.474713, -0.01087989),
    ],
}


def penalised_columns(term):
    model = gpf.Model(f"y ~ {term}", FIXED)
    (spline,) = model._design.blocks[1].inner
    basis = spline.basis(model._design.features(model._source.rows))
    return [basis[:, spline.penalties == j] for j in range(spline.penalties.max() + 1)]


@pytest.mark.parametrize("term", MGCV)
def test_the_prior_covariance_is_mgcvs(term):
    found = [((z**2).sum(), z[0] @ z[1]) for z in penalised_columns(term)]
    np.testing.assert_allclose(found, MGCV[term], rtol=1e-5)
    assert show_formula(parse(f"y ~ {term}")) == [f"y ~ {term}"]


def test_t2_is_within_the_freedom_that_mgcv_leaves():
    """Its basis for a margin's straight lines is whichever one LAPACK returns."""
    found = [(z**2).sum() for z in penalised_columns("t2(x, z)")]
    np.testing.assert_allclose(found, [1.636386, 1.064468, 0.8385923], rtol=0.02)


@pytest.mark.parametrize("basis", ["tp", "cr"])
def test_with_a_knot_at_every_input_it_is_the_smoothing_spline(basis):
    rows = FIXED.drop_duplicates("x").head(25).sort_values("x")
    priors = {"sigma": "constant(0.3)", "sds": f"constant({8 if basis == 'tp' else 0.001})"}
    priors |= {"s(x)": "normal(0, 1000)", "Intercept": "normal(0, 1000)"}
    fit = gpf.fit(f'y ~ s(x, k=25, bs="{basis}")', rows, priors=priors, **QUIET)
    grid = pd.DataFrame({"x": np.linspace(rows.x.min(), rows.x.max(), 40)})
    found = fit.predict(grid)
    curves = [make_smoothing_spline(rows.x, rows.y, lam=lam) for lam in np.logspace(-4, 3, 141)]
    gaps = [np.abs((curve(grid.x) - found["estimate"]) / found["sd"]).max() for curve in curves]
    assert min(gaps) < 0.08 and 0 < np.argmin(gaps) < 140


@pytest.mark.parametrize("term", ["s(x)", 's(x, bs="cc", bounds=(0, 10))', "s(x, z, k=12)"])
@pytest.mark.filterwarnings("ignore:.*your prior on its sds keeps it too smooth")
def test_slopes_are_those_of_the_curve_and_it_goes_on_beyond_the_data(term):
    fit = gpf.fit(
        f"y ~ {term}",
        FIXED,
        priors={"sds": "constant(1)", "sigma": "constant(1)"},
        draws=20,
        **QUIET,
    )

    def curve(x):
        return fit.predict(pd.DataFrame({"x": x, "z": 0.0}))["estimate"].to_numpy()

    x = np.array([0.5, 4.0, 12.0])
    slopes = [
        fit.average_effects("x", new=pd.DataFrame({"x": [at], "z": 0.0})).data["estimate"].item()
        for at in x
    ]
    np.testing.assert_allclose(slopes, (curve(x + 1e-5) - curve(x - 1e-5)) / 2e-5, atol=1e-5)
    if "cc" in term:
        np.testing.assert_allclose(curve(x + 10), curve(x))
    elif term == "s(x)":
        assert np.diff(curve([11.0, 12.0, 13.0]), 2) == pytest.approx(0, abs=1e-9)


def test_by_gives_each_level_a_curve_and_an_ordered_factor_differences():
    rows = FIXED.assign(y=FIXED.y + (FIXED.g == "c") * (FIXED.x - 4) ** 2 / 5)
    rows["o"] = pd.Categorical(rows.g, ordered=True)
    fit = gpf.fit("y ~ g + s(x) + s(x, by=o, k=5)", rows, **QUIET)
    assert list(fit.draws().filter(like="by=")) == ["sds[s(x, by=o), b]", "sds[s(x, by=o), c]"]
    assert np.std(fit.predict()["estimate"] - rows.y) < 0.3
    own = fit.predict(terms="s(x, by=o)")["estimate"]
    assert np.abs(own[rows.g == "a"]).max() < 1e-9 < 1 < own[rows.g == "c"].std()
    with pytest.raises(gpf.DataError, match="defined for those alone"):
        fit.predict(rows.assign(o="d"), new_levels="sample")


@pytest.mark.parametrize(("others", "first"), [("o", True), ("s(z)", True), ("gp(x)", False)])
def test_the_first_ordered_level_has_a_curve_unless_another_term_gives_it_one(others, first):
    rows = FIXED.assign(o=pd.Categorical(FIXED.g, ordered=True))
    labels = gpf.Model(f"y ~ {others} + s(x, by=o)", rows).priors.index
    assert ("sds[s(x, by=o), a]" in labels) == first


@pytest.mark.parametrize(
    ("values", "ends"),
    [
        (np.arange(1, 13), "0.5 to 12.5"),
        ([1, 2, 3, 5, 6, 9, 11, 12], "0.5 to 12.5"),
        (np.arange(24), "-0.5 to 23.5"),
        (np.arange(0, 24, 3), "-1.5 to 22.5"),
        (np.arange(7), "-0.5 to 6.5"),
        (np.arange(1, 53), "0.5 to 52.5"),
        (np.arange(0, 360, 45), "-22.5 to 337.5"),
        (np.arange(25), "0 to 24"),
        (np.arange(-180, 181, 30), "-180 to 180"),
        (np.r_[0.1, 0.1 + np.sqrt(np.arange(2, 30)), 6], "0.1 to 6"),
    ],
)
def test_a_cycle_of_whole_steps_closes_one_step_after_its_last(values, ends):
    model = gpf.Model('y ~ s(x, bs="cc", k=5)', FIXED.assign(x=np.resize(values, 120)))
    assert f"Cycle: x from {ends}, in s(x)" in repr(model)


@pytest.mark.parametrize("values", [np.arange(3, 11), np.arange(1, 6), np.arange(1, 32)])
def test_few_steps_of_an_unknown_cycle_ask_for_its_ends(values):
    with pytest.warns(gpf.ModelWarning, match="one point of its cycle.*bounds="):
        gpf.Model('y ~ t2(z, x, bs=("cr", "cc"), k=4)', FIXED.assign(x=np.resize(values, 120)))


@pytest.mark.parametrize(
    "curve",
    [
        lambda x: np.sin(16 * np.pi * x),
        lambda x: np.sin(4 / (x + 0.15)),
        lambda x: 3 * np.exp(-(((x - 0.6) / 0.03) ** 2)),
    ],
)
def test_a_basis_that_is_too_small_is_flagged_with_a_size_that_serves(curve):
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"x": rng.uniform(0, 1, 500)})
    rows["y"] = curve(rows.x) + rng.normal(0, 0.3, 500)
    with pytest.warns(gpf.ModelWarning, match=r"too small.*k=\d+, or write gp\(x\)") as caught:
        gpf.fit("y ~ s(x)", rows, **QUIET)
    size = re.search(r"k=\d+", str(caught[0].message))[0]
    assert gpf.fit(f"y ~ s(x, {size})", rows, **QUIET).draws()["sigma"].mean() < 0.33


def test_a_phase_that_one_level_never_shows_is_pointed_out():
    rows = FIXED[(FIXED.g != "a") | (FIXED.x < 2.5)]
    fit = gpf.fit('y ~ g + s(x, by=g, bs="cc", bounds=(0, 10))', rows, draws=500, **QUIET)
    fit.predict({"x": [1.0, 6.0], "g": ["a", "b"]})
    with pytest.warns(gpf.ModelWarning, match="cover 2.% of the cycle.*prior on sds"):
        fit.predict({"x": [6.0], "g": ["a"]})


def test_a_numeric_by_is_not_centred():
    fit = gpf.fit("y ~ s(x, by=z)", FIXED.assign(y=lambda r: r.y + 3 * r.z), draws=500, **QUIET)
    effect = fit.predict(FIXED.assign(z=1.0), terms="s(x, by=z)")["estimate"]
    assert effect.mean() == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("terms", ["s(u, by=v, k=4) + t2(x, z, k=3)", "s(x, by=g, k=4)"])
def test_stan_has_the_same_density(terms):
    check_programs(terms, ROWS)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(few)", r"more knots \(k=10\) than the 5 distinct values of few. Write k=5"),
        ("t2(x, few, k=6)", "more knots"),
        ("s(x, k=2)", "k must be a whole number from 3"),
        ("s(g)", "g"),
        ("s(x, I(2 * x))", "collinear"),
        ('s(x, bs="cc", bounds=(0, 1))', "within one cycle"),
        ("s(x, bounds=(0, 10))", 'needs bs="cc"'),
        ('s(x, z, bs="cr")', "t2"),
        ('s(g, bs="re")', r"\(1 \| g\)"),
        ("s(x):g", "by=g"),
        ("g:s(x)", "by=g"),
        ("(s(x) | g)", "cannot be a slope"),
        ("s(x) + s(x, k=5)", "name="),
        ("gp(s(x))", "cannot be used as a value"),
    ],
)
def test_bad_input(terms, message):
    with pytest.raises(gpf.Error, match=message):
        model_of(f"y ~ {terms}", FIXED.assign(few=STEP % 5))
