"""What both back ends promise."""

import logging

import numpy as np
import pytest

from gpformula.errors import Error
from gpformula.samplers.nuts.engines import choose_engine
from tests.engines.support import COV, DENSE, MEAN, TABLE, assert_same, make_run


@pytest.mark.parametrize("inv_metric", [DENSE, np.diag(DENSE)], ids=["dense", "diagonal"])
def test_draws_follow_the_known_posterior(engine, inv_metric):
    chains = engine.sample(make_run(inv_metric=inv_metric, draws=4000), None)
    rate, x = chains.variables["rate"], chains.variables["x"].reshape(-1, 2)
    np.testing.assert_allclose([rate.mean(), rate.var()], [1.5, 0.75], rtol=0.08)
    np.testing.assert_allclose(x.mean(axis=0), MEAN, atol=0.15)
    np.testing.assert_allclose(np.cov(x.T), COV, rtol=0.1)


@pytest.mark.parametrize(("chains", "draws"), [(1, 1), (3, 7)])
def test_kept_variables_have_their_shapes_and_every_digit(engine, chains, draws):
    keep = ("scaled", "nothing", "single", "rate")
    run = make_run(keep=keep, inits=make_run().inits[:chains], draws=draws)
    variables = engine.sample(run, None).variables
    assert tuple(variables) == keep
    assert variables["nothing"].shape == (chains, draws, 0)
    assert variables["single"].shape == (chains, draws, 1)
    assert variables["rate"].shape == (chains, draws)
    np.testing.assert_array_equal(variables["scaled"], variables["rate"][..., None, None] * TABLE)
    assert all(values.base is None for values in variables.values())


def test_the_samplers_record(engine):
    chains = engine.sample(make_run(max_treedepth=2), None)
    stats, rate, x = chains.stats, chains.variables["rate"], chains.variables["x"] - MEAN
    names = ["lp", "acceptance_rate", "step_size", "tree_depth", "n_steps", "diverging", "energy"]
    assert {name: values.shape for name, values in stats.items()} == dict.fromkeys(names, (4, 500))
    lp = 3 * np.log(rate) - 2 * rate - np.sum(x @ np.linalg.inv(COV) * x, axis=-1) / 2
    np.testing.assert_allclose(stats["lp"], lp, atol=1e-9)
    assert (stats["energy"] >= -stats["lp"]).all()
    assert (stats["tree_depth"].max(), stats["n_steps"].max()) == (2, 3)
    assert stats["diverging"].dtype == bool


def test_a_higher_target_acceptance_takes_smaller_steps(engine):
    bold, careful = (engine.sample(make_run(target_accept=a), None).stats for a in (0.6, 0.99))
    assert careful["step_size"].max() < bold["step_size"].min()


def test_each_chain_starts_at_its_own_point_with_the_given_step(engine):
    chains = engine.sample(make_run(warmup=0, draws=1, step_size=1e-9, max_treedepth=1), None)
    np.testing.assert_allclose(chains.variables["rate"][:, 0], [0.5, 1, 1.5, 2], rtol=1e-6)
    np.testing.assert_array_equal(chains.stats["step_size"], 1e-9)


@pytest.mark.parametrize("inv_metric", [DENSE, np.diag(DENSE)], ids=["dense", "diagonal"])
@pytest.mark.parametrize(("warmup", "kept"), [(15, True), (100, True), (149, True), (150, False)])
def test_the_metric_is_adapted_only_from_150_iterations(engine, inv_metric, warmup, kept):
    # As long as a metric is a million times too large, steps are a thousand times too small.
    run = make_run(inv_metric=1e6 * inv_metric, step_size=1e-3, warmup=warmup, draws=1)
    assert (engine.sample(run, None).stats["step_size"].max() < 0.01) == kept


def test_a_metric_may_be_asymmetric_by_rounding(engine):
    engine.sample(make_run(inv_metric=DENSE + 1e-7 * np.tri(3), draws=1), None)


@pytest.mark.parametrize("seed", [0, 2**32 - 1, 2**40 + 5])
def test_only_the_seed_decides_the_draws(engine, seed):
    first = engine.sample(make_run(seed=seed, cores=1), None)
    assert_same(first, engine.sample(make_run(seed=seed, cores=9), lambda n: None))
    other = engine.sample(make_run(seed=seed + 1), None)
    assert not np.array_equal(first.variables["x"], other.variables["x"])


def test_chains_from_one_point_differ(engine):
    x = engine.sample(make_run(inits=make_run().inits[:1] * 2), None).variables["x"]
    assert abs(np.corrcoef(x[0, :, 0], x[1, :, 0])[0, 1]) < 0.3


@pytest.mark.parametrize(("warmup", "draws"), [(0, 1), (203, 811)])
def test_progress_counts_every_iteration_and_nothing_is_printed(
    engine, warmup, draws, capfd, caplog
):
    steps = []
    with caplog.at_level(logging.INFO):
        engine.sample(make_run(warmup=warmup, draws=draws), steps.append)
        engine.sample(make_run(warmup=warmup, draws=draws), None)
    assert sum(steps) == 4 * (warmup + draws)
    assert 0 < min(steps) <= max(steps) <= 10
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


def test_an_unknown_back_end_gets_a_suggestion():
    with pytest.raises(Error, match="Did you mean 'cmdstan'"):
        choose_engine("cmdstanpy")
    with pytest.raises(Error, match="not None"):
        choose_engine(None)
