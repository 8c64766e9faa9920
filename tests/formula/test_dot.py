"""The dot that stands for all other columns."""

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf

ROWS = pd.DataFrame(
    np.random.default_rng(0).uniform(1, 2, (30, 5)), columns=["y", "id", "x", "log", "a b"]
)


@pytest.mark.parametrize(
    ("formula", "meant"),
    [
        ("y ~ .", "y ~ id + x + log + `a b`"),
        ("y ~ . - id + gp(x)", "y ~ log + `a b` + gp(x)"),
        ("log(y) | weights(x) ~ 0 + . - `a b`", "log(y) | weights(x) ~ 0 + id + log"),
        ("y ~ .^2 - id - x:log", "y ~ x + log + `a b` + x:`a b` + log:`a b`"),
        ("y ~ . * x - id - log", "y ~ `a b` + x + `a b`:x"),
        ("y ~ id + x + log + `a b` + .", "y ~ id + x + log + `a b`"),
        (["y ~ . - id", "sigma ~ x"], ["y ~ log + `a b`", "sigma ~ x"]),
        (["y ~ . - id - x", "sigma ~ ."], ["y ~ log + `a b`", "sigma ~ log + `a b`"]),
    ],
)
def test_what_it_stands_for(formula, meant):
    assert gpf.Model(formula, ROWS)._design.formula == gpf.Model(meant, ROWS)._design.formula


def test_a_file_and_a_response_that_is_spelt_loosely(tmp_path):
    ROWS[["y", "x"]].rename(columns={"y": "Y"}).to_csv(tmp_path / "rows.csv", index=False)
    with pytest.warns(gpf.ModelWarning, match="letter case"):
        assert gpf.Model("y ~ .", tmp_path / "rows.csv")._design.formula == ("y ~ x",)


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [
        ("y ~ . - idd", ROWS, "no column 'idd'. Did you mean 'id'"),
        ("y ~ gp(.)", ROWS, "Name the column here"),
        ("y ~ (1 | .)", ROWS, "Name the column here"),
        (". ~ x", ROWS, "Name the column here"),
        ("y ~ .", ROWS.rename(columns={"x": 0}), "not text"),
        ("y ~ .", {"y": [1], **{f"x{at}": [1] for at in range(1001)}}, "1,001 columns"),
    ],
)
def test_mistakes(formula, rows, message):
    with pytest.raises(gpf.Error, match=message):
        gpf.Model(formula, rows)
