"""The residual check, on fits whose small bases cannot hold what was planted in the data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter, lombscargle

import gpformula as gpf
from gpformula.results.checks.structure.cycles import cycle_finding
from gpformula.results.checks.structure.neighbours import neighbour_findings
from tests.models import fit_as_given, model_of, prior_fit
from tests.samplers.test_families import RESPONSES, left_side

N = 600
RNG = np.random.default_rng(0)
DAY, U, Z, G = np.arange(N), RNG.uniform(size=N), RNG.normal(size=N), RNG.integers(0, 3, N)
NOISE = RNG.normal(0, 0.3, N)


def wave(period, x=DAY):
    return np.sin(2 * np.pi * x / period)


def fit_of(formula, family="gaussian", **columns):
    """On the first, token basis of each automatic term, which holds a slow trend at most."""
    priors = {f"{'sigma_' * isinstance(formula, list)}sdgp": "constant(1)"}
    model = gpf.Model(formula, pd.DataFrame(columns), family, priors=priors)
    return fit_as_given(model, 10, warmup=20)


def checked(*arguments, **columns):
    checks = fit_of(*arguments, **columns).diagnostics()
    return checks.residuals, " ".join(each for each in checks.problems if "residuals" in each)


@pytest.mark.parametrize("family", RESPONSES)
def test_a_weekly_cycle_is_found_in_every_family(family):
    y = RESPONSES[family][0](np.random.default_rng(1), 1.3 * wave(7))
    _, problems = checked(f"{left_side(family)} ~ gp(day)", family, day=DAY, y=y)
    assert 'add gp(day, cov="periodic", period=7)' in problems


@pytest.mark.parametrize(
    ("family", "y"),
    [
        ("bernoulli", DAY == 300),
        ("gaussian", NOISE + 1000 * np.isin(DAY, [300, 301])),
        ("poisson", np.round(400 + 7 * lfilter([1], [1, -0.6], Z))),
    ],
    ids=["one event", "two outliers", "counts that vary too little"],
)
def test_what_only_looks_like_structure(family, y):
    assert checked("y ~ gp(day)", family, day=DAY, y=1 * y)[0]["ok"].item()


@pytest.mark.parametrize(
    ("t", "signal", "period", "words"),
    [
        (pd.date_range("2020-01-01", periods=N), 1.0 * (DAY % 7 == 0), 7, "of 7 days remains"),
        (pd.date_range("2020-01-01", periods=N, freq="h"), wave(24) + 2 * wave(12), 1, "1 day "),
        (pd.date_range("2020-01-01", periods=N, freq="min"), wave(60), 1 / 24, "1 hour "),
        (pd.date_range("1950-01-01", periods=N, freq="MS"), wave(12), 365.25, "365.25 days"),
        (DAY, DAY % 2, 2, "of 2 in t"),
        (N * U, wave(11.37, N * U), 11.37, "period=11.37)"),
    ],
    ids=["spike", "harmonic", "minutes", "months", "alternating", "irregular"],
)
def test_the_period_and_its_share(t, signal, period, words):
    table, problems = checked("y ~ gp(t)", t=t, y=signal + NOISE)
    assert list(table) == ["term", "share", "period", "ok"]
    assert table["period"].item() == pytest.approx(period)
    assert words in problems
    assert table["share"].item() == pytest.approx(1 - 0.09 / np.var(signal + NOISE), abs=0.06)


def test_campaigns_far_apart_need_not_be_in_phase():
    table, _ = checked("y ~ gp(t)", t=DAY + 70_003 * (DAY // 200), y=wave(7) + NOISE)
    assert table[["period", "ok"]].to_numpy().tolist() == [[7, False]]


@pytest.mark.parametrize(
    ("formula", "signal", "cure"),
    [
        ("y ~ gp(day, z)", wave(7), 'add gp(day, cov="periodic", period=7)'),
        ("y ~ gp(day, by=C(g))", wave(7), 'add gp(day, cov="periodic", period=7)'),
        ("y ~ gp(day, by=C(g))", wave(7, DAY + 7 * G / 3), 'add gp(day, by=C(g), cov="periodic"'),
        ("y ~ gp(day, by=z)", Z * wave(7), 'add gp(day, by=z, cov="periodic"'),
        (["y ~ 1", "sigma ~ gp(day)"], NOISE * np.expm1(wave(7)), "in the formula of sigma"),
        ("y ~ gp(day)", lfilter([1], [1, -0.8], Z), 'add gp(day, cov="matern32"'),
        ("y ~ gp(day, k=3)", lfilter([1], [1, -0.8], Z), "leave out the term's k"),
        ("y ~ gp(day, u)", wave(200) * wave(0.3, U), 'add gp(day, u, cov="matern32"'),
        ('y ~ gp(u, z, domain="sphere")', wave(0.4, U) * wave(2, Z), 'domain="sphere", name='),
        ("y ~ gp(site)", Z[DAY // 4], "rows with the same site are alike"),
        ('y ~ gp(day, cov="periodic", period=7)', DAY / 300, "not its cycle: add gp(day)"),
        ('y ~ gp(day, cov="periodic", period=7)', DAY / 300 * wave(7), "let it change"),
    ],
    ids=range(12),
)
def test_the_cure_suits_what_was_missed(formula, signal, cure):
    columns = {"day": DAY, "u": U, "z": Z, "g": G, "site": U[DAY // 4]}
    table, problems = checked(formula, y=signal + NOISE, **columns)
    assert not table["ok"].any()
    assert cure in problems


def test_the_cure_cures():
    terms = 'gp(day) + gp(day, cov="periodic", period=7)'
    table, problems = checked(f"y ~ {terms}", day=DAY, y=wave(7) + NOISE)
    assert table["ok"].all() and table["period"].isna().all() and not problems


def test_a_trifle_in_many_rows_is_measured_but_is_no_problem():
    day = np.arange(60_000)
    table, problems = checked("y ~ gp(day)", day=day, y=RNG.normal(0.2 * wave(7, day)))
    assert table.iloc[0].tolist() == ["gp(day)", pytest.approx(0.02, abs=0.005), 7, True]
    assert not problems


def test_rows_of_no_weight_and_the_scale_of_weights_do_not_count():
    y, w = np.where(G == 0, 5 * wave(5), wave(7)) + NOISE, np.where(G == 0, 0, 0.05)
    assert checked("y | weights(w) ~ gp(day)", day=DAY, y=y, w=w)[0]["period"].item() == 7


def test_dask_and_loaded_fits_are_checked_and_old_ones_only_noted(tmp_path):
    dask = pytest.importorskip("dask.dataframe")
    rows = dask.from_pandas(pd.DataFrame({"day": DAY, "y": wave(7) + NOISE}), npartitions=2)
    fit = fit_as_given(model_of("y ~ gp(day)", rows), 20)
    fit.save(tmp_path / "fit.gpf")
    loaded = gpf.load(tmp_path / "fit.gpf").diagnostics()
    pd.testing.assert_frame_equal(loaded.residuals, fit.diagnostics().residuals)
    assert "period=7" in loaded.problems[-1]
    old = gpf.Fit(fit.model, replace(fit._fitted, format_1=True)).diagnostics()
    assert (old.problems, old.notes[-1]) == (loaded.problems[:-1], loaded.problems[-1])


def test_there_is_nothing_to_check_without_data_or_without_a_gp():
    rows = pd.DataFrame({"day": DAY, "y": wave(7)})
    table = prior_fit(model_of("y ~ gp(day)", rows)).diagnostics().residuals
    assert table["share"].isna().all() and table["ok"].item() is None
    assert fit_as_given(model_of("y ~ day", rows), 10).diagnostics().residuals.empty


def test_a_cycles_share_is_scipys_lomb_scargle_power():
    x, residuals = N * U, wave(9, N * U) + Z
    found = cycle_finding(x, 0 * DAY, residuals, 0 * Z, 0.01)
    power = lombscargle(x, residuals, np.array([2 * np.pi / found.period]), normalize=True)
    assert found.share == pytest.approx(float(np.squeeze(power)), abs=0.005)


@pytest.mark.parametrize("inputs", [1, 2])
def test_the_p_values_of_neighbours_are_uniform(inputs):
    rng, zeros = np.random.default_rng(2), np.zeros(300, dtype=int)
    p = np.array(
        [
            [each.p for each in neighbour_findings(x, zeros, rng.standard_t(4, 300), zeros)]
            for x in rng.integers(0, 20, (300, 300, inputs))
        ]
    )
    np.testing.assert_allclose((p < 0.2).mean(axis=0), 0.2, atol=0.07)


def test_rows_that_share_one_of_several_inputs_are_no_structure_of_the_surface():
    batch = np.random.default_rng(1).integers(0, 100, N)
    y = np.random.default_rng(2).normal(0, 0.2, 100)[batch] + NOISE
    assert not fit_of("y ~ gp(batch)", batch=batch, y=y).diagnostics().residuals["ok"].item()
    surface = fit_of("y ~ gp(batch, u, z)", batch=batch, u=U, z=Z, y=y)
    assert surface.diagnostics().residuals["ok"].item()


@pytest.mark.parametrize(("correlation", "ok"), [(0.14, True), (0.3, False)])
def test_correlation_of_adjacent_rows_alone_counts_from_a_fifth(correlation, ok):
    noise = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=10_000))
    fit = fit_of("y ~ gp(day)", day=np.arange(10_000), y=noise)
    assert fit.diagnostics().residuals["ok"].item() == ok
