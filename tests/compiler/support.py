"""Each strategy's log density in Stan, held against NumPy's."""

import warnings

import numpy as np
import pytest
import stanli
from scipy import stats
from scipy.linalg import block_diag, solve_triangular

from gpformula.compiler import rowwise_program
from gpformula.gaussian.solvers.layout import Layout
from tests.models import basis_at, marginal_of, near_start
from tests.stanc import assert_nothing_deprecated


def load(program):
    assert_nothing_deprecated(program.code)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # stanli warns where it falls back on its slow interpreter
        return stanli.Model(stan_code=program.code, data=program.data)


def _uniform_constant(design):
    """Stan leaves out the density of a uniform prior."""
    uniform = (hyper for hyper in design.space.free if hyper.prior.law == "uniform")
    return -sum(np.log(np.diff(h.prior.arguments)[0] / h.scale.unit) for h in uniform)


def check_collapsed(model, choose=Layout, points=None):
    design = model._design
    solver = marginal_of(design, model._source, choose).solver
    program = solver.program()
    stan, dense = load(program), marginal_of(design, model._source, Layout)
    for point in near_start(design) if points is None else points:
        found, slope = stan.log_prob_grad(point)
        expected, gradient = dense.density_and_gradient(point)
        found += solver.constant + _uniform_constant(design)
        assert found == pytest.approx(expected, rel=1e-8, abs=1e-7)
        np.testing.assert_allclose(slope, gradient, rtol=1e-5, atol=1e-5)
    return program


def whole_root(design, values):
    """Weights × weights."""
    parts = [np.zeros((0, 0))]
    for block, root in zip(design.blocks, design.roots(values), strict=True):
        each = root.array if root.axes == 2 else root.array[..., None] * np.eye(block.width)
        parts += list(np.broadcast_to(each, (block.copies, block.width, block.width)))
    return block_diag(*parts)


def joint_density(model, point, weights):
    """Of the hyperparameters, the normal weights and the response, from the unfactored basis."""
    design, rows = model._design, model._source.rows
    values, density = design.space.evaluate(point)
    normal = np.delete(np.arange(design.size), list(design.pinned))
    root = whole_root(design, values)[np.ix_(normal, normal)]
    z = solve_triangular(root, (weights - design.mean(values))[normal], lower=True)
    density = density + stats.norm.logpdf(z).sum() - np.log(root.diagonal()).sum()
    owner = np.repeat([b.predictor for b in design.blocks], [b.size for b in design.blocks])
    basis, features = basis_at(design, rows), design.features(rows)
    eta = {
        p.name: p.scale.data(basis @ (weights * (owner == p.name))) + p.offset(features)
        for p in design.predictors
    } | {key: features[key] for key in design.likelihood.inputs}
    by_row = design.likelihood.log_density(
        design.outcome.evaluate(rows), eta, design.family_values(values)
    )
    return density + by_row.sum()


def _assert_equal_densities(model, program, pairs):
    merged = program.data["N"] < model._source.n  # which changes the likelihood's constant
    np.testing.assert_allclose(*(np.array(pairs) - merged * np.array(pairs[0])).T, rtol=1e-9)


def check_latent(model):
    design, rng = model._design, np.random.default_rng(3)
    program = rowwise_program(design, model._source.rows)
    stan, normal = load(program), np.delete(np.arange(design.size), list(design.pinned))
    pairs = []
    for point in near_start(design):
        values, z = design.space.values(point), 0.3 * rng.standard_normal(len(normal))
        weights, root = design.mean(values), whole_root(design, values)[np.ix_(normal, normal)]
        weights[normal] += root @ z
        found, slope = stan.log_prob_grad(np.r_[point, z])
        expected = joint_density(model, point, weights) + np.log(root.diagonal()).sum()
        pairs.append((found + _uniform_constant(design), expected))
        assert np.isfinite(slope).all()
    _assert_equal_densities(model, program, pairs)
    return program


def _weights_at(stan, free):
    """A step too short to move is the only way to have stanli show a transformed parameter."""
    settings = {"warmup": 0, "samples": 1, "max_depth": 1, "adapt_engaged": False, "refresh": 0}
    return np.array(stan.sample(chains=1, inits=free, step_size=1e-100, **settings).draws("w"))[
        0, 0
    ]


def check_transport(model, stages):
    design, rng = model._design, np.random.default_rng(3)
    program = rowwise_program(design, model._source.rows, stages)
    stan, pairs = load(program), []
    normal = np.delete(np.arange(design.size), list(design.pinned))
    for point in near_start(design, 2):
        e = 0.5 * rng.standard_normal(len(normal))
        weights = _weights_at(stan, np.r_[point, e])
        moved = np.array([_weights_at(stan, np.r_[point, e + unit]) for unit in np.eye(len(e))])
        jacobian = np.linalg.slogdet((moved - weights)[:, normal])[1]  # the map is affine
        constant = _uniform_constant(design) - len(normal) * np.log(2 * np.pi) / 2
        found = stan.log_prob_grad(np.r_[point, e])[0] + constant
        pairs.append((found, joint_density(model, point, weights) + jacobian))
    _assert_equal_densities(model, program, pairs)
