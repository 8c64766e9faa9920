"""hypothesis() and r2() against their definitions, computed from the draws."""

import numpy as np
import pytest

import gpformula as gpf
from gpformula.formula.claims import evaluate_claim
from tests.results.effects_support import FAMILIES, assert_summarises, fitted, quick_fit, table


@pytest.fixture(scope="module")
def fit():
    data = table().rename(columns={"w": "dose mg", "v": "sigma"})
    data["g"] = data["g"].map({"a": "a", "b": "b > 'c' & d", "c": "c"})
    formula = "y ~ x * z + log(x) + g + `dose mg` + sigma + (1 | station)"
    return quick_fit(formula, data, method="laplace", draws=100)


@pytest.mark.parametrize(
    ("text", "quantity", "holds"),
    [
        ("z > 0.4", lambda d: d["z"] - 0.4, lambda q: q > 0),
        ("0 >= x:z", lambda d: -d["x:z"], lambda q: q >= 0),
        ("z + 2 * x:z < `dose mg`", lambda d: d["z"] + 2 * d["x:z"] - d["`dose mg`"], np.signbit),
        (
            "g[T.b > 'c' & d] - g[T.c] > 0.5",
            lambda d: d["g[T.b > 'c' & d]"] - d["g[T.c]"] - 0.5,
            lambda q: q > 0,
        ),
        ("-0.1 < x:z < 0.05", lambda d: d["x:z"], lambda q: (q > -0.1) & (q < 0.05)),
        ("log(x) < -1", lambda d: d["log(x)"] + 1, np.signbit),
        ("log(`sd[1|station]`) < -3", lambda d: np.log(d["sd[1|station]"]) + 3, np.signbit),
        ("`sigma` - sigma = 0", lambda d: d["`sigma`"] - d["sigma"], None),
        ("-z^2 / (1 + exp(z))", lambda d: -(d["z"] ** 2) / (1 + np.exp(d["z"])), None),
    ],
)
def test_hypothesis_is_arithmetic_on_the_draws(fit, text, quantity, holds):
    found, expected = fit.hypothesis([text, "z > 0"], prob=0.8), quantity(fit.draws()).to_numpy()
    assert list(found.index) == [text, "z > 0"]
    assert_summarises(found[:1], expected, 0.8)
    np.testing.assert_equal(
        found["probability"].iloc[0], holds(expected).mean() if holds else np.nan
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Intercpt > 0", "Did you mean 'Intercept'"),
        ("sd[1|staton] > 0", r"Did you mean 'sd\[1\|station\]'"),
        ("z:x > 0", "no parameter 'z:x'"),
        ("print(z) > 0", "The functions are abs"),
        ("z >", "Expected a label"),
        ("", "Expected a label"),
        ("1 > 0", "names no parameter"),
        ("z != 0", "Write"),
        ("0 < z > 1", "Write"),
        ("log(-sigma) > 0", "undefined in 100.0% of draws"),
        ("(z > 0", "never closed"),
        (3, "is text"),
        ([], "is text"),
    ],
)
def test_a_bad_hypothesis_is_refused(fit, text, message):
    with pytest.raises(gpf.Error, match=message):
        fit.hypothesis(text)


@pytest.mark.parametrize(("formula", "family", "link"), FAMILIES)
def test_r2_is_its_definition(formula, family, link):
    fit, y = fitted(formula, family, link=link), table()[formula.split()[0]]
    mean = fit.predict_draws()
    if family == "cumulative":
        y, mean = y.cat.codes, mean @ np.arange(3)
    y = np.eye(3)[y.cat.codes] if family == "categorical" else y.to_numpy(float)
    explained, rest = (x.var(axis=1).reshape(len(x), -1).sum(axis=1) for x in (mean, y - mean))
    assert_summarises(fit.r2(), explained / (explained + rest))


def test_r2_counts_a_row_by_its_weight():
    fit = quick_fit("y | weights(visit) ~ z", table(), method="laplace")
    copies = table().loc[table().index.repeat(table()["visit"])]
    mean = fit.predict_draws(copies)
    explained, rest = mean.var(axis=1), (copies["y"].to_numpy() - mean).var(axis=1)
    assert_summarises(fit.r2(), explained / (explained + rest))


def test_r2_sees_through_censoring():
    rng = np.random.default_rng(1)
    x = rng.normal(size=600)
    y = x + rng.normal(size=600)
    data = {"x": x, "y": np.minimum(y, 0.3), "c": y > 0.3}
    found = quick_fit("y | cens(c) ~ x", data, draws=100, warmup=100, max_treedepth=8).r2()
    assert found["estimate"].item() == pytest.approx(np.corrcoef(x, y)[0, 1] ** 2, abs=0.05)


def test_claims_are_joined_by_and_and_or():
    a, b, c = np.random.default_rng(0).normal(size=(3, 500))
    draws = {"a": a, "b&c": b, "sd[1|g]": c}
    for text, holds in {
        "a > 0 & b&c < 1": (a > 0) & (b < 1),
        "a > 0 | b&c > 0 && sd[1|g] > 0": (a > 0) | ((b > 0) & (c > 0)),
        "((a > 0) || (b&c > 0)) & -1 < (sd[1|g] + a) < 1": ((a > 0) | (b > 0)) & (abs(c + a) < 1),
        "(a + 1) > (a * 2)": a < 1,
    }.items():
        np.testing.assert_array_equal(evaluate_claim(text, draws).holds, holds)
    for text, message in {
        "a > 0 & a": "joins claims",
        "a > 0 &": "Expected a label",
        "(a > 0) * (a < 1)": "joined by & or",
    }.items():
        with pytest.raises(gpf.FormulaError, match=message):
            evaluate_claim(text, draws)
