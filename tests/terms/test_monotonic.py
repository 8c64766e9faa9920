"""Monotonic effects, against quadrature over the simplex."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import gpformula as gpf
from tests.exact import table
from tests.models import model_of, prior_fit
from tests.terms.support import check_programs

QUIET = {"seed": 1, "progress": False}
ROWS = table().assign(n=np.resize([3, 4, 6, 7], 48), two=np.resize([0, 1, 1], 48))
ROWS["o"] = pd.Categorical.from_codes(np.arange(48) % 3, ["low", "mid", "high"], ordered=True)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ("normal(0, 0.3)", stats.norm(0, 0.3)),
        ("student_t(3, 0, 0.2)", stats.t(3, 0, 0.2)),
        ("double_exponential(0, 0.2)", stats.laplace(0, 0.2)),
    ],
)
def test_the_posterior_is_that_of_quadrature(prior, law):
    code = ROWS["o"].cat.codes.to_numpy()
    y = np.array([0, -0.3, -1.2])[code] + np.random.default_rng(1).normal(size=48)
    priors = {"b": prior, "simo": "dirichlet(2, 3)", "sigma": "constant(1)"}
    summary = gpf.fit("y ~ 0 + mo(o)", ROWS.assign(y=y), priors=priors, **QUIET).summary()
    b, first = np.meshgrid(np.linspace(-2, 1, 300), np.linspace(0.0025, 0.9975, 200))
    mean = 2 * b[..., None] * np.stack([0 * first, first, 0 * first + 1], axis=-1)[..., code]
    mass = softmax(law.logpdf(b) + stats.beta(2, 3).logpdf(first) - ((y - mean) ** 2).sum(-1) / 2)
    for label, grid in {"mo(o)": b, "simo[mo(o), 1]": first, "simo[mo(o), 2]": 1 - first}.items():
        centre, found = (mass * grid).sum(), summary.loc[label]
        sd = np.sqrt((mass * (grid - centre) ** 2).sum())
        assert abs(found["estimate"] - centre) < 4 * sd / np.sqrt(found["ess_bulk"])
        assert found["sd"] == pytest.approx(sd, rel=0.08)


def test_whole_numbers_step_by_one_and_the_prior_is_dirichlet():
    fit = prior_fit(model_of("y ~ mo(n)", ROWS, simo="dirichlet(c(1, 2, 3, 4))"), 1000)
    simplex, step = fit.draws().filter(like="simo").to_numpy(), fit.draws()["mo(n)"].to_numpy()
    for j in range(4):
        assert stats.kstest(simplex[:, j], stats.beta(j + 1, 9 - j).cdf).pvalue > 0.001
    curve = np.asarray(fit.predict_draws(pd.DataFrame({"n": [3, 4, 5, 6, 7, 3.5]}), terms="mo(n)"))
    np.testing.assert_allclose(np.diff(curve[:, :5]), 4 * step[:, None] * simplex, atol=1e-4)
    np.testing.assert_allclose(curve[:, 5], curve[:, 1] / 2)
    with pytest.raises(gpf.DataError, match="defined from 3 to 7"):
        fit.predict(pd.DataFrame({"n": [8]}))


def test_products_are_coded_as_linear_terms_are():
    def effects(terms):
        return [x for x in model_of(f"y ~ {terms}", ROWS).priors.index if x.startswith("mo(")]

    assert effects("mo(o) * h") == ["mo(o)", "mo(o):h[T.yes]"]
    assert effects("h:mo(o)") == ["mo(o):h[no]", "mo(o):h[yes]"]


def test_two_levels_are_a_linear_term():
    priors = {"b": "normal(0, 1)", "sigma": "constant(1)"}
    a, b = (gpf.fit(f"y ~ 0 + {x}", ROWS, priors=priors, **QUIET) for x in ("mo(two)", "two"))
    np.testing.assert_allclose(a.summary().iloc[0, :2], b.summary().iloc[0, :2], atol=0.02)
    assert a.diagnostics().ok


def test_stan_has_the_same_density():
    check_programs("mo(two) + mo(n) + mo(o):v", ROWS, **{"mo(n)": "cauchy(0, 1)"})


@pytest.mark.parametrize(
    ("terms", "priors", "message"),
    [
        ("mo(g)", {}, "unordered factor.*ordered=True"),
        ("mo(x)", {}, "has fractions"),
        ("mo(log(n))", {}, "takes a column"),
        ("mo(n):gp(x)", {}, "not by a kernel"),
        ("mo(n)", {"simo": "dirichlet(1, 2)"}, "has 4 steps"),
        ("mo(n)", {"simo": "lkj(1)"}, 'class "cor" only'),
        ("mo(n)", {"b": "normal(1, 1)"}, "centred on 0"),
    ],
)
def test_bad_input(terms, priors, message):
    with pytest.raises(gpf.Error, match=message):
        model_of(f"y ~ {terms}", ROWS, **priors)


@pytest.mark.parametrize("seen", ["ABD", "BCD", "ABC"])
def test_a_declared_level_without_rows_is_a_step(seen):
    rng = np.random.default_rng(8)
    x = pd.Categorical(rng.choice(list(seen), 120), list("ABCD"), ordered=True)
    rows = {"x": x, "y": x.codes + rng.normal(0, 0.3, 120)}
    fit = gpf.fit("y ~ mo(x)", rows, seed=1, progress=False)
    means = fit.predict_draws({"x": list("ABCD")})
    assert (np.diff(means) > 0).all()
    np.testing.assert_allclose(means[:, 3] - means[:, 0], 3 * fit.draws()["mo(x)"], atol=1e-4)
    codes = np.unique(x.codes)
    np.testing.assert_allclose(means.mean(axis=0)[codes], codes, atol=0.2)
