"""The sparse solver and the whitening of residuals, against dense covariances and statsmodels."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from statsmodels.tsa.arima.model import ARIMA

import gpformula as gpf
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.gaussian.conditional import Parts
from gpformula.gaussian.marginal import pick
from gpformula.gaussian.training import Training
from gpformula.sparse_linalg import Factor, Pattern
from tests.dependent import AREAS, W, ar_covariance, car_covariance, panel

ROWS = panel()
ROWS["s"] = 0.5 + ROWS.x**2
MODELS = {
    "escar": "y ~ x + car(W, gr=g)",
    "icar": "y ~ x + car(W, gr=g, type='icar') + (1 | g)",
    "bym2": "y ~ x + car(W, gr=g, type='bym2') + (1 | h)",
    "residual": "y ~ x + ar(t, gr=g)",
    "residual by level": "y ~ x + ar(t, gr=g, p=3) + (1 | g) + (1 | h)",
    "residual and areas": "y ~ x + ar(t, gr=g, p=2) + car(W, gr=g, type='bym2') + (1 | h)",
    "latent": "y | se(s) ~ x + ar(t, gr=g, p=2) + car(W, gr=g, type='icar')",
}
every_model = pytest.mark.parametrize("name", MODELS)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


def marginal_of(formula, rows=ROWS):
    priors = {"Intercept": "normal(1, 3)", "x": "normal(0, 2)"}
    model = gpf.Model(formula, rows, priors=priors, data2={"W": W})
    design = model._design
    moves = np.random.default_rng(1).normal(0, 0.25, (3, design.space.dimension))
    return Training(design, model._source).marginal(design, None), design.space.start() + moves


def covariances(name, design, values):
    """Of the predictor and of the residuals, in the data's units."""
    at = {h.label: h.scale.data(values[h.name]) for h in design.space.hypers}
    x, area = ROWS.x - ROWS.x.mean(), ROWS.g.map(AREAS.index)
    signal = 9 + 4 * np.outer(x, x)
    for group in "gh":
        signal += at.get(f"sd[1|{group}]", 0) ** 2 * np.equal.outer(*[ROWS[group].to_numpy()] * 2)
    if "sdcar" in at:
        kind = next((kind for kind in ("icar", "bym2") if kind in MODELS[name]), "escar")
        signal += car_covariance(kind, at["sdcar"], at.get("rhocar", 0))[np.ix_(area, area)]
    phi = [value for label, value in at.items() if label.startswith("ar[")]
    if "sderr" in at:
        return signal + ar_covariance(ROWS, phi, at["sderr"]), np.diag(ROWS.s**2)
    return signal, ar_covariance(ROWS, phi, at["sigma"])


@every_model
def test_the_evidence_and_the_conditional_equal_the_dense_ones(name):
    marginal, points = marginal_of(MODELS[name])
    design, layout = marginal.design, marginal.layout
    values = design.space.values(points[0])
    signal, noise = covariances(name, design, values)
    evidence, conditional = marginal.log_marginal(values)
    close(evidence, stats.multivariate_normal(np.ones(len(ROWS)), signal + noise).logpdf(ROWS.y))

    gain, scale = signal @ np.linalg.inv(signal + noise), design.predictors[0].scale
    mean, covariance = 1 + gain @ (ROWS.y - 1), signal - gain @ signal
    features = design.features(gpf.Model(MODELS[name], ROWS, data2={"W": W})._source.rows)
    basis = scale.unit * np.hstack([block.basis(features) for block in design.blocks])
    close(scale.shift + basis @ conditional.mean, mean)
    close(basis @ conditional.solve(basis.T), covariance)
    root = layout.join(*conditional.weights(np.eye(conditional.whitened_size))) - conditional.mean
    close(basis @ root.T @ root @ basis.T, covariance)
    found = conditional.moments(
        layout.matrix(features, len(ROWS)), layout.level(features, len(ROWS))
    )
    close([scale.data(found[0]), scale.unit**2 * found[1]], [mean, covariance.diagonal()])
    if name == "bym2":
        close(conditional.shrinkage(), 1 - (root**2).sum(axis=0) / design.variance(values))


@every_model
def test_a_one_sided_gradient_is_off_by_half_a_step_of_curvature(name, monkeypatch):
    marginal, (point, *_) = marginal_of(MODELS[name])
    central, steps = marginal.density_and_gradient(point)[1], 1e-3 * np.eye(len(point))
    up, here, down = (marginal.densities(point + sign * steps) for sign in (1, 0, -1))
    monkeypatch.setattr("gpformula.gaussian.marginal._COSTLY_SECONDS", 0)
    gap = replace(marginal).density_and_gradient(point)[1] - central
    assert 0 < np.abs(gap).max() < 1e-5 * np.abs(up + down - 2 * here).max() / 1e-6


@every_model
def test_the_gradient_and_a_stack_equal_single_evaluations(name):
    marginal, points = marginal_of(MODELS[name])
    steps = 1e-4 * np.eye(points.shape[1])
    expected = (
        marginal.densities(points[0] + steps) - marginal.densities(points[0] - steps)
    ) / 2e-4
    np.testing.assert_allclose(marginal.density_and_gradient(points[0])[1], expected, 1e-4, 1e-4)

    values = marginal.design.space.values(points)
    stack, rng = marginal.conditional(values), np.random.default_rng(0)
    noise, fresh = rng.standard_normal((2, 3, stack.whitened_size))
    weights, one = stack.weights(noise), marginal.conditional(pick(values, 2))
    close(stack.log_marginal[2], one.log_marginal)
    close(stack.pull_back(weights)[2], one.pull_back(Parts(*(x[2] for x in weights))))
    again = stack.weights(stack.whitened_for(stack.standardised(noise), fresh))
    for found, same, expected in zip(weights, again, one.weights(noise[2]), strict=True):
        close([found[2], same[2]], [expected] * 2)


@pytest.mark.parametrize("kind", ["escar", "icar", "bym2"])
def test_a_root_gives_the_prior_covariance_and_is_undone(kind):
    marginal, points = marginal_of(f"y ~ x + car(W, gr=g, type='{kind}')")
    block = next(each for each in marginal.design.blocks if isinstance(each, SparseBlock))
    values = marginal.design.space.values(points[0])
    root = block.root(values)
    drawn = root.times(np.eye(block.size)[:, None])[:, 0]
    expected = car_covariance(kind, *[*(values[name] for name in block.hyperparameters), 0][:2])
    close((drawn.T @ drawn)[:16, :16], expected)
    close(root.variance[0, :16], expected.diagonal())
    z = root.solve(drawn)
    close(root.times(z), drawn)
    close((z**2).sum(axis=1), ((root.pattern.matrix(root.entries) @ drawn.T) ** 2).sum(axis=0))


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_long_series_with_gaps_has_the_kalman_filter_s_likelihood(order):
    rng = np.random.default_rng(order)
    whole = pd.DataFrame(
        {"t": np.arange(1500), "x": rng.normal(size=1500), "y": rng.normal(size=1500)}
    )
    whole.loc[(rng.random(1500) < 0.1) | whole.t.between(700, 1000), "y"] = np.nan
    priors = {"x": "constant(0.3)"}
    model = gpf.Model(f"y ~ 0 + x + ar(t, p={order})", whole.dropna()[::-1], priors=priors)
    design = model._design
    values = design.space.values(design.space.start() + rng.normal(0, 0.25, order + 1))
    at = {h.label: h.scale.data(values[h.name]) for h in design.space.hypers}
    given = [0.3, *(at[f"ar[{lag + 1}]"] for lag in range(order)), at["sigma"] ** 2]
    expected = ARIMA(whole.y, whole.x, (order, 0, 0), trend="n").loglike(np.array(given))
    marginal = Training(design, model._source).marginal(design, None)
    close(marginal.log_marginal(values)[0], expected)
    assert len(marginal.solver.lagged.matrix) < len(whole) or order == 4


def test_a_process_that_is_not_stationary_has_no_density():
    for name in ("residual by level", "latent"):
        marginal, points = marginal_of(MODELS[name])
        points[0, [at for n, at in marginal.design.space.position.items() if n[:3] == "ar_"]] = 0.6
        with np.errstate(all="ignore"):
            assert np.isfinite(marginal.densities(points)).tolist() == [False, True, True]


def test_the_inverse_of_a_matrix_of_many_pieces():
    rng = np.random.default_rng(0)
    root = sparse.block_diag(
        [sparse.random_array((n, n), density=2 / n, rng=rng) for n in (400, 90, 3)]
    )
    matrix = (root.T @ root).toarray() + np.eye(493)
    rows, columns = np.nonzero(np.triu(matrix))
    pattern = Pattern(493, rows, columns)
    entries = np.bincount(pattern.slots, matrix[rows, columns])
    factor = Factor(pattern, entries)
    assert len(pattern.pieces) > 5
    close(factor.inverse()[pattern.slots], np.linalg.inv(matrix)[rows, columns])
    close(factor.log_det, np.linalg.slogdet(matrix)[1])
    assert np.isnan(Factor(pattern, -entries).log_det)
