"""A covariance is one class, its Stan fragment and one line of registration."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import gpformula as gpf
from gpformula.formula.terms.gp import COVARIANCES
from gpformula.kernels import SPECTRA, ExpQuad, Spectrum, StanExpression
from gpformula.kernels.registry import register
from tests.samplers.support import QUIET, wave

FRAGMENT = """
vector log_narrow_spectrum(matrix omega_sq, vector lscale) {
  return sum(log(lscale)) + 0.5 * rows(lscale) * log(pi()) - 0.25 * (omega_sq * square(lscale));
}
"""


class Narrow(Spectrum):
    """exp(-r²), which is exp_quad with a length-scale shorter by √2."""

    reach = 10.0

    def correlation(self, distance):
        return np.exp(-(distance**2))

    def derivative(self, distance):
        return -2 * distance * self.correlation(distance)

    def log_density(self, q, dimension):
        return 0.5 * dimension * np.log(np.pi) - q / 4

    def tail(self, q):
        return np.full_like(q, 4.0)

    def frequency_beyond(self, mass, dimension):
        return np.sqrt(2) * ExpQuad().frequency_beyond(mass, dimension)

    def stan(self):
        return "narrow", ""

    def stan_functions(self, on_sphere):
        return FRAGMENT  # by default, the file of that name

    def stan_correlation(self, squares, tag):
        return StanExpression(f"exp(-({squares}))")


@pytest.fixture(autouse=True)
def _registered():
    register("narrow", Narrow())
    yield
    del SPECTRA["narrow"], COVARIANCES["narrow"]


@pytest.mark.parametrize(
    ("more", "method"), [("", "auto"), ("", "nuts"), (', approx="exact"', "auto")]
)
def test_a_new_covariance_is_fitted_forecast_and_saved(more, method, tmp_path):
    rows, new, fits = wave(50), {"x": [0.2, 0.7, 1.1, 5.0]}, []
    for cov, lscale in (("narrow", 0.15 * 2**0.5), ("exp_quad", 0.15)):
        priors = {"lscale": f"lognormal({np.log(lscale)}, 0.1)", "sdgp": "lognormal(0, 0.2)"}
        formula = f'y ~ gp(x, cov="{cov}"{more})'
        fits.append(gpf.fit(formula, rows, priors=priors, method=method, chains=2, **QUIET))
    ours, theirs = (fit.predict(new) for fit in fits)
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.2 * theirs["sd"]).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.12)
    fits[0].save(tmp_path / "narrow.gpf")
    assert_frame_equal(gpf.load(tmp_path / "narrow.gpf").predict(new), ours)
