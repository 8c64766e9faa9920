"""The estimators in scikit-learn's own checks and tools."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import gpformula as gpf
from gpformula.sklearn import FormulaClassifier, FormulaRegressor
from tests.results.effects_support import table

# These fits are too short to trust.
pytestmark = pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
QUICK = {"chains": 1, "cores": 1, "draws": 20, "warmup": 20, "seed": 1}
QUICK |= {"max_treedepth": 3, "target_accept": 0.8}


@parametrize_with_checks([FormulaRegressor(**QUICK), FormulaClassifier(**QUICK)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_the_regressor_is_the_fit():
    data = table()
    X = data[["x", "g", "y"]]
    model = FormulaRegressor(["log(x) + g + y", "shape ~ g"], "gamma", **QUICK)
    model = pickle.loads(pickle.dumps(clone(model).fit(X, data["w"].to_numpy())))
    fit = gpf.fit(["w ~ log(x) + g + y", "shape ~ g"], data, "gamma", progress=False, **QUICK)
    mean, sd = model.predict(X[["y", "g", "x"]], return_std=True)
    np.testing.assert_allclose(mean, fit.predict()["estimate"])
    np.testing.assert_allclose(sd, fit.predict(kind="response", seed=1)["sd"])
    with pytest.raises(gpf.DataError, match="NaN"):
        model.predict(X.assign(x=np.nan))


@pytest.mark.parametrize(
    ("y", "family"), [("event", None), ("grade", None), ("grade", "cumulative")]
)
def test_the_probabilities_are_in_the_order_of_the_classes(y, family):
    data = table()
    model = FormulaClassifier("sin(2 * x) + z + g", family, **QUICK).fit(
        data[["x", "z", "g"]], data[y]
    )
    found, expected = model.predict_proba(data), model.fit_.predict()
    assert list(model.classes_) == sorted(set(data[y]))
    if y == "grade":
        expected = expected[expected["class"] == model.classes_[1]]
    np.testing.assert_allclose(found[:, 1], expected["estimate"])
    assert model.score(data, data[y]) > 0.7


def test_a_search_over_formulas_in_two_processes():
    X, y = table()[["x", "z"]], table()["y"]
    X = X.assign(z=X["z"].where(X.index % 30 > 0))
    steps = make_pipeline(SimpleImputer().set_output(transform="pandas"), FormulaRegressor(**QUICK))
    formulas = [".", "gp(x, k=12, c=2) + z"]
    grid = {"formularegressor__formula": formulas}
    search = GridSearchCV(steps, grid, cv=2, n_jobs=2, error_score="raise").fit(X, y)
    assert search.best_index_ == 1


def test_held_out_groups_are_drawn():
    data, model = table(), FormulaRegressor("sin(2 * x) + z + (1 | station)", **QUICK)
    scores = cross_val_score(
        model, data[["x", "z", "station"]], data["y"], groups=data["station"], cv=GroupKFold(2)
    )
    assert scores.min() > 0.6


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (FormulaRegressor("y ~ x"), "right-hand side alone, 'x'"),
        (FormulaRegressor("x", "cumulative"), "Use FormulaClassifier"),
        (FormulaClassifier("x", "poisson"), "Use FormulaRegressor"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(gpf.Error, match=message):
        model.fit(pd.DataFrame({"x": np.arange(6.0)}), np.arange(6) % 2)


def plane():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=90), "b": rng.normal(size=90)})
    return X, X["a"] + 3 * X["b"] + rng.normal(0, 0.3, 90)


def test_a_quantile_regressor_predicts_its_quantile():
    X, y = plane()
    model = FormulaRegressor("a", "asym_laplace", priors={"quantile": "constant(0.8)"}, **QUICK)
    assert (y < model.fit(X, y).predict(X)).mean() == pytest.approx(0.8, abs=0.06)


def test_the_order_of_classes_survives_recoding():
    X, y = plane()
    order = ["low", "mid", "high"]
    grade = pd.cut(y, [-99, -1.5, 1.5, 99], labels=order)
    model = FormulaClassifier(".", "cumulative", **QUICK)
    with pytest.warns(gpf.ModelWarning, match="that order is alphabetical"):
        cross_val_predict(model, X, grade, cv=2, method="predict_proba")
    with pytest.raises(gpf.DataError, match="order="):
        model.fit(X, grade.astype(str))
    chances = cross_val_predict(
        model.set_params(order=order), X, grade, cv=2, method="predict_proba"
    )
    assert (np.array(sorted(order))[chances.argmax(axis=1)] == grade).mean() > 0.8
    assert model.fit(X, grade.astype(str)).score(X, grade) > 0.8
    with pytest.raises(gpf.DataError, match="lacks 'mid'"):
        model.set_params(order=["low", "high"]).fit(X, grade)


@pytest.mark.parametrize("names", [["a", 0], [0, 1], [("a", 1), ("a", 2)]])
def test_the_dot_is_every_column_whatever_its_name(names):
    X, y = plane()
    X = X.set_axis(names, axis=1)
    model = FormulaRegressor(**QUICK).fit(X, y)
    assert model.n_features_in_ == 2 and model.score(X, y) > 0.95


def test_frames_and_arrays_are_paired_by_position_with_a_warning():
    X, y = plane()
    model = FormulaRegressor(**QUICK).fit(X.to_numpy(), y)
    with pytest.warns(UserWarning, match="fitted without feature names"):
        np.testing.assert_allclose(model.predict(X), model.predict(X.to_numpy()))
    X = X.assign(g=["u", "v", "w"] * 30)
    with pytest.warns(UserWarning, match="fitted with feature names"):
        np.testing.assert_allclose(model.fit(X, y).predict(X.to_numpy()), model.predict(X))
    with pytest.raises(TypeError, match=r"[Ss]parse"):
        model.fit(sparse.dok_array(np.eye(90, 2)), y)


@pytest.mark.parametrize(
    ("classes", "kind"),
    [([0, 1], float), ([0, 1], "Int64"), ([0, 1], object), ([False, True], "boolean")]
    + [(["no", "yes"], kind) for kind in (object, "string", "category")],
)
def test_rows_without_a_class(classes, kind):
    X, y = plane()
    given = pd.Series([None] * 3 + [classes[int(each > 0)] for each in y[3:]], dtype=kind)
    with pytest.raises(gpf.DataError, match='missing="drop"'):
        FormulaClassifier(**QUICK).fit(X, given)
    with pytest.warns(gpf.ModelWarning, match="3 in 'y'"):
        model = FormulaClassifier(missing="drop", **QUICK).fit(X, given)
    assert list(model.classes_) == classes
    assert (model.predict(X[3:]) == given[3:].to_numpy()).mean() > 0.9


def test_scikit_learn_is_optional():
    code = "import sys; sys.modules['sklearn'] = None\nimport gpformula; print(1)\n"
    code += "import gpformula.sklearn"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "1\n"
    assert "needs scikit-learn" in done.stderr
