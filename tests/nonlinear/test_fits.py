"""Non-linear fits against least squares and NUTS, and the answers that they give."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import gpformula as gpf

OPTIONS = {"nl": True, "seed": 1, "cores": 1, "progress": False}
CURVE = "y ~ top / (1 + exp(hill * (log(dose) - log(ec50))))"
PRIORS = {
    "top_Intercept": "normal(10, 10)",
    "hill_Intercept": "lognormal(0, 1)",
    "ec50_Intercept": "normal(0, 3)",
}


def response(dose, top, hill, ec50):
    return top / (1 + (dose / ec50) ** hill)


@pytest.fixture(scope="module")
def doses():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"dose": np.tile([0, 0.3, 1, 2, 4, 8, 30], 12)})
    rows["plate"] = np.repeat(list("abcdef"), 14)
    ec50 = 2 * np.exp(rng.normal(0, 0.3, 6)).repeat(14)
    return rows.assign(y=rng.normal(response(rows.dose, 8, 1.5, ec50), 0.3))


@pytest.fixture(scope="module")
def mixed(doses):
    formulas = [CURVE, "top + hill ~ 1", "log(ec50) ~ 1 + (1 | plate)"]
    return gpf.fit(formulas, doses, priors=PRIORS, **OPTIONS)


def test_it_agrees_with_least_squares(mixed, doses):
    """With 84 rows and vague priors, to a quarter of a standard error."""
    fit = mixed.update("ec50 ~ . - (1 | plate)")
    found, covariance = optimize.curve_fit(
        lambda x, a, b, c: response(x, a, b, np.exp(c)), doses.dose, doses.y, [8, 1, 0]
    )
    table, se = fit.summary().iloc[:3], np.sqrt(covariance.diagonal())
    assert list(table.index) == list(PRIORS)
    assert (abs(table.estimate - found) < 0.25 * se).all()
    np.testing.assert_allclose(table.sd, se, rtol=0.15)
    assert gpf.compare({"mixed": mixed, "pooled": fit}).index[0] == "mixed"


def test_it_agrees_with_nuts(mixed):
    ours, nuts = mixed.summary(), mixed.update(method="nuts").summary()
    error = np.hypot(ours.sd / ours.ess_bulk**0.5, nuts.sd / nuts.ess_bulk**0.5)
    assert (abs(ours.estimate - nuts.estimate) < 4 * error).all()
    np.testing.assert_allclose(ours.sd, nuts.sd, rtol=0.2)


def test_answers_are_the_expression_of_the_parameters(mixed, tmp_path):
    new = pd.DataFrame({"dose": [0, 1.5, 100], "plate": ["a", "b", "other"]})
    options = {"new_levels": "sample", "seed": 1}
    own = [mixed.predict_draws(new, kind=x, **options) for x in ("top", "hill", "ec50")]
    mixed.save(tmp_path / "fit.gpf")
    for kind in ("mean", "linear", "mu"):
        found = gpf.load(tmp_path / "fit.gpf").predict_draws(new, kind=kind, **options)
        np.testing.assert_allclose(found, response(new.dose.to_numpy(), *own))
    typical = mixed.predict_draws(pd.DataFrame(index=[0]), kind="ec50", groups="zero")[:, 0]
    np.testing.assert_allclose(typical, np.exp(mixed.draws()["ec50_Intercept"]))


def test_effects_and_slopes(mixed):
    draws, x = mixed.draws(), np.array([0.5, 2.0, 9.0])
    top, hill, log_ec50 = (draws[[label]].to_numpy() for label in PRIORS)
    share = response(x, 1, hill, np.exp(log_ec50))
    effect = mixed.conditional_effects("dose", conditions={"dose": x})
    np.testing.assert_allclose(effect.draws(), top * share)
    slopes = mixed.slopes("dose", conditions={"dose": x}).draws()
    np.testing.assert_allclose(slopes, -top * hill * share * (1 - share) / x, rtol=1e-6)
    assert mixed.conditional_effects().data.query("effect == 'dose'").dose.min() == 0
    assert np.isfinite(mixed.residuals()).all()


def test_what_needs_a_sum_says_what_to_ask_for(mixed):
    for ask in (mixed.relevance, mixed.reduce):
        with pytest.raises(gpf.Error, match=r"conditional_effects.*kind='top'"):
            ask()
    assert set(mixed.components().data.effect) == {"ec50_1|plate"}


def test_update_edits_the_expression(mixed):
    more = {"low_Intercept": "normal(0, 1)"}
    fit = mixed.update([". ~ low + .", "low ~ 1"], priors=more, prior_only=True)
    assert "y ~ low + top / (1" in repr(fit)
    assert "log(ec50) ~ (1 | plate)" in repr(fit)
    assert "low_Intercept" not in fit.update(". ~ top / (1 + dose / ec50)").summary().index


def test_a_gp_in_a_parameter():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": rng.uniform(0, 6, 300), "x": rng.uniform(0, 5, 300)})
    top = 30 * np.exp(0.5 * np.sin(rows.t))
    rows["y"] = rng.poisson(top * rows.x / (1 + rows.x))
    formulas = ["y ~ log(top * x / (half + x))", "log(top) ~ gp(t)", "log(half) ~ 1"]
    priors = {"top_Intercept": "normal(3, 1)", "half_Intercept": "normal(0, 1)"}
    fit = gpf.fit(formulas, rows, "poisson", priors=priors, **OPTIONS)
    found = fit.predict(kind="top")
    assert (abs(found.estimate - top) < 3 * found.sd).mean() > 0.95
    assert (found.sd < 0.1 * top).all()


@pytest.mark.parametrize("link", ["log({})", "{}"])
def test_rates_that_can_swap_are_reported(link):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": np.linspace(0, 10, 60)})
    rows["y"] = rng.normal(np.exp(-0.2 * rows.t) + np.exp(-3 * rows.t), 0.02)
    formulas = ["y ~ exp(-a * t) + exp(-b * t)", f"{link.format('a')} + {link.format('b')} ~ 1"]
    law = "normal" if "log" in link else "lognormal"
    priors = {"a_Intercept": f"{law}(-0.5, 2)", "b_Intercept": f"{law}(0, 2)"}
    with pytest.warns(gpf.ModelWarning, match="separate mode"):
        gpf.fit(formulas, rows, priors=priors, **OPTIONS)
    priors = {"a_Intercept": f"{law}(-2, 0.7)", "b_Intercept": f"{law}(1, 0.7)"}
    assert gpf.fit(formulas, rows, priors=priors, **OPTIONS).diagnostics().ok


def test_a_start_beside_a_poor_mode_is_left():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": rng.uniform(0, 6, 80)})
    rows["y"] = rng.normal(np.sin(4 * rows.t), 0.2)
    fit = gpf.fit(
        ["y ~ sin(w * t)", "w ~ 1"], rows, priors={"w_Intercept": "normal(2, 2)"}, **OPTIONS
    )
    assert fit.summary().estimate["w_Intercept"] == pytest.approx(4, abs=0.05)
