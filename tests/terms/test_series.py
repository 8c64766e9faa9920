"""The step of ar(), and series with several rows at one time."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import gpformula as gpf
from tests.dependent import ar_covariance

QUICK = {"seed": 1, "progress": False, "chains": 2, "draws": 500}
RNG, COUNT = np.random.default_rng(0), 120
STEPS = np.arange(COUNT)
Y = signal.lfilter([1], [1, 0.5], RNG.normal(size=COUNT))
WEEKS = pd.date_range("2020-01-06", periods=COUNT, freq="7D")
MONTHS = pd.date_range("2010-01-01", periods=COUNT, freq="MS")


def days(counts):
    return pd.to_timedelta(1.0 * counts, unit="D")


NEARLY = {
    "a day late": (WEEKS + days(STEPS == 50), "7 days"),
    "three days late": (WEEKS + days(3 * (STEPS == 50)), "7 days"),
    "the first is early": (WEEKS - days(STEPS == 0), "7 days"),
    "moved to Thursdays": (WEEKS + days(3 * (STEPS > 50)), "7 days"),
    "two days either way": (WEEKS + days(RNG.integers(-2, 3, COUNT)), "7 days"),
    "a week after the last": (WEEKS + days(RNG.choice([-1, 0, 0, 0, 1], COUNT).cumsum()), "7 days"),
    "in the first week": (MONTHS + days(RNG.integers(0, 7, COUNT)), "1 month"),
    "each morning": (WEEKS[0] + days(STEPS + RNG.uniform(0.3, 0.5, COUNT)), "1 day"),
    "a logger": (WEEKS[0] + days((STEPS + RNG.normal(0, 0.05, COUNT)) / 96), "15 minutes"),
    "numbers": (10 * STEPS + (STEPS == 9), "10 in t"),
}


def steps_of(model, of=None):
    (steps,) = model._design.features((of or model)._source.rows, ["steps of ar(t)"]).values()
    return steps[:, 1]


@pytest.mark.parametrize("name", NEARLY)
def test_nearly_regular_times_have_their_usual_step(name):
    (times, step), kept = NEARLY[name], np.delete(STEPS, [3, 7, 8, 20])
    rows = pd.DataFrame({"t": times, "y": Y}).iloc[kept]
    model = gpf.Model("y ~ ar(t)", rows[:-3])
    assert f"Step: {step}, to which the times are rounded" in repr(model)
    assert steps_of(model, gpf.Model("y ~ t", rows)).tolist() == kept.tolist()


def test_each_series_keeps_its_own_days():
    late = days(np.tile(STEPS[:12] == 5, 10) + np.repeat(STEPS[:10], 12))
    rows = {"t": pd.DatetimeIndex(np.tile(WEEKS[:12], 10)) + late, "g": STEPS // 12, "y": Y}
    model = gpf.Model("y ~ ar(t, gr=g)", rows)
    (steps,) = model._design.features(model._source.rows, ["steps of ar(t, gr=g)"]).values()
    assert steps[:, 1].tolist() == (STEPS % 12).tolist()


def test_drifting_times_give_the_fit_of_regular_ones(tmp_path):
    regular, drifting = (
        gpf.fit("y ~ ar(t)", {"t": t, "y": Y}, **QUICK)
        for t in (WEEKS, NEARLY["a week after the last"][0])
    )
    assert "Step: 7 days; ar(t) is of the residuals" in repr(regular)
    drifting.save(tmp_path / "fit.gpf")
    found = gpf.load(tmp_path / "fit.gpf").predict()
    np.testing.assert_allclose(found, regular.predict())


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (WEEKS[:-1].append(WEEKS[[5]] + days(np.ones(1))), "7 days apart.*step 1 day"),
        (2 * STEPS + (STEPS == 50), "2 in t apart.*step 1 in t"),
    ],
)
def test_a_step_that_a_few_odd_times_set_is_pointed_out(times, message):
    with pytest.warns(gpf.ModelWarning, match=message):
        gpf.Model("y ~ ar(t)", {"t": times, "y": Y})


@pytest.mark.parametrize(
    "times",
    [
        pd.bdate_range("2020-01-06", periods=COUNT),
        WEEKS[0] + days(np.sort(RNG.choice(2000, COUNT, replace=False))),
        WEEKS[0] + days(np.r_[0:21:2, 21]),
    ],
)
def test_days_with_gaps_stay_days(times):
    assert "Step: 1 day;" in repr(gpf.Model("y ~ ar(t)", {"t": times, "y": Y[: len(times)]}))


def test_rows_at_one_time_share_a_latent_value():
    rows = pd.DataFrame({"t": STEPS // 4, "g": "a", "y": Y})
    priors = {"ar": "constant(0.6)", "sderr": "constant(0.5)", "sigma": "constant(0.9)"}
    fit = gpf.fit("y ~ 0 + ar(t)", rows, priors=priors, **QUICK)
    assert "ar(t) is latent, at 30 times" in repr(fit)
    prior = ar_covariance(rows, [0.6], 0.5)
    gain = np.linalg.solve(prior + 0.81 * np.eye(COUNT), prior)
    sd, found = np.sqrt((prior - prior @ gain).diagonal()), fit.predict()
    limit = stats.norm.isf(1e-4 / 60) / np.sqrt(1000)
    np.testing.assert_allclose(found["estimate"] / sd, gain @ Y / sd, atol=limit)
    np.testing.assert_allclose(found["sd"], sd, rtol=limit)
