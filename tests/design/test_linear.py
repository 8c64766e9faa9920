"""Linear columns and their labels against formulaic and patsy."""

import formulaic
import numpy as np
import patsy
import pytest

from tests.exact import table
from tests.models import model_of, prior_fit

ROWS = table(120).assign(code=lambda rows: rows["grade"] * 10)
NEW = table(12, seed=1).assign(code=20)


def assert_same_columns(fit, labels, matrices):
    """The reported coefficients times the reference's columns must be the linear predictor."""
    coefficients = fit.draws().drop(columns="sigma")
    assert sorted(coefficients.columns) == sorted(labels)
    for new, matrix in zip((None, NEW), matrices, strict=True):
        expected = coefficients[labels].to_numpy() @ np.asarray(matrix, dtype=float).T
        np.testing.assert_allclose(fit.predict_draws(new), expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(
    "terms",
    [
        *("x + z", "g", "0 + g", "0 + g + h", "0 + x", "x * g", "x:g", "g:h", "0 + g:h", "g * h"),
        *("g / x", "g + g:h", "x * g * h", "C(code)", "C(g):x + x", "log(dose) + I(x ** 2)"),
        *("scale(x) + center(u)", "poly(x, 3)", "poly(x, 2):g", "poly(x, 2) * h", "bs(x, df=5)"),
        *("0 + bs(x, df=5, include_intercept=True)", "bs(x, df=5, include_intercept=True)"),
        *("bs(x, df=4, degree=2):h", "cr(x, df=4)", "0 + cr(x, df=4)", "poly(x, 2, raw=True)"),
    ],
)
def test_as_in_formulaic(terms):
    fit = prior_fit(model_of(f"y ~ {terms}", ROWS))
    matrix = formulaic.model_matrix(terms, ROWS)
    labels = list(matrix.columns)
    assert_same_columns(fit, labels, [matrix, matrix.model_spec.get_model_matrix(NEW)])


def test_te_as_in_patsy():
    fit = prior_fit(model_of("y ~ te(x, u, df=(3, 4))", ROWS))
    matrix = patsy.dmatrix("te(cr(x, df=3), cr(u, df=4), constraints='center')", ROWS)
    (new,) = patsy.build_design_matrices([matrix.design_info], NEW)
    assert_same_columns(fit, list(fit.draws().columns.drop("sigma")), [matrix, new])
