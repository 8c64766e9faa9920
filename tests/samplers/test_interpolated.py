"""A latent field on an interpolated map: its density by dense algebra, and its draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from gpformula.design.blocks.sparse import SparseRoot
from gpformula.gaussian import inverse_root
from gpformula.gaussian.inverse_root import InverseRoot, coefficients
from gpformula.gaussian.rowwise import Rowwise
from gpformula.samplers import interpolated
from gpformula.samplers.alternating.run import Run
from gpformula.samplers.interpolated import InterpolatedTarget
from gpformula.samplers.settings import Settings
from gpformula.sparse_linalg import Factor, Pattern
from tests.models import model_of, pilot_as_given
from tests.samplers.test_alternating import drawn, largest_gap

FIELD = 'gp(a, b, cov="matern32", iso=True, neighbours=6)'
MODELS = {
    "poisson": (f"count ~ x + {FIELD}", "poisson"),
    "gamma": (f"size ~ gp(x, k=6, c=1.5) + {FIELD}", "gamma"),
    "levels": (f"count ~ {FIELD} + (1 | g)", "poisson"),
}


def pilot_of(name, sites=150):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 1, (sites, 3)), columns=list("abx"))
    mean = np.exp(1.5 + np.sin(9 * table.a) * np.cos(7 * table.b) + table.x / 2)
    table = table.assign(count=rng.poisson(mean), size=rng.gamma(6, mean / 6))
    table["g"] = rng.integers(12, size=sites).astype(str)
    model = model_of(MODELS[name][0], table, MODELS[name][1], Intercept="normal(2, 1)")
    return model, pilot_as_given(model)


@pytest.fixture
def always(monkeypatch):
    """Also for so few sites that a factorisation would be quicker."""
    monkeypatch.setattr(interpolated, "worth_interpolating", lambda layout: True)


@pytest.mark.parametrize(("dropped", "least", "most"), [(0, 0, 1e-8), (0.01, 1e-3, 0.03)])
def test_the_stages_are_a_root_of_the_inverse(monkeypatch, dropped, least, most):
    monkeypatch.setattr(inverse_root, "_DROPPED", dropped)
    line = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(20, 20))
    upper = sparse.triu(precision := sparse.kronsum(line, line)).tocoo()
    pattern = Pattern(400, upper.row, upper.col)
    factor = Factor(pattern, np.bincount(pattern.slots, upper.data))
    root = InverseRoot.of(factor, coefficients(factor) ** 2)
    entries = coefficients(factor)[root.kept].astype(float)
    matrix = np.column_stack([root.times(entries, each) for each in np.eye(400)])
    np.testing.assert_allclose([root.transposed_times(entries, e) for e in np.eye(400)], matrix)
    assert len(root.stages) > 2
    assert np.linalg.det(matrix) == pytest.approx(1)
    ratios = np.linalg.eigvals(precision @ (matrix / factor.pivots) @ matrix.T).real
    assert least <= (ratios - 1 - np.log(ratios)).sum() / 2 < most


def log_joint(pilot, design, point, weights):
    """Of the response and the weights, given the hyperparameters."""
    values, rowwise = design.space.values(point), Rowwise(design, pilot.training.observations)
    total = rowwise.observations.log_likelihood(rowwise.eta(weights), values)
    centred = weights - design.mean(values)
    for block, span in zip(design.blocks, design.spans, strict=True):
        if isinstance(root := block.root(values), SparseRoot):
            inverse = root.pattern.matrix(root.entries).toarray()
        else:
            units = np.eye(block.size).reshape(-1, block.copies, block.width)
            inverse = np.linalg.inv(root.times(units).reshape(block.size, -1).T)
        total += stats.norm.logpdf(inverse @ centred[span]).sum() + np.linalg.slogdet(inverse)[1]
    return total


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("name", MODELS)
def test_the_density_is_exact_however_poor_the_interpolant(name, monkeypatch):
    monkeypatch.setattr(interpolated, "_radius", lambda *arguments: 3.0)
    monkeypatch.setattr(interpolated, "_NODE_SDS", 5.0)
    pilot, rng = pilot_of(name)[1], np.random.default_rng(1)
    target, mode = Run(pilot, Settings(seed=1), rng).target, pilot.modes[0]
    assert isinstance(target, InterpolatedTarget)
    gaps = []
    for sds in (0.0, 1.0, -1.2, 3.5):  # the last is beyond the radius
        point = mode.point + sds * np.linalg.cholesky(mode.covariance)[:, :2].sum(axis=1)
        roots = target.design.roots(target.design.space.values(point[None]))
        frame = target.frame(point[None], roots)
        conditional = target.conditional(frame, roots)
        noise, step = rng.standard_normal((2, 1, conditional.noise_size))
        here = target.evaluate(frame, conditional, noise)
        weights = target.layout.join(*here.weights)[0]
        units = np.eye(noise.size)[:, None]
        jacobian = [target.layout.join(*conditional.weights(e, 0.0))[0] for e in units]
        true = log_joint(pilot, target.design, point, weights) + np.linalg.slogdet(jacobian)[1]
        ours = target.evidence(frame, conditional) + here.remainder - (noise**2).sum() / 2
        gaps.append(ours[0] - true)

        up, down = (noise + sign * 1e-5 * step for sign in (1, -1))
        up, down = (target.remainder(frame, conditional.weights(e), e) for e in (up, down))
        assert np.vdot(here.kick, step) == pytest.approx((up - down)[0] / 2e-5, rel=1e-4)
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("name", ["poisson", "gamma"])
def test_chains_have_the_posterior_of_those_that_factorise(name, monkeypatch):
    model, pilot = pilot_of(name, sites=80)
    theirs, made = drawn(model, pilot, "alternating", draws=450), []
    monkeypatch.setattr(interpolated, "worth_interpolating", lambda layout: True)
    monkeypatch.setattr(interpolated, "_radius", lambda *arguments: made.append(1) or 2.5)
    assert largest_gap(drawn(model, pilot, "alternating", draws=450), theirs) < 4.5
    assert made


@pytest.mark.usefixtures("always")
def test_an_interpolant_that_does_not_hold_is_not_used():
    pilot, rng = pilot_of("poisson", sites=400)[1], np.random.default_rng(1)
    assert isinstance(Run(pilot, Settings(seed=1), rng).target, InterpolatedTarget)
    wide = replace(pilot.modes[0], covariance=100 * pilot.modes[0].covariance)
    target = Run(replace(pilot, modes=[wide]), Settings(seed=1), rng).target
    assert not isinstance(target, InterpolatedTarget)


@pytest.mark.parametrize("inputs", ["a, b, iso=True", "a, b"])
def test_a_tabulated_root_is_the_computed_one(inputs):
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 1, (200, 3)), columns=list("aby"))
    design = model_of(f'y ~ gp({inputs}, cov="matern32", neighbours=8)', table, "gamma")._design
    block, start = design.blocks[1], design.space.start()
    quick = block.near(design.space.values(start + np.array([[-0.3], [0.3]])))
    values = design.space.values(start + np.outer([-0.29, 0.1, 2], np.linspace(1, 0.5, len(start))))
    gaps = np.abs(quick.root(values).entries / block.root(values).entries - 1)
    assert np.median(gaps[:2]) > 0 and np.quantile(gaps[:2], 0.99) < 1e-4
    assert not gaps[2].any()  # outside the table
    np.testing.assert_allclose(quick.root(values).log_det, block.root(values).log_det, atol=1e-3)
    assert block.near(design.space.values(start + np.array([[-4.0], [4.0]]))) is block


def test_only_a_costly_factorisation_is_interpolated():
    few, many = (pilot_of("poisson", sites)[1].marginal for sites in (100, 2000))
    assert not interpolated.worth_interpolating(few.statistics.layout)
    assert interpolated.worth_interpolating(many.statistics.layout)
