"""Eliminating levels one by one against the dense conditional, and that against plain algebra."""

from dataclasses import replace

import numpy as np
import pytest

from gpformula.gaussian.conditional import Parts
from gpformula.gaussian.marginal import pick
from gpformula.gaussian.partial import Partial
from gpformula.gaussian.solvers.by_level import ByLevel
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.training import Training
from gpformula.samplers.weight_draws import draw_weights
from tests.exact import table
from tests.models import LEVEL_MODELS, basis_at, by_level, marginal_of, model_of, near_start

every_model = pytest.mark.parametrize("name", LEVEL_MODELS)


def both(name):
    formula, rows, priors = LEVEL_MODELS[name]
    model = model_of(formula, rows, **priors)
    design, source = model._design, model._source
    return model, *(marginal_of(design, source, c) for c in (by_level, Layout))


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


@every_model
def test_by_level_equals_dense(name):
    model, sparse, dense = both(name)
    design, rows = model._design, model._source.rows
    values = design.space.values(near_start(design)[0])
    ours, theirs = sparse.conditional(values), dense.conditional(values)
    assert isinstance(ours.local, ByLevel)
    close([ours.log_marginal, ours.misfit], [theirs.log_marginal, theirs.misfit])
    close(ours.mean, theirs.mean)
    close(sparse.solver.information().sum(), dense.solver.information().sum())

    for found, expected in zip(ours.gradient(), theirs.gradient(), strict=True):
        close(found, expected)
    close(ours.shrinkage().sum(), theirs.shrinkage().sum())

    basis, sd = basis_at(design, rows), np.sqrt(design.variance(values))
    root = np.sqrt(rows.numbers.get("w", np.ones(1))) / design.family_values(values)["sigma"]
    scaled = design.predictors[0].scale.unit * basis * sd * root[:, None]
    covariance = np.linalg.inv(np.eye(design.size) + scaled.T @ scaled) * np.outer(sd, sd)
    features = design.features(rows)
    for marginal, conditional in ((sparse, ours), (dense, theirs)):
        close(conditional.solve(np.eye(design.size)), covariance)
        layout = marginal.layout
        moments = conditional.moments(
            layout.matrix(features, len(rows)), layout.level(features, len(rows))
        )
        close(moments, [basis @ theirs.mean, np.diag(basis @ covariance @ basis.T)])
        root = layout.join(*conditional.weights(np.eye(conditional.whitened_size))) - theirs.mean
        close(root.T @ root, covariance)


@every_model
def test_the_gradient_equals_finite_differences(name):
    model, *marginals = both(name)
    point = near_start(model._design)[0]
    steps = 1e-4 * np.eye(len(point))
    for marginal in marginals:
        density, gradient = marginal.density_and_gradient(point)
        close(density, marginals[1].densities(point[None])[0])
        expected = (marginal.densities(point + steps) - marginal.densities(point - steps)) / 2e-4
        np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)


def test_levels_with_equal_rows_share_a_pattern():
    assert list(both("one pattern")[1].solver.reduced.members) == [6]
    assert sorted(both("two patterns")[1].solver.reduced.members) == [2, 4]
    assert 0 in both("empty levels")[1].solver.reduced.ranks


@every_model
def test_a_stack_equals_its_members(name):
    model, marginal, _ = both(name)
    values = model._design.space.values(near_start(model._design))
    stack, rng = marginal.conditional(values), np.random.default_rng(0)
    noise = rng.standard_normal((3, stack.whitened_size))
    weights = stack.weights(noise)
    for at in range(3):
        one = marginal.conditional(pick(values, at))
        close(stack.log_marginal[at], one.log_marginal)
        for found, expected in zip(weights, one.weights(noise[at]), strict=True):
            close(found[at], expected)
        close(stack.pull_back(weights)[at], one.pull_back(Parts(*(x[at] for x in weights))))


@every_model
def test_the_noise_for_a_draw_is_standard_normal_and_gives_that_draw(name):
    model, marginal, _ = both(name)
    conditional = marginal.conditional(model._design.space.values(near_start(model._design)[0]))
    size = conditional.whitened_size
    first, fresh = np.hsplit(np.eye(2 * size), 2)
    drawn = conditional.standardised(first)
    noise = conditional.whitened_for(drawn, fresh)
    close(noise.T @ noise, np.eye(size))
    for found, expected in zip(conditional.standardised(noise), drawn, strict=True):
        close(found, expected)


@every_model
def test_a_partial_posterior_equals_the_whole_along_its_term(name):
    model, whole, _ = both(name)
    design, rows = model._design, model._source.rows
    point = near_start(design)[0]
    features, layout = design.features(rows), whole.layout
    for at, block in enumerate(design.blocks):
        if not (own := design.space.coordinates(block.hyperparameters)).size:
            continue
        partial, moved = Partial(whole, at, design.space.values(point)), point.copy()
        moved[own] += 0.5
        values = design.space.values(moved)
        (found, alone), (expected, conditional) = (
            each.log_marginal(values) for each in (partial.marginal, whole)
        )
        close(found, expected)
        probed = partial.probed(features, len(rows))
        mean, variance = alone.moments(probed.matrix, probed.level)
        close(
            [mean + probed.mean, variance + probed.variance * whole.noise(values) ** 2],
            conditional.moments(
                layout.matrix(features, len(rows)), layout.level(features, len(rows))
            ),
        )


WIDE = "gp(x, k=60, c=6)"


@pytest.mark.parametrize("choose", [by_level, Layout])
@pytest.mark.parametrize(
    "term",
    [f"{WIDE}:zs(id)", f"{WIDE}:compsym(g) + (1 | id)", "gp(x, by=g, share=False, k=60, c=6)"],
)
def test_compressed_blocks_lose_nothing(term, choose):
    model = model_of(f"y ~ v + {WIDE} + {term}", table())
    design, source = model._design, model._source
    narrow = Training(design, source).compressed(design)
    assert narrow.size < design.size / 2
    ours = marginal_of(narrow, source, lambda d, n: replace(choose(design, n), design=d))
    theirs, point = marginal_of(design, source, Layout), near_start(design)[0]
    for found, expected in zip(
        *(m.density_and_gradient(point) for m in (ours, theirs)), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-4)

    count, rng = 4000, np.random.default_rng(0)
    values = design.space.values(np.tile(point, (count, 1)))
    drawn = draw_weights(ours, values, np.ones(count, int), rng, 1)
    exact = theirs.conditional(pick(values, 0))
    sd = np.sqrt(exact.solve(np.eye(design.size)).diagonal())
    assert (abs(drawn.mean(axis=0) - exact.mean) < 5 * sd / count**0.5).all()
    np.testing.assert_allclose(drawn.std(axis=0), sd, rtol=5 / (2 * count) ** 0.5)


def test_a_few_spectra_give_the_covariance_of_any_hyperparameters():
    model = model_of('y ~ gp(x, cov="matern32", k=400, c=1.5)', table())
    design, rng = model._design, np.random.default_rng(0)
    block = Training(design, model._source).compress(design.blocks[1])
    near, far = (design.space.values(rng.normal(-1, sd, (100, 3))) for sd in (0.3, 3))
    quick = block.for_spectra(block.variance(near)[:, 0], 1e-5)
    for values, missed in ((near, False), (far, True)):
        assert (len(quick.spectra.covariances(block.variance(values)[:, 0])[1]) > 10) == missed
        found, expected = (each.root(values).array for each in (quick, block))
        np.testing.assert_allclose(found @ found.mT, expected @ expected.mT, atol=2e-5, rtol=1e-9)
