"""Terms add up, and a row's prediction is its own."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import gpformula as gpf
from gpformula.results.prediction import latent
from gpformula.results.terms import terms_of
from tests.exact import table
from tests.models import basis_at, model_of, prior_fit

ROWS, NEW = table(), table(14, seed=1)
TERMS = (
    "g * scale(v) + bs(u, df=4) + gp(scale(x), by=g, k=6, c=2) + gp(date, k=5, c=2):zs(h)"
    " + (1 + x || id) + offset(log(w))"
)
MODELS = {
    "gaussian": (f"y ~ {TERMS}", "gaussian"),
    "no intercept": (f"y ~ 0 + {TERMS}", "gaussian"),
    "poisson": (f"count ~ {TERMS}", "poisson"),
    "cumulative": (f"grade ~ {TERMS}", "cumulative"),
    "categorical": (f"pick ~ {TERMS}".removesuffix(" + offset(log(w))"), "categorical"),
    "sigma": ([f"y ~ {TERMS}", "sigma ~ v + gp(x, k=4, c=2) + offset(s)"], "gaussian"),
}


@pytest.fixture(scope="module", params=MODELS)
def fit(request):
    formula, family = MODELS[request.param]
    return prior_fit(model_of(formula, ROWS, family), draws=10)


def test_terms_add_up_to_the_linear_predictor(fit):
    names = [name for name in terms_of(fit.model._design) if not name.startswith("sigma_")]
    whole = fit.predict_draws(NEW, kind="linear")
    parts = [fit.predict_draws(NEW, kind="linear", terms=[name]) for name in names]
    np.testing.assert_allclose(sum(parts), whole, atol=1e-9)
    for name, part in zip(names, parts, strict=True):
        rest = fit.predict_draws(NEW, kind="linear", exclude=[name])
        np.testing.assert_allclose(rest + part, whole, atol=1e-9)


def test_predictions_use_the_likelihood_that_was_fitted(fit):
    design, rows, posterior = fit.model._design, fit.model._source.rows, fit._fitted.posterior
    owner = np.repeat([b.predictor for b in design.blocks], [b.size for b in design.blocks])
    eta = {
        p.name: p.scale.data(posterior.weights * (owner == p.name) @ basis_at(design, rows).T)
        + p.offset(design.features(rows))
        for p in design.predictors
    }
    scalars = {name: x[:, None] for name, x in design.family_values(posterior.values).items()}
    expected = design.likelihood.log_density(design.outcome.evaluate(rows), eta, scalars)
    np.testing.assert_allclose(fit.log_likelihood(), expected, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(fit.log_likelihood(ROWS), expected, rtol=1e-7, atol=1e-9)


def test_a_row_does_not_depend_on_the_others(fit, monkeypatch):
    new = pd.concat([NEW, NEW, NEW.assign(id=np.resize(["v", "w"], len(NEW)))])
    asked = {"kind": "linear", "new_levels": "sample", "seed": 3}
    together = fit.predict_draws(new, **asked)
    for picked in ([0], [41], [40, 3, 3], slice(None, None, -1)):
        alone = fit.predict_draws(new.iloc[picked], **asked)
        np.testing.assert_allclose(alone, together[:, picked], atol=1e-10)
    monkeypatch.setattr(latent, "_CHUNK_ENTRIES", 1)
    np.testing.assert_allclose(fit.predict_draws(new, **asked), together, atol=1e-10)


@pytest.mark.parametrize("kind", ["mean", "linear", "response"])
def test_incomplete_rows_give_nan_in_place(fit, kind):
    new = NEW.assign(x=NEW["x"].mask(NEW.index == 2), g=NEW["g"].mask(NEW.index == 5))
    new.index = [f"row {i // 2}" if i < 2 else f"row {i}" for i in new.index]
    asked = {"kind": kind, "seed": 1, "terms": ["gp(scale(x), by=g)"]}
    found = fit.predict(new, **asked)
    assert found.index.unique().equals(new.index.unique())
    assert set(found.index[found["estimate"].isna()]) == {"row 2", "row 5"}
    assert fit.predict(new.iloc[[2]], **asked)["estimate"].isna().all()
    assert fit.predict(NEW.iloc[:0], kind=kind).empty


def test_a_linear_term_is_its_coefficient_times_its_column():
    fit = prior_fit(model_of(["y ~ x + v", "sigma ~ v"], ROWS))
    draws = fit.draws()
    found = fit.predict_draws(NEW[["v"]], terms="v")
    np.testing.assert_allclose(found, np.outer(draws["v"], NEW["v"]), atol=1e-12)
    log_sigma = draws[["sigma_Intercept"]].to_numpy() + np.outer(draws["sigma_v"], NEW["v"])
    np.testing.assert_allclose(fit.predict_draws(NEW[["v"]], kind="sigma"), np.exp(log_sigma))


def test_class_probabilities_follow_from_the_reported_parameters():
    fit = prior_fit(model_of("grade ~ v", ROWS, "cumulative"))
    draws = fit.draws()
    thresholds = draws.filter(like="Intercept").to_numpy()[:, None]
    below = expit(thresholds - np.outer(draws["v"], NEW["v"])[..., None])
    np.testing.assert_allclose(fit.predict_draws(NEW).cumsum(axis=2)[..., :-1], below, atol=1e-12)
    assert list(fit.predict(NEW[:2])["class"]) == 2 * [1, 2, 3, 4]

    fit = prior_fit(model_of("pick ~ v", ROWS, "categorical"))
    draws, x = fit.draws(), np.array([np.ones(len(NEW)), NEW["v"]])
    eta = [draws.filter(like=f"mu{name}_").to_numpy() @ x for name in "BC"]
    expected = softmax(np.stack([0 * eta[0], *eta], axis=-1), axis=-1)
    np.testing.assert_allclose(fit.predict_draws(NEW), expected, atol=1e-12)


def test_a_term_that_is_left_out_cannot_refuse_a_row():
    fit = prior_fit(model_of("y ~ x + log(x + 1) + bs(u, df=4) + u:x", ROWS))
    new = pd.DataFrame({"x": [-5.0], "u": [100.0]})
    assert fit.predict(new, terms=["x", "u:x"]).notna().all(axis=None)


def test_a_term_answers_to_its_columns_name():
    fit = prior_fit(
        model_of("y ~ lower + `dose mg`", ROWS.assign(lower=ROWS["x"], **{"dose mg": ROWS["u"]}))
    )
    for name in ("lower", "dose mg"):
        assert fit.predict(terms=[name]).equals(fit.predict(terms=[f"`{name}`"]))
    with pytest.raises(gpf.Error, match=r"no term 'Intercep'. Did you mean 'Intercept'"):
        fit.predict(terms=["Intercep"])


@pytest.mark.parametrize(
    ("term", "kind", "cure"),
    [("sigma_x", "mean", "sigma"), ("sigma_x", "linear", "sigma"), ("v", "sigma", "mean")],
)
def test_terms_must_bear_on_the_kind(term, kind, cure):
    fit = prior_fit(model_of(["y ~ v", "sigma ~ x"], ROWS))
    with pytest.raises(gpf.Error, match=f'Use kind="{cure}"'):
        fit.predict(terms=[term], kind=kind)
    assert fit.predict(terms=iter([term]), kind=cure)["sd"].any()


def test_terms_of_another_parameter_may_bear_on_the_mean():
    fit = prior_fit(model_of(["count ~ v", "zi ~ x"], ROWS, "zero_inflated_poisson"))
    expected = expit(-np.outer(fit.draws()["zi_x"], NEW["x"]))
    np.testing.assert_allclose(fit.predict_draws(NEW, terms=["zi_x"]), expected, atol=1e-12)


@pytest.mark.parametrize(("argument", "value"), [("terms", 1), ("exclude", True)])
def test_terms_must_be_names(argument, value):
    with pytest.raises(gpf.Error, match=f"{argument} takes a term's name"):
        prior_fit(model_of("y ~ x", ROWS)).predict(**{argument: value})


def test_labels_to_plot_must_be_names():
    with pytest.raises(gpf.Error, match="labels takes"):
        prior_fit(model_of("y ~ x", ROWS)).plot(labels=1)


def test_group_levels_keep_their_type():
    rows = ROWS.assign(id=np.arange(len(ROWS)) % 4, dose=np.resize([0.5, 1, 2], len(ROWS)))
    effects = prior_fit(model_of("y ~ (1 | id)", rows)).group_effects()
    assert len(rows.merge(effects, left_on="id", right_on="level")) == len(rows)
    effects = prior_fit(model_of("y ~ (1 | id) + (1 | dose) + (1 | id:h)", rows)).group_effects()
    types = {term: set(map(type, levels)) for term, levels in effects.groupby("term")["level"]}
    assert types == {"1|id": {int}, "1|dose": {float}, "1|id:h": {str}}
