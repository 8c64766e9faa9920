"""`Surv()`: its spellings, its meaning under a parametric family, and bad input."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gpformula as gpf
from gpformula.formula import parse, show_formula
from gpformula.formula.editing import edit_formula
from tests.survival.support import fit, lives

DATA = lives()
DATA["entry"] = DATA["time"] * np.resize([0, 0.2, 0.5], len(DATA))


def response_of(left, data=DATA, family="weibull"):
    model = gpf.Model(f"{left} ~ x", data, family)
    return model._design.outcome.evaluate(model._source.rows)


@pytest.fixture(scope="module")
def weibull():
    return fit("Surv(entry, time, status) ~ x", DATA, "weibull")


def test_it_is_printed_and_edited_as_written():
    text = "Surv(a, b, s == 2) | weights(w) ~ x + strata(g, h)"
    assert show_formula(parse(text)) == [text]
    assert parse("Surv(time=a, event=s) ~ 1") == parse("Surv(a, s) ~ 1")
    edited = parse(edit_formula(parse(text), ". ~ . - strata(g, h)", ()))
    assert edited == parse("Surv(a, b, s == 2) | weights(w) ~ x")
    assert parse("Surv ~ strata").right.terms == parse("y ~ `strata`").right.terms


@pytest.mark.parametrize("status", ["status", "two", "flag", "three == 2", "three > 1"])
def test_every_coding_of_the_status_is_read(status):
    event = DATA["status"]
    data = DATA.assign(two=event + 1, flag=event == 1, three=np.where(event, 2, DATA.index % 2))
    np.testing.assert_array_equal(response_of(f"Surv(time, {status})", data).cens, 1 - event)


def test_it_is_censoring_and_left_truncation(weibull):
    draws = weibull.draws()[:50]
    shape, mean = draws[["shape"]].to_numpy(), weibull.predict_draws(DATA[["x"]])[:50]
    law = stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))
    seen = np.where(DATA["status"], law.logpdf(DATA["time"]), law.logsf(DATA["time"]))
    np.testing.assert_allclose(weibull.log_likelihood()[:50], seen - law.logsf(DATA["entry"]))
    first = stats.weibull_min(shape, scale=mean[:, :1] / special.gamma(1 + 1 / shape))
    times = np.array([0.2, 1, 2])
    restricted = mean[:, :1] * special.gammainc(1 / shape, -first.logsf(times))
    expected = {
        "survival": first.sf(times),
        "hazard": first.pdf(times) / first.sf(times),
        "restricted_mean": restricted,
    }
    for kind, values in expected.items():
        found = weibull.survival(DATA[["x"]][:1], times, kind=kind).draws()[:50]
        np.testing.assert_allclose(found, values, rtol=2e-4)


def test_counts_are_at_risk_after_their_start():
    data = DATA.assign(time=np.ceil(5 * DATA["time"]), entry=np.floor(5 * DATA["entry"]))
    np.testing.assert_array_equal(
        response_of("Surv(entry, time, status)", data, "poisson").lb,
        np.where(data["entry"] > 0, data["entry"] + 1, 0),
    )
    counts = fit("Surv(time, status) ~ 1", data, "poisson")
    law = stats.poisson(np.exp(counts.draws()[["Intercept"]].to_numpy()))
    hazard, mean = (counts.survival(times=3, kind=x).draws() for x in ("hazard", "restricted_mean"))
    np.testing.assert_allclose(hazard, law.pmf(3) / law.sf(2))
    np.testing.assert_allclose(mean[:, 0], law.sf([0, 1, 2]).sum(axis=1))


def test_a_non_linear_formula_has_curves():
    formulas, priors = ["Surv(time, status) ~ a + b * x", "a + b ~ 1"], "normal(0, 2)"
    priors = dict.fromkeys(["a_Intercept", "b_Intercept"], priors)
    curved = fit(formulas, DATA, "lognormal", nl=True, priors=priors)
    a, b, sigma = curved.draws()[["a_Intercept", "b_Intercept", "sigma"]].to_numpy().T
    found = curved.survival(pd.DataFrame({"x": [0, 2]}), [1, 1.5]).draws()[:, 2]
    np.testing.assert_allclose(found, stats.norm.sf(0, a + 2 * b, sigma))
    with pytest.raises(gpf.FormulaError, match="does not take nl=True"):
        gpf.Model(formulas, DATA, "cox", nl=True, priors=priors)


def test_a_mean_past_the_follow_up_is_called_that():
    short = DATA.assign(time=DATA["time"].clip(upper=0.4), status=DATA.eval("status & time < 0.4"))
    effects = fit("Surv(time, status) ~ x", short, "weibull").conditional_effects()
    assert "no time was followed past 0.4" in repr(effects)
    figure = effects.plot()
    texts = " ".join(x.get_text() for x in figure.findobj(lambda x: hasattr(x, "get_text")))
    assert "restricted_mean" in texts


@pytest.mark.parametrize("family", ["cox", "weibull"])
def test_ties_and_events_at_zero_work(family):
    data = lives(300).assign(time=lambda x: np.round(4 * x["time"]))
    assert data.query("time == 0")["status"].sum() > 5
    tied = fit("Surv(time, status) ~ x", data, family)
    estimate, sd = tied.summary().loc["x", ["estimate", "sd"]]
    assert abs(estimate - (0.7 if family == "cox" else -0.7 / 1.5)) < 3 * sd
    assert np.isfinite([tied.loo().elpd, *tied.residuals(seed=1)]).all()


def test_an_event_at_zero_does_not_reward_its_own_frailty_without_bound():
    data = DATA.assign(id=DATA.index)
    data.loc[:2, ["time", "status"]] = 0.0, 1
    frail = gpf.Model("Surv(time, status) ~ x + (1 | id)", data, "cox")
    _, response, _, row, _ = frail._design.observations(frail._source.rows)
    np.testing.assert_allclose(np.bincount(row, response.weights)[:3], data["time"][3:].min() / 2)
    assert max(frail._basis.pilot.values.values()) < 10


@pytest.mark.parametrize("family", ["cox", "weibull"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": -1.0}, r"time is negative in 1 row \(index 7\)"),
        ({"entry": -1.0}, r"entry is negative in 1 row \(index 7\)"),
        ({"entry": 99.0}, r"not after the start time entry in 1 row \(index 7\)"),
        ({"status": 2}, r"holds 0, 1, 2.* 1 row \(index 7\).*status == 2"),
    ],
)
def test_bad_rows_are_named(family, change, message):
    data = DATA.copy()
    data.loc[7, list(change)] = list(change.values())
    with pytest.raises(gpf.DataError, match=message):
        gpf.Model("Surv(entry, time, status) ~ x", data, family)


def test_a_stratum_without_events_is_named():
    data = DATA.assign(g=np.where(DATA.index < 2, "c", DATA["g"]))
    data.loc[:1, "status"] = 0
    with pytest.warns(gpf.ModelWarning, match=r"no event where g is 'c', in 2 rows \(index 0, 1\)"):
        gpf.Model("Surv(time, status) ~ x + strata(g)", data, "cox")


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ('Surv(time, g == "a") ~ x', "cox", "Compare text in the data"),
        ("Surv(time) ~ x", "cox", r"Write Surv\(time, status\)"),
        ("Surv(time, status) | cens(status) ~ x", "weibull", "in its place"),
        ("Surv(time, status) ~ strata(g)", "weibull", 'only family="cox"'),
        ("Surv(time, status) ~ x:strata(g)", "cox", "can only be added"),
        ("Surv(time, status) ~ x", "bernoulli", "does not apply"),
        ("Surv(time, x > 9) ~ x", "cox", "no row has an event"),
        ("Surv(time - entry, status) ~ x", "cox", "Compute it as a column"),
        ("Surv(time, status) ~ ar(time)", "cox", "runs continuously"),
        ('Surv(time, status) ~ gp(time, by=x, approx="exact")', "cox", "needs a basis"),
        ("time | cens(status - 1) ~ x", "cox", "events and right-censored times"),
        ("Surv(day, status) ~ x", "cox", "holds dates"),
    ],
)
def test_what_has_no_meaning_is_refused(formula, family, message):
    data = DATA.assign(day=pd.date_range("2020-01-01", periods=len(DATA)))
    with pytest.raises(gpf.Error, match=message):
        gpf.Model(formula, data, family)
