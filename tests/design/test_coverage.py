"""Default priors for inputs that fill little of their range or cycle, and inputs like codes."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpformula as gpf
from gpformula.design.inputs.coverage import amplitude_shortfall, occupied_length

RNG = np.random.default_rng(0)
UNIT = RNG.uniform(size=200)


def model_of(terms, family="gaussian", **columns):
    y = np.arange(len(next(iter(columns.values())))) % 5
    return gpf.Model(f"y ~ {terms}", pd.DataFrame({"y": y, **columns}), family)


def arguments(model, kind):
    text = model.priors.prior.filter(like=kind).iloc[0]
    return [float(each) for each in text.partition("(")[2][:-1].split(",")]


def lscale_tails(model):
    mu, sd = arguments(model, "lscale")
    return stats.lognorm(sd, scale=np.exp(mu)).ppf([0.01, 0.99])


@pytest.mark.parametrize(
    "x",
    [
        UNIT,
        RNG.normal(size=5000),
        RNG.lognormal(10, 1, 5000),
        RNG.exponential(size=60),
        RNG.poisson(2, 500),
        np.r_[0.1 * np.arange(9), np.arange(9) / 10],
    ],
    ids=["even", "normal", "income", "few", "counts", "rounding"],
)
def test_ordinary_inputs_take_their_step_from_the_range(x):
    steps = min(len(np.unique(x)) - 1, 40)
    expected = [np.ptp(x) / steps, 2 * np.ptp(x)]
    np.testing.assert_allclose(lscale_tails(model_of("gp(x)", x=x)), expected, rtol=0.01)


def test_the_occupied_length_is_forty_cells_with_each_gap_cut_to_one():
    x = np.sort(RNG.lognormal(0, 2, 300))
    length = occupied_length(x)
    assert length < np.ptp(x) / 2
    assert np.minimum(np.diff(x), length / 40).sum() == pytest.approx(length)


@pytest.mark.filterwarnings("ignore:.*far from its other values")
@pytest.mark.parametrize("terms", ["gp(x)", "gp(x, by=g)", "gp(x, z)", "gp(x, z, iso=True)"])
@pytest.mark.parametrize(
    "x", [np.r_[UNIT[1:], 999], UNIT + 200 * (np.arange(200) % 3)], ids=["far", "campaigns"]
)
def test_gaps_do_not_rule_out_the_detail_between_them(terms, x):
    low, high = lscale_tails(model_of(terms, x=x, z=UNIT[::-1], g=["a", "b"] * 100))
    assert 0.02 < low < 0.15
    assert high == pytest.approx(2 * np.ptp(x), rel=0.01)


@pytest.mark.parametrize(
    ("lon", "lat", "degrees", "km"), [(0, -80, 160, 417), (8, 46, 0.1, 0.4), (179.5, 0, 1, 4.6)]
)
def test_the_sphere_follows_a_small_region(lon, lat, degrees, km):
    lon, lat = (lon + degrees * UNIT + 180) % 360 - 180, lat + degrees * UNIT[::-1]
    tails = lscale_tails(model_of('gp(lon, lat, domain="sphere")', lon=lon, lat=lat))
    np.testing.assert_allclose(tails, [km, 20_015], rtol=0.2)


def test_the_shortfall_is_that_of_a_cosine_about_its_peak():
    turns = np.linspace(-1 / 8, 1 / 8, 2000)
    hidden = 0.5**0.5 / np.cos(2 * np.pi * turns).std()
    assert amplitude_shortfall(turns + 0.3) == pytest.approx(hidden / 1.25, rel=0.01)


@pytest.mark.parametrize(
    ("months", "family", "times"),
    [([12, 1, 2], "gaussian", 6.4), (range(1, 11), "gaussian", 1), ([12, 1, 2], "poisson", 1)],
)
def test_a_cycle_seen_in_part_gets_a_wider_amplitude(months, family, times):
    days = pd.date_range("2020-01-01", periods=1095)
    days = days[days.month.isin(months)]
    seasonal = model_of('gp(day, cov="periodic", period=365.25)', family, day=days)
    plain = arguments(model_of("gp(day)", family, day=days), "sdgp")[2]
    assert arguments(seasonal, "sdgp")[2] == pytest.approx(times * plain, rel=0.05)


@pytest.mark.parametrize("period", [2, 3, 7])
def test_few_phases_evenly_spread_hide_nothing(period):
    assert amplitude_shortfall(np.arange(50) / period) == 1


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.r_[UNIT, 999], r"x is 999 in 1 row \(index 200\), far from its other values \(0.00"),
        (np.r_[-999, 998, 998, UNIT], r"x is -999 or 998 in 3 rows \(index 0, 1, 2\)"),
        (np.r_[np.arange(20.0), 99], r"x is 99 in 1 row .*\(0 to 19\)"),
        (pd.to_datetime(np.r_[0, 20_000:20_100], unit="D"), r"x is 1970-01-01.* \(index 0\)"),
    ],
)
def test_a_value_like_a_code_is_named_once(x, message):
    with pytest.warns(gpf.ModelWarning, match=message) as caught:
        model_of('gp(x) + gp(x, cov="matern32")', x=x)
    assert len(caught) == 1


def test_a_spline_names_a_code_too():
    with pytest.warns(gpf.ModelWarning, match="x is 999 in 1 row"):
        model_of("s(x)", x=np.r_[UNIT, 999])


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ('gp(x, by=g, share=False, cov="periodic", period=1)', "sdgp"),
        ('s(x, by=g, bs="cc", bounds=(0, 1))', "sds"),
    ],
)
def test_a_level_that_is_seen_in_one_season_gets_a_wider_amplitude(term, label):
    x, g = np.r_[UNIT, UNIT / 4], np.repeat(["a", "b"], len(UNIT))
    priors = model_of(term, x=x, g=g).priors["prior"].filter(like=label)
    whole, quarter = (float(text[:-1].split(",")[-1]) for text in priors)
    assert quarter / whole == pytest.approx(6.4, rel=0.05)


@pytest.mark.parametrize(("term", "far"), [("gp(x)", 1e12), ("gp(x, k=20)", 1e6), ("s(x)", 9999)])
def test_a_far_input_that_flattens_a_term_is_named_as_the_cause(term, far):
    y = np.sin(30 * UNIT) + np.random.default_rng(1).normal(0, 0.3, len(UNIT))
    with pytest.warns(gpf.ModelWarning):
        fit = gpf.fit(
            f"y ~ {term}", {"x": np.r_[far, 30 * UNIT[1:]], "y": y}, progress=False, seed=1
        )
    problem = fit.diagnostics().problems[-1]
    assert "flattens the term: correct or drop" in problem and "period" not in problem
