"""Units, the order of rows and the names of levels do not matter."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpformula as gpf
from tests.exact import table
from tests.models import marginal_of, model_of, near_start

ROWS = table()
FORMULAS = st.sampled_from(
    [
        "y ~ v + gp(x, by=g, k=6, c=1.5)",
        "y | weights(w) ~ poly(v, 2) + gp(x, v, k=4, c=2):zs(g) + (1 | id)",
        'y ~ gp(x, cov="matern32", k=6, c=2):compsym(g) + (1 + v || g:id)',
        "y ~ bs(v, df=4) + gp(x, by=v, k=5, c=2) + zs(id)",
    ]
)
quick = settings(derandomize=True, database=None, deadline=None, max_examples=20)
factors = st.floats(-9, 9).map(lambda power: 10**power)


def log_density(formula, rows):
    model = model_of(formula, rows)
    marginal = marginal_of(model._design, model._source)
    return marginal.densities(near_start(model._design))


def assert_same_density(formula, rows, jacobian=0.0):
    found = log_density(formula, rows) + jacobian
    np.testing.assert_allclose(found, log_density(formula, ROWS), rtol=1e-8)


@quick
@given(FORMULAS, st.permutations(range(len(ROWS))))
def test_shuffling_rows(formula, order):
    assert_same_density(formula, ROWS.iloc[order])


@quick
@given(FORMULAS, st.lists(st.text("xyz:é*/", min_size=1), min_size=9, max_size=9, unique=True))
def test_renaming_levels(formula, names):
    new = dict(zip("abcpqrstu", names, strict=True))
    assert_same_density(formula, ROWS.assign(g=ROWS["g"].map(new), id=ROWS["id"].map(new)))


@quick
@given(FORMULAS, factors, factors, factors, st.floats(-1e4, 1e4))
def test_changing_units(formula, a, b, c, shift):
    rows = ROWS.assign(x=a * (ROWS["x"] + shift), v=b * ROWS["v"], y=c * (ROWS["y"] + shift))
    count = ROWS["w"].sum() if "weights" in formula else len(ROWS)
    assert_same_density(formula, rows, count * np.log(c))


@pytest.mark.filterwarnings("ignore:This fit should not be trusted")
def test_reported_parameters_scale_with_the_data():
    def summary(rows):
        formula = 'y ~ x + gp(x, by=h, k=20, c=1.5, name="f")'
        return gpf.fit(formula, rows, method="laplace", seed=1, progress=False).summary()

    plain, scaled = summary(ROWS), summary(ROWS.assign(x=365 * ROWS["x"], y=1e4 * ROWS["y"]))
    ratios = {"Intercept": 1e4, "x": 1e4 / 365, "sdgp[f]": 1e4, "lscale[f]": 365, "sigma": 1e4}
    for column in ("estimate", "sd", "lower", "upper"):
        np.testing.assert_allclose(scaled[column], plain[column] * pd.Series(ratios), rtol=1e-4)
