"""Bands, groups, ratios, draws and totals, each against its definition from `predict_draws`."""

import pickle
import tracemalloc
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import gpformula as gpf
from gpformula.results.draws import Draws
from tests.results.effects_support import (
    FAMILIES,
    KIN,
    PLAIN,
    assert_summarises,
    fitted,
    quick_fit,
    rows_of,
    table,
)
from tests.results.saved.make import HERE

NEW = pd.DataFrame({"x": [0.7, 2.0, 3.5, 4.3, 9.0], "z": [0.0, 1, -1, 2, 0.5], "g": [*"abcab"]})


def family_fit(formula, family, link):
    return fitted(formula, family, **({"link": link} if link else {}))


@cache
def long_fit(formula, family):
    return quick_fit(formula, table(), family, method="laplace", draws=1000)


def assert_holds(effects, by, prob):
    """Draws on the edge are inside: copies of a resampled one, and those that set a quantile."""
    data, draws = effects.data, effects.draws()
    inside = (data["lower"].to_numpy() <= draws) & (draws <= data["upper"].to_numpy())
    repeats = np.unique(draws[:, 0], return_counts=True)[1].max() / len(draws)
    for rows in data.groupby(by).indices.values():
        assert -0.001 <= inside[:, rows].all(axis=1).mean() - prob <= repeats + 0.01


# Draws, panels and ratios


@pytest.mark.parametrize("formula, family, link", FAMILIES)
def test_every_answer_has_the_draws_that_it_summarises(formula, family, link):
    fit = family_fit(formula, family, link)
    curves = fit.conditional_effects("x", by="g")
    by_hand = fit.predict_draws(rows_of(curves.data))
    np.testing.assert_allclose(curves.draws(), by_hand.reshape(len(by_hand), -1), atol=1e-12)
    for effects in (
        fit.conditional_effects(kind="response"),
        fit.components(center=True),
        fit.slopes("x"),
        fit.contrasts("g", "x", ratio=True),
        fit.average_effects(by="h"),
        fit.aggregate(by=["g", "h"]),
    ):
        assert_summarises(effects.data, effects.draws())


def test_effects_can_be_pickled_without_their_draws():
    effects = fitted(PLAIN).slopes("x")
    copy = pickle.loads(pickle.dumps(effects))
    pd.testing.assert_frame_equal(copy.data, effects.data)
    assert copy.plot().axes
    with pytest.raises(gpf.Error, match="no draws"):
        copy.draws()


def test_two_factors_in_by():
    fit = fitted(PLAIN)
    data = fit.conditional_effects("x", by=["g", "h"]).data
    assert len(data.groupby(["g", "h"])) == 6
    assert_summarises(data, fit.predict_draws(data))


def test_ratios_within_a_second_factor():
    fit = fitted("count ~ x + g * h", "poisson")
    data = fit.contrasts("g", by="h", ratio=True).data
    other, base = (fit.predict_draws(data.assign(g=data["contrast"].str[at])) for at in (0, -1))
    assert set(data["contrast"]) == {"b / a", "c / a", "c / b"} and len(data) == 6
    assert_summarises(data, other / base)
    means = [fit.predict_draws(table().assign(g=g)).mean(axis=1) for g in "abc"]
    ratios = np.column_stack([means[1] / means[0], means[2] / means[0]])
    assert_summarises(fit.average_effects("g", ratio=True).data, ratios)


def test_a_ratio_to_a_base_that_reaches_zero_is_warned_of():
    with pytest.warns(gpf.ModelWarning, match="base of this ratio"):
        fitted(PLAIN).contrasts("g", "x", ratio=True)


# Simultaneous bands


@pytest.mark.parametrize("prob", [0.8, 0.95])
@pytest.mark.parametrize("response, family", [("y", "gaussian"), ("event", "bernoulli")])
def test_a_simultaneous_band_holds_whole_curves(response, family, prob):
    fit = long_fit(f"{response} ~ gp(x, by=g, k=12, c=2) + g + z", family)
    options = {"band": "simultaneous", "prob": prob}
    curves = fit.conditional_effects("x", by="g", **options)
    for effects, by in (
        (curves, "g"),
        (fit.slopes("x", by="g", **options), "g"),
        (fit.contrasts("g", "x", **options), "contrast"),
        (fit.conditional_effects("x:z", **options), "effect"),
    ):
        assert_holds(effects, by, prob)
    terms = fit.components(center=True, **options)
    terms.data["curve"] = terms.data["g"].where(terms.data["x"].notna(), terms.data["effect"])
    assert_holds(terms, "curve", prob)
    pointwise = fit.conditional_effects("x", by="g", prob=prob).data
    assert (curves.data["lower"] < pointwise["lower"]).all()
    pd.testing.assert_series_equal(curves.data["estimate"], pointwise["estimate"])
    if family == "bernoulli":
        assert curves.data["lower"].min() > 0 and curves.data["upper"].max() <= 1


@pytest.mark.parametrize("transform", [np.positive, np.exp])
def test_the_band_of_independent_points_is_that_of_sidak(transform):
    """Its mass is known. With 4,000 draws that has a Monte Carlo sd near 0.005."""
    draws = transform(0.3 * np.random.default_rng(0).normal(size=(4000, 30)))
    band = Draws.of(draws).simultaneous(0.95, np.zeros(30, dtype=int), bounded=False)
    ends = [
        band[end] if transform is np.positive else np.log(band[end]) for end in ("lower", "upper")
    ]
    assert np.diff(stats.norm.cdf(ends, scale=0.3), axis=0).prod() == pytest.approx(0.95, abs=0.02)


# Groups


def sd_of(fit, label):
    return fit.draws()[label].to_numpy()[:, None]


@cache
def grouped(formula, family="poisson", **options):
    priors = {"sd": "normal(0, 0.6)"} if "|" in formula else {}
    priors |= {"sdgp": "normal(0, 0.6)"} if "gp(" in formula else {}
    priors |= {"nu[1|station]": "constant(5)"} if "student" in formula else {}
    priors |= {"sderr": "normal(0, 0.2)", "ar": "uniform(0, 0.7)"} if "ar(" in formula else {}
    options |= {"prior_only": True, "priors": priors, "data2": {"A": KIN}}
    return quick_fit(formula.split(";"), table(), family, **options)


def test_zero_leaves_out_every_term_of_the_grouping_and_needs_no_column():
    fit = grouped("count ~ gp(x, k=6) + gp(x, by=station, k=6) + (1 + z | station) + (1 | g)")
    own = ["gp(x, by=station, k=6)", "(z | station)"]
    np.testing.assert_array_equal(
        fit.predict_draws(NEW[["x"]], groups="zero"),
        fit.predict_draws(NEW, terms=["Intercept", "gp(x)"]),
    )
    np.testing.assert_array_equal(
        fit.predict_draws(NEW, groups={"station": "zero"}), fit.predict_draws(NEW, exclude=own)
    )


def test_a_nested_grouping_leaves_the_coarser_factor_its_terms():
    fit = grouped("count ~ region + gp(x, by=region, k=5) + (1 | region:station)")
    new = NEW.assign(region="east")
    np.testing.assert_array_equal(
        fit.predict_draws(new, groups="zero"), fit.predict_draws(new, exclude="1|region:station")
    )


def test_the_average_under_a_log_link_has_its_closed_form():
    fit = grouped("count ~ x + (1 + z | station) + (1 | g)")
    a, b, c = (sd_of(fit, f"sd[{term}]") for term in ("1|station", "z|station", "1|g"))
    z, rho = NEW["z"].to_numpy(), sd_of(fit, "cor[1, z|station]")
    variance = a**2 + 2 * rho * a * b * z + (b * z) ** 2 + c**2
    expected = fit.predict_draws(NEW, groups="zero") * np.exp(variance / 2)
    found = fit.predict_draws(NEW.drop(columns="g"), groups="average")
    np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_an_exact_gp_of_each_group_adds_its_whole_variance():
    fit = grouped('count ~ gp(x, by=station, approx="exact", name="f") + (1 | station)')
    variance = sd_of(fit, "sdgp[f]") ** 2 + sd_of(fit, "sd[1|station]") ** 2
    expected = fit.predict_draws(NEW, groups="zero") * np.exp(variance / 2)
    np.testing.assert_allclose(fit.predict_draws(NEW, groups="average"), expected, rtol=2e-3)


@pytest.mark.parametrize("term", ["(1 | station)", '(1 | gr(station, dist="student"))'])
def test_the_average_under_a_logit_link_is_the_integral(term):
    fit = grouped(f"event ~ x + {term}", "bernoulli")
    law = stats.t(5) if "student" in term else stats.norm
    shifts = law.ppf((np.arange(4000) + 0.5) / 4000)[:, None, None] * sd_of(fit, "sd[1|station]")
    expected = expit(fit.predict_draws(NEW, kind="linear", groups="zero") + shifts).mean(axis=0)
    np.testing.assert_allclose(fit.predict_draws(NEW, groups="average"), expected, atol=1e-3)


@pytest.mark.parametrize(
    "formula, family",
    [
        ("count ~ gp(x, by=station, k=8) + (1 | station)", "poisson"),
        ("grade ~ x + (1 | station)", "categorical"),
        ("grade ~ x + (1 | station)", "cumulative"),
        ("event ~ ar(date, gr=station) + (1 | station)", "bernoulli"),
        ("count ~ (1 | station); zi ~ (1 | station)", "zero_inflated_poisson"),
    ],
)
def test_the_average_is_that_of_many_new_groups(formula, family):
    """Each ratio is off by the Monte Carlo error of its 400 groups, which the draws measure."""
    fit, new = grouped(formula, family), NEW.assign(date=pd.Timestamp("2020-01-01"))
    many = new.loc[new.index.repeat(400)].assign(station=[f"n{at}" for at in range(400)] * 5)
    each = fit.predict_draws(many, new_levels="sample", seed=1).reshape(40, 5, 400, -1)
    found = fit.predict_draws(NEW, groups="average").reshape(40, 5, -1)
    scores = (each.mean(axis=2) - found) / (each.std(axis=2) / 20 + 1e-3 * found)
    assert np.abs(scores).max() < 4.5 and np.abs(scores.mean(axis=0)).max() < 4 / 40**0.5


@pytest.mark.parametrize(
    "terms", ["gp(x, k=5):zs(g)", "g * z + s(x, by=g, k=4)", "(1 | gr(g, cov=A)) + z"]
)
def test_levels_that_are_all_there_are_each_count_once(terms):
    fit, new = grouped(f"count ~ {terms}"), NEW[:3]
    expected = np.mean([fit.predict_draws(new.assign(g=g)) for g in "abc"], axis=0)
    found = fit.predict_draws(new.drop(columns="g"), groups={"g": "average"})
    np.testing.assert_allclose(found, expected)


def test_a_new_observation_of_the_population_has_the_groups_variance_too():
    fit = long_fit("y ~ z + (1 | g)", "gaussian")
    new = pd.DataFrame({"z": np.zeros(50)})
    noise = fit.predict_draws(new, kind="response", groups="average", seed=1)
    noise -= fit.predict_draws(new, groups="zero")
    noise /= np.hypot(sd_of(fit, "sigma"), sd_of(fit, "sd[1|g]"))
    assert noise.std() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("groups", ["zero", "average"])
def test_the_effects_of_the_population_are_those_of_its_predictions(groups):
    fit = grouped("count ~ g + gp(x, k=6) + gp(x, by=station, k=6) + (1 + x | station)")

    def at(rows, **changes):
        return fit.predict_draws(rows.assign(**changes), groups=groups)

    data = fit.conditional_effects("x", by="g", groups=groups).data
    assert "station" not in data
    np.testing.assert_allclose(data["estimate"], at(data).mean(axis=0), rtol=1e-3)
    slopes = fit.slopes("x", groups=groups, conditions={"x": [1.0, 2, 3, 6]})
    rise = at(slopes.data, x=slopes.data["x"] + 1e-5) - at(slopes.data, x=slopes.data["x"] - 1e-5)
    np.testing.assert_allclose(slopes.draws(), rise / 2e-5, rtol=1e-4, atol=1e-6)
    rows = table().query("1 < x < 3")[:20]
    averages = fit.average_effects(["x", "g"], new=rows, groups=groups).draws()
    slope = (at(rows, x=rows["x"] + 1e-5) - at(rows, x=rows["x"] - 1e-5)) / 2e-5
    by_hand = [slope, at(rows, g="b") - at(rows, g="a"), at(rows, g="c") - at(rows, g="a")]
    np.testing.assert_allclose(averages, np.mean(by_hand, axis=2).T, rtol=1e-4, atol=1e-6)


def test_student_groups_under_a_log_link_have_no_mean():
    fit = grouped('count ~ (1 | gr(station, dist="student"))')
    with pytest.warns(gpf.ModelWarning, match="does not settle"):
        fit.predict(NEW, groups="average")


# Totals


def test_totals_and_means_are_those_of_the_draws():
    fit, rows = fitted(*FAMILIES[0][:2]), table()
    draws = fit.predict_draws()
    np.testing.assert_allclose(fit.aggregate().draws()[:, 0], draws.sum(axis=1))
    cells = rows.groupby(["region", "g"]).indices
    for new, weights in ((None, "v"), (rows, rows["v"].to_numpy()), (rows[::-1], rows["v"])):
        means = fit.aggregate(new, ["region", "g"], how="mean", weights=weights)
        assert list(zip(means.data["region"], means.data["g"], strict=True)) == list(cells)
        expected = [np.average(draws[:, at], 1, rows["v"][at]) for at in cells.values()]
        np.testing.assert_allclose(means.draws().T, expected)
    counts = fit.aggregate(kind="response", seed=3).draws()[:, 0]
    np.testing.assert_array_equal(counts, fit.predict_draws(kind="response", seed=3).sum(axis=1))


def test_a_total_does_not_hold_the_draws_of_every_row():
    fit = long_fit("count ~ x", "poisson")
    grid = pd.DataFrame({"x": np.linspace(1, 3, 30_000), "year": np.arange(30_000) % 20})
    tracemalloc.start()
    total = fit.aggregate(grid, "year")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * len(grid) / 4
    np.testing.assert_allclose(total.draws()[:, 3], fit.predict_draws(grid[3::20]).sum(axis=1))


def test_a_total_says_that_it_leaves_rows_out():
    with pytest.warns(gpf.ModelWarning, match=r"leaves out 1 row \(index 1\)"):
        long_fit("count ~ x", "poisson").aggregate({"x": [1, np.nan]}, weights=[1, 2])


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
@pytest.mark.parametrize("name", ["linear", "kernels", "ordinal", "areas", "series", "grammar"])
def test_fits_of_earlier_formats_have_the_answers(name):
    fit = gpf.load(HERE / f"{name}.gpf")
    np.testing.assert_allclose(
        fit.aggregate(how="mean").draws().ravel(), fit.predict_draws().mean(axis=1).ravel()
    )
    assert np.isfinite(fit.components(band="simultaneous").data["upper"]).all()
    averaged = dict.fromkeys(fit._fitted.design.schema.factors.keys() & {"g", "id"}, "average")
    assert np.isfinite(fit.predict(groups=averaged)["estimate"]).all()


# Other answers that were wrong


def test_a_quantile_fit_gives_its_quantile_and_says_so():
    priors = {"quantile": "constant(0.9)"}
    fit = quick_fit("y ~ z", table(), "asym_laplace", priors=priors, draws=100, warmup=150)
    found = fit.predict()
    assert (table()["y"] < found["estimate"]).mean() == pytest.approx(0.9, abs=0.04)
    assert found.columns.name == "0.9 quantile"
    np.testing.assert_allclose(fit.residuals("response"), table()["y"] - found["estimate"])
    curve = fit.conditional_effects("z")
    assert curve.plot(points=True).axes[0].get_ylabel() == "0.9 quantile of y"
    assert_summarises(curve.data, fit.predict_draws(curve.data, kind="mu"))
    shift = sd_of(fit, "sigma") * (1 / 0.9 - 1 / 0.1)
    np.testing.assert_allclose(fit.predict_draws(kind="mean"), fit.predict_draws() + shift)


@pytest.mark.parametrize("term", ["sqrt(count)", "gp(I(count**0.8), k=4)", "bs(sqrt(count), df=4)"])
def test_an_infinite_slope_is_no_number(term):
    fit, rows = fitted(f"y ~ {term} + z"), table()
    with pytest.warns(gpf.ModelWarning, match="is infinite at count = 0"):
        averages, slopes = fit.average_effects().data, fit.slopes("count").data
    assert averages.set_index("effect")["estimate"].isna().to_dict() == {"count": True, "z": False}
    assert slopes["estimate"].isna().tolist() == (slopes["count"] == 0).tolist()
    assert np.isfinite(fit.average_effects(new=rows[rows["count"] > 0]).data["estimate"]).all()


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda f: f.predict(groups="none"), "one of 'zero', 'average'"),
        (lambda f: f.predict(groups="station"), "{'station': \"zero\"}"),
        (lambda f: f.predict(groups={"staton": "zero"}), "Did you mean 'station'"),
        (lambda f: f.predict(groups={"station": 0}), "one of 'zero', 'average'"),
        (lambda f: f.predict(groups={"g": "zero"}), "reference level"),
        (lambda f: f.predict(exclude="(1 + z | station)"), "no term"),
        (lambda f: f.slopes("x", by="station", groups="zero"), "groups= takes its terms away"),
        (lambda f: f.slopes("x", band="joint"), "one of 'pointwise', 'simultaneous'"),
        (lambda f: f.contrasts("g", band="simultaneous", kind="response"), "no whole curve"),
        (lambda f: f.contrasts("g", ratio="yes"), "True or False"),
        (lambda f: f.average_effects(ratio=True), "x is a number"),
        (lambda f: f.aggregate(how="total"), "one of 'sum', 'mean'"),
        (lambda f: f.aggregate(by="regoin"), "Did you mean 'region'"),
        (lambda f: f.aggregate(weights=[1, 2]), "2 values for 180 rows"),
        (lambda f: f.aggregate(weights="region"), "must be numbers"),
        (lambda f: f.aggregate(weights="z", how="mean"), "0 or more"),
        (lambda f: fitted(PLAIN).predict(groups="zero"), "Name the grouping"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gpf.Error, match=message):
        call(grouped("count ~ x + g + (1 | station)"))
