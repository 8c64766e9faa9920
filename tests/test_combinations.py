"""Whole fits of terms side by side, with bases that are sized automatically.

`tests/oracle` holds the densities of all pairs. These are the stages around them: sizing, the
pilot, and the refusals.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import gpformula as gpf
from tests.oracle.models import KINDS, LIKELIHOODS, PLAIN, model_of, table

pytestmark = pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
SHORT = {"chains": 1, "draws": 100, "warmup": 60, "seed": 1, "progress": False}
LARGER = table(8)


@pytest.mark.parametrize("at", range(len(KINDS)), ids=KINDS)
def test_each_kind_beside_an_automatic_gp(at):
    likelihood = [PLAIN, LIKELIHOODS["counts"], LIKELIHOODS["lognormal"], LIKELIHOODS["se"]][at % 4]
    model = model_of(("gp({x})", KINDS[at]), likelihood, LARGER)
    fit = model.sample(**SHORT | {"draws": 30, "warmup": 30})
    curve = fit.predict(kind="linear", terms="gp(x1)")["estimate"]
    assert np.corrcoef(curve, np.sin(5 * LARGER["x1"]))[0, 1] > 0.8


def repeated(seed, n=150):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(size=(2, n))
    y = rng.normal(np.sin(5 * x), 0.3)
    return pd.DataFrame({"x": x, "z": z, "y": y, "w": rng.integers(1, 4, n)})


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("term", ["gp(x)", "gp(x, k=12, c=2)", "gp(x, z)", "s(x)"])
def test_weights_above_one_keep_sigma_or_are_named_with_a_cure(term, seed):
    rows, formula = repeated(seed), f"y | weights(w) ~ {term}"
    try:
        fit = gpf.fit(formula, rows, **SHORT)
    except gpf.DataError as error:
        assert "The weights count rows more than once" in str(error)
        fit = gpf.fit(formula, rows.assign(w=rows["w"] / rows["w"].mean()), **SHORT)
    # Four standard errors of an sd from the weights' 129 effective rows.
    assert fit.summary().loc["sigma", "estimate"] == pytest.approx(0.3, abs=0.075)


@pytest.mark.parametrize("second", ["sigma ~ x", "sigma ~ (1 | h)"])
def test_a_latent_series_leaves_a_modelled_sigma_its_noise(second):
    rng = np.random.default_rng(7)
    series = signal.lfilter([1], [1, -0.7], rng.normal(0, 0.3, (10, 15))).ravel()
    g, t = np.divmod(np.arange(150), 15)
    rows = pd.DataFrame({"g": g, "t": t, "x": rng.normal(size=150), "h": rng.integers(8, size=150)})
    rows["y"] = rng.normal(series, 0.3 * np.exp(0.3 * rows["x"]))
    pilot = gpf.Model(["y ~ ar(t, gr=g)", second], rows)._basis.pilot
    noise = 1 / np.median(pilot.working.root[:, 0, 0])
    assert noise > 0.05


@pytest.mark.parametrize("terms", ["s(x, k=50) + s(z) + ar(t)", "ar(t) + s(x, k=50) + s(z)"])
def test_residual_series_beside_a_large_term(terms):
    rng = np.random.default_rng(0)
    errors = signal.lfilter([1], [1, -0.8], rng.normal(0, 0.3, 400))
    x, z = rng.uniform(size=(2, 400))
    rows = {"x": x, "z": z, "t": np.arange(400), "y": np.sin(40 * x) + np.sin(5 * z) + errors}
    found = gpf.fit(f"y ~ {terms}", rows, **SHORT).summary()["estimate"]
    # Four standard errors of each, were the errors seen directly.
    assert found["ar[1]"] == pytest.approx(0.8, abs=4 * 0.6 / 20)
    assert found["sigma"] == pytest.approx(0.3, abs=4 * 0.3 / 800**0.5)


@pytest.mark.parametrize(
    "terms", ["ar(step, p=12)", "gp(x1, by=f1, share=False) + (1 + z1 | g) + ar(step)"]
)
def test_residual_series_with_many_hyperparameters(terms):
    fit = gpf.fit(f"y ~ {terms}", LARGER.assign(step=LARGER.index), **SHORT)
    # The rows are in random order.
    assert abs(fit.summary().loc["ar[1]", "estimate"]) < 4 / len(LARGER) ** 0.5


@pytest.mark.parametrize("more", [[], ["sigma ~ z"]])
@pytest.mark.parametrize("term", ["ar(t)", "(1 | t)"])
def test_weights_above_one_beside_a_value_for_every_row_are_refused_at_once(term, more):
    rows = repeated(0).assign(t=np.arange(150))
    with pytest.raises(gpf.DataError, match="The weights count rows more than once"):
        gpf.Model([f"y | weights(w) ~ {term}", *more], rows)
