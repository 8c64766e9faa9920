"""Stan's log density equals NumPy's, under every strategy."""

import re

import numpy as np
import pytest

from gpformula.compiler import DiagonalStage, FullStage
from gpformula.design.priors import laws
from gpformula.samplers.nuts.transport import plan_transport
from tests.compiler.support import check_collapsed, check_latent, check_transport
from tests.exact import CASES, table
from tests.models import LEVEL_MODELS, by_level, model_of, pilot_as_given

ROWS = table()
F = "gp(x, k=6, c=1.5)"
LAWS = [
    *("normal(1, 2)", "std_normal()", "student_t(4, 1, 2)", "cauchy(1, 2)", "logistic(1, 2)"),
    *("double_exponential(1, 2)", "gumbel(1, 2)", "skew_normal(1, 2, 3)", "uniform(0.5, 4)"),
    *("lognormal(0.3, 0.7)", "exponential(0.7)", "gamma(3, 2)", "inv_gamma(3, 2)"),
    *("chi_square(3)", "inv_chi_square(3)", "scaled_inv_chi_square(3, 2)", "weibull(3, 2)"),
    *("frechet(3, 2)", "rayleigh(2)", "pareto(0.5, 3)", "beta(3, 2)"),
]
COEFFICIENTS = {
    "shifted normals": {"b": "normal(0.2, 0.1)", "Intercept": "normal(3, 1)"},
    "explicit": {"x": "student_t(3, 0, 1)", "Intercept": "cauchy(3, 1)"},
    "all explicit": {"b": "logistic(0, 0.1)", "Intercept": "cauchy(3, 1)"},
    "constant": {"x": "constant(0.1)", "Intercept": "constant(2)"},
    "bounded": {"x": "uniform(-0.5, 0)", "g": "exponential(3)", "Intercept": "uniform(0, 4)"},
    "horseshoe": {"b": "horseshoe(expected=1, df=3)"},
    "r2d2 for the rest": {"b": "r2d2(mean_R2=0.3, cons_D2=2)", "x": "cauchy(0, 0.1)"},
    "ridge": {"b": "ridge(student_t(3, 0, 0.2))"},
    "ridge for the rest": {"b": "ridge(exponential(5))", "x": "cauchy(0, 0.1)"},
}
FAMILIES = {
    "poisson": (f"count ~ x + {F} + offset(log(w))", "poisson"),
    "negbinomial": (f"count | weights(w) ~ {F}:zs(g) + (1 | id)", "negbinomial"),
    "bernoulli": (f"h ~ x + v + {F}", "bernoulli"),
    "no linear terms": (f"count ~ 0 + {F}", "poisson"),
    "censored": (f"y | cens(u > 7) ~ {F}", "weibull"),
    "thresholds": (f"grade ~ v + {F}", "cumulative"),
    "thresholds alone": ("grade ~ 1", "cumulative"),
    "classes": (f"pick ~ v + {F}", "categorical"),
    "sigma": ([f"y ~ x + {F}", "sigma ~ v + gp(u, k=4, c=1.5)"], "gaussian"),
    "three predictors": ([f"y ~ {F}", "sigma ~ (1 | g)", "nu ~ h"], "student"),
    "student levels": ('count ~ (1 | gr(id, dist="student"))', "poisson"),
}


def small(name):
    """The case's terms on a basis of a few functions, since only agreement is at stake."""
    return re.sub(r"k=(\d+|\(.*?\))", "k=3", CASES[name].terms)


@pytest.mark.parametrize("name", CASES)
def test_every_kernel(name):
    check_collapsed(model_of(f"y ~ {small(name)}", ROWS))
    check_latent(model_of(f"count ~ {small(name)}", ROWS, "poisson"))


@pytest.mark.parametrize("name", ["unshared x compsym", "sphere matern32", "drifting season"])
def test_constant_hyperparameters(name):
    check_collapsed(model_of(f"y ~ {small(name)}", ROWS, **CASES[name].priors))


@pytest.mark.parametrize(
    "priors",
    [{"rho": "constant(1)"}, {"rho": "constant(-0.2)"}, {"sdgp": "constant(0)"}],
    ids=str,
)
def test_constants_at_the_edge_of_their_range(priors):
    check_collapsed(model_of(f"y ~ {F}:compsym(id)", ROWS, **priors))
    check_latent(model_of(f"count ~ {F}:compsym(id)", ROWS, "poisson", **priors))


@pytest.mark.parametrize(
    "terms",
    [
        *("gp(x, k=1, c=2)", "gp(x, k=1, c=2):zs(h)", "compsym(h)", "compsym(g):compsym(h)"),
        *(
            "(1 | one)",
            "gp(x, by=one, share=False, k=2, c=2)",
            'zs(h):mask(g, ["a"])',
            "gr(one, cov=A)",
        ),
        *("gp(x, by=h, share=False, k=1, c=2)", 'gp(lon, lat, domain="sphere", k=1)'),
        *("(0 + x + g || id)", '(1 + x || gr(id, dist="student"))', "gr(g, cov=A):zs(id)"),
        *("gp(x, u, z, v, k=2, c=2)", 'gp(x, by=g, share=False, cov="periodic", period=3, k=2)'),
        *("gp(x, u, by=h, share=False, k=2, c=2):gp(z, k=2, c=2)", "gp(x, by=h, k=2, c=2):zs(g)"),
        'gp(lon, lat, by=h, share=False, domain="sphere", cov="matern32", k=2)',
    ],
)
def test_smallest_sizes_and_rare_products(terms):
    rows = ROWS.assign(one="a")
    model = model_of(f"y ~ 0 + {terms}", rows)
    check_collapsed(model)
    if (outer := model._design.blocks[-1].outer) is None or outer.separable:
        check_collapsed(model, by_level)
    model = model_of(f"count ~ {terms}", rows, "poisson")
    check_latent(model)
    check_transport(model, plan_transport(pilot_as_given(model), most_core=2))


@pytest.mark.parametrize("k", [1, 10, 150])
def test_periodic_from_short_to_long_length_scales(k):
    model = model_of(f'y ~ gp(x, cov="periodic", period=3, k={k})', ROWS)
    points = [[0, np.log(lscale), -0.5] for lscale in (1e-3, 0.01, 0.03, 0.1, 0.3, 3, 30, 1e3)]
    check_collapsed(model, points=np.array(points))


@pytest.mark.parametrize("name", ["exp_quad", "matern12", "sphere exp_quad", "sphere matern52"])
def test_extreme_length_scales(name):
    points = np.array([[0, log_lscale, -0.5] for log_lscale in (-12, -6, 3, 9)], dtype=float)
    check_collapsed(model_of(f"y ~ {small(name)}", ROWS), points=points)


@pytest.mark.parametrize("name", LEVEL_MODELS)
def test_by_level(name):
    formula, rows, priors = LEVEL_MODELS[name]
    program = check_collapsed(model_of(formula, rows, **priors), by_level)
    assert program.strategy == "collapsed by level"
    merged = {"repeated columns": 1, "curves": 0, "intercepts": None, "zero-sum levels": None}
    if name in merged:
        assert program.data.get("merged") == merged[name]


@pytest.mark.parametrize("law", LAWS)
def test_every_prior_distribution(law):
    assert {each.partition("(")[0] for each in LAWS} == set(laws.LAWS)
    check_collapsed(model_of(f"y ~ x + {F}", ROWS, x=law, sdgp=law, lscale=law, sigma=law))


@pytest.mark.parametrize("name", COEFFICIENTS)
def test_priors_on_coefficients(name):
    check_collapsed(model_of("y ~ x + g", ROWS, **COEFFICIENTS[name]))
    check_latent(model_of("y ~ x + g", ROWS, "student", **COEFFICIENTS[name]))
    model = model_of(f"count ~ x + g + {F}", ROWS, "poisson", **COEFFICIENTS[name])
    check_transport(model, plan_transport(pilot_as_given(model)))


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        (f"y | se(s) ~ {F}", "gaussian"),
        (f"y | weights(w) ~ {F} + offset(u)", "lognormal"),
        ("y ~ 1", "gaussian"),
        ("y ~ 0 + offset(u)", "gaussian"),
    ],
)
def test_other_collapsed_forms(formula, family):
    check_collapsed(model_of(formula, ROWS, family))
    check_latent(model_of(formula, ROWS, family))


@pytest.mark.parametrize("name", FAMILIES)
def test_latent_and_transport(name):
    formula, family = FAMILIES[name]
    model = model_of(formula, ROWS, family)
    check_latent(model)
    if model._design.size:
        pilot = pilot_as_given(model)
        check_transport(model, plan_transport(pilot, most_core=3))


@pytest.mark.parametrize(("response", "family"), [("count", "poisson"), ("grade", "cumulative")])
def test_every_kind_of_stage(response, family):
    terms = f"x + v + {F} + gp(x, k=3, c=1.5):zs(g) + gp(u, by=id, k=2, c=2) + (1 | id)"
    priors = {"sdgp": "lognormal(1, 0.1)", "lscale": "lognormal(0.5, 0.1)"}
    model = model_of(f"{response} ~ {terms}", ROWS, family, **priors)
    stages = plan_transport(pilot_as_given(model), most_core=3)
    kinds = {(type(stage), len(stage.index) > len(stage.gram)) for stage in stages}
    assert kinds == {(FullStage, False), (FullStage, True), (DiagonalStage, False)}
    check_transport(model, stages)


@pytest.mark.parametrize(
    ("left", "family"),
    [("h", "bernoulli"), ("count | trials(40)", "binomial"), ("count", "poisson")],
)
def test_merged_rows(left, family):
    model = model_of(f"{left} ~ g + {F}", table(200).round({"x": 0}), family)
    assert check_latent(model).data["N"] <= 33
