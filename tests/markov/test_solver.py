"""The state-space solver against the dense GP, with the exact Matérn in time."""

import numpy as np
import pytest
from scipy import stats

import gpformula as gpf
from gpformula.banded import BlockTridiagonal
from gpformula.gaussian.conditional import Parts
from gpformula.gaussian.training import Training
from tests.markov.cases import COVS, matern, table, term

# The jitter adds 1e-9 of the variance at each of 8 steps, and 60 rows of precision 100 see it.
TOLERANCE = 1e-4
#: Every direction of the basis is seen; and only the few that four stations span.
SPACES = {"scattered": ("gp(x, k=8, c=2)", None), "stations": ("gp(x, k=60, c=2)", 4)}


@pytest.fixture(scope="module", params=[(c, s) for c in COVS for s in SPACES], ids="-".join)
def case(request):
    cov, (space, stations) = request.param[0], SPACES[request.param[1]]
    data = table(stations=stations)
    second = f'gp(t, by=zs(g), cov="{cov}", approx="markov")'
    model = gpf.Model(
        f"y ~ v + (1 | g) + {second} + {term(cov, space)}", data, priors={"v": "normal(1, 2)"}
    )
    design = model._design
    marginal = Training(design, model._source).marginal(design, None)
    assert bool(marginal.solver.spans) == bool(stations)
    point = design.space.start() + np.random.default_rng(1).normal(0, 0.4, design.space.dimension)
    return cov, data, marginal, design.features(model._source.rows), point


def dense(cov, data, design, features, values):
    """The prior mean and covariance of the predictor at the rows, in internal units."""
    covariance, t = 0, data["t"].to_numpy()
    for block in design.blocks:
        if block.linked:
            basis, variance = block.inner_basis(features), block.variance(values)[0]
            in_time = matern(cov, (t[:, None] - t) / (values[block.time.lscale] * block.time.unit))
        else:
            basis, in_time = block.basis(features), 1
            variance = np.resize(block.root(values).variance, block.size)
        covariance = covariance + in_time * (basis * variance @ basis.T)
    mean = design.blocks[0].basis(features) @ design.fixed_mean[design.spans[0]]
    return mean, covariance


def test_evidence_and_moments_are_those_of_the_dense_gp(case):
    cov, data, marginal, features, point = case
    design, layout = marginal.design, marginal.layout
    values, scale = design.space.values(point), design.predictors[0].scale
    mean, covariance = dense(cov, data, design, features, values)
    y, total = scale.internal(data["y"]), covariance + values["sigma"] ** 2 * np.eye(len(data))
    evidence, conditional = marginal.log_marginal(values)
    exact = stats.multivariate_normal(mean, total).logpdf(y) - len(y) * np.log(scale.unit)
    assert evidence == pytest.approx(exact, abs=TOLERANCE)
    gain = np.linalg.solve(total, covariance).T
    rows = layout.matrix(features, len(y)), layout.level(features, len(y))
    found = conditional.moments(*rows)
    np.testing.assert_allclose(found[0], mean + gain @ (y - mean), atol=TOLERANCE)
    posterior = covariance - gain @ covariance
    np.testing.assert_allclose(found[1], posterior.diagonal(), rtol=TOLERANCE)
    spread = layout.join(*conditional.weights(np.eye(conditional.whitened_size), 0.0))
    at_rows = spread @ np.hstack([block.basis(features) for block in design.blocks]).T
    np.testing.assert_allclose(at_rows.T @ at_rows, posterior, atol=TOLERANCE / 100)
    shrinkage = 1 - (spread**2).sum(axis=0) / design.variance(values)
    np.testing.assert_allclose(conditional.shrinkage(), shrinkage, atol=TOLERANCE)


def test_the_gradient_is_that_of_the_density(case):
    *_, marginal, _, point = case
    steps = 1e-3 * np.eye(len(point))
    differences = (marginal.densities(point + steps) - marginal.densities(point - steps)) / 2e-3
    np.testing.assert_allclose(marginal.density_and_gradient(point)[1], differences, atol=1e-3)


def test_the_map_from_whitened_weights_has_its_transpose_and_inverse(case):
    *_, marginal, _, point = case
    conditional = marginal.conditional(marginal.design.space.values(point))
    rng = np.random.default_rng(0)
    whitened, fresh = rng.normal(size=(2, conditional.whitened_size))
    weights = conditional.weights(whitened, 0.0)
    slope = Parts(*(rng.normal(size=x.shape) for x in weights))
    along = sum(map(np.vdot, slope, weights))
    assert conditional.pull_back(slope) @ whitened == pytest.approx(along, rel=1e-7)
    again = conditional.whitened_for(conditional.standardised(whitened), fresh)
    np.testing.assert_allclose(again, whitened, atol=1e-6)


@pytest.mark.parametrize("cov", COVS)
@pytest.mark.filterwarnings("ignore:t is 100000")
def test_times_may_nearly_tie_or_lie_far_apart(cov):
    data = table(times=np.array([0, 1e-12, 1e-7, 1e-4, 1, 2, 1e5, 1e5 + 1]))
    model = gpf.Model(f"y ~ {term(cov)}", data, priors={"lscale[f, t]": "lognormal(1, 0.5)"})
    design = model._design
    values, scale = design.space.values(design.space.start()), design.predictors[0].scale
    mean, covariance = dense(cov, data, design, design.features(model._source.rows), values)
    law = stats.multivariate_normal(mean, covariance + values["sigma"] ** 2 * np.eye(len(data)))
    exact = law.logpdf(scale.internal(data["y"])) - len(data) * np.log(scale.unit)
    found = Training(design, model._source).marginal(design, None).log_marginal(values)[0]
    assert found == pytest.approx(exact, abs=TOLERANCE)


@pytest.mark.parametrize("vectors", [1, 20])
def test_wide_blocks_are_solved_as_a_dense_matrix_is(vectors):
    rng, size = np.random.default_rng(0), 40
    at = np.arange(3 * size)
    matrix = rng.normal(size=(3 * size,) * 2) * (abs(at[:, None] // size - at // size) <= 1)
    matrix = matrix + matrix.T + 60 * np.eye(3 * size)
    band = np.array([np.pad(matrix.diagonal(-d), (0, d)) for d in range(2 * size)]).T
    factor, lower = BlockTridiagonal(band.copy(), size), np.linalg.cholesky(matrix)
    rows = rng.normal(size=(vectors, 3 * size))
    np.testing.assert_allclose(factor.solve(rows) @ lower.T, rows, atol=1e-12)
    np.testing.assert_allclose(factor.solve(rows, True) @ lower, rows, atol=1e-12)
    assert np.isnan(BlockTridiagonal(-band, size).log_det)
