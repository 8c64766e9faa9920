"""average_effects() against differences of predictions at altered rows."""

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from gpformula.results.prediction import latent
from tests.results.effects_support import (
    FAMILIES,
    KERNELS,
    PLAIN,
    assert_summarises,
    fitted,
    quick_fit,
    table,
)


def slopes(fit, data, x, step=1e-6, **options):
    above, below = (
        fit.predict_draws(data.assign(**{x: data[x] + s}), **options) for s in (step, -step)
    )
    return (above - below) / (2 * step)


def differences(fit, data, g, level, base, **options):
    a, b = (fit.predict_draws(data.assign(**{g: each}), **options) for each in (level, base))
    return a - b


@pytest.mark.parametrize(("formula", "family", "link"), FAMILIES)
@pytest.mark.filterwarnings("ignore:.*is near its boundary")  # the differences step outside
def test_every_family(formula, family, link):
    fit, data = fitted(formula, family, link=link), table()
    found = fit.average_effects(["x", "g"]).data
    assert_summarises(found[found["effect"] == "x"], slopes(fit, data, "x").mean(axis=1))
    for level in "bc":
        expected = differences(fit, data, "g", level, "a").mean(axis=1)
        assert_summarises(found[found["contrast"] == f"{level} - a"], expected)


@pytest.mark.parametrize("formula", KERNELS)
def test_every_kernel(formula):
    fit = fitted(formula)
    data = table().query("0.6 < x < 3.9")
    assert_summarises(fit.average_effects("x", new=data).data, slopes(fit, data, "x").mean(axis=1))


@pytest.mark.parametrize("by", ["h", "region", ["h", "visit"]])
@pytest.mark.parametrize("given", [False, True])
def test_groups_in_small_chunks(by, given, monkeypatch):
    fit, data = fitted(PLAIN), table()
    if given:
        data = data.assign(z=data["z"].where(data.index % 7 > 0))
    monkeypatch.setattr(latent, "_CHUNK_ENTRIES", 1)
    effects = fit.average_effects("g", by, new=data if given else None, prob=0.8)
    data, columns = data.dropna(), np.atleast_1d(by).tolist()
    by_row = pd.DataFrame(differences(fit, data, "g", "c", "a").T, data.index)
    expected = by_row.groupby([data[name] for name in columns]).mean()
    found = effects.data[effects.data["contrast"] == "c - a"]
    assert found.set_index(by).index.tolist() == expected.index.tolist()
    assert_summarises(found, expected.to_numpy().T, 0.8)
    assert effects.plot().axes


def test_which_columns_are_taken_and_how():
    data = table().assign(treated=lambda d: d["h"].astype(int))
    formula = (
        'count | weights(v) ~ treated + C(g, reference="b") + date + offset(log(w)) + (1 | station)'
    )
    fit = quick_fit(formula, data, "poisson")
    found = fit.average_effects().data
    assert found[["effect", "contrast"]].to_numpy().tolist() == [
        ["treated", "1 - 0"],
        ["g", "a - b"],
        ["g", "c - b"],
        ["date", "slope"],
    ]
    expected = np.average(differences(fit, data, "treated", 1, 0), axis=1, weights=data["v"])
    assert_summarises(found[:1], expected)
    assert_summarises(
        fit.average_effects("date", kind="linear").data, fit.draws()["date"].to_numpy()
    )


def test_a_nested_group_stays_the_rows_own():
    fit = quick_fit("y ~ region + (1 | region:station)", table(), method="laplace")
    effects = fit.average_effects()
    assert_summarises(effects.data, fit.draws()[["region[T.north]", "region[T.west]"]].to_numpy())
    assert "Held at each row's own group: 1|region:station" in repr(effects)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": "zz"}, "Did you mean 'z'"),
        ({"by": "nothing"}, "which is no column"),
        ({"kind": "response"}, "no average effect"),
        ({"x": "z", "kind": "sigma"}, "does not depend on z"),
        ({"new": table()[:0]}, "no row"),
        ({"new": table().assign(g="unseen")}, "unseen level"),
        ({"new": table().assign(v=np.nan), "by": "v"}, "lacks a value"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(gpf.Error, match=message):
        fitted(PLAIN).average_effects(**arguments)
