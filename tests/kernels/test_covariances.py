"""basis × variance × basis' against the closed forms."""

import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from tests import exact
from tests.models import basis_at, model_of, start_values

ROWS = exact.table()


def prior_covariance(terms, priors, rows=ROWS):
    model = model_of(f"y ~ 0 + {terms}", rows, **priors)
    design = model._design
    basis = basis_at(design, model._source.rows) * design.predictors[0].scale.unit
    return (basis * design.variance(start_values(design))) @ basis.T


def fixed(lscale):
    return {"sdgp": "constant(1)", "lscale": f"constant({lscale})"}


@pytest.mark.parametrize(
    ("ours", "theirs", "columns"),
    [
        (exact.stationary(x=2, z=1e6), kernels.RBF([2, 1e6]), ["x", "z"]),
        (exact.stationary("matern12", x=2, u=3), kernels.Matern([2, 3], nu=0.5), ["x", "u"]),
        (exact.stationary("matern32", x=2, u=3), kernels.Matern([2, 3], nu=1.5), ["x", "u"]),
        (exact.stationary("matern52", x=2, u=3), kernels.Matern([2, 3], nu=2.5), ["x", "u"]),
        (exact.periodic("x", 3, 0.8), kernels.ExpSineSquared(0.8, 3), ["x"]),
    ],
)
def test_the_exact_gp_is_scikit_learns(ours, theirs, columns):
    new, inputs = exact.table(9, seed=1), ROWS[columns].to_numpy()
    np.testing.assert_allclose(ours(ROWS, ROWS), theirs(inputs), atol=1e-12)
    reference = GaussianProcessRegressor(theirs, alpha=0.25, optimizer=None).fit(inputs, ROWS["y"])
    np.testing.assert_allclose(
        exact.posterior(ours, ROWS, ROWS["y"], 0.25, new),
        reference.predict(new[columns].to_numpy(), return_std=True),
    )
    assert exact.log_evidence(ours, ROWS, ROWS["y"], 0.25) == pytest.approx(
        reference.log_marginal_likelihood_value_
    )


@pytest.mark.parametrize("name", exact.CASES)
def test_the_basis_gives_the_closed_form(name):
    case = exact.CASES[name]
    expected = case.covariance(ROWS, ROWS)
    found = prior_covariance(case.terms, case.priors)
    np.testing.assert_allclose(found, expected, rtol=0, atol=case.error * expected.max())


def _ladders():
    for cov in exact.CORRELATIONS:
        yield f'gp(x, cov="{cov}", c=4, k=K)', 2, exact.stationary(cov, x=2), (8, 16, 32)
        plane = exact.stationary(cov, x=2, u=2)
        yield f'gp(x, u, iso=True, cov="{cov}", c=4, k=K)', 2, plane, (6, 12, 24)
        globe = f'gp(lon, lat, domain="sphere", cov="{cov}", k=K)'
        yield globe, 4000, exact.sphere(cov, 4000), (2, 5, 12)
    season = exact.periodic("x", 3, 0.3)
    yield 'gp(x, cov="periodic", period=3, k=K)', 0.3, season, (3, 6, 12)
    product = exact.times(exact.stationary(x=2, u=2), exact.same("g", -0.5))
    yield "gp(x, c=4, k=K):gp(u, c=4, k=K):zs(g)", 2, product, (6, 12, 24)


@pytest.mark.parametrize(("terms", "lscale", "covariance", "sizes"), list(_ladders()))
def test_the_error_falls_as_k_grows(terms, lscale, covariance, sizes):
    expected = covariance(ROWS, ROWS)
    found = (prior_covariance(terms.replace("K", str(k)), fixed(lscale)) for k in sizes)
    errors = np.array([np.abs(each - expected).max() for each in found])
    assert (errors[1:] < 0.7 * errors[:-1]).all()


@pytest.mark.parametrize("cov", exact.CORRELATIONS)
@pytest.mark.parametrize("km", [30, 300, 30_000])
def test_the_sphere_is_normalised_by_the_whole_series(cov, km):
    n = np.arange(4e6)
    series = (2 * n + 1) * exact.PLANAR_SPECTRA[cov]((km / exact.EARTH_KM) ** 2 * n * (n + 1))
    found = prior_covariance(f'gp(lon, lat, domain="sphere", cov="{cov}", k=6)', fixed(km))
    np.testing.assert_allclose(found.diagonal(), series[:7].sum() / series.sum(), rtol=1e-4)


def test_the_sphere_has_no_seam():
    twins = [(-180, 20, 180, 20), (-10, -40, 350, -40), (0, 90, 77, 90), (-120, -90, 5, -90)]
    rows = pd.DataFrame(np.reshape(twins, (-1, 2)), columns=["lon", "lat"]).assign(y=range(8))
    model = model_of('y ~ 0 + gp(lon, lat, domain="sphere", k=15)', rows)
    basis = basis_at(model._design, model._source.rows)
    np.testing.assert_allclose(basis[::2], basis[1::2], atol=1e-12)


@pytest.mark.parametrize("lscale", [0.02, 0.8, 50])
def test_periodic_holds_far_from_the_origin(lscale):
    rows = ROWS.assign(x=ROWS["x"].round(3) + 3e5 * (np.arange(len(ROWS)) % 3))
    found = prior_covariance('gp(x, cov="periodic", period=3, k=300)', fixed(lscale), rows)
    np.testing.assert_allclose(
        found, exact.periodic("x", 3, lscale)(ROWS.round({"x": 3}), rows), atol=1e-7
    )


@pytest.mark.parametrize("lscale", [0.05, 0.1, 0.2, 0.5, 1.0, 2.0])
@pytest.mark.parametrize(
    ("cov", "a", "b"), [("exp_quad", 1.75, 3.2), ("matern52", 2.65, 4.1), ("matern32", 3.42, 4.5)]
)
def test_the_rule_of_riutort_mayol_et_al(cov, a, b, lscale):
    rows = pd.DataFrame({"x": np.linspace(-1, 1, 401), "y": np.arange(401.0)})
    c = max(1.2, b * lscale)
    terms = f'gp(x, cov="{cov}", c={c}, k={int(np.ceil(a * c / lscale))})'
    found = prior_covariance(terms, fixed(lscale), rows)[200]
    expected = exact.CORRELATIONS[cov](np.abs(rows["x"]) / lscale)
    assert np.abs(found - expected).sum() < 0.03 * expected.sum()


@pytest.mark.parametrize("lscale", [0.1, 0.3, 1.0, 2.0])
def test_their_rule_for_the_periodic_kernel(lscale):
    rows = pd.DataFrame({"x": np.linspace(-1, 1, 401), "y": np.arange(401.0)})
    terms = f'gp(x, cov="periodic", period=2, k={int(np.ceil(3.72 / lscale))})'
    found = prior_covariance(terms, fixed(lscale), rows)[200]
    expected = exact.periodic("x", 2, lscale)(rows, rows)[200]
    assert np.abs(found - expected).sum() < 0.03 * expected.sum()
