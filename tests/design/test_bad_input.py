"""Degenerate data either fit correctly or are refused by name."""

import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from gpformula.gaussian.limits import check_size
from gpformula.sizing.budget import affordable
from tests.exact import MATRICES, table

pytestmark = pytest.mark.filterwarnings("ignore:This fit should not be trusted")

ROWS = table(80)
TRUTH = 5 + 2 * np.sin(ROWS["x"]) + (ROWS["g"] == "b")
F = "gp(x, k=20, c=1.8)"


def fit_of(formula, rows, **more):
    return gpf.fit(
        formula, rows, chains=2, cores=1, seed=1, progress=False, **{"draws": 150} | more
    )


def assert_recovers(fit, truth, within):
    found = fit.predict()
    assert np.sqrt(np.mean((found["estimate"] - truth) ** 2)) < within
    assert (np.abs(found["estimate"] - truth) < 3 * found["sd"]).mean() > 0.9


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [
        ("y ~ gp(x)", ROWS[:0], "no rows"),
        ("y ~ gp(x)", ROWS[:1], r"\by\b"),
        ("y ~ 1", ROWS[:1], r"\by\b"),
        ("y ~ gp(x)", ROWS.assign(x=np.nan), r"\bx\b"),
        ("y ~ gp(x)", ROWS.assign(y=3.0), r"\by\b"),
        ("y ~ gp(x)", ROWS.assign(x=3.0), "x is constant.*Remove"),
        ("y ~ x", ROWS.assign(x=3.0), "x is constant.*Remove"),
        ("y ~ gp(u, x)", ROWS.assign(x=0.0), "x is constant"),
        ("y ~ gp(scale(x))", ROWS.assign(x=3.0), "x is constant"),
        ("y ~ gp(date)", ROWS.assign(date=ROWS["date"][0]), r"date is constant \(2001-03-04"),
        ("y ~ gp(xx)", ROWS, "'xx'.*Did you mean"),
        ("y ~ gp(g, by=x)", ROWS, r"\bg\b"),
        ("y ~ gp(log(x))", ROWS, r"log\(x\) is infinite or undefined in 1 row \(index 0\)"),
        ("log(x) ~ u", ROWS, r"log\(x\) is infinite"),
        ("y ~ u + offset(log(x))", ROWS, r"log\(x\) is infinite"),
        ("y ~ (0 + log(x) | g)", ROWS, r"log\(x\) is infinite"),
        ("y ~ x:u", ROWS.assign(x=ROWS["x"] * 1e200), r"\bx\b.*[Rr]escale"),
        ("y ~ gp(exp(day / 2))", ROWS, r"exp\(day / 2\).*[Rr]escale"),
        ("y ~ gp(x)", ROWS.assign(y=ROWS["y"] * 1e200), r"\by\b"),
        ("y ~ g", ROWS.assign(g="a"), "g has the one level"),
        ("y ~ zs(g)", ROWS.assign(g="a"), "two levels"),
        ("y ~ gp(x, by=v)", ROWS.assign(v=0.0), "v is zero"),
        ("y ~ gp(x, by=v, share=False)", ROWS, r"C\("),
        ("y ~ gp(x, bounds=(1, 9))", ROWS, "Widen the bounds"),
        ('y ~ gp(date, bounds=("2009-01-01", "2000-01-01"))', ROWS, "bounds"),
        ('y ~ gp(x, bounds=("2000-01-01", "2009-01-01"))', ROWS, "2000-01-01"),
        ('y ~ gp(date, cov="periodic", period=1)', ROWS, "same phase"),
        ('y ~ gp(lat, lon, domain="sphere")', ROWS, "longitude, then latitude"),
        ('y ~ gp(x):mask(g, ["z"])', ROWS, "no level 'z'"),
        ('y ~ gp(x):mask(g, ["a"]):mask(g, ["b"])', ROWS, "zero in every row"),
        ("y ~ gr(g, cov=B)", ROWS, "data2="),
        ("y ~ poly(grade, 4)", ROWS, "Lower the degree"),
        ("y ~ x", ROWS.assign(x=ROWS["x"] * 1e-200), "x runs from.*Rescale"),
        ('y ~ gp(x, name="u") + u', ROWS, "called 'u'"),
        ("y ~ x", ROWS.assign(y=2 * ROWS["x"]), "next to no noise.*constant"),
    ],
    ids=lambda value: value if isinstance(value, str) and "~" in value else "",
)
def test_refusals(formula, rows, message):
    with pytest.raises(gpf.Error, match=message):
        fit_of(formula, rows)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(3), "DataFrame"),
        (MATRICES["A"].drop(index="a", columns="a"), "no row for the level 'a'"),
        (MATRICES["A"].reset_index(drop=True), "same labels"),
        (MATRICES["A"] * [1, 2, 3, 4], "not symmetric"),
        (-MATRICES["A"], "not positive semi-definite"),
        (MATRICES["A"] * np.nan, "finite"),
    ],
)
def test_refused_matrices(matrix, message):
    with pytest.raises(gpf.DataError, match=message):
        gpf.Model("y ~ gr(g, cov=A)", ROWS, data2={"A": matrix})


@pytest.mark.parametrize(
    "terms",
    [
        *("gp(x, u, z, v, k=100)", "gp(x, k=9000):gp(u, k=9000)", "gp(x, by=many, k=500)", "many"),
        *('gp(lon, lat, domain="sphere", k=2000)', "gp(x, by=many, share=False)", "bs(x, df=5000)"),
        *("many:id:g", "gp(x, k=30):compsym(many)", "te(x, u, z, df=50)", "(0 + many || id)"),
        *("bs(x, df=1500):bs(u, df=1500)", "(0 + bs(x, df=1500) || many)"),
    ],
)
def test_limits_come_before_any_large_allocation(terms):
    rows = table(6000).assign(many=[f"n{i % 3000}" for i in range(6000)])
    tracemalloc.start()
    began = time.process_time()
    try:
        with pytest.raises(gpf.Error, match=r"limit|at most"):
            gpf.Model(f"y ~ {terms}", rows)
        assert tracemalloc.get_traced_memory()[1] < 30e6
        assert time.process_time() - began < 2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "terms",
    [
        *("gp(x)", "gp(x, by=id, k=5, c=2)", "gp(x, u)", "gp(x, u, z, v)", "gp(x):gp(u):gp(z)"),
        *('gp(x, cov="periodic", period=3)', 'gp(lon, lat, domain="sphere")'),
    ],
)
def test_a_length_scale_out_of_reach_never_makes_a_huge_basis(terms):
    design = gpf.Model(f"y ~ {terms}", ROWS)._design

    def propose(site, effort):
        lscales = np.full(len(design.sized_kernels[site].k), 1e-12)
        return design.sized_kernels[site].reference(lscales, lscales, effort)

    sized, limited = affordable(design, len(ROWS), 1.0, propose)
    check_size(sized, len(ROWS))
    assert limited


def test_the_intercept_alone():
    found, n = fit_of("y ~ 1", ROWS).summary(), len(ROWS)
    expected = [ROWS["y"].mean(), ROWS["y"].std()]
    np.testing.assert_allclose(found["estimate"], expected, atol=0.3 * expected[1] / n**0.5 + 0.03)


def test_no_intercept():
    assert_recovers(
        fit_of("y ~ 0 + gp(x)", ROWS.assign(y=ROWS["y"] - (ROWS["g"] == "b"))),
        5 + 2 * np.sin(ROWS["x"]),
        0.25,
    )


@pytest.mark.parametrize(("shift", "unit"), [(1e9, 1), (0, 1e9), (0, 1e-9), (1e-9, 1e-15)])
def test_inputs_of_any_size(shift, unit):
    rows = ROWS.assign(x=shift + unit * ROWS["x"], y=shift + unit * ROWS["y"])
    assert_recovers(fit_of(f"y ~ g + x + {F}", rows), shift + unit * TRUTH, 0.25 * unit)


@pytest.mark.parametrize("distinct", [2, 3])
def test_few_distinct_inputs(distinct):
    rows = ROWS.assign(x=np.arange(len(ROWS)) % distinct)
    truth = (rows["x"] - 0.9) ** 2 * 3
    assert_recovers(fit_of("y ~ gp(x)", rows.assign(y=ROWS["y"] - TRUTH + truth)), truth, 0.2)


@pytest.mark.parametrize("terms", ["cr(x, df=9)", "bs(x, df=9)", "te(x, u, df=4)"])
def test_splines_with_more_columns_than_distinct_inputs(terms):
    rows = ROWS.assign(x=np.arange(len(ROWS)) % 3)
    truth = (rows["x"] - 0.9) ** 2 * 3
    assert_recovers(fit_of(f"y ~ {terms}", rows.assign(y=ROWS["y"] - TRUTH + truth)), truth, 0.3)


@pytest.mark.parametrize("n", [2, 3])
def test_very_few_rows(n):
    assert np.isfinite(fit_of("y ~ gp(x)", ROWS[:n]).predict()).all(axis=None)


@pytest.mark.parametrize("terms", [f"g + {F}", f"(1 | g) + {F} + {F}:zs(g)"])
def test_a_level_with_one_row(terms):
    rows = ROWS.assign(g=["alone", *ROWS["g"][1:]])
    assert_recovers(fit_of(f"y ~ {terms}", rows), TRUTH, 0.3)


def test_collinear_terms():
    with pytest.warns(gpf.ModelWarning, match="collinear: '(v|twice)'"):
        fit = fit_of(f"y ~ g + v + twice + {F}", ROWS.assign(twice=2 * ROWS["v"] + 1))
    assert_recovers(fit, TRUTH, 0.25)


def test_almost_no_noise():
    fit = fit_of("y ~ g + gp(x)", ROWS.assign(y=TRUTH + 2e-4 * (ROWS["y"] - TRUTH)))
    assert_recovers(fit, TRUTH, 1e-4)
    assert fit.summary().loc["sigma", "estimate"] == pytest.approx(1e-4, rel=0.3)


def test_no_noise_is_refused_with_a_cure_that_works():
    rows = ROWS.assign(y=TRUTH)
    with pytest.raises(gpf.DataError, match="no noise") as refusal:
        fit_of("y ~ g + gp(x)", rows)
    cure = str(refusal.value).split('"')[-2]
    assert_recovers(fit_of("y ~ g + gp(x)", rows, priors={"sigma": cure}), TRUTH, 1e-4)


@pytest.mark.parametrize(
    "vague", ["inv_gamma(0.001, 0.001)", "gamma(0.001, 0.001)", "uniform(0, 1e6)"]
)
def test_vague_priors(vague):
    priors = {"sigma": vague, "sdgp": vague, "b": "normal(0, 1e6)", "Intercept": "normal(0, 1e6)"}
    # Too short a run to be repeated: no sampler soon crosses log sdgp's plateau of 700 units.
    assert_recovers(fit_of(f"y ~ g + {F}", ROWS, priors=priors, draws=90), TRUTH, 0.25)


@pytest.mark.parametrize("vague", ["inv_gamma(0.001, 0.001)", "gamma(0.001, 0.001)"])
def test_a_vague_prior_on_the_length_scale(vague):
    assert_recovers(fit_of(f"y ~ g + {F}", ROWS, priors={"lscale": vague}), TRUTH, 0.25)
    prior = fit_of(f"y ~ {F}", ROWS, priors={"lscale": vague, "sdgp": vague}, prior_only=True)
    assert np.isfinite(prior.predict()).all(axis=None)


@pytest.mark.parametrize("prior_only", [False, True])
def test_an_automatic_k_under_a_huge_c_is_refused(prior_only):
    with pytest.raises(gpf.DataError, match=r"limit.*gp\(x\)"):
        fit_of("y ~ gp(x, c=1e9)", ROWS, prior_only=prior_only)


def test_numeric_codes_in_by_warn():
    with pytest.warns(gpf.ModelWarning, match=r"C\(grade\).*I\(grade\)"):
        gpf.Model("y ~ gp(x, by=grade)", ROWS)
    gpf.Model("y ~ gp(x, by=I(grade)) + gp(x, by=C(grade)) + gp(x, by=v)", ROWS)


def test_the_users_tables_are_not_changed():
    rows = ROWS.assign(u=ROWS["u"].mask(ROWS.index == 3), v=ROWS["v"].astype(str))
    matrix = MATRICES["A"].copy()
    before = rows.copy(deep=True)
    with pytest.warns(gpf.ModelWarning, match="u"):
        model = gpf.Model(f"y | weights(w) ~ u + v + {F}:gr(g, cov=A)", rows, data2={"A": matrix})
    model.sample(chains=1, draws=20, seed=1, progress=False).predict(rows)
    pd.testing.assert_frame_equal(rows, before)
    pd.testing.assert_frame_equal(matrix, MATRICES["A"])
