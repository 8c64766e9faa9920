"""gp(t, onset=), against the exact GP of g(t) - g(onset)."""

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from tests.exact import table
from tests.terms.support import check_programs

QUIET = {"seed": 1, "progress": False}
NAME, SD, LSCALE, SIGMA = "gp(t, onset=0)", 1.2, 2.0, 0.3
FIXED = {"sdgp": f"constant({SD})", "lscale": f"constant({LSCALE})", "sigma": f"constant({SIGMA})"}


def effect(t):
    return np.where(t > 0, 1.6 * (1 - np.exp(-np.abs(t))), 0)


def cohort(count=240):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": rng.uniform(0, 10, count), "id": np.resize(list("abcdef"), count)})
    rows["start"] = rows["id"].map({"a": 2.0, "b": 3.0, "c": 5.0})
    rows["t"] = rows["age"] - rows["start"]
    return rows.assign(y=effect(rows["t"]) + rng.normal(0, SIGMA, count))


ROWS = cohort()


def covariance(a, b):
    a, b = (np.where(x > 0, x, 0) for x in (np.asarray(a)[:, None], np.asarray(b)))
    plain = [np.exp(-(r**2) / (2 * LSCALE**2)) for r in (a - b, a, b)]
    return SD**2 * (plain[0] - plain[1] - plain[2] + 1)


@pytest.fixture(scope="module")
def fit():
    return gpf.fit(f"y ~ gp(age) + {NAME}", ROWS, **QUIET)


def test_it_is_the_exact_gp_within_the_data_and_beyond(tmp_path):
    new = np.array([np.nan, -30, 0, 1e-3, 0.5, 2, 7, 9, 11, 40])
    gpf.fit(f"y ~ 0 + {NAME}", ROWS, priors=FIXED, **QUIET).save(tmp_path / "fit.gpf")
    found = gpf.load(tmp_path / "fit.gpf").predict({"t": new})
    between = covariance(ROWS.t, new)
    gain = np.linalg.solve(covariance(ROWS.t, ROWS.t) + SIGMA**2 * np.eye(len(ROWS)), between)
    sd = np.sqrt((covariance(new, new) - between.T @ gain).diagonal()[3:])
    assert not found[["estimate", "sd"]][:3].to_numpy().any()
    # A basis may move the mean by 0.1 sd and the sd by 5%; the rest is Monte Carlo error.
    np.testing.assert_allclose(found["estimate"][3:] / sd, (ROWS.y @ gain)[3:] / sd, atol=0.17)
    np.testing.assert_allclose(found["sd"][3:], sd, rtol=0.1)


def test_controls_are_kept_and_the_effect_is_not_blurred(fit):
    assert "Rows: 240" in repr(fit) and len(fit.loo().pointwise) == 240
    found = fit.predict({"t": [0.5, 4]}, terms=NAME)
    assert (np.abs(found["estimate"] - effect(np.array([0.5, 4]))) < 3 * found["sd"]).all()
    assert (found["sd"] < 0.12).all()
    assert "Rows: 240" in repr(fit.update(f"y ~ {NAME}"))


def test_effects_cover_the_known_times_and_hold_others_at_no_event(fit):
    curve, slopes = fit.components().data.dropna(subset="t"), fit.slopes("t").data
    assert (curve["t"].min(), curve["t"].max()) == (ROWS.t.min(), ROWS.t.max())
    assert not slopes["estimate"][slopes["t"] <= 0].any() and slopes["estimate"].max() > 0.5
    along_age = fit.conditional_effects("age")
    assert "t = missing" in repr(along_age) and along_age.data["estimate"].abs().max() < 0.3
    assert np.isfinite(fit.average_effects().data["estimate"]).all()
    assert fit.conditional_effects().plot(points=True).axes


def test_the_input_may_be_a_date_or_computed_from_a_missing_column():
    dated = ROWS.assign(t=pd.Timestamp("2020-03-01") + pd.to_timedelta(ROWS.t, unit="D"))
    found = [
        gpf.fit(f"y ~ gp({x}, k=12, c=2)", rows, priors=FIXED, **QUIET).predict(rows)
        for x, rows in [
            ("t, onset=0", ROWS),
            ("I(age - start), onset=0", ROWS),
            ('t, onset="2020-03-01"', dated),
        ]
    ]
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=0.01)


def test_a_new_level_starts_from_zero_and_has_the_prior_variance():
    fit = gpf.fit("y ~ 0 + gp(t, by=id, onset=0)", ROWS, priors=FIXED, **QUIET)
    new = pd.DataFrame({"t": [np.nan, 1, 5, 30], "id": "new"})
    found = fit.predict(new, new_levels="sample", seed=1)["sd"]
    np.testing.assert_allclose(found, np.sqrt(covariance(new.t, new.t).diagonal()), rtol=0.1)


def test_a_row_is_dropped_if_another_term_needs_its_time():
    with pytest.warns(gpf.ModelWarning, match="Dropped 120 of 240"):
        gpf.Model(f"y ~ t + {NAME}", ROWS)


def test_stan_has_the_same_density():
    cycle = 'gp(u, cov="periodic", period=2, onset=0.5, k=2)'
    check_programs(f"{cycle} + gp(x, by=g, onset=1, k=4, c=2)", table())


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("gp(t, age, onset=0)", "takes one input. Multiply"),
        ('gp(t, onset=0, approx="exact")', "needs a basis"),
        ("gp(t, onset=0):gp(age, neighbours=5)", "need hsgp"),
        ("gp(t, onset=50)", "No row has t past the onset"),
        ('gp(t, onset="2020-01-01")', "must be a number"),
        ('gp(t, onset="soon")', "ISO date"),
        ("gp(scale(t), onset=0)", "cannot scale"),
        ("gp(sqrt(t), onset=0)", "undefined"),
    ],
)
def test_bad_input(term, message):
    with pytest.raises(gpf.Error, match=message):
        gpf.Model(f"y ~ {term}", ROWS)
