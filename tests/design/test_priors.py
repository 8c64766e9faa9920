"""Labels, keys and units of priors."""

import numpy as np
import pytest
from scipy import stats

import gpformula as gpf
from tests.exact import table
from tests.models import model_of, prior_fit

ROWS = table()


def labels(formula, family="gaussian", rows=ROWS):
    return list(model_of(formula, rows, family).priors.index)


def from_user(formula, priors, family="gaussian", rows=ROWS):
    table = model_of(formula, rows, family, **priors).priors
    return table.loc[table["source"] == "user", "prior"].to_dict()


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("x + g", ["x", "g[T.b]", "g[T.c]"]),
        ("gp(x, by=g, k=5, c=2)", ["sdgp[gp(x, by=g)]", "lscale[gp(x, by=g)]"]),
        ('gp(x, u, name="f")', ["sdgp[f]", "lscale[f, x]", "lscale[f, u]"]),
        ('gp(x, u, iso=True, name="f")', ["sdgp[f]", "lscale[f]"]),
        ('gp(x, name="f"):gp(x, cov="matern32")', ["sdgp[f]", "lscale[f, x]", "lscale[f, x#2]"]),
        ('gp(x, name="f"):compsym(g)', ["sdgp[f]", "lscale[f]", "rho[f]"]),
        (
            'gp(x, name="f") * zs(g)',
            ["sdgp[f]", "lscale[f]", "sdgp[zs(g)]", "sdgp[f:zs(g)]", "lscale[f:zs(g)]"],
        ),
        (
            'gp(x, by=h, share=False, name="f")',
            ["sdgp[f, no]", "sdgp[f, yes]", "lscale[f, no]", "lscale[f, yes]"],
        ),
        ("(1 + x || id)", ["sd[1|id]", "sd[x|id]"]),
        ('(1 | gr(id, dist="student"))', ["sd[1|id]", "nu[1|id]"]),
    ],
)
def test_labels(terms, expected):
    assert labels(f"y ~ {terms}") == ["Intercept", *expected, "sigma"]


def test_labels_of_other_predictors():
    assert labels(["y ~ 1", 'sigma ~ x + gp(x) + gp(u, name="f")']) == [
        *("Intercept", "sigma_Intercept", "sigma_x"),
        *("sdgp[sigma_gp(x)]", "lscale[sigma_gp(x)]", "sdgp[f]", "lscale[f]"),
    ]
    assert labels("pick ~ x", "categorical") == ["muB_Intercept", "muB_x", "muC_Intercept", "muC_x"]
    assert labels("grade ~ x", "cumulative") == [*(f"Intercept[{j}]" for j in (1, 2, 3)), "x"]


@pytest.mark.parametrize(
    ("name", "label"),
    [
        *[(name, f"`{name}`") for name in ("sigma", "Intercept", "dose mg", "1b", "*/")],
        *[(name, f"`{name}`") for name in ("estimate", "sd", "lower", "upper")],
        *[(name, name) for name in ("b", "gp", "k", "größe")],
    ],
)
def test_labels_of_awkward_columns(name, label):
    rows = ROWS.rename(columns={"x": name})
    assert labels(f"y ~ `{name}`", rows=rows) == ["Intercept", label, "sigma"]
    assert list(from_user(f"y ~ `{name}` + u", {f"`{name}`": "normal(0, 1)"}, rows=rows)) == [label]


def test_a_column_named_like_another_predictors_label():
    rows = ROWS.assign(sigma_x=ROWS["u"])
    found = labels(["y ~ sigma_x", "sigma ~ x"], rows=rows)
    assert found == ["Intercept", "`sigma_x`", "sigma_Intercept", "sigma_x"]


@pytest.mark.parametrize("name", ["sd", "sdgp", "lscale", "rho", "sigma", "Intercept"])
def test_a_class_never_reaches_a_column_of_its_name(name):
    formula, rows = f"y ~ {name} + gp(u):compsym(g) + (1 | id)", ROWS.rename(columns={"x": name})
    (label,) = from_user(formula, {name: "normal(0, 1)"}, rows=rows)
    assert label.partition("[")[0] == name and label != labels(formula, rows=rows)[1]


def test_a_label_wins_over_its_term_and_that_over_its_class():
    priors = {"b": "normal(0, 1)", "g": "normal(0, 2)", "g[T.c]": "normal(0, 3)"}
    priors |= {"sdgp": "gamma(2, 1)", "sdgp[f]": "gamma(2, 2)", "sdgp[f,yes]": "gamma(2, 3)"}
    assert from_user('y ~ x + g + gp(u) + gp(x, by=h, share=False, name="f")', priors) == {
        "x": "normal(0, 1)",
        "g[T.b]": "normal(0, 2)",
        "g[T.c]": "normal(0, 3)",
        "sdgp[gp(u)]": "gamma(2, 1)",
        "sdgp[f, no]": "gamma(2, 2)",
        "sdgp[f, yes]": "gamma(2, 3)",
    }


def test_a_class_covers_the_first_formula_only():
    formula = ["y ~ x + gp(x)", "sigma ~ x + gp(x)"]
    for prefix in ("", "sigma_"):
        priors = {prefix + key: "normal(0, 1)" for key in ("Intercept", "b", "sdgp")}
        expected = [f"{prefix}Intercept", f"{prefix}x", f"sdgp[{prefix}gp(x)]"]
        assert list(from_user(formula, priors)) == expected
    assert list(from_user("pick ~ x", {"b": "normal(0, 1)"}, "categorical")) == ["muB_x", "muC_x"]


@pytest.mark.parametrize(("level", "twin"), [("b c", "bc"), ("b, c", "b,c"), ("b'", 'b"')])
def test_a_key_reaches_only_the_level_that_it_spells(level, twin):
    rows = ROWS.assign(g=ROWS["g"].map({"a": "a", "b": level, "c": twin}))
    priors = {f"g[T.{level}]": "normal(0, 1)"}
    assert from_user("y ~ g", priors, rows=rows) == priors


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"lscale[trnd]": "normal(0, 1)"}, r"matches no parameter. Did you mean 'lscale\[trend\]'"),
        ({"sd": "normal(0, 1)"}, "matches no parameter"),
        ({"sigma_sdgp": "normal(0, 1)"}, "matches no parameter"),
        ({"sigma": "nromal(0, 1)"}, "Did you mean 'normal'"),
        ({"sigma": "normal(0)"}, r"normal\(mu, sigma\)"),
        ({"sigma": "normal(0, -1)"}, "positive"),
        ({"sigma": "normal(0, sd(y))"}, "plain numbers"),
        ({"sigma": 0.4}, "constant"),
        ({"sigma": "constant(-1)"}, "sigma"),
        ({"sigma": "constant(0)"}, r"sigma .* cannot be constant\(0\)"),
        ({"lscale": "constant(0)"}, "must be positive"),
        ({"lscale": "constant(1e-200)"}, "must be positive and within"),
        ({"sigma": "uniform(-2, -1)"}, "no mass"),
        ({"lscale": "lognormal(1000, 1)"}, "data's units"),
        ({"lscale": "lognormal(-1000, 1)"}, "data's units"),
        ({"x": "ridge(normal(0, 1))"}, 'class "b" only'),
        ({"sdgp": "ridge(normal(0, 1))"}, 'class "b" only'),
    ],
)
def test_refused_priors(priors, message):
    with pytest.raises(gpf.PriorError, match=message):
        model_of('y ~ x + gp(x, name="trend")', ROWS, **priors)


def test_prior_draws_follow_the_stated_priors():
    stated = {
        "z": ("normal(1e-6, 2e-6)", stats.norm(1e-6, 2e-6)),
        "v": ("student_t(4, 1, 2)", stats.t(4, 1, 2)),
        "u": ("gamma(3, 2)", stats.gamma(3, scale=0.5)),
        "sdgp[f]": ("normal(0, 30)", stats.halfnorm(scale=30)),
        "lscale[f]": ("inv_gamma(4, 900)", stats.invgamma(4, scale=900)),
        "rho[f]": ("normal(0, 1)", stats.truncnorm(-0.5, 1)),
        "sd[v|id]": ("exponential(4)", stats.expon(scale=0.25)),
        "sigma": ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
    }
    priors = {label: text for label, (text, _) in stated.items()} | {"Intercept": "normal(7, 2)"}
    formula = 'y ~ z + v + u + gp(date, name="f"):compsym(g) + (0 + v | id)'
    draws = prior_fit(model_of(formula, ROWS, **priors), 1000).draws()
    for label, (_, law) in stated.items():
        assert stats.kstest(draws[label], law.cdf).pvalue > 1e-3, label
    at_means = draws["Intercept"] + draws[list("zvu")] @ ROWS[list("zvu")].mean()
    assert stats.kstest(at_means, stats.norm(7, 2).cdf).pvalue > 1e-3


def test_the_printed_defaults_are_the_priors_in_use():
    formula = "y ~ z + g + gp(z, by=v) + gr(g, cov=A) + (1 + v || id)"
    default = model_of(formula, ROWS)
    stated = model_of(formula, ROWS, **default.priors["prior"])
    np.testing.assert_allclose(prior_fit(stated).draws(), prior_fit(default).draws(), 5e-2, 5e-2)


def test_prior_curves_have_the_stated_amplitude():
    model = model_of("y ~ gp(x)", ROWS, sdgp="constant(3)", lscale="constant(0.7)")
    sd = prior_fit(model, 1000).predict(terms=["gp(x)"])["sd"]
    np.testing.assert_allclose(sd, 3, rtol=0.06)


@pytest.mark.parametrize("distinct", [3, 12, 100])
def test_the_default_length_scale_keeps_between_spacing_and_range(distinct):
    rows = table(200).assign(x=np.resize(np.linspace(50, 250, distinct), 200))
    lscale = prior_fit(model_of("y ~ gp(x, k=5, c=2)", rows), 2000).draws()["lscale[gp(x)]"]
    assert (lscale < 200 / (distinct - 1)).mean() < 0.02
    assert 0.003 < (lscale > 400).mean() < 0.02


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("x", "mu{}_x"),
        ("h", "mu{}_h[T.yes]"),
        ("h[T.yes]", "mu{}_h[T.yes]"),
        ("lscale[f]", "lscale[mu{}_f]"),
        ("sdgp[f]", "sdgp[mu{}_f]"),
        ("sd[1|id]", "sd[mu{}_1|id]"),
        ("nu[1|id]", "nu[mu{}_1|id]"),
    ],
)
def test_a_label_without_its_prefix_covers_every_class(key, label):
    formula = 'pick ~ x + h + gp(u, k=4, c=2, name="f") + (1 | gr(id, dist="student"))'
    wide, narrow = "normal(2, 1)", "normal(3, 1)"
    b, c = label.format("B"), label.format("C")
    assert from_user(formula, {key: wide}, "categorical") == {b: wide, c: wide}
    classes = dict.fromkeys(["muC_b", "muC_sd", "muC_sdgp", "muC_lscale"], "normal(4, 1)")
    found = from_user(formula, {key: wide, b: narrow, **classes}, "categorical")
    assert (found[b], found[c]) == (narrow, wide)


def test_a_label_without_its_prefix_does_not_reach_another_formula():
    assert list(from_user(["y ~ x", "sigma ~ x"], {"x": "normal(0, 1)"})) == ["x"]
