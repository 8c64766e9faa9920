import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from tests.results.effects_support import (
    FAMILIES,
    KERNELS,
    NESTED,
    PLAIN,
    SUMMARY,
    assert_summarises,
    fitted,
    quick_fit,
    rows_of,
    table,
)

MODELS = [(formula, "gaussian", None) for formula in KERNELS] + FAMILIES


@pytest.mark.parametrize(("formula", "family", "link"), MODELS)
def test_every_effect_equals_predict_at_its_rows(formula, family, link):
    fit = fitted(formula, family, link=link)
    data = fit.conditional_effects(prob=0.8).data
    assert_summarises(data, fit.predict_draws(rows_of(data)), prob=0.8)


def test_without_x_come_main_effects_then_the_pairs_that_interact():
    data = fitted(PLAIN).conditional_effects().data
    assert list(data["effect"].unique()) == ["z", "h", "x", "g", "x:g"]
    assert list(data) == ["effect", "z", "h", "x", "g", *SUMMARY]


def test_the_kind_decides_which_formulas_matter():
    fit = fitted(*FAMILIES[4][:2], link=None)
    for kind, effects in (("mean", "gxz"), ("linear", "gx"), ("sigma", "xz")):
        data = fit.conditional_effects(kind=kind).data
        assert sorted(data["effect"].unique()) == list(effects)
        assert_summarises(data, fit.predict_draws(data, kind=kind))


def test_others_stand_at_their_mean_or_reference():
    data = fitted('y ~ x + z + C(g, reference="b") + h').conditional_effects("x").data
    assert data["z"].unique() == pytest.approx([table()["z"].mean()])
    assert (set(data["g"]), set(data["h"]), data["h"].dtype) == ({"b"}, {False}, bool)
    assert (data["x"].min(), data["x"].max()) == (table()["x"].min(), table()["x"].max())


def test_conditions_hold_a_column_give_curves_or_give_the_grid():
    fit, conditions = fitted(PLAIN), {"g": "c", "z": [-1, 1], "x": [2, 1, 3]}
    data = fit.conditional_effects("x", conditions=conditions).data
    assert data[["x", "z", "g"]].to_numpy().tolist() == [
        [x, z, "c"] for z in (-1, 1) for x in (1, 2, 3)
    ]
    assert_summarises(data, fit.predict_draws(data))
    every = fit.conditional_effects(conditions={"g": "c"}).data.groupby("effect")["g"].nunique()
    assert (every["x"], every["g"]) == (1, 3)


def test_pairs_put_the_number_first_and_two_numbers_make_a_surface():
    fit = fitted(PLAIN)
    by, pair = fit.conditional_effects("x", by="g").data, fit.conditional_effects("g:`x`").data
    pd.testing.assert_frame_equal(by.drop(columns="effect"), pair.drop(columns="effect"))
    assert fit.conditional_effects("x", by="z").data["z"].nunique() == 3
    assert fit.conditional_effects("x:z").data[["x", "z"]].nunique().min() >= 50


def test_trials_are_one_unless_given():
    fit = fitted(*FAMILIES[2][:2], link="probit")
    one, ten = (fit.conditional_effects("x", conditions=c) for c in (None, {"n": 10}))
    np.testing.assert_allclose(ten.data["estimate"], 10 * one.data["estimate"])
    assert "trials = 1" in repr(one)
    assert "n = 10" in repr(ten)


def test_classes_get_a_probability_each():
    data = fitted(*FAMILIES[7][:2], link=None).conditional_effects("x").data
    assert list(data["class"][:3]) == ["low", "mid", "high"]
    np.testing.assert_allclose(data.groupby("x")["estimate"].sum(), 1)


def test_new_observations_have_wider_and_repeatable_intervals():
    fit = fitted(PLAIN)
    first, again = (fit.conditional_effects("x", kind="response").data for _ in range(2))
    pd.testing.assert_frame_equal(first, again)
    assert first["sd"].mean() > 1.5 * fit.conditional_effects("x").data["sd"].mean()


def test_varying_terms_wait_for_their_group():
    fit = fitted("y ~ x + (1 + x || station)")
    assert list(fit.conditional_effects().data["effect"].unique()) == ["x"]
    data = fit.conditional_effects("x").data
    assert_summarises(data, fit.predict_draws(data, exclude=["1|station", "x|station"]))
    for asked in ({"by": "station"}, {"conditions": {"station": "s03"}}):
        data = fit.conditional_effects("x", **asked).data
        assert_summarises(data, fit.predict_draws(data))


def test_a_group_of_two_columns_has_only_the_pairs_that_occur():
    data = table().query("g != 'a' or not h")
    fit = quick_fit("y ~ (1 | g/h)", data)
    assert len(fit.conditional_effects("g:h").data) == 5
    with pytest.raises(gpf.Error, match="left out unless 'g' is asked for"):
        fit.conditional_effects("h")


def test_nested_factors():
    fit, stations = fitted(NESTED), "gp(x, by=zs(station))"
    both = [stations, "gp(x, by=zs(region))"]
    for by, absent in ((None, both), ("region", [stations]), ("station", [])):
        effects = fit.conditional_effects("x", by=by)
        assert_summarises(effects.data, fit.predict_draws(effects.data, exclude=absent))
        assert all(name in repr(effects) for name in absent)
    real = set(zip(table()["station"], table()["region"], strict=True))
    for data in (effects.data, fit.conditional_effects("station:region").data):
        assert set(zip(data["station"], data["region"], strict=True)) == real
    with pytest.raises(gpf.DataError, match="never occur together"):
        fit.conditional_effects("x", conditions={"station": "s00", "region": "east"})


def test_a_held_level_lies_inside_the_level_that_it_is_nested_in():
    fit = fitted("y ~ x + region + gp(x, by=station, k=3, c=2)")
    held = fit.conditional_effects("x").data
    assert (set(held["region"]), set(held["station"])) == ({"east"}, {"s08"})
    assert "station" not in fit.conditional_effects("x", by="region").data


def test_exclude():
    fit = fitted(PLAIN)
    data = fit.conditional_effects("x", exclude=["z"]).data
    assert_summarises(data, fit.predict_draws(data, exclude=["z"]))


def test_a_column_that_is_number_and_factor_stays_one_value():
    fit = fitted("y ~ x + gp(visit, k=4, c=2) + gp(x, by=C(visit), k=3, c=2)")
    data = fit.conditional_effects().data
    assert set(data["visit"]) == {1, 2, 3, 4, 5}
    assert_summarises(data, fit.predict_draws(data))


def test_any_level_of_a_given_covariance_can_be_a_condition():
    fit = fitted(KERNELS[6], "gaussian", link=None)
    data = fit.conditional_effects("x", conditions={"g": "d"}).data
    assert_summarises(data, fit.predict_draws(data))


def test_dates_are_whole_days_and_fine_enough_for_a_weekly_term():
    fit = fitted('y ~ x + gp(date, k=5, c=2) + gp(date, cov="periodic", period=7, k=2)')
    data = fit.conditional_effects("date").data
    assert list(data["date"]) == list(pd.date_range(table()["date"].min(), table()["date"].max()))
    assert_summarises(data, fit.predict_draws(data))
    held = fit.conditional_effects("x").data["date"][0]
    assert held == held.normalize()


@pytest.mark.parametrize(
    ("term", "ends"),
    [("x, bounds=(0, 7)", (0, 7)), ("log(x), bounds=(-1, 2)", np.exp([-1, 2]))],
)
def test_the_grid_reaches_the_bounds(term, ends):
    x = fitted(f"y ~ gp({term}, k=12, c=4)").conditional_effects("x").data["x"]
    assert (x.min(), x.max()) == pytest.approx(tuple(ends))


def test_awkward_names():
    data = table().rename(columns={"x": "a:b", "z": "sd", "g": "effect", "h": "class"})
    fit = quick_fit("y ~ `a:b` + sd + effect + `class`", data)
    found = fit.conditional_effects("a:b", by="effect").data
    assert list(found) == ["effect", "a:b", "`effect`", "`sd`", "class", *SUMMARY]
    assert fit.conditional_effects("`a:b`:sd").data["`sd`"].nunique() >= 50


def test_a_dask_fit():
    dask = pytest.importorskip("dask.dataframe")
    fit = quick_fit(PLAIN, dask.from_pandas(table()[["y", "x", "z", "g", "h"]], npartitions=2))
    effects = fit.conditional_effects()
    assert_summarises(effects.data, fit.predict_draws(effects.data))
    assert effects.plot(points=True).axes
    assert fit.pp_check(ndraws=3).axes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": "xx"}, "Did you mean 'x'"),
        ({"x": "y"}, "not a predictor"),
        ({"x": ["x"]}, "as a string"),
        ({"x": "x:z:g"}, "one column or two"),
        ({"x": "x", "by": "x"}, "twice"),
        ({"conditions": {"q": 1}}, "not a predictor"),
        ({"conditions": {"g": "q"}}, "no level 'q'"),
        ({"conditions": {"z": "high"}}, "held numbers"),
        ({"conditions": {"z": []}}, "no value"),
        ({"conditions": {"z": np.nan}}, "missing"),
        ({"conditions": ["z"]}, "must be a dict"),
        ({"x": "z", "conditions": {"x": 99}}, "past the boundary"),
        ({"kind": "median"}, "kind must be"),
        ({"kind": "sigma"}, "No term"),
        ({"prob": 95}, "between 0 and 1"),
        ({"exclude": ["q"]}, "no term"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(gpf.Error, match=message):
        fitted(PLAIN).conditional_effects(**arguments)


def test_a_curve_per_station_goes_with_its_regions_term():
    fit = fitted(
        'y ~ gp(x, k=4, c=2, name="f") + gp(x, by=zs(region), k=4, c=2)'
        " + gp(x, by=station, k=4, c=2)"
    )
    data = fit.conditional_effects("x").data
    assert_summarises(data, fit.predict_draws(data, terms=["Intercept", "f"]))
    data = fit.conditional_effects("x", by="station").data
    assert_summarises(data, fit.predict_draws(data))
    assert any("station" in name for name in fit.conditional_effects().data["effect"])


def test_no_effect_is_listed_for_a_term_that_goes_with_another():
    fit = fitted("y ~ (1 | region) + gp(x, by=station, k=4, c=2)")
    assert set(fit.conditional_effects().data["effect"]) == {"station", "x:station"}


@pytest.mark.parametrize(("column", "noun"), [("z", "number"), ("date", "date")])
def test_a_word_as_a_condition_is_refused_plainly(column, noun):
    with pytest.raises(gpf.DataError, match=rf"the value 'mean'\. Give a {noun}\.$"):
        fitted("y ~ x + z + gp(date, k=4, c=2)").conditional_effects(
            "x", conditions={column: "mean"}
        )
