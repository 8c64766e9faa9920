"""New rows that a model cannot speak for."""

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from tests.exact import table
from tests.models import model_of, prior_fit

ROWS, NEW = table(), table(6, seed=1)


def fit_of(terms, **priors):
    return prior_fit(model_of(f"y ~ {terms}", ROWS, **priors))


@pytest.mark.parametrize("terms", ["(1 | g)", "(1 | h:g)", "gp(x, by=g, k=4, c=2)"])
def test_an_unseen_group_is_refused_unless_sampled(terms):
    fit, new = fit_of(terms), NEW.assign(g="new")
    with pytest.raises(
        gpf.DataError, match=r"g has the unseen level '.*new'.*new_levels=\"sample\""
    ):
        fit.predict(new)
    assert fit.predict(new, new_levels="sample").notna().all(axis=None)


@pytest.mark.parametrize(
    "terms",
    [
        *("g", "x:g", "zs(g)", "compsym(g)", "gr(g, cov=A)", "(1 | gr(g, cov=A))", "(0 + g || id)"),
        *("gp(x, by=g, share=False, k=4, c=2)", "gp(x, by=id, k=4, c=2):zs(g)"),
        'gp(x, k=4, c=2):mask(g, ["a"])',
    ],
)
def test_other_unseen_levels_are_always_refused(terms):
    with pytest.raises(gpf.DataError, match="g has the unseen level 'new' in 6 rows"):
        fit_of(terms).predict(NEW.assign(g="new"), new_levels="sample")


@pytest.mark.parametrize(
    ("terms", "column", "value", "message"),
    [
        ("gp(x, k=9, c=1.5)", "x", 12.6, r"x is past the boundary.*-2.5 to 12.5.*bounds="),
        ("gp(u, x, k=4, c=1.5)", "x", -2.6, "x is past the boundary"),
        ("gp(date, k=9, c=1.5)", "date", "2010-01-01", r"date is past.* to 2004-08-05"),
        ("gp(log(dose), k=9, c=1.5)", "dose", 0, r"log\(dose\) is infinite or undefined"),
        ('gp(lon, lat, domain="sphere", k=3)', "lat", 91, "latitude"),
        ("bs(x, df=4)", "x", 11, "defined from 0 to 10"),
        ("x", "x", np.inf, "x"),
        ("x", "x", "many", "many"),
    ],
)
def test_rows_out_of_range(terms, column, value, message):
    with pytest.raises(gpf.DataError, match=message):
        fit_of(terms).predict(NEW.assign(**{column: value}))


def test_the_warning_starts_where_the_basis_holds_80_percent():
    # At a distance d from the boundary, its mirror image takes exp(-2 d² / l²) of the variance.
    edge = 15 - 2 * np.sqrt(np.log(5) / 2)
    fit = fit_of("gp(x, k=30, c=2)", lscale="constant(2)")
    fit.predict(pd.DataFrame({"x": [edge - 0.02, 10 - edge + 0.02]}))
    with pytest.warns(gpf.ModelWarning, match=r"gp\(x\) is near its boundary in 2 rows.*80%"):
        fit.predict(pd.DataFrame({"x": [edge + 0.02, 5, 10 - edge - 0.02]}))


def test_each_unshared_level_warns_by_its_own_length_scale():
    priors = {"lscale[f, a]": "constant(4)", "lscale": "constant(0.5)"}
    fit = fit_of('gp(x, by=g, share=False, k=60, c=2, name="f")', **priors)
    fit.predict(pd.DataFrame({"x": [13.0], "g": ["b"]}))
    with pytest.warns(gpf.ModelWarning, match="near its boundary in 1 row"):
        fit.predict(pd.DataFrame({"x": [13.0, 13.0], "g": ["a", "b"]}))


def test_a_row_outside_a_mask_is_zero_at_any_input():
    fit = fit_of('gp(x, k=5, c=1.5):mask(h, ["yes"])')
    new = pd.DataFrame({"x": [500.0], "h": ["no"]})
    assert not fit.predict_draws(new, exclude=["Intercept"]).any()


def test_an_absent_column_is_named():
    with pytest.raises(gpf.DataError, match="'x'"):
        fit_of("gp(x, k=4, c=2)").predict(NEW.drop(columns="x"))
