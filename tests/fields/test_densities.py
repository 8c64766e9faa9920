"""Each form's marginal likelihood, against the dense exact GP, its own differences and Stan."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gpformula.design.fields.neighbours import earlier_neighbours, max_min_order
from gpformula.gaussian.training import Training
from gpformula.kernels import Matern
from tests import exact
from tests.compiler.support import _uniform_constant, load
from tests.exact import MATRICES, periodic, same, stationary, times
from tests.models import model_of, near_start, start_values

X, TWO = stationary("matern32", x=2), {"lscale": 2}
ROUGH = 'gp(x, cov="matern32", FORM)'
TERMS = {
    "exp_quad": ("gp(x, FORM)", stationary(x=2), TWO),
    "iso": ('gp(x, u, iso=True, cov="matern12", FORM)', stationary("matern12", x=2, u=2), TWO),
    "two scales": (
        'gp(x, z, cov="matern52", name="f", FORM)',
        stationary("matern52", x=2, z=1e6),
        {"lscale[f, x]": 2, "lscale[f, z]": 1e6},
    ),
    "product": (
        f'{ROUGH}:gp(u, cov="periodic", period=3)',
        times(X, periodic("u", 3, 2)),
        TWO,
    ),
    "levels": (ROUGH.replace("x,", "x, by=g,"), times(X, same("g")), TWO),
    "unshared": (ROUGH.replace("x,", "x, by=h, share=False,"), times(X, same("h")), TWO),
    "zero sum": (f"{ROUGH}:zs(g)", times(X, same("g", -0.5)), TWO),
    "compound": (f"{ROUGH}:compsym(g)", times(X, same("g", 0.3)), TWO | {"rho": 0.3}),
    "given": (f"{ROUGH}:gr(g, cov=A)", times(X, exact.given("g", MATRICES["A"])), TWO),
    "multiplier": (ROUGH.replace("x,", "x, by=w,"), times(X, exact.linear("w")), TWO),
    "mask": (f'{ROUGH}:mask(g, ["a"])', times(X, exact.mask("g", "a")), TWO),
}
FORMS = ('approx="exact"', "neighbours=47")


def repeated():
    """Some inputs occur several times."""
    rows = exact.table()
    rows.loc[36:, ["x", "u", "z"]] = rows.loc[:11, ["x", "u", "z"]].to_numpy()
    return rows


def constants(**values):
    return {name: f"constant({value})" for name, value in values.items()}


def marginal_of(model):
    return Training(model._design, model._source).marginal(model._design, None)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", TERMS)
def test_evidence_is_the_dense_gps(name, form):
    (term, correlation, fixed), rows = TERMS[name], repeated()
    priors = constants(sdgp=1.7, sigma=0.6, **fixed) | {"Intercept": "normal(4, 2)"}
    model = model_of(f"y ~ {term.replace('FORM', form)}", rows, **priors)
    covariance = exact.plus(times(correlation, sd=1.7), times(sd=2))
    expected = exact.log_evidence(covariance, rows, rows["y"] - 4, 0.36)
    found = marginal_of(model).log_marginal(start_values(model._design))[0]
    assert found == pytest.approx(expected, rel=1e-8)


def test_chords_stand_for_the_sphere_at_short_length_scales():
    rows = exact.table().assign(lon=lambda t: 175 + t["x"] * 2, lat=lambda t: 60 + t["u"] * 2)
    formula = 'y ~ 0 + gp(lon, lat, domain="sphere", cov="matern52", approx="exact")'
    model = model_of(formula, rows, **constants(sdgp=5, sigma=1.5, lscale=400))
    expected = exact.log_evidence(times(exact.sphere("matern52", 400), sd=5), rows, rows["y"], 2.25)
    found = marginal_of(model).log_marginal(start_values(model._design))[0]
    assert found == pytest.approx(expected, abs=0.02)


def test_more_neighbours_come_closer():
    rows, errors = exact.table(400), []
    covariance = times(stationary("matern32", x=1, u=1), sd=2)
    expected = exact.log_evidence(covariance, rows, rows["y"], 0.25)
    for count in (2, 8, 32):
        formula = f'y ~ 0 + gp(x, u, iso=True, cov="matern32", neighbours={count})'
        model = model_of(formula, rows, **constants(sdgp=2, sigma=0.5, lscale=1))
        errors.append(
            abs(marginal_of(model).log_marginal(start_values(model._design))[0] - expected)
        )
    assert errors[0] > errors[1] > errors[2] and errors[2] < 0.01 * errors[0]


@pytest.mark.parametrize("form", ['approx="exact"', "neighbours=4"])
@pytest.mark.parametrize(
    "term",
    [
        *(TERMS[name][0] for name in ("two scales", "product", "unshared", "compound")),
        'gp(x, by=w, cov="matern", nu=0.8, FORM)',
    ],
)
def test_stan_has_the_same_density_and_gradient(term, form):
    formula = f"y | weights(w) ~ v + (1 | id) + {term.replace('FORM', form)}"
    model = model_of(formula, repeated(), b="student_t(4, 0.01, 1)")
    design, marginal = model._design, marginal_of(model)
    stan = load(marginal.solver.program())
    for point in near_start(design, 2):
        (found, slope), (expected, gradient) = (
            f(point) for f in (stan.log_prob_grad, marginal.density_and_gradient)
        )
        constant = marginal.solver.constant + _uniform_constant(design)
        constant -= np.log(marginal.solver.means.weight).sum() / 2
        assert found + constant == pytest.approx(expected, rel=1e-7)
        np.testing.assert_allclose(slope, gradient, rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize("nu", [0.2, 0.8, 3.3, 15])
def test_stans_mixture_is_the_matern(nu):
    distance = np.r_[0, np.geomspace(1e-5, 20, 200)]
    mixture = sum(weight * np.exp(-rate * distance**2) for weight, rate in Matern(nu)._mixture())
    np.testing.assert_allclose(mixture, Matern(nu).correlation(distance), atol=1e-7)


def test_neighbours_are_the_nearest_earlier_sites_of_a_coarse_to_fine_order():
    points = np.random.default_rng(0).normal(size=(500, 2)) ** 3
    order = max_min_order(points)
    assert sorted(order) == list(range(500))
    distance = np.where(np.tri(500, k=-1), cdist(points[order], points[order]), np.inf)
    expected = np.argsort(distance, axis=1)[:, :6]
    expected[np.arange(6) >= np.arange(500)[:, None]] = -1
    np.testing.assert_array_equal(earlier_neighbours(points[order], 6), expected)
    gaps = distance.min(axis=1)[1:]
    assert (gaps > 0.6 * np.maximum.accumulate(gaps[::-1])[::-1]).all()
