"""A latent field on an interpolated map: its density by dense algebra, and its draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpformula.gaussian.surrogates import inverse_root
from gpformula.gaussian.surrogates.inverse_root import InverseRoot, coefficients
from gpformula.samplers.settings import Settings
from gpformula.samplers.target import interpolated
from gpformula.samplers.target.interpolated import InterpolatedTarget
from gpformula.samplers.target.learning import LearnedTarget
from gpformula.samplers.target.target import Target
from gpformula.sparse_linalg import Factor, Pattern
from tests.models import model_of, pilot_as_given
from tests.oracle.targets import gaps_from_dense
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
    monkeypatch.setattr(interpolated, "worth_interpolating", lambda target: True)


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


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("name", MODELS)
def test_the_density_is_exact_however_poor_the_interpolant(name, monkeypatch):
    monkeypatch.setattr(interpolated, "_radius", lambda *arguments: 3.0)
    monkeypatch.setattr(interpolated, "_NODE_SDS", 5.0)
    pilot, rng = pilot_of(name)[1], np.random.default_rng(1)
    target, mode = LearnedTarget(pilot, Settings(seed=1), rng).target, pilot.modes[0]
    assert isinstance(target, InterpolatedTarget)
    # The last is beyond the radius.
    points = mode.point + np.outer(
        [0, 1, -1.2, 3.5], np.linalg.cholesky(mode.covariance)[:, :2].sum(axis=1)
    )
    assert np.ptp(gaps_from_dense(target, pilot.source.rows, points, rng)) < 1e-4

    given = target.given(points)
    whitened, step = rng.standard_normal((2, len(points), given.conditional.whitened_size))
    up, down = (target.place(given, whitened + sign * 1e-5 * step).remainder for sign in (1, -1))
    gradient = target._remainder(given, given.conditional.weights(whitened), whitened, True)[1]
    np.testing.assert_allclose(np.vecdot(gradient, step), (up - down) / 2e-5, rtol=1e-4)


@pytest.mark.parametrize("name", ["poisson", "gamma"])
def test_chains_have_the_posterior_of_those_that_factorise(name, monkeypatch):
    model, pilot = pilot_of(name, sites=80)
    theirs, made = drawn(model, pilot, "alternating", draws=450), []
    monkeypatch.setattr(interpolated, "worth_interpolating", lambda target: True)
    monkeypatch.setattr(interpolated, "_radius", lambda *arguments: made.append(1) or 2.5)
    assert largest_gap(drawn(model, pilot, "alternating", draws=450), theirs) < 4.5
    assert made


@pytest.mark.usefixtures("always")
def test_an_interpolant_that_does_not_hold_is_not_used():
    pilot, rng = pilot_of("poisson", sites=400)[1], np.random.default_rng(1)
    assert isinstance(LearnedTarget(pilot, Settings(seed=1), rng).target, InterpolatedTarget)
    wide = replace(pilot.modes[0], covariance=100 * pilot.modes[0].covariance)
    target = LearnedTarget(replace(pilot, modes=[wide]), Settings(seed=1), rng).target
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


def test_only_a_costly_factorisation_is_interpolated():
    few, many = (pilot_of("poisson", sites)[1].marginal for sites in (100, 2000))
    assert not interpolated.worth_interpolating(Target(few.solver))
    assert interpolated.worth_interpolating(Target(many.solver))
