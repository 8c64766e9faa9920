"""Correlated varying effects, against statsmodels, closed forms and Stan."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpformula as gpf
from gpformula.gaussian.solvers.choice import choose_layout
from gpformula.samplers.alternating.groups import choose_groups
from gpformula.samplers.alternating.mixtures import update_mixtures
from tests.exact import MATRICES, table
from tests.models import model_of, prior_fit
from tests.terms.support import check_programs

QUIET = {"seed": 1, "progress": False}
ROWS = table()


def growth(groups=80):
    rng = np.random.default_rng(4)
    rows = pd.DataFrame({"id": np.repeat(range(groups), 6), "x": rng.uniform(0, 50, 6 * groups)})
    own = rng.multivariate_normal([0, 0], [[9, -0.18], [-0.18, 0.01]], groups)[rows["id"]]
    return rows.assign(y=20 + own[:, 0] + (0.3 + own[:, 1]) * rows.x + rng.normal(size=len(rows)))


@pytest.fixture(scope="module")
def fit():
    return gpf.fit("y ~ x + (1 + x | id)", growth(), **QUIET)


def test_agrees_with_reml(fit):
    smf = pytest.importorskip("statsmodels.formula.api")
    rows = growth().eval("x = x / 10")
    reml = smf.mixedlm("y ~ x", rows, groups="id", re_formula="~x").fit()
    sd = np.sqrt(np.diag(reml.cov_re))
    expected = {
        "Intercept": reml.params["Intercept"],
        "x": reml.params["x"] / 10,
        "sd[1|id]": sd[0],
        "sd[x|id]": sd[1] / 10,
        "cor[1, x|id]": reml.cov_re.iloc[0, 1] / sd.prod(),
        "sigma": reml.scale**0.5,
    }
    summary = fit.summary()
    assert list(summary.index) == list(expected)
    assert (np.abs(summary["estimate"] - pd.Series(expected)) < 0.35 * summary["sd"]).all()
    effects, predicted = fit.group_effects(), pd.DataFrame(reml.random_effects).T / [1, 10]
    for at, term in enumerate(["1|id", "x|id"]):
        own = effects[effects["term"] == term]
        assert (np.abs(own["estimate"] - predicted.iloc[:, at].to_numpy()) < 0.1 * own["sd"]).all()


def test_a_new_group_has_correlated_effects(fit):
    new = pd.DataFrame({"id": -1, "x": [0.0, 1.0]})
    own = np.asarray(fit.predict_draws(new, terms=["1|id", "x|id"], new_levels="sample", seed=1))
    draws = fit.draws()
    a, b = own[:, 0] / draws["sd[1|id]"], (own[:, 1] - own[:, 0]) / draws["sd[x|id]"]
    cor = draws["cor[1, x|id]"].mean()
    np.testing.assert_allclose(np.cov(a, b), [[1, cor], [cor, 1]], atol=0.08)


def test_each_effect_is_a_term(fit):
    new, effects = pd.DataFrame({"id": [3], "x": [2.0]}), fit.group_effects().query("level == 3")
    alone = fit.predict(new[["id"]], terms="1|id"), fit.predict(new, terms="x|id")
    np.testing.assert_allclose([x["estimate"].item() for x in alone], effects["estimate"] * [1, 2])
    with pytest.raises(gpf.DataError, match=r"exclude=\['1\|id', 'x\|id'\]"):
        fit.predict(new.assign(id=-1))
    assert fit.to_arviz().posterior["x|id"].shape == (4, 1000, 80)


@pytest.mark.parametrize("eta", [1, 2.5])
def test_every_correlation_has_the_marginal_of_lkj(eta):
    model = model_of("y ~ (1 + x + g | id)", ROWS, cor=f"lkj({eta})")
    draws = prior_fit(model, 1000).draws().filter(like="cor[")
    assert draws.shape[1] == 6
    law = stats.beta(eta + 1, eta + 1, -1, 2)  # eta - 1 + width / 2
    assert min(stats.kstest(draws[label], law.cdf).pvalue for label in draws) > 0.001


def test_a_given_covariance_makes_a_kronecker_product():
    priors = {"sd": "constant(2)", "cor": "constant(0.5)"}
    model = model_of("y ~ 0 + (1 + x | gr(g, cov=A))", ROWS, **priors)
    design, rows = model._design, model._source.rows
    (block,), unit = design.blocks, design.predictors[0].scale.unit
    root = block.root(design.space.values(design.space.start())).array[0]
    factor = unit * block.basis(design.features(rows)) @ np.kron(np.eye(block.copies), root)
    z = np.c_[np.ones(len(ROWS)), ROWS["x"]]
    expected = MATRICES["A"].loc[ROWS["g"], ROWS["g"]].to_numpy() * (z @ [[4, 2], [2, 4]] @ z.T)
    np.testing.assert_allclose(factor @ factor.T, expected, atol=1e-8)


@pytest.mark.parametrize(
    "terms",
    [
        "x + (1 + x + v | id)",
        "(1 + v | gr(g, cov=A))",
        '(0 + g | h) + (1 + v | gr(id, dist="student"))',
    ],
)
def test_stan_has_the_same_density(terms):
    check_programs(terms, ROWS)


def test_the_gibbs_step_of_student_levels_keeps_their_prior():
    priors = {"nu[1, x, v|id]": "uniform(1, 6)"}
    design = model_of('y ~ 0 + (1 + x + v | gr(id, dist="student"))', ROWS, **priors)._design
    rng, space = np.random.default_rng(1), design.space
    point = space.point(space.draw(rng, 2000))
    z = rng.standard_normal((2000, design.size))
    for _ in range(10):
        point, z = update_mixtures(design, point, z, rng)
    assert stats.kstest(space.values(point)["nu_1"], stats.uniform(1, 5).cdf).pvalue > 0.001
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.001


def test_a_wide_term_is_updated_in_parts():
    design = model_of("y ~ (1 + x + v + g | id)", ROWS)._design
    start, covariance = design.space.start(), np.eye(design.space.dimension)
    groups = choose_groups(choose_layout(design, 48), [], covariance)
    assert max(len(group.names) for group in groups) <= 7
    assert sorted(at for group in groups for at in group.coordinates) == list(range(len(start)))


@pytest.mark.parametrize(
    ("terms", "priors", "message"),
    [
        ("(1 + x + v | id)", {"cor": "normal(0, 1)"}, r"take lkj\(eta\)"),
        ("(1 + x | id)", {"cor": "lkj(0)"}, "above 0"),
        ("(1 + x | id)", {"cor": "constant(2)"}, r"lies in \[-1, 1\]"),
        ("(1 + x | id)", {"sd": "lkj(2)"}, 'class "cor" only'),
        ("(1 + x || id)", {"cor": "lkj(2)"}, "matches no parameter"),
        ("(1 + x | gr(id, cor=False))", {"cor": "lkj(2)"}, "matches no parameter"),
    ],
)
def test_bad_priors(terms, priors, message):
    with pytest.raises(gpf.PriorError, match=message):
        model_of(f"y ~ {terms}", ROWS, **priors)


def test_one_column_and_columns_named_like_the_new_classes_keep_their_meaning():
    rows = ROWS.assign(cor=ROWS["x"], sds=ROWS["u"], s=ROWS["v"])
    labels = model_of("y ~ cor + sds + s + (0 + x | id)", rows).priors.index
    assert list(labels) == ["Intercept", "cor", "sds", "s", "sd[x|id]", "sigma"]
