import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

from gpformula.samplers.diagnostics.convergence import convergence


def chains_of(chains, draws):
    """Independent, sticky, antithetic, heavy-tailed, shifted and unequally spread columns."""
    noise = np.random.default_rng(4).normal(size=(6, chains, draws))
    chain = np.arange(chains)[:, None]
    columns = [
        noise[0],
        lfilter([1], [1, -0.8], noise[1]),
        lfilter([1], [1, 0.3], noise[2]),
        np.exp(3 * noise[3]),
        noise[4] + 0.3 * chain,
        noise[5] * (1 + chain),
    ]
    return np.stack(columns, axis=-1)


@pytest.mark.parametrize("shape", [(4, 1000), (2, 501)])
def test_estimates_match_arviz(shape):
    draws = chains_of(*shape)
    columns = np.moveaxis(draws, -1, 0)
    r_hat, ess_bulk, ess_tail = convergence(draws)
    tails = {"method": "tail", "prob": (0.05, 0.95)}
    np.testing.assert_allclose(r_hat, [arviz.rhat(c) for c in columns], rtol=1e-3)
    np.testing.assert_allclose(ess_bulk, [arviz.ess(c, method="bulk") for c in columns], rtol=1e-3)
    np.testing.assert_allclose(ess_tail, [arviz.ess(c, **tails) for c in columns], rtol=1e-3)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-9), (0, 1e9), (1e9, 1), (0, 1e-200)])
def test_units_do_not_matter(shift, scale):
    draws = chains_of(4, 300)[:, :, :3]
    np.testing.assert_allclose(convergence(shift + scale * draws), convergence(draws), rtol=1e-3)


def test_constant_and_broken_columns_give_nan_and_spare_the_others():
    draws = chains_of(4, 100)
    expected = np.array(convergence(draws))
    draws[:, :, 0], draws[0, 0, 2], draws[1, 1, 3] = 0.1, np.nan, np.inf
    expected[:, [0, 2, 3]] = np.nan
    np.testing.assert_array_equal(convergence(draws), expected)


def test_stuck_chains_do_not_pass():
    all_stuck = np.arange(4.0)[:, None, None] + np.zeros((4, 100, 1))
    one_stuck = chains_of(4, 100)[:, :, :1]
    one_stuck[0] = 0.2
    assert convergence(all_stuck)[0] > 1.01
    assert convergence(one_stuck)[0] > 1.01


def test_one_chain_is_compared_with_itself():
    drifting = chains_of(1, 400)[:, :, :1] + np.linspace(0, 3, 400)[:, None]
    assert convergence(drifting)[0] > 1.1


def test_too_few_draws_or_no_columns():
    assert np.isnan(convergence(chains_of(4, 7))).all()
    assert np.isfinite(convergence(chains_of(4, 8))).all()
    assert np.shape(convergence(np.empty((4, 100, 0)))) == (3, 0)
