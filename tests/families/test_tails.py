"""Densities, tails and their gradients at extreme parameters, in NumPy and Stan, against mpmath."""
# ruff: noqa: E501

import mpmath as mp
import numpy as np
import pytest

from gpformula.families import FAMILIES, Response
from tests.families import precise
from tests.families.cases import Case, choose
from tests.families.test_stan import in_stan

INVERSE_LINKS = {
    "identity": lambda x: x,
    "log": mp.exp,
    "logit": precise.expit,
    "logm1": lambda x: 1 + mp.exp(x),
    "logit_power": lambda x: 1.01 + 0.98 * precise.expit(x),
}
TRIALS = {"binomial": 100_000, "beta_binomial": 40}
# The response, and then mu and each other parameter on the scale of its link.
EXTREMES = {
    "gaussian": [(60, 0, 0.1), (-1e3, 1, -3), (1e9, 1e9 + 2, 0.3), (1e-9, 0, -19)],
    "student": [(-80, 0, 0, 8.5), (1e12, 0, 0, -9), (1.1, 0, 0, 13.7), (1e-7, 0, 0, 1), (9, 0, 0, 13)],
    "asym_laplace": [(5e3, 0, 0, 1), (-5e3, 0, 0, 1), (2, 0, 0, 13), (2, 0, 0, -13)],
    "skew_normal": [(-9, 0, 0, 8), (60, 0, 0.1, 3), (45, 0, 0, -0.01), (-1.3, 0, 0, 60), (0.2, 0, 0, 0), (-2.2, 0, 0, 1.5)],
    "sinh_arcsinh": [(1e9, 0, 0, 0.3, -2), (-9, 0, 0, 1, 0.3), (0.01, 0, 0, -1, 4), (1e-9, 0, -19, 3, 0)],
    "box_cox_normal": [(1e-12, 0, -1, 1), (1e9, 0, 0, -2), (900, 0, -2, 0.4), (3, 0, -1, 0), (1e-5, 0, -1, 1e-7), (0.4, 0, 2, 3)],
    "box_cox_t": [(1e-12, 0, -1, 1, 1), (1e9, 0, 0, -2, -9), (1e9, 0, -2, 0.4, 2), (3, 0, -1, 0, 1), (0.4, 0, 2, 3, 13)],
    "lognormal": [(1e-200, 0, 0.1), (1e200, 3, 2), (1.01, 0, -7)],
    "gamma": [(400, 0, 0.9), (1e-3, 0, 5.7), (1e-300, 90, -9), (1.001, 0, 13), (3, 0, -9), (2, -30, 1.1)],
    "weibull": [(1e-3, 0, 5.3), (1e5, 0, 0.5), (1, 0, -6), (1.00001, 0, 11)],
    "hurdle_lognormal": [(0, 0, 0, -40), (1e-30, 0, 0.1, -40), (1e30, 0, 0.1, 40)],
    "hurdle_gamma": [(0, 0, 1, 40), (900, 0, 1.1, -40), (1e-9, 0, 1.1, -40)],
    "tweedie": [
        *((0, 9, -3, 0.1), (0, -60, 3, 0.1), (1e-12, 0, 0, 0.3), (150, 0, 0, 0.2)),
        *((2.2, 0, 0, -6), (0.7, 0, 3, 5), (1.1, 0, -3.5, 0.2), (0.3, 0, -3.5, -1)),
    ],
    "beta": [(0.9, -2, 6.8), (1e-200, 0, 3), (1 - 1e-12, 0, 3), (0.3, 0.1, -9), (0.501, 0, 13), (0.2, -12, 2)],
    "zero_one_inflated_beta": [(0, 0, 2, -40, 40), (0.99, -3, 6, -40, -40), (0.01, 3, 6, 40, 0)],
    "ordered_beta": [(0, 40, 2, -2, 1), (0.4, 9, 2, -2, -30), (0.999, -4, 5, -2, 4)],
    "bernoulli": [(1, -800), (0, 45), (1, 45)],
    "binomial": [(900, -3), (20, 3), (50_100, 0.001), (3, -40), (99_990, 40)],
    "beta_binomial": [(3, 0.2, 17), (37, -9, 9), (2, 9, 9), (20, 0.3, -9), (30, -30, 2), (0, 30, 2)],
    "poisson": [(400, 0), (10, 8), (0, -60), (3, -800), (1_000_500, 13.8155), (2, 40)],
    "negbinomial": [
        *((7, 1.5, 13.7), (7, 2.4, 13.7), (0, -20, 13.7), (300, 0.1, 13.7)),  # the Poisson limit
        *((900, 0, 1.1), (5, 40, -9), (5, 1, -9), (10, 8, 9), (20_000, 10, 6)),
    ],
    "zero_inflated_poisson": [(0, 8, -40), (400, 0, 40), (3, 7, -800)],
    "zero_inflated_negbinomial": [(0, 5, 13.7, -40), (7, 1.5, 13.7, 0), (900, 0, 1.1, 40)],
    "hurdle_poisson": [(0, 0, -40), (1, -25, 0), (4, -25, 0), (2, 7, -800), (400, 0, 40)],
    "hurdle_negbinomial": [(1, -25, 1.1, 0), (7, 1.5, 13.7, 0), (3, 2, -9, -40), (2, 9, 9, -40)],
}  # fmt: skip


def test_every_family_of_numbers_is_tried():
    assert EXTREMES.keys() == FAMILIES.keys() - {"cumulative", "categorical"}


@mp.workdps(70)
def exact(likelihood, y, eta):
    """The log density and the two log tails, and the gradient of each."""
    name, step = likelihood.family.name, mp.mpf(10) ** -22

    def logs(moved=None):
        values = {"trials": TRIALS[name]} if name in TRIALS else {}
        for key, value in zip(likelihood.predictors, eta, strict=True):
            inverse = INVERSE_LINKS[likelihood.mapping.links[key].name]
            values[key] = inverse(value + step * (key == moved))
        return np.array([mp.log(each) for each in getattr(precise, name)(mp.mpf(y), **values)])

    here = logs()
    gradient = np.array([(logs(key) - here) / step for key in likelihood.predictors])
    return here.astype(float), gradient.astype(float)


@pytest.mark.parametrize(
    ("family", "point"),
    [(family, point) for family, points in EXTREMES.items() for point in points],
    ids=str,
)
def test_extremes(family, point):
    (y, *eta), tails = point, "cens" in FAMILIES[family].additions
    modelled = [each.name for each in FAMILIES[family].auxiliary]
    likelihood = choose(family, modelled=modelled, additions=["cens"] * tails)
    values, gradient = exact(likelihood, y, eta)
    ones = np.ones(len(values))
    response = Response(
        y * ones,
        trials=TRIALS[family] * ones if family in TRIALS else None,
        cens=np.array([0.0, -1, 1]) if tails else None,
    )
    etas = {name: value * ones for name, value in zip(likelihood.predictors, eta, strict=True)}
    case = Case(likelihood, response, etas, {})

    np.testing.assert_allclose(likelihood.log_density(*case.arguments), values, 1e-9, 1e-7)
    np.testing.assert_allclose(likelihood.derivatives(*case.arguments)[0], gradient, 1e-5, 1e-5)
    target, in_eta = in_stan(case)
    assert target == pytest.approx(values.sum(), rel=1e-9, abs=1e-7)
    np.testing.assert_allclose(in_eta, gradient, 1e-5, 1e-5)
